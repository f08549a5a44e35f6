"""Which columns say when each row is."""

import re
from collections.abc import Sequence
from dataclasses import field, replace
from datetime import tzinfo

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.io.reader import words
from commonwatt.io.reader.stamps import DateOrder, Stamps, parse_stamps
from commonwatt.io.reader.table import BrokenRow, Column, Table, require_few
from commonwatt.io.reader.time_forms import is_iso, split_range, time_kind
from commonwatt.io.reader.units import unit_in
from commonwatt.io.reader.zone_columns import across_changes, with_column_offsets, zone_columns
from commonwatt.io.reader.zones import DAY, zone_in, zone_meant, zone_name_in

_LABEL_COLUMNS = 12
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")
_PERIOD_NUMBER = re.compile(r"(?:[^\W\d]{1,8} ?)?(\d{1,3})(?:\.0+|h)?")


class TimeField(Frozen):
    """One time per row, from one column, from a date and a clock column, or from one end of a range."""

    name: str
    cells: Sequence[str]
    columns: tuple[Column, ...]
    role: str | None

    @property
    def has_offsets(self) -> bool:
        return any(re.search(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[-+]\d[\d:]*)$", cell) for cell in self.cells[:3])


class Timeline(Frozen):
    name: str
    stamps: Stamps
    ends: Stamps | None  # where the file gives both ends of each interval
    periods: Indices | None  # numbers within the day; `stamps` are then midnights
    role: str | None
    zone: tzinfo | None  # the one that the file names for times without an offset
    columns: list[Column]
    clean: bool  # one column, named `time`, of ISO times
    notes: list[str] = field(default_factory=list)
    zone_doubt: str | None = None

    @property
    def is_naive(self) -> bool:
        return self.zone is None and bool(np.isnan(self.stamps.offset).any())


def _ends_of(column: Column) -> list[tuple[Sequence[str], str | None]]:
    if column.kind != "range":
        return [(column.text, words.role(column.name))]
    pairs = {cell: split_range(cell) or (cell, cell) for cell in dict.fromkeys(column.text)}
    firsts, lasts = ([pairs[cell][side] for cell in column.text] for side in (0, 1))
    return [(firsts, "start"), (lasts, "end")]


def _days(cells: Sequence[str]) -> list[str]:
    """The date of each cell. A blank repeats the one above, as under a merged cell."""
    dates = {cell: re.sub(r"[ T,]+\d\d?[ABab]?:\d\d.*", "", cell) for cell in dict.fromkeys(cells)}
    days = [dates[cell] for cell in cells]
    for row in range(1, len(days)):
        days[row] = days[row] or days[row - 1]
    return days


def _is_date(column: Column) -> bool:
    return column.kind == "date" or (
        column.kind == "moment" and all(_MIDNIGHT.search(cell) or ":" not in cell for cell in column.sample)
    )


def time_fields(table: Table) -> list[TimeField]:
    timed = [column for column in table.columns if column.kind in ("moment", "date", "clock", "range")]
    dates = list(filter(_is_date, timed))
    fields: list[TimeField] = []
    for column in timed:
        for cells, role in [] if column in dates else _ends_of(column):
            if time_kind(next((cell for cell in cells if time_kind(cell)), "")) != "clock":
                fields.append(TimeField(column.name, cells, (column,), role))
                continue
            if dates:
                before = [each for each in dates if timed.index(each) < timed.index(column)]
                alike = [each for each in dates if role and words.role(each.name) == role]
                date = (alike or before[-1:] or dates)[0]
                name, days, role = f"{date.name} + {column.name}", _days(date.text), role or words.role(date.name)
            elif fields and role == "end":
                date, name, days = fields[-1].columns[0], column.name, _days(fields[-1].cells)
            else:
                continue
            joined = [f"{day} {clock}".strip() for day, clock in zip(days, cells, strict=True)]
            fields.append(TimeField(name, joined, (date, column), role))
    unused = [date for date in dates if not any(date in each.columns for each in fields)]
    return fields + [
        TimeField(date.name, _days(date.text) if date.kind == "date" else date.text, (date,), words.role(date.name))
        for date in unused
    ]


def stated_zone(table: Table, chosen: TimeField, local: tzinfo | None) -> tzinfo | None:
    """The zone named in the header, in a column of its own, after each time, or in a line above the table."""
    about = [cell for cell in table.preamble if words.ZONE.found_in(cell) or re.search(r"\bin (UTC|GMT|CET)\b", cell)]
    cells = [column.sample[0] for column in zone_columns(table)[:1] if len(column.sample) == 1]
    after_time = zone_name_in(chosen.cells[0]) if len(chosen.cells) else None
    return next(filter(None, (zone_meant(text, local) for text in [chosen.name, *cells, *about])), after_time)


def stamps_of(
    table: Table, chosen: Sequence[TimeField], order: DateOrder | None, local: tzinfo | None = None
) -> tuple[list[Stamps], list[str]]:
    """The fields' times. They are parsed together, so that one settles the order of day and month for all."""
    cells = [cell for each in chosen for cell in each.cells]
    try:
        context = " ".join([*table.preamble, *(each.name for each in chosen)])
        stamps, notes = parse_stamps(cells, order, context, local)
    except InputError as error:
        raise InputError(f"{table.file}: {error}") from None
    fields = [stamps.take(rows) for rows in np.arange(len(cells)).reshape(len(chosen), -1)]
    has_zone = chosen[0].has_offsets or zone_in(chosen[0].name)
    return fields if has_zone else with_column_offsets(table, fields, local), notes


def _period_column(table: Table) -> Column | None:
    """The column that numbers each day's intervals."""

    def count(column: Column) -> int:
        if column.kind not in ("number", "text") or unit_in(column.name):
            return 0
        found = [_PERIOD_NUMBER.fullmatch(cell) for cell in column.groups]
        numbers = {int(each[1]) for each in found if each}
        named = any(each.found_in(column.name) for each in (words.PERIOD, words.HOUR, words.TIME))
        whole_day = len(numbers) >= 23 and max(numbers) - min(numbers) < len(numbers) and min(numbers) <= 1
        in_step = whole_day and column.text[:23] == sorted(column.text[:23], key=lambda cell: (len(cell), cell))
        return len(numbers) if all(found) and len(numbers) > 1 and (named or in_step) else 0

    best = max(table.columns[:12], key=count)
    return best if count(best) else None


def _chosen(fields: list[TimeField]) -> list[TimeField]:
    """The field that labels each row, and the one that ends its interval if there is one."""

    def certainty(each: TimeField) -> tuple[bool, bool]:
        zone = zone_in(each.name)
        return each.has_offsets or str(zone) == "UTC", zone is not None

    if len(fields) == 1:
        return fields
    distinct = {each: len(set(each.cells)) for each in fields}
    fields = [each for each in fields if distinct[each] >= max(distinct.values()) / 2]
    fields = [each for each in fields if not words.WISHED.found_in(each.name)] or fields
    fields = [each for each in fields if certainty(each) == max(map(certainty, fields))]
    first = next((each for each in fields if each.role == "start"), None)
    last = next((each for each in fields if each.role == "end"), None)
    unmarked = [each for each in fields if each.role is None]
    if first and last:
        return [first, last]
    if last and unmarked and list(unmarked[0].cells) != list(last.cells):
        return [unmarked[0], last]
    return [first or last or fields[0]]


def _total_rows(table: Table, first: TimeField, wall: Array) -> Mask:
    """Rows with a day's total: they say so, or have a bare date though midnight has its row."""
    totals = np.zeros(len(wall), dtype=bool)
    suspects = np.flatnonzero(~(wall % DAY > 0)).tolist()
    for column in table.columns[:_LABEL_COLUMNS]:
        if not column.typed and (column.kind != "text" or len(suspects) < len(wall) / 4):
            named = set(filter(words.TOTAL.found_in, {column.text[row] for row in suspects}))
            # A series may be called Total, and then has other rows too.
            named = {cell for cell in named if not (wall[column.groups[cell]] % DAY > 0).any()}
            totals[[row for row in suspects if column.text[row] in named]] = True
    if (wall % DAY > 0).any():
        bare = [row for row in suspects if time_kind(first.cells[row]) == "date"]
        midnights = {(table.part_of[row], wall[row]) for row in set(suspects) - set(bare)}
        doubled = sum(any((table.part_of[row], wall[row] + later) in midnights for later in (0, DAY)) for row in bare)
        totals[bare] |= doubled > len(bare) / 2
    return totals & ~totals.all()


def _closing_totals(table: Table, wall: Array) -> Mask:
    """Rows at 23:59, if on at least half of their days they hold the sum of the day's other rows."""
    late, none = wall % DAY >= DAY - 60, np.zeros(len(wall), dtype=bool)
    others = ~late & ~np.isnan(wall)
    # Without a row at midnight, 23:59 stands for 24:00.
    if not late.any() or (wall[others] % 300).any() or (wall[others] % DAY).all():
        return none
    for column in [each for each in table.columns if each.kind == "number"][:_LABEL_COLUMNS]:
        values = np.nan_to_num(table.numbers(column, "," if table.separator == ";" else ".")[0])
        # Among ends, 00:00 belongs to the day before.
        for back in (0, 1):
            day_of = np.unique(np.nan_to_num(wall - back) // DAY, return_inverse=True)[1]
            stated, sums, counts = (
                np.bincount(day_of, each) for each in (values * late, values * others, (values != 0) & others)
            )
            agrees = (np.isclose(stated, sums, rtol=0.01, atol=0) & (counts > 3))[stated != 0]
            if agrees.any() and agrees.mean() >= 0.5:
                return np.asarray(late)
    return none


def timed(table: Table, order: DateOrder | None, local: tzinfo | None) -> tuple[Table, Timeline]:
    """The rows that stand for intervals, and their times. A row whose time is damaged joins the broken ones."""
    if not (fields := time_fields(table)):
        names = words.listed([repr(column.name) for column in table.columns])
        raise InputError(f"{table.file}: no column holds dates ({names}); add one with times like 2024-03-12 08:30")
    chosen = _chosen(fields)
    stamps, notes = stamps_of(table, chosen, order, local)
    first = chosen[0]
    totals, untimed = _total_rows(table, first, stamps[0].wall), np.isnan(stamps[0].wall)
    if len(chosen) == 1:
        totals |= _closing_totals(table, stamps[0].wall)
    fault = f"in column {first.name!r} is not a date and time; write it like 2024-03-12 08:30"
    broken = [
        BrokenRow(table.parts[table.part_of[row]], table.lines[row], f"{first.cells[row]!r} {fault}")
        for row in np.flatnonzero(untimed & ~totals).tolist()
    ]
    require_few(broken, (~totals).sum())
    if (totals | untimed).any():
        return timed(
            replace(table.take(np.flatnonzero(~totals & ~untimed)), broken=table.broken + broken), order, local
        )
    return table, _timeline(table, fields, chosen, stamps, notes, local)


def _timeline(
    table: Table,
    fields: list[TimeField],
    chosen: list[TimeField],
    stamps: list[Stamps],
    notes: list[str],
    local: tzinfo | None,
) -> Timeline:
    first = chosen[0]
    days_repeat = len(first.columns) == 1 and _is_date(first.columns[0]) and len(set(first.cells)) < len(first.cells)
    period = _period_column(table) if days_repeat else None
    numbers = [int(found[1]) for cell in (period.text if period else ()) if (found := _PERIOD_NUMBER.fullmatch(cell))]
    if zones := zone_columns(table):
        stamps = across_changes(stamps)
    return Timeline(
        " + ".join(dict.fromkeys([*(each.name for each in chosen), *([period.name] if period else [])])),
        stamps[0],
        stamps[1] if len(stamps) > 1 and not period else None,
        np.array(numbers) if period else None,
        first.role,
        stated_zone(table, first, local),
        [column for each in fields for column in each.columns] + ([period] if period else []) + zones,
        len(chosen) == 1 and first.name.lower() == "time" and is_iso(first.cells[0]),
        notes,
    )
