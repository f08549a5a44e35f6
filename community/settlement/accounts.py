"""Settles the members' accounts: every bill, the operator's margin and the headline figures."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import COST_LINES, bill, saving_before_transfer
from commonwatt.community.settlement.contribution import with_contribution_line
from commonwatt.community.settlement.guarantee import Transfers
from commonwatt.community.settlement.pricing import Pricing
from commonwatt.community.settlement.records import Flows, net_loads_kw, public_tables
from commonwatt.community.settlement.shapley import Game, shapley_values
from commonwatt.community.spec import Frozen

if TYPE_CHECKING:
    import pandas as pd

BROKEN_GUARANTEE = "no_one_worse_off cannot be met in full"
# Losses below this share of the bills, or this amount, are a solver's rounding, and earn no warning.
_ROUNDING, _NO_MONEY = 1e-6, 1e-6


class Settlement(Frozen):
    """`tables` holds the bills, the prices, and what settling again needs. A share with no basis is None."""

    tables: dict[str, "pd.DataFrame"]
    operator_margin: float
    cost_parts: dict[str, float]
    self_consumption: float | None
    self_sufficiency: float | None
    warnings: tuple[str, ...]

    @property
    def cost(self) -> float:
        return sum(self.cost_parts.values())


def settle_accounts(
    params: Parameters, pricing: Pricing, accounts: "pd.DataFrame", flows: Callable[[], Flows]
) -> Settlement:
    """Bills every row of `accounts`. Only the Shapley rule calls `flows`."""
    if pricing.sharing and params.rule == "shapley":
        accounts = _with_shapley(params, pricing, accounts, flows())
    if pricing.sharing and params.rule == "contribution":
        accounts = with_contribution_line(accounts)
    transfers = (
        Transfers.of(saving_before_transfer(accounts), pricing.margin)
        if pricing.sharing and params.no_one_worse_off
        else None
    )
    bills = bill(accounts, transfers)
    consumed, generated = bills["consumed_kwh"].sum(), bills["generated_kwh"].sum()
    return Settlement(
        {"bills": bills, **public_tables(params, pricing)},
        operator_margin=pricing.margin - (transfers.from_margin if transfers else 0.0) + 0.0,
        cost_parts={line: float(bills[line].sum()) for line in COST_LINES},
        self_consumption=_share(bills["generation_kept_kwh"].sum(), generated),
        self_sufficiency=_share(consumed - bills["grid_import_kwh"].sum(), consumed),
        warnings=_broken_guarantee(transfers, bills) if transfers else (),
    )


def _with_shapley(params: Parameters, pricing: Pricing, accounts: "pd.DataFrame", flows: Flows) -> "pd.DataFrame":
    """Adds the line that turns each member's gain at the internal prices into its Shapley value."""
    # Sampled in the order of the ids, so that the order of the file changes nothing.
    ordered = accounts.reset_index(drop=True).sort_values("building")
    net_kw, tariff = net_loads_kw(flows, ordered["building"], params.horizon), ordered["tariff"].to_numpy(np.int64)
    tariffs, meter_kw = pricing.totals.tariffs, pricing.meter_kw(tariff, net_kw)
    value, error = shapley_values(Game(pricing.dt * net_kw, tariff, tariffs, params.fee))
    gain = pricing.dt * (
        meter_kw["community_import_kw"] * (tariffs.import_price[tariff] - pricing.buy_price)
        + meter_kw["community_export_kw"] * (pricing.sell_price - tariffs.export_price[tariff])
    ).sum(axis=1)
    return ordered.assign(shapley=gain - value, shapley_error=error).sort_index()


def _share(part: float, whole: float) -> float | None:
    return float(np.clip(part / whole, 0.0, 1.0)) if whole > 0 else None


def _broken_guarantee(transfers: Transfers, bills: "pd.DataFrame") -> tuple[str, ...]:
    if transfers.uncovered <= max(_ROUNDING * bills["cost"].abs().sum(), _NO_MONEY):
        return ()
    return (
        f"{BROKEN_GUARANTEE}: together the members pay {transfers.uncovered:.4g} more than alone, "
        "as when a feeder limit binds; any gains went to those who lose, in proportion to their losses",
    )
