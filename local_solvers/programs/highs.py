"""HiGHS, called directly: it then needs no CVXPY in an actor, and its work can be counted."""

from collections.abc import Callable, Mapping
from itertools import count
from math import inf
from typing import Any

import numpy as np

from commonwatt.community.errors import SolverError
from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import INFEASIBLE, Program, Solution

# Says whether the user has asked to stop.
Stop = Callable[[], bool] | None
# HiGHS checks its limits at the same points in every run: after a round of cuts, a heuristic or a dive. The work is
# the count of those checks and of the nodes, times the size of the matrix. The weights are fitted to measured times.
_ENTRIES_PER_UNIT, _CHECKS_PER_NODE, _OVERHEAD_ENTRIES = 200_000, 0.15, 500


def highs_with(program: Program, options: Mapping[str, Any]) -> Any:
    """A silent HiGHS that holds the programme, ready to run."""
    import highspy

    highs, matrix = highspy.Highs(), program.matrix
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refuses {name}={value!r}")
    highs.passModel(
        *(*matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
        *(program.offset, program.cost, program.low, program.high, program.row_low, program.row_high),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        program.integer.astype(np.int32),
    )
    return highs


def run_highs(
    program: Program, effort: Effort, hint: tuple[Indices, Array] | None, interior_point: bool, stop: Stop
) -> Solution:
    import highspy

    integers, work = bool(program.integer.any()), 0.0
    limits = {"mip_rel_gap": effort.gap, "mip_abs_gap": effort.absolute_gap, "time_limit": effort.seconds}
    method = {"mip_lp_solver" if integers else "solver": "ipx"} if interior_point else {}
    highs = highs_with(program, {name: float(limit) for name, limit in limits.items()} | method)
    checks, size = count(1), (program.matrix.nnz + _OVERHEAD_ENTRIES) / _ENTRIES_PER_UNIT

    def count_work(check: Any) -> None:
        nonlocal work
        work = (next(checks) + _CHECKS_PER_NODE * check.data_out.mip_node_count) * size
        check.interrupt(work > effort.work)

    if effort.work < inf:
        highs.cbMipInterrupt.subscribe(count_work)
    for checked in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt) if stop else ():
        checked.subscribe(lambda check: stop is not None and stop() and check.interrupt())
    if hint is not None and integers:
        highs.setSolution(len(hint[0]), hint[0].astype(np.int32), hint[1])
    highs.run()
    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return INFEASIBLE
    if status not in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt):
        raise SolverError(f"HiGHS ended with status {highs.modelStatusToString(status)}")
    proven, cost = status == statuses.kOptimal, info.objective_function_value
    bound = info.mip_dual_bound if integers else cost if proven else -inf
    if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
        return Solution(None, inf, bound, proven=False, work=work)
    found = highs.getSolution()
    duals = np.array(found.row_dual) if proven and not integers else None
    return Solution(np.array(found.col_value), cost, bound, proven, duals, work)
