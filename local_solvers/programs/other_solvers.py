"""Any other solver that CVXPY has installed. It runs on its own gap, and to the end."""

from math import inf
from typing import Any

import numpy as np

from commonwatt.community.errors import InputError, SolverError
from commonwatt.local_solvers.programs.program import INFEASIBLE, Program, Solution


def run_cvxpy(program: Program, solver: str, seconds: float) -> Solution:
    import cvxpy as cp

    if solver not in cp.installed_solvers():
        raise InputError(f"solver {solver} is not installed; choose one of {', '.join(cp.installed_solvers())}")
    if seconds < inf:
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
    try:
        problem.solve(solver=solver)
    except cp.SolverError as error:
        raise SolverError(f"{solver} failed: {error}") from error
    if problem.status.startswith("infeasible"):
        return INFEASIBLE
    if problem.status != "optimal":
        raise SolverError(f"{solver} ended with status {problem.status}")
    x, duals = np.empty(len(program.cost)), None
    for columns, variable in blocks:
        x[columns] = variable.value
    if not program.integer.any():
        duals = np.zeros(len(program.row_low))
        for chosen, sign, constraint in rows:
            duals[chosen] += sign * constraint.dual_value
    return Solution(x, float(program.cost @ x + program.offset), float(problem.value), True, duals)
