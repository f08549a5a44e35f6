"""What a party's dated folders add up to: monthly statements, and the status of its service."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.community.errors import InputError
from commonwatt.community.settlement.bills import LINES, with_every_line
from commonwatt.io.results import read_json, read_result
from commonwatt.pilot.archive import METERED, horizon_of, is_a_members, period_folders
from commonwatt.pilot.running import STATUS, is_running

_LABELS = ["month", "period", "bill", "sharing", "currency"]
_SHOWN = ["cost", "cost_alone", "saving", "operator_margin", "billed", "co2_kg"]


def _latest_of_each_period(folder: Path) -> list[tuple[Path, dict[str, Any]]]:
    """Of a period that was run more than once, the last run counts."""
    found = sorted(period_folders(folder), key=lambda each: (len(each[0].name), each[0].name))
    if (folder / "summary.json").exists() and (
        is_a_members(own := read_json(folder / "summary.json")) or "pilot" in own
    ):
        found.append((folder, own))
    latest = {horizon_of(summary).start_epoch: (path, summary) for path, summary in found}
    return [latest[start] for start in sorted(latest)]


def _why_estimated(summary: dict[str, Any]) -> str | None:
    return next((note for note in summary["warnings"] if "is estimated" in note), None)


def _row(path: Path, planned: dict[str, Any]) -> dict[str, Any]:
    is_metered, start = (path / METERED / "summary.json").exists(), horizon_of(planned).time_at(0)
    result = read_result(path / METERED if is_metered else path)
    summary = result.summary
    row = {"month": f"{start:%Y-%m}", "period": f"{start:%Y-%m-%d %H:%M}", "currency": summary["currency"]}
    kind = "estimated" if _why_estimated(summary) else "metered"
    row["bill"] = kind if summary.get("actuals") else "planned"
    emitted = {"co2_kg": summary["co2_kg"]} if "co2_kg" in summary else {}
    if is_a_members(summary):
        bill = with_every_line(result.bills).iloc[0][["cost", "cost_alone", "saving", *LINES]]
        return row | {"sharing": summary["sharing"], **bill, **emitted}
    cost, margin = summary["cost"] or 0.0, summary.get("operator_margin", 0.0)
    row["bill"] = row["bill"] if summary["cost"] is not None else "none"
    return row | {
        "sharing": len(summary["pilot"]["sharing"]),
        "cost": cost,
        "operator_margin": margin,
        "billed": cost + margin,
        **emitted,
    }


def statement_table(folder: Path, month: str | None = None) -> pd.DataFrame:
    """A row for each period, with its final bill or else the planned one, and a `total` after each month."""
    if month is not None and not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):
        raise InputError(f"month: {month!r} is not a month; write it like 2025-06")
    periods = _latest_of_each_period(folder)
    rows = [_row(*each) for each in periods if month in (None, f"{horizon_of(each[1]).time_at(0):%Y-%m}")]
    if not rows:
        raise InputError(
            f"{folder} holds no bill of a pilot{f' for {month}' if month else ''}; name a party's output folder"
        )
    table, parts = pd.DataFrame(rows), []
    amounts = [column for column in table if column not in _LABELS]
    for (name, currency), own in table.groupby(["month", "currency"]):
        state = "provisional" if (own["bill"] == "planned").any() else "final"
        total = {"month": name, "period": "total", "bill": state, "sharing": "", "currency": currency}
        parts += [own, pd.DataFrame([total | own[amounts].sum().to_dict()])]
    return pd.concat(parts, ignore_index=True)[[*_LABELS, *amounts]]


def statement_text(table: pd.DataFrame) -> str:
    shown = table[[*_LABELS, *(column for column in _SHOWN if column in table)]]
    return shown.to_string(index=False, float_format="{:z,.2f}".format)


def status_text(folder: Path) -> str:
    if not (folder / STATUS).exists():
        raise InputError(f"{folder}: no service has written here; name the folder that it was given with -o")
    status, periods = read_json(folder / STATUS), _latest_of_each_period(folder)
    state = "running" if is_running(folder) else "not running; last"
    lines = [f"{status['party']}: {state}: {status['doing']} (since {status['since']})"]
    lines += [f"trouble with {subject}: {trouble}" for subject, trouble in status["troubles"].items()]
    waiting = [path.name for path, own in periods if own["cost"] is not None and not (path / METERED).exists()]
    lines.append(f"{len(periods)} period(s) planned; without a final bill: {', '.join(waiting) or 'none'}")
    finals = {path.name: path / METERED / "summary.json" for path, _ in periods}
    reasons = {name: why for name, path in finals.items() if path.exists() and (why := _why_estimated(read_json(path)))}
    for name in list(reasons)[-1:]:
        lines.append(f"{len(reasons)} final bill(s) without a reading; the latest, {name}: {reasons[name]}")
    for path, summary in periods[-1:]:
        if is_a_members(summary):
            lines.append(f"{path.name}: {'shares' if summary['sharing'] else 'alone'}")
        else:
            kinds = ("sharing", "alone", "dropped", "absent")
            lines.append(f"{path.name}: " + ", ".join(f"{len(summary['pilot'][kind])} {kind}" for kind in kinds))
        lines += [f"warning: {note}" for note in summary["warnings"]]
    return "\n".join(lines)
