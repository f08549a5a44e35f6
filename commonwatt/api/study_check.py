"""Checks a study before it runs, and says how much work it is."""

import os
from contextlib import suppress
from dataclasses import replace
from math import ceil
from os import PathLike
from pathlib import Path

from commonwatt.community.audit.findings import Audit
from commonwatt.community.community import read_everything
from commonwatt.community.errors import InputError, NoPlanError, SolverError, first_few, noted_warnings
from commonwatt.community.gathering import gathered_faults
from commonwatt.community.messages import merged
from commonwatt.coordinator.memory import room_before_start
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.coordinator.settings import RULES, Settings
from commonwatt.io.reader.sources import as_measured
from commonwatt.io.report.page import counted
from commonwatt.io.results import read_json
from commonwatt.io.scenario.loading import are_of_study
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.local_solvers.kernel_loading import kernel_is_cached
from commonwatt.studies.days import Carry
from commonwatt.studies.declared import STUDY_FILE, Declared
from commonwatt.studies.doubts import doubts_about
from commonwatt.studies.jobs import Job
from commonwatt.studies.playing import steps_between_plans
from commonwatt.studies.result import holds_study
from commonwatt.studies.spec import Study
from commonwatt.studies.spreading import planner_for

# A trial plans no more buildings than this, and each plan of it gets so many seconds.
_TRIAL_BUILDINGS, _TRIAL_SECONDS = 200, 10.0
DAY_IS_NOT_AUDITED = (
    "one day of a study cannot be audited, since it starts from what earlier days left and ends on its look-ahead; "
    "to audit a plan for that day alone, make it with `solve --start --end --set`"
)


def is_study(source: object) -> bool:
    """A folder is a study's if it holds a study file and no scenario of the usual name."""
    if not isinstance(source, str | PathLike):
        return isinstance(source, Study)
    origin = YamlOrigin.at(source, STUDY_FILE)
    if os.path.isdir(os.path.expanduser(source)) and (origin.base / "community.yaml").exists():
        return False
    try:
        keys = origin.read().keys()
    except InputError:
        return False  # Read as a scenario, it gets the same message.
    return are_of_study(keys)


def check_study(study: Study | str | PathLike[str], output: str | PathLike[str] | None) -> Audit:
    """Reads every file of every case. The last three notes give the size, the days left to plan, and the time."""
    declared = Declared(study)
    settings = Settings(runtime="local", **declared.keys.settings)
    folder = None if output is None else Path(output).expanduser()
    if folder is not None and not folder.is_dir():
        raise InputError(f"{folder}: no such folder; name the study's output folder, or none")
    if folder is not None and (summary := folder / "summary.json").is_file() and not holds_study(folder):
        if "study" in read_json(summary):
            raise InputError(DAY_IS_NOT_AUDITED)
        raise InputError(f"{folder} holds one plan, and no study; check it against its scenario file")
    with declared.seen(folder, room_before_start(settings, "study")) as (jobs, _):
        notes = doubts_about(declared.keys) + _read_all(jobs, declared.place)
        return Audit(notes=[*notes, *_size(jobs), *_duration([job for job in jobs if job.is_open], settings)])


def _read_all(jobs: list[Job], place: str) -> list[str]:
    """A fault that several cases share is given once."""
    faults, notes, read = dict[str, list[Job]](), list[str](), dict[str, str | None]()
    for job in jobs:
        if (key := job.case.scenario_key) not in read:
            try:
                with gathered_faults(), as_measured(), noted_warnings() as said:
                    notes += read_everything(job.case.community())
                notes, read[key] = notes + said, job.failure.message if job.failure else None
            except InputError as error:
                read[key] = str(error)
        try:
            if (fault := read[key]) is None and job.case.is_played:
                steps_between_plans(job.case, job.case.community().horizon)
        except InputError as error:
            fault = str(error)
        if fault is not None and not job.case.is_baseline:
            faults.setdefault(fault, []).append(job)
    if faults:
        named = [
            f"{own[0].case}{f' and {len(own) - 1} more' * (len(own) > 1)}: {fault}" for fault, own in faults.items()
        ]
        raise InputError("\n".join(f"{place}, {line}" for line in first_few(named)))
    return merged(list(dict.fromkeys(notes)))


def _size(jobs: list[Job]) -> list[str]:
    cases = [job for job in jobs if not job.case.is_baseline]
    days, done = sum(len(job.days) for job in jobs), sum(len(job.progress.rows) for job in jobs)
    sizes = sorted({job.setting.buildings for job in cases})
    alone = f", and {len(jobs) - len(cases):,} more with each member alone for the savings" * (len(jobs) > len(cases))
    buildings = f"{sizes[0]:,} to " * (len(sizes) > 1) + counted(sizes[-1], "building")
    lines = [f"{counted(len(cases), 'case')} of {buildings} over {counted(len(cases[0].days), 'day')}{alone}"]
    lines.append(f"{counted(days - done, 'day')} to plan" + f", after the {done:,} that are stored" * bool(done))
    if any(job.case.is_played and job.is_open for job in jobs):
        lines[-1] += f", in {counted(sum(map(_plans_left, jobs)), 'plan')}"
    return lines


def _plans_left(job: Job) -> int:
    days = job.days[len(job.progress.rows) :]
    if not job.case.is_played or job.case.method in RULES:
        return len(days)
    every = steps_between_plans(job.case, job.case.community().horizon)
    return sum(ceil(day.steps / every) for day in days)


def _duration(jobs: list[Job], settings: Settings) -> list[str]:
    """From a trial of one day for each way of planning, on the last case that plans so."""
    if not jobs:
        return ["no planning is left to do"]
    if not kernel_is_cached():
        return ["the time is not estimated, since the solver has yet to be compiled; any first plan does that"]
    kinds: dict[object, list[Job]] = {}
    for job in jobs:
        kinds.setdefault((job.case.method, job.case.is_baseline, job.case.is_played, job.case.replan_every), []).append(
            job
        )
    seconds = 0.0
    for own in kinds.values():
        if (each := _seconds_per_building(own[-1], settings)) is None:
            return [f"the time is not estimated, since a trial of {own[-1].case} found no plan for its first day"]
        seconds += each * sum(job.setting.buildings * (len(job.days) - len(job.progress.rows)) for job in own)
    return [f"roughly {_in_words(seconds)} on one core, judged by a trial of the first day; more cores share the cases"]


def _seconds_per_building(job: Job, settings: Settings) -> float | None:
    buildings, case = min(job.setting.buildings, _TRIAL_BUILDINGS), job.case
    if buildings < job.setting.buildings:
        case = replace(case, sample=buildings, seed=case.seed or 0)
    limited = replace(settings, time_limit=min(settings.time_limit or _TRIAL_SECONDS, _TRIAL_SECONDS))
    with suppress(NoPlanError, SolverError), noted_warnings():
        planner = planner_for(case, LocalRuntime(), limited)
        seconds: float = planner.plan(job.days[0], Carry()).row["seconds"]
        # The first plan of a process also loads code, which matters only where plans are quick.
        if seconds < _TRIAL_SECONDS / 2:
            seconds = planner.plan(job.days[0], Carry()).row["seconds"]
        return seconds / buildings
    return None


def _in_words(seconds: float) -> str:
    length, unit = (3600, "hour") if seconds > 7200 else (60, "minute") if seconds > 120 else (1, "second")
    return counted(max(round(float(f"{seconds / length:.2g}")), 1), unit)
