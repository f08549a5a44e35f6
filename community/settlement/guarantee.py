"""The `no_one_worse_off` transfers. A member's own follows from its saving and three public sums."""

from dataclasses import dataclass

import numpy as np

from commonwatt.community.spec import Array


@dataclass(frozen=True)
class Transfers:
    """The losers' losses and the winners' gains against going alone, and the operator's margin."""

    losses: float
    gains: float
    margin: float

    @classmethod
    def of(cls, saving: Array, margin: float) -> "Transfers":
        return cls(float(np.maximum(-saving, 0.0).sum()), float(np.maximum(saving, 0.0).sum()), margin)

    @property
    def from_margin(self) -> float:
        return min(self.losses, max(self.margin, 0.0))

    @property
    def from_winners(self) -> float:
        return min(self.losses - self.from_margin, self.gains)

    @property
    def uncovered(self) -> float:
        return self.losses - self.from_margin - self.from_winners

    def transfer(self, saving: Array) -> Array:
        """What each member pays in (positive) or receives: the same share of every gain, and of every loss."""
        levied = self.from_winners / self.gains if self.gains else 0.0
        refunded = 1 - self.uncovered / self.losses if self.losses else 0.0
        return np.where(saving > 0, levied, refunded) * saving + 0.0
