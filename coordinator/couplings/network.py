"""The network's limits as a coupling of the net load at each bus, with a price and a penalty per step and bus."""

from math import inf

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.coordinator.couplings.coupling import boosted
from commonwatt.coordinator.couplings.meter import Flow, MeterCoupling, Start
from commonwatt.local_solvers.network.limits import NetworkLimits
from commonwatt.local_solvers.network.projection import project
from commonwatt.local_solvers.requests import Signal
from commonwatt.local_solvers.tuning import price_scale

# As a share of what the members can move a quantity by. Few members answer each limit, so it swings more than a feeder.
_MAX_MARGIN = 0.03
# The size of a bus in a step in which its members cannot move, as a share of what it is otherwise.
_RIGID = 1e-3
# Neighbours answer nearly the same voltage limit, so their prices overshoot under the feeder's higher boost.
_MAX_BOOST = 10.0


class NetworkCoupling(MeterCoupling):
    """Each limit has a rent, and a bus's price adds up the rents of the limits that its load bears on.

    A bus has no penalty until it has had a price, so a network that never binds leaves the search as it is. Few
    members answer any one limit, and they bear only the square root of a penalty's boost.
    """

    flow = Flow.BUS

    def __init__(self, start: Start, network: NetworkLimits) -> None:
        model, sizes = network.model, start.reach.bus_size_kw.dense(len(network.model.tree))
        super().__init__(np.zeros_like(model.others_kw), start.penalty, start.reach.size_kw)
        self._network, self._model, self._overload_price = network, model, start.problem.overload_price
        self._sizes, self._swing = sizes * np.where(network.can_move, 1.0, _RIGID), model.values(sizes[:1])[0]
        self._rents, self._binding = np.zeros_like(network.range.low), np.zeros(0, np.int64)
        # The price that the rents make. A warm start may put another in `price`.
        self._priced = self._offer = self.price
        self._has_penalty, self._bus_imbalance = np.zeros(self.price.shape, bool), self.imbalance
        self.imbalance = np.zeros(len(self.price))
        self._margin, self._least_rent = 0.0, 1e-3 * price_scale(start.problem) * self.size

    @property
    def out_of_reach(self) -> bool:  # type: ignore[override]
        """A correction may bring it about in mid-search."""
        return self._overload_price == inf and self._network.out_of_reach

    @property
    def signal(self) -> Signal:
        penalty = self._base_penalty * self.softness * np.sqrt(self._boost) * self._has_penalty
        return Signal(self.price, self._offer if self.price is self._priced else self.price, penalty)

    def target(self, wish: Array, stiffness: Array) -> Array:
        return wish - self._model.prices(self._rents_for(wish, 1 / stiffness)) / stiffness

    def reprice(self, total: Array, growth: float) -> None:
        """As for any coupling, but the price comes straight from the rents, since the bound needs them to agree."""
        give, before = self._sizes / self.penalty, self.price
        self._rents = self._rents_for(total + give * before, give)
        self._binding = np.flatnonzero(self._rents != 0)
        self.price = self._priced = self._model.prices(self._rents)
        rise = self.price - before
        self._offer, imbalance = self.price + rise / np.sqrt(self._boost), give * rise
        self._has_penalty |= self.price != 0
        self._boost = boosted(self._boost, imbalance, self._bus_imbalance, growth, 1e-12 * self.size, _MAX_BOOST)
        self._bus_imbalance, self.imbalance = imbalance, np.abs(imbalance).sum(axis=1)

    def _rents_for(self, wish: Array, give: Array) -> Array:
        aims = (*self._network.at_risk, self._network.width, self._margin * self._swing)
        loads, least_give = wish + self._model.others_kw, 1e-9 * self.size / self._base_penalty
        return project(self._model.for_sweeps, loads, give, aims, self._overload_price, self._rents, least_give)

    def dual_bound(self, price: Array) -> float:
        """Known only for the price that the rents make."""
        if price is not self._priced:
            return -inf
        rents, low, high = (each.ravel()[self._binding] for each in (self._rents, *self._network.range))
        return float((price * self._model.others_kw).sum() - (rents * np.where(rents > 0, high, low)).sum())

    def keep_clear(self, spare_cost: float) -> None:
        rent = np.abs(self._rents.flat[self._binding]) @ self._swing.flat[self._binding % self._swing.size]
        self._margin = min(spare_cost / (self._model.horizon.dt * max(float(rent), self._least_rent)), _MAX_MARGIN)
