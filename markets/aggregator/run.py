"""Plans the aggregator's bids, and traces the frontier between profit and risk."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from math import inf, isclose
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.errors import InputError
from commonwatt.community.result import Result
from commonwatt.coordinator.certificate import Round
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.coordinator.settings import Settings
from commonwatt.markets.aggregator import tables as tabulate
from commonwatt.markets.aggregator.bidding import Day, Method, prepare
from commonwatt.markets.aggregator.extensive import Central
from commonwatt.markets.aggregator.fleet import notes_and_shortfalls
from commonwatt.markets.aggregator.out_of_sample import out_of_sample
from commonwatt.markets.aggregator.replanning import deliver
from commonwatt.markets.aggregator.scenario import Scenario
from commonwatt.markets.aggregator.trading import Plan
from commonwatt.markets.notes import warn, warn_once_of_each_kind
from commonwatt.markets.requests import admitted, refusal

_DEFAULT_ITERATIONS, _LOOSEST_GAP = 2000, 0.999
_QUIET_SECONDS, _ROUNDS_PER_LINE = 5.0, 20
_PARTS = ("day_ahead_income", "intraday_income", "balancing_income", "imbalance_income", "owners_income", "wear_cost")


def run(
    scenario: Scenario,
    *,
    method: str = "admm",
    gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int = _DEFAULT_ITERATIONS,
    runtime: str = "ray",
    actors: int | None = None,
    address: str | None = None,
    best_effort: bool = False,
) -> Result:
    """`method` is "admm", by device, or "central", the extensive form. The limits apply to each solve."""
    if method not in ("admm", "central"):
        raise InputError(f"unknown method {method!r} for the aggregator; choose admm or central")
    if address and runtime == "local":
        raise InputError("--address names a Ray cluster; leave out --runtime local")
    gap = gap and min(gap, _LOOSEST_GAP)
    settings = Settings(runtime, address, actors, gap=gap, max_iterations=max_iterations, time_limit=time_limit)
    notes, unmet = notes_and_shortfalls(scenario)
    if unmet and not best_effort:
        raise refusal(unmet)
    began = perf_counter()
    day = prepare(scenario)
    if scenario.replanning:
        day.model.cleared_day_ahead  # noqa: B018 (a missing price is better found before the solve)
    prepared = perf_counter()
    with _method(method, settings) as solve:
        started = perf_counter()
        plan = solve(day.problem, day.fleet)
        solved = perf_counter()
        tables = _tables(day, plan, solve)
        fresh = None
        if scenario.scenarios.fresh:
            # Many draws of one fleet suit the decomposition, whichever method made the bids.
            local = Settings("local", max_iterations=_DEFAULT_ITERATIONS)
            label = "aggregator, dispatching the out-of-sample draws by ADMM"
            with _method("admm", local, label) if method == "central" else nullcontext(solve) as dispatch:
                fresh, tables["out_of_sample"] = out_of_sample(day, plan.outcome, dispatch)
    status = _status(plan, tables, settings.gap_for(method))
    used = {"gap": settings.gap_for(method), "time_limit": time_limit, "seed": scenario.seed}
    seconds = {"scenarios": prepared - began, "start": started - prepared, "solve": solved - started}
    summary = scenario.heading("aggregator") | {
        "method": method,
        "status": "feasible" if unmet else status,
        "out_of_sample": fresh,
        **_figures(day, plan, tables),
        "shortfalls": admitted([({}, short) for short in unmet]),
        "seconds": seconds | {"rest": perf_counter() - solved},
        "settings": used | ({"max_iterations": max_iterations, "runtime": runtime} if method == "admm" else {}),
    }
    warn_once_of_each_kind(notes)
    if short := int((day.fleet.needs.unmet_kwh > 1e-6).sum()):
        warn(
            f"in {short:,} of {day.fleet.needs.unmet_kwh.size:,} drawn plans, even charging at full power cannot "
            f"serve both the trip and final_soc; the missing {summary['unmet_kwh']:,.3g} kWh (expected, whole fleet) "
            "are left to charging elsewhere. Raise initial_soc or charge_kw, or lower final_soc"
        )
    return Result(summary, tables)


@contextmanager
def _method(name: str, settings: Settings, label: str = "aggregator") -> Iterator[Method]:
    if name == "central":
        yield Central(settings.gap_for(name), settings.time_limit or inf)
        return
    from commonwatt.markets.aggregator.decomposition import Decomposition

    with open_runtime(settings.runtime, settings.address) as runtime:
        yield Decomposition(
            runtime,
            settings.actors or runtime.cores,
            partial(settings.certificate, name, partial(_print_progress, label)),
        )


def _print_progress(label: str, record: Round) -> None:
    """A solve that ends within seconds says nothing."""
    if record.seconds > _QUIET_SECONDS and record.round % _ROUNDS_PER_LINE == 0:
        print(f"{label}: round {record.round}, gap {record.gap:.3%}, {record.seconds:.0f} s", file=sys.stderr)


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
        **problem.figures(outcome),
        "realised_profit": float(tables["delivery"].profit.sum()) if "delivery" in tables else None,
        "unmet_kwh": problem.expected(day.fleet.needs.unmet_kwh),
        "vehicles": sum(group.vehicles for group in day.scenario.fleet),
        "batteries": len(day.scenario.batteries),
        "scenarios": len(problem.probability),
        "iterations": len(plan.log) or None,
        "speculation": day.scenario.markets.speculation,
        "risk": {"confidence": risk.confidence, "period": risk.period},
        "profit_parts": {part: float(steps.probability @ steps[part]) for part in _PARTS},
    }


def _status(plan: Plan, tables: Mapping[str, pd.DataFrame], asked: float) -> str:
    worst = max([plan.gap, *(tables[name].gap.max() for name in ("frontier", "replans") if name in tables)])
    if worst <= asked + 1e-7:
        return "optimal"
    where = "" if worst == plan.gap else " for a point of the frontier or a re-plan"
    warn(
        f"the proof stopped at a gap of {worst:.3%}{where}, above the {asked:.3%} asked. The plan is valid. Either a "
        "limit was reached (--time-limit, --max-iterations), or wasting energy would pay, which loosens the bound"
    )
    return "feasible"
