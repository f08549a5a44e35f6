"""A study's one table: a row per case and day."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from commonwatt.community.settlement.bills import COST_LINES
from commonwatt.studies.jobs import Job

_ENERGY = ("shared_kwh", "import_kwh", "export_kwh", "stored_kwh", "peak_kw", "period_peak_kw", "feeder_overload_kw")
_TYPES = {
    "method": "str",
    "seed": "Int64",
    "date": "datetime64[us]",
    "status": "str",
    **dict.fromkeys(("hours", "cost", *COST_LINES, *_ENERGY, "gap"), "float64"),
    "iterations": "Int64",
    "shortfalls": "Int64",
    "seconds": "float64",
    "error": "str",
}
# Only a study with a played case has these.
_PLAYED = {
    **dict.fromkeys(("plans", "failed_plans"), "Int64"),
    **dict.fromkeys(("shortfall_kwh", "overload_kwh", "load_error_kw", "pv_error_kw"), "float64"),
}


def table_of(jobs: list[Job]) -> pd.DataFrame:
    rows = [row for job in jobs for row in _rows(job)]
    types = _TYPES | (_PLAYED if any(job.case.is_played for job in jobs) else {})
    return pd.DataFrame(rows, columns=["case", *jobs[0].case.labels, *types]).astype(types)


def _rows(job: Job) -> Iterator[dict[str, Any]]:
    case, outcomes = job.case, list(job.progress.rows)
    if job.failure is not None:
        skipped = {"status": "skipped", "error": f"the case stopped on {job.next_day.date}"}
        outcomes += [{"status": job.failure.status, "error": job.failure.message}] + [skipped] * len(job.days)
    for day, outcome in zip(job.days, outcomes, strict=False):
        yield {
            "case": case.number,
            **case.labels,
            "method": case.method,
            "seed": case.seed,
            "date": day.date,
            **outcome,
        }
