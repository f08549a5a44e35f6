"""The interval that each row of one series stands for."""

from dataclasses import field, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.io.reader import clock, ranges, words
from commonwatt.io.reader.clock import TimeFault
from commonwatt.io.reader.labels import Placing, inferred_label
from commonwatt.io.reader.samples import are_uneven
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.table import Table
from commonwatt.io.reader.timeline import Timeline
from commonwatt.io.reader.zones import DAY, HOUR, both_readings


class Intervals(Frozen):
    """Rows of a table in order of time. Times are epoch seconds; a time may come twice."""

    rows: Indices
    starts: Array
    ends: Array
    label: str  # "start" or "end", and why
    warnings: list[str] = field(default_factory=list)
    skipped: Indices = field(default_factory=lambda: np.zeros(0, np.int64))  # rows in an hour that the clock skips
    faults: dict[int, str] = field(default_factory=dict)  # by row, for times that cannot be right
    passed_once: float | None = None  # the wall time of a repeated hour that has one pass only
    uneven: bool = False  # the rows are instants, on no common step

    def take(self, kept: Indices | Mask) -> "Intervals":
        return replace(self, rows=self.rows[kept], starts=self.starts[kept], ends=self.ends[kept])

    @cached_property
    def disjoint(self) -> bool:
        return bool((self.starts[1:] >= self.ends[:-1]).all() and (self.starts[1:] > self.starts[:-1]).all())


def place_rows(table: Table, timeline: Timeline, rows: Indices, placing: Placing) -> Intervals:
    moves = np.diff(timeline.stamps.wall[rows] + (0 if timeline.periods is None else timeline.periods[rows]))
    if (moves < 0).sum() > (moves > 0).sum():
        rows = rows[::-1]
    try:
        found = _unsorted(table, timeline, rows, placing)
    except TimeFault as fault:
        raise InputError(f"{table.place(rows[fault.at])}: {fault}") from None
    if len(found.faults) > max(len(rows) / 10, 2) or len(found.faults) == len(rows):
        raise InputError(next(f"{table.place(row)}: {fault}" for row, fault in sorted(found.faults.items())))
    real = np.flatnonzero(~np.isnan(found.starts))
    order = real[np.argsort(found.starts[real], kind="stable")]
    skipped = np.setdiff1d(rows[np.isnan(found.starts)], np.array(list(found.faults), np.int64))
    return replace(found, rows=rows[order], starts=found.starts[order], ends=found.ends[order], skipped=skipped)


def _unsorted(table: Table, timeline: Timeline, rows: Indices, placing: Placing) -> Intervals:
    written = timeline.stamps.take(rows)
    stamps, zone = _tidied(written), placing.zone
    if timeline.periods is not None:
        hourly = words.HOUR.found_in(timeline.name)
        starts, ends = clock.period_intervals(stamps.wall, timeline.periods[rows], zone, hourly)
        found = Intervals(rows, starts, ends, "periods numbered from midnight")
    elif timeline.ends is not None:
        found = _from_ranges(table, rows, stamps, _to_minutes(timeline.ends.take(rows), stamps), placing)
    elif not (timeline.stamps.wall % DAY).any() and np.isnan(stamps.offset).all() and not placing.instants:
        if len(timeline.stamps.wall) == 1 and ":" in timeline.columns[0].text[0]:
            raise TimeFault(0, "one time alone does not show how long its interval is; add the next row")
        return Intervals(rows, *clock.calendar_intervals(stamps, zone, placing.label), "whole days")
    elif (placing.samples or placing.instants) and are_uneven(written.wall, stamps.wall):
        times = clock.real_times(written, table.part_of[rows], zone)
        label = "readings of a register" if placing.instants else "samples at uneven times"
        return Intervals(rows, times, times, label, uneven=True)
    else:
        return _from_points(table, timeline, rows, stamps, placing)
    return replace(found, starts=np.where(np.isnan(found.starts), np.nan, found.ends)) if placing.instants else found


def _from_ranges(table: Table, rows: Indices, first: Stamps, last: Stamps, placing: Placing) -> Intervals:
    starts = clock.real_times(first, table.part_of[rows], placing.zone)
    ends = ranges.real_ends(starts, first, last, placing.zone)
    # A day's total may end with the start of its last interval.
    at_midnights = (first.wall % DAY == 0) & (-last.wall % DAY <= HOUR)
    starts, ends, mended = ranges.mended(starts, ends, at_midnights, placing.label)
    warnings = [
        f"{table.place(row)}: one of its two times does not fit the rows around it, and is taken from them"
        for row in rows[mended].tolist()
    ]
    backwards = ~np.isnan(starts) & ~(ends > starts)
    faults = dict.fromkeys(rows[backwards].tolist(), "the interval does not end after it starts; check both times")
    once = _single_pass(first, starts, placing.zone)
    starts = np.where(backwards, np.nan, starts)
    return Intervals(rows, starts, ends, "start and end", warnings, faults=faults, passed_once=once)


def _to_minutes(stamps: Stamps, starts: Stamps) -> Stamps:
    """Loggers stamp a few seconds late, and spreadsheets a little early."""
    if not (stamps.wall % 60 > 0).any() or 0 < clock.usual_step(starts.wall) < 240:
        return stamps
    return replace(stamps, wall=np.round(stamps.wall / 60) * 60)


def _tidied(stamps: Stamps) -> Stamps:
    """Whole minutes, and the end of a day written as 24:00 even where the file has 23:59 or that day's 00:00.

    Times that are all an interval's last minute or last second count as such ends too.
    """
    last_seconds = bool((stamps.wall % 300 == 299).all())
    stamps = _to_minutes(stamps, stamps)
    wall = stamps.wall
    late = _for_midnight(wall) | (bool((wall % 900 == 840).all()) and clock.usual_step(wall) >= 300)
    # A day that has its own 00:00 as well does not show by its 23:59 that it is labelled by ends.
    closes = late & ~np.isin(wall + 60 - DAY, wall) if late.any() else late
    # 00:00 that follows the evening of the same date, and has no morning after it.
    wrapped = np.zeros(len(wall), dtype=bool)
    wrapped[1:] = (wall[1:] % DAY == 0) & (wall[:-1] // DAY == wall[1:] // DAY) & (wall[:-1] % DAY >= DAY * 23 / 24)
    wrapped[:-1] &= wall[1:] // DAY != wall[:-1] // DAY
    for at in np.flatnonzero(wrapped).tolist():
        # If the date has its true 00:00 as well, this row is the day's total.
        wrapped[at] = (wall == wall[at]).sum() <= (wall == wall[at - 1]).sum()
    return replace(
        stamps, wall=wall + 60 * late + DAY * wrapped, day_end=stamps.day_end | closes | wrapped | last_seconds
    )


def _for_midnight(wall: Array) -> Mask:
    """Where 23:59 stands for 24:00: the times before it are on a coarser grid, and no row has that midnight."""
    if not (late := wall % DAY == DAY - 60).any():
        return np.asarray(late)
    times = np.unique(wall)
    at = times.searchsorted(wall)
    last, last_but_one = times[np.maximum(at - 1, 0)], times[np.maximum(at - 2, 0)]
    on_grid = (last % 300 == 0) & (last_but_one % 300 == 0)
    opens_file = (at == 0) & (clock.usual_step(wall) >= 300) & bool((wall % 300 == 0).any())
    return np.asarray(late & (on_grid | opens_file) & ~np.isin(wall + 60, times))


def _faults(times: Array, step: float, void: Mask) -> int:
    skipped = np.isnan(times)
    return int((skipped & ~void).sum() + (np.diff(np.sort(times[~skipped])) != step).sum())


def _best_at_each_change(wall: Array, times: Array, shifted: Array, step: float, void: Mask) -> tuple[Array, bool]:
    """A file may name one change by the old clock and the next by the new. Also says if the old fits better in all."""
    better = _faults(shifted, step, void) < _faults(times, step, void)
    best = (shifted if better else times).copy()
    differs = (times != shifted) & ~(np.isnan(times) & np.isnan(shifted))
    for day in np.unique(wall[differs] // DAY).tolist():
        near = np.abs(wall - (day + 0.5) * DAY) < DAY
        faults = [_faults(each[near], step, void[near]) for each in (times, shifted)]
        if faults[0] != faults[1]:
            best[near] = (times if faults[0] < faults[1] else shifted)[near]
    return best, better


def _from_points(table: Table, timeline: Timeline, rows: Indices, stamps: Stamps, placing: Placing) -> Intervals:
    zone, parts = placing.zone, table.part_of[rows]
    step = clock.usual_step(stamps.wall) or clock.usual_step(timeline.stamps.wall)
    times = clock.real_times(stamps, parts, zone)
    label, why = (placing.label, "as given") if placing.label else (timeline.role, "the header says so")
    void = np.isin(rows, placing.void)
    if label != "start" and np.isnan(stamps.offset).any() and _faults(times, step, void):
        # Some meters label an interval with its start plus its length, on the clock that held during it.
        shifted = clock.real_times(stamps.moved(-step), parts, zone) + step
        times, by_old_clock = _best_at_each_change(stamps.wall, times, shifted, step, void)
        if by_old_clock and label is None:
            label, why = "end", "the clock changes show it"
    once = _single_pass(stamps, times, zone)
    if placing.instants:
        return Intervals(rows, times, times, "readings of a register", passed_once=once)
    warnings: list[str] = []
    if label is None:
        label, why = inferred_label(table, timeline, stamps, times, step, placing, warnings)
    lengths, off_step = _lengths(times if label == "start" else -times, step)
    starts = times if label == "start" else times - lengths
    faults = {int(rows[at]): fault for at, fault in off_step.items()}
    return Intervals(rows, starts, starts + lengths, f"{label} ({why})", warnings, faults=faults, passed_once=once)


def _lengths(times: Array, step: float) -> tuple[Array, dict[int, str]]:
    real = np.flatnonzero(~np.isnan(times))
    distinct, firsts, place = np.unique(times[real], return_index=True, return_inverse=True)
    if not step:
        raise TimeFault(0, "one time alone does not show how long its interval is; add the next row")
    lengths = np.full(len(times), step)
    if len(distinct) < 2:
        return lengths, {}
    own, faults = clock.interval_lengths(distinct)
    lengths[real] = own[place]
    return lengths, {int(real[firsts[at]]): fault for at, fault in faults.items()}


def _single_pass(stamps: Stamps, times: Array, zone: tzinfo) -> float | None:
    """The repeated hour that the file goes through only once, as one in UTC would."""
    if not (naive := np.isnan(stamps.offset)).any():
        return None
    first, second = both_readings(stamps.wall, zone)
    repeated = naive & (first < second) & ~np.isnan(times)
    if not repeated.any() or np.isin(second[repeated], times).any() or times[repeated].max() == np.nanmax(times):
        return None
    return float(stamps.wall[repeated].min())
