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

# As a share of what the members can move a quantity by.
_MAX_MARGIN = 0.005
# The give of a bus whose members cannot move in a step, as a share of what it is otherwise.
_RIGID = 1e-3


class NetworkCoupling(MeterCoupling):
    """A bus bears no penalty until it has had a price, so a network that never binds leaves the search as it is."""

    flow = Flow.BUS

    def __init__(self, start: Start, network: NetworkLimits) -> None:
        model, count = network.model, len(network.model.tree)
        super().__init__(np.zeros_like(model.others_kw), start.penalty, start.reach.size_kw)
        self._network, self._model, self._overload_price = network, model, start.problem.overload_price
        sizes = start.reach.bus_size_kw.dense(count)
        self._sizes, self._swing = sizes * np.where(network.can_move, 1.0, _RIGID), model.values(sizes)[0]
        self._rents, self._priced = np.zeros_like(network.range.low), self.price
        self._binding = np.zeros(0, np.int64)
        self._is_engaged, self._offer, self._lag_kw = np.zeros(self.price.shape, bool), self.price, self.imbalance
        self.imbalance, self._margin, self._least_rent = (
            np.zeros(len(self.price)),
            0.0,
            1e-3 * price_scale(start.problem),
        )

    @property
    def out_of_reach(self) -> bool:  # type: ignore[override]
        return self._overload_price == inf and self._network.out_of_reach

    @property
    def signal(self) -> Signal:
        offer = self._offer if self.price is self._priced else self.price
        return Signal(self.price, offer, self.penalty * self._is_engaged)

    def target(self, wish: Array, stiffness: Array) -> Array:
        return wish - self._model.prices(self._rents_for(wish, 1 / stiffness)) / stiffness

    def _rents_for(self, wish: Array, give: Array) -> Array:
        aims = (*self._network.at_risk, self._network.width, self._margin * self._swing)
        loads, least_give = wish + self._model.others_kw, 1e-9 * self.size / self._base_penalty
        return project(self._model.for_sweeps, loads, give, aims, self._overload_price, self._rents, least_give)

    def reprice(self, total: Array, growth: float) -> None:
        give = self._sizes / self.penalty
        self._rents = self._rents_for(total + give * self.price, give)
        self._binding = np.flatnonzero(self._rents != 0)
        before, self.price = self.price, self._model.prices(self._rents)
        rise = self.price - before
        self._priced, self._offer, lag_kw = self.price, self.price + rise, give * rise
        self._is_engaged |= self.price != 0
        self._boost = boosted(self._boost, lag_kw, self._lag_kw, growth, 1e-12 * self.size)
        self._lag_kw, self.imbalance = lag_kw, np.abs(lag_kw).sum(axis=1)

    def dual_bound(self, price: Array) -> float:
        """Known only for the price that the present rents make."""
        if price is not self._priced:
            return -inf
        rents, low, high = (each.ravel()[self._binding] for each in (self._rents, *self._network.range))
        return float((price * self._model.others_kw).sum() - (rents * np.where(rents > 0, high, low)).sum())

    def keep_clear(self, spare_cost: float) -> None:
        rent = float(
            (np.abs(self._rents.flat[self._binding]) * self._swing.flat[self._binding % self._swing.size]).sum()
        )
        self._margin = min(spare_cost / (self._model.horizon.dt * max(rent, self._least_rent * self.size)), _MAX_MARGIN)
