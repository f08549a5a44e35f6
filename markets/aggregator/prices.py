"""Price scenarios for the three markets, from their histories."""

from dataclasses import fields
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, resolve
from commonwatt.community.series_sources import SeriesSource
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.markets.aggregator.forecasting import holt_winters, markov_paths, normal_paths, positive_paths
from commonwatt.markets.aggregator.mobility import clock_slots
from commonwatt.markets.aggregator.scenario import Scenario
from commonwatt.markets.notes import warn

# A premium below this, per kWh, is rounding in the files.
_NOISE = 1e-9


class Prices(Frozen):
    """Per kWh, a row per scenario and a column per step. A market left out repeats the day-ahead price."""

    day_ahead: Array
    intraday: Array
    up: Array
    down: Array

    def __getitem__(self, index: Indices | tuple[slice, slice]) -> "Prices":
        return Prices(*(getattr(self, field.name)[index] for field in fields(self)))


class PriceModel:
    """Reads the histories and draws scenarios. Positions count steps from the start of the horizon."""

    def __init__(self, scenario: Scenario) -> None:
        self.horizon, self.markets, self.sampling = scenario.horizon, scenario.markets, scenario.scenarios
        self.first = -self.sampling.history_days * round(24 / self.horizon.dt)
        self.gate = scenario.gate

    def before_gate(self, count: int, random: np.random.Generator) -> Prices:
        """Equally likely courses of the whole horizon, as the day-ahead auction closes.

        By then the day-ahead prices are out up to the end of that day.
        """
        days = clock_slots(self._between(self.gate - 1, 0))[0]
        known = self.gate - 1 + int((days <= days[min(1, len(days) - 1)]).sum())
        history = self._read(self.markets.day_ahead.price, "day_ahead.price", self.first, known)
        forecast = holt_winters(history, self._slots, self.horizon.dt)
        paths = forecast.mean + self.sampling.volatility * (normal_paths(forecast, count, random) - forecast.mean)
        return self._with_premiums(paths[:, -self.horizon.steps :], self.gate, random)

    def during_delivery(self, now: int, random: np.random.Generator) -> Prices:
        """Courses from step `now` on, once the auction and all earlier steps are known."""
        return self._with_premiums(np.tile(self.cleared_day_ahead[now:], (self.sampling.drawn, 1)), now, random)

    def reduced(self, drawn: Prices) -> tuple[Prices, Array]:
        """The scenarios that are kept, and their probabilities."""
        spot = drawn.day_ahead
        points = np.hstack([spot, drawn.intraday - spot, drawn.up - spot, spot - drawn.down])
        kept, probability = reduce_backward(
            points, np.full(len(points), 1 / len(points)), min(self.sampling.kept, len(points))
        )
        return drawn[kept], probability

    @cached_property
    def cleared_day_ahead(self) -> Array:
        return self._read(self.markets.day_ahead.price, "day_ahead.price", 0, self.horizon.steps)

    def observed(self, start: int, end: int) -> Prices:
        """The real prices, as one scenario."""
        day_ahead = self._read(self.markets.day_ahead.price, "day_ahead.price", start, end)
        intraday = up = down = day_ahead
        if self.markets.intraday:
            intraday = self._read(self.markets.intraday.price, "intraday.price", start, end)
        if (balancing := self.markets.balancing) and balancing.price is not None:
            up = down = self._read(balancing.price, "balancing.price", start, end)
        elif balancing and balancing.up is not None and balancing.down is not None:
            up = self._read(balancing.up, "balancing.up", start, end)
            down = self._read(balancing.down, "balancing.down", start, end)
            if ((up < day_ahead - _NOISE) | (down > day_ahead + _NOISE)).any():
                warn(
                    "markets.balancing: where up is below the day-ahead price, or down above it, that is no regulation"
                )
        up = np.where(up > day_ahead + _NOISE, up, day_ahead)
        down = np.where(down < day_ahead - _NOISE, down, day_ahead)
        return Prices(day_ahead[None], intraday[None], up[None], down[None])

    def known_steps(self) -> int:
        """How far into the horizon the files of all markets reach."""
        known, unknown = 0, self.horizon.steps + 1
        while unknown - known > 1:
            middle = (known + unknown) // 2
            try:
                self.observed(0, middle)
                known = middle
            except InputError:
                unknown = middle
        return known

    def _with_premiums(self, day_ahead: Array, now: int, random: np.random.Generator) -> Prices:
        past, shape = self.observed(self.first, now), day_ahead.shape
        deviation = (past.intraday - past.day_ahead)[0]
        above, below = self._premiums(deviation, -deviation, shape, random)
        up, down = self._premiums((past.up - past.day_ahead)[0], (past.day_ahead - past.down)[0], shape, random)
        return Prices(day_ahead, day_ahead + above - below, day_ahead + up, day_ahead - down)

    def _premiums(self, rise: Array, fall: Array, shape: tuple[int, ...], random: np.random.Generator) -> list[Array]:
        """Paths of the two premiums of one market. A Markov chain says which are paid, Holt-Winters how much."""
        (count, steps), paid = shape, np.array([rise, fall]) > _NOISE
        states = markov_paths(paid[0] + 2 * paid[1], len(self._slots) - len(rise), count, random)
        paths = []
        for bit, sizes in enumerate(np.where(paid, [rise, fall], np.nan)):
            drawn = positive_paths(sizes, self._slots, self.horizon.dt, count, random)
            paths.append((_stretched(drawn, self.sampling.volatility) * (states >> bit & 1))[:, -steps:])
        return paths

    @cached_property
    def _slots(self) -> Indices:
        return clock_slots(self._between(self.first, self.horizon.steps))[1]

    def _between(self, start: int, end: int) -> Horizon:
        edges = (self.horizon.start_epoch + self.horizon.step_seconds * position for position in (start, end))
        return self.horizon.between(*(datetime.fromtimestamp(edge, UTC) for edge in edges))

    def _read(self, series: Series, key: str, start: int, end: int) -> Array:
        need = f"the history from {self.horizon.time_at(start):%Y-%m-%d %H:%M}, by scenarios.history_days"
        place = f"markets.{key} ({need if start < 0 else 'the prices of the horizon itself, for replanning'})"
        if start < 0 and isinstance(series, SeriesSource):
            series = series.as_history()
        return resolve(series, self._between(start, end), "price", place)


def reduce_backward(points: Array, probability: Array, keep: int) -> tuple[Indices, Array]:
    """The rows of `points` that stay, and their probabilities once each deleted row has joined its nearest.

    Rows go one at a time, each the one whose loss moves the distribution least. The distance moved is the
    probability-weighted distance from every deleted row to the nearest that stays.
    """
    count = len(points)
    if keep >= count:
        return np.arange(count), probability
    distance = cdist(points, points)
    alive = np.ones(count, bool)
    rows = np.arange(count)
    nearest, second = np.argpartition(distance, 1, axis=1)[:, :2].T.copy()
    for _ in range(count - keep):
        detour = probability * (distance[rows, second] - distance[rows, nearest])
        gone = int(np.where(alive, np.bincount(nearest, detour, count), np.inf).argmin())
        alive[gone] = False
        distance[:, gone] = np.inf
        moved = (nearest == gone) | (second == gone)
        nearest[moved], second[moved] = np.argpartition(distance[moved], 1, axis=1)[:, :2].T
    kept = np.flatnonzero(alive)
    nearest[kept] = kept
    return kept, np.bincount(nearest, probability, count)[kept].astype(np.float64)


def _stretched(sizes: Array, volatility: float) -> Array:
    """Stretches premiums around each step's mean, which stays as it is, as far as they stay positive."""
    mean = sizes.mean(axis=0)
    if volatility == 1 or not mean.any():
        return sizes
    stretched = np.maximum(mean + volatility * (sizes - mean), 0.01 * sizes)
    rescaled: Array = stretched * mean / stretched.mean(axis=0)
    return rescaled
