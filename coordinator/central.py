"""The undivided problem, solved exactly: the reference for every other method."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from itertools import chain, islice
from threading import Thread

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Indices
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.evaluation import accept_if_best, evaluate
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, add_up
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.formulation import MemberColumns
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.highs import Stop
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder, Solution
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.requests import HandOver, Propose

# The work of an exact method's integer search. A non-convex community could keep it busy for days.
EXACT_WORK = 120.0
# From about this many columns, HiGHS's interior-point method beats its simplex.
_LARGE_PROGRAM = 50_000


def central_program(
    members: Sequence[Member], problem: CommunityProblem, relaxed: bool
) -> tuple[Program, list[MemberColumns], Indices]:
    """The whole community's programme, each member's columns, and the rows that balance sharing."""
    builder = ProgramBuilder(relaxed=relaxed)
    columns, sharing_rows = problem.add_to(builder, members)
    return builder.build(), columns, sharing_rows


def plan_centrally(runtime: OpenRuntime, problem: CommunityProblem, certificate: Certificate, solver: str) -> Array:
    """Leaves the best plan with the workers, and returns the shadow price. No plan makes the bound infinite.

    The relaxation goes first: where its plan can be run as it is, the MILP is solved too.
    """
    batches, price = runtime.each(HandOver()), np.mean(problem.price_range, axis=0)
    stop = certificate.interrupted
    for relaxed in (True, False):
        program, columns, sharing_rows = central_program(list(chain(*batches)), problem, relaxed)
        effort = Effort(gap=0.95 * certificate.target_gap, work=EXACT_WORK).unless_timed(certificate.seconds_left)
        work = partial(solve, program, effort, solver=solver, interior_point=len(program.cost) > _LARGE_PROGRAM)
        solution = _unless_interrupted(partial(work, stop=stop), stop, stops=solver.upper() == "HIGHS")
        certificate.offer_bound(solution.bound)
        if solution.x is not None:
            schedules = iter([member.schedule(solution.x) for member in columns])
            proposals = {k: Propose(list(islice(schedules, len(batch)))) for k, batch in enumerate(batches)}
            best = accept_if_best(evaluate(problem, add_up(runtime.call(proposals))), certificate, runtime)
            if best and solution.row_duals is not None:
                price = solution.row_duals[sharing_rows] / problem.params.horizon.dt
        certificate.record("relaxation" if relaxed else "milp")
        if solution.infeasible or certificate.done:
            break
    return np.asarray(np.clip(price, *problem.price_range))


def _unless_interrupted(work: Callable[[], Solution], interrupted: Stop, stops: bool) -> Solution:
    """A solver may not look up for minutes, so it runs in a thread that an interrupt leaves behind.

    The process waits at its end for one that `stops` by itself, since its callback would otherwise abort it.
    """
    if interrupted is None:
        return work()
    answer: Future[Solution] = Future()

    def report() -> None:
        try:
            answer.set_result(work())
        except Exception as error:
            answer.set_exception(error)

    Thread(target=report, daemon=not stops).start()
    while not interrupted():
        if wait([answer], timeout=0.1).done:
            return answer.result()
    return Solution(None, np.inf, -np.inf, proven=False)
