"""What is wrong with a series' rows: blanks, broken rows, and values in an hour that the clock skips."""

from bisect import bisect
from datetime import timedelta, timezone

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.io.reader.catalogue import Entry
from commonwatt.io.reader.intervals import Intervals
from commonwatt.io.reader.numbers import is_blank
from commonwatt.io.reader.readings import Gap
from commonwatt.io.reader.zones import DAY, HOUR, both_readings, wall_text, winter_offset


def _around(entry: Entry, rows: list[int], cause: str) -> Gap:
    """A flaw from the earliest of these rows to the latest."""
    catalogue, stamps = entry.catalogue, entry.catalogue.timeline.stamps
    by_zone = both_readings(stamps.wall[rows], catalogue.zone)[0]
    times = np.where(np.isnan(stamps.offset[rows]), by_zone, stamps.wall[rows] - stamps.offset[rows])
    return Gap(times.min(), times.max() + DAY * (catalogue.timeline.periods is not None), cause)


def in_rows(entry: Entry, faults: dict[int, str]) -> list[Gap]:
    table = entry.catalogue.table
    return [_around(entry, [row], f"{table.place(row)}: {fault}") for row, fault in sorted(faults.items())]


def broken_rows(entry: Entry, intervals: Intervals) -> list[Gap]:
    """A row without a usable time is taken to lie between the rows above and below it."""
    table = entry.catalogue.table
    flaws = in_rows(entry, intervals.faults)
    sheets: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for row in range(len(table.lines)) if table.broken else ():
        part = table.parts[table.part_of[row]]
        sheets.setdefault((part.file, part.row_word), []).append((table.lines[row], row))
    for lines in sheets.values():
        lines.sort()
    for broken in table.broken:
        if lines := sheets.get((broken.part.file, broken.part.row_word), []):
            at = bisect(lines, (broken.line, 0))
            flaws.append(_around(entry, [row for _, row in lines[max(at - 1, 0) : at + 1]], str(broken)))
    return flaws


def at_clock_changes(entry: Entry, intervals: Intervals, numbers: Array, is_price: bool) -> tuple[list[str], list[Gap]]:
    """Warnings and flaws. A row in a skipped hour may be blank. A price there can be dropped, but energy cannot."""
    table, zone, clock = entry.catalogue.table, entry.catalogue.zone, entry.catalogue.clock
    filled = [row for row in intervals.skipped.tolist() if abs(numbers[row]) > 0]
    filled = [row for row in filled if not _is_written_twice(entry, intervals, numbers, row, filled)]
    if not filled and len(intervals.rows) and intervals.passed_once is None:
        return [], []
    is_local = clock.is_local(entry.rows, numbers, is_price)
    advice = "" if is_local else _fixed_offset_advice(entry)
    warnings = []
    if intervals.passed_once is not None:
        when = wall_text(intervals.passed_once)
        warnings.append(f"{table.file}: the hour that {zone} repeats at {when} is there only once{advice}")
    if not filled and len(intervals.rows):
        return warnings, []
    row = (filled or intervals.skipped.tolist())[0]
    when = wall_text(entry.catalogue.timeline.stamps.wall[row])
    fault = f"{table.place(row)}: {when} falls in the hour that {zone} skips"
    if is_price and len(intervals.rows):
        return [*warnings, f"{fault}, so {len(filled)} price(s) are left out{advice}"], []
    if is_local and len(intervals.rows):
        remedy = "the file's clock changes show local time, so remove the row or check the zone's name"
        return warnings, [_around(entry, [each], f"{fault}, yet has a value; {remedy}") for each in filled]
    # The zone is most likely wrong, which spoils every row and not only this one.
    raise InputError(f"{fault}, yet has a value{advice}")


def _fixed_offset_advice(entry: Entry) -> str:
    catalogue = entry.catalogue
    winter = str(timezone(timedelta(seconds=winter_offset(catalogue.zone)))).replace("UTC+", "+").replace("UTC-", "-")
    # A zone that the file names yields to its winter offset only.
    examples = winter if catalogue.timeline.zone or winter == "UTC" else f"{winter} or UTC"
    return f"; if the file keeps one offset all year, set that as `timezone` (--timezone), such as {examples}"


def _is_written_twice(entry: Entry, intervals: Intervals, numbers: Array, row: int, filled: list[int]) -> bool:
    """Whether the row names the instant of the change by the other clock, and repeats the value that it has there."""
    wall, lengths = entry.catalogue.timeline.stamps.wall, intervals.ends - intervals.starts
    twins = (np.abs(wall[intervals.rows] - wall[row]) == HOUR) & (numbers[intervals.rows] == numbers[row])
    alone = sum(abs(wall[other] - wall[row]) <= HOUR for other in filled) == 1
    # In an hourly file, two equal values may as well be two hours in UTC.
    has_finer_rows = (np.abs(wall[entry.rows] - wall[row]) % HOUR != 0).any() and (lengths[twins] < HOUR).all()
    return bool(alone and wall[row] % HOUR == 0 and twins.any() and has_finer_rows)


def blanks(entry: Entry, intervals: Intervals, numbers: Array) -> tuple[dict[float, str], list[str]]:
    """Why each interval without a value has none, by its start, and the cells that are more than blank."""
    table = entry.catalogue.table
    faults, unreadable = {}, []
    where = table.line if table.parts[0].file == table.parts[-1].file else table.place
    for at in np.flatnonzero(np.isnan(numbers[intervals.rows])).tolist():
        row = intervals.rows[at]
        cell = "" if entry.column.typed else entry.column.text[row]
        fault = f"holds {cell!r}, not a number" if cell else "is blank"
        faults[float(intervals.starts[at])] = f"{where(row)} {fault}"
        if not is_blank(cell):
            unreadable.append(f"{table.place(row)}: {cell!r} in column {entry.column.name!r} is not a number")
    return faults, unreadable
