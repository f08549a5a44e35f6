"""The stages of a search, and their order. Every budget counts rounds, passes or work, and a time limit lifts them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, cycle
from math import inf

from commonwatt.coordinator.admm import record, rounds
from commonwatt.coordinator.runtimes.runtime import OpenRuntime
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.ties import break_ties
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.requests import (
    FixDirections,
    Loads,
    Polish,
    Recall,
    Relax,
    Repair,
    Replan,
    Rethink,
)

Stages = Sequence[Callable[[Search], None]]
# A round gains if it brings the gap to this share of its last mark, and a pass if it brings it to that one.
_ROUND_GAIN, _PASS_GAIN = 0.9, 0.7
# As shares of the allowed gap: the rise of the bound that is worth more rounds, and a relaxation that is near enough.
_BOUND_GAIN, _NEAR = 0.1, 0.2
# Each replanning weighs a building's own prices differently against the community's true cost.
_BLENDS = (0.0, 0.5, 0.0, 0.9)
_MOST_REPLANS, _FRUITLESS_REPLANS, _FRUITLESS_RETHINKS = 16, 3, 2
# A building rethinks its plan only for more than this share of its part of the allowed gap.
_LEAST_GAIN_SHARE = 0.02
_TARIFFS_PER_MOVE = 4
# Local MILPs are slow, so a larger community gets them only under a time limit, or for want of any valid plan.
_MILP_BUILDINGS, _LEAST_MILP_WORK, _RESCUE_WORK = 40, 0.25, 1.0
_OVERLOAD_PRICE, _MOST_SECONDS_EACH = 1e3, 20.0


def relax(search: Search, patience: int) -> None:
    """Rounds in which stores and meters may run both ways. They give the bound."""
    if search.fixed:
        search.runtime.tell(Relax())
    search.fixed = False
    _converge(search, "relax", patience)


def fix(search: Search, patience: int, threshold: float = 0.0, gather: bool = False) -> None:
    """Rounds in fixed directions. The higher the threshold, the sooner a step that runs both ways discharges."""
    if not search.certificate.done:
        search.runtime.tell(FixDirections(threshold, gather))
        search.fixed = True
        _converge(search, "fixed", patience)


def alternate(search: Search, patience: int, thresholds: tuple[float, ...]) -> None:
    """Relaxes and fixes, with twice the patience each time, while a pass gains."""
    for number, threshold in enumerate(cycle(thresholds)):
        before = search.certificate.gap
        relax(search, patience * 2**number)
        if not search.looks_impossible:
            fix(search, patience * 2**number, threshold)
        if search.certificate.done or not search.certificate.gap < _PASS_GAIN * before:
            return


def rethink(search: Search, patience: int, frictions: tuple[float, ...]) -> None:
    """All stores at once against the best bound's prices, then rounds in the directions that come of it."""
    certificate, fruitless = search.certificate, 0
    for friction in frictions:
        if certificate.done or fruitless >= _FRUITLESS_RETHINKS:
            return
        before, least_gain = certificate.cost, _LEAST_GAIN_SHARE * search.allowed_excess / search.reach.size_kw
        search.offer_plans(search.runtime.total(Rethink(*search.best_prices, friction * search.scale, least_gain)))
        record(search, "rethink")
        fix(search, patience)
        fruitless = 0 if _gained(search, before, 0.02) else fruitless + 1


def replan(search: Search, patience: int, building_steps: int) -> None:
    """Each store in turn against the true cost, then rounds in the directions that come of it; while that gains."""
    certificate, fruitless = search.certificate, 0
    # The true cost of a move takes a walk through all tariffs.
    size = (
        search.buildings * search.problem.params.horizon.steps * (1 + len(search.problem.tariffs) / _TARIFFS_PER_MOVE)
    )
    passes = min(int(building_steps / size), _MOST_REPLANS)
    for number, blend in enumerate(cycle(_BLENDS)):
        spent = number >= passes and certificate.time_limit is None
        if certificate.done or spent or fruitless >= _FRUITLESS_REPLANS or not isinstance(search.runtime, OpenRuntime):
            return
        before, turn = certificate.cost, partial(Replan, congestion_price=search.congestion_price, blend=blend)
        _take_turns(search, search.runtime, "replan", turn, Effort(seconds=certificate.seconds_left))
        fix(search, patience)
        fruitless = 0 if _gained(search, before) else fruitless + 1


def polish(search: Search, patience: int, passes: int, work: float) -> None:
    """Each building in turn takes its exact best response, then rounds in those directions; while that gains.

    Until there is a valid plan, it goes on for as long as the overload shrinks.
    """
    certificate, problem, overload_kw = search.certificate, search.problem, inf
    soft = replace(problem, overload_price=min(problem.overload_price, _OVERLOAD_PRICE * search.scale))
    for number in count():
        effort, before = _local_effort(search, work, time_share=0.5), (certificate.cost, overload_kw)
        spent = number >= passes and certificate.cost < inf and certificate.time_limit is None
        if certificate.done or spent or effort is None or not isinstance(search.runtime, OpenRuntime):
            return
        _take_turns(search, search.runtime, "polish", partial(Polish, problem=soft), effort)
        overload_kw = float(problem.excess_kw(search.latest.sums.total_kw).sum())
        if certificate.cost < inf:
            fix(search, patience)
        if not (_gained(search, before[0]) or overload_kw < _ROUND_GAIN * before[1] > 0):
            return


def tighten_bound(search: Search, work: float) -> None:
    if search.certificate.cost < inf and (effort := _local_effort(search, work, time_share=1.0)) is not None:
        search.offer_exact_bound(effort)
        record(search, "bound")


# A stage of rounds ends after `patience` of them without gain.
STAGES: Stages = (
    partial(relax, patience=12),
    partial(fix, patience=12, threshold=0.5, gather=True),
    partial(rethink, patience=12, frictions=(0.02, 0.0, 0.05, 0.0, 0.01, 0.0, 0.0, 0.0)),
    partial(relax, patience=24),
    partial(fix, patience=24, threshold=0.7),
    partial(replan, patience=12, building_steps=500_000),
    partial(alternate, patience=48, thresholds=(0.3, 0.6, 0.5, 0.7)),
    partial(polish, patience=24, passes=2, work=8.0),
    partial(tighten_bound, work=10.0),
)
# A prelude needs a good plan, but no proof.
PRELUDE_STAGES: Stages = (*STAGES[:2], *STAGES[3:5], partial(polish, patience=24, passes=0, work=6.0))


def run_stages(search: Search, stages: Stages = STAGES) -> None:
    """Runs until the gap is closed, a limit is reached or nothing helps any more."""
    if any(coupling.out_of_reach for coupling in search.couplings):
        return
    for stage in stages:
        stage(search)
        if search.certificate.done or search.looks_impossible:
            break
    break_ties(search, building_rounds=2400)


def _converge(search: Search, stage: str, patience: int) -> None:
    """Rounds while they gain. Invalid candidates are repaired now and then, if that could give a better plan.

    Relaxed candidates that run below a minimum power are far from valid, and are left for rounding instead.
    """
    certificate, mark, idle, next_repair, bounds = search.certificate, inf, 0, 0, []
    repairs = search.fixed or search.reach.switched < 0.5
    for number in rounds(search, stage):
        gap = search.estimated_gap
        mark, idle = (gap, 0) if gap < _ROUND_GAIN * mark else (mark, idle + 1)
        if repairs and number >= next_repair and gap < certificate.target_gap and not certificate.done:
            _repair(search)
            next_repair = number + max(3, number // 2)
        bounds.append(certificate.lower_bound)
        rising = bounds[-1] > bounds[max(number - patience - 1, 0)] + _BOUND_GAIN * search.allowed_excess
        if (idle >= patience and (search.looks_impossible or not rising)) or (
            not repairs and gap < _NEAR * certificate.target_gap
        ):
            break
    if repairs and search.latest.cost < certificate.cost and (certificate.cost == inf or not certificate.done):
        _repair(search)


def _repair(search: Search) -> None:
    if search.latest.invalid:
        search.offer_plans(search.runtime.total(Repair()))
        search.certificate.amend()


def _gained(search: Search, cost_before: float, share: float = 0.1) -> bool:
    return search.certificate.cost < cost_before - share * search.allowed_excess


def _local_effort(search: Search, work: float, time_share: float) -> Effort | None:
    """Each building's part of the `work`, or None where local MILPs would take too long."""
    certificate, buildings = search.certificate, search.buildings
    if buildings > _MILP_BUILDINGS and certificate.time_limit is None and certificate.cost < inf:
        return None
    own_work = max(work / buildings, _LEAST_MILP_WORK if certificate.cost < inf else _RESCUE_WORK)
    effort = Effort(absolute_gap=0.1 * search.allowed_excess / buildings, work=own_work)
    seconds = time_share * min(certificate.seconds_left, _MOST_SECONDS_EACH * max(buildings, 2))
    # Without any valid plan, passing the time limit a little is the lesser evil.
    seconds = max(seconds, buildings) if certificate.cost == inf else seconds
    return effort if certificate.time_limit is None else effort.unless_timed(seconds)


def _take_turns(
    search: Search, runtime: OpenRuntime, stage: str, turn: Callable[[Loads, Effort], Replan | Polish], effort: Effort
) -> None:
    """Passes the community's sums from worker to worker. A pilot cannot: that would expose each one."""
    certificate = search.certificate
    if certificate.cost < inf:
        search.offer_plans(runtime.total(Recall()))
    loads, end = (
        Loads(search.latest.sums.deficit_kw, search.latest.sums.surplus_kw),
        certificate.seconds + effort.seconds,
    )
    for done, worker in enumerate(runtime.turn_order or range(runtime.size)):
        if certificate.limit_reached is None:
            share = (end - certificate.seconds) / (runtime.size - done)
            loads = runtime.one(worker, turn(loads, effort.unless_timed(share)))
    search.offer_plans(runtime.total(Repair()))
    record(search, stage)
