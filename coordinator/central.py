"""The undivided problem, solved exactly: the reference for every other method."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from threading import Thread

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Indices
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, add_up
from commonwatt.local_solvers.cvxpy_backend import solve_with_cvxpy
from commonwatt.local_solvers.formulation import MemberColumns
from commonwatt.local_solvers.pool import Pool
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder, Solution

# Without a time limit, branch and bound gets this long. A non-convex community can keep it busy for days.
DEFAULT_SEARCH_SECONDS = 120.0
# From about this many columns, HiGHS's interior-point method beats its simplex.
_LARGE_PROGRAM = 50_000


def central_program(
    members: Sequence[Member], pool: Pool, relaxed: bool
) -> tuple[Program, list[MemberColumns], Indices]:
    """The whole community's programme, each member's columns, and the rows that balance sharing."""
    builder = ProgramBuilder(relaxed=relaxed)
    columns, sharing_rows = pool.add_to(builder, members)
    return builder.build(), columns, sharing_rows


def plan_centrally(runtime: OpenRuntime, pool: Pool, certificate: Certificate, solver: str) -> Array:
    """Leaves the best plan with the workers, and returns the shadow price. No plan makes the bound infinite.

    The relaxation goes first: where its plan can be run as it is, that settles the MILP too.
    """
    packs = runtime.each("hand_over")
    runtime.each("use_tariffs", tariffs=pool.tariffs)
    price = np.mean(pool.price_range, axis=0)
    for relaxed in (True, False):
        program, columns, sharing_rows = central_program([member for pack in packs for member in pack], pool, relaxed)
        solution = _solve(program, certificate, solver)
        certificate.offer_bound(solution.bound)
        if solution.x is not None:
            schedules = iter([member.schedule(solution.x) for member in columns])
            runtime.call({k: ("take", {"schedules": [next(schedules) for _ in pack]}) for k, pack in enumerate(packs)})
            plan = pool.weigh(add_up(runtime.each("repair")))
            if plan.valid and certificate.offer_plan(plan.cost, plan.turnover):
                runtime.total("keep")
                if solution.row_duals is not None:
                    price = solution.row_duals[sharing_rows] / pool.params.horizon.dt
        certificate.record("relaxation" if relaxed else "milp")
        if solution.infeasible or certificate.done:
            break
    return np.asarray(np.clip(price, *pool.price_range))


def _solve(program: Program, certificate: Certificate, solver: str) -> Solution:
    seconds = None
    if certificate.time_limit is not None:
        seconds = max(certificate.time_limit - certificate.seconds, 0.0)
    elif program.integer.any() and solver.upper() == "HIGHS":
        seconds = DEFAULT_SEARCH_SECONDS
    interior_point = {"mip_lp_solver" if program.integer.any() else "solver": "ipx"}
    gap, options = 0.95 * certificate.target_gap, interior_point if len(program.cost) > _LARGE_PROGRAM else {}
    solve = partial(solve_with_cvxpy, program, gap=gap, time_limit=seconds, solver=solver, options=options)
    return _unless_interrupted(solve, certificate.interrupted)


def _unless_interrupted(solve: Callable[[], Solution], interrupted: Callable[[], bool] | None) -> Solution:
    """CVXPY cannot stop a solver, so it runs in a thread that an interrupt leaves behind."""
    if interrupted is None:
        return solve()
    answer: Future[Solution] = Future()

    def work() -> None:
        try:
            answer.set_result(solve())
        except Exception as error:
            answer.set_exception(error)

    Thread(target=work, daemon=True).start()
    while not interrupted():
        if wait([answer], timeout=0.1).done:
            return answer.result()
    return Solution(None, np.inf, -np.inf, proven=False)
