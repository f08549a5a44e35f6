"""The stages in which workers take turns, or solve local MILPs. They are slow, and improve what rounds cannot."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count, cycle, islice
from math import inf

from commonwatt.coordinator.admm import record
from commonwatt.coordinator.converging import fix, gained, move_and_fix
from commonwatt.coordinator.patience import ROUND_GAIN
from commonwatt.coordinator.runtimes.runtime import OpenRuntime
from commonwatt.coordinator.search import Search
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.requests import Loads, Polish, Recall, Repair, Replan

# Each replanning weighs a building's own prices differently against the community's true cost.
_BLENDS = (0.0, 0.5, 0.0, 0.9)
_MOST_REPLANS, _FRUITLESS_REPLANS = 16, 3
# The true cost of a move takes a walk through all tariffs, and so many of them double a pass's work.
_TARIFFS_PER_PASS = 4
# Local MILPs are slow, so a larger community gets them only under a time limit, or for want of any valid plan.
_MILP_BUILDINGS, _LEAST_MILP_WORK, _RESCUE_WORK = 40, 0.25, 1.0
_OVERLOAD_PRICE, _MOST_SECONDS_EACH = 1e3, 20.0


def replan(search: Search, patience: int, building_steps: int) -> None:
    """Each store in turn against the true cost, then rounds in the directions that come of it; while that gains."""
    certificate, runtime = search.certificate, search.runtime
    if not isinstance(runtime, OpenRuntime):
        return

    def move(blend: float) -> None:
        turn = partial(Replan, congestion_price=search.congestion_price, blend=blend, bus_price=search.bus_price)
        _take_turns(search, runtime, "replan", turn, Effort(seconds=certificate.seconds_left))

    size = search.buildings * search.problem.params.horizon.steps
    passes = min(int(building_steps / size / (1 + len(search.problem.tariffs) / _TARIFFS_PER_PASS)), _MOST_REPLANS)
    blends = islice(cycle(_BLENDS), passes if certificate.time_limit is None else None)
    move_and_fix(search, (partial(move, blend) for blend in blends), patience, _FRUITLESS_REPLANS)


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
        overload_kw = float(problem.excess_kw(search.latest.sums.total_kw, search.latest.sums.bus_kw).sum())
        if certificate.cost < inf:
            fix(search, patience)
        if not (gained(search, before[0]) or overload_kw < ROUND_GAIN * before[1] > 0):
            return


def tighten_bound(search: Search, work: float) -> None:
    if search.certificate.cost < inf and (effort := _local_effort(search, work, time_share=1.0)) is not None:
        search.offer_exact_bound(effort)
        record(search, "bound")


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
        Loads(search.latest.sums.deficit_kw, search.latest.sums.surplus_kw, bus_kw=search.latest.sums.bus_kw),
        certificate.seconds + effort.seconds,
    )
    for done, worker in enumerate(runtime.turn_order or range(runtime.size)):
        if certificate.limit_reached is None:
            share = (end - certificate.seconds) / (runtime.size - done)
            loads = runtime.one(worker, turn(loads, effort.unless_timed(share)))
    search.offer_plans(runtime.total(Repair()))
    record(search, stage)
