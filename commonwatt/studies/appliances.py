"""An appliance from one window to the next. What it holds is the number of steps that it has run."""

from commonwatt.community.store import Runs, Store, running_once
from commonwatt.studies.calendar import Day


def appliance_for(whole: Store, day: Day, steps_run: int) -> Store | None:
    """None if it has finished, or if it can wait and no start in sight lets it finish in sight."""
    assert whole.runs is not None
    start, stop = max(day.first - whole.first, 0), min(day.last - whole.first, whole.steps)
    profile_kw, count = whole.runs.profile_kw[steps_run:], 1 if steps_run else whole.runs.count - start
    if not profile_kw.any() or count < 1:
        return None
    if not steps_run and stop < whole.steps:
        if (finishing := stop - start - len(profile_kw) + 1) > 0:
            count = min(count, finishing)
        elif whole.first + whole.runs.count > day.kept:
            return None
    return running_once(whole.device, Runs(profile_kw, count), whole.first + start - day.first, stop - start)
