"""Finds the day-ahead bid, compares it with the other strategies, and runs the sweeps."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from commonwatt.community.audit.findings import require_clean
from commonwatt.community.errors import NoPlanError, noted_warnings
from commonwatt.community.parameters import Tariff
from commonwatt.community.result import Result
from commonwatt.markets.notes import warn, warn_once_of_each_kind
from commonwatt.markets.proofs import Solver
from commonwatt.markets.requests import admitted
from commonwatt.markets.two_settlement.audit import audit
from commonwatt.markets.two_settlement.scenario import Scenario
from commonwatt.markets.two_settlement.strategies import Strategies
from commonwatt.markets.two_settlement.tables import figures, plan_tables, unmet

_COMPARED = ("optimised", "uncontrolled")


def run(scenario: Scenario, *, gap: float = 0.01, time_limit: float | None = None, best_effort: bool = False) -> Result:
    """`gap` and `time_limit`, in seconds, hold for each programme."""
    if own := [building.id for building in scenario.buildings if building.tariff != Tariff()]:
        warn(f"the tariff of building {', '.join(own)} plays no part: this market trades at its own prices")
    result = _planned(scenario, Solver(gap, time_limit), best_effort)
    return Result(result.summary, {**result.tables, **_sweep_tables(scenario, time_limit, best_effort)})


def _planned(scenario: Scenario, solver: Solver, best_effort: bool) -> Result:
    strategies = Strategies(scenario, solver, best_effort)
    warn_once_of_each_kind(note for one in (strategies.realised or strategies.days[0]).members for note in one.notes)
    plans = strategies.plans()
    tables = plan_tables(strategies.market, plans)
    shortfalls = admitted(list(unmet(strategies.market, plans))) if best_effort else []
    summary = scenario.heading("two-settlement") | solver.verdict(bool(shortfalls))
    summary |= {
        "strategies": {name: figures(tables["profits"], name) for name in _COMPARED},
        "references": {name: figures(tables["profits"], name) for name in plans if name not in _COMPARED},
        "buildings": len(scenario.buildings),
        "scenarios": len(strategies.days),
        "scenario_source": "forecast" if scenario.history is None else "history",
        "dispatch": None if scenario.realised is None else scenario.realised.dispatch,
        "speculation": scenario.speculation,
        "shortfalls": shortfalls,
        "settings": {"gap": solver.gap, "time_limit": solver.time_limit, "seed": scenario.seed},
    }
    return Result(summary, tables)


def _sweep_tables(scenario: Scenario, time_limit: float | None, best_effort: bool) -> dict[str, pd.DataFrame]:
    """Every point is audited here, since only its totals and its bid are kept."""
    rows, bids = [], []
    for point, variant in _sweep_points(scenario):
        place = f"the sweep at {point['parameter']} {point['value']:g}{'' if point['batteries'] else ', no batteries'}"
        try:
            with noted_warnings():
                result = _planned(variant, Solver(scenario.sweeps.gap, time_limit), best_effort)
        except NoPlanError as error:
            warn(f"{place} is left out: {error}")
            continue
        require_clean(place, audit(variant, result))
        for name, values in result.summary["strategies"].items():
            rows.append(point | {"strategy": name, **values, "gap": result.summary["gap"], "status": result.status})
        bids.append(result.tables["bid"].assign(**point)[[*point, "time", "bid_kw"]])
    if not rows:
        return {}
    return {
        "sweeps": pd.DataFrame(rows).drop(columns="realised_profit"),
        "sweep_bids": pd.concat(bids, ignore_index=True),
    }


def _sweep_points(scenario: Scenario) -> Iterator[tuple[dict[str, Any], Scenario]]:
    """The mismatch penalty is swept without the batteries too, which shows what they are worth against it."""
    base = scenario._trusted_copy({"realised": None, "references": ()})
    bare = tuple(building._trusted_copy({"batteries": ()}) for building in scenario.buildings)
    has_batteries = any(building.batteries for building in scenario.buildings)
    for key in ("curtailment_penalty", "mismatch_penalty", "load_scaling_factor"):
        for kept in (True, False) if has_batteries and key == "mismatch_penalty" else (True,):
            for value in sorted(set(getattr(scenario.sweeps, key))):
                changes = {key: value, "buildings": scenario.buildings if kept else bare}
                yield {"parameter": key, "value": value, "batteries": kept}, base._trusted_copy(changes)
