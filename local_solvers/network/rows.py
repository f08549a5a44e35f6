"""The network in a programme: a column for each flow and drop that a limit at risk depends on, and no others."""

from math import inf

import numpy as np

from commonwatt.community.network.bus_sums import BusSums
from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.local_solvers.network.limits import NetworkLimits
from commonwatt.local_solvers.network.sweeps import DROP, FLOW, values_of
from commonwatt.local_solvers.programs.program import ProgramBuilder


def add_network(builder: ProgramBuilder, network: NetworkLimits, overload_price: float) -> Indices:
    """By step and bus, the row to which a member there adds its net load. It is -1 where no limit is affected."""
    model, (low, high) = network.model, network.at_risk
    parent, slope, per_kw = model.for_sweeps
    at_risk = np.isfinite(low) | np.isfinite(high)
    has_drop = values_of(parent, slope, at_risk[:, DROP].astype(np.float64))[:, FLOW] > 0
    has_drop[:, 0] = False
    has_flow = has_drop | at_risk[:, FLOW]

    def columns(kind: int, kept: Mask) -> Indices:
        """Every column is in kW."""
        limits = (low[:, kind] / per_kw[kind])[kept], (high[:, kind] / per_kw[kind])[kept]
        return _placed(kept, _limited(builder, *limits, model.horizon.dt * overload_price))

    flows, drops = columns(FLOW, has_flow), columns(DROP, has_drop)
    balances = _placed(has_flow, builder.row_count + np.arange(has_flow.sum()))
    for bus in range(1, len(parent)):
        balances[:, bus] = np.where(has_flow[:, bus], balances[:, bus], balances[:, parent[bus]])
    first, counted = builder.row_count, balances >= 0
    others_kw = np.bincount(balances[counted] - first, model.others_kw[counted], has_flow.sum()).astype(np.float64)
    builder.rows(len(others_kw), [(-1.0, flows[has_flow])], -others_kw, -others_kw)
    feeds = has_flow & (balances[:, parent] >= 0)
    builder.add(balances[:, parent][feeds], 1.0, flows[feeds])

    steps, buses = np.nonzero(has_drop)
    path, above = per_kw[DROP], drops[steps, parent[buses]]
    rows = builder.rows(len(steps), [(-1.0, drops[has_drop]), ((slope / path)[buses], flows[has_drop])], 0.0, 0.0)
    builder.add(rows[above >= 0], (path[parent] / path)[buses][above >= 0], above[above >= 0])
    return balances


def add_room(
    builder: ProgramBuilder, network: NetworkLimits, bus: int, others_kw: BusSums, overload_price: float
) -> Indices:
    """A row per step for the net load of one member, which is to fit into the room that the others leave at its bus."""
    own = _limited(builder, *network.room_kw(bus, others_kw), network.model.horizon.dt * overload_price)
    return builder.rows(len(own), [(-1.0, own)], 0.0, 0.0)


def _limited(builder: ProgramBuilder, low: Array, high: Array, overload_cost: float) -> Indices:
    if overload_cost == inf:
        return builder.columns(len(low), low, high)
    columns, bounded = builder.columns(len(low), low=-inf), np.isfinite(low) | np.isfinite(high)
    beyond = [(sign, builder.columns(int(bounded.sum()), cost=overload_cost)) for sign in (-1.0, 1.0)]
    builder.rows(int(bounded.sum()), [(1.0, columns[bounded]), *beyond], low[bounded], high[bounded])
    return columns


def _placed(kept: Mask, numbers: Indices) -> Indices:
    table = np.full(kept.shape, -1)
    table[kept] = numbers
    return table
