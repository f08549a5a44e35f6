"""Rows of one series that cover the same time: repeats, totals among the intervals, and contradictions."""

import numpy as np

from commonwatt.community.spec import Array, Mask
from commonwatt.io.reader.catalogue import Entry
from commonwatt.io.reader.intervals import Intervals
from commonwatt.io.reader.readings import Gap
from commonwatt.io.reader.zones import DAY, HOUR, wall_text

# A total may differ from the sum of its rounded parts by this share.
_ROUNDING = 0.01
_FEWEST_IN_A_DAY = 12


def disjoint(
    entry: Entry, intervals: Intervals, numbers: Array, is_energy: bool, warnings: list[str]
) -> tuple[Intervals, list[Gap]]:
    """The intervals without overlaps, and a flaw wherever rows disagree."""
    if intervals.uneven:
        # A logger may write twice in one second.
        return intervals.take(np.append(np.diff(intervals.starts) > 0, True)), []
    intervals = intervals.take(~_midnight_totals(entry, intervals, numbers))
    intervals = intervals.take(np.lexsort((np.isnan(numbers[intervals.rows]), -intervals.ends, intervals.starts)))
    intervals, flaws = _without_repeats(entry, intervals, numbers, warnings)
    intervals = _without_totals(entry, intervals, numbers, is_energy, warnings, flaws)
    starts, ends = intervals.starts, intervals.ends
    early = np.append(False, starts[1:] < np.maximum.accumulate(ends)[:-1])
    flaws += [_flaw(entry, intervals, at - 1, "overlap at {}") for at in np.flatnonzero(early).tolist()]
    return intervals.take(~early), flaws


def without_outer_total(entry: Entry, intervals: Intervals, numbers: Array) -> Intervals:
    """In a file of one day the total has the label 00:00 to itself, before the first interval or after the last."""
    wall = entry.catalogue.timeline.stamps.wall[intervals.rows[[0, -1]]]
    if entry.catalogue.timeline.ends is None and abs(wall[1] - wall[0]) == DAY and not wall[0] % DAY:
        values = np.nan_to_num(numbers[intervals.rows])
        for at in (0, len(values) - 1) if (values > 0).sum() > _FEWEST_IN_A_DAY else ():
            if np.isclose(2 * values[at], values.sum(), rtol=_ROUNDING / 10):
                return intervals.take(np.arange(len(values)) != at)
    return intervals


def _flaw(entry: Entry, intervals: Intervals, at: int, fault: str) -> Gap:
    """What is wrong between an interval and the next."""
    table, rows = entry.catalogue.table, intervals.rows[at : at + 2]
    when = wall_text(entry.catalogue.timeline.stamps.wall[rows[0]])
    other = table.line if len({table.parts[part].file for part in table.part_of[rows]}) == 1 else table.place
    remedy = "remove one"
    if entry.catalogue.clock.may_change_at(rows[0]):
        remedy += f" or, if the clock goes back there, set `timezone` (--timezone), now {entry.catalogue.zone}"
    message = f"{table.place(rows[0])} and {other(rows[1])} {fault.format(when)}; {remedy}"
    return Gap(intervals.starts[at], intervals.ends[at + 1], message)


def _without_repeats(
    entry: Entry, intervals: Intervals, numbers: Array, warnings: list[str]
) -> tuple[Intervals, list[Gap]]:
    """An interval may come twice with the same value, as where two exports overlap."""
    starts, ends, values = intervals.starts, intervals.ends, numbers[intervals.rows]
    again = (starts[1:] == starts[:-1]) & (ends[1:] == ends[:-1])
    differs = again & (values[1:] != values[:-1]) & ~np.isnan(values[1:])
    flaws = [
        _flaw(entry, intervals, at, f"give {{}} two values, {values[at]:g} and {values[at + 1]:g}")
        for at in np.flatnonzero(differs).tolist()
    ]
    if (same := again & ~differs).any():
        first = entry.catalogue.table.place(intervals.rows[int(same.argmax()) + 1])
        warnings.append(f"{first}: {same.sum()} row(s) repeat an earlier time and value, and are counted once")
    return intervals.take(np.append(True, ~again)), flaws


def _without_totals(
    entry: Entry, intervals: Intervals, numbers: Array, is_energy: bool, warnings: list[str], flaws: list[Gap]
) -> Intervals:
    """A row that spans finer ones is left out if it is their sum or mean, or stands for whole days."""
    starts, ends, values = intervals.starts, intervals.ends, numbers[intervals.rows]
    lengths = ends - starts
    spanning = np.append((starts[1:] < ends[:-1]) & (ends[1:] <= ends[:-1]), False)
    agrees, covered = {}, {}
    for at in np.flatnonzero(spanning).tolist():
        inner = np.arange(at + 1, starts.searchsorted(ends[at]))
        inner = inner[~spanning[inner] & ~np.isnan(values[inner])]
        covered[at] = lengths[inner].sum() / lengths[at]
        mean = values[inner] @ lengths[inner] / max(lengths[inner].sum(), 1)
        figures = [values[inner].sum()] + [mean] * (not is_energy)
        agrees[at] = np.isnan(values[at]) or any(np.isclose(values[at], each, rtol=_ROUNDING) for each in figures)
    others_agree = any(agrees.values())
    for at in (at for at in agrees if not agrees[at]):
        row = intervals.rows[at]
        whole_days = entry.catalogue.timeline.stamps.wall[row] % DAY == 0 and lengths[at] >= DAY - HOUR
        if whole_days and (covered[at] >= 0.5 or others_agree):
            place = entry.catalogue.table.place(row)
            warnings.append(f"{place}: the total {values[at]:g} is not that of the rows within it, which are used")
        else:
            flaws.append(_flaw(entry, intervals, at, "overlap at {}"))
    return intervals.take(~spanning)


def _midnight_totals(entry: Entry, intervals: Intervals, numbers: Array) -> Mask:
    """Totals that share the label 00:00 with an interval. Each is the sum of the day after it or before it."""
    wall, values = entry.catalogue.timeline.stamps.wall[intervals.rows], np.nan_to_num(numbers[intervals.rows])
    totals, midnight = np.zeros(len(wall), dtype=bool), wall % DAY == 0
    if entry.catalogue.timeline.ends is not None or midnight.all():
        return totals
    days, day_of = np.unique(wall // DAY, return_inverse=True)
    sums, counts = np.bincount(day_of, values * ~midnight), np.bincount(day_of, ~midnight)
    peaks = np.zeros(len(days))
    np.maximum.at(peaks, day_of, values * ~midnight)
    for day in (day_of, np.maximum(day_of - 1, 0)):
        # The interval that has the label 00:00 itself is not in the sum.
        rest = values - sums[day] * (1 - _ROUNDING)
        fits = (rest >= 0) & (rest <= 2 * peaks[day] + _ROUNDING * values) & (values > 2 * peaks[day])
        totals |= midnight & fits & (counts[day] >= _FEWEST_IN_A_DAY)
    return totals & np.isin(wall[totals], wall[~totals]).any()
