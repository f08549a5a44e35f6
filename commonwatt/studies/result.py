"""What a study found: its tables and its summary, from a run or from a folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.community.errors import InputError
from commonwatt.community.result import FORMAT
from commonwatt.io.moves import finish_moves
from commonwatt.io.report import study_answer
from commonwatt.io.results import StoredTables, read_json
from commonwatt.io.study_totals import Totals, case_totals
from commonwatt.studies.checkpoints import FOLDER, case_files
from commonwatt.studies.manifest import Entry, Manifest, Outcome
from commonwatt.studies.members import members_table
from commonwatt.studies.table import days_table

SUMMARY = "study.json"
_NOTES_SHOWN, _CASES_NAMED, _CASES_SHOWN = 20, 8, 10
_WIDE_GAP = 0.01
_IN_SUMMARY = ("cost", "investment", "total_cost", "rank", "payback_years", "payback_against")
_IN_SUMMARY_IF_KNOWN = ("cost_alone", "saving", "operator_margin", "co2_kg")
_IN_HTML = ("total_cost", "cost", "investment", "payback_years", "saving")


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """What a study found. Money is in the scenario's currency, and a positive cost is paid.

    Attributes:
        summary: The content of study.json.
        days: A row per case and day, as in study.parquet.
        members: A row per case, member and billing period, as in members.parquet.
    """

    summary: dict[str, Any]
    days: pd.DataFrame
    members: pd.DataFrame

    @cached_property
    def cases(self) -> pd.DataFrame:
        """A row per case, the cheapest first: `total_cost` is `cost` plus `investment`.

        Cases that plan different buildings are listed apart. A case that lacks a day has no totals.
        """
        return case_totals(self.summary, self.days, self.members)

    @property
    def answer(self) -> str:
        """What is cheapest, what pays back and who gains, in the words that open the report.

        It ends by saying so if the study is unfinished, or if a case could not be compared.
        """
        totals = Totals(self.summary, self.days, self.members)
        return " ".join([*study_answer.answer(totals), *study_answer.caveats(totals)])

    @property
    def is_finished(self) -> bool:
        """Whether every day has been planned, or tried."""
        return bool(self.summary.get("finished", True))

    def __repr__(self) -> str:
        sizes = f"cases={self.days['case'].nunique()}, days={self.days['date'].nunique()}"
        state = "" if self.is_finished else ", unfinished"
        return f"StudyResult({self.summary['name']!r}, {sizes}, members={self.members['building'].nunique()}{state})"

    def _repr_html_(self) -> str:
        cases = self.cases
        shown = [*cases.loc[:, :"method"], *(name for name in _IN_HTML if name in cases and cases[name].notna().any())]
        table = cases[shown].head(_CASES_SHOWN).to_html(index=False, float_format="{:z,.2f}".format, na_rep="")
        rest = f"The {_CASES_SHOWN} cheapest of {len(cases):,} cases. " * (len(cases) > _CASES_SHOWN)
        return (
            f"<p><b>{escape(self.summary['name'])}</b></p><p>{escape(self.answer)}</p>{table}"
            f"<p>{rest}The tables are <code>cases</code>, <code>members</code> and <code>days</code>.</p>"
        )


def result_of(manifest: Manifest, outcomes: Mapping[int, Outcome]) -> StudyResult:
    days, (members, on_bills) = days_table(manifest, outcomes), members_table(manifest, outcomes)
    stopped = {entry.slot: _stopped(manifest, entry, outcomes[entry.slot]) for entry in manifest.entries}
    cases = [
        {**entry.names, **entry.facts, "days": len(outcomes[entry.slot].progress.rows), "error": stopped[entry.slot]}
        for entry in manifest.cases
    ]
    notes = {
        entry.slot: outcomes[entry.slot].progress.notes + on_bills[entry.slot]
        if entry.is_case
        else _on_baseline(outcomes[entry.slot])
        for entry in manifest.entries
    }
    done = {
        entry.slot: stopped[entry.slot]
        or len(outcomes[entry.slot].progress.rows) == len(manifest.calendars[entry.calendar])
        for entry in manifest.entries
    }
    is_finished = all(
        stopped[each.slot] or (done[each.slot] and done[each.alone or each.slot]) for each in manifest.cases
    )
    summary = {"format": FORMAT, **manifest.heading, "finished": is_finished, "run": manifest.mark, "cases": cases}
    totals = case_totals(summary, days, members).set_index("case")
    totals = totals[[*_IN_SUMMARY, *(name for name in _IN_SUMMARY_IF_KNOWN if name in totals)]].astype(object)
    by_case = totals.where(totals.notna(), None).to_dict("index")
    summary["cases"] = [case | by_case[case["case"]] for case in cases]
    summary["warnings"] = _warnings(manifest, [each for each in stopped.values() if each], notes)
    return StudyResult(summary, days, members)


def _on_baseline(outcome: Outcome) -> list[str]:
    """Its case has said what there is to say of their inputs."""
    rows, notes = outcome.progress.rows, [note for note in outcome.progress.notes if note.startswith(FOLDER)]
    if (gap := sum(min(row["gap"] or 0.0, 1.0) for row in rows) / max(len(rows), 1)) > _WIDE_GAP:
        notes.append(
            f"its plans are proven only to {gap:.1%} on average, so the savings may be too high by that share of the "
            "cost; add alone to `method` for a longer search"
        )
    if failed := sum(row.get("failed_plans", 0) for row in rows):
        notes.append(f"{failed:,} of its plans failed, so the savings may be too high")
    return notes


def _stopped(manifest: Manifest, entry: Entry, outcome: Outcome) -> str | None:
    if outcome.failure is None:
        return None
    date, _ = manifest.calendars[entry.calendar][len(outcome.progress.rows)]
    return f"{entry.title} stopped on {date}: {outcome.failure.message}"


def _warnings(manifest: Manifest, failures: list[str], notes: Mapping[int, list[str]]) -> list[str]:
    """The failures first. A note that several cases share is given once, with their numbers unless all have it."""
    entries: dict[str, list[Entry]] = {}
    for entry in manifest.entries:
        for note in dict.fromkeys(notes[entry.slot]):
            entries.setdefault(note, []).append(entry)
    reasons = [failure.partition(" stopped on ")[2] for failure in failures]
    found = [each for k, each in enumerate(failures) if each.startswith("case") or reasons[k] not in reasons[:k]]
    found += manifest.heading.get("warnings", ())
    cases = len(manifest.cases)
    found += [
        note if own[0].is_case and len(own) >= cases else f"{_named(own)}: {note}" for note, own in entries.items()
    ]
    rest = ["there are more warnings; see the table's status, gap and error columns"] * (len(found) > _NOTES_SHOWN)
    return found[:_NOTES_SHOWN] + rest


def _named(entries: list[Entry]) -> str:
    if len(entries) == 1:
        return entries[0].title
    rest = f" and {len(entries) - _CASES_NAMED} more" * (len(entries) > _CASES_NAMED)
    kind = "cases" if entries[0].is_case else "going alone in cases"
    method = f" ({entries[0].names['method']})" * (
        len({entry.names["method"] for entry in entries}) == 1 and entries[0].is_case
    )
    return f"{kind} {', '.join(str(entry.names['case']) for entry in entries[:_CASES_NAMED])}{rest}{method}"


def holds_study(folder: Path) -> bool:
    return (folder / SUMMARY).exists() or bool(case_files(folder / FOLDER))


def read_study(folder: str | PathLike[str]) -> StudyResult:
    """Opens a study's output folder, also while the study runs or after it was stopped.

    Args:
        folder: The `output` of `study`. Days that are not planned yet have the status "pending".
    """
    folder = Path(folder).expanduser()
    if not folder.is_dir() or not holds_study(folder):
        raise InputError(f"{folder} holds no finished day of a study; name the folder that `study` wrote")
    finish_moves(folder)
    summary = read_json(folder / SUMMARY) if (folder / SUMMARY).exists() else {}
    if (stored := Manifest.read(folder / FOLDER)) is not None:
        manifest, checkpoints = stored
        if not summary.get("finished") or summary.get("run") != manifest.mark:
            return result_of(manifest, manifest.outcomes_in(checkpoints))
    if not summary:
        raise InputError(
            f"{folder} holds an unfinished study, perhaps of an earlier version, which can be read only after it has "
            f"been started again; run `commonwatt study STUDY_FILE -o {folder}`, which keeps the finished days and "
            "may be stopped once it is planning"
        )
    tables = StoredTables(folder)
    for name in ("study", *["members"] * bool(summary.get("bills"))):
        if name not in tables:
            raise InputError(f"{folder}: {name}.parquet is missing; run the study's command again to write it")
    members = tables["members"] if "members" in tables else pd.DataFrame(columns=["case", "building"])
    return StudyResult(summary, tables["study"], members)
