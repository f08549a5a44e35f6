"""Values that stand for a longer interval than their row, such as hourly ones among quarter-hour rows."""

from dataclasses import replace

import numpy as np

from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.io.reader.catalogue import Entry
from commonwatt.io.reader.intervals import Intervals
from commonwatt.io.reader.time_forms import seconds_in
from commonwatt.io.reader.zones import DAY, HOUR, both_readings

_LENGTHS = {DAY: "day", HOUR: "hour", 1800: "half hour", 900: "quarter hour"}
# So many lone values in a row, each at the same place in its hour, are a step of their own and no run of gaps.
_STEADY_RUN = 12
_FEWEST = 3


def widened(entry: Entry, intervals: Intervals, numbers: Array, is_energy: bool, warnings: list[str]) -> Intervals:
    """Each such value takes up the whole hour, or day, in which its row lies. The other rows there are dropped."""
    stated = _stated_lengths(entry)
    warnings += _as_among_zeros(entry, intervals, numbers) if is_energy else []
    unbroken = (intervals.starts[1:] == intervals.ends[:-1]).all() and not np.isnan(numbers[intervals.rows]).any()
    if stated is None and unbroken:
        return intervals
    stamps = entry.catalogue.timeline.stamps
    by_zone = stamps.wall - both_readings(stamps.wall, entry.catalogue.zone)[0]
    offsets = np.where(np.isnan(stamps.offset), by_zone, stamps.offset)
    for length, name in _LENGTHS.items():
        rows, values = intervals.rows, numbers[intervals.rows]
        # Hours are counted in real time, so that a repeated one is two.
        offset = offsets[rows] % HOUR if length < DAY else offsets[rows]
        if not (known := ~np.isnan(values)).any() or not (fine := intervals.ends - intervals.starts < length).any():
            break
        phase = (intervals.starts + offset) % length
        blocks = np.append(0, np.cumsum(np.diff((intervals.starts + offset) // length) != 0))
        said = _said(blocks, values, fine & known & (stated is not None and stated[rows] == length))
        # Where a column gives the lengths, a pattern cannot overrule it.
        free = fine if stated is None else fine & (stated[rows] == 0)
        parts = is_energy * length / (intervals.ends - intervals.starts)
        if (seen := _lone_in_a_run(blocks, values, free, phase, parts)).any():
            warnings.append(
                f"{entry.place} has a run of one value per {name} among finer rows, which is read by the {name}"
            )
        intervals = _joined(intervals, blocks, said | seen, known, phase, length)
    return intervals


def _stated_lengths(entry: Entry) -> Array | None:
    """Seconds by row, 0 where none is given. Of several such columns, the next after the values is theirs."""
    catalogue = entry.catalogue
    if catalogue.timeline.periods is not None or not catalogue.durations:
        return None
    place = catalogue.table.columns.index
    column = next((each for each in catalogue.durations if place(each) > place(entry.column)), catalogue.durations[-1])
    seconds = {cell: seconds_in(cell) for cell in column.groups}
    return np.array([seconds[cell] for cell in column.text], dtype=np.float64)


def _said(blocks: Indices, values: Array, claimed: Mask) -> Mask:
    """By block: whether a row claims all of it, and no other row there has another value."""
    firsts = np.flatnonzero(np.diff(blocks, prepend=-1))
    alike = np.fmin.reduceat(values, firsts) == np.fmax.reduceat(values, firsts)
    return np.asarray(alike & (np.bincount(blocks, claimed) > 0))


def _lone_in_a_run(blocks: Indices, values: Array, fine: Mask, phase: Array, parts: Array) -> Mask:
    """By block: whether it holds one value, in a run of blocks that hold theirs at the same place.

    `parts` is how many such rows make a block, or 0 if the values are no energies. A short run counts if its values
    are about that many times those around it.
    """
    known = ~np.isnan(values)
    counts, blanks = np.bincount(blocks, known), np.bincount(blocks, ~known)
    own, sizes = blocks[known], np.abs(values[known])
    lone = (counts[own] == 1) & fine[known]
    runs = np.append(0, np.cumsum(~(lone[1:] & lone[:-1] & (np.diff(phase[known]) == 0))))
    proven = np.bincount(runs, lone & (blanks[own] > 0)) >= (_STEADY_RUN if runs[-1] else _FEWEST)
    ratios = parts[known]
    for run in np.flatnonzero(~proven & (np.bincount(runs, lone & (ratios >= 4)) > 1)).tolist():
        first, last = runs.searchsorted([run, run + 1])
        around = np.append(sizes[max(first - _STEADY_RUN, 0) : first], sizes[last : last + _STEADY_RUN])
        proven[run] = around.any() and sizes[first:last].min() > around.mean() * ratios[first] / 2
    chosen = np.zeros(len(counts), dtype=bool)
    chosen[own[lone & proven[runs]]] = True
    return chosen


def _as_among_zeros(entry: Entry, intervals: Intervals, numbers: Array) -> list[str]:
    """Zeros between hourly energies may be true, and the total is right either way, so they only draw a warning."""
    values = numbers[intervals.rows]
    filled = intervals.starts[np.abs(values) > 0]
    if len(filled) < _STEADY_RUN or (values == 0).sum() < len(filled) or np.ptp(filled % HOUR):
        return []
    is_finer = bool((intervals.ends - intervals.starts < HOUR).all())
    return [f"{entry.place} has energy once an hour and zeros between; if it is the hour's, blank the zeros"] * is_finer


def _joined(intervals: Intervals, blocks: Indices, chosen: Mask, known: Mask, phase: Array, length: int) -> Intervals:
    if not chosen.any():
        return intervals
    firsts = np.flatnonzero(np.diff(blocks, prepend=-1))
    lasts = np.append(firsts[1:], len(blocks)) - 1
    # A day's two edges may have different offsets.
    begins, finishes = (intervals.starts - phase)[firsts], (intervals.starts - phase + length)[lasts]
    finishes = np.minimum(finishes, np.append(intervals.starts[firsts[1:]], np.inf))
    begins = np.maximum(begins, np.append(-np.inf, np.where(chosen, finishes, intervals.ends[lasts])[:-1]))
    wide, carriers = chosen[blocks], np.flatnonzero(known)
    kept = ~wide
    kept[carriers[np.diff(blocks[carriers], prepend=-1) > 0]] = True
    starts, ends = np.where(wide, begins[blocks], intervals.starts), np.where(wide, finishes[blocks], intervals.ends)
    return replace(intervals, starts=starts, ends=ends).take(kept)
