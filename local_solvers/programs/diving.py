"""A quick plan for a MILP from its relaxation, as a hint for `solve`, which is slow to find one by itself."""

from dataclasses import replace

import highspy
import numpy as np
from numpy.typing import NDArray

from commonwatt.community.spec import Array
from commonwatt.local_solvers.programs.highs import highs_with
from commonwatt.local_solvers.programs.program import Program

_SLACK = 1e-7


def dive(program: Program) -> tuple[Array | None, float]:
    """A plan, if one turns up, and the relaxation's bound, which is infinite if no plan exists.

    Each round fixes the binaries that the flows leave no value for, and solves again from the last basis.
    """
    highs = highs_with(replace(program, offset=0.0, integer=np.zeros_like(program.integer)), {})
    if not _solved(highs):
        return None, np.inf if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible else -np.inf
    bound = highs.getObjectiveValue() + program.offset
    binaries = np.flatnonzero(program.integer).astype(np.int32)
    for _ in range(len(binaries) + 1):
        x = np.array(highs.getSolution().col_value)
        if_off, if_on = _violations(program, x)
        x[binaries] = if_on < if_off
        surest_first = np.argsort(-np.abs(if_on - if_off), kind="stable")
        torn = binaries[surest_first][np.minimum(if_off, if_on)[surest_first] > _SLACK]
        if not len(torn):
            activity = program.matrix @ x
            valid = np.abs(activity - np.clip(activity, program.row_low, program.row_high)).max() <= 10 * _SLACK
            return x if valid else None, bound
        if not _fix_some(highs, torn, x[torn]):
            break
    return None, bound


def _fix_some(highs: highspy.Highs, columns: NDArray[np.int32], values: Array) -> bool:
    """Fixes all the binaries, or else the first half, and so on; a last one that fails gets its other value."""
    count = len(columns)
    while count:
        highs.changeColsBounds(count, columns[:count], values[:count], values[:count])
        if _solved(highs):
            return True
        highs.changeColsBounds(count, columns[:count], np.zeros(count), np.ones(count))
        count //= 2
    highs.changeColsBounds(1, columns[:1], 1 - values[:1], 1 - values[:1])
    return _solved(highs)


def _solved(highs: highspy.Highs) -> bool:
    highs.run()
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def _violations(program: Program, x: Array) -> tuple[Array, Array]:
    """How far each binary's rows would be broken with it at 0, and at 1, while the rest stays."""
    entries = program.matrix[:, program.integer].tocoo()
    rows, owners = entries.row, entries.col
    others = (program.matrix @ x)[rows] - entries.data * x[program.integer][owners]
    off, on = (
        np.bincount(
            owners, np.abs(level - np.clip(level, program.row_low[rows], program.row_high[rows])), entries.shape[1]
        )
        for level in (others, others + entries.data)
    )
    return off.astype(np.float64), on.astype(np.float64)
