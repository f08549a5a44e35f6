"""A network as plain arrays: its tree, and what it carries on a horizon besides the members."""

from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property
from math import acos, nan, tan
from typing import Self

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.network.declared import LEAST_PU, MOST_PU, Network
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array, Frozen, Indices


def kvar_per_kw(power_factor: float) -> float:
    return tan(acos(power_factor))


class Tree(Frozen):
    """Row 0 is the source, and every bus comes after its `parent`. A branch has the row of the bus that it feeds.

    `turns` is a bus's per-unit voltage over its parent's at no load. The source has no band and no limit.
    """

    bus_ids: tuple[str, ...]
    branch_ids: tuple[str, ...]
    parent: Indices
    voltage_kv: Array
    min_pu: Array
    max_pu: Array
    r_ohm: Array
    x_ohm: Array
    limit_kva: Array
    turns: Array
    length_km: Array

    @classmethod
    def of(cls, network: Network) -> Self:
        links = network.links()[0]
        buses, branches = [network.buses[link.bus] for link in links], [network.branches[k.branch] for k in links[1:]]
        fed = list(zip(buses[1:], branches, strict=True))
        has_lengths = any(branch.length_km is not None for branch in branches)
        return cls(
            tuple(bus.id for bus in buses),
            ("", *(branch.id for branch in branches)),
            np.array([link.parent for link in links]),
            np.array([bus.voltage_kv for bus in buses]),
            np.array([0.0, *(network.band(bus)[0] for bus in buses[1:])]),
            np.array([np.inf, *(network.band(bus)[1] for bus in buses[1:])]),
            np.array([0.0, *(branch.r_ohm for branch in branches)]),
            np.array([0.0, *(branch.x_ohm for branch in branches)]),
            np.array([np.inf, *(branch.limit_kva for branch in branches)]),
            np.array([1.0, *(1 / b.tap_ratio if b.to_bus == bus.id else b.tap_ratio for bus, b in fed)]),
            np.array([0.0, *(b.length_km or 0.0 for b in branches)]) if has_lengths else np.full(len(buses), nan),
        )

    def __len__(self) -> int:
        return len(self.bus_ids)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.bus_ids)}

    def row(self, bus: str | None) -> int:
        """Raises InputError unless the network has that bus."""
        if bus is None:
            raise InputError("bus: missing; the community has a network, so name the bus that this building is on")
        if bus not in self._rows:
            near = get_close_matches(bus, self.bus_ids, 1)
            raise InputError(
                f"bus: {bus!r} is not in the network; " + (f"did you mean {near[0]!r}?" if near else "add it")
            )
        return self._rows[bus]

    def along(self, by_branch: Array) -> Array:
        """For each bus, the sum over the path from the source to it."""
        sums = np.array(by_branch, np.float64)
        for row, parent in enumerate(self.parent[1:].tolist(), start=1):
            sums[row] += sums[parent]
        return sums


class Grid(Frozen):
    """`other_kw` and `other_kvar` have a row for each customer who is not a member, and `other_buses` its bus."""

    tree: Tree
    source_pu: Array
    other_buses: Indices
    other_kw: Array
    other_kvar: Array

    @classmethod
    def of(cls, network: Network, horizon: Horizon) -> Self:
        tree, others = Tree.of(network), network.other_loads
        source_pu = resolve(network.source.voltage_pu, horizon, "plain", "network.source.voltage_pu")
        for step in np.flatnonzero((source_pu < LEAST_PU) | (source_pu > MOST_PU))[:1].tolist():
            raise InputError(
                f"network.source.voltage_pu: {source_pu[step]:g} at {horizon.time_at(step):%Y-%m-%d %H:%M} is not "
                f"allowed; give {LEAST_PU} to {MOST_PU} per unit, where 1 is nominal"
            )
        net_kw, kvar = np.zeros((2, len(others), horizon.steps))
        for row, other in enumerate(others):
            load_kw = resolve(other.load, horizon, "power", f"network.other_loads.{row}.load")
            net_kw[row] = load_kw - resolve(other.pv, horizon, "power", f"network.other_loads.{row}.pv")
            kvar[row] = load_kw * kvar_per_kw(other.power_factor)
        return cls(tree, source_pu, np.array([tree.row(other.bus) for other in others], np.int64), net_kw, kvar)

    def at(self, steps: slice | Indices) -> Self:
        """In some of its steps."""
        other_kw, other_kvar = self.other_kw[:, steps], self.other_kvar[:, steps]
        return replace(self, source_pu=self.source_pu[steps], other_kw=other_kw, other_kvar=other_kvar)

    def others_by_bus(self) -> tuple[Array, Array]:
        """The net and the reactive load of those who are not members, with a row per step and a column per bus."""
        sums = np.zeros((2, len(self.source_pu), len(self.tree)))
        np.add.at(sums[0].T, self.other_buses, self.other_kw)
        np.add.at(sums[1].T, self.other_buses, self.other_kvar)
        return sums[0], sums[1]
