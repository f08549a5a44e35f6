"""`solve`: one method, from a scenario to a result."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

from commonwatt.api.changes import Scenario, When, opened, record_of
from commonwatt.api.keywords import suggesting_keywords
from commonwatt.community.community import Community
from commonwatt.community.result import Result
from commonwatt.coordinator.memory import require_memory, room_before_start
from commonwatt.coordinator.planner import Planner
from commonwatt.coordinator.progress import watched
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.coordinator.runtimes.head_start import head_start_seconds
from commonwatt.coordinator.settings import METHODS, Settings, require_choice
from commonwatt.io.results import TableParts, read_result, result_names, staged, write_timed
from commonwatt.local_solvers.kernel_loading import compiling_ahead, kernel_is_cached


@suggesting_keywords
def solve(
    community: Scenario,
    method: str = "admm",
    *,
    output: str | PathLike[str] | None = None,
    format: str = "parquet",
    progress: bool = False,
    start: When | None = None,
    end: When | None = None,
    changes: Mapping[str, Any] | None = None,
    runtime: str = "ray",
    address: str | None = None,
    actors: int | None = None,
    local_solver: str = "auto",
    solver: str = "HIGHS",
    gap: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    best_effort: bool = False,
) -> Result:
    """Plans a community over its horizon, and bills its members.

    Args:
        community: A `Community`, or the path of a scenario file.
        method: `admm` (each building plans for itself, steered by prices), `central` (one programme for all),
            `alone` (no sharing), `self_consumption` or `uncontrolled` (fixed rules).
        output: A folder to write the result to.
        format: That of the tables there: `parquet` or `csv`.
        progress: Whether to show a progress line on standard error.
        start: Plans from this time, such as `"2025-06-03"`, in place of the horizon's start.
        end: Plans up to, but not including, this time.
        changes: Dotted keys to set first, as `Community.with_changes` takes them. The result records them with
            `start` and `end`, so `check` audits it against the unchanged scenario.
        runtime: `ray`, or `local` to run in this process.
        address: That of a running Ray cluster. Without it, Ray starts embedded.
        actors: How many processes share the buildings.
        local_solver: `auto`, `fast` (the compiled kernel) or `osqp`.
        solver: That of the central method: `HIGHS`, or another that CVXPY has.
        gap: The relative gap to prove. The default is 0.001 for `admm`, and 0.00001 otherwise.
        max_iterations: The most rounds of `admm`.
        time_limit: Seconds of solving, after which the best plan so far is returned.
        best_effort: Whether to return the plan with the least shortfall where no plan meets everything.

    Raises:
        InputError: The scenario or a setting is faulty.
        NoPlanError: No valid plan exists, or none was found within the limits.
    """
    require_choice("method", method, METHODS)
    chosen = Settings(runtime, address, actors, local_solver, solver, gap, max_iterations, time_limit, best_effort)
    names, scenario = result_names(format), partial(opened, community, start, end, changes)
    with nullcontext(None) if output is None else staged(Path(output), names) as folder:
        with planner_for(scenario, chosen, progress, method) as planner, watched(method, progress) as watch:
            result = planner.plan(method, parts_in(folder, planner), watch)
        result.summary.update(record_of(start, end, changes))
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
def planner_for(
    scenario: Callable[[], Community], settings: Settings, progress: bool, method: str | None = None
) -> Iterator[Planner]:
    started = time.perf_counter()
    community = scenario()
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
        running = time.perf_counter()
        planner = Planner(community, runtime, settings)
        planner.seconds["read"] += loaded - started
        planner.seconds["start"] += running - loaded + head_start_seconds.get()
        yield planner
