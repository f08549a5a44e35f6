"""`solve`: one method, from a scenario to a result."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

from commonwatt.community.community import Community
from commonwatt.community.result import Result
from commonwatt.coordinator.memory import require_memory, room_before_start
from commonwatt.coordinator.planner import Planner
from commonwatt.coordinator.progress import watched
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.coordinator.runtimes.head_start import head_start_seconds
from commonwatt.coordinator.settings import METHODS, Settings, require_choice
from commonwatt.io.results import TableParts, read_result, result_names, staged, write_timed
from commonwatt.io.scenario.loading import load
from commonwatt.local_solvers.kernel_loading import compiling_ahead, kernel_is_cached

Scenario = Community | str | PathLike[str]


def solve(
    community: Scenario,
    method: str = "admm",
    *,
    output: str | PathLike[str] | None = None,
    format: str = "parquet",
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Plans a community, or the scenario file at a path, and writes a result folder to `output` if given.

    `method` is admm, central, alone or uncontrolled. The settings are `runtime`, `address`, `actors`,
    `local_solver`, `solver`, `gap`, `max_iterations`, `time_limit` and `best_effort`.
    """
    require_choice("method", method, METHODS)
    chosen, names = Settings.of(settings), result_names(format)
    with nullcontext(None) if output is None else staged(Path(output), names) as folder:
        with planner_for(community, chosen, progress, method) as planner, watched(method, progress) as watch:
            result = planner.plan(method, parts_in(folder, planner), watch)
        if folder is not None:
            write_timed(result, folder, format)
    return result if output is None else read_result(output)


def parts_in(folder: Path | None, planner: Planner) -> TableParts | None:
    """Where the workers write their own tables. If a node does not share the folder, they send them instead."""
    if folder is None:
        return None
    folder.mkdir(exist_ok=True)
    return None if planner.runtime.nodes_without([folder], writing=True) else TableParts(folder)


@contextmanager
def planner_for(scenario: Scenario, settings: Settings, progress: bool, method: str | None = None) -> Iterator[Planner]:
    started = time.perf_counter()
    community = scenario if isinstance(scenario, Community) else load(scenario)
    loaded = time.perf_counter()
    if method == "central" and community.sharing.rule != "contribution":
        # It gathers every building in this process, so with no coalitions to plan, actors would only stand by.
        settings = replace(settings, runtime="local", address=None)
    largest = method or "central"
    require_memory(community, largest, room := room_before_start(settings, largest))
    is_cached = kernel_is_cached()
    if progress and not is_cached:
        print("Compiling the kernel; this happens once.", file=sys.stderr)
    on_own_ray = settings.runtime == "ray" and settings.address is None
    ahead = compiling_ahead() if on_own_ray and not is_cached else nullcontext()
    with ahead, open_runtime(settings.runtime, settings.address) as runtime:
        if room == inf:
            require_memory(community, largest, runtime.memory_bytes())
        opened = time.perf_counter()
        planner = Planner(community, runtime, settings)
        planner.seconds["read"] += loaded - started
        planner.seconds["start"] += opened - loaded + head_start_seconds.get()
        yield planner
