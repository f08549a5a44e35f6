"""The undivided problem, solved exactly: the reference for every other method."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import lru_cache, partial
from itertools import chain, islice
from math import inf
from threading import Thread

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.network.bus_sums import no_buses
from commonwatt.community.spec import Array
from commonwatt.coordinator.central_ties import TieProgram
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.evaluation import Evaluation, accept_if_best, accept_if_tied, evaluate, repaired
from commonwatt.coordinator.networks import Prices, corrections_of, while_corrected
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, add_up
from commonwatt.coordinator.ties import DIRECTIONS, recall_if_followed
from commonwatt.local_solvers.community_problem import CommunityProblem, Joints
from commonwatt.local_solvers.dispatch import A
from commonwatt.local_solvers.formulation import MemberColumns
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.highs import Stop
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder, Solution
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.requests import HandOver, ListPowerRanges, Propose
from commonwatt.local_solvers.ties import FADING_WEIGHTS
from commonwatt.local_solvers.tuning import price_scale

# The work of an exact method's integer search. A non-convex community could keep it busy for days.
EXACT_WORK = 120.0
# From about this many columns, HiGHS's interior-point method beats its simplex.
_LARGE_PROGRAM = 50_000
# The weight at which ADMM ends, and lighter ones for where that adds too much cost.
_TIE_WEIGHTS = tuple(FADING_WEIGHTS[-1] * share for share in (1.0, 0.1, 0.01))


def central_program(
    members: Sequence[Member], problem: CommunityProblem, relaxed: bool, two_sided: bool = True
) -> tuple[Program, list[MemberColumns], Joints]:
    """The whole community's programme, each member's columns, and the rows that join them."""
    builder = ProgramBuilder(relaxed=relaxed)
    columns, joints = problem.add_to(builder, members, two_sided=two_sided)
    return builder.build(), columns, joints


def plan_centrally(runtime: OpenRuntime, problem: CommunityProblem, certificate: Certificate, solver: str) -> Prices:
    """Leaves the best plan with the workers. No plan makes the bound infinite.

    The relaxations go first, the smaller one before the tighter: where a plan of theirs can be run as it is, the
    MILP is solved too. A programme whose plan has corrected a network's limits is solved again.
    """
    batches, middle = runtime.each(HandOver()), np.mean(problem.price_range, axis=0)
    members, stop, prices = list(chain(*batches)), certificate.interrupted, Prices(middle, 0 * middle, no_buses())

    def propose(columns: Sequence[MemberColumns], x: Array) -> Evaluation:
        schedules = iter([member.schedule(x) for member in columns])
        proposals = {k: Propose(list(islice(schedules, len(batch)))) for k, batch in enumerate(batches)}
        return evaluate(problem, add_up(runtime.call(proposals)))

    def solve_stage(stage: str) -> None:
        nonlocal prices
        program, columns, joints = (
            relaxation(corrections_of(problem))
            if stage == "relaxation"
            else central_program(members, problem, relaxed=stage != "milp")
        )
        effort = Effort(gap=0.95 * certificate.target_gap, work=EXACT_WORK).unless_timed(certificate.seconds_left)
        work = partial(solve, program, effort, solver=solver, interior_point=len(program.cost) > _LARGE_PROGRAM)
        found = _unless_interrupted(partial(work, stop=stop), stop, stops=solver.upper() == "HIGHS")
        solution = found or Solution(None, inf, -inf, proven=False)
        certificate.offer_bound(solution.bound)
        certificate.solved = solution.proven
        if solution.x is not None:
            best = accept_if_best(repaired(propose(columns, solution.x), problem, runtime), certificate, runtime)
            lacks_prices = joints.buses is not None and not prices.buses.size
            if (best or lacks_prices) and solution.row_duals is not None:
                prices = _prices(problem, joints, solution.row_duals)
        certificate.record(stage)

    def break_ties() -> None:
        program, columns, _ = relaxation(corrections_of(problem))
        _break_ties(
            runtime, problem, certificate, TieProgram(problem, members, program, columns), partial(propose, columns)
        )

    def is_over() -> bool:
        return certificate.lower_bound == inf or certificate.done

    relaxation = lru_cache(1)(lambda _: central_program(members, problem, relaxed=True, two_sided=False))
    turning = any(problem.direction_matters(member).any() for member in members)
    for stage in ("relaxation", *["two-sided"] * turning, "milp"):
        while_corrected(problem, partial(solve_stage, stage), is_over)
        if is_over():
            break
    certificate.reinstate_plan()
    if certificate.cost < inf:
        while_corrected(problem, break_ties, lambda: certificate.limit_reached is not None)
    return prices


def _prices(problem: CommunityProblem, joints: Joints, duals: Array) -> Prices:
    per_kwh = duals / problem.params.horizon.dt
    shadow = np.clip(per_kwh[joints.sharing], *problem.price_range)
    feeder = 0.0 - sum((per_kwh[rows] for rows in joints.limits), 0 * shadow)
    buses = no_buses() if joints.buses is None else np.where(joints.buses >= 0, 0.0 - per_kwh[joints.buses], 0.0)
    return Prices(shadow, feeder, buses)


def _break_ties(
    runtime: OpenRuntime,
    problem: CommunityProblem,
    certificate: Certificate,
    program: TieProgram,
    propose: Callable[[Array], Evaluation],
) -> None:
    """Tries the same directions as ADMM does, unless a plan corrects a network's limits."""
    corrections = corrections_of(problem)
    for directions in DIRECTIONS:
        if directions is not None:
            recall_if_followed(runtime, directions)
            program.restrict(list(chain(*runtime.each(ListPowerRanges(directions)))))
        for weight in _TIE_WEIGHTS:
            if certificate.limit_reached is not None:
                return
            x = _unless_interrupted(partial(program.solve, weight * price_scale(problem)), certificate.interrupted)
            if x is None or ((plan := propose(x)).invalid and directions is None):
                break
            tied = accept_if_tied(repaired(plan, problem, runtime), certificate, runtime)
            if tied or corrections_of(problem) > corrections:
                return


def _unless_interrupted(work: Callable[[], A], interrupted: Stop, stops: bool = False) -> A | None:
    """A solver may not look up for minutes, so it runs in a thread that an interrupt leaves behind.

    The process waits at its end for one that `stops` by itself, since its callback would otherwise abort it.
    """
    if interrupted is None:
        return work()
    answer: Future[A] = Future()

    def report() -> None:
        try:
            answer.set_result(work())
        except Exception as error:
            answer.set_exception(error)

    Thread(target=report, daemon=not stops).start()
    while not interrupted():
        if wait([answer], timeout=0.1).done:
            return answer.result()
    return None
