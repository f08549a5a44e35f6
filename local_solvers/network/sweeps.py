"""Sums over a tree, in time linear in its buses. A bus comes after its `parent`, and row 0 is the source.

Two quantities are limited at each bus: the FLOW of the branch that feeds it, and the DROP of its squared voltage,
which adds `slope * flow` over the path from the source. The slope is a branch's resistance, in those units.
"""

import numpy as np

from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.kernel.compiled import cached_njit

FLOW, DROP = 0, 1
compiled = cached_njit(nogil=True, error_model="numpy")


@compiled
def fill_values(parent: Indices, slope: Array, load: Array, values: Array) -> None:
    """One step's flows and drops, from a load per bus."""
    for bus in range(len(parent)):
        values[FLOW, bus] = load[bus]
    for bus in range(len(parent) - 1, 0, -1):
        values[FLOW, parent[bus]] += values[FLOW, bus]
    values[DROP, 0] = 0.0
    for bus in range(1, len(parent)):
        values[DROP, bus] = values[DROP, parent[bus]] + slope[bus] * values[FLOW, bus]


@compiled
def fill_prices(parent: Indices, slope: Array, rents: Array, price: Array) -> None:
    """The transpose of `fill_values`: one step's price at each bus, from a rent on each flow and drop."""
    for bus in range(len(parent)):
        price[bus] = rents[DROP, bus]
    for bus in range(len(parent) - 1, 0, -1):
        price[parent[bus]] += price[bus]
    price[0] = 0.0
    for bus in range(1, len(parent)):
        price[bus] = price[parent[bus]] + rents[FLOW, bus] + slope[bus] * price[bus]


@compiled
def values_of(parent: Indices, slope: Array, loads: Array) -> Array:
    """By step, quantity and bus."""
    values = np.empty((len(loads), 2, len(parent)))
    for step in range(len(loads)):
        fill_values(parent, slope, loads[step], values[step])
    return values


@compiled
def prices_of(parent: Indices, slope: Array, rents: Array) -> Array:
    prices = np.empty((len(rents), len(parent)))
    for step in range(len(rents)):
        fill_prices(parent, slope, rents[step], prices[step])
    return prices


@compiled
def summed_excess(parent: Indices, slope: Array, loads: Array, low: Array, high: Array, per_kw: Array) -> Array:
    """For each step, how far all quantities lie outside their limits, in kW."""
    excess, values = np.zeros(len(loads)), np.empty((2, len(parent)))
    for step in range(len(loads)):
        fill_values(parent, slope, loads[step], values)
        for kind in range(2):
            for bus in range(len(parent)):
                over = max(values[kind, bus] - high[step, kind, bus], low[step, kind, bus] - values[kind, bus])
                if over > 0.0:
                    excess[step] += over / per_kw[kind, bus]
    return excess
