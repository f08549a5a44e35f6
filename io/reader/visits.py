"""Tables with a row per charging visit."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Frozen
from commonwatt.io.reader import words
from commonwatt.io.reader.clock_changes import winter_name_note
from commonwatt.io.reader.files import Files
from commonwatt.io.reader.measures import given_unit
from commonwatt.io.reader.series import Hints, parsed
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.table import Column, Table, not_found, same_name
from commonwatt.io.reader.timeline import TimeField, stamps_of, stated_zone, time_fields
from commonwatt.io.reader.units import unit_in
from commonwatt.io.reader.zones import DAY, both_readings, zone_in, zone_named

# What a table may say of each visit, besides its id and its times.
Amount = Literal[
    "energy_kwh",
    "charge_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "max_discharge_kwh",
    "headroom_kwh",
    "min_charge_kw",
    "wear_cost",
]
AMOUNTS: tuple[str, ...] = get_args(Amount)
VisitKey = Literal["id", "arrival", "departure", Amount]


@dataclass(frozen=True)
class Unusable:
    reason: str  # with its line
    when: float  # any time that the row has, or NaN


class Visits(Frozen):
    """The usable rows, in the file's order. Times are epoch seconds; an optional amount is NaN where blank."""

    file: str
    ids: list[str]
    lines: list[str]
    arrivals: Array
    departures: Array
    amounts: dict[str, Array]
    zone: tzinfo | None  # to show times in; None if nothing names one
    columns: dict[str, str]
    unusable: list[Unusable]
    notes: list[str]

    @property
    def times(self) -> dict[str, Array]:
        return {"arrival": self.arrivals, "departure": self.departures}

    @property
    def period(self) -> tuple[float, float]:
        return self.arrivals.min(), self.departures.max()


def holds_visits(files: Files) -> bool:
    """Two times a row, named as a visit's are or with stays of every length, which a series never has."""
    table = parsed(files).longest
    head = table.take(np.arange(min(len(table.lines), 200)))
    fields = [each for each in time_fields(head) if not words.WISHED.found_in(each.name)]
    if len(fields) < 2:
        return False
    if any(words.ARRIVAL.found_in(each.name) or words.DEPARTURE.found_in(each.name) for each in fields):
        return True
    if any(words.SESSION.found_in(column.name) for column in head.columns):
        return True
    marked = [each for each in fields if each.role]
    pair = (marked if len(marked) > 1 else fields)[:2]
    for order in ("day_first", "month_first"):
        first, last = (stamps.wall for stamps in stamps_of(head, pair, order)[0])
        stays = np.round((last - first)[~np.isnan(last - first)] / 60) % (DAY / 60)
        if len(np.unique(stays)) > max(len(stays) / 3, 1) and np.isin(last, first).mean() < 0.5:
            return True
    return False


def _lateness(field: TimeField) -> int:
    late, early = words.DEPARTURE.found_in(field.name), words.ARRIVAL.found_in(field.name)
    return (late or field.role == "end") - (early or field.role == "start")


def _time_field(table: Table, fields: list[TimeField], name: str, header: str | None) -> TimeField:
    """The arrival or the departure: the mapped column, or else the one that its header or its place points to."""
    at, vocabulary, role = (0, words.ARRIVAL, "start") if name == "arrival" else (1, words.DEPARTURE, "end")
    if header is not None:
        column = table.column(header)
        mapped = sorted((each for each in fields if column in each.columns), key=lambda each: each.role != role)
        return mapped[0] if mapped else TimeField(column.name, column.text, (column,), role)
    real = [each for each in fields if not words.WISHED.found_in(each.name)]
    fitting = [each for each in real if vocabulary.found_in(each.name)] or [each for each in real if each.role == role]
    fitting = fitting or (sorted(real, key=_lateness)[at : at + 1] if len(real) == 2 else [])
    fitting = [each for each in fitting if same_name(each.name, name)] or fitting
    fitting = [each for each in fitting if each.has_offsets or zone_in(each.name)] or fitting
    if len(fitting) != 1:
        raise InputError(_unmapped(table, name, [each.columns[-1].name for each in fitting or fields]))
    return fitting[0]


def _unmapped(table: Table, name: str, candidates: list[str]) -> str:
    names = candidates or [column.name for column in table.columns]
    return (
        f"{table.file}: it is not clear which column is `{name}`; set `columns: {{{name}: NAME}}` "
        f"(--columns {name}=NAME) to one of {words.listed([repr(each) for each in names])}"
    )


def _amount_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, Column]:
    columns = {name: table.column(mapping[name]) if name in mapping else table.find(name) for name in AMOUNTS}
    if columns["energy_kwh"] is None:
        numeric = [each for each in table.columns if each.kind == "number" and each not in columns.values()]
        units = {each: unit_in(each.name) for each in numeric if not words.WISHED.found_in(each.name)}
        energies = [
            each
            for each, unit in units.items()
            if unit and unit.kind == "energy" and "per" not in words.words(each.name)
        ]
        energies = energies or [each for each, unit in units.items() if not unit and words.ENERGY.found_in(each.name)]
        energies = [each for each in energies if not words.BESIDE_ENERGY.found_in(each.name)] or energies
        if len(energies) != 1:
            raise InputError(_unmapped(table, "energy_kwh", [each.name for each in energies or numeric]))
        columns["energy_kwh"] = energies[0]
    return {name: column for name, column in columns.items() if column}


def _amounts(table: Table, name: str, column: Column, hints: Hints, mapped: bool) -> tuple[Array, list[str]]:
    unit = given_unit(hints.unit) if hints.unit and name == "energy_kwh" else unit_in(column.name)
    kind = {"kwh": "energy", "kw": "power"}.get(name.rpartition("_")[2])
    if kind and unit and unit.kind != kind:
        raise InputError(
            f"{table.file}: column {column.name!r} is in {unit.name}, which cannot be `{name}`; choose another"
        )
    if kind and not unit and not mapped:
        raise InputError(f"{table.file}: column {column.name!r} names no unit; set `unit` (--unit) to kWh or Wh")
    size = unit.size if kind and unit else 1.0
    values, warnings = table.numbers(column, hints.decimal_mark, size < 1)
    return values * size, warnings


def _ids(table: Table, mapping: Mapping[str, str]) -> tuple[list[str], str | None]:
    """The ids of a column that has a different one in every row, or else the file's name and the line."""
    named = [each for each in table.columns if words.SESSION.found_in(each.name) and words.NAME.found_in(each.name)]
    for column in [table.column(mapping["id"])] if "id" in mapping else filter(None, [table.find("id"), *named]):
        if len(column.groups) == len(table.lines) and "" not in column.groups:
            return list(column.text), column.name
        if "id" in mapping or same_name(column.name, "id"):
            return [
                f"{cell or 'visit'}-{row + 1}" if len(column.groups[cell]) > 1 or not cell else cell
                for row, cell in enumerate(column.text)
            ], column.name
    stems = [
        Path(part.file).stem[:100] + (f"-{at + 1}" if len(table.parts) > 1 else "")
        for at, part in enumerate(table.parts)
    ]
    return [f"{stems[part]}-{line}" for part, line in zip(table.part_of, table.lines, strict=True)], None


def _real(stamps: Stamps, zone: tzinfo) -> tuple[Array, Array]:
    """Both passes of each time. In a skipped hour they are equal: the logger's clock has not been put forward yet."""
    first, second = both_readings(np.nan_to_num(stamps.wall), zone)
    stated = np.isnan(stamps.wall) | ~np.isnan(stamps.offset)
    written = stamps.wall - stamps.offset
    return np.where(stated, written, first), np.where(stated, written, np.maximum(first, second))


def read_visits(files: Files, hints: Hints, mapping: Mapping[str, str], home: str | None) -> Visits:
    if unknown := [name for name in mapping if name not in get_args(VisitKey)]:
        raise InputError(f"`columns` has {not_found('key', unknown[0], list(get_args(VisitKey)))}")
    tables, whole = parsed(files).tables, parsed(files).longest
    table = whole.where(hints.where)
    candidates, columns = time_fields(table), _amount_columns(table, mapping)
    fields = [_time_field(table, candidates, name, mapping.get(name)) for name in ("arrival", "departure")]
    given = zone_named(name) if (name := hints.timezone or home) else None
    (first, last), notes = stamps_of(table, fields, hints.dates, given)
    if given and first.winter_name_in_summer(given).any():
        first, last = first.without_offsets(), last.without_offsets()
        notes.append(f"{table.file}: {winter_name_note(given, as_local=True)}")
    notes += table.warnings + [
        f"{each.place(0)}: a table with another header is left out" for each in tables if each is not whole
    ]
    if fields[0].columns[0] is fields[1].columns[0] and len(fields[1].columns) > 1:
        last = last.moved(np.where(last.wall < first.wall, DAY, 0.0))  # one date for both, and a stay overnight
    zone = stated_zone(table, fields[0], given) or given
    arrivals, (early, late) = _real(first, zone or UTC)[0], _real(last, zone or UTC)
    departures = np.where(early > arrivals, early, late)
    amounts = {}
    for name, column in columns.items():
        amounts[name], warnings = _amounts(table, name, column, hints, name in mapping)
        notes += warnings
    ids, id_column = _ids(table, mapping)
    faults = _faults(table, fields, arrivals, departures, columns, amounts)
    usable = np.array([row for row in range(len(ids)) if row not in faults], dtype=np.int64)
    where = table.line if len(files) == 1 else table.place
    names = {"id": id_column, "arrival": fields[0].name, "departure": fields[1].name}
    return Visits(
        table.file,
        [ids[row] for row in usable],
        [where(row) for row in usable],
        arrivals[usable],
        departures[usable],
        {name: values[usable] for name, values in amounts.items()},
        given or zone or (UTC if fields[0].has_offsets else None),
        {key: name for key, name in names.items() if name} | {key: each.name for key, each in columns.items()},
        [
            Unusable(f"{where(row)}: {fault}", np.fmin(arrivals[row], departures[row]))
            for row, fault in sorted(faults.items())
        ]
        + [Unusable(str(row) if len(files) > 1 else row.reason, np.nan) for row in table.broken],
        notes,
    )


def _faults(
    table: Table,
    fields: list[TimeField],
    arrivals: Array,
    departures: Array,
    columns: dict[str, Column],
    amounts: dict[str, Array],
) -> dict[int, str]:
    """The first thing that is wrong with each unusable row."""
    faults: dict[int, str] = {}
    for name, each, times in zip(("arrival", "departure"), fields, (arrivals, departures), strict=True):
        for row in np.flatnonzero(np.isnan(times)).tolist():
            faults.setdefault(row, f"the {name} is {_shown(each.cells[row].strip())}, not a date and time")
    for row in np.flatnonzero(departures <= arrivals).tolist():
        faults.setdefault(row, f"the departure {fields[1].cells[row]} is not after the arrival {fields[0].cells[row]}")
    for name, values in amounts.items():
        for row in np.flatnonzero(~(values >= 0)).tolist():
            if (cell := columns[name].text[row]) or name == "energy_kwh":
                faults.setdefault(row, f"{columns[name].name} is {_shown(cell)}, not a number of zero or more")
    seen: dict[tuple[str, ...], int] = {}
    has_ids = any(words.NAME.found_in(each.name) and len(each.groups) > 0.9 * len(arrivals) for each in table.columns)
    for row, cells in enumerate(zip(*(each.text for each in table.columns), strict=True) if has_ids else ()):
        if seen.setdefault(cells, row) != row:
            faults.setdefault(row, f"it repeats {table.line(seen[cells])}")
    return faults


def _shown(cell: str) -> str:
    return repr(cell) if cell else "blank"


def unusable_note(file: str, reasons: list[str]) -> list[str]:
    return [f"{file}: {len(reasons)} unusable row(s) are left out: {words.listed(reasons, 5)}"] if reasons else []
