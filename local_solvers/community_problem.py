"""The community's side of the formulation: sharing, the limits on the members' summed net load, and the network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.matching import MeritOrder, TariffGroups, both_ways_pay
from commonwatt.community.member import Member
from commonwatt.community.network.bus_sums import NO_BUSES, BusSums
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.local_solvers.formulation import MemberColumns, add_devices, add_meter, add_peak
from commonwatt.local_solvers.network.limits import NetworkLimits
from commonwatt.local_solvers.network.rows import add_network, add_room
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.two_sided import add_sides


class SharedLimit(ABC):
    """A limit on the members' summed net load, and any charge on it. `is_set` is false where it limits nothing."""

    name: str
    is_set: bool = True

    @abstractmethod
    def overloads(self, total_kw: Array) -> list[Shortfall]:
        """Where a plan breaks the limit, in words."""

    @abstractmethod
    def excess_kw(self, total_kw: Array) -> Array:
        """How far each step breaks the limit; zero where it holds."""

    @abstractmethod
    def add_rows(self, builder: ProgramBuilder, others_kw: Array, overload_price: float) -> list[Indices]:
        """Sets of rows, one for each step, to which every member adds its net load. `others_kw` is there already."""

    def charge(self, total_kw: Array) -> float:
        return 0.0


class Others(NamedTuple):
    """The loads of the members whose plans stay as they are: by tariff group, and by bus."""

    deficit_kw: Array
    surplus_kw: Array
    bus_kw: BusSums = NO_BUSES


class Joints(NamedTuple):
    """The rows of a programme whose duals are prices: by step, and for the network by step and bus."""

    sharing: Indices
    limits: list[Indices]
    buses: Indices | None


class CommunityProblem(Frozen):
    """What joins the members. A finite `overload_price`, per kWh, makes the limits soft.

    A `network` comes with the workers' sums by bus. Loads that are given without those sums are not held to it.
    """

    params: Parameters
    tariffs: TariffGroups
    limits: Sequence[SharedLimit]
    overload_price: float = inf
    network: NetworkLimits | None = None

    def costs(self, deficit_kw: Array, surplus_kw: Array, sharing: bool = True, bus_kw: BusSums = NO_BUSES) -> Array:
        """From the sums by tariff: imports, exports, fees, the limits' charges, and the price of any overload."""
        dt, total_kw = self.params.horizon.dt, (deficit_kw - surplus_kw).sum(axis=0)
        matching = (self._merit_order if sharing else MeritOrder(self.tariffs, None)).match(deficit_kw, surplus_kw)
        excess_kw = self.excess_kw(total_kw, bus_kw)
        noise_kw = min(1e-9 * float((deficit_kw + surplus_kw).sum(axis=0).max()), 1e-7)
        overload = self.overload_price * dt * excess_kw.sum() if excess_kw.max() > noise_kw else 0.0
        energy = (dt * matching.import_cost.sum(), -dt * matching.export_income.sum(), dt * matching.fees.sum())
        return np.array([*energy, sum(limit.charge(total_kw) for limit in self.limits), overload])

    @cached_property
    def _merit_order(self) -> MeritOrder:
        return MeritOrder(self.tariffs, self.params.fee)

    def excess_kw(self, total_kw: Array, bus_kw: BusSums = NO_BUSES) -> Array:
        in_network = self.network.excess_kw(bus_kw) if self.network and bus_kw.values.size else np.zeros_like(total_kw)
        return sum((limit.excess_kw(total_kw) for limit in self.limits), in_network)

    def overloads(self, total_kw: Array, bus_kw: BusSums = NO_BUSES) -> list[Shortfall]:
        in_network = self.network.overloads(bus_kw) if self.network and bus_kw.values.size else []
        return [overload for limit in self.limits for overload in limit.overloads(total_kw)] + in_network

    @property
    def named_limits(self) -> str:
        """The limits that are set, for a message; empty if none is."""
        names = [limit.name for limit in self.limits if limit.is_set] + ["network"] * (self.params.grid is not None)
        return " and ".join(f"the {name}'s limits" for name in names)

    @cached_property
    def trading(self) -> bool:
        """Whether meters must trade with each other. Where all pay alike, the coordinator can stand for the grid."""
        return any((prices != prices[:1]).any() for prices in (self.tariffs.import_price, self.tariffs.export_price))

    @cached_property
    def price_range(self) -> tuple[Array, Array]:
        return self.tariffs.price_range(self.params.fee)

    def direction_matters(self, member: Member) -> Mask:
        return both_ways_pay(member, self.params.fee, self.price_range)

    def add_to(
        self,
        builder: ProgramBuilder,
        members: Sequence[Member],
        others: Others | None = None,
        two_sided: bool = True,
    ) -> tuple[list[MemberColumns], Joints]:
        """Adds the members and what joins them. Beside `others`, a network takes only one member."""
        params, dt, steps = self.params, self.params.horizon.dt, self.params.horizon.steps
        sharing = builder.rows(steps, [], 0.0, 0.0)
        others_kw = np.zeros(steps) if others is None else self._add_others(builder, sharing, *others[:2])
        limit_rows = [rows for limit in self.limits for rows in limit.add_rows(builder, others_kw, self.overload_price)]
        added, bus_rows = [], None
        if self.network and others is not None:
            limit_rows.append(add_room(builder, self.network, members[0].bus, others.bus_kw, self.overload_price))
        elif self.network:
            bus_rows = add_network(builder, self.network, self.overload_price)
        for member in members:
            columns = add_devices(builder, member, dt)
            meter = add_meter(builder, member, columns.balance, dt, params.fee, self.direction_matters(member))
            add_peak(builder, member, meter)
            if two_sided:
                add_sides(builder, member, columns, meter, self.direction_matters(member))
            added.append(replace(columns, meter=meter))
            builder.add(sharing, -1.0, meter.community_import)
            builder.add(sharing, 1.0, meter.community_export)
            for rows in limit_rows if bus_rows is None else [*limit_rows, bus_rows[:, member.bus]]:
                for sign, flow in zip((1.0, -1.0, 1.0, -1.0), vars(meter).values(), strict=True):
                    builder.add(rows[rows >= 0], sign, flow[rows >= 0])
        return added, Joints(sharing, limit_rows, bus_rows)

    def _add_others(self, builder: ProgramBuilder, sharing: Indices, deficit_kw: Array, surplus_kw: Array) -> Array:
        dt, tariffs = self.params.horizon.dt, self.tariffs
        builder.offset += dt * float((tariffs.import_price * deficit_kw - tariffs.export_price * surplus_kw).sum())
        for sign, offered_kw, price in (
            (-1.0, deficit_kw, self.params.fee - tariffs.import_price),
            (1.0, surplus_kw, tariffs.export_price),
        ):
            offered = offered_kw > 0
            columns = builder.columns(int(offered.sum()), high=offered_kw[offered], cost=dt * price[offered])
            builder.add(sharing[np.nonzero(offered)[1]], sign, columns)
        return np.asarray((deficit_kw - surplus_kw).sum(axis=0))
