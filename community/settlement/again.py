"""Bills a stored plan again, under other rules or on metered net loads, without solving."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.parameters import Parameters
from commonwatt.community.pieces import PIECE_ROWS, ChangedTables, pieces
from commonwatt.community.result import Result
from commonwatt.community.settlement.accounts import BROKEN_GUARANTEE, settle_accounts
from commonwatt.community.settlement.bills import with_every_line
from commonwatt.community.settlement.contribution import CONTRIBUTION_COLUMNS, UNPAID_FLEXIBILITY, unpaid_flexibility
from commonwatt.community.settlement.peaks import metered_peaks, peak_charges
from commonwatt.community.settlement.pricing import Pricing, emissions, price_plan
from commonwatt.community.settlement.records import NET_LOAD_COLUMNS, Positions, net_loads_kw
from commonwatt.community.spec import Array, Frozen, Indices

# How the warnings begin that depend on the rule and the guarantee.
SETTLEMENT_WARNINGS = (BROKEN_GUARANTEE, UNPAID_FLEXIBILITY)


class _Meters(Frozen):
    """Every member's net load, and its row of the tariff groups."""

    net_kw: Array
    tariff: Indices
    tariffs: TariffGroups

    def retail_cost(self, dt: float) -> Array:
        buy, sell = self.tariffs.import_price, self.tariffs.export_price
        costs = [(np.where(net > 0, buy[own], sell[own]) * net).sum(axis=1) for own, net in self._in_parts()]
        return np.asarray(dt * np.concatenate(costs))

    def bill_lines(self, pricing: Pricing) -> dict[str, Array]:
        parts = [pricing.meter_lines(own, pricing.meter_kw(own, net)) for own, net in self._in_parts()]
        return {line: np.concatenate([part[line] for part in parts]) for line in parts[0]}

    def metered(self, pricing: Pricing, positions: Positions, flows: pd.DataFrame) -> pd.DataFrame:
        """A net meter cannot tell load from solar or devices, so what differs from the plan is booked as load."""
        row, step = positions.of(flows)
        net_kw = self.net_kw[row, step]
        meter_kw = pricing.meter_kw((self.tariff[row], step), net_kw)
        return flows.assign(load_kw=flows["load_kw"] + net_kw - flows["net_kw"], net_kw=net_kw, **meter_kw)

    def _in_parts(self) -> Iterator[tuple[Indices, Array]]:
        count = max(PIECE_ROWS // self.net_kw.shape[1], 1)
        for start in range(0, len(self.tariff), count):
            yield self.tariff[start : start + count], self.net_kw[start : start + count]


def stored_parameters(result: Result) -> Parameters:
    rules, prices, totals = result.tables["settlement"].iloc[0], result.prices, result.tables["totals"]
    first, last = (prices["time"].iloc[index].tz_convert("UTC").to_pydatetime() for index in (0, -1))
    step = timedelta(seconds=float(rules["step_seconds"]))
    return Parameters(
        Horizon(start=first, end=last + step, step=step, timezone=result.summary["horizon"]["timezone"]),
        import_price=None,
        export_price=None,
        fee=prices["fee"].to_numpy(),
        import_limit_kw=totals["import_limit_kw"].fillna(np.inf).to_numpy(),
        export_limit_kw=totals["export_limit_kw"].fillna(np.inf).to_numpy(),
        peak_price=float(rules["peak_price"]),
        peak_so_far_kw=float(rules["peak_so_far_kw"]),
        rule=rules["rule"],
        no_one_worse_off=bool(rules["no_one_worse_off"]),
        co2_kg_per_kwh=totals["co2_kg_per_kwh"].to_numpy() if "co2_kg_per_kwh" in totals else None,
        co2_price=float(rules.get("co2_price", 0.0)),
    )


def settle_again(result: Result, params: Parameters, actual_kw: Array | None = None) -> Result:
    """`actual_kw` holds a metered net load for each row of the bills and each step.

    The new result reads its flows and devices from the old one, when they are used.
    """
    horizon, bills, sums = params.horizon, with_every_line(result.bills), result.tables["totals"]
    retail = result.tables["tariffs"].sort_values(["tariff", "time"])
    tariffs = TariffGroups(
        *(retail[key].to_numpy().reshape(-1, horizon.steps) for key in ("import_price", "export_price"))
    )
    planned_kw = net_loads_kw(pieces(result.tables, "flows", NET_LOAD_COLUMNS), bills["building"], horizon)
    planned = _Meters(planned_kw, bills["tariff"].to_numpy(np.int64), tariffs)
    meters = planned if actual_kw is None else replace(planned, net_kw=actual_kw)
    base_kw = (sums[key].to_numpy() for key in ("base_deficit_kw", "base_surplus_kw"))
    totals = Totals(tariffs, *tariffs.add_up(meters.tariff, meters.net_kw), *base_kw)
    shadow_price = result.prices["shadow_price"].to_numpy(np.float64)
    pricing = price_plan(params, totals, shadow_price, bool(result.tables["settlement"]["sharing"].iloc[0]))
    accounts = bills.drop(columns=["shapley", "shapley_error"], errors="ignore")
    accounts = accounts.assign(**meters.bill_lines(pricing))
    changed, peaks, summary = {}, {}, dict(result.summary)
    if actual_kw is not None:
        if "peaks" in result.tables:
            peaks["peaks"] = metered_peaks(result.tables["peaks"], bills["building"], actual_kw, horizon)
            accounts = accounts.assign(own_peak=peak_charges(peaks["peaks"], bills["building"]))
        # Alone, a member would have met the same surprise, at its retailer's prices.
        surprise = meters.retail_cost(horizon.dt) - planned.retail_cost(horizon.dt)
        surprise += sum((accounts[line] - bills[line]).to_numpy() for line in ("peak", "own_peak", "co2"))
        unmetered = dict.fromkeys(("consumed_kwh", "generated_kwh", "generation_kept_kwh"), np.nan)
        accounts = accounts.assign(cost_alone=bills["cost_alone"] + surprise, **unmetered)
        accounts = accounts.drop(columns=CONTRIBUTION_COLUMNS, errors="ignore")
        changed["flows"] = partial(meters.metered, pricing, Positions(bills["building"], horizon))
    flows = partial(ChangedTables(result.tables, {}, changed).pieces, "flows", NET_LOAD_COLUMNS)
    settlement = settle_accounts(params, pricing, accounts, flows)
    if actual_kw is not None:
        summary |= {
            "actuals": True,
            "planned_cost": summary.get("planned_cost", result.cost),
            "status": "feasible",
            "cost": settlement.cost,
            "lower_bound": None,
            "gap": None,
            "cost_parts": settlement.cost_parts,
            "shared_kwh": horizon.dt * float(pricing.matching.shared_kw.sum()),
            "peak_kw": max(float(totals.feeder_kw.max()), 0.0),
            "self_consumption": None,
            "self_sufficiency": None,
            **emissions(params, totals.feeder_kw),
        }
    earlier = [note for note in summary.get("warnings", ()) if not note.startswith(SETTLEMENT_WARNINGS)]
    planned_sharing = pricing.sharing and not summary.get("actuals")
    unpaid = unpaid_flexibility(params, settlement.tables["bills"], summary.get("gap")) if planned_sharing else []
    settings = summary.get("settings", {}) | {"rule": params.rule}
    summary |= {
        "settings": settings,
        "operator_margin": settlement.operator_margin,
        "warnings": [*earlier, *settlement.warnings, *unpaid],
    }
    return Result(summary, ChangedTables(result.tables, settlement.tables | peaks, changed))
