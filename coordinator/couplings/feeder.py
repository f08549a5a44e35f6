"""The coordinator's own part of the problem: trade with the grid, the feeder's limits and the peak charge."""

from dataclasses import dataclass
from math import inf

import numpy as np

from commonwatt.community.spec import Array

_BISECTIONS = 50


@dataclass
class FeederAgent:
    """Takes the community's total at a cost: `buy` per kWh in, `sell` per kWh out, and the peak charge.

    `reach` is the lowest and highest total that the members could make. `peak_rate` is the peak price
    divided by the step. `margin_kw` keeps the iterate inside the limits, but not the bound.
    """

    buy: Array
    sell: Array
    reach: tuple[Array, Array]
    limits: tuple[Array | float, Array | float] = (-inf, inf)
    overload_price: float = inf
    peak_rate: float = 0.0
    peak_so_far_kw: float = 0.0
    margin_kw: float = 0.0

    def __call__(self, wish: Array, stiffness: Array) -> Array:
        total = np.maximum(wish - self.buy / stiffness, 0.0) + np.minimum(wish - self.sell / stiffness, 0.0)
        margin = np.minimum(self.margin_kw, np.subtract(self.limits[1], self.limits[0]) / 2)
        low = np.maximum(self.limits[0], np.minimum(self.limits[0] + margin, self.reach[1]))
        high = np.minimum(self.limits[1], np.maximum(self.limits[1] - margin, self.reach[0]))
        leeway = self.overload_price / stiffness
        limited: Array = np.clip(total, np.minimum(low, total + leeway), np.maximum(high, total - leeway))
        if not self.peak_rate or limited.max() <= self.peak_so_far_kw:
            return limited
        # The peak lies where shaving one more kW off every step above it costs just the peak price.
        below, above = self.peak_so_far_kw, float(limited.max())
        for _ in range(_BISECTIONS):
            peak = (below + above) / 2
            pressure = stiffness * (total - peak) - np.where(high < peak, self.overload_price, 0.0)
            below, above = (peak, above) if pressure[limited > peak].sum() > self.peak_rate else (below, peak)
        return np.minimum(limited, above)

    def bound(self, price: Array) -> float:
        """The least of the agent's cost less `price . total`, or a value below it. Times the step, it is money."""
        low, high = self.reach
        if self.overload_price == inf:
            low, high = np.maximum(low, self.limits[0]), np.minimum(high, self.limits[1])
        # Any split of the peak rate among the steps gives a bound; the best goes to the highest steps first.
        order = np.argsort(-high)
        wanted = (np.maximum(price - self.buy, 0.0) * (high > self.peak_so_far_kw))[order]
        split = np.empty_like(price)
        split[order] = np.clip(self.peak_rate - (np.cumsum(wanted) - wanted), 0.0, wanted)
        corners = np.clip(np.broadcast_arrays(low, self.limits[0], 0.0, self.limits[1], high), low, high)
        costs = (np.where(corners > 0, self.buy, self.sell) + split - price) * corners
        if self.overload_price < inf:
            costs += self.overload_price * np.abs(corners - np.clip(corners, *self.limits))
        return float(costs.min(axis=0).sum() - self.peak_so_far_kw * split.sum())
