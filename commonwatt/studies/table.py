"""A study's table of days: a row per case and day."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from commonwatt.community.settlement.bills import COST_LINES, LINES
from commonwatt.io.study_totals import years_of
from commonwatt.studies.manifest import Entry, Manifest, Outcome

_ENERGY = ("shared_kwh", "import_kwh", "export_kwh", "stored_kwh", "peak_kw", "period_peak_kw", "feeder_overload_kw")
NAME_TYPES = {"method": "str", "seed": "Int64"}
_TYPES = {
    **NAME_TYPES,
    "date": "datetime64[us]",
    "status": "str",
    **dict.fromkeys(("hours", "cost", *COST_LINES, "investment", *_ENERGY, "gap"), "float64"),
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
# Only a study with emissions, or with a network, has these.
_IF_PRESENT = ("co2_kg", "losses_kwh", "max_loading", "min_voltage_pu", "max_voltage_pu", "network_overload_hours")
_OF_TOTALS = ("days", "rank", "total_cost", "capital", "payback_years", "members", "choice", "years")
_OF_MEMBERS = ("building", "period", "cost_alone", "saving", "battery_kwh", "pv_kw", "self_consumption", *LINES)
# No label may take one of these names.
OWN_COLUMNS = frozenset({"case", *_TYPES, *_PLAYED, *_IF_PRESENT, *_OF_TOTALS, *_OF_MEMBERS})


def days_table(manifest: Manifest, outcomes: Mapping[int, Outcome]) -> pd.DataFrame:
    cases = manifest.cases
    rows = [row for entry in cases for row in _rows(manifest, entry, outcomes[entry.slot])]
    types = _TYPES | (_PLAYED if any(entry.is_played for entry in cases) else {})
    types |= {name: "float64" for name in _IF_PRESENT if any(name in row for row in rows)}
    table = pd.DataFrame(rows, columns=list({**cases[0].names, **types})).astype(types)
    table["investment"] *= years_of(table["hours"])
    return table


def _rows(manifest: Manifest, entry: Entry, outcome: Outcome) -> Iterator[dict[str, Any]]:
    """Until `days_table` scales it, `investment` is that of a whole year."""
    days, rows = manifest.calendars[entry.calendar], list(outcome.progress.rows)
    rest: dict[str, Any] = {"status": "pending"}
    if outcome.failure is not None:
        rest = {"status": "skipped", "error": f"the case stopped on {days[len(rows)][0]}"}
        rows.append({"status": outcome.failure.status, "error": outcome.failure.message})
    annuity = 0.0 if entry.assets is None else sum(manifest.assets[entry.assets].annuity)
    for (date, _), row in zip(days, rows + [rest] * len(days), strict=False):
        # A day that was stored before a line existed has no charge on it.
        lines = dict.fromkeys(COST_LINES, 0.0) if "cost" in row else {}
        yield {**entry.names, "date": date, "investment": annuity, **lines, **row}
