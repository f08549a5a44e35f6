"""A meter's running total: how it is known, the energy between readings, and what it says of the usage beside it."""

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Indices
from commonwatt.io.reader import words
from commonwatt.io.reader.catalogue import Catalogue, Entry
from commonwatt.io.reader.intervals import Intervals
from commonwatt.io.reader.table import Column
from commonwatt.io.reader.units import unit_in
from commonwatt.io.reader.zones import HOUR

_MANY_RISES = 12
_MOST_SERIES = 24
_LONG_RUN = 90
# With too few rises to compare it with, a first rise is unbelievable above this power.
_LEAP_KW = 100
# A new meter's zero is followed by an ordinary rise. These are multiples of the steepest later one.
_DOUBTFUL_LEAP, _PLACEHOLDER_LEAP = 1.5, 10


def _rough_numbers(catalogue: Catalogue, column: Column) -> Array:
    """Good enough to see a shape in, without asking which decimal mark is meant."""
    return catalogue.table.numbers(column, "," if catalogue.table.separator == ";" else ".")[0]


def _in_order(entry: Entry, values: Array) -> Array:
    ordered = values[entry.rows][np.argsort(entry.catalogue.moments[entry.rows], kind="stable")]
    return ordered[~np.isnan(ordered)]


def _rises(ordered: Array) -> Array | None:
    """The rises of values that hardly ever fall."""
    changes = np.diff(ordered)
    rises = changes[changes > 0]
    return rises if len(changes) and (changes < 0).sum() <= len(rises) / 20 else None


def _towers(ordered: Array, rises: Array | None, least: int) -> bool:
    """Whether there are that many rises, and the level is far above them."""
    return rises is not None and len(rises) >= least and bool(np.median(ordered[:5]) > 100 * np.median(rises))


def is_register(entry: Entry, values: Array) -> bool:
    """Whether energies are a meter's running total. Raises if they may be and may not."""
    ordered = _in_order(entry, values)
    if _towers(counted := ordered[ordered != 0], _rises(counted), _MANY_RISES):
        return True
    if words.REGISTER.found_in(f"{entry.group} {entry.column.name}") and _rises(counted) is not None:
        return True
    if (rises := _rises(ordered)) is None or not ordered.any():
        return False
    if words.REGISTER.found_in(f"{entry.group} {entry.column.name}") or _towers(ordered, rises, _MANY_RISES):
        return True
    # A register that stands still, as one for export may, is known by those beside it.
    beside = [each for each in entry.catalogue.values[:12] if unit_in(each.name) == unit_in(entry.column.name)]
    others = (_in_order(entry, _rough_numbers(entry.catalogue, each)) for each in beside)
    if any(_towers(other, _rises(other), _MANY_RISES) and ordered[0] > 20 * np.diff(other).max() for other in others):
        return True
    is_ramp = len(rises) == len(ordered) - 1 and np.ptp(rises) <= 1e-6 * rises.max()
    if _towers(ordered, rises, 1 if len(ordered) > _MANY_RISES else 2) or (len(rises) >= _MANY_RISES and not is_ramp):
        raise InputError(
            f"{entry.place} hardly ever falls, so it may be a meter's running total or the energy in each interval; "
            "set `cumulative: true` (--cumulative) or `cumulative: false` (--no-cumulative)"
        )
    return False


def _registers_beside(entry: Entry, rows: Indices) -> list[Array]:
    """The readings of each other series that hardly ever falls, at the times of these rows."""
    catalogue, registers = entry.catalogue, []
    for other in catalogue.entries:
        unit, named = unit_in(other.column.name), words.REGISTER.found_in(other.name)
        is_same = other.column is entry.column and other.group == entry.group
        if not is_same and (unit.kind == "energy" if unit else named or not catalogue.timeline.clean):
            values = _rough_numbers(catalogue, other.column)
            values = np.where(values == 0, np.nan, values)
            if (rises := _rises(_in_order(other, values))) is not None and len(rises):
                by_moment = np.full(len(values), np.nan)
                by_moment[catalogue.moments[other.rows]] = values[other.rows]
                registers.append(values[rows] if other.group == entry.group else by_moment[catalogue.moments[rows]])
    return registers


def label_by_register(entry: Entry, usage: Array) -> str | None:
    """Ends if each usage is the rise of a register up to its row, and starts if it is the rise from there on."""
    if len(entry.catalogue.entries) > _MOST_SERIES:
        return None
    rows = entry.rows[np.argsort(entry.catalogue.moments[entry.rows], kind="stable")]
    used, registers = usage[rows], _registers_beside(entry, rows)
    # The usage may be that of day and night together.
    for totals in [*registers, *([np.sum(registers, axis=0)] if len(registers) > 1 else [])]:
        rises = np.diff(totals)
        usable = (rises >= 0) & ~np.isnan(used[1:]) & ~np.isnan(used[:-1])
        # A sum that starts with the first usage was worked out from it, and shows nothing.
        if usable.sum() < 4 or not rises[usable].any() or totals[0] == used[0]:
            continue
        misfits = {"end": _misfit(used[1:][usable], rises[usable]), "start": _misfit(used[:-1][usable], rises[usable])}
        best = min(misfits, key=misfits.__getitem__)
        # A register with few decimals fits loosely, which takes more rows to be sure of.
        at_most, times_better = (0.4, 1.5) if usable.sum() >= _LONG_RUN else (0.1, 4)
        if misfits[best] < min(at_most, max(misfits.values()) / times_better - 1e-6):
            return best
    return None


def _misfit(usage: Array, rises: Array) -> float:
    """How unlike two shapes are, whatever their units. The worst rows, as after a gap, do not count."""
    if not (both := (usage > 0) & (rises > 0)).any():
        return np.inf
    errors = np.sort(np.abs(usage - rises * np.median(usage[both] / rises[both])))
    return float(errors[: len(errors) - len(errors) // 50].sum() / np.abs(usage).sum())


def _leading_zeros(times: Array, totals: Array, size_kwh: float) -> tuple[int, float]:
    """How many zeros come first, and the leap from them over the steepest later rise, or 0 if that shows nothing."""
    counted = np.flatnonzero(totals)
    if not len(counted) or not (first := int(counted[0])):
        return 0, 0.0
    leap = totals[first] / (times[first] - times[first - 1])
    later = np.diff(totals[counted]) / np.diff(times[counted])
    if leap * size_kwh * HOUR <= _LEAP_KW and (later > 0).sum() < 3:
        return first, 0.0
    return first, leap / steepest if (steepest := later.max(initial=0)) else np.inf


def increments(
    entry: Entry, intervals: Intervals, numbers: Array, size_kwh: float, warnings: list[str]
) -> tuple[Array, Array, Array, dict[float, str]]:
    """The energy between one reading of a register and the next, and the cause wherever it is unknown."""
    table, readings = entry.catalogue.table, intervals.take(~np.isnan(numbers[intervals.rows]))
    leading, leap = _leading_zeros(readings.starts, numbers[readings.rows], size_kwh)
    if zeros := leading * int(leap > _PLACEHOLDER_LEAP):
        warnings.append(
            f"{table.place(readings.rows[0])}: {zeros} zero(s) stand before the running total's first reading, "
            f"{numbers[readings.rows[zeros]]:g}, and are left out"
        )
    elif leap > _DOUBTFUL_LEAP:
        warnings.append(
            f"{table.place(readings.rows[0])}: the running total leaps from 0 to {numbers[readings.rows[leading]]:g}, "
            f"{leap:.1f} times any later rise, which is read as energy; if the zero is no reading, blank it"
        )
    times, rows = readings.starts[zeros:], readings.rows[zeros:]
    totals = numbers[rows]
    if not len(energies := np.round(np.diff(totals), 9)):
        raise InputError(f"{entry.place} is a running total, so it needs at least two readings")
    faults = {}
    for at in np.flatnonzero(energies < 0).tolist():
        for spoiled in _spoiled(totals, at):
            energies[spoiled] = np.nan
            faults[float(times[spoiled])] = f"the running total falls at {table.line(rows[at + 1])}"
    lengths = np.diff(times)
    if (long := lengths > 1.5 * np.median(lengths)).any():
        warnings.append(
            f"{table.place(rows[int(long.argmax())])}: readings are missing in {long.sum()} place(s), first after this "
            "one; the energy up to the next reading is spread evenly"
        )
    return times[:-1], times[1:], energies, faults


def _spoiled(totals: Array, fall: int) -> list[int]:
    """The intervals that a fall leaves unknown. A register that drops out leaps back, and that leap is no energy."""
    later = totals[fall + 1 :]
    if not later.any():
        return list(range(fall, len(totals) - 1))
    back = int((later >= totals[fall]).argmax())
    if not back or later[back] - later[back - 1] <= totals[fall] / 2:
        return list(range(fall, min(fall + 2, len(totals) - 1)))
    stands_still = not np.ptp(later[:back])
    return list(range(fall, fall + back + 1)) if stands_still else [fall, fall + 1, fall + back]
