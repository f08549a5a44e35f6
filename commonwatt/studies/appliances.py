"""An appliance from one window to the next. What it holds is the number of steps that it has run."""

from dataclasses import replace

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.community.store import Runs, Store, memoryless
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
    runs = Runs(profile_kw, count)
    draw_kw = runs.powers_kw(min(stop - start, len(profile_kw) + count - 1)).max(axis=0)
    store = memoryless(whole.device, whole.account, kind=whole.kind, draw_kw=draw_kw)
    return replace(store, first=whole.first + start - day.first, runs=runs)


def steps_run_by(store: Store, charge_kw: Array, step: int) -> int:
    """How many of its steps a window's appliance has run before a step of that window, at these powers."""
    assert store.runs is not None
    start = int(np.abs(store.runs.powers_kw(store.steps) - charge_kw).sum(axis=1).argmin())
    return max(step - store.first - start, 0)
