"""From a file and the keys that go with it to the series that it holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.messages import merged
from commonwatt.community.series_sources import Quantity
from commonwatt.community.spec import Array
from commonwatt.io.reader import flaws, measures, words
from commonwatt.io.reader.catalogue import Catalogue, Entry
from commonwatt.io.reader.clock_changes import zoned
from commonwatt.io.reader.coarse_values import widened
from commonwatt.io.reader.files import Cache, Files, parse
from commonwatt.io.reader.intervals import Intervals
from commonwatt.io.reader.labels import Placing
from commonwatt.io.reader.overlaps import disjoint, without_outer_total
from commonwatt.io.reader.readings import Gap, Reading
from commonwatt.io.reader.registers import increments, is_register, label_by_register
from commonwatt.io.reader.samples import held
from commonwatt.io.reader.stamps import DateOrder
from commonwatt.io.reader.table import Table, not_found
from commonwatt.io.reader.timeline import Timeline, timed
from commonwatt.io.reader.zones import HOUR, zone_named

_MEGABYTE = 2**20


class Hints(NamedTuple):
    """What the user has said about a file. None leaves it to the file."""

    column: str | tuple[str, ...] | None = None  # several are added up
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

    def timelines(self, hints: Hints, home: str | None) -> list[tuple[Table, Timeline]]:
        local = zone_named(name) if (name := hints.timezone or home) else None
        if (key := (hints.where, hints.dates, local)) not in self._timelines:
            found, errors = [], []
            for table in sorted(self.tables, key=lambda table: -len(table.lines)):
                try:
                    found.append(timed(table.where(hints.where), hints.dates, local))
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
                Catalogue(table, *zoned(table, timeline, hints.timezone, home))
                for table, timeline in self.timelines(hints, home)
            ]
        return self._catalogues[key]


_parsed = Cache[Parsed](256 * _MEGABYTE, lambda parsed: sum(2 * table.size for table in parsed.tables))


def parsed(files: Files) -> Parsed:
    return _parsed.get(files, lambda: Parsed(files))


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
            flaws=whole.flaws + more.flaws,
        )
    if np.isnan(whole.values).all():
        cause = next(iter(whole.faults.values()), "no row")
        raise InputError(f"{whole.file}: column {name!r} holds no number at all ({cause}); choose another column")
    return whole if whole.name == name else replace(whole, name=name)


def _read(entry: Entry, hints: Hints, home: str | None, quantity: Quantity | None) -> Reading:
    catalogue, table, timeline = entry.catalogue, entry.catalogue.table, entry.catalogue.timeline
    measure = measures.measure_of(entry, hints.unit, quantity)
    small_unit = measure.unit is not None and not measure.unit.is_level and measure.unit.size < 1
    numbers, warnings = table.numbers(entry.column, hints.decimal_mark, small_unit)
    measure = measures.settled(entry, measure, numbers[entry.rows], quantity)
    unit = measure.unit
    scales, misfits = measures.cell_scales(entry, unit) if unit else (1.0, {})
    numbers = numbers * scales if unit else numbers
    is_energy = unit is not None and unit.kind == "energy"
    is_price = unit.kind == "price" if unit else quantity == "price" or words.PRICE.found_in(entry.name)
    if hints.cumulative and not is_energy:
        raise InputError(f"{table.file}: `cumulative` is for a running total of energy; set {words.key('unit', 'kWh')}")
    if is_price and timeline.periods is not None and timeline.is_naive and not hints.timezone and quantity == "price":
        raise InputError(
            f"{table.file}: a market numbers its periods from midnight in its own time zone, which the file does not "
            f"name; set it, as in {words.key('timezone', 'Europe/Madrid')}"
        )
    register = is_energy and (is_register(entry, numbers) if hints.cumulative is None else hints.cumulative)
    warnings = [*table.warnings, *measure.warnings, *warnings, *catalogue.clock.check(entry.rows, numbers)]
    warnings += [f"{table.file}: {timeline.zone_doubt}"] if timeline.zone_doubt else []
    asks_register = not (register or is_price or hints.label or timeline.role or timeline.periods is not None)
    placing = Placing(
        catalogue.zone,
        hints.label,
        is_price,
        instants=register,
        samples=not is_energy and not is_price,
        by_register=label_by_register(entry, numbers) if asks_register else None,
        void=tuple(row for row in catalogue.around_skipped_hour if not abs(numbers[row]) > 0),
    )
    intervals, found = _intervals(entry, placing, numbers, warnings)
    found += flaws.in_rows(entry, misfits)
    faults, unreadable = flaws.blanks(entry, intervals, numbers)
    starts, ends, values = intervals.starts, intervals.ends, numbers[intervals.rows]
    if register and unit:
        starts, ends, values, faults = increments(entry, intervals, numbers, unit.size, warnings)
    elif intervals.uneven:
        label = hints.label or timeline.role
        starts, ends, values, longest = held(table.file, starts, values, label)
        faults = dict.fromkeys(starts[np.isnan(values)].tolist(), "no sample")
        warnings.append(
            f"{entry.place} is sampled at uneven times, so each value holds "
            f"{'since the one before' if label == 'end' else 'until the next'}, here for up to {longest / 60:.0f} min"
        )
    if unit and (unit.size != 1 or unit.zero or is_energy):
        values = values / unit.size if is_price else values * unit.size + unit.zero
        values = values / ((ends - starts) / HOUR) if is_energy else values
    facts = {"unit": f"{unit.name} ({measure.why})" if unit else measure.why, "labels": intervals.label}
    shown = zone_named(zone) if (zone := hints.timezone or home) else catalogue.zone
    return Reading(
        table.file, entry.name, starts, ends, values, shown, unit, facts, faults, unreadable, merged(warnings), found
    )


def _intervals(entry: Entry, placing: Placing, numbers: Array, warnings: list[str]) -> tuple[Intervals, list[Gap]]:
    """One interval for each row that counts, and the flaws that were met on the way."""
    intervals = entry.catalogue.intervals(entry, placing)
    doubts, found = flaws.at_clock_changes(entry, intervals, numbers, placing.price)
    warnings += [*intervals.warnings, *doubts]
    found += flaws.broken_rows(entry, intervals)
    is_energy = not (placing.price or placing.samples)
    if not intervals.disjoint:
        intervals, clashes = disjoint(entry, intervals, numbers, is_energy, warnings)
        found += clashes
    if placing.instants or intervals.uneven:
        return intervals, found
    intervals = without_outer_total(entry, intervals, numbers) if is_energy else intervals
    return widened(entry, intervals, numbers, is_energy, warnings), found
