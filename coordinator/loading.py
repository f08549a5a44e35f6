"""Spreads a community's buildings over the workers of a runtime, which read them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from commonwatt.community.community import BuildingSource, Community, require_unique_ids
from commonwatt.community.errors import noted_warnings
from commonwatt.community.messages import merged
from commonwatt.community.parameters import Parameters
from commonwatt.coordinator.runtimes.runtime import LocalRuntime, OpenRuntime, despite_losses
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.dispatch import Responder
from commonwatt.local_solvers.requests import Introduce, Introduction

_ACTOR_EACH = 8
LEAST_BATCH = 100


class Loaded(NamedTuple):
    """`notes` are the warnings of reading, with like ones merged."""

    params: Parameters
    introductions: list[Introduction]
    notes: list[str]


def worker_count(buildings: int, runtime: OpenRuntime, asked: int | None) -> int:
    """A worker per building in a small community; beyond that, batches, at most one per core."""
    if asked is not None:
        return min(asked, buildings)
    if isinstance(runtime, LocalRuntime):
        return 1
    return buildings if buildings <= _ACTOR_EACH else min(runtime.cores, max(_ACTOR_EACH, buildings // LEAST_BATCH))


def load_workers(
    community: Community,
    runtime: OpenRuntime,
    settings: Settings,
    worker: Callable[[BuildingSource, Parameters, str], Responder],
) -> Loaded:
    with noted_warnings() as notes:
        params = community.parameters()
    batches = community.buildings.split(worker_count(len(community.buildings), runtime, settings.actors))
    runtime.load([partial(worker, batch, params, settings.local_solver) for batch in batches])
    introductions = despite_losses(lambda: runtime.each(Introduce()))
    require_unique_ids(name for each in introductions for name in each.ids)
    runtime.turn_order = sorted(range(runtime.size), key=lambda worker: min(introductions[worker].ids))
    return Loaded(params, introductions, merged(notes + [n for each in introductions for n in each.notes]))
