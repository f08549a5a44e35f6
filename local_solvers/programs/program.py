"""A mixed-integer linear programme as sparse matrices, built a block at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from commonwatt.community.spec import Array, Frozen, Indices, Mask

Values = float | Array
# Coefficients times columns; entry k goes to row k, or to the row that an optional third part names.
Term = tuple[Values, Indices] | tuple[Values, Indices, Indices]


class Program(Frozen):
    """Minimise `cost @ x + offset` with `row_low <= matrix @ x <= row_high` and `low <= x <= high`."""

    cost: Array
    offset: float
    matrix: sparse.csc_matrix
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    integer: Mask


class Solution(Frozen):
    """`bound` is proven; `proven` says that the asked gap was reached. `x` is None without a plan.

    A row's dual is the change of cost per unit of its limit, with any integers held at their values.
    """

    x: Array | None
    cost: float
    bound: float
    proven: bool
    row_duals: Array | None = None
    work: float = 0.0

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


INFEASIBLE = Solution(None, np.inf, np.inf, proven=True)


class ProgramBuilder:
    """Collects columns and rows. With `relaxed`, formulations write their convex hull instead of binaries."""

    def __init__(self, *, relaxed: bool = False) -> None:
        self.relaxed = relaxed
        self.offset = 0.0
        self.column_count = 0
        self.row_count = 0
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[tuple[Array, Indices, Indices]] = []

    def columns(
        self, count: int, low: Values = 0.0, high: Values = np.inf, cost: Values = 0.0, *, integer: bool = False
    ) -> Indices:
        self._columns.append(_block(count, low, high, cost, float(integer)))
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def rows(self, count: int, terms: Sequence[Term], low: Values = -np.inf, high: Values = np.inf) -> Indices:
        self._rows.append(_block(count, low, high))
        self.row_count += count
        rows = np.arange(self.row_count - count, self.row_count)
        for coefficients, columns, *places in terms:
            self.add(rows[places[0]] if places else rows, coefficients, columns)
        return rows

    def add(self, rows: Indices, coefficients: Values, columns: Indices) -> None:
        """Adds an entry to each of some existing rows."""
        self._entries.append((_block(len(columns), coefficients)[0], rows, columns))

    def build(self) -> Program:
        low, high, cost, integer = np.hstack([np.zeros((4, 0)), *self._columns])
        row_low, row_high = np.hstack([np.zeros((2, 0)), *self._rows])
        parts: list[Any] = [np.concatenate(part) for part in zip(*self._entries, strict=True)] or [[], [], []]
        matrix = sparse.csc_matrix((parts[0], (parts[1], parts[2])), shape=(self.row_count, self.column_count))
        matrix.eliminate_zeros()
        return Program(cost, self.offset, matrix, row_low, row_high, low, high, integer > 0)


def _block(count: int, *rows: Values) -> Array:
    block = np.empty((len(rows), count))
    for k, row in enumerate(rows):
        block[k] = row
    return block


def scaled(program: Program) -> tuple[Program, Array, Array, float]:
    """The programme in units near its own typical numbers, and those units: of columns, rows and cost.

    Solvers' tolerances are absolute, so without this a community in W or in MW would solve differently.
    """
    continuous = ~program.integer
    column_unit = np.where(continuous, _typical(program.high[continuous]) / 8, 1.0)
    has_continuous = abs(program.matrix) @ continuous.astype(np.float64) > 0
    row_unit = np.where(has_continuous, column_unit[continuous].max(initial=0.0), 1.0)
    cost_unit = _typical(program.cost * column_unit)
    in_units = Program(
        program.cost * column_unit / cost_unit,
        program.offset / cost_unit,
        sparse.csc_matrix(sparse.diags(1 / row_unit) @ program.matrix @ sparse.diags(column_unit)),
        program.row_low / row_unit,
        program.row_high / row_unit,
        program.low / column_unit,
        program.high / column_unit,
        program.integer,
    )
    return in_units, column_unit, row_unit, cost_unit


def _typical(values: Array) -> float:
    """A power of two, by which scaling is exact."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(2 ** np.round(np.log2(np.median(sizes)))) if len(sizes) else 1.0
