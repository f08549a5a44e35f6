"""Joins a community's problem to its network, whose reactive loads and reach only the workers know."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from commonwatt.community.network.bus_sums import BusSums
from commonwatt.community.network.results import network_figures, network_tables
from commonwatt.community.spec import Array
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.network.limits import NetworkLimits
from commonwatt.local_solvers.network.linear import LinearModel
from commonwatt.local_solvers.requests import SumByBus

_MOST_SOLVES = 12


class Prices(NamedTuple):
    """A plan's shadow price, and what the feeder's limits add to it by step and the network's by step and bus."""

    shadow: Array
    feeder: Array
    buses: Array


def corrections_of(problem: CommunityProblem) -> int:
    return problem.network.corrections if problem.network else 0


def while_corrected(problem: CommunityProblem, work: Callable[[], None], is_over: Callable[[], bool]) -> None:
    """Does the work, and again each time that it has corrected the network's limits."""
    for _ in range(_MOST_SOLVES):
        before = corrections_of(problem)
        work()
        if corrections_of(problem) == before or is_over():
            return


def with_network(problem: CommunityProblem, runtime: Runtime, strictness: float | None = 1.0) -> CommunityProblem:
    """With limits of its own, which a search will correct. A problem that has some, or needs none, stays as it is."""
    if (grid := problem.params.grid) is None or problem.network is not None:
        return problem
    sums = runtime.total(SumByBus())
    model = LinearModel(grid, problem.params.horizon, sums.reactive_kvar)
    return replace(problem, network=NetworkLimits(model, sums.low_kw, sums.high_kw, strictness))


def network_results(
    problem: CommunityProblem, bus_kw: BusSums, prices: Prices | None
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary's keys and the tables that a network adds to a plan's result."""
    if (network := problem.network) is None:
        return {}, {}
    state, net_kw, horizon = network.state(bus_kw), network.model.loads(bus_kw), problem.params.horizon
    price = congestion = np.full_like(net_kw, np.nan)
    if prices is not None:
        congestion = prices.buses if prices.buses.size else congestion
        price = (prices.shadow + prices.feeder)[:, None] + congestion
    figures = network_figures(state, horizon.dt) | {"corrections": network.corrections}
    return {"network": figures}, network_tables(state, horizon, net_kw, price, congestion)
