"""Holt-Winters forecasts and Markov chains, and the random paths drawn from them.

The smoothing is written here because a premium is observed only in the steps in which it is paid, and
because its rates are chosen by their errors over the whole period to forecast, not one step ahead.
"""

from itertools import product

import numpy as np
from scipy.special import ndtr

from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.markets.noise import autoregressive

# Hourly rates of level and trend, and the daily rate of the season, among which a fit chooses.
_RATES = np.array(list(product((0.002, 0.01, 0.03, 0.1, 0.3, 0.7), (0.0, 0.02), (0.02, 0.1, 0.25, 0.5))))
_HOURLY_DAMPING = 0.9


class Forecast(Frozen):
    """`errors` has a row for each past day on which the same forecast could have been made; NaN is unobserved."""

    mean: Array
    errors: Array


def smooth(values: Array, slots: Indices, rates: Array, damping: float) -> tuple[Array, Array, Array]:
    """Additive Holt-Winters for each row of `rates` (level, trend, season), skipping NaN.

    Returns level and trend before each step and after the last, and each step's seasonal term before it.
    `slots` gives the time of day of the values, and goes on for the steps to forecast.
    """
    count, days = len(values), int(slots.max()) + 1
    seen = np.flatnonzero(np.isfinite(values))[: 3 * days]
    start = values[seen].mean()
    shape = np.bincount(slots[seen], values[seen] - start, days) / np.maximum(np.bincount(slots[seen], None, days), 1)
    season = np.tile(shape[:, None], len(rates))
    level, trend = np.full((count + 1, len(rates)), start), np.zeros((count + 1, len(rates)))
    seasonal = np.empty((len(slots), len(rates)))
    for t, value in enumerate(values):
        seasonal[t] = season[slots[t]]
        expected = level[t] + damping * trend[t]
        error = value - expected - seasonal[t] if np.isfinite(value) else 0.0
        level[t + 1] = expected + rates[:, 0] * error
        trend[t + 1] = damping * trend[t] + rates[:, 0] * rates[:, 1] * error
        season[slots[t]] += rates[:, 2] * error
    seasonal[count:] = season[slots[count:]]
    return level, trend, seasonal


def holt_winters(values: Array, slots: Indices, dt: float) -> Forecast:
    """Forecasts the steps of `slots` beyond `values`, with the rates that would have done best on past days."""
    count, ahead, day = len(values), len(slots) - len(values), round(24 / dt)
    damping = _HOURLY_DAMPING**dt
    rates = np.column_stack([1 - (1 - _RATES[:, :2]) ** dt, _RATES[:, 2]])
    level, trend, seasonal = smooth(values, slots, rates, damping)
    leads = np.arange(ahead)
    reach = np.cumsum(damping ** (leads + 1.0))[:, None]
    origins = np.arange(count, day - 1, -day)
    origins = origins[(origins == count) | (origins + ahead <= count)]
    # Beyond a day, the seasonal term is the one last known at the origin.
    means = level[origins, None] + reach * trend[origins, None] + seasonal[origins[:, None] + leads % day]
    means[0] = level[count] + reach * trend[count] + seasonal[count:]
    errors = values[origins[1:, None] + leads, None] - means[1:]
    best = int(np.nansum(errors**2, axis=(0, 1)).argmin())
    return Forecast(means[0, :, best], errors[:, :, best])


def normal_paths(forecast: Forecast, count: int, random: np.random.Generator) -> Array:
    """Normal paths around a forecast, with the variances and correlations of its past errors."""
    days = len(forecast.errors)
    paths: Array = forecast.mean + random.standard_normal((count, days)) @ forecast.errors / np.sqrt(days)
    return paths


def positive_paths(sizes: Array, slots: Indices, dt: float, count: int, random: np.random.Generator) -> Array:
    """Paths of a premium that is NaN where it was not paid: Holt-Winters on its logarithm, plus past errors."""
    ahead = len(slots) - len(sizes)
    if np.isnan(sizes).all():
        return np.zeros((count, ahead))
    forecast = holt_winters(np.log(sizes), slots, dt)
    past = forecast.errors[np.isfinite(forecast.errors)]
    ranks = ndtr(autoregressive(random.standard_normal((count, ahead)), _persistence(forecast.errors)))
    errors = np.quantile(past, ranks) if len(past) else np.zeros((count, ahead))
    paths: Array = np.minimum(np.exp(forecast.mean + errors), np.nanmax(sizes))
    return paths


def _persistence(errors: Array) -> float:
    both = np.isfinite(errors[:, :-1] + errors[:, 1:])
    before, after = errors[:, :-1][both], errors[:, 1:][both]
    size = np.sqrt((before @ before) * (after @ after))
    return float(np.clip(before @ after / size, 0.0, 0.99)) if size else 0.0


def markov_paths(states: Indices, ahead: int, count: int, random: np.random.Generator) -> Indices:
    """Continues a sequence of states by the frequencies of its own transitions."""
    kinds = int(states.max()) + 1
    moves = np.zeros((kinds, kinds))
    np.add.at(moves, (states[:-1], states[1:]), 1.0)
    moves[moves.sum(axis=1) == 0] = np.bincount(states)
    ladder = moves.cumsum(axis=1) / moves.sum(axis=1, keepdims=True)
    paths = np.full((count, ahead + 1), states[-1])
    for t in range(ahead):
        paths[:, t + 1] = (random.random((count, 1)) >= ladder[paths[:, t], :-1]).sum(axis=1)
    return paths[:, 1:]
