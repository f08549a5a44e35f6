"""Bills a stored plan again, under other rules or on metered net loads, without solving."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.parameters import Parameters
from commonwatt.community.result import Result
from commonwatt.community.settlement.accounts import BROKEN_GUARANTEE, settle_accounts
from commonwatt.community.settlement.contribution import CONTRIBUTION_COLUMNS, UNPAID_FLEXIBILITY, unpaid_flexibility
from commonwatt.community.settlement.pricing import price_plan
from commonwatt.community.settlement.records import net_loads_kw, positions
from commonwatt.community.spec import Array, Frozen, Indices

# How the warnings begin that depend on the rule and the guarantee.
SETTLEMENT_WARNINGS = (BROKEN_GUARANTEE, UNPAID_FLEXIBILITY)


class _Meters(Frozen):
    """Every member's net load, and its row of the tariff groups."""

    net_kw: Array
    tariff: Indices
    tariffs: TariffGroups

    def retail_cost(self, dt: float) -> Array:
        prices = np.where(
            self.net_kw > 0, self.tariffs.import_price[self.tariff], self.tariffs.export_price[self.tariff]
        )
        return np.asarray(dt * (prices * self.net_kw).sum(axis=1))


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
    )


def settle_again(result: Result, params: Parameters, actual_kw: Array | None = None) -> Result:
    """`actual_kw` holds a metered net load for each row of the bills and each step."""
    horizon, bills, sums = params.horizon, result.bills, result.tables["totals"]
    retail = result.tables["tariffs"].sort_values(["tariff", "time"])
    tariffs = TariffGroups(
        *(retail[key].to_numpy().reshape(-1, horizon.steps) for key in ("import_price", "export_price"))
    )
    planned = _Meters(
        net_loads_kw(result.flows, bills["building"], horizon), bills["tariff"].to_numpy(np.int64), tariffs
    )
    meters = planned if actual_kw is None else replace(planned, net_kw=actual_kw)
    base_kw = (sums[key].to_numpy() for key in ("base_deficit_kw", "base_surplus_kw"))
    totals = Totals(tariffs, *tariffs.add_up(meters.tariff, meters.net_kw), *base_kw)
    shadow_price = result.prices["shadow_price"].to_numpy(np.float64)
    pricing = price_plan(params, totals, shadow_price, bool(result.tables["settlement"]["sharing"].iloc[0]))
    meter_kw = pricing.meter_kw(meters.tariff, meters.net_kw)
    accounts = bills.drop(columns=["shapley", "shapley_error"], errors="ignore")
    accounts = accounts.assign(**pricing.meter_lines(meters.tariff, meter_kw))
    flows, summary = result.flows, dict(result.summary)
    if actual_kw is not None:
        # Alone, a member would have met the same surprise, at its retailer's prices.
        surprise = meters.retail_cost(horizon.dt) - planned.retail_cost(horizon.dt) + accounts["peak"] - bills["peak"]
        unmetered = dict.fromkeys(("consumed_kwh", "generated_kwh", "generation_kept_kwh"), np.nan)
        accounts = accounts.assign(cost_alone=bills["cost_alone"] + surprise, **unmetered)
        accounts = accounts.drop(columns=CONTRIBUTION_COLUMNS, errors="ignore")
        flows = _metered_flows(flows, positions(flows, bills["building"], horizon), {"net_kw": actual_kw, **meter_kw})
    settlement = settle_accounts(params, pricing, accounts, lambda: flows)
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
    return Result(summary, {**result.tables, "flows": flows, **settlement.tables})


def _metered_flows(flows: pd.DataFrame, cells: tuple[Indices, Indices], metered: dict[str, Array]) -> pd.DataFrame:
    """A net meter cannot tell load from solar or devices, so what differs from the plan is booked as load."""
    columns = {name: values[cells] for name, values in metered.items()}
    return flows.assign(load_kw=flows["load_kw"] + columns["net_kw"] - flows["net_kw"], **columns)
