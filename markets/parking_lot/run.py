"""Plans the trade at each weight, and runs the fleet-size study."""

import warnings

import pandas as pd

from commonwatt.community.audit.findings import require_clean
from commonwatt.community.errors import CommonwattWarning, NoPlanError
from commonwatt.community.result import Result, heading
from commonwatt.markets.parking_lot.audit import audit
from commonwatt.markets.parking_lot.fleet import is_short
from commonwatt.markets.parking_lot.scenario import FleetStudy, Scenario
from commonwatt.markets.parking_lot.tables import case_figures, plan_tables
from commonwatt.markets.parking_lot.trading import Trading
from commonwatt.markets.proofs import Solver


def run(scenario: Scenario, *, gap: float = 1e-5, time_limit: float | None = None, seed: int | None = None) -> Result:
    """`gap` and `time_limit`, in seconds, hold for each programme. `seed` replaces the scenario's."""
    if seed is not None:
        scenario = scenario.model_copy(update={"seed": seed})
    solver = Solver(gap, time_limit)
    result = _planned(scenario, solver)
    if short := result.summary["short_stays"]:
        message = f"lot.commuters: {short} drawn stay(s) are too short to reach target_soc, and get full power instead"
        warnings.warn(message, CommonwattWarning, stacklevel=2)
    tables = dict(result.tables)
    if scenario.fleet_study is not None:
        tables["fleet_study"] = _fleet_study(scenario, scenario.fleet_study, solver)
    return Result(result.summary | solver.verdict(), tables)


def _planned(scenario: Scenario, solver: Solver) -> Result:
    trading = Trading(scenario)
    plans = [trading.plan(weight, solver) for weight in scenario.weights]
    cases = case_figures(trading, plans, scenario.reference)
    summary = heading(scenario.name, scenario.currency, scenario.horizon, market="parking-lot") | {
        "cases": cases,
        "reference_weight": scenario.reference,
        "cars": len(trading.lot.stores),
        "short_stays": sum(map(is_short, trading.stays)),
        "settings": {"gap": solver.gap, "time_limit": solver.time_limit, "seed": scenario.seed},
    }
    return Result(summary, {"cases": pd.DataFrame(cases, dtype=float), **plan_tables(trading, plans)})


def _fleet_study(scenario: Scenario, study: FleetStudy, solver: Solver) -> pd.DataFrame:
    """Every fleet is audited here, since only its totals are kept."""
    rows = []
    for size in sorted(set(study.sizes)):
        for draw in range(study.draws):
            place = f"the fleet study at {size} cars, draw {draw + 1}"
            variant = _with_fleet(scenario, size, study.weight, scenario.seed + draw)
            try:
                result = _planned(variant, solver)
            except NoPlanError as error:
                raise NoPlanError(f"{place}: {error.headline}", error.shortfalls) from None
            require_clean(place, audit(variant, result))
            totals = {key: value for key, value in result.summary["cases"][0].items() if not key.endswith("_index")}
            rows.append({"size": size, "draw": draw + 1, **totals, "short_stays": result.summary["short_stays"]})
    return pd.DataFrame(rows)


def _with_fleet(scenario: Scenario, size: int, weight: float, seed: int) -> Scenario:
    lot = scenario.lot
    assert lot.commuters is not None
    commuters = lot.commuters.model_copy(update={"count": size - len(lot.cars) - len(lot.evs)})
    changes = {"lot": lot.model_copy(update={"commuters": commuters}), "weights": (weight,), "reference_weight": None}
    return scenario.model_copy(update=changes | {"seed": seed})
