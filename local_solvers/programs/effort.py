"""How far a solve may go. Budgets count work, so that a busy machine finds the same plan as an idle one."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from commonwatt.community.spec import Array

# A solve that gets less than this finds nothing, so fewer get a turn instead.
_LEAST_WORK, _LEAST_SECONDS = 0.2, 1.0
_LEAST_TURNOVER_SHARE = 0.05


def gap_divisor(cost: float | Array, turnover: float | Array) -> Array:
    """The cost's size, but at least a share of `turnover`, the sum of its terms' sizes, so a cost near zero closes."""
    return np.asarray(np.maximum(np.abs(cost), _LEAST_TURNOVER_SHARE * turnover))


@dataclass(frozen=True)
class Effort:
    """A MILP stops within `gap` of its cost or `absolute_gap` in currency, or when its `work` is done.

    A unit of work takes one core about a second. Only a user's time limit sets `seconds`.
    """

    gap: float = 0.0
    absolute_gap: float = 0.0
    work: float = inf
    seconds: float = inf

    def unless_timed(self, seconds: float) -> "Effort":
        """A time limit replaces the budget of work."""
        return self if seconds == inf else replace(self, work=inf, seconds=max(seconds, 0.0))


class Budget:
    """The effort that the MILPs of some buildings share. Its `work` is per building, and its `seconds` are for all."""

    def __init__(self, effort: Effort, buildings: int) -> None:
        self._effort, self._deadline = effort, time.perf_counter() + effort.seconds
        self.work_left = effort.work * buildings

    def turns(self, rows: list[int]) -> Iterator[tuple[int, Effort]]:
        """Each row with an even share of what is left by then, while anything is."""
        for done, row in enumerate(rows):
            seconds, waiting = self._deadline - time.perf_counter(), len(rows) - done
            if min(seconds, self.work_left) <= 0:
                return
            work = max(self.work_left / waiting, _LEAST_WORK)
            yield row, replace(self._effort, work=work, seconds=min(seconds, max(seconds / waiting, _LEAST_SECONDS)))
