"""Some buildings that answer the coordinator together. The worker builds its parts, and each answers for itself."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import Shortfall, noted_warnings
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.tables import member_tables
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.candidates import Candidates
from commonwatt.local_solvers.dispatch import OutOfOrder, Responder
from commonwatt.local_solvers.kernel_solver import KernelSolver, load_kernel
from commonwatt.local_solvers.osqp_solver import OsqpSolver
from commonwatt.local_solvers.shortfalls import eased, shortfalls_in, shortfalls_of
from commonwatt.local_solvers.stand_alone import StandAlone
from commonwatt.local_solvers.subproblems import Subproblems

if TYPE_CHECKING:
    import pandas as pd

MEMBERS_PER_PART = 2000


class Worker(Responder):
    """`members` are as declared. Its solver has them with impossible requests eased."""

    def __init__(
        self, members: Sequence[Member], params: Parameters, local_solver: str = "auto", notes: Sequence[str] = ()
    ) -> None:
        load_kernel()
        self.members, self.params, self._notes, self._read_seconds = members, params, list(notes), 0.0
        solver = OsqpSolver if local_solver == "osqp" else KernelSolver
        self.solver = solver([eased(member, params.horizon) for member in members], params.horizon.dt)
        self._fee = params.fee
        self._candidates: Candidates | None = None
        self._subproblems: Subproblems | None = None
        self._stand_alone: StandAlone | None = None

    @classmethod
    def reading(cls, source: BuildingSource, params: Parameters, local_solver: str = "auto") -> Self:
        load_kernel()
        started = time.perf_counter()
        # A warning raised in an actor would reach nobody, so it travels with the introduction.
        with noted_warnings() as notes:
            members = source.members(params)
        worker = cls(members, params, local_solver, notes)
        worker._read_seconds = time.perf_counter() - started
        return worker

    @property
    def parts(self) -> Sequence[Responder | None]:
        return self._subproblems, self._candidates

    @property
    def candidates(self) -> Candidates:
        if self._candidates is None:
            raise OutOfOrder("the request comes out of order: planning has not begun")
        return self._candidates

    @rq.Introduce.handler
    def _introduce(self, request: rq.Introduce) -> rq.Introduction:
        pairs = [pair for pair in zip(self.members, self.solver.members, strict=True) if pair[0] is not pair[1]]
        return rq.Introduction(
            [member.id for member in self.members],
            TariffGroups.of(self.members),
            self._notes + [note for member in self.members for note in member.notes],
            [shortfall for pair in pairs for shortfall in shortfalls_of(*pair, self.params.horizon)],
            self._read_seconds,
        )

    @rq.Begin.handler
    def _begin(self, request: rq.Begin) -> rq.Done:
        return self._plan_with(self.solver, self.params, request.tariffs)

    @rq.Restate.handler
    def _restate(self, request: rq.Restate) -> rq.Done:
        solver = type(self.solver)([request.change(member) for member in self.solver.members], self.solver.dt)
        return self._plan_with(solver, request.params, request.tariffs)

    @rq.Restore.handler
    def _restore(self, request: rq.Restore) -> rq.PlanSums:
        power_kw = self.candidates.incumbent.power_kw
        self._plan_with(self.solver, self.params, request.tariffs)
        return self.candidates.propose(self.solver.reviewed(power_kw))

    def _plan_with(self, solver: KernelSolver, params: Parameters, tariffs: TariffGroups) -> rq.Done:
        self._candidates, self._subproblems, self._fee = Candidates(solver, tariffs), None, params.fee
        return rq.Done()

    @rq.StartAdmm.handler
    def _start_admm(self, request: rq.StartAdmm) -> rq.Reach:
        self._subproblems = Subproblems(self.candidates, self._fee, request)
        return self._subproblems.reach()

    @rq.PlanAlone.handler
    def _plan_alone(self, request: rq.PlanAlone) -> rq.BoundedPlans:
        # It takes the solver's iterate, which ends any search.
        self._subproblems, self._stand_alone = None, self._stand_alone or StandAlone(self.solver, request.effort)
        sums = self.candidates.propose(self._stand_alone.plans)
        return rq.BoundedPlans(**vars(sums), bound=self._stand_alone.bounds.sum())

    @rq.ListStalled.handler
    def _list_stalled(self, request: rq.ListStalled) -> list[str]:
        return sorted(self.solver.stalled)

    @rq.ListShortfalls.handler
    def _list_shortfalls(self, request: rq.ListShortfalls) -> list[Shortfall]:
        pairs = zip(self.members, self.candidates.incumbent_schedules(), strict=True)
        return [shortfall for pair in pairs for shortfall in shortfalls_in(*pair, self.params.horizon)]

    @rq.Tabulate.handler
    def _tabulate(self, request: rq.Tabulate) -> dict[str, list["pd.DataFrame"]]:
        if self._stand_alone is None:
            raise OutOfOrder("the request comes out of order: a bill needs the stand-alone plan")
        parts: dict[str, list[pd.DataFrame]] = {}
        for number, start in enumerate(range(0, len(self.members), MEMBERS_PER_PART), request.first_part):
            rows = slice(start, start + MEMBERS_PER_PART)
            plans = self.solver.members[rows], self.candidates.incumbent_schedules(rows)
            alone = self._stand_alone.costs[rows], self._stand_alone.plans.net_kw[rows]
            for name, frame in member_tables(self.params, request.pricing, *plans, *alone).items():
                if request.store is None or name == "accounts":
                    parts.setdefault(name, []).append(frame)
                else:
                    request.store.write(name, number, frame)
        return parts
