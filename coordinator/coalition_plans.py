"""What a coalition saves by planning together, while everyone else on the feeder keeps to a stand-alone plan."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from commonwatt.community.errors import NoPlanError
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.network.bus_sums import NO_BUSES, BusSums, sum_by_bus
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.coalitions import Coalition
from commonwatt.community.spec import Array, Frozen
from commonwatt.coordinator.certificate import Certificate, relative_gap
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.methods import Run, run_method
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.network.limits import NetworkLimits
from commonwatt.local_solvers.network.linear import LinearModel
from commonwatt.local_solvers.worker import Worker

# A saving is a small difference of two costs, so the gap is tight. The rounds run out before the local MILPs are due.
_GAP, _MOST_ROUNDS = 1e-5, 200
# Sampled values err by several per cent anyway. Their plans need only be proven to this share of what they save.
_SHARE_OF_SAVING, _WIDEST_GAP = 0.005, 1e-3


class Worth(NamedTuple):
    """A coalition's saving, and the proven gap of the plan behind it."""

    saving: float
    gap: float


class Coalitions(Frozen):
    """A member of each kind, with its stand-alone cost and net load. `feeder_kw` sums that load over all members.

    In a network, `bus_kw` and `bus_kvar` sum all members' stand-alone and reactive loads.
    """

    params: Parameters
    members: Sequence[Member]
    cost_alone: Array
    alone_kw: Array
    feeder_kw: Array
    bus_kw: BusSums = NO_BUSES
    bus_kvar: BusSums = NO_BUSES
    is_sampled: bool = False

    def worths(self, coalitions: Sequence[Coalition]) -> list[Worth]:
        return [self._worth(list(coalition)) for coalition in coalitions]

    def _worth(self, kinds: list[int]) -> Worth:
        members, alone_kw = [self.members[kind] for kind in kinds], self.alone_kw[kinds]
        problem = community_problem(self._facing(alone_kw.sum(axis=0)), TariffGroups.of(members))
        problem = replace(problem, network=self._network_for(members, alone_kw))
        apart = float(self.cost_alone[kinds].sum()) + self.params.feeder_charges(self.feeder_kw)
        # Sharing the stand-alone plans is always valid, so a coalition has a plan even where the search finds none.
        loads = problem.tariffs.add_up(problem.tariffs.rows(members), alone_kw)
        unshared, shared = (problem.costs(*loads, sharing)[:-1] for sharing in (False, True))
        least_saving, turnover = float((unshared - shared).sum()), float(np.abs(shared).sum())
        gap = _GAP
        if self.is_sampled:
            enough = relative_gap(apart, apart - _SHARE_OF_SAVING * least_saving, turnover)
            gap = min(max(gap, enough), _WIDEST_GAP)
        found = plan_coalition(members, problem, gap)
        cost = min(found.cost, apart - least_saving)
        return Worth(apart - cost, relative_gap(cost, found.lower_bound, found.turnover + turnover))

    def _network_for(self, members: Sequence[Member], alone_kw: Array) -> NetworkLimits | None:
        """The linear limits as the others leave them. Here too, an overload may stay but not grow."""
        if (grid := self.params.grid) is None:
            return None
        buses, ranges = np.array([member.bus for member in members]), [member.net_range_kw() for member in members]
        others_kw = self.bus_kw + sum_by_bus(buses, -alone_kw)
        model = LinearModel(grid, self.params.horizon, self.bus_kvar, others_kw)
        low_kw, high_kw = (sum_by_bus(buses, each) for each in np.array(ranges).swapaxes(0, 1))
        network = NetworkLimits(model, low_kw, high_kw, strictness=None)
        network.widen_for(sum_by_bus(buses, alone_kw))
        return network

    def overload_pressure(self) -> Array:
        """By kind and step: positive where more load would add to an overload of the stand-alone plans."""
        pressure = self.params.overload_kw(self.feeder_kw) + np.zeros_like(self.alone_kw)
        if (grid := self.params.grid) is not None:
            network = NetworkLimits(LinearModel(grid, self.params.horizon, self.bus_kvar), self.bus_kw, self.bus_kw)
            pressure += network.pressure(self.bus_kw).T[[member.bus for member in self.members]]
        return pressure

    def _facing(self, own_kw: Array) -> Parameters:
        """The feeder as the others leave it. An overload of the stand-alone plans may stay, but not grow."""
        params, others_kw = self.params, self.feeder_kw - own_kw
        return replace(
            params,
            import_limit_kw=np.maximum(params.import_limit_kw - others_kw, own_kw),
            export_limit_kw=np.maximum(params.export_limit_kw + others_kw, -own_kw),
            outside_kw=others_kw,
        )


def plan_coalition(members: Sequence[Member], problem: CommunityProblem, gap: float) -> Certificate:
    """Only the cost matters, which is infinite if no plan is found."""
    settings = Settings(runtime="local", gap=gap, max_iterations=_MOST_ROUNDS)
    runtime, certificate = LocalRuntime(), settings.certificate("admm")
    runtime.load([partial(Worker, members, problem.params)])
    with suppress(NoPlanError):
        run_method(Run("admm", runtime, problem, len(members), settings, certificate, ties_until=0))
    return certificate
