"""Plans the trade at each weight, and runs the fleet-size study."""

import pandas as pd

from commonwatt.community.audit.findings import require_clean
from commonwatt.community.errors import NoPlanError, noted_warnings
from commonwatt.community.result import Result
from commonwatt.markets.notes import warn
from commonwatt.markets.parking_lot.audit import audit
from commonwatt.markets.parking_lot.scenario import FleetStudy, Scenario
from commonwatt.markets.parking_lot.tables import case_figures, plan_tables
from commonwatt.markets.parking_lot.trading import Trading
from commonwatt.markets.proofs import Solver
from commonwatt.markets.requests import admitted


def run(scenario: Scenario, *, gap: float = 1e-5, time_limit: float | None = None, best_effort: bool = False) -> Result:
    """`gap` and `time_limit`, in seconds, hold for each programme."""
    solver = Solver(gap, time_limit)
    result = _planned(scenario, solver, best_effort)
    if short := result.summary["short_stays"]:
        warn(f"lot: {short} drawn stay(s) are too short to reach target_soc, and get full power instead")
    tables = dict(result.tables)
    if scenario.fleet_study is not None:
        tables["fleet_study"] = _fleet_study(scenario, scenario.fleet_study, solver, best_effort)
    return Result(result.summary | solver.verdict(bool(result.summary["shortfalls"])), tables)


def _planned(scenario: Scenario, solver: Solver, best_effort: bool) -> Result:
    trading = Trading(scenario, best_effort)
    plans = [trading.plan(weight, solver) for weight in scenario.weights]
    cases = case_figures(trading, plans, scenario.reference)
    summary = scenario.heading("parking-lot") | {
        "cases": cases,
        "reference_weight": scenario.reference,
        "cars": len(trading.lot.stores),
        "short_stays": trading.parked.short_stays,
        "shortfalls": admitted([({"weight": plan.weight}, short) for plan in plans for short in plan.shortfalls]),
        "settings": {"gap": solver.gap, "time_limit": solver.time_limit, "seed": scenario.seed},
    }
    return Result(summary, {"cases": pd.DataFrame(cases, dtype=float), **plan_tables(trading, plans)})


def _fleet_study(scenario: Scenario, study: FleetStudy, solver: Solver, best_effort: bool) -> pd.DataFrame:
    """Every fleet is audited here, since only its totals are kept. What is said of the listed cars is not repeated."""
    rows = []
    for size in sorted(set(study.sizes)):
        for draw in range(study.draws):
            place = f"the fleet study at {size} cars, draw {draw + 1}"
            variant = _with_fleet(scenario, size, study.weight, scenario.seed + draw)
            try:
                with noted_warnings():
                    result = _planned(variant, solver, best_effort)
            except NoPlanError as error:
                raise NoPlanError(f"{place}: {error.headline}", error.shortfalls) from None
            require_clean(place, audit(variant, result))
            totals = {key: value for key, value in result.summary["cases"][0].items() if not key.endswith("_index")}
            short = {"short_stays": result.summary["short_stays"], "shortfalls": len(result.summary["shortfalls"])}
            rows.append({"size": size, "draw": draw + 1, **totals, **short})
    return pd.DataFrame(rows)


def _with_fleet(scenario: Scenario, size: int, weight: float, seed: int) -> Scenario:
    lot = scenario.lot
    assert lot.commuters is not None
    commuters = lot.commuters._trusted_copy({"count": size - len(lot.cars) - len(lot.evs)})
    changes = {"lot": lot._trusted_copy({"commuters": commuters}), "weights": (weight,), "reference_weight": None}
    return scenario._trusted_copy(changes | {"seed": seed})
