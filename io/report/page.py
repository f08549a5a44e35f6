"""The vocabulary of a report. Every string in it is plain text; the renderer escapes it.

Make charts with `commonwatt.io.report.charts`, which sets units, local time and colours.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from commonwatt.community.spec import Frozen

MISSING = "\N{EN DASH}"


@dataclass(frozen=True)
class Fact:
    """A headline figure, already formatted."""

    label: str
    value: str
    detail: str = ""


class Chart(Frozen):
    """A Plotly figure as plain data. `name` is its key in `commonwatt.figures`, and unique on its page.

    Where the points are only a drawing, `rows` has the header and the rows that its CSV button saves.
    """

    name: str
    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]
    caption: str = ""
    rows: Sequence[Sequence[Any]] = ()


class Table(Frozen):
    """Columns are shown under their own names. `formats` maps a column to a format spec; floats default to ",.2f"."""

    name: str
    title: str
    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    caption: str = ""
    folded: bool = False
    # The first cells of the rows to set in bold.
    totals: Collection[str] = ()


class Choice(Frozen):
    """A drop-down list that shows one option's blocks at a time."""

    label: str
    options: Mapping[str, Sequence[Chart | Table]]


class Lookup(Frozen):
    """One small table for each of many names, of which the reader picks one. The page holds only their cells.

    `cells` has, for each name, the formatted cells of its table after the first column, row by row.
    """

    name: str
    title: str
    label: str
    header: Sequence[str]
    rows: Sequence[str]
    cells: Mapping[str, Sequence[str]]
    caption: str = ""
    totals: Collection[str] = ()


Block = Chart | Table | Choice | Lookup


class Section(Frozen):
    """One without blocks is left out."""

    title: str
    blocks: Sequence[Block]
    text: str = ""


class Page(Frozen):
    """`headline` is the answer in a sentence or two; `subtitle` says what was run.

    `findings` go on from the headline as paragraphs, and `points` as a list. `terms` explains words at the page's end.
    """

    title: str
    headline: str
    facts: Sequence[Fact] = ()
    sections: Sequence[Section] = ()
    subtitle: str = ""
    warnings: Sequence[str] = ()
    findings: Sequence[str] = ()
    points: Sequence[str] = ()
    terms: Mapping[str, str] = field(default_factory=dict)

    def charts(self) -> Iterator[Chart]:
        for section in self.sections:
            for block in section.blocks:
                for shown in block.options.values() if isinstance(block, Choice) else [[block]]:
                    yield from (part for part in shown if isinstance(part, Chart))


def number(value: Any, spec: str = ",.2f") -> str:
    """A value for display: a dash where it is missing, and never a negative zero."""
    if value is None or pd.isna(value):
        return MISSING
    text = format(value, spec)
    return text[1:] if text.startswith("-") and not text.strip("-0.,%") else text


def money(value: float | None, currency: str) -> str:
    return MISSING if value is None else f"{number(value)} {currency}"


def percent(share: float | None, digits: int = 1) -> str:
    return number(share, f",.{digits}%")


def small_share(share: float | None) -> str:
    """A gap or a distance, which matters down to a thousandth of a percent."""
    if share is not None and 0 < share < 0.000005:
        return "under 0.001%"
    return percent(share, 3 if share is None or abs(share) < 0.01 else 1)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
