"""Solves one building's programme with HiGHS directly, so that an actor need not load CVXPY."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from commonwatt.community.errors import SolverError
from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.programs.program import Program, Solution, in_own_units


def solve_with_highs(
    program: Program,
    *,
    gap: float = 1e-5,
    absolute_gap: float = 0.0,
    time_limit: float = np.inf,
    hint: tuple[Indices, Array] | None = None,
) -> Solution:
    """`hint` gives some columns of a known plan, from which the search starts."""

    def solve(scaled: Program, column_unit: Array, cost_unit: float) -> Solution:
        options = {}
        if scaled.integer.any():
            options = {
                "mip_rel_gap": float(gap),
                "mip_abs_gap": float(absolute_gap / cost_unit),
                "time_limit": float(time_limit),
            }
        start = None if hint is None or not scaled.integer.any() else (hint[0], hint[1] / column_unit[hint[0]])
        return _run(scaled, options, start)

    return in_own_units(program, solve)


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


def _run(program: Program, options: Mapping[str, Any], hint: tuple[Indices, Array] | None) -> Solution:
    import highspy

    highs = highs_with(program, options)
    if hint is not None:
        highs.setSolution(len(hint[0]), hint[0].astype(np.int32), hint[1])
    highs.run()
    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return Solution(None, np.inf, np.inf, proven=True, infeasible=True)
    if status not in (statuses.kOptimal, statuses.kTimeLimit):
        raise SolverError(f"HiGHS ended with status {highs.modelStatusToString(status)}")
    bound = info.mip_dual_bound if program.integer.any() else info.objective_function_value
    if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
        return Solution(None, np.inf, bound, proven=False)
    solution = highs.getSolution()
    duals = None if program.integer.any() else np.array(solution.row_dual)
    return Solution(
        np.array(solution.col_value), info.objective_function_value, bound, status == statuses.kOptimal, row_duals=duals
    )
