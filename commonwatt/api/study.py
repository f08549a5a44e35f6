"""`study`: many days and cases, from a study to its tables and its report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, overload

import pandas as pd

from commonwatt.api.report import write_report
from commonwatt.community.community import Community
from commonwatt.community.errors import CommonwattWarning
from commonwatt.coordinator.memory import room_before_start
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.coordinator.settings import Settings
from commonwatt.io.results import staged, write_json, write_table
from commonwatt.io.scenario.changing import Changes
from commonwatt.studies.axes import LEAVE_OUT, Axis
from commonwatt.studies.bars import shown
from commonwatt.studies.checkpoints import Checkpoints
from commonwatt.studies.declared import Declared
from commonwatt.studies.doubts import doubts_about
from commonwatt.studies.jobs import ERRORS, Job, Recorder
from commonwatt.studies.manifest import Manifest, Outcome
from commonwatt.studies.result import SUMMARY, StudyResult, result_of
from commonwatt.studies.spec import Study
from commonwatt.studies.spreading import run_jobs

_FILES = (SUMMARY, "study.parquet", "members.parquet", "report.html")


@overload
def study(
    path: Study | Community,
    output: str | PathLike[str] | None = None,
    *,
    runtime: str = "ray",
    address: str | None = None,
    actors: int | None = None,
    restart: bool = False,
    progress: bool = False,
) -> StudyResult: ...


@overload
def study(
    path: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    runtime: str = "ray",
    address: str | None = None,
    actors: int | None = None,
    restart: bool = False,
    progress: bool = False,
) -> pd.DataFrame: ...


def study(
    path: Study | Community | str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    runtime: str = "ray",
    address: str | None = None,
    actors: int | None = None,
    restart: bool = False,
    progress: bool = False,
) -> StudyResult | pd.DataFrame:
    """Plans a community day by day, for every combination of some values.

    A failing case is reported in the tables and in a warning; an error is raised only if every case fails.

    Args:
        path: A `Study`; a `Community`, which is a study of one case; or the path of a study file.
        output: A folder for the tables, the report and the checkpoints. A later call plans only the days and cases
            that it does not hold yet.
        runtime: "ray" for every core, or "local" for this process alone.
        address: That of a Ray cluster to join.
        actors: How many of Ray's processes share the work; by default one per core.
        restart: Discard the days that `output` holds.
        progress: Show progress on standard error.

    Returns:
        For a `Study` or a `Community`, a `StudyResult`. For a file, just its table `days`; `read_study(output)` gives
        the rest.
    """
    declared = Declared(Study(scenario=path) if isinstance(path, Community) else path)
    settings = Settings(runtime=runtime, address=address, actors=actors, **declared.keys.settings)
    result = run_study(declared, output, settings, restart, progress)
    return result if isinstance(path, Study | Community) else result.days


def run_study(
    declared: Declared, output: str | PathLike[str] | None, settings: Settings, restart: bool, progress: bool
) -> StudyResult:
    room = room_before_start(settings, "study")
    with _folder(output) as folder, declared.opened(folder, restart, room) as (jobs, checkpoints):
        manifest = Manifest.of(_heading(declared), jobs)
        manifest.write(checkpoints)
        try:
            _plan(jobs, settings, checkpoints, progress)
        except KeyboardInterrupt:
            # It may have come in the middle of recording a day, so only what is stored counts.
            if output is not None and checkpoints.has_days:
                _write(folder, result_of(manifest, manifest.outcomes_in(checkpoints)))
            raise
        result = result_of(manifest, {job.slot: Outcome(job.progress, job.failure) for job in jobs})
        cases = [job for job in jobs if not job.case.is_baseline]
        if not any(job.progress.rows for job in cases):
            # Days of going alone are of no use by themselves, and would stand in the way of a mended study.
            for job in jobs[len(cases) :]:
                checkpoints.discard(job.slot)
        elif output is not None:
            _write(folder, result)
    if all(job.failure for job in cases) and (failure := cases[0].failure):
        stopped = result.summary["cases"][0]["error"]
        raise ERRORS[failure.status](f"{declared.place}: {'every case failed; ' * (len(cases) > 1)}{stopped}")
    for note in result.summary["warnings"]:
        warnings.warn(note, CommonwattWarning, stacklevel=3)
    return result


def _plan(jobs: list[Job], settings: Settings, checkpoints: Checkpoints, progress: bool) -> None:
    # Going alone follows the first case that needs it, so that a study which is stopped has its savings so far.
    ordered = dict.fromkeys(each for job in jobs for each in (job, job.alone) if each is not None and each.is_open)
    with shown(jobs, progress) as show:
        if ordered:
            with open_runtime(settings.runtime, settings.address) as workers:
                run_jobs(list(ordered), workers, settings, Recorder(checkpoints, show))


class _OnlyChecking(Exception):
    pass


@contextmanager
def _folder(output: str | PathLike[str] | None) -> Iterator[Path]:
    """Refuses an unusable folder now, but stages nothing yet: a kill would leave that behind."""
    if output is None:
        with TemporaryDirectory(prefix="commonwatt-study-") as folder:
            yield Path(folder)
        return
    with suppress(_OnlyChecking), staged(Path(output), _FILES):
        raise _OnlyChecking
    yield Path(output).expanduser().resolve()


def _heading(declared: Declared) -> dict[str, Any]:
    keys, horizon = declared.keys, declared.horizon
    return {
        "name": declared.name,
        "currency": declared.currency,
        "start": horizon.time_at(0).isoformat(),
        "end": horizon.time_at(horizon.steps).isoformat(),
        "timezone": horizon.timezone,
        "billing_period": keys.billing_period,
        "settings": keys.settings,
        "sweep": {axis.name: _keys_of(axis) for axis in keys.axes},
        "leave_out": list(keys.leave_out),
        "investment": keys.investment and keys.investment.model_dump(),
        "bills": keys.bills,
        "warnings": doubts_about(keys),
    }


def _keys_of(axis: Axis) -> list[str]:
    """Setting a building to null leaves it out too, and such cases must be ranked apart."""
    removes = any(Changes.of(own, Path()).removals for own in axis.changes)
    return list(dict.fromkeys(axis.keys + [LEAVE_OUT] * removes))


def _write(folder: Path, result: StudyResult) -> None:
    with staged(folder, _FILES) as staging:
        write_json(staging / SUMMARY, result.summary)
        write_table(staging, "study", result.days)
        if result.summary["bills"]:
            write_table(staging, "members", result.members)
        write_report(staging)
