"""Going alone, as the measure of a case's savings. It is planned beside every case, so it must stay quick."""

from dataclasses import replace

from commonwatt.coordinator.closing import ALONE_EFFORT
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.dispatch import Responder
from commonwatt.local_solvers.easing import is_constrained
from commonwatt.local_solvers.requests import BoundedPlans, PlanAlone

# The method `alone` may spend minutes a day on proving what the kernel finds in a second. Here integer searches run
# only where the kernel may find no valid plan, and then only for the buildings that are far from this gap.
_GAP, _WORK = 1e-3, 0.01


def baseline_settings(settings: Settings) -> Settings:
    return replace(settings, gap=ALONE_EFFORT.gap) if settings.gap is None else settings


class QuickAlone(Responder):
    """Stands before a window's own worker, and gives its integer searches little work."""

    def __init__(self, window: Batch) -> None:
        self._window = window

    @PlanAlone.handler
    def _plan_alone(self, request: PlanAlone) -> BoundedPlans:
        effort = replace(request.effort, work=0.0)
        if any(is_constrained(member) for member in self._window.asked):
            effort = replace(effort, gap=max(effort.gap, _GAP), work=_WORK)
        return self._window.answer(replace(request, effort=effort))
