"""Going alone, as the measure of a case's savings. It is planned beside every case, so it must stay quick."""

from dataclasses import replace

from commonwatt.coordinator.closing import ALONE_EFFORT
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.dispatch import Responder
from commonwatt.local_solvers.requests import BoundedPlans, PlanAlone

# For each building. The method `alone` spends minutes a day on proving what this finds, where a problem is non-convex.
_WORK = 0.01


def baseline_settings(settings: Settings) -> Settings:
    return replace(settings, gap=ALONE_EFFORT.gap) if settings.gap is None else settings


class QuickAlone(Responder):
    """Stands before a window's own worker, and gives its integer searches little work."""

    def __init__(self, window: Responder) -> None:
        self._window = window

    @PlanAlone.handler
    def _plan_alone(self, request: PlanAlone) -> BoundedPlans:
        return self._window.answer(replace(request, effort=replace(request.effort, work=_WORK)))
