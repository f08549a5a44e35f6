"""Sharing ADMM over one quantity per step, as the coordinator sees it: sums in, prices out."""

from collections.abc import Callable

import numpy as np

from commonwatt.community.spec import Array

# The coordinator's own step: from `wish` and `stiffness`, the total that minimises
# its cost + stiffness / 2 * (total - wish) ** 2.
Agent = Callable[[Array, Array], Array]

_MAX_BOOST = 30.0


class Coupling:
    """Workers minimise their cost + offer . x + penalty / (2 * their size) * (x - their last x) ** 2.

    `size` is the sum of the workers' sizes. A penalty is in price units: the change of price that
    answers an imbalance as large as that sum.
    """

    def __init__(self, agent: Agent, price: Array, penalty: float, size: float) -> None:
        self.agent, self.price, self.size = agent, price, size
        self._base_penalty = penalty
        self._boost = np.ones_like(price)
        self._settled = np.zeros_like(price)
        self.imbalance = np.zeros_like(price)
        self.dual_residual = 0.0

    @property
    def penalty(self) -> Array:
        return self._base_penalty * self._boost

    @property
    def offer(self) -> Array:
        """The price, with each worker's share of the last imbalance priced in."""
        return self.price + self.penalty / self.size * self.imbalance

    def reprice(self, total: Array, growth: float) -> None:
        """Takes the workers' sum. A step whose imbalance lasts has its penalty raised by `growth`."""
        stiffness = self.penalty / self.size
        settled = self.agent(total + self.price / stiffness, stiffness)
        imbalance = total - settled
        self.price = self.price + stiffness * imbalance
        self.dual_residual = float(np.abs(stiffness * (settled - self._settled)).max())
        noise = 1e-12 * self.size
        lasting = (imbalance * self.imbalance > 0) & (np.abs(imbalance) > 0.5 * np.abs(self.imbalance) + noise)
        self._boost = np.clip(self._boost * np.where(lasting, growth, 1 / growth), 1.0, _MAX_BOOST)
        self.imbalance, self._settled = imbalance, settled
