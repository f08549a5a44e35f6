"""A worker's plans: the candidates that it proposed last, and the incumbents."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.network.bus_sums import NO_BUSES, BusSums, sum_by_bus
from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.dispatch import OutOfOrder, Responder
from commonwatt.local_solvers.kernel_solver import KernelSolver, Plans
from commonwatt.local_solvers.uncontrolled import self_consumption_schedule, uncontrolled_schedule


class Candidates(Responder):
    """`groups` has each member's row of `tariffs`, and `buses` its bus if there is a network."""

    def __init__(self, solver: KernelSolver, tariffs: TariffGroups, buses: Indices | None = None) -> None:
        self.buses = buses
        self.solver, self.tariffs, self.groups = solver, tariffs, tariffs.rows(solver.members)
        self._latest: Plans | None = None
        self._incumbent: Plans | None = None

    @property
    def latest(self) -> Plans:
        if self._latest is None:
            raise OutOfOrder("the request comes out of order: no plan has been proposed")
        return self._latest

    @property
    def incumbent(self) -> Plans:
        if self._incumbent is None:
            raise OutOfOrder("the request comes out of order: no plan has been accepted")
        return self._incumbent

    def incumbent_schedules(self, rows: slice = slice(None)) -> list[Schedule]:
        parts = [self.solver.part(row) for row in range(len(self.groups))[rows]]
        first, power_kw = parts[0].start, self.incumbent.power_kw[parts[0].start : parts[-1].stop]
        charge_kw, discharge_kw = np.maximum(power_kw, 0.0), np.maximum(-power_kw, 0.0)
        cuts = ((own.start - first, own.stop - first) for own in parts)
        return [Schedule(charge_kw[start:stop], discharge_kw[start:stop]) for start, stop in cuts]

    def propose(self, plans: Plans) -> rq.PlanSums:
        self._latest, order = plans, self.solver.by_id
        loads = self.tariffs.add_up(self.groups[order], plans.net_kw[order])
        costs, invalid = self.solver.total(plans.device_costs), float((~plans.valid).sum())
        return rq.PlanSums(*loads, costs, invalid, bus_kw=self.by_bus(plans.net_kw))

    def by_bus(self, by_building: Array) -> BusSums:
        return NO_BUSES if self.buses is None else sum_by_bus(self.buses, by_building, self.solver.by_id)

    @rq.Accept.handler
    def _accept(self, request: rq.Accept) -> rq.Done:
        self._incumbent = self.latest
        return rq.Done()

    @rq.Recall.handler
    def _recall(self, request: rq.Recall) -> rq.PlanSums:
        return self.propose(self.incumbent)

    @rq.Repair.handler
    def _repair(self, request: rq.Repair) -> rq.PlanSums:
        return self.propose(self.solver.repaired(self.latest))

    @rq.SumBaseLoads.handler
    def _sum_base_loads(self, request: rq.SumBaseLoads) -> rq.Loads:
        return rq.Loads(*self.tariffs.add_up(self.groups, self.solver.sites.meters["base"]))

    @rq.HandOver.handler
    def _hand_over(self, request: rq.HandOver) -> Sequence[Member]:
        return self.solver.members

    @rq.Propose.handler
    def _take(self, request: rq.Propose) -> rq.PlanSums:
        return self.propose(self._netted(request.schedules))

    @rq.ListPowerRanges.handler
    def _list_power_ranges(self, request: rq.ListPowerRanges) -> list[tuple[Array, Array, Array]]:
        self.fix_directions(request.directions)
        return [(*self.solver.power_ranges(row), net_kw) for row, net_kw in enumerate(self.latest.net_kw)]

    @rq.FixDirections.handler
    def fix_directions(self, request: rq.FixDirections) -> rq.Done:
        if not request.threshold:
            self.solver.move_to(self.latest)
        self.solver.fix(self.latest, request.threshold, request.gather)
        return rq.Done()

    @rq.PlanUncontrolled.handler
    def _plan_uncontrolled(self, request: rq.PlanUncontrolled) -> rq.PlanSums:
        rule = self_consumption_schedule if request.self_consumption else uncontrolled_schedule
        return self.propose(self._netted([rule(each, self.solver.dt) for each in self.solver.members]))

    def _netted(self, schedules: Sequence[Schedule]) -> Plans:
        self.solver.set_powers(*np.hstack([(each.charge_kw, each.discharge_kw) for each in schedules]))
        return self.solver.plans()
