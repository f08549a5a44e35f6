"""Sharing ADMM over one summed quantity, as the coordinator sees it: sums in, prices out."""

from abc import ABC, abstractmethod

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.local_solvers.requests import Signal

_MAX_BOOST = 30.0


def boosted(
    boost: Array, imbalance: Array, before: Array, growth: float, noise: float, most: float = _MAX_BOOST
) -> Array:
    """The factor on a penalty: it rises where an imbalance lasts, and falls elsewhere."""
    lasting = (imbalance * before > 0) & (np.abs(imbalance) > 0.5 * np.abs(before) + noise)
    return np.clip(boost * np.where(lasting, growth, 1 / growth), 1.0, most)


class Coupling(ABC):
    """`size` is the sum of the workers' sizes.

    A penalty is in price units: the change of price that answers an imbalance as large as that sum.
    Where few workers answer any one price, it moves slowly. With `few_answer`, they then bear only the square root of
    the rise in its penalty, so that the price hastens without their slowing down.
    """

    def __init__(self, price: Array, penalty: float, size: float, few_answer: bool = False) -> None:
        self.price, self.size, self._base_penalty = price, size, penalty
        self._boost, self._few_answer = np.ones_like(price), few_answer
        self._target = np.zeros_like(price)
        self.imbalance = np.zeros_like(price)
        self.dual_residual, self.softness = 0.0, 1.0

    @abstractmethod
    def target(self, wish: Array, stiffness: Array) -> Array:
        """The total that minimises the coordinator's own cost + `stiffness / 2 * (total - wish)^2`."""

    @property
    def penalty(self) -> Array:
        return self._base_penalty * self.softness * self._boost

    @property
    def signal(self) -> Signal:
        """The offer has each worker's share of the last imbalance priced in."""
        penalty = self.penalty / np.sqrt(self._boost) if self._few_answer else self.penalty
        return Signal(self.price, self.price + penalty / self.size * self.imbalance, penalty)

    @property
    def primal_residual_kw(self) -> float:
        return float(np.abs(self.imbalance).max())

    def reprice(self, total: Array, growth: float) -> None:
        """Takes the workers' sum. A step whose imbalance lasts has its penalty raised by `growth`."""
        stiffness = self.penalty / self.size
        target = self.target(total + self.price / stiffness, stiffness)
        imbalance = total - target
        self.price = self.price + stiffness * imbalance
        self.dual_residual = float(np.abs(stiffness * (target - self._target)).max())
        self._boost = boosted(self._boost, imbalance, self.imbalance, growth, 1e-12 * self.size)
        self.imbalance, self._target = imbalance, target
