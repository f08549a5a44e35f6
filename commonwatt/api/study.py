"""`study`: many days and cases, from a study file to one table."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from commonwatt.api.report import write_report
from commonwatt.community.community import Community
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.result import FORMAT
from commonwatt.coordinator.memory import require_memory, room_before_start
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.coordinator.settings import Settings
from commonwatt.examples.forms import SCENARIO
from commonwatt.io.reader.sources import as_measured
from commonwatt.io.results import staged, write_json, write_table
from commonwatt.io.scenario.loading import load, load_spec
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.studies.bars import shown
from commonwatt.studies.calendar import days_of
from commonwatt.studies.cases import Case, cases_of, seeds_of, study_horizon
from commonwatt.studies.checkpoints import Checkpoints, checkpoints_in
from commonwatt.studies.generating import own_horizon, write_generated
from commonwatt.studies.identity import identity
from commonwatt.studies.jobs import ERRORS, Failure, Job, Recorder
from commonwatt.studies.spec import Study
from commonwatt.studies.spreading import run_jobs
from commonwatt.studies.table import table_of

_FILES = ("study.json", "study.parquet", "report.html")
_NOTES_SHOWN = 20
_CASES_NAMED = 8


def study(
    path: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    runtime: str = "ray",
    address: str | None = None,
    actors: int | None = None,
    restart: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Runs a study file, and returns its table with a row per case and day.

    The folder `output` gets the table, a report and checkpoints, from which a later call goes on unless `restart`
    is set. A failing case is reported in the table and in a warning; an error is raised only if every case fails.
    """
    file = YamlOrigin.at(path, "study.yaml").path
    keys = load_spec(file, Study)
    settings = Settings(runtime=runtime, address=address, actors=actors, **keys.settings)
    scenario = None if keys.scenario is None else YamlOrigin.at(YamlOrigin(file).beside(keys.scenario), SCENARIO).path
    base = None if scenario is None else load(scenario)
    horizon = study_horizon(keys, file, base.horizon if base else own_horizon())
    inputs = identity(keys, file, scenario, base.buildings if base else None)
    with _folder(output) as folder, checkpoints_in(folder, inputs, restart) as checkpoints:
        scenarios = {seed: scenario or _generated(keys, seed, horizon, checkpoints) for seed in seeds_of(keys)}
        jobs = _jobs(cases_of(keys, file, scenarios), keys, horizon, checkpoints, room_before_start(settings, "study"))
        with shown(jobs, progress) as show:
            if open_jobs := [job for job in jobs if job.is_open]:
                with open_runtime(runtime, address) as workers:
                    run_jobs(open_jobs, workers, settings, Recorder(checkpoints, show))
        table, notes = table_of(jobs), _notes(jobs)
        if output is not None and checkpoints.has_days:
            _write(folder, _summary(keys, base, horizon, jobs) | {"warnings": notes}, table)
    if all(job.failure for job in jobs) and (failure := jobs[0].failure):
        raise ERRORS[failure.status](f"{file}: {'every case failed; ' * (len(jobs) > 1)}{_stopped(jobs[0], failure)}")
    for note in notes:
        warnings.warn(note, CommonwattWarning, stacklevel=2)
    return table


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


def _generated(keys: Study, seed: int | None, horizon: Horizon, checkpoints: Checkpoints) -> Path:
    assert keys.generate is not None and seed is not None, "a study without a scenario generates one from a seed"
    write = partial(write_generated, keys=keys.generate, seed=seed, horizon=horizon)
    return checkpoints.made_once(f"seed-{seed}", write) / SCENARIO


def _jobs(cases: list[Case], keys: Study, horizon: Horizon, checkpoints: Checkpoints, room: float) -> list[Job]:
    """Checks each case's scenario, so that a mistake shows before Ray starts."""
    checked: dict[str, tuple[int, Horizon, Failure | None]] = {}
    calendars, jobs = {}, []
    for case in cases:
        if (scenario := repr((case.scenario, case.overrides, case.sample))) not in checked:
            own = horizon
            try:
                community = case.community()
                own = community.horizon
                with as_measured():
                    require_memory(community, "study", room)
                checked[scenario] = len(community.buildings), own, None
            except InputError as error:
                checked[scenario] = 0, own, Failure.of(error)
        buildings, own, failure = checked[scenario]
        if (calendar := (own.step, own.timezone, case.look_ahead)) not in calendars:
            calendars[calendar] = days_of(own, case.look_ahead, keys.billing_period)
        days = calendars[calendar]
        progress = checkpoints.read(case.number, len(days))
        jobs.append(Job(case, buildings, days, progress, failure if len(progress.rows) < len(days) else None))
    return jobs


def _stopped(job: Job, failure: Failure) -> str:
    return f"{job.case} stopped on {job.next_day.date}: {failure.message}"


def _notes(jobs: list[Job]) -> list[str]:
    """The failures first. A note that several cases share is given once, with their numbers unless all have it."""
    cases: dict[str, list[Case]] = {}
    for job in jobs:
        for note in dict.fromkeys(job.progress.notes):
            cases.setdefault(note, []).append(job.case)
    notes = [_stopped(job, job.failure) for job in jobs if job.failure]
    notes += [note if len(own) >= len(jobs) else f"{_named(own)}: {note}" for note, own in cases.items()]
    rest = ["there are more warnings; see the table's status, gap and error columns"] * (len(notes) > _NOTES_SHOWN)
    return notes[:_NOTES_SHOWN] + rest


def _named(cases: list[Case]) -> str:
    if len(cases) == 1:
        return str(cases[0])
    rest = f" and {len(cases) - _CASES_NAMED} more" * (len(cases) > _CASES_NAMED)
    method = f" ({cases[0].method})" * (len({case.method for case in cases}) == 1)
    return f"cases {', '.join(str(case.number) for case in cases[:_CASES_NAMED])}{rest}{method}"


def _summary(keys: Study, base: Community | None, horizon: Horizon, jobs: list[Job]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": keys.name or (base.name if base else "Synthetic community"),
        "currency": base.currency if base else "EUR",
        "start": horizon.time_at(0),
        "end": horizon.time_at(horizon.steps),
        "timezone": horizon.timezone,
        "billing_period": keys.billing_period,
        "settings": keys.settings,
        "cases": [
            {
                "case": job.case.number,
                **job.case.labels,
                "method": job.case.method,
                "seed": job.case.seed,
                "look_ahead_hours": job.case.look_ahead.total_seconds() / 3600,
                "forecast": job.case.forecast,
                "days": len(job.progress.rows),
                "cost": None if job.failure else sum(row["cost"] for row in job.progress.rows),
                "error": job.failure and _stopped(job, job.failure),
            }
            for job in jobs
        ],
    }


def _write(folder: Path, summary: dict[str, Any], table: pd.DataFrame) -> None:
    with staged(folder, _FILES) as staging:
        write_json(staging / "study.json", summary)
        write_table(staging, "study", table)
        write_report(staging)
