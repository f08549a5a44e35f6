"""Conditional value at risk: the mean profit of the worst scenarios."""

import numpy as np

from commonwatt.community.horizon import Horizon
from commonwatt.community.series import resolve_non_negative
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.markets.aggregator.mobility import clock_slots
from commonwatt.markets.aggregator.scenario import Risk


class Aversion(Frozen):
    """`period` numbers each step's hour or day from 0; `weight` has an entry per period."""

    period: Indices
    weight: Array
    confidence: float

    def by_period(self, values: Array) -> Array:
        """Sums over the steps, which run along the last axis."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.period, prepend=-1)), axis=-1)

    def cvar(self, profit: Array, probability: Array) -> Array:
        """For each period, from the profit by scenario and step."""
        return cvar(self.by_period(profit), probability, self.confidence)

    def rest(self, first: int) -> "Aversion":
        return Aversion(self.period[first:] - self.period[first], self.weight[self.period[first] :], self.confidence)


def aversion(risk: Risk, horizon: Horizon) -> Aversion:
    days, slots = clock_slots(horizon)
    hours = np.cumsum(slots % round(1 / horizon.dt) == 0)
    period = days if risk.period == "day" else hours - hours[0]
    weight = resolve_non_negative(risk.weight, horizon, "plain", "risk.weight")
    return Aversion(period, np.bincount(period, weight) / np.bincount(period), risk.confidence)


def cvar(profit: Array, probability: Array, confidence: float) -> Array:
    """The mean of each column's worst `1 - confidence` of probability."""
    order = np.argsort(profit, axis=0)
    tail = np.minimum(probability[order].cumsum(axis=0) / (1 - confidence), 1.0)
    mean: Array = (np.diff(tail, axis=0, prepend=0.0) * np.take_along_axis(profit, order, axis=0)).sum(axis=0)
    return mean
