"""Finds the day-ahead bid, compares it with the other strategies, and runs the sweeps."""

import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from commonwatt.community.audit.findings import require_clean
from commonwatt.community.errors import CommonwattWarning, NoPlanError
from commonwatt.community.parameters import Tariff
from commonwatt.community.result import Result, heading
from commonwatt.markets.proofs import Solver
from commonwatt.markets.two_settlement.audit import audit
from commonwatt.markets.two_settlement.scenario import Scenario
from commonwatt.markets.two_settlement.strategies import Strategies
from commonwatt.markets.two_settlement.tables import figures, plan_tables

_COMPARED = ("optimised", "uncontrolled")


def run(scenario: Scenario, *, gap: float = 0.01, time_limit: float | None = None, seed: int | None = None) -> Result:
    """`gap` and `time_limit`, in seconds, hold for each programme. `seed` replaces the scenario's."""
    if seed is not None:
        scenario = scenario.model_copy(update={"seed": seed})
    if own := [building.id for building in scenario.buildings if building.tariff != Tariff()]:
        message = f"the tariff of building {', '.join(own)} plays no part: this market trades at its own prices"
        warnings.warn(message, CommonwattWarning, stacklevel=2)
    result = _planned(scenario, Solver(gap, time_limit))
    return Result(result.summary, {**result.tables, **_sweep_tables(scenario, time_limit)})


def _planned(scenario: Scenario, solver: Solver) -> Result:
    strategies = Strategies(scenario, solver)
    for note in (note for member in strategies.days[0].members for note in member.notes):
        warnings.warn(note, CommonwattWarning, stacklevel=2)
    plans = strategies.plans()
    tables = plan_tables(strategies.market, plans)
    summary = heading(scenario.name, scenario.currency, scenario.horizon, market="two-settlement") | solver.verdict()
    summary |= {
        "strategies": {name: figures(tables["profits"], name) for name in _COMPARED},
        "references": {name: figures(tables["profits"], name) for name in plans if name not in _COMPARED},
        "buildings": len(scenario.buildings),
        "scenarios": len(strategies.days),
        "scenario_source": "forecast" if scenario.history is None else "history",
        "dispatch": None if scenario.realised is None else scenario.realised.dispatch,
        "settings": {"gap": solver.gap, "time_limit": solver.time_limit, "seed": scenario.seed},
    }
    return Result(summary, tables)


def _sweep_tables(scenario: Scenario, time_limit: float | None) -> dict[str, pd.DataFrame]:
    """Every point is audited here, since only its totals and its bid are kept."""
    rows, bids = [], []
    for point, variant in _sweep_points(scenario):
        place = f"the sweep at {point['parameter']} {point['value']:g}{'' if point['batteries'] else ', no batteries'}"
        try:
            result = _planned(variant, Solver(scenario.sweeps.gap, time_limit))
        except NoPlanError as error:
            warnings.warn(f"{place} is left out: {error}", CommonwattWarning, stacklevel=2)
            continue
        require_clean(place, audit(variant, result))
        for name, values in result.summary["strategies"].items():
            rows.append(point | {"strategy": name, **values, "gap": result.summary["gap"]})
        bids.append(result.tables["bid"].assign(**point)[[*point, "time", "bid_kw"]])
    if not rows:
        return {}
    return {
        "sweeps": pd.DataFrame(rows).drop(columns="realised_profit"),
        "sweep_bids": pd.concat(bids, ignore_index=True),
    }


def _sweep_points(scenario: Scenario) -> Iterator[tuple[dict[str, Any], Scenario]]:
    """The mismatch penalty is swept without the batteries too, which shows what they are worth against it."""
    base = scenario.model_copy(update={"realised": None, "references": ()})
    bare = tuple(building.model_copy(update={"batteries": ()}) for building in scenario.buildings)
    has_batteries = any(building.batteries for building in scenario.buildings)
    for key in ("curtailment_penalty", "mismatch_penalty", "load_scaling_factor"):
        for kept in (True, False) if has_batteries and key == "mismatch_penalty" else (True,):
            for value in sorted(set(getattr(scenario.sweeps, key))):
                changes = {key: value, "buildings": scenario.buildings if kept else bare}
                yield {"parameter": key, "value": value, "batteries": kept}, base.model_copy(update=changes)
