"""Reports: one HTML file that works offline, or the same figures for a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from commonwatt.api.check import check
from commonwatt.api.member_check import can_check_signatures, member_of
from commonwatt.community.errors import InputError
from commonwatt.community.result import Result
from commonwatt.community.settlement.records import require_billed_plan
from commonwatt.io.moves import finish_moves
from commonwatt.io.report import comparison, plan, study
from commonwatt.io.report.page import Page
from commonwatt.io.report.rendering import html, is_report, plotly_figures
from commonwatt.io.results import read_json, read_result, staged
from commonwatt.markets import KINDS, market_module
from commonwatt.pilot.archive import is_a_members, refuse_sums
from commonwatt.pilot.member import page as member_page
from commonwatt.studies.result import StudyResult, holds_study, read_study

_NAME = "report.html"


@runtime_checkable
class _Compared(Protocol):
    """What `compare` returns."""

    @property
    def results(self) -> Mapping[str, Result]: ...

    @property
    def baseline_cost(self) -> float: ...

    @property
    def table(self) -> pd.DataFrame: ...


Source = Result | _Compared | StudyResult | str | PathLike[str]


def report(source: Source, output: str | PathLike[str] | None = None) -> Path:
    """Writes the report on a result, comparison, study or market, and returns its path.

    Args:
        source: What `solve`, `compare`, `study` or `market` returns, or the folder that it wrote. A study that was
            stopped, or is still running, is reported as far as it has come.
        output: The HTML file to write. The default is report.html in the folder, so a result in memory needs it.
    """
    if output is not None:
        return _write_file(Path(output).expanduser(), html(_page(source)))
    if not isinstance(source, str | PathLike):
        raise InputError("a result in memory has no folder; name a file, as in report(result, 'report.html')")
    text, folder = html(_page(source)), Path(source).expanduser()
    with staged(folder, [_NAME], add=True) as staging:
        (staging / _NAME).write_text(text, encoding="utf-8")
    return folder / _NAME


def figures(source: Source, buildings: Sequence[str] | None = None) -> dict[str, Any]:
    """The report's charts as Plotly figures, by name.

    Args:
        source: As for `report`.
        buildings: The ids of those that get charts of their own.
    """
    return plotly_figures(_page(source, [buildings] if isinstance(buildings, str) else buildings))


def write_report(folder: Path) -> None:
    """Adds the report to a folder that is still being staged."""
    (folder / _NAME).write_text(html(folder_page(folder)), encoding="utf-8")


def _page(source: Source, buildings: Sequence[str] | None = None) -> Page:
    if isinstance(source, Result):
        return result_page(source, buildings)
    if isinstance(source, StudyResult):
        return study.page(source.summary, source.days, source.members)
    if isinstance(source, _Compared):
        compared = {"baseline_cost": source.baseline_cost, "methods": source.table.to_dict("records")}
        return comparison.page(compared, source.results, buildings)
    return folder_page(Path(source).expanduser(), buildings)


def result_page(result: Result, buildings: Sequence[str] | None = None) -> Page:
    if is_a_members(result.summary):
        return member_page.page(result, None)
    if (kind := result.summary.get("market")) is None:
        refuse_sums(result)
        require_billed_plan(result)
        return plan.page(result, buildings)
    if kind not in KINDS:
        raise InputError(f"summary.json: unknown market {kind!r}; upgrade commonwatt")
    page: Page = market_module(kind, "report").page(result)
    return replace(page, warnings=page.warnings or result.summary.get("warnings", ()))


def folder_page(folder: Path, buildings: Sequence[str] | None = None) -> Page:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; name one that solve, compare, study or market wrote")
    finish_moves(folder)
    if (folder / "comparison.json").exists():
        return _comparison_page(folder, buildings)
    if holds_study(folder):
        return _page(read_study(folder))
    if member_of(folder) and (folder / "signed.json").exists() and can_check_signatures():
        return member_page.page(read_result(folder), check(folder).faults)
    return result_page(read_result(folder), buildings)


def _comparison_page(folder: Path, buildings: Sequence[str] | None) -> Page:
    compared = read_json(folder / "comparison.json")
    planned = {row["method"] for row in compared["methods"] if row["cost"] is not None}
    results = {method: read_result(folder / method) for method in plan.METHODS if method in planned}
    if not results:
        raise InputError(f"{folder / 'comparison.json'}: no method has a plan; run compare again")
    for result in results.values():
        require_billed_plan(result)
    return comparison.page(compared, results, buildings)


def _write_file(path: Path, text: str) -> Path:
    if path.exists() and not is_report(path):
        raise InputError(f"{path} is in the way, and is not a report; name a new file, such as {_NAME}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path
