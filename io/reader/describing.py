"""What `commonwatt read` prints: how a file was understood, or the file itself made clean."""

import csv
import io
from bisect import bisect
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import partial

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.io.reader.catalogue import Catalogue
from commonwatt.io.reader.choosing import Chooser
from commonwatt.io.reader.clock_changes import NEEDS_ZONE
from commonwatt.io.reader.files import Files
from commonwatt.io.reader.readings import FILL_REMEDY, Fill, Reading, warn
from commonwatt.io.reader.series import Hints, parsed
from commonwatt.io.reader.table import Table
from commonwatt.io.reader.visits import Visits, read_visits, unusable_note
from commonwatt.io.reader.words import COP, listed
from commonwatt.io.reader.zones import HOUR, zone_named

# Without a zone the totals can still be shown, on the first of these whose clock changes fit the file.
_STAND_INS = (
    "UTC",
    "Europe/Brussels",
    "Europe/Lisbon",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_NO_ZONE = "not stated; set `timezone` (--timezone), or a scenario takes its horizon's"
_MOST_SHOWN = 40
_SERIES_TRIED = 2


def _lines(facts: Iterable[tuple[str, str]], indent: int = 0) -> list[str]:
    return [f"{' ' * indent}{name:<{12 - indent}}{fact}" for name, fact in facts]


def _heading(table: Table) -> list[tuple[str, str]]:
    names = listed([column.name for column in table.columns], _MOST_SHOWN)
    return [("file", table.file), ("format", f"{table.form}, {len(table.lines):,} rows"), ("columns", names)]


def _csv(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def _number(value: float) -> str:
    return "" if value != value else f"{value + 0.0:.15g}"


def _clock(catalogue: Catalogue, hints: Hints) -> Callable[[float], datetime]:
    """Turns epoch seconds into a time in the zone or, if only offsets are known, at the file's offset of that time."""
    stamps = catalogue.timeline.stamps
    if hints.timezone or np.isnan(stamps.offset).any():
        return partial(datetime.fromtimestamp, tz=zone_named(hints.timezone) if hints.timezone else catalogue.zone)
    order = np.argsort(stamps.wall - stamps.offset)
    times, offsets = (stamps.wall - stamps.offset)[order].tolist(), stamps.offset[order].tolist()
    zones = {offset: timezone(timedelta(seconds=offset)) for offset in set(offsets)}
    return lambda epoch: datetime.fromtimestamp(epoch, zones[offsets[max(bisect(times, epoch) - 1, 0)]])


def _stand_in(files: Files, hints: Hints) -> str:
    def misfit(zone: str) -> tuple[float, bool]:
        with suppress(InputError):
            chooser = Chooser(files, hints._replace(unit=None, cumulative=None), zone, "plain")
            readings = [chooser.read(*series).sound() for series in list(chooser.series().items())[:_SERIES_TRIED]]
            by_guess = any("clock changes" in reading.facts["labels"] for reading in readings)
            return sum(len(reading.gaps) + len(reading.warnings) for reading in readings), by_guess
        return np.inf, True

    return "UTC" if misfit("UTC")[0] == 0 else min(_STAND_INS, key=misfit)


def series_summary(files: Files, hints: Hints, fill: Fill | None) -> tuple[str, InputError | None]:
    """The summary and, if no series could be read in full, the question that is still open."""
    naive = not hints.timezone and any(
        timeline.is_naive and not table.format_zone for table, timeline in parsed(files).timelines(hints, None)
    )
    home = _stand_in(files, hints) if naive else None
    chooser = Chooser(files, hints, home)
    catalogues, named = chooser.catalogues, chooser.series()
    timeline = catalogues[0].timeline
    zone = f"{catalogues[0].zone} ({'named in the file' if timeline.zone is catalogues[0].zone else 'as given'})"
    if catalogues[0].zone is catalogues[0].table.format_zone:
        zone = f"{catalogues[0].zone} (as the format prescribes)"
    elif naive:
        zone = _NO_ZONE
    elif not np.isnan(timeline.stamps.offset).any():
        zone = "each time has its offset"
    notes = [("note", note) for note in timeline.notes]
    lines = _lines([*_heading(catalogues[0].table), ("time", timeline.name), ("zone", zone), *notes])
    errors = []
    for name, parts in list(named.items())[:_MOST_SHOWN]:
        entries = next(iter(parts.values()))
        lines += ["", *_lines([("series", name)])]
        try:
            reading = chooser.read(name, parts).sound()
        except InputError as error:
            errors.append(error)
            lines += _lines([("not read", str(error).removeprefix(f"{entries[0].catalogue.table.file}: "))], 2)
            continue
        warn(reading.warnings + reading.unreadable[:3])
        lines += _lines(_facts(reading, fill, naive, _clock(entries[0].catalogue, hints)), 2)
    if len(named) > 1:
        more = f" (the first {_MOST_SHOWN} are shown)" if len(named) > _MOST_SHOWN else ""
        lines += ["", f"{len(named)} series{more}; `column` (--column) chooses one"]
    return "\n".join(lines), errors[0] if len(errors) == min(len(named), _MOST_SHOWN) else None


def _length(seconds: float) -> str:
    return f"{seconds / HOUR:g} h" if seconds >= HOUR and seconds % 900 == 0 else f"{seconds / 60:g} min"


def _facts(
    reading: Reading, fill: Fill | None, naive: bool, clock: Callable[[float], datetime]
) -> list[tuple[str, str]]:
    def when(epoch: float) -> str:
        return clock(epoch).isoformat(" ", "minutes")[: 16 if naive else None]

    gaps = reading.gaps
    reading = reading.filled(fill) if fill else reading
    known = ~np.isnan(reading.values)
    starts, ends, values = reading.starts[known], reading.ends[known], reading.values[known]
    lengths, firsts = np.unique(ends - starts, return_index=True)
    steps = listed([_length(length) for length in lengths[np.argsort(firsts)]], 4)
    hours = (ends - starts) / HOUR
    mean, extremes = values @ hours / hours.sum(), f"from {values.min():.6g} to {values.max():.6g}"
    if reading.unit is None and COP.found_in(reading.name):
        total = f"mean {mean:.6g}, {extremes}"
    elif reading.unit is None:
        total = f"{values @ hours:.3f} kWh if in kW; mean {mean:.6g}, {extremes}"
    elif reading.unit.is_level:
        suffix = {"price": "per kWh", "temperature": "°C", "co2": "kg per kWh"}[reading.unit.kind]
        total = f"mean {mean:.6g} {suffix}, {extremes}"
    else:
        total = f"{values @ hours:.3f} kWh; mean {mean:.6g} kW, {extremes}"
    missing = _length(sum(gap.end - gap.start for gap in gaps))
    remedy = (
        f"filled with {fill}"
        if fill
        else f"left out of the total; add the values, {FILL_REMEDY.replace(' it ', ' them ')}"
    )
    return [
        *((name, reading.facts[name]) for name in ("sum of", "unit") if name in reading.facts),
        ("step", steps),
        ("labels", reading.facts["labels"]),
        ("period", f"{when(starts[0])} to {when(ends[-1])}, {len(values):,} values"),
        ("total", total),
        ("gaps", f"{len(gaps)}, {missing} in all, {remedy}" if gaps else "none"),
        *(("", f"{when(gap.start)} to {when(gap.end)} ({gap.cause})") for gap in gaps[:10]),
        *([("", f"and {len(gaps) - 10} more")] if len(gaps) > 10 else []),
    ]


def series_csv(files: Files, hints: Hints, fill: Fill | None) -> str:
    """`time,value`, or a column per series. An interval without a value has no row, and a warning names it."""
    chooser = Chooser(files, hints, None)
    catalogues, named = chooser.catalogues, chooser.series()
    readings = []
    for name, parts in named.items():
        try:
            reading = chooser.read(name, parts).sound()
        except InputError as error:
            choice = f". The file has {len(named)} series, and --column chooses one" if len(named) > 1 else ""
            raise InputError(f"{error}{choice}") from None
        if reading.unreadable and not fill:
            raise InputError(f"{reading.unreadable[0]}; mend it, {FILL_REMEDY}")
        readings.append(reading)
    warn(f"{catalogues[0].table.file}: {note}" for note in catalogues[0].timeline.notes)
    warn(warning for reading in readings for warning in reading.warnings + _gap_warnings(reading, fill))
    warn(notice for reading in readings for notice in reading.label_notice())
    readings = [reading.filled(fill) if fill else reading for reading in readings]
    times = np.unique(np.concatenate([reading.starts[~np.isnan(reading.values)] for reading in readings]))
    columns = []
    for reading in readings:
        source = np.maximum(reading.starts.searchsorted(times, "right") - 1, 0)
        covered = (reading.starts[source] <= times) & (times < reading.ends[source])
        columns.append(map(_number, np.where(covered, reading.values[source], np.nan).tolist()))
    clock = _clock(catalogues[0], hints)
    labels = (clock(time).isoformat() for time in times.tolist())
    names = [reading.name for reading in readings] if len(readings) > 1 else ["value"]
    return _csv(["time", *names], zip(labels, *columns, strict=True))


def _gap_warnings(reading: Reading, fill: Fill | None) -> list[str]:
    if not (gaps := reading.gaps):
        return []
    fate = f"filled with {fill}" if fill else "left out (--fill zero, previous or linear closes them)"
    missing = _length(sum(gap.end - gap.start for gap in gaps))
    named = listed([reading.describe(gap) for gap in gaps], 3)
    return [f"{reading.file}: column {reading.name!r} has {len(gaps)} gap(s), {missing} in all, {fate}: {named}"]


def _visits(files: Files, hints: Hints, mapping: Mapping[str, str]) -> Visits:
    if isinstance(hints.column, tuple):
        raise InputError("a table of visits has one column of energy; give --column once")
    energy = {"energy_kwh": hints.column} if hints.column else {}
    visits = read_visits(files, hints, {**energy, **mapping}, None)
    if not visits.ids:
        raise InputError(f"{visits.file}: no row is a usable visit; {visits.unusable[0].reason}")
    return visits


def visits_summary(files: Files, hints: Hints, mapping: Mapping[str, str]) -> str:
    visits = _visits(files, hints, mapping)
    first, last = (
        datetime.fromtimestamp(edge, visits.zone or UTC).isoformat(" ", "minutes")[: None if visits.zone else 16]
        for edge in visits.period
    )
    energies = visits.amounts["energy_kwh"]
    idle = (energies == 0).sum()
    facts = [
        *_heading(parsed(files).longest),
        ("read as", "charging visits: " + ", ".join(f"{name} = {column}" for name, column in visits.columns.items())),
        ("zone", str(visits.zone or _NO_ZONE)),
        *(("note", note) for note in visits.notes),
        ("period", f"{first} to {last}"),
        ("visits", f"{len(energies):,}" + (f", of which {idle} took no energy" if idle else "")),
        ("total", f"{energies.sum():.3f} kWh"),
        ("unusable", f"{len(visits.unusable)} row(s), left out of the total" if visits.unusable else "none"),
        *(("", row.reason) for row in visits.unusable),
    ]
    return "\n".join(_lines(facts))


def visits_csv(files: Files, hints: Hints, mapping: Mapping[str, str]) -> str:
    visits = _visits(files, hints, mapping)
    if visits.zone is None:
        raise InputError(f"{visits.file}: {NEEDS_ZONE}")
    warn(visits.notes + unusable_note(visits.file, [row.reason for row in visits.unusable]))
    times = ([datetime.fromtimestamp(time, visits.zone).isoformat() for time in each] for each in visits.times.values())
    amounts = (map(_number, values.tolist()) for values in visits.amounts.values())
    return _csv(["id", *visits.times, *visits.amounts], zip(visits.ids, *times, *amounts, strict=True))
