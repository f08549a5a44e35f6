"""Turns a page into one HTML file that needs no network, or into Plotly figures."""

from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined

from commonwatt.io.report.page import Chart, Lookup, Page, Table, number

MOST_ROWS = 400
_MOST_WARNINGS = 8
# A column with a longer text keeps some width, even where the table must then scroll.
_WORDY = 30


@dataclass(frozen=True)
class _Column:
    title: str
    numeric: bool
    cells: list[str]

    @property
    def is_wordy(self) -> bool:
        return not self.numeric and any(len(cell) > _WORDY and " " in cell for cell in self.cells)


def html(page: Page) -> str:
    from plotly.offline import get_plotlyjs

    assets = files("commonwatt.io.report")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(assets.joinpath("page.html").read_text("utf-8")).render(
        page=page,
        kind=lambda block: type(block).__name__,
        columns=_columns,
        packed=_packed,
        looked_up=_looked_up,
        most_rows=MOST_ROWS,
        most_warnings=_MOST_WARNINGS,
        style=assets.joinpath("page.css").read_text("utf-8"),
        script="\n".join(assets.joinpath(name).read_text("utf-8") for name in ("saving.js", "page.js")),
        plotly=get_plotlyjs(),
    )


def is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return b'<meta name="generator" content="commonwatt">' in stream.read(512)


def plotly_figures(page: Page) -> dict[str, Any]:
    from plotly.graph_objects import Figure

    figures = {}
    for chart in page.charts():
        title = {"text": chart.title.replace("&", "&amp;").replace("<", "&lt;"), "y": 0.98, "yanchor": "top"}
        figures[chart.name] = Figure(chart.data, chart.layout | {"title": title, "margin": {"t": 90}})
    return figures


def _packed(chart: Chart) -> dict[str, Any]:
    """The chart with the lists that all its traces share written once."""
    lists = {key: value for trace in chart.data[:1] for key, value in trace.items() if isinstance(value, list)}
    common = {key: value for key, value in lists.items() if all(trace.get(key) == value for trace in chart.data)}
    data = [{key: value for key, value in trace.items() if key not in common} for trace in chart.data]
    return {"common": common, "data": data, "layout": chart.layout} | ({"rows": chart.rows} if chart.rows else {})


def _looked_up(lookup: Lookup) -> list[tuple[str, str]]:
    """A number holds no bar, and one text per name is a third shorter than a list."""
    return [(name, "|".join(cells)) for name, cells in lookup.cells.items()]


def _columns(table: Table) -> list[_Column]:
    return [
        _Column(
            str(title),
            pd.api.types.is_numeric_dtype(values) or title in table.formats,
            [_cell(value, table.formats.get(str(title))) for value in values],
        )
        for title, values in table.frame.head(MOST_ROWS).items()
    ]


def _cell(value: Any, spec: str | None) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    usual = {float: ",.2f", int: ",d", datetime: "%Y-%m-%d %H:%M"}
    return number(value, spec or next((form for kind, form in usual.items() if isinstance(value, kind)), ""))
