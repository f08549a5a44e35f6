"""The interval that each row of one series stands for, and whether its label is the start or the end."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.io.reader import clock, words
from commonwatt.io.reader.clock import TimeFault
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.table import Table
from commonwatt.io.reader.timeline import Timeline
from commonwatt.io.reader.zones import DAY, both_readings, wall_text

_LABELS = f"{words.key('label', 'start')} or {words.key('label', 'end')}"


class Intervals(Frozen):
    """Rows of a table in order of time. Times are epoch seconds; a time may come twice."""

    rows: Indices
    starts: Array
    ends: Array
    label: str  # "start" or "end", and why
    warnings: list[str] = field(default_factory=list)
    skipped: Indices = field(default_factory=lambda: np.zeros(0, np.int64))  # rows in an hour that the clock skips

    @cached_property
    def disjoint(self) -> bool:
        return bool((self.starts[1:] >= self.ends[:-1]).all() and (self.starts[1:] > self.starts[:-1]).all())


@dataclass(frozen=True)
class Placing:
    """What decides a row's interval, besides the file."""

    zone: tzinfo
    label: str | None
    price: bool = False
    instants: bool = False  # readings of a register, which have no length
    void: tuple[int, ...] = ()  # rows around a skipped hour that hold nothing


def place_rows(table: Table, timeline: Timeline, rows: Indices, placing: Placing) -> Intervals:
    moves = np.diff(timeline.stamps.wall[rows] + (0 if timeline.periods is None else timeline.periods[rows]))
    if (moves < 0).sum() > (moves > 0).sum():
        rows = rows[::-1]
    try:
        found = _unsorted(table, timeline, rows, placing)
    except TimeFault as fault:
        raise InputError(f"{table.place(rows[fault.at])}: {fault}") from None
    real = np.flatnonzero(~np.isnan(found.starts))
    order = real[np.argsort(found.starts[real], kind="stable")]
    skipped = np.sort(rows[np.isnan(found.starts)])
    return replace(found, rows=rows[order], starts=found.starts[order], ends=found.ends[order], skipped=skipped)


def _unsorted(table: Table, timeline: Timeline, rows: Indices, placing: Placing) -> Intervals:
    stamps, zone, parts = _tidied(timeline.stamps.take(rows)), placing.zone, table.part_of[rows]
    if timeline.periods is not None:
        hourly = words.HOUR.found_in(timeline.name)
        starts, ends = clock.period_intervals(stamps.wall, timeline.periods[rows], zone, hourly)
        found = Intervals(rows, starts, ends, "periods numbered from midnight")
    elif timeline.ends is not None:
        starts = clock.real_times(stamps, parts, zone)
        ends = clock.real_ends(starts, stamps, _to_minutes(timeline.ends.take(rows), stamps), zone)
        found = Intervals(rows, starts, ends, "start and end", _single_pass(table, stamps, starts, zone))
    elif not (timeline.stamps.wall % DAY).any() and np.isnan(stamps.offset).all() and not placing.instants:
        if len(timeline.stamps.wall) == 1 and ":" in timeline.columns[0].text[0]:
            raise TimeFault(0, "one time alone does not show how long its interval is; add the next row")
        return Intervals(rows, *clock.calendar_intervals(stamps, zone, placing.label), "whole days")
    else:
        return _from_points(table, timeline, rows, stamps, placing)
    return replace(found, starts=np.where(np.isnan(found.starts), np.nan, found.ends)) if placing.instants else found


def _usual_step(wall: Array) -> float:
    distances, counts = np.unique(np.diff(np.unique(wall)), return_counts=True)
    return float(distances[counts.argmax()]) if len(distances) else 0.0


def _to_minutes(stamps: Stamps, starts: Stamps) -> Stamps:
    """Loggers stamp a few seconds late, and spreadsheets a little early."""
    if not (stamps.wall % 60).any() or 0 < _usual_step(starts.wall) < 240:
        return stamps
    return replace(stamps, wall=np.round(stamps.wall / 60) * 60)


def _tidied(stamps: Stamps) -> Stamps:
    """Whole minutes, and the end of a day written as 24:00 even where the file has 23:59 or that day's 00:00."""
    stamps = _to_minutes(stamps, stamps)
    wall = stamps.wall
    late = (wall % DAY == DAY - 60) & bool((wall % 300 == 0).any()) | bool((wall % 900 == 840).all())
    late &= _usual_step(wall) >= 300
    # 00:00 that follows the evening of the same date, and has no morning after it.
    wrapped = np.zeros(len(wall), dtype=bool)
    wrapped[1:] = (wall[1:] % DAY == 0) & (wall[:-1] // DAY == wall[1:] // DAY) & (wall[:-1] % DAY >= DAY * 23 / 24)
    wrapped[:-1] &= wall[1:] // DAY != wall[:-1] // DAY
    return replace(stamps, wall=wall + 60 * late + DAY * wrapped, day_end=stamps.day_end | late | wrapped)


def _faults(times: Array, step: float, void: Mask) -> int:
    skipped = np.isnan(times)
    return int((skipped & ~void).sum() + (np.diff(np.sort(times[~skipped])) != step).sum())


def _from_points(table: Table, timeline: Timeline, rows: Indices, stamps: Stamps, placing: Placing) -> Intervals:
    zone, parts = placing.zone, table.part_of[rows]
    step = _usual_step(stamps.wall) or _usual_step(timeline.stamps.wall)
    times = clock.real_times(stamps, parts, zone)
    label, why = (placing.label, "as given") if placing.label else (timeline.role, "the header says so")
    void = np.isin(rows, placing.void)
    if label != "start" and np.isnan(stamps.offset).any() and (faults := _faults(times, step, void)):
        # Some meters label an interval with its start plus its length, on the clock that held during it.
        shifted = clock.real_times(stamps.moved(-step), parts, zone) + step
        if _faults(shifted, step, void) < faults:
            times, label, why = shifted, "end", why if label else "the clock changes show it"
    warnings = _single_pass(table, stamps, times, zone)
    if placing.instants:
        return Intervals(rows, times, times, "readings of a register", warnings)
    if label is None:
        label, why = _inferred_label(table, timeline, stamps, times, step, placing, warnings)
    lengths = _lengths(times if label == "start" else -times, step)
    starts = times if label == "start" else times - lengths
    return Intervals(rows, starts, starts + lengths, f"{label} ({why})", warnings)


def _lengths(times: Array, step: float) -> Array:
    real = np.flatnonzero(~np.isnan(times))
    distinct, firsts, place = np.unique(times[real], return_index=True, return_inverse=True)
    if not step:
        raise TimeFault(0, "one time alone does not show how long its interval is; add the next row")
    lengths = np.full(len(times), step)
    if len(distinct) > 1:
        try:
            lengths[real] = clock.interval_lengths(distinct)[place]
        except TimeFault as fault:
            raise TimeFault(int(real[firsts[fault.at]]), str(fault)) from None
    return lengths


def _by_day_edges(wall: Array, step: float) -> str | None:
    """Exports cover whole days: 00:00 to 23:45 are starts, and 00:15 to 24:00 are ends."""
    ordered = np.unique(wall)
    opening, closing = (min(np.diff(edge), default=step) for edge in (ordered[:4], ordered[-4:]))
    first, last = ordered[0] % DAY, ordered[-1] % DAY
    if first == opening % DAY and last == 0:
        return "end"
    for_start, for_end = first == 0 or last == DAY - closing, first == opening or last == 0
    return "start" if for_start and not for_end else None


def _inferred_label(
    table: Table, timeline: Timeline, stamps: Stamps, times: Array, step: float, placing: Placing, warnings: list[str]
) -> tuple[str, str]:
    if stamps.day_end.any():
        return "end", "a day ends at 24:00"
    edges = _by_day_edges(stamps.wall, step) or _by_day_edges(timeline.stamps.wall, step)
    if timeline.clean or placing.price:
        if edges == "end" and not timeline.clean and np.isnan(stamps.offset).all():
            return "end", "the times run from one step after midnight to midnight"
        if edges == "end":
            warnings.append(
                f"{table.file}: the times are read as starts, but run up to midnight as ends do; set {_LABELS}"
            )
        return "start", "the column is named time" if timeline.clean else "as is usual for prices"
    real = np.sort(times[~np.isnan(times)])
    ends = np.concatenate([real[:4], real[-4:]])
    if edges is None and len(real):
        # Whole local days may be written in UTC.
        local = 2 * ends - both_readings(ends, placing.zone)[0]
        edges = _by_day_edges(local, step)
    if edges is None:
        first, last = wall_text(stamps.wall.min()), wall_text(stamps.wall.max())
        raise InputError(
            f"{table.file}: nothing shows whether the times ({first} to {last}) are the start or the end of each "
            f"interval; set {_LABELS}"
        )
    return edges, "inferred from where the first and last day are cut; `label` (--label) overrules it"


def _single_pass(table: Table, stamps: Stamps, times: Array, zone: tzinfo) -> list[str]:
    """A warning if the file goes through the repeated hour only once, as one in UTC would."""
    if not (naive := np.isnan(stamps.offset)).any():
        return []
    first, second = both_readings(stamps.wall, zone)
    repeated = naive & (first < second)
    if not repeated.any() or np.isin(second[repeated], times).any() or times[repeated].max() == np.nanmax(times):
        return []
    return [
        f"{table.file}: the hour that {zone} repeats at {wall_text(stamps.wall[repeated].min())} is there only once; "
        f"if the file keeps one offset all year, set it, as in {words.key('timezone', 'UTC')}"
    ]
