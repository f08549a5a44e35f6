"""What a file says of the weeks before a horizon, and the forecast that follows from it."""

from dataclasses import replace

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.forecasts import HISTORY_DAYS, Forecast, clock_of, forecast_from, past_of
from commonwatt.community.horizon import Horizon, steps_per_day
from commonwatt.community.series_sources import known_means
from commonwatt.community.spec import Array
from commonwatt.io.reader.readings import Fill, Reading, span_of, warn, year_to_offer
from commonwatt.io.reader.zones import DAY

_STALE_DAYS = 2


def forecast_on(reading: Reading, horizon: Horizon, method: Forecast, fill: Fill | None, shift: float) -> Array:
    """`shift` brings the file's time onto the horizon's, in seconds."""
    history = history_on(reading, past_of(horizon), fill, shift)
    subject, begin = f"{reading.file}: column {reading.name!r}", horizon.start_epoch - shift
    if not len(known := np.flatnonzero(np.isfinite(history))):
        remedy = "add those rows, or move the horizon"
        if year := None if shift else year_to_offer(begin, reading.starts[0], reading.ends[-1], reading.zone):
            remedy += f", or shift that year onto it with `from_year: {year}`"
        raise InputError(
            f"{subject} covers {reading.text(reading.starts[0])} to {reading.text(reading.ends[-1])}, but `forecast: "
            f"{method}` needs values from the {HISTORY_DAYS} days before {reading.text(begin)}; {remedy}"
        )
    if (age_days := (len(history) - 1 - known[-1]) * horizon.dt / 24) > _STALE_DAYS:
        warn([f"{subject} has no value in the {age_days:.0f} days before the horizon, so its forecast is that old"])
    if unseen := steps_per_day(horizon) - len(np.unique(clock_of(past_of(horizon)).slot[known])):
        warn([f"{subject} lacks {unseen} time(s) of day before the horizon; its forecast holds the value before them"])
    return forecast_from(history, horizon, method)


def history_on(reading: Reading, past: Horizon, fill: Fill | None, shift: float) -> Array:
    """The mean in each step, or NaN. Nothing that ends after `past` counts, not even to fill a gap."""
    own = past.between(past.time_at(-shift / past.step_seconds), past.time_at(past.steps - shift / past.step_seconds))
    begin, end, _ = span_of(own)
    rows = slice(reading.ends.searchsorted(begin, "right"), reading.ends.searchsorted(end, "right"))
    known = replace(reading, starts=reading.starts[rows], ends=reading.ends[rows], values=reading.values[rows].copy())
    flaws = [flaw for flaw in reading.flaws if flaw.start < end and flaw.end >= begin]
    if fill is not None and len(known.values) and known.gaps:
        first = known.describe(known.gaps[0])
        warn([f"{known.file}: {len(known.gaps)} gap(s) in column {known.name!r} take `fill: {fill}`, first {first}"])
        known = known.filled(fill)
    for flaw in flaws:
        known.values[(known.ends > flaw.start) & (known.starts <= flaw.end)] = np.nan
    if faults := [flaw.cause for flaw in flaws]:
        warn([f"{len(faults)} fault(s) before the horizon are left out of a forecast, first {faults[0]}"])
    means = known_means(known.starts, known.ends, known.values, own)
    return _by_clock(means, own, past, round(shift / DAY)) if shift else means


def _by_clock(values: Array, own: Horizon, past: Horizon, days: int) -> Array:
    """Another year changes its clock on other days, so each step takes the one with its local time."""
    source, target, slots = clock_of(own), clock_of(past), steps_per_day(past)
    have, want = (source.day + days) * slots + source.slot, target.day * slots + target.slot
    order = np.argsort(have, kind="stable")
    found = order[np.maximum(np.searchsorted(have[order], want, "right") - 1, 0)]
    return np.where(have[found] == want, values[found], np.nan)
