"""From labels on a wall clock to intervals of real time: clock changes, period numbers and interval lengths."""

from datetime import tzinfo
from itertools import pairwise

import numpy as np

from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.zones import DAY, HOUR, both_readings

_PERIOD_SECONDS = (HOUR, 1800, 900, 600, 300)
# So many equal distances in a row are a step of their own; fewer may be a run of gaps.
_STEADY_RUN = 12


class TimeFault(Exception):
    """A fault in the times. `at` is the position of the row that shows it."""

    def __init__(self, at: int, message: str) -> None:
        super().__init__(message)
        self.at = at


def real_times(stamps: Stamps, parts: Indices, zone: tzinfo) -> Array:
    """Epoch seconds, NaN for a time that the clock skips. The rows come oldest first.

    A time in the repeated hour is in its second pass once it has been seen before or the clock has gone back.
    """
    naive = np.isnan(stamps.offset)
    if not naive.any():
        return stamps.wall - stamps.offset
    first, second = both_readings(stamps.wall, zone)
    times = np.where(naive, np.where(first > second, np.nan, first), stamps.wall - stamps.offset)
    passes: dict[tuple[int, float], list[int]] = {}
    for at in np.flatnonzero(naive & (first < second)).tolist():
        passes.setdefault((int(parts[at]), stamps.wall[at] // DAY), []).append(at)
    for rows in passes.values():
        walls = stamps.wall[rows].tolist()
        marked = bool(stamps.second_pass[rows].any())
        back = next((n + 1 for n, (one, other) in enumerate(pairwise(walls)) if other < one), len(walls))
        for n, at in enumerate(rows):
            again = walls[:n].count(walls[n]) % 2 == 1 or (n >= back and walls.count(walls[n]) == 1)
            if stamps.second_pass[at] if marked else again:
                times[at] = second[at]
    return times


def calendar_intervals(stamps: Stamps, zone: tzinfo, label: str | None) -> tuple[Array, Array]:
    """Rows that each stand for a day or, if all are the first of a month, for a month."""
    days = (stamps.wall // DAY).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    periods = months if len(np.unique(days)) > 1 and (months == days).all() else days
    first = periods - 1 if label == "end" else periods
    starts, ends = (edge.astype("datetime64[s]").astype(np.float64) for edge in (first, first + 1))
    return both_readings(starts, zone)[0], both_readings(ends, zone)[0]


def period_intervals(midnights: Array, numbers: Indices, zone: tzinfo, hourly: bool) -> tuple[Array, Array]:
    """Periods counted from local midnight. How many a day has gives their length, which may change between days."""
    index = numbers - (numbers.min() > 0)
    days, day_of = np.unique(midnights, return_inverse=True)
    begins = both_readings(days, zone)[0]
    lengths = both_readings(days + DAY, zone)[0] - begins
    counts = np.zeros(len(days), np.int64)
    np.maximum.at(counts, day_of, index + 1)
    steps = _period_steps(counts, hourly)
    starts = begins[day_of] + index * steps[day_of]
    for day in np.flatnonzero((lengths != DAY) & (counts * steps == DAY)):
        # The day has a clock change, yet its numbers end where any day's do: they follow the wall clock.
        rows = np.flatnonzero(day_of == day)
        if len(rows) * steps[day] == lengths[day]:
            starts[rows] = begins[day] + np.argsort(np.argsort(index[rows], kind="stable")) * steps[day]
        else:
            first, second = both_readings(days[day] + index[rows] * steps[day], zone)
            starts[rows] = np.where(first > second, np.nan, first)
    if (over := starts >= (begins + lengths)[day_of]).any():
        at = int(over.argmax())
        raise TimeFault(at, f"period {numbers[at]} does not fit the day in {zone}; check `timezone` (--timezone)")
    return starts, starts + steps[day_of]


def _period_steps(counts: Indices, hourly: bool) -> Array:
    whole = [next((step for step in _PERIOD_SECONDS if abs(count * step - DAY) in (0, HOUR)), 0) for count in counts]
    if not any(whole) and not (hourly and counts.max() <= 25):
        raise TimeFault(0, "no day is complete, so the length of a period is unknown; export whole days")
    step = next(filter(None, whole), HOUR)
    steps = []
    for day, own in enumerate(whole):
        # Markets move to shorter periods. A lone day that seems to have longer ones is cut short.
        if own and (own < step or whole[day + 1 : day + 2] == [own]):
            step = own
        steps.append(min(step, next((each for each in _PERIOD_SECONDS if counts[day] * each <= DAY + HOUR), step)))
    return np.array(steps, dtype=np.float64)


def _beside_its_like(sizes: Array, steady: Mask) -> Mask:
    """Whether the next steady run has the same size, so that only gaps lie between the two."""
    known = np.flatnonzero(steady)
    following = known[np.minimum(np.searchsorted(known, np.arange(len(sizes))), len(known) - 1)]
    return np.asarray(sizes == sizes[following])


def interval_lengths(starts: Array) -> tuple[Array, dict[int, str]]:
    """The length of each interval, from sorted and distinct starts, and the faults of those that are off the step.

    It tells a gap from a change of step.
    """
    distances = np.diff(starts)
    firsts = np.flatnonzero(np.diff(distances, prepend=np.nan) != 0)
    sizes, counts = distances[firsts], np.diff(firsts, append=len(distances))
    finest = sizes[counts > 1].min() if (counts > 1).any() else sizes.min()
    steady = (counts >= _STEADY_RUN) | (sizes == finest)
    # Hours before quarter-hours, or the reverse, need less proof.
    for edge in (0, -1):
        steady[edge] |= counts[edge] > 1 and sizes[edge] in (1800, HOUR) and finest in (300, 900, 1800)
    steady |= (counts > 1) & _beside_its_like(sizes, steady)
    known = np.flatnonzero(steady)
    following = np.searchsorted(known, np.arange(len(sizes)))
    before = sizes[known[np.maximum(following - ~steady, 0)]]
    after = sizes[known[np.minimum(following, len(known) - 1)]]
    lengths = np.repeat(np.where(sizes % before == 0, before, after), counts)
    faults = {
        at + 1: f"it lies {distances[at] / 60:g} min from its neighbour, off the file's step of {lengths[at] / 60:g} "
        "min; mend the time, or export equal intervals"
        for at in np.flatnonzero(distances % lengths).tolist()
    }
    return np.append(np.minimum(lengths, distances), lengths[-1]), faults


def usual_step(times: Array) -> float:
    distances, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return float(distances[counts.argmax()]) if len(distances) else 0.0
