"""Many stores side by side, for arithmetic on all of them at once."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Indices
from commonwatt.community.store import Store


class StoreColumns:
    """The stores of some members, in order. An array "by step" holds all their steps, laid end to end."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.stores: list[Store] = [store for member in members for store in member.stores]
        # For each store: its member's row, its number of steps, and where those start.
        self.owner = np.arange(len(members)).repeat([len(member.stores) for member in members])
        self.lengths = np.array([len(store.charge_kw) for store in self.stores], np.int64)
        self.starts = self.lengths.cumsum() - self.lengths

    def each(self, field: str, kind: DTypeLike = np.float64) -> NDArray[Any]:
        """A field that has one value for each store."""
        return np.fromiter(map(attrgetter(field), self.stores), kind, len(self.stores))

    def by_step(self, field: str) -> Array:
        """A field that has a value for each step."""
        return np.concatenate([np.zeros(0), *map(attrgetter(field), self.stores)])

    def repeated(self, field: str) -> Array:
        """A field that has one value for each store, by step."""
        return self.each(field).repeat(self.lengths)

    @cached_property
    def store(self) -> Indices:
        """By step, the number of its store."""
        return np.arange(len(self.stores)).repeat(self.lengths)

    def energy_kwh(self, charge_kw: Array, discharge_kw: Array, dt: float) -> Array:
        """`Store.energy_kwh` by step, to the last digit."""
        gained_kw = self._stored_per_kwh() * charge_kw
        return self._levels_kwh(dt * (gained_kw - discharge_kw / self.repeated("discharge_efficiency")))

    def fullest_kwh(self, dt: float) -> Array:
        """By step, the most energy that each can hold."""
        gained_kwh = dt * self._stored_per_kwh() * self.by_step("charge_kw")
        return self._levels_kwh(gained_kwh, self.by_step("high_kwh"))

    def _stored_per_kwh(self) -> Array:
        stored = self.repeated("charge_efficiency")
        for store, start in zip(self.stores, self.starts.tolist(), strict=True):
            if store.cop is not None:
                stored[start : start + store.steps] *= store.cop
        return stored

    def _levels_kwh(self, change_kwh: Array, most_kwh: Array | None = None) -> Array:
        """The energy that follows from changes, less the drains. What does not fit under `most_kwh` is spilled."""
        for store, start in zip(self.stores, self.starts.tolist(), strict=True):
            if store.drain_kwh is not None:
                change_kwh[start : start + store.steps] -= store.drain_kwh
        levels, initial, retention = np.empty(len(change_kwh)), self.each("initial_kwh"), self.each("retention")
        for stores, cells in self._alike(retention != 1):
            own = change_kwh[cells]
            if retention[stores[0]] == 1:
                own = initial[stores, None] + own.cumsum(axis=1)
                levels[cells] = own if most_kwh is None else spilling(own, most_kwh[cells])
                continue
            level, kept = initial[stores], retention[stores]
            for t in range(own.shape[1]):
                level = kept * level + own[:, t]
                own[:, t] = level = level if most_kwh is None else np.minimum(level, most_kwh[cells[:, t]])
            levels[cells] = own
        return levels

    def _alike(self, marked: NDArray[np.bool_]) -> Iterator[tuple[Indices, Indices]]:
        """Each set of stores with one length and one mark, and the places of their steps with a row for each."""
        keys = 2 * self.lengths + marked
        order = np.argsort(keys, kind="stable")
        for stores in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else ():
            yield stores, self.starts[stores, None] + np.arange(self.lengths[stores[0]])


def spilling(unbounded_kwh: Array, most_kwh: Array) -> Array:
    """The levels of a store that keeps all it holds, but loses what does not fit. Steps run along the last axis."""
    over = unbounded_kwh - most_kwh
    spilled = np.maximum.accumulate(np.maximum(over, 0.0), axis=-1)
    # A full store is exactly full, or rounding would make its request look out of reach.
    return np.where(spilled == over, most_kwh, unbounded_kwh - spilled)
