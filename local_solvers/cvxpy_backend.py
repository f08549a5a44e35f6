"""Solves a programme through CVXPY, with HiGHS unless another installed solver is named."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from commonwatt.community.errors import InputError, SolverError
from commonwatt.community.spec import Array
from commonwatt.local_solvers.programs.program import Program, Solution, in_own_units

_HIGHS_FEASIBLE = 2


def solve_with_cvxpy(
    program: Program,
    *,
    gap: float = 1e-5,
    time_limit: float | None = None,
    solver: str = "HIGHS",
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """`gap`, `time_limit` and `options` are passed to HiGHS; another solver runs on its own defaults."""
    import cvxpy as cp

    solver = solver.upper()
    if solver != "HIGHS" and solver not in cp.installed_solvers():
        raise InputError(f"solver {solver} is not installed; choose one of {', '.join(cp.installed_solvers())}")
    if solver != "HIGHS" and time_limit is not None:
        raise InputError(f"a time limit can be set only for HIGHS, not for {solver}; leave one of them out")

    def solve(scaled: Program, column_unit: Array, cost_unit: float) -> Solution:
        settings = {"mip_rel_gap": gap, "mip_abs_gap": 0.0, **(options or {})}
        # The last, short solve with the integers fixed must not be cut off.
        if time_limit is not None and scaled.integer.any() == program.integer.any():
            settings["time_limit"] = float(time_limit)
        return _run(scaled, solver, {"highs_options": settings} if solver == "HIGHS" else {})

    return in_own_units(program, solve)


def _run(program: Program, solver: str, options: dict[str, Any]) -> Solution:
    import cvxpy as cp

    # CVXPY keeps constants from the solver; a fixed column carries the offset, so the gap is the cost's.
    objective: Any = program.offset * cp.Variable(bounds=[1.0, 1.0])
    activity: Any = 0.0
    blocks = []
    for integer in (False, True):
        if len(columns := np.flatnonzero(program.integer == integer)):
            variable = cp.Variable(len(columns), integer=integer, bounds=[program.low[columns], program.high[columns]])
            objective = objective + program.cost[columns] @ variable
            activity = activity + program.matrix[:, columns] @ variable
            blocks.append((columns, variable))
    fixed = program.row_low == program.row_high
    capped, floored = np.isfinite(program.row_high) & ~fixed, np.isfinite(program.row_low) & ~fixed
    # Each kind of row, with the sign that turns CVXPY's dual into the change of cost.
    rows = [(fixed, -1, activity[fixed] == program.row_low[fixed])] if fixed.any() else []
    rows += [(capped, -1, activity[capped] <= program.row_high[capped])] if capped.any() else []
    rows += [(floored, 1, activity[floored] >= program.row_low[floored])] if floored.any() else []
    problem = cp.Problem(cp.Minimize(objective), [constraint for _, _, constraint in rows])
    with warnings.catch_warnings():
        # A stop at the time limit is reported through `proven`.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=solver, **options)
        except cp.SolverError as error:
            raise SolverError(f"{solver} failed: {error}") from error
    return _solution(program, problem, blocks, rows, solver)


def _solution(program: Program, problem: Any, blocks: list[Any], rows: list[Any], solver: str) -> Solution:
    if problem.status.startswith("infeasible"):
        return Solution(None, np.inf, np.inf, proven=True, infeasible=True)
    if problem.status not in ("optimal", "user_limit"):
        raise SolverError(f"{solver} ended with status {problem.status}")
    proven = problem.status == "optimal"
    stats = problem.solver_stats.extra_stats if solver == "HIGHS" else None
    bound = float(problem.value) if proven else -np.inf
    if stats is not None and program.integer.any():
        bound = float(stats.mip_dual_bound)
    if stats is not None and stats.primal_solution_status != _HIGHS_FEASIBLE:
        return Solution(None, np.inf, bound, proven=False)
    x, duals = np.empty(len(program.cost)), None
    for columns, variable in blocks:
        x[columns] = variable.value
    if proven and not program.integer.any():
        duals = np.zeros(len(program.row_low))
        for chosen, sign, constraint in rows:
            duals[chosen] += sign * constraint.dual_value
    return Solution(x, float(program.cost @ x + program.offset), bound, proven, row_duals=duals)
