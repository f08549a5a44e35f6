"""Solves a market's programmes to a proven gap: by a dive from the relaxation, then by branch and bound."""

import warnings
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from commonwatt.community.errors import CommonwattWarning, NoPlanError
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.local_solvers.formulation import StoreColumns
from commonwatt.local_solvers.gaps import gap_divisor
from commonwatt.local_solvers.highs_backend import highs_with, solve_with_highs
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder

_SLACK = 1e-7
_TIE = 1e-9


@dataclass
class Solver:
    """Keeps the gap that it proved for each programme. `time_limit` is in seconds, for each of them."""

    gap: float
    time_limit: float
    gaps: list[float] = field(default_factory=list)
    timed_out: bool = False

    def solve(self, program: Program) -> Array | None:
        """The best plan found, or None if there is none."""
        deadline = perf_counter() + self.time_limit
        x, bound = _dive(program)
        if bound == np.inf:
            return None
        if x is None or _gap(program, x, bound) > self.gap:
            x, bound = self._branch(program, x, bound, max(deadline - perf_counter(), 0.0))
        if x is not None:
            self.gaps.append(_gap(program, x, bound))
        return x

    def break_tie(self, program: Program, x: Array, second_cost: Array) -> Array:
        """Of the plans that cost no more than `x`, the one that is cheapest by a second measure."""
        tied = replace(
            program,
            cost=second_cost,
            offset=0.0,
            matrix=sparse.vstack([program.matrix, program.cost[np.newaxis]], format="csc"),
            row_low=np.append(program.row_low, -np.inf),
            row_high=np.append(program.row_high, program.cost @ x + _TIE * _divisor(program, x)),
        )
        # Any of the tied plans is as good as asked, so this search gets little time and no say in the verdict.
        best, _ = replace(self)._branch(tied, x, -np.inf, self.time_limit / 4)
        return x if best is None else best

    def _branch(self, program: Program, x: Array | None, bound: float, seconds: float) -> tuple[Array | None, float]:
        """Starts from the plan in hand, which HiGHS is slow to match by itself."""
        exact = solve_with_highs(
            program,
            gap=self.gap,
            # A little tighter than asked, since a better plan moves the divisor.
            absolute_gap=0.0 if x is None else 0.9 * self.gap * _divisor(program, x),
            time_limit=seconds,
            hint=None if x is None else (np.arange(len(x)), x),
        )
        self.timed_out |= not exact.proven
        found = [plan for plan in (x, exact.x) if plan is not None]
        if not found and not exact.infeasible:
            raise NoPlanError(f"no plan was found in {self.time_limit:g} s; raise --time-limit")
        best = min(found, key=lambda plan: float(program.cost @ plan), default=None)
        return best, bound if exact.infeasible else max(bound, exact.bound)

    def verdict(self) -> dict[str, Any]:
        """The summary's `status` and `gap`, for the worst of the programmes. Warns if the asked gap is unproven."""
        gap = max(self.gaps)
        proven = gap <= self.gap or not self.timed_out
        if not proven:
            message = (
                f"the time limit of {self.time_limit:g} s stopped the proof at a gap of {gap:.2%}; "
                "the plan is valid, and a higher --time-limit may improve it"
            )
            warnings.warn(message, CommonwattWarning, stacklevel=2)
        return {"status": "optimal" if proven else "feasible", "gap": gap}


def tighten(builder: ProgramBuilder, store: Store, columns: StoreColumns, dt: float) -> None:
    """Charging must fit in the room that the last step left, and discharging in its energy.

    Every valid plan meets this already. It keeps the relaxation from burning energy in a full or empty store.
    """
    if not store.holds_energy or store.retention < 1:
        return
    drain_kwh = np.zeros(store.steps) if store.drain_kwh is None else store.drain_kwh
    now = np.flatnonzero((store.charge_kw > 0) & (store.discharge_kw > 0))
    now = now[now > 0]
    before = (1.0, columns.energy[now - 1])
    high = np.maximum(store.high_kwh[now] + drain_kwh[now], store.high_kwh[now - 1])
    low = np.minimum(store.low_kwh[now] + drain_kwh[now], store.low_kwh[now - 1])
    builder.rows(len(now), [before, (dt * store.charge_efficiency, columns.charge[now])], high=high)
    builder.rows(len(now), [before, (-dt / store.discharge_efficiency, columns.discharge[now])], low=low)


def _divisor(program: Program, x: Array) -> float:
    terms = np.append(program.cost * x, program.offset)
    return max(float(gap_divisor(terms.sum(), np.abs(terms).sum())), _SLACK)


def _gap(program: Program, x: Array, bound: float) -> float:
    excess = float(program.cost @ x) + program.offset - bound
    return 0.0 if excess <= _SLACK else excess / _divisor(program, x)


def _dive(program: Program) -> tuple[Array | None, float]:
    """A plan, if one turns up, and the relaxation's bound, which is infinite if no plan exists.

    Each round fixes the binaries that the flows leave no value for, and solves again from the last basis.
    """
    highs = _relaxation(program)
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


def _relaxation(program: Program) -> highspy.Highs:
    highs: highspy.Highs = highs_with(replace(program, offset=0.0, integer=np.zeros_like(program.integer)), {})
    return highs
