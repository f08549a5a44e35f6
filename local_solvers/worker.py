"""Some buildings that answer the coordinator together. The worker builds its parts, and each answers for itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.network.bus_sums import sum_by_bus
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.community.tables import member_tables
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.candidates import Candidates
from commonwatt.local_solvers.dispatch import A, OutOfOrder, Responder
from commonwatt.local_solvers.kernel_loading import load_kernel
from commonwatt.local_solvers.kernel_solver import ACCOUNTS, KernelSolver
from commonwatt.local_solvers.osqp_solver import OsqpSolver
from commonwatt.local_solvers.stand_alone import AMPLE_WORK, StandAlone
from commonwatt.local_solvers.subproblems import Subproblems

if TYPE_CHECKING:
    import pandas as pd

MEMBERS_PER_PART = 2000


class Worker(Responder):
    """Each of the `members` must have a plan. `known` are valid ones, if a prelude has found any."""

    def __init__(
        self, members: Sequence[Member], params: Parameters, local_solver: str = "auto", known: Sequence[Schedule] = ()
    ) -> None:
        load_kernel()
        self.params, self._known = params, known
        self.solver = (OsqpSolver if local_solver == "osqp" else KernelSolver)(members, params.horizon.dt)
        self._buses = np.array([member.bus for member in members]) if params.grid else None
        self._candidates: Candidates | None = None
        self._subproblems: Subproblems | None = None
        self._stand_alone: StandAlone | None = None

    @property
    def parts(self) -> Sequence[Responder | None]:
        return self._subproblems, self._candidates

    @property
    def candidates(self) -> Candidates:
        if self._candidates is None:
            raise OutOfOrder("the request comes out of order: planning has not begun")
        return self._candidates

    @rq.Begin.handler
    def _begin(self, request: rq.Begin) -> rq.Done:
        return self._plan_with(self.solver, request.tariffs)

    @rq.Restate.handler
    def _restate(self, request: rq.Restate) -> rq.Done:
        solver = type(self.solver)([request.change(member) for member in self.solver.members], self.solver.dt)
        return self._plan_with(solver, request.tariffs)

    @rq.Restore.handler
    def _restore(self, request: rq.Restore) -> rq.PlanSums:
        power_kw = self.candidates.incumbent.power_kw
        self._plan_with(self.solver, request.tariffs)
        return self.candidates.propose(self.solver.reviewed(power_kw))

    def _plan_with(self, solver: KernelSolver, tariffs: TariffGroups) -> rq.Done:
        self._candidates, self._subproblems = Candidates(solver, tariffs, self._buses), None
        return rq.Done()

    @rq.SumByBus.handler
    def _sum_by_bus(self, request: rq.SumByBus) -> rq.BusReach:
        if self._buses is None:
            raise OutOfOrder("the request makes no sense: the community has no network")
        solver, meters = self.solver, self.solver.sites.meters
        kvar = np.array([member.kvar_per_kw * member.load_kw for member in solver.members])
        return rq.BusReach(
            *(sum_by_bus(self._buses, own, solver.by_id) for own in (kvar, meters["low"], meters["high"]))
        )

    @rq.ProposeKnown.handler
    def _propose_known(self, request: rq.ProposeKnown) -> rq.PlanSums:
        if self._known:
            return self.answer(rq.Propose(self._known))
        nothing = np.zeros_like(self.candidates.tariffs.import_price)
        return rq.PlanSums(nothing, nothing, np.zeros(len(ACCOUNTS)), invalid=1.0)

    @rq.StartAdmm.handler
    def _start_admm(self, request: rq.StartAdmm) -> rq.Reach:
        self._subproblems = Subproblems(self.candidates, request)
        return self._subproblems.reach()

    @rq.PlanAlone.handler
    def _plan_alone(self, request: rq.PlanAlone) -> rq.BoundedPlans:
        # Of equally cheap plans, a warm start finds one near the community's. That must not reach a bill, as it would
        # through a peak charge or a coalition. With ample work, the community is small and gains little by it.
        only_cost_counts = not (self.params.peak_price or self.params.co2_price) and self.params.rule != "contribution"
        warm = self._subproblems is not None and only_cost_counts and request.effort.work < AMPLE_WORK
        # It takes the solver's iterate, which ends any search.
        self._subproblems, self._stand_alone = None, self._stand_alone or StandAlone(self.solver, request.effort, warm)
        if request.break_ties:
            self._stand_alone.break_ties()
        sums = self.candidates.propose(self._stand_alone.plans)
        return rq.BoundedPlans(**vars(sums), bound=self._stand_alone.bounds.sum())

    @rq.HandOverPlans.handler
    def _hand_over_plans(self, request: rq.HandOverPlans) -> list[tuple[Schedule, float, Array]]:
        if (alone := self._stand_alone) is None:
            raise OutOfOrder("the request comes out of order: there are no stand-alone plans yet")
        return list(zip(self.candidates.incumbent_schedules(), alone.costs, alone.plans.net_kw, strict=True))

    @rq.Compute.handler
    def _compute(self, request: rq.Compute[A]) -> A:
        return request.work()

    @rq.ListStalled.handler
    def _list_stalled(self, request: rq.ListStalled) -> list[str]:
        return sorted(self.solver.stalled)

    @rq.Tabulate.handler
    def _tabulate(self, request: rq.Tabulate) -> dict[str, list["pd.DataFrame"]]:
        if self._stand_alone is None:
            raise OutOfOrder("the request comes out of order: a bill needs the stand-alone plan")
        parts: dict[str, list[pd.DataFrame]] = {}
        for number, start in enumerate(range(0, len(self.solver.members), MEMBERS_PER_PART), request.first_part):
            rows = slice(start, start + MEMBERS_PER_PART)
            plans = self.solver.members[rows], self.candidates.incumbent_schedules(rows)
            alone = self._stand_alone.costs[rows], self._stand_alone.plans.net_kw[rows]
            for name, frame in member_tables(self.params, request.pricing, *plans, *alone).items():
                if request.store is None or name in ("accounts", "peaks"):
                    parts.setdefault(name, []).append(frame)
                else:
                    request.store.write(name, number, frame)
        return parts
