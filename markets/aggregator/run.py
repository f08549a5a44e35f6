"""Plans the aggregator's bids, and traces the frontier between profit and risk."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from math import inf, isclose
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.result import Result, heading
from commonwatt.coordinator.certificate import Certificate, Round
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.markets.aggregator import tables as tabulate
from commonwatt.markets.aggregator.bidding import Day, Method, prepare
from commonwatt.markets.aggregator.extensive import Central
from commonwatt.markets.aggregator.replanning import deliver
from commonwatt.markets.aggregator.risk import cvar
from commonwatt.markets.aggregator.scenario import Scenario
from commonwatt.markets.aggregator.trading import Plan

_DEFAULT_GAPS = {"admm": 1e-3, "central": 1e-5}
_DEFAULT_ITERATIONS = 2000
_QUIET_SECONDS, _ROUNDS_PER_LINE = 5.0, 20
_PARTS = ("day_ahead_income", "intraday_income", "balancing_income", "imbalance_income", "owners_income", "wear_cost")


def run(
    scenario: Scenario,
    *,
    method: str = "admm",
    gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    runtime: str | None = None,
    actors: int | None = None,
    address: str | None = None,
    seed: int | None = None,
) -> Result:
    """`method` is "admm", by device, or "central", the extensive form. The limits apply to each solve."""
    if method not in _DEFAULT_GAPS:
        raise InputError(f"unknown method {method!r} for the aggregator; choose admm or central")
    if runtime not in (None, "ray", "local"):
        raise InputError(f"unknown runtime {runtime!r}; choose ray or local")
    if address and runtime == "local":
        raise InputError("--address names a Ray cluster; leave out --runtime local")
    scenario = scenario if seed is None else scenario.model_copy(update={"seed": seed})
    settings: dict[str, Any] = {"gap": _DEFAULT_GAPS[method] if gap is None else gap, "time_limit": time_limit}
    if method == "admm":
        settings |= {"max_iterations": max_iterations or _DEFAULT_ITERATIONS, "runtime": runtime or "ray"}
    began = perf_counter()
    day = prepare(scenario)
    if scenario.replanning:
        day.model.cleared_day_ahead  # noqa: B018 (a missing price is better found before the solve)
    prepared = perf_counter()
    with _method(method, settings, actors, address) as solve:
        started = perf_counter()
        plan = solve(day.problem, day.fleet)
        solved = perf_counter()
        tables = _tables(day, plan, solve)
    seconds = {"scenarios": prepared - began, "start": started - prepared, "solve": solved - started}
    summary = heading(scenario.name, scenario.currency, scenario.horizon, market="aggregator")
    summary |= {"method": method, "status": _status(plan, tables, settings["gap"])} | _figures(day, plan, tables)
    summary |= {"seconds": seconds | {"rest": perf_counter() - solved}, "settings": settings | {"seed": scenario.seed}}
    _warn_of_fleet(day, summary["unmet_kwh"])
    return Result(summary, tables)


@contextmanager
def _method(name: str, settings: Mapping[str, Any], actors: int | None, address: str | None) -> Iterator[Method]:
    if name == "central":
        yield Central(settings["gap"], settings["time_limit"] or inf)
        return
    from commonwatt.markets.aggregator.decomposition import Decomposition

    limits = settings["gap"], settings["max_iterations"], settings["time_limit"], _print_progress
    with open_runtime(settings["runtime"], address) as runtime:
        yield Decomposition(runtime, actors or runtime.cores, partial(Certificate, *limits))


def _print_progress(record: Round) -> None:
    """A solve that ends within seconds says nothing."""
    if record.seconds > _QUIET_SECONDS and record.round % _ROUNDS_PER_LINE == 0:
        print(f"aggregator: round {record.round}, gap {record.gap:.3%}, {record.seconds:.0f} s", file=sys.stderr)


def _tables(day: Day, plan: Plan, solve: Method) -> dict[str, pd.DataFrame]:
    scenario, times, ids = day.scenario, day.scenario.horizon.times, day.scenario.device_ids()
    tables = {
        "bids": tabulate.bids_table(times, day.problem, plan.outcome),
        "scenarios": tabulate.scenarios_table(times, day.problem, plan.outcome, day.fleet, plan.power_kw),
        "devices": tabulate.devices_table(times, ids, day.fleet, plan.power_kw),
        "risk": tabulate.risk_table(times, day.problem, plan.outcome),
    }
    if plan.log:
        tables["iterations"] = tabulate.iterations_table(plan.log)
    if scenario.risk.frontier:
        tables["frontier"] = _frontier(day, solve)
    if scenario.replanning:
        delivery = deliver(day, plan, scenario.replanning.every // scenario.horizon.step, solve)
        tables |= tabulate.delivery_tables(times, ids, delivery)
    return tables


def _frontier(day: Day, solve: Method) -> pd.DataFrame:
    """A row per risk weight, on the same scenarios. Each shows the best of all the plans found, for its own weight."""
    weights, aversion = sorted(set(day.scenario.risk.frontier)), day.problem.aversion
    found = []
    for weight in weights:
        problem = replace(day.problem, aversion=replace(aversion, weight=np.full(len(aversion.weight), weight)))
        plan = solve(problem, day.fleet)
        found.append((plan.outcome, plan.bound))
    rows = []
    for weight, (own, bound) in zip(weights, found, strict=True):
        objectives = [outcome.expected_profit + weight * outcome.cvar.sum() for outcome, _ in found]
        best, objective = found[int(np.argmax(objectives))][0], max(objectives)
        gap = replace(own, objective=objective).gap(bound)
        rows.append((weight, best.expected_profit, best.cvar.sum(), objective, bound, gap))
    return pd.DataFrame(rows, columns=["weight", "expected_profit", "cvar", "objective", "bound", "gap"])


def _figures(day: Day, plan: Plan, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    problem, outcome, steps, risk = day.problem, plan.outcome, tables["scenarios"], day.scenario.risk
    return {
        "objective": outcome.objective,
        "bound": outcome.objective if isclose(plan.bound, outcome.objective, abs_tol=1e-9) else plan.bound,
        "gap": plan.gap,
        "expected_profit": outcome.expected_profit,
        "cvar": float(outcome.cvar.sum()),
        "horizon_cvar": cvar(outcome.profit.sum(axis=1, keepdims=True), problem.probability, risk.confidence).item(),
        "realised_profit": float(tables["delivery"].profit.sum()) if "delivery" in tables else None,
        "unmet_kwh": problem.expected(day.fleet.needs.unmet_kwh),
        "vehicles": sum(group.vehicles for group in day.scenario.fleet),
        "batteries": len(day.scenario.batteries),
        "scenarios": len(problem.probability),
        "iterations": len(plan.log) or None,
        "risk": {"confidence": risk.confidence, "period": risk.period},
        "profit_parts": {part: float(steps.probability @ steps[part]) for part in _PARTS},
    }


def _status(plan: Plan, tables: Mapping[str, pd.DataFrame], asked: float) -> str:
    worst = max([plan.gap, *(tables[name].gap.max() for name in ("frontier", "replans") if name in tables)])
    if worst <= asked + 1e-7:
        return "optimal"
    where = "" if worst == plan.gap else " for a point of the frontier or a re-plan"
    message = (
        f"the proof stopped at a gap of {worst:.3%}{where}, above the {asked:.3%} asked. The plan is valid. Either a "
        "limit was reached (--time-limit, --max-iterations), or wasting energy would pay, which loosens the bound"
    )
    warnings.warn(message, CommonwattWarning, stacklevel=2)
    return "feasible"


def _warn_of_fleet(day: Day, unmet_kwh: float) -> None:
    notes = list(day.notes)
    if short := int((day.fleet.needs.unmet_kwh > 1e-6).sum()):
        notes.append(
            f"in {short:,} of {day.fleet.needs.unmet_kwh.size:,} drawn plans, even charging at full power cannot "
            f"serve both the trip and final_soc; the missing {unmet_kwh:,.3g} kWh (expected, whole fleet) are left "
            "to charging elsewhere. Raise initial_soc or charge_kw, or lower final_soc"
        )
    for note in notes:
        warnings.warn(note, CommonwattWarning, stacklevel=2)
