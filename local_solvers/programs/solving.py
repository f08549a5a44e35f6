"""The one way to solve a programme."""

from dataclasses import replace

import numpy as np

from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.highs import Stop, run_highs
from commonwatt.local_solvers.programs.other_solvers import run_cvxpy
from commonwatt.local_solvers.programs.program import Program, Solution, scaled

_TO_THE_END = Effort()


def solve(
    program: Program,
    effort: Effort = _TO_THE_END,
    *,
    hint: tuple[Indices, Array] | None = None,
    solver: str = "HIGHS",
    interior_point: bool = False,
    stop: Stop = None,
) -> Solution:
    """`hint` gives some columns of a known plan, from which the search starts.

    A MILP is solved once more with its integers fixed: a binary that is 1e-6 off lets a real power through.
    """
    in_units, column_unit, row_unit, cost_unit = scaled(program)
    start = None if hint is None else (hint[0], hint[1] / column_unit[hint[0]])

    def run(program: Program, effort: Effort) -> Solution:
        if solver.upper() == "HIGHS":
            return run_highs(program, effort, start, interior_point, stop)
        return run_cvxpy(program, solver.upper(), effort)

    found = exact = run(in_units, replace(effort, absolute_gap=effort.absolute_gap / cost_unit))
    if found.x is not None and program.integer.any():
        low, high = (np.where(program.integer, found.x.round(), limit) for limit in (in_units.low, in_units.high))
        exact = run(replace(in_units, low=low, high=high, integer=np.zeros_like(program.integer)), _TO_THE_END)
        exact = found if exact.x is None else exact
    return replace(
        found,
        x=None if exact.x is None else exact.x * column_unit,
        cost=exact.cost * cost_unit,
        bound=min(found.bound, exact.cost) * cost_unit,
        row_duals=None if exact.row_duals is None else exact.row_duals * cost_unit / row_unit,
    )
