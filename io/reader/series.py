"""From a file and the keys that go with it to the series that it holds."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.series_sources import Quantity
from commonwatt.community.spec import Array
from commonwatt.io.reader import measures, words
from commonwatt.io.reader.catalogue import Catalogue, Entry
from commonwatt.io.reader.files import Cache, Files, parse
from commonwatt.io.reader.intervals import Intervals, Placing
from commonwatt.io.reader.numbers import is_blank
from commonwatt.io.reader.readings import Reading
from commonwatt.io.reader.stamps import DateOrder
from commonwatt.io.reader.table import Table, not_found
from commonwatt.io.reader.timeline import Timeline, timeline_of
from commonwatt.io.reader.zones import HOUR, is_winter_time_of, wall_text, zone_named

NEEDS_ZONE = (
    f"the times have no offset and the file names no time zone; set it, as in {words.key('timezone', 'Europe/Lisbon')}"
)
_MEGABYTE = 2**20


class Hints(NamedTuple):
    """What the user has said about a file. None leaves it to the file."""

    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    label: Literal["start", "end"] | None = None
    dates: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    cumulative: bool | None = None
    where: tuple[tuple[str, str], ...] = ()

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]


class Parsed:
    """The tables of some files, and what has been worked out from them so far."""

    def __init__(self, files: Files) -> None:
        self.tables = parse(files)
        self.longest = max(self.tables, key=lambda table: len(table.lines))
        self._timelines: dict[object, list[tuple[Table, Timeline]]] = {}
        self._catalogues: dict[object, list[Catalogue]] = {}

    def timelines(self, hints: Hints) -> list[tuple[Table, Timeline]]:
        if (key := (hints.where, hints.dates)) not in self._timelines:
            found, errors = [], []
            for table in sorted(self.tables, key=lambda table: -len(table.lines)):
                try:
                    rows = table.where(hints.where)
                    found.append((rows, timeline_of(rows, hints.dates)))
                except InputError as error:
                    errors.append(error)
            if errors and not found:
                raise errors[0]
            if errors:
                found[0][0].warnings.extend(f"a table is left out: {error}" for error in errors if not hints.where)
            self._timelines[key] = found
        return self._timelines[key]

    def catalogues(self, hints: Hints, home: str | None) -> list[Catalogue]:
        """`home` is the zone of times that neither the file nor the hints give one for."""
        if (key := (hints.where, hints.dates, hints.timezone, home)) not in self._catalogues:
            self._catalogues[key] = [
                Catalogue(table, timeline, _zone_of(table, timeline, hints.timezone, home))
                for table, timeline in self.timelines(hints)
            ]
        return self._catalogues[key]


_parsed = Cache[Parsed](256 * _MEGABYTE, lambda parsed: sum(2 * table.size for table in parsed.tables))
_readings = Cache[Reading](512 * _MEGABYTE, lambda reading: reading.size)


def parsed(files: Files) -> Parsed:
    return _parsed.get(files, lambda: Parsed(files))


def _zone_of(table: Table, timeline: Timeline, given: str | None, home: str | None) -> tzinfo:
    """The file's own word comes first. Only CET, which may or may not mean summer time too, yields to an offset."""
    if timeline.zone and not (given and is_winter_time_of(zone_named(given), timeline.zone)):
        return timeline.zone
    if timeline.is_naive and not (given or home):
        raise InputError(f"{table.file}: {NEEDS_ZONE}")
    return zone_named(given or home or "UTC")


def chosen_entries(catalogues: Sequence[Catalogue], column: str | None) -> dict[str, list[Entry]]:
    """The series that `column` names, or all. One series has several entries if it runs through unlike files."""
    file = catalogues[0].table.file
    entries: list[Entry] = []
    for loosely in (False, True) if column else ():
        entries = entries or [entry for each in catalogues for entry in each.named(column or "", loosely)]
    if not entries:
        entries = [entry for each in catalogues for entry in each.entries]
        if not entries:
            names = words.listed([repr(each.name) for each in catalogues[0].table.columns])
            raise InputError(f"{file}: no column holds numbers; it has {names}")
        if column:
            raise InputError(f"{file}: {not_found('column', column, [entry.name for entry in entries])}")
    named: dict[str, list[Entry]] = {}
    for entry in entries:
        name, first = entry.name, entry.catalogue.table.parts[0]
        if any(part.file == first.file for other in named.get(name, ()) for part in other.catalogue.table.parts):
            name = f"{first.title or entry.catalogue.table.line(0)} {name}"
        named.setdefault(name, []).append(entry)
    return named


def one_series(files: Files, hints: Hints, home: str | None, quantity: Quantity | None) -> Reading:
    def make() -> Reading:
        named = chosen_entries(parsed(files).catalogues(hints, home), hints.column)
        if len(named) > 1 and quantity in ("power", "price"):
            units = {name: measures.stated_unit(entries[0])[0] for name, entries in named.items()}
            named = {
                name: named[name] for name, unit in units.items() if not unit or unit.quantity == quantity
            } or named
        if len(named) > 1:
            file = next(iter(named.values()))[0].catalogue.table.file
            asked = f"{hints.column!r} fits" if hints.column else "it holds"
            raise InputError(
                f"{file}: {asked} {len(named)} series; set `column` (--column) to one of "
                f"{words.listed([repr(name) for name in named])}"
            )
        return read_entries(*named.popitem(), hints, home, quantity)

    return _readings.get((files, hints, home, quantity), make)


def read_entries(name: str, entries: list[Entry], hints: Hints, home: str | None, quantity: Quantity | None) -> Reading:
    readings = [_read(entry, hints, home, quantity) for entry in entries]
    readings.sort(key=lambda reading: reading.starts[0])
    whole = readings[0]
    for more in readings[1:]:
        if more.starts[0] < whole.ends[-1]:
            raise InputError(f"{whole.file} and {more.file} differ in layout and overlap in time; name one of them")
        starts, ends, values = (
            np.append(getattr(whole, key), getattr(more, key)) for key in ("starts", "ends", "values")
        )
        whole = replace(
            whole,
            starts=starts,
            ends=ends,
            values=values,
            faults=whole.faults | more.faults,
            unreadable=whole.unreadable + more.unreadable,
            warnings=whole.warnings + more.warnings,
        )
    if np.isnan(whole.values).all():
        cause = next(iter(whole.faults.values()), "no row")
        raise InputError(f"{whole.file}: column {name!r} holds no number at all ({cause}); choose another column")
    return whole if whole.name == name else replace(whole, name=name)


def _read(entry: Entry, hints: Hints, home: str | None, quantity: Quantity | None) -> Reading:
    catalogue, table, timeline = entry.catalogue, entry.catalogue.table, entry.catalogue.timeline
    measure = measures.measure_of(entry, hints.unit, quantity)
    small_unit = measure.unit is not None and measure.unit.kind != "price" and measure.unit.size < 1
    numbers, warnings = table.numbers(entry.column, hints.decimal_mark, small_unit)
    measure = measures.settled(entry, measure, numbers[entry.rows], quantity)
    unit = measure.unit
    if unit:
        numbers = numbers * measures.cell_scales(entry, unit)
    is_energy = unit is not None and unit.kind == "energy"
    is_price = unit.kind == "price" if unit else quantity == "price" or words.PRICE.found_in(entry.name)
    if hints.cumulative and not is_energy:
        raise InputError(f"{table.file}: `cumulative` is for a running total of energy; set {words.key('unit', 'kWh')}")
    if is_price and timeline.periods is not None and timeline.is_naive and not hints.timezone and quantity == "price":
        raise InputError(
            f"{table.file}: a market numbers its periods from midnight in its own time zone, which the file does not "
            f"name; set it, as in {words.key('timezone', 'Europe/Madrid')}"
        )
    register = is_energy and (measures.is_register(entry, numbers) if hints.cumulative is None else hints.cumulative)
    void = tuple(row for row in catalogue.around_skipped_hour if not abs(numbers[row]) > 0)
    intervals = catalogue.intervals(entry, Placing(catalogue.zone, hints.label, is_price, register, void))
    warnings = [*table.warnings, *measure.warnings, *warnings, *intervals.warnings]
    warnings += _in_skipped_hour(entry, intervals, numbers, is_price)
    if not intervals.disjoint:
        intervals = _without_repeats(entry, intervals, numbers, warnings)
    faults, unreadable = _blanks(entry, intervals, numbers)
    starts, ends, values = intervals.starts, intervals.ends, numbers[intervals.rows]
    if register:
        starts, ends, values, faults = _increments(entry, intervals, values, warnings)
    if unit and (unit.size != 1 or is_energy):
        values = values / unit.size if is_price else values * unit.size
        values = values / ((ends - starts) / HOUR) if is_energy else values
    facts = {"unit": f"{unit.name} ({measure.why})" if unit else measure.why, "labels": intervals.label}
    shown = zone_named(zone) if (zone := hints.timezone or home) else catalogue.zone
    return Reading(table.file, entry.name, starts, ends, values, shown, unit, facts, faults, unreadable, warnings)


def _in_skipped_hour(entry: Entry, intervals: Intervals, numbers: Array, is_price: bool) -> list[str]:
    """A row for an hour that never was may be blank. A price there can be dropped, but energy cannot."""
    table, zone = entry.catalogue.table, entry.catalogue.zone
    filled = [row for row in intervals.skipped.tolist() if abs(numbers[row]) > 0]
    if not filled and len(intervals.rows):
        return []
    row = (filled or intervals.skipped.tolist())[0]
    when = wall_text(entry.catalogue.timeline.stamps.wall[row])
    fault = f"{table.place(row)}: {when} falls in the hour that {zone} skips"
    remedy = f"if the file keeps one offset all year, set it, as in {words.key('timezone', 'UTC')} or +01:00"
    if not is_price or not len(intervals.rows):
        raise InputError(f"{fault}, yet has a value; {remedy}")
    return [f"{fault}, so {len(filled)} price(s) are left out; {remedy}"]


def _without_repeats(entry: Entry, intervals: Intervals, numbers: Array, warnings: list[str]) -> Intervals:
    """An interval may come twice with the same value, as where two exports overlap."""
    table = entry.catalogue.table
    order = np.lexsort((np.isnan(numbers[intervals.rows]), intervals.starts))
    rows, starts, ends = intervals.rows[order], intervals.starts[order], intervals.ends[order]
    values = numbers[rows]
    again = (starts[1:] == starts[:-1]) & (ends[1:] == ends[:-1])
    differs = again & (values[1:] != values[:-1]) & ~np.isnan(values[1:])
    if (clash := differs | (~again & (starts[1:] < ends[:-1]))).any():
        at = int(clash.argmax())
        when = wall_text(entry.catalogue.timeline.stamps.wall[rows[at]])
        fault = (
            f"give {when} two values, {values[at]:g} and {values[at + 1]:g}" if differs[at] else f"overlap at {when}"
        )
        files = {table.parts[part].file for part in table.part_of[rows[at : at + 2]]}
        other = table.line if len(files) == 1 else table.place
        raise InputError(
            f"{table.place(rows[at])} and {other(rows[at + 1])} {fault}; remove one or, if the clock goes back there, "
            f"set the file's `timezone` (--timezone), which is taken as {entry.catalogue.zone}"
        )
    if again.any():
        first = table.place(rows[int(again.argmax()) + 1])
        warnings.append(f"{first}: {again.sum()} row(s) repeat an earlier time and value, and are counted once")
    kept = np.append(True, ~again)
    return replace(intervals, rows=rows[kept], starts=starts[kept], ends=ends[kept])


def _blanks(entry: Entry, intervals: Intervals, numbers: Array) -> tuple[dict[float, str], list[str]]:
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


def _increments(
    entry: Entry, intervals: Intervals, totals: Array, warnings: list[str]
) -> tuple[Array, Array, Array, dict[float, str]]:
    """The energy between one reading of a register and the next."""
    table, known = entry.catalogue.table, ~np.isnan(totals)
    times, rows, energies = intervals.starts[known], intervals.rows[known], np.round(np.diff(totals[known]), 9)
    if not len(energies):
        raise InputError(f"{table.file}: column {entry.name!r} is a running total, so it needs at least two readings")
    falls = np.flatnonzero(energies < 0)
    faults = {}
    for at in falls.tolist():
        # After a dropout the register leaps back up, and that leap is no energy either.
        for spoiled in range(at, min(at + 2, len(energies))):
            energies[spoiled] = np.nan
            faults[float(times[spoiled])] = f"the running total falls at {table.line(rows[at + 1])}"
        back = np.flatnonzero(totals[known][at + 1 :] >= totals[known][at])
        if len(back) and energies[at + back[0]] > totals[known][at] / 2:
            energies[at + back[0]] = np.nan
            faults[float(times[at + back[0]])] = f"the running total leaps back at {table.line(rows[at + back[0] + 1])}"
    lengths = np.diff(times)
    if (long := lengths > 1.5 * np.median(lengths)).any():
        warnings.append(
            f"{table.place(rows[int(long.argmax())])}: readings are missing in {long.sum()} place(s), first after this "
            "one; the energy up to the next reading is spread evenly"
        )
    return times[:-1], times[1:], energies, faults
