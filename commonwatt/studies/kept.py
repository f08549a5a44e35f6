"""A worker's part that holds a finished day without its look-ahead, and makes the members' tables of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from commonwatt.community.member import Member, Schedule
from commonwatt.community.network.bus_sums import BusSums, sum_by_bus
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement import Pricing
from commonwatt.community.settlement.bills import CONNECTION_LINES
from commonwatt.community.settlement.records import NET_LOAD_COLUMNS
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.community.tables import member_tables
from commonwatt.local_solvers.dispatch import Request, Responder, Sums
from commonwatt.studies.windows import OWN_PEAK, Held, raised_peak_kw, with_own_peak

# A store on the day's own steps, with its charge and discharge.
Ran = tuple[Store, Array, Array]


class BaseLoads(Sums):
    """The deficit and the surplus with no device at work."""

    deficit_kw: Array
    surplus_kw: Array


class SumDaysBaseLoads(Request[BaseLoads]):
    pass


class BusLoads(Sums):
    net_kw: BusSums
    reactive_kvar: BusSums


class SumDayByBus(Request[BusLoads]):
    pass


class TabulateDay(Request[dict[str, pd.DataFrame]]):
    """Unless `in_full`, only the accounts and the net loads are sent back. The cost of going alone is left open."""

    params: Parameters
    pricing: Pricing
    in_full: bool


class KeptDay(Responder):
    """`connection_costs` are the members' sums by `CONNECTION_LINES`."""

    def __init__(self) -> None:
        self.connection_costs = np.zeros(len(CONNECTION_LINES))
        self._members, self._schedules = list[Member](), list[Schedule]()

    def add(self, member: Member, ran: Sequence[Ran], peak_kw: float, dt: float) -> Held:
        """`member` is on the day's own steps, and `peak_kw` its own peak before them. Returns the one after them."""
        member = with_own_peak(replace(member, stores=tuple(store for store, _, _ in ran)), peak_kw)
        powers = np.hstack([np.zeros((2, 0)), *((charge_kw, discharge_kw) for _, charge_kw, discharge_kw in ran)])
        self._members.append(member)
        self._schedules.append(schedule := Schedule(powers[0], powers[1]))
        if member.free_import_kw is None:
            self.connection_costs += 0.0, member.standing_charge(dt)
            return {}
        net_kw = member.net_kw(schedule)
        self.connection_costs += member.peak_charge(net_kw), member.standing_charge(dt)
        return {OWN_PEAK: (raised_peak_kw(member, net_kw, peak_kw), 0.0)}

    @SumDaysBaseLoads.handler
    def _sum_base_loads(self, request: SumDaysBaseLoads) -> BaseLoads:
        base_kw = np.array([member.base_kw for member in self._members])
        return BaseLoads(np.maximum(base_kw, 0.0).sum(axis=0), np.maximum(-base_kw, 0.0).sum(axis=0))

    @SumDayByBus.handler
    def _sum_by_bus(self, request: SumDayByBus) -> BusLoads:
        buses = np.array([member.bus for member in self._members])
        net_kw = np.array([member.net_kw(own) for member, own in zip(self._members, self._schedules, strict=True)])
        reactive_kvar = np.array([member.kvar_per_kw * member.load_kw for member in self._members])
        return BusLoads(sum_by_bus(buses, net_kw), sum_by_bus(buses, reactive_kvar))

    @TabulateDay.handler
    def _tabulate(self, request: TabulateDay) -> dict[str, pd.DataFrame]:
        unknown = np.full(len(self._members), np.nan)
        tables = member_tables(request.params, request.pricing, self._members, self._schedules, unknown)
        if request.in_full:
            return tables
        return {"accounts": tables["accounts"], "flows": tables["flows"][list(NET_LOAD_COLUMNS)]}
