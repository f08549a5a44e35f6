"""LinDistFlow: a network's ratings and bands as limits on linear functions of the net load at each bus.

Loads have a row per step and a column per bus. Values and limits have the axes step, quantity and bus.
"""

from typing import NamedTuple

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.horizon import Horizon
from commonwatt.community.network.bus_sums import NO_BUSES, BusSums
from commonwatt.community.network.grid import Grid
from commonwatt.community.network.overloads import overloads_in
from commonwatt.community.network.power_flow import AcState, power_flow, tolerated
from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.network.screening import surely_holds
from commonwatt.local_solvers.network.sweeps import DROP, FLOW, prices_of, values_of

# A path with no resistance counts as having this much, in squared per unit for each kW.
_LEAST_SLOPE = 1e-12
# Nearer than this to the end of a tolerance, only the full power flow decides.
_SURE = 0.98


class Range(NamedTuple):
    low: Array
    high: Array


class LinearModel:
    """Voltages are referred to the source's side of every tap, so that a drop adds up along a path.

    `unplanned_kw` is the load of members whose plans stay as they are.
    """

    def __init__(self, grid: Grid, horizon: Horizon, members_kvar: BusSums, unplanned_kw: BusSums = NO_BUSES) -> None:
        self.grid, self.tree, self.horizon, tree = grid, grid.tree, horizon, grid.tree
        self.others_kw, others_kvar = grid.others_by_bus()
        if unplanned_kw.values.size:
            self.others_kw += unplanned_kw.dense(len(tree))
        self.reactive_kvar = others_kvar + members_kvar.dense(len(tree))
        self._gain = np.exp(2 * tree.along(np.log(tree.turns)))
        per_ohm = 2 / (1000 * tree.voltage_kv**2 * self._gain)
        self.slope = per_ohm * tree.r_ohm
        # What each quantity gains from one more kW at its own bus.
        self.per_kw = np.array([np.ones(len(tree)), np.maximum(tree.along(self.slope), _LEAST_SLOPE)])
        self._reactive = values_of(tree.parent, per_ohm * tree.x_ohm, self.reactive_kvar)

    @property
    def for_sweeps(self) -> tuple[Indices, Array, Array]:
        return self.tree.parent, self.slope, self.per_kw

    def loads(self, members_kw: BusSums) -> Array:
        return members_kw.dense(len(self.tree)) + self.others_kw

    def values(self, loads_kw: Array) -> Array:
        return values_of(self.tree.parent, self.slope, loads_kw)

    def prices(self, rents: Array) -> Array:
        """At each bus, from a rent on each quantity. It is positive on a highest value, and negative on a lowest."""
        return prices_of(self.tree.parent, self.slope, rents)

    def ac(self, loads_kw: Array, steps: slice | Indices = slice(None)) -> AcState:
        return power_flow(self.tree, self.grid.source_pu[steps], loads_kw[steps], self.reactive_kvar[steps])

    def surely_holds(self, loads_kw: Array, share: float) -> bool:
        """Under AC, within a `share` of the tolerances. False leaves it open."""
        tree, per_ohm = self.tree, 1 / (1000 * self.tree.voltage_kv**2)
        branches = np.array([per_ohm * tree.r_ohm, per_ohm * tree.x_ohm, tree.turns**2])
        limits = np.array(tolerated(tree, _SURE * share)) ** 2
        return surely_holds(tree.parent, branches, self.grid.source_pu**2, (loads_kw, self.reactive_kvar), limits)

    def limits(self, leeway: float = 0.0) -> Range:
        """With a `leeway` share of the AC tolerances added."""
        limit_kva, min_pu, max_pu = tolerated(self.tree, leeway)
        flow_kw = self.active_kw(limit_kva)
        low, high = np.stack([-flow_kw, self.drop_to(max_pu)], 1), np.stack([flow_kw, self.drop_to(min_pu)], 1)
        high[:, DROP, 0] = np.inf
        return Range(low, high)

    def active_kw(self, apparent_kva: Array) -> Array:
        """What the reactive load leaves of an apparent power."""
        return np.asarray(np.sqrt(np.maximum(apparent_kva**2 - self._reactive[:, FLOW] ** 2, 0.0)))

    def drop_to(self, voltage_pu: Array) -> Array:
        """The drop, by active power, that gives a voltage."""
        return np.asarray(self.grid.source_pu[:, None] ** 2 - self._reactive[:, DROP] - voltage_pu**2 / self._gain)

    def overloads(self, loads_kw: Array, state: AcState) -> list[Shortfall]:
        """What the AC `state` of some loads has beyond the tolerances."""
        return overloads_in(state, self._estimate(self.values(loads_kw)), self.horizon)

    def _estimate(self, values: Array) -> AcState:
        """The linear model's own account of some values, which has no losses."""
        flow_kw, kvar = values[:, FLOW], self._reactive[:, FLOW]
        voltage_pu = np.sqrt(np.maximum(self._gain * (self.drop_to(np.zeros(1)) - values[:, DROP]), 0.0))
        return AcState(self.tree, voltage_pu, flow_kw, kvar, np.hypot(flow_kw, kvar), np.zeros_like(kvar))
