"""Takes each of a market's programmes to the asked gap, and gives one verdict on them all."""

from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from commonwatt.community.errors import NoPlanError
from commonwatt.community.spec import Array
from commonwatt.local_solvers.programs.diving import dive
from commonwatt.local_solvers.programs.effort import Effort, gap_divisor
from commonwatt.local_solvers.programs.program import Program
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.markets.notes import warn

_SLACK = 1e-7
_TIE = 1e-9
# For each programme, where the user sets no time limit.
_WORK = 30.0


@dataclass
class Solver:
    """Keeps the gap that it proved for each programme. `time_limit` is in seconds, for each of them."""

    gap: float
    time_limit: float | None = None
    gaps: list[float] = field(default_factory=list)
    cut_short: bool = False

    def solve(self, program: Program) -> Array | None:
        """The best plan found, or None if there is none."""
        deadline = perf_counter() + (self.time_limit or np.inf)
        x, bound = dive(program)
        if bound == np.inf:
            return None
        if x is None or _gap(program, x, bound) > self.gap:
            x, bound = self._branch(program, x, bound, deadline - perf_counter())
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
        # Any of the tied plans is as good as asked, so this search gets little effort and no say in the verdict.
        best, _ = replace(self)._branch(tied, x, -np.inf, self.time_limit or np.inf, share=0.25)
        return x if best is None else best

    def _branch(
        self, program: Program, x: Array | None, bound: float, seconds: float, share: float = 1.0
    ) -> tuple[Array | None, float]:
        # A little tighter than asked, since a better plan moves the divisor.
        effort = Effort(self.gap, 0.0 if x is None else 0.9 * self.gap * _divisor(program, x), share * _WORK)
        exact = solve(program, effort.unless_timed(share * seconds), hint=None if x is None else (np.arange(len(x)), x))
        self.cut_short |= not exact.proven
        found = [plan for plan in (x, exact.x) if plan is not None]
        if not found and not exact.infeasible:
            raise NoPlanError(f"no plan was found within {self._limit}; raise --time-limit")
        best = min(found, key=lambda plan: float(program.cost @ plan), default=None)
        return best, bound if exact.infeasible else max(bound, exact.bound)

    @property
    def _limit(self) -> str:
        return "the budget of work" if self.time_limit is None else f"the time limit of {self.time_limit:g} s"

    def verdict(self, short: bool = False) -> dict[str, Any]:
        """The summary's `status` and `gap`, for the worst of the programmes. A `short` plan is not optimal."""
        gap = max(self.gaps)
        proven = gap <= self.gap or not self.cut_short
        if not proven:
            warn(
                f"{self._limit} stopped the proof at a gap of {gap:.2%}; "
                "the plan is valid, and a higher --time-limit may improve it"
            )
        return {"status": "optimal" if proven and not short else "feasible", "gap": gap}


def _divisor(program: Program, x: Array) -> float:
    terms = np.append(program.cost * x, program.offset)
    return max(float(gap_divisor(terms.sum(), np.abs(terms).sum())), _SLACK)


def _gap(program: Program, x: Array, bound: float) -> float:
    excess = float(program.cost @ x) + program.offset - bound
    return 0.0 if excess <= _SLACK else excess / _divisor(program, x)
