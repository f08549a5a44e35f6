"""A worker that plans one window after another, and keeps the orders of the last valid plan."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.dispatch import Request, Responder, Sums
from commonwatt.local_solvers.requests import Done, Introduce, Introduction
from commonwatt.local_solvers.running import Band, Course, Orders
from commonwatt.local_solvers.warm_start import Iterate

# A flow counts as planned at zero within this share of the mean load. A plan within its gap is seldom exactly there.
_ZERO_SHARE = 0.05


class Resume(Request[Done]):
    """Moves the iterate of a search that has just started to where the last plan's ended, step by `source` step."""

    source: Indices


class Expected(Sums):
    """A plan's summed net load per step, and how near to zero that must be to count as zero."""

    net_kw: Array
    zero_kw: float


class GiveOrders(Request[Expected]):
    """The incumbents become the orders from step `first` on."""

    first: int
    sharing: bool


class Earners(Sums):
    members: float


class CountEarners(Request[Earners]):
    """How many members have a price or a device's cost at which some plan would earn money."""


def _can_earn(member: Member) -> bool:
    costs = (cost for store in member.stores for cost in (store.charge_cost, store.discharge_cost, store.fixed_cost))
    return any(np.min(each) < 0 for each in (member.import_price, -member.export_price, *costs))


class WindowWorker(Responder):
    """The requests of a community's worker apply to the open window."""

    def __init__(self, local_solver: str) -> None:
        self._local_solver = local_solver
        self._window: Batch | None = None
        self._iterate: Iterate | None = None
        self.orders: list[Orders] | None = None

    @property
    def parts(self) -> Sequence[Responder | None]:
        return [self._window]

    def open(self, members: Sequence[Member], params: Parameters) -> Introduction:
        self._window = Batch(members, params, self._local_solver)
        return self._window.answer(Introduce())

    @Resume.handler
    def _resume(self, request: Resume) -> Done:
        assert self._window is not None and self._iterate is not None, "a search resumes after an earlier plan"
        self._iterate.resume(self._window.worker.solver, request.source)
        return Done()

    @CountEarners.handler
    def _count_earners(self, request: CountEarners) -> Earners:
        assert self._window is not None, "prices are those of a window"
        return Earners(float(sum(map(_can_earn, self._window.worker.solver.members))))

    @GiveOrders.handler
    def _give_orders(self, request: GiveOrders) -> Expected:
        assert self._window is not None, "orders follow from a plan"
        candidates, solver = self._window.worker.candidates, self._window.worker.solver
        net_kw, self._iterate, self.orders = candidates.incumbent.net_kw, Iterate.of(solver), []
        zero_kw = _ZERO_SHARE * np.abs(solver.sites.meters["base"]).mean(axis=1)
        for row, (member, schedule) in enumerate(
            zip(self._window.asked, candidates.incumbent_schedules(), strict=True)
        ):
            courses = {each[0].device: Course.of(*each, solver.dt) for each in member.powers(schedule)}
            band = Band.around(net_kw[row], zero_kw[row], member, faces_grid=not request.sharing)
            self.orders.append(Orders(request.first, courses, band))
        return Expected(solver.total(net_kw), float(solver.total(zero_kw)))
