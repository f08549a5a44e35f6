"""Any other solver that CVXPY has installed. It runs to the end, and its objective is never taken for a bound."""

from math import inf
from typing import Any

import numpy as np

from commonwatt.community.errors import InputError, SolverError
from commonwatt.community.spec import Array
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import INFEASIBLE, Program, Solution

# A reduced cost this small is zero to HiGHS too.
_DUAL_TOLERANCE = 1e-7


def run_cvxpy(program: Program, solver: str, effort: Effort) -> Solution:
    import cvxpy as cp

    if solver not in cp.installed_solvers():
        raise InputError(f"solver {solver} is not installed; choose one of {', '.join(cp.installed_solvers())}")
    if effort.seconds < inf:
        raise InputError(f"a time limit can be set only for HIGHS, not for {solver}; leave one of them out")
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
    options = {"scipy_options": {"mip_rel_gap": effort.gap}} if solver == "SCIPY" and program.integer.any() else {}
    try:
        problem.solve(solver=solver, **options)
    except cp.SolverError as error:
        raise SolverError(f"{solver} failed: {error}") from error
    if problem.status.startswith("infeasible"):
        return INFEASIBLE
    if problem.status != "optimal":
        raise SolverError(f"{solver} ended with status {problem.status}")
    x = np.empty(len(program.cost))
    for columns, variable in blocks:
        x[columns] = variable.value
    cost = float(program.cost @ x + program.offset)
    if program.integer.any():
        # A search ends within a gap of the optimum. Of the solvers tried, only SciPy says what it has proven.
        statistics = problem.solver_stats.extra_stats if solver == "SCIPY" else None
        return Solution(x, cost, float(statistics["mip_dual_bound"]) if statistics else -inf, True)
    duals = np.zeros(len(program.row_low))
    for chosen, sign, constraint in rows:
        if constraint.dual_value is None:
            return Solution(x, cost, -inf, True)
        duals[chosen] += sign * constraint.dual_value
    return Solution(x, cost, dual_bound(program, duals, x), True, duals)


def dual_bound(program: Program, duals: Array, x: Array) -> float:
    """The least of the Lagrangian over the columns' limits, which is a bound however rough the duals are."""
    duals = np.where(np.isfinite(np.where(duals > 0, program.row_low, program.row_high)), duals, 0.0)
    activity = np.where(duals > 0, program.row_low, np.where(duals < 0, program.row_high, 0.0))
    reduced = program.cost - program.matrix.T @ duals
    best = np.where(reduced > 0, program.low, program.high)
    best = np.where(np.isinf(best) & (np.abs(reduced) <= _DUAL_TOLERANCE), x, best)
    return float(program.offset + duals @ activity + reduced @ best)
