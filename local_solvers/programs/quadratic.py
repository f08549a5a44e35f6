"""A programme with a separable quadratic cost, by PIQP's interior-point method."""

import numpy as np
from scipy import sparse

from commonwatt.community.spec import Array
from commonwatt.local_solvers.programs.program import Program, scaled

_TOLERANCE = 1e-11


def solve_quadratic(program: Program, curvature: Array) -> Array | None:
    """Minimises the cost plus `curvature / 2 * x^2`, with no regard for integers. None if there is no solution."""
    import piqp

    in_units, column_unit, _, cost_unit = scaled(program)
    fixed, matrix = in_units.row_low == in_units.row_high, in_units.matrix.tocsr()
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = _TOLERANCE
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-2 * _TOLERANCE
    solver.setup(
        sparse.csc_matrix(sparse.diags(curvature * column_unit**2 / cost_unit)),
        in_units.cost,
        *(matrix[fixed].tocsc(), in_units.row_low[fixed]),
        *(matrix[~fixed].tocsc(), in_units.row_low[~fixed], in_units.row_high[~fixed]),
        *(in_units.low, in_units.high),
    )
    solver.solve()
    # The caller checks the plan itself, so one that rounding kept from this tolerance is still of use.
    if not solver.result.info.primal_res < 1e-6:
        return None
    return np.asarray(np.clip(solver.result.x * column_unit, program.low, program.high))
