"""Sums over the members at each bus. A worker holds only the buses that its own members are on."""

from typing import Annotated

import numpy as np

from commonwatt.community.spec import Array, Frozen, Indices

# An array with its axes, from which a pilot knows the shape to expect.
ByBus = Annotated[Array, "steps", "buses"]


def no_buses() -> Array:
    return np.zeros((0, 0))


class BusSums(Frozen):
    """A row of `values` for each of some `buses`, which may repeat."""

    buses: Indices
    values: Array

    def __add__(self, other: "BusSums") -> "BusSums":
        if not (len(self.buses) and len(other.buses)):
            return self if len(self.buses) else other
        return BusSums(np.concatenate([self.buses, other.buses]), np.concatenate([self.values, other.values]))

    def with_more(self, bus: int, values: Array) -> "BusSums":
        """For one of its buses. Without a network it stays empty."""
        changed = self.values.copy()
        for row in np.flatnonzero(self.buses == bus)[:1]:
            changed[row] += values
        return BusSums(self.buses, changed)

    def dense(self, count: int) -> Array:
        """With a row per step, and a column for each of the network's `count` buses."""
        return np.ascontiguousarray(_added(self.buses, np.arange(len(self.buses)), count, self.values).T)


NO_BUSES = BusSums(np.zeros(0, np.int64), no_buses())


def sum_by_bus(buses: Indices, by_member: Array, order: Indices | None = None) -> BusSums:
    """Adds the members' rows, in a given `order` if rounding must not depend on their own."""
    order = np.arange(len(buses)) if order is None else order
    distinct, places = np.unique(buses, return_inverse=True)
    return BusSums(distinct, _added(places[order], order, len(distinct), by_member))


def _added(targets: Indices, sources: Indices, count: int, values: Array) -> Array:
    """Adds each source row of `values` to its target row, several times faster than `np.add.at`."""
    from scipy import sparse

    starts = np.append(0, np.bincount(targets, minlength=count).cumsum())
    picks = np.ones(len(sources)), sources[np.argsort(targets, kind="stable")], starts
    return np.asarray(sparse.csr_matrix(picks, shape=(count, len(values))) @ values)
