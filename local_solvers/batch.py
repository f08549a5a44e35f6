"""Some buildings as declared, and the problem that is made of them: requests eased, floors raised and ends fixed."""

import time
from collections.abc import Sequence
from typing import Self

import numpy as np

from commonwatt.community.collector import gc_paused
from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import Shortfall, noted_warnings
from commonwatt.community.horizon import MOST_DAYS_BEYOND, steps_per_day
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.dispatch import OutOfOrder, Responder
from commonwatt.local_solvers.easing import all_eased
from commonwatt.local_solvers.kernel_loading import load_kernel
from commonwatt.local_solvers.overhang import lengthened, looking_beyond, sequels, with_ends_of, with_least_ends
from commonwatt.local_solvers.reserve import following, is_recovering, paced, rewarding_haste, with_firm_floors
from commonwatt.local_solvers.shortfalls import shortfalls_in, shortfalls_of
from commonwatt.local_solvers.worker import Worker


class Batch(Responder):
    """`asked` are the members as declared. `worker` plans them with what is impossible eased, or plans a prelude."""

    def __init__(
        self, members: Sequence[Member], params: Parameters, local_solver: str = "auto", notes: Sequence[str] = ()
    ) -> None:
        horizon = params.horizon
        self.asked = [with_firm_floors(with_least_ends(member, horizon), horizon.dt) for member in members]
        self._eased = all_eased(self.asked, horizon)
        self._paced = [paced(member, horizon.dt) for member in self._eased]
        self.params, self._local_solver, self._notes, self._read_seconds = params, local_solver, list(notes), 0.0
        self._prelude: rq.PlanRecovery | rq.LookBeyond | None = None
        self._start_over()

    @classmethod
    def reading(cls, source: BuildingSource, params: Parameters, local_solver: str = "auto") -> Self:
        with gc_paused():
            started = time.perf_counter()
            # A warning raised in an actor would reach nobody, so it travels with the introduction.
            with noted_warnings() as notes:
                members = source.members(params)
            seconds = time.perf_counter() - started
        # Only now, since another process may have been compiling it.
        load_kernel()
        with gc_paused():
            started = time.perf_counter()
            batch = cls(members, params, local_solver, notes)
            batch._read_seconds = seconds + time.perf_counter() - started
        return batch

    @property
    def parts(self) -> Sequence[Responder]:
        return [self.worker]

    def _start_over(self) -> None:
        self._granted = [member for member, _ in self._paced]
        self.worker, self._is_untouched = Worker(self._granted, self.params, self._local_solver), True

    @rq.Introduce.handler
    def _introduce(self, request: rq.Introduce) -> rq.Introduction:
        pairs = [pair for pair in zip(self.asked, self._eased, strict=True) if pair[0] is not pair[1]]
        return rq.Introduction(
            [member.id for member in self.asked],
            TariffGroups.of(self.asked),
            self._notes + [note for member, own in self._paced for note in (*member.notes, *own)],
            [shortfall for pair in pairs for shortfall in shortfalls_of(*pair, self.params.horizon)],
            self._read_seconds,
        )

    @rq.ListShortfalls.handler
    def _list_shortfalls(self, request: rq.ListShortfalls) -> list[Shortfall]:
        pairs = zip(self.asked, self.worker.candidates.incumbent_schedules(), strict=True)
        return [shortfall for pair in pairs for shortfall in shortfalls_in(*pair, self.params.horizon)]

    @rq.CountOpenEnds.handler
    def _count_open_ends(self, request: rq.CountOpenEnds) -> rq.OpenEnds:
        if self._prelude is not None or not self._is_untouched:
            self._start_over()
        horizon, self._prelude = self.params.horizon, None
        steps = [later.steps for member in self.asked if member.later for later in sequels(member, horizon).values()]
        staying = np.array(steps, np.int64)[:, None] > steps_per_day(horizon) * np.arange(MOST_DAYS_BEYOND)
        return rq.OpenEnds(float(sum(map(is_recovering, self.asked))), staying.sum(axis=0, dtype=np.float64))

    @rq.PlanRecovery.handler
    def _plan_recovery(self, request: rq.PlanRecovery) -> rq.Done:
        hasty = [rewarding_haste(member, self.params.horizon.dt, request.capped) for member in self._eased]
        self._prelude, self.worker = request, Worker(hasty, self.params, "auto")
        return rq.Done()

    @rq.LookBeyond.handler
    def _look_beyond(self, request: rq.LookBeyond) -> rq.Done:
        horizon = self.params.horizon
        steps = request.days * steps_per_day(horizon)
        params = lengthened(self.params, horizon, steps)
        longer = [looking_beyond(member, horizon, steps, request.shortfall_price) for member in self._granted]
        self._prelude, self.worker = request, Worker(all_eased(longer, params.horizon), params, "auto")
        return rq.Done()

    @rq.Adopt.handler
    def _adopt(self, request: rq.Adopt) -> rq.Adopted:
        if self._prelude is None:
            raise OutOfOrder("the request comes out of order: no prelude has been planned")
        horizon, slowed, short_kwh = self.params.horizon, 0, 0.0
        known: list[Schedule] = self.worker.candidates.incumbent_schedules() if request.planned else []
        for row, (planned, schedule) in enumerate(zip(self.worker.solver.members, known, strict=False)):
            if isinstance(self._prelude, rq.PlanRecovery):
                self._granted[row], notes = following(self._eased[row], schedule, horizon.dt)
                slowed += len(notes) - len(self._paced[row][1])
            else:
                self._granted[row], known[row], short = with_ends_of(self._granted[row], planned, schedule, horizon)
                short_kwh += short
        self._prelude, self.worker = None, Worker(self._granted, self.params, self._local_solver, known)
        self._is_untouched = False
        return rq.Adopted(float(slowed), short_kwh)
