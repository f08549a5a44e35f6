"""Forecasts of a series from its own past, by the local clock. Steps run along the last axis, and NaN is a gap."""

from functools import lru_cache
from math import ceil
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.community.horizon import Horizon, steps_per_day
from commonwatt.community.spec import Array, Indices

Forecast = Literal["yesterday", "typical"]
HISTORY_DAYS = 42
_DAY = 86400


class Tuning(NamedTuple):
    """The settings of `typical`. benchmarks/forecast_settings.py chooses them."""

    half_life_days: float = 5.0
    # The share of the latest error that is expected to last, and the hours in which that fades to 1/e.
    error_share: float = 0.8
    error_hours: float = 18.0


# An error counts at most this many times over at a time of day whose values are larger.
_MOST_GROWTH = 2.0
_ERROR_WINDOW_HOURS = 1.0


class Clock(NamedTuple):
    """For each step, the local day counted from 1970, and the number of the step within a day of 24 hours."""

    day: Indices
    slot: Indices

    def part(self, start: int, stop: int | None) -> "Clock":
        return Clock(self.day[start:stop], self.slot[start:stop])

    @property
    def is_weekend(self) -> Indices:
        return _is_weekend(self.day)


def _is_weekend(days: Indices) -> Indices:
    return ((days + 3) % 7 >= 5).astype(np.int64)


@lru_cache(maxsize=16)
def clock_of(horizon: Horizon) -> Clock:
    middles = horizon.times + horizon.step / 2
    day, seconds = np.divmod(middles.tz_localize(None).as_unit("s").to_numpy().astype(np.int64), _DAY)
    return Clock(day, seconds * steps_per_day(horizon) // _DAY)


def past_of(horizon: Horizon) -> Horizon:
    """The steps that a forecast for the horizon draws on."""
    return horizon.between(horizon.time_at(-ceil(HISTORY_DAYS * 24 / horizon.dt)), horizon.time_at(0))


def forecast_from(history: Array, horizon: Horizon, method: Forecast) -> Array:
    """A value per step of the horizon. `history` is on the same step, and ends where the horizon starts.

    It may have any length and a row for each of several series. A series without any value gets NaN.
    """
    past = clock_of(past_of(horizon))
    steps = min(history.shape[-1], len(past.day))
    recent = history[..., history.shape[-1] - steps :]
    return forecast_by_clock(recent, past.part(len(past.day) - steps, None), clock_of(horizon), horizon.dt, method)


def forecast_by_clock(
    history: Array, past: Clock, ahead: Clock, dt: float, method: Forecast, tuning: Tuning | None = None
) -> Array:
    """As `forecast_from`, for a caller that has the clock of both stretches."""
    shape = (*history.shape[:-1], len(ahead.day))
    if not history.size:
        return np.full(shape, np.nan)
    rows = history.reshape(-1, history.shape[-1])
    if method == "yesterday":
        return _without_holes(_latest(_by_day(rows, past, dt)))[:, ahead.slot].reshape(shape)
    return _typical(rows, past, ahead, dt, tuning or Tuning()).reshape(shape)


def _by_day(rows: Array, past: Clock, dt: float) -> Array:
    """Series by day by time of day. A skipped hour is a gap, and a repeated one keeps its second pass."""
    first = past.day.min()
    table = np.full((len(rows), past.day.max() - first + 1, max(round(24 / dt), 1)), np.nan)
    table[:, past.day - first, past.slot] = rows
    return table


def _latest(table: Array) -> Array:
    """The last value along the second axis that is no gap."""
    back = np.isfinite(table)[:, ::-1].argmax(axis=1, keepdims=True)
    return np.take_along_axis(table[:, ::-1], back, axis=1)[:, 0]


def _without_holes(profile: Array) -> Array:
    """A time of day that was never measured takes the last one before it that was."""
    if not np.isnan(profile).any():
        return profile
    twice = np.concatenate([profile, profile], axis=-1)
    source = np.maximum.accumulate(np.where(np.isnan(twice), 0, np.arange(twice.shape[-1])), axis=-1)
    return np.take_along_axis(twice, source, axis=-1)[..., profile.shape[-1] :]


def _typical(rows: Array, past: Clock, ahead: Clock, dt: float, tuning: Tuning) -> Array:
    # The latest steps are kept out of the profile that they are to correct, unless they are all that there is.
    steps, latest = rows.shape[1], _latest(rows)
    fresh = min(ceil(_ERROR_WINDOW_HOURS / dt), steps)
    older, last = rows.copy(), past.part(steps - fresh, None)
    older[:, steps - fresh :] = np.nan
    profile, size = _profiles(_by_day(older, past, dt), past, tuning.half_life_days)
    expected = np.where(np.isnan(profile[:, :1, 0]), latest[:, None], profile[:, ahead.is_weekend, ahead.slot])

    errors = rows[:, steps - fresh :] - profile[:, last.is_weekend, last.slot]
    error = np.nan_to_num(errors).sum(axis=1) / np.maximum(np.isfinite(errors).sum(axis=1), 1)
    # Scaled by the usual size of each time of day, a dull afternoon says nothing about the night's PV.
    then, later = size[:, last.slot].mean(axis=1, keepdims=True), size[:, ahead.slot]
    growth = np.nan_to_num(later / np.maximum(then, later / _MOST_GROWTH + 1e-300))
    fade = tuning.error_share * np.exp(-dt * np.arange(len(ahead.day)) / tuning.error_hours)
    low, high = np.fmin.reduce(rows, axis=1, keepdims=True), np.fmax.reduce(rows, axis=1, keepdims=True)
    return np.asarray(np.clip(expected + error[:, None] * growth * fade, low, high))


def _profiles(table: Array, past: Clock, half_life_days: float) -> tuple[Array, Array]:
    """The weighted means by series, kind of day and time of day, and the root mean square by time of day.

    Each kind's mean is drawn towards that of all days by the share of their difference that chance explains. So an
    office gets its weekend, and a roof's PV is not split by a weekday that means nothing to it.
    """
    days = np.arange(past.day.min(), past.day.max() + 1)
    weights = 0.5 ** ((days[-1] - days) / half_life_days) * (_is_weekend(days) == np.arange(2)[:, None])
    known = np.isfinite(table)
    values, counted = np.where(known, table, 0.0), known.astype(np.float64)
    total, sums, squares = weights @ counted, weights @ values, weights @ values**2
    with np.errstate(invalid="ignore", divide="ignore"):
        own, overall = sums / total, sums.sum(axis=1, keepdims=True) / total.sum(axis=1, keepdims=True)
        variance = np.nansum(squares - own * sums, axis=1) / total.sum(axis=1)
        by_chance = variance * (weights**2 @ counted / total**2).sum(axis=1)
        found = (own[:, 1] - own[:, 0]) ** 2
        real = np.nan_to_num(1 - np.nansum(by_chance, axis=1) / np.nansum(found, axis=1)).clip(0.0, 1.0)
        size = np.sqrt(squares.sum(axis=1) / total.sum(axis=1))
    return _without_holes(overall + real[:, None, None] * np.nan_to_num(own - overall)), _without_holes(size)
