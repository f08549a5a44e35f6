"""Brings every layout to one shape: a row per interval, with its time written out."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.io.reader import words
from commonwatt.io.reader.numbers import is_blank
from commonwatt.io.reader.table import Column, Table
from commonwatt.io.reader.time_forms import PVGIS_TIME, numeric_time_kind, numeric_time_text, time_kind

PERIOD_COLUMN = "period number"
_SLOT = re.compile(r"(?:[^\W\d]{1,10}[ .]?)?(\d{1,3})(?:q([1-4])|[ab]|h)?", re.IGNORECASE)
_SLOTS_IN_A_DAY = {23, 24, 25, 46, 48, 50, 92, 96, 100, 288}
_MOST_COLUMNS = 320
_UNNAMED = re.compile(r"column \d+")


def slots_in(names: Sequence[str]) -> list[int]:
    """The positions of the headers that stand for a day's intervals: 00:00-00:15, 00:15, 1, H1 or H1Q1."""
    if not 23 <= len(names) <= _MOST_COLUMNS:
        return []
    clocks = [at for at, name in enumerate(names) if time_kind(name) in ("clock", "range")]
    if len(clocks) >= 23:
        return clocks
    numbered = {at: found for at, name in enumerate(names) if (found := _SLOT.fullmatch(name))}
    counts = [int(found[1]) for found in numbered.values()]
    in_order = len(counts) in _SLOTS_IN_A_DAY and counts[0] <= 1 and counts[-1] >= 23
    return list(numbered) if in_order and set(np.diff(counts)) <= {0, 1} else []


def reshaped(table: Table) -> list[Table]:
    for step in (
        _from_pvgis,
        _date_from_parts,
        _time_from_numbers,
        _date_from_above,
        _from_day_rows,
        _from_day_columns,
        _clock_from_numbers,
    ):
        table = step(table)
    return _side_by_side(table)


def _has_date(table: Table) -> bool:
    return any(
        column.kind in ("moment", "date")
        or (column.kind == "range" and re.search(r"\d{4}|\d[./]\d+[./]", column.sample[0]))
        for column in table.columns
    )


def _headed(table: Table, vocabulary: words.Vocabulary) -> Column | None:
    """The numeric column whose whole header is one of these words."""
    named = (column for column in table.columns if vocabulary.has(" ".join(words.words(column.name))))
    return next((column for column in named if column.kind == "number"), None)


def _swapped(table: Table, old: Sequence[Column], *new: Column) -> Table:
    at = table.columns.index(old[0])
    rest = [column for column in table.columns[at:] if column not in old]
    return replace(table, columns=[*(column for column in table.columns[:at] if column not in old), *new, *rest])


def _from_pvgis(table: Table) -> Table:
    """PVGIS names no unit in its header, and each of its rows stands for the hour that it falls in."""
    power = next((column for column in table.columns[1:2] if column.name == "P"), None)
    if power is None or not PVGIS_TIME.fullmatch(table.columns[0].text[0]):
        return table
    for weather in table.columns[2:]:
        weather.kind = "text"  # so that it is read only when named
    time = Column("time (start)", table.columns[0].cells)
    return _swapped(table, table.columns[:2], time, Column("P (W)", power.cells))


def _date_from_parts(table: Table) -> Table:
    """Year, month and day in three columns. Without a header, the next column numbers the day's periods."""
    if _has_date(table):
        return table
    parts = [column for each in (words.YEAR, words.MONTH, words.DAY) if (column := _headed(table, each))]
    first = table.columns[:4]
    if (
        len(first) == 4
        and all(_UNNAMED.fullmatch(column.name) for column in first)
        and re.fullmatch(r"20\d\d", first[0].text[0])
    ):
        parts = first[:3]
        if len(table.columns) > 4:
            table = _swapped(table, first[3:], Column(PERIOD_COLUMN, first[3].text))
    if len(parts) < 3:
        return table
    return _swapped(
        table, parts, Column("date", ["-".join(each) for each in zip(*(part.text for part in parts), strict=True)])
    )


def _time_from_numbers(table: Table) -> Table:
    """Times kept as numbers. The header must say that they are times."""
    if _has_date(table):
        return table
    hints = (words.TIME, words.DAY, words.START, words.END, words.ARRIVAL, words.DEPARTURE, words.CREATED)
    for column in list(table.columns):
        named = column.name == "column 1" or any(each.found_in(column.name) for each in hints)
        if named and column.sample and all(map(numeric_time_kind, column.sample)):
            table = _swapped(table, [column], Column(column.name, [numeric_time_text(cell) for cell in column.text]))
    return table


def _date_from_above(table: Table) -> Table:
    """A table of one day, whose date stands alone above it."""
    dates = {cell for cell in table.preamble if time_kind(cell) == "date"}
    dates = {cell for cell in dates if not any(cell.endswith(f" {other}") for other in dates)}
    in_header = any(time_kind(column.name) == "date" for column in table.columns[:5])
    if len(dates) != 1 or in_header or _has_date(table):
        return table
    return replace(table, columns=[Column("date", [dates.pop()] * len(table.lines)), *table.columns])


def _unpivoted(table: Table, spread: list[Column], name: str, labels: list[str], keep_blanks: bool) -> Table:
    """One row for each cell of the `spread` columns."""
    cells = [(row, at) for row in range(len(table.lines)) for at in range(len(spread))]
    if name == "date":
        cells.sort(key=lambda cell: cell[1])
    if not keep_blanks:
        cells = [(row, at) for row, at in cells if not is_blank(spread[at].text[row])] or cells
    others = [column for column in table.columns if column not in spread and not words.TOTAL.found_in(column.name)]
    long = replace(table, columns=others).take(np.array([row for row, _ in cells]))
    for column in long.columns:
        # Beside a day's values, a number describes the row.
        column.kind = "text" if column.kind == "number" and not _counts_periods(column) else column.kind
    value = Column("value", [spread[at].text[row] for row, at in cells])
    # A unit may be named in any header, as in "Date/kWh".
    preamble = [*table.preamble, *(column.name for column in table.columns if column not in spread)]
    return replace(
        long, columns=[*long.columns, Column(name, [labels[at] for _, at in cells]), value], preamble=preamble
    )


def _from_day_rows(table: Table) -> Table:
    if len(table.columns) > _MOST_COLUMNS:
        return table
    names = [re.sub(r" \(column \d+\)$", "", column.name) for column in table.columns]
    slots = slots_in(["" if _UNNAMED.fullmatch(name) else name for name in names])
    dates = [column for column in table.columns if column.kind in ("date", "moment")] if slots else []
    if not dates or not all(re.search(r"^[^:]*$|[ T]0?0:00(:00)?$", cell) for cell in dates[0].sample):
        return table
    if any(column.kind in ("clock", "range") or _counts_periods(column) for column in table.columns):
        return table
    table = _swapped(
        table, dates[:1], Column(dates[0].name, [re.sub(r"[ T]0?0:00.*", "", cell) for cell in dates[0].text])
    )
    spread = [table.columns[at] for at in slots]
    if time_kind(names[slots[0]]):
        return _unpivoted(table, spread, "time of day", [names[at] for at in slots], keep_blanks=True)
    return _unpivoted(table, spread, PERIOD_COLUMN, [str(n + 1) for n in range(len(slots))], keep_blanks=False)


def _counts_periods(column: Column) -> bool:
    return (
        len(words.words(column.name)) == 1
        and bool(words.PERIOD.found_in(column.name) or words.HOUR.found_in(column.name))
        and not _SLOT.fullmatch(column.name)
        and len(column.sample) > 3
    )


def _from_day_columns(table: Table) -> Table:
    spread = [] if _has_date(table) else [column for column in table.columns if time_kind(column.name) == "date"]
    return _unpivoted(table, spread, "date", [column.name for column in spread], keep_blanks=True) if spread else table


def _clock_from_numbers(table: Table) -> Table:
    """Beside a date: an hour and a minute in two columns, or a time written 0015 or 00.15."""
    if any(column.kind in ("moment", "clock", "range") for column in table.columns):
        return table
    if (hour := _headed(table, words.HOUR)) and (minute := _headed(table, words.MINUTE)):
        clock = [f"{one}:{other:0>2}" for one, other in zip(hour.text, minute.text, strict=True)]
        return _swapped(table, [hour, minute], Column("time of day", clock))
    for column in list(table.columns):
        if column.kind != "number" or not (words.TIME.found_in(column.name) or words.role(column.name)):
            continue
        packed = all(re.fullmatch(r"([01]?\d|2[0-4])?\.?[0-5]?[05]", cell) for cell in column.text)
        if packed and any(len(cell) > 2 for cell in column.text):
            digits = [cell.replace(".", "").zfill(4) for cell in column.text]
            table = _swapped(table, [column], Column(column.name, [f"{cell[:2]}:{cell[2:]}" for cell in digits]))
    return table


def _side_by_side(table: Table) -> list[Table]:
    """Tables that stand next to each other, each with its own copy of the time column."""

    def stem(column: Column) -> str:
        return re.sub(r"\(column|[\W\d_]", "", column.name.lower())

    timed = [at for at, column in enumerate(table.columns) if column.kind in ("moment", "date")]
    cuts = [at for at in timed if stem(table.columns[at]) == stem(table.columns[timed[0]])]
    pieces = [table.columns[first:last] for first, last in zip([0, *cuts[1:]], [*cuts[1:], None], strict=True)]
    if len(pieces) < 2 or not all(any(column.kind == "number" for column in piece) for piece in pieces):
        return [table]
    return [
        replace(table, columns=piece).take(np.flatnonzero([bool(cell) for cell in table.columns[cut].text]))
        for piece, cut in zip(pieces, cuts, strict=True)
    ]
