"""When a stage has stopped gaining, and when it may spend a repair."""

from dataclasses import dataclass
from math import inf

# A round gains if it brings the gap to this share of its last mark.
ROUND_GAIN = 0.9


@dataclass
class Patience:
    """Runs out after so many `rounds` in a row without gain."""

    rounds: int
    _mark: float = inf
    idle: int = 0
    _next_repair: int = 0

    def watch(self, gap: float) -> None:
        self._mark, self.idle = (gap, 0) if 0 < gap < ROUND_GAIN * self._mark else (self._mark, self.idle + 1)

    @property
    def spent(self) -> bool:
        return self.idle >= self.rounds

    def allows_repair(self, number: int) -> bool:
        """A repair solves local LPs, so each one that is allowed puts off the next for longer."""
        if allowed := number >= self._next_repair:
            self._next_repair = number + max(3, number // 2)
        return allowed
