"""The stages of a search, and their order. Every budget counts rounds, passes or work, and a time limit lifts them."""

from collections.abc import Callable, Sequence
from functools import partial

from commonwatt.coordinator.converging import alternate, fix, relax, rethink, separate
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.ties import break_ties
from commonwatt.coordinator.turns import polish, replan, tighten_bound

Stages = Sequence[Callable[[Search], None]]
# A stage of rounds ends after `patience` of them without gain.
STAGES: Stages = (
    partial(relax, patience=12, hasty=True),
    partial(separate, most_rounds=30),
    partial(fix, patience=12, threshold=0.5, gather=True),
    partial(rethink, patience=8, frictions=(0.02, 0.0, 0.05, 0.0, 0.01, 0.0, 0.0, 0.0)),
    partial(relax, patience=24),
    partial(separate, most_rounds=40, least_overlap=1e-4),
    partial(fix, patience=24, threshold=0.7),
    partial(replan, patience=12, building_steps=500_000),
    partial(alternate, patience=48, thresholds=(0.3, 0.6, 0.5, 0.7)),
    partial(polish, patience=24, passes=2, work=8.0),
    partial(tighten_bound, work=10.0),
)
# A prelude needs a good plan, but no proof.
PRELUDE_STAGES: Stages = (
    partial(relax, patience=12),
    partial(fix, patience=12, threshold=0.5, gather=True),
    partial(relax, patience=24),
    partial(fix, patience=24, threshold=0.7),
    partial(polish, patience=24, passes=0, work=6.0),
)


def run_stages(search: Search, stages: Stages = STAGES) -> None:
    """Runs until the gap is closed, a limit is reached or nothing helps any more."""
    if search.out_of_reach:
        return
    for stage in stages:
        stage(search)
        if search.certificate.done or search.looks_impossible:
            break
    search.certificate.reinstate_plan()
    break_ties(search, building_rounds=1200)
