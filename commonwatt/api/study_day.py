"""One day of one case of a study, with every table that `solve` would give."""

import warnings
from datetime import date
from math import isclose
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from commonwatt.api.report import write_report
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.community.network.results import network_figures, network_tables
from commonwatt.community.result import Result, heading
from commonwatt.community.settlement.bills import bill
from commonwatt.community.spec import Array
from commonwatt.coordinator.memory import room_before_start
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.coordinator.settings import Settings
from commonwatt.io.results import read_result, result_names, staged, write_result
from commonwatt.studies.billing import ClosedDay
from commonwatt.studies.checkpoints import Checkpoints
from commonwatt.studies.days import Planned
from commonwatt.studies.declared import Declared
from commonwatt.studies.jobs import Job
from commonwatt.studies.power_flow import DayFlow
from commonwatt.studies.spec import Study
from commonwatt.studies.spreading import planner_for

_FROM_ROW = ("status", "gap", "iterations", "shared_kwh", "peak_kw", "feeder_overload_kw", "co2_kg")
_NO_TRANSFERS = "these bills are one day of a study: they have no transfers, which belong to the whole billing period"


def study_day(
    study: Study | str | PathLike[str],
    day: date | str,
    case: int | None = None,
    *,
    results: str | PathLike[str] | None = None,
    output: str | PathLike[str] | None = None,
    format: str = "parquet",
) -> Result:
    """Plans one day of a study again, in this process, and gives its flows, devices, prices and bills.

    Args:
        study: A `Study`, or the path of a study file.
        day: A local date, such as "2024-06-21".
        case: The case's number in the study's tables. A study of one case needs none.
        results: The study's output folder. With it, planning starts at most a month before the day; without it, at
            the study's start.
        output: A folder for the day's result and report.
        format: That of the tables in `output`: "parquet" or "csv".
    """
    declared, names = Declared(study), result_names(format)
    settings = Settings(runtime="local", **declared.keys.settings)
    stored = None if results is None else Path(results).expanduser()
    with declared.seen(stored, room_before_start(settings, "study")) as (jobs, checkpoints):
        job = _chosen(jobs, case)
        index = _index(job, day)
        planned, closed = _replayed(job, index, checkpoints, settings)
        cost_alone, notes = _cost_alone(job, index, planned, checkpoints, settings)
    name = f"{declared.name}: case {job.case.number} on {job.days[index].date}"
    result = _result(job, heading(name, declared.currency, closed.params.horizon), planned, closed, cost_alone)
    if index < len(rows := job.progress.rows) and not isclose(rows[index]["cost"], result.cost, abs_tol=1e-6):
        notes.append(
            f"planned again, this day costs {result.cost:.6g} and not the {rows[index]['cost']:.6g} of the study; a "
            "time limit, other actors or another version can lead to another plan within the gap"
        )
    for note in notes:
        warnings.warn(note, CommonwattWarning, stacklevel=2)
    result.summary["warnings"] += notes
    if output is None:
        return result
    with staged(Path(output), [*names, "report.html"]) as folder:
        write_result(result, folder, format)
        write_report(folder)
    return read_result(output)


def _chosen(jobs: list[Job], number: int | None) -> Job:
    cases = [job for job in jobs if not job.case.is_baseline]
    if number is None and len(cases) == 1:
        return cases[0]
    if number is None or not 1 <= number <= len(cases):
        raise InputError(f"case: give a number from 1 to {len(cases):,}, as in the column `case` of the study's tables")
    return cases[number - 1]


def _index(job: Job, day: date | str) -> int:
    dates = [each.date.isoformat() for each in job.days]
    if (wanted := f"{day:%Y-%m-%d}" if isinstance(day, date) else day) not in dates:
        raise InputError(f"day: {wanted!r} is no day of the study; give a date from {dates[0]} to {dates[-1]}")
    return dates.index(wanted)


def _replayed(job: Job, index: int, checkpoints: Checkpoints, settings: Settings) -> tuple[Planned, ClosedDay]:
    first, carry = checkpoints.state_before(job.slot, job.progress, index)
    planner = planner_for(job.case, LocalRuntime(), settings)
    for day in job.days[first:index]:
        carry = planner.plan(day, carry).carry
    return planner.plan(job.days[index], carry), planner.closed


def _cost_alone(
    job: Job, index: int, planned: Planned, checkpoints: Checkpoints, settings: Settings
) -> tuple[Array | None, list[str]]:
    if job.alone is None:
        return None, []
    try:
        accounts = (planned if job.alone is job else _replayed(job.alone, index, checkpoints, settings)[0]).accounts
    except (NoPlanError, SolverError) as error:
        return None, [f"the cost of going alone is unknown: {error}"]
    assert accounts is not None, "a case that has a baseline keeps accounts"
    return bill(accounts.table().assign(cost_alone=np.nan), None)["cost"].to_numpy(), []


def _result(job: Job, summary: dict[str, Any], planned: Planned, day: ClosedDay, cost_alone: Array | None) -> Result:
    settlement, tables = day.in_full(cost_alone)
    has_transfers = job.case.is_sharing and job.setting.no_one_worse_off
    summary |= {
        "method": job.case.method,
        **{key: planned.row[key] for key in _FROM_ROW if key in planned.row},
        "cost": settlement.cost,
        # The proof was of the day and its look-ahead together.
        "lower_bound": None,
        "buildings": job.setting.buildings,
        "operator_margin": settlement.operator_margin,
        "self_consumption": settlement.self_consumption,
        "self_sufficiency": settlement.self_sufficiency,
        "cost_parts": settlement.cost_parts,
        "settings": {"rule": tables["settlement"]["rule"].iloc[0]},
        "study": {"case": job.case.number, **job.case.labels, "seed": job.case.seed},
        "warnings": planned.notes + [_NO_TRANSFERS] * has_transfers,
    }
    if (flow := DayFlow.of(day)) is not None:
        horizon, unpriced = day.params.horizon, np.full_like(flow.net_kw, np.nan)
        summary["network"] = network_figures(flow.state, horizon.dt)
        tables |= network_tables(flow.state, horizon, flow.net_kw, unpriced, unpriced)
    return Result(summary, tables)
