"""The one fleet generator: drivers' habits in, and a table of stays out.

The table has a row per stay that touches the horizon. Its columns are keys of a `Car`, with times counted in steps.
"""

from datetime import datetime, timedelta
from math import ceil
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from commonwatt.community.horizon import Duration, Horizon
from commonwatt.community.spec import Id, NonNegative, Positive, Share, Spec
from commonwatt.community.time_of_use import Clock, Days
from commonwatt.markets.cars import Car

_DAY, _DAY_MINUTES = timedelta(days=1), 24 * 60
Stays = dict[str, NDArray[Any]]
Count = Annotated[int, Field(ge=0, le=20_000)]


class Fleet(Spec):
    """`count` drivers a day, with normal arrival times, stays and states of charge."""

    id: Id
    count: Count
    days: Days = tuple(range(7))
    arrival: Clock
    arrival_sd: Duration = timedelta(0)
    stay: Duration
    stay_sd: Duration = timedelta(0)
    charge_kw: Positive
    capacity_kwh: Positive
    arrival_soc: Share
    arrival_soc_sd: Share = 0.0
    min_soc: Share = 0.0
    target_soc: Share
    response_rates: tuple[NonNegative, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.min_soc <= self.arrival_soc <= self.target_soc:
            raise ValueError(f"arrival_soc {self.arrival_soc:g} must lie between min_soc and target_soc")
        if self.stay <= timedelta(0):
            raise ValueError("stay must be longer than zero")
        return self

    def stays(self, horizon: Horizon, random: np.random.Generator) -> Stays:
        """A draw for every day that can reach into the horizon. A `response_rate` that is not given is NaN."""
        first, last = (_clock(horizon, edge).replace(hour=0, minute=0, second=0) for edge in (0, horizon.steps))
        before = ceil((self.stay + 3 * self.stay_sd + 3 * self.arrival_sd) / _DAY)
        days = (first + offset * _DAY for offset in range(-before, (last - first).days + 2))
        means = [_position(horizon, day, self.arrival) for day in days if day.weekday() in self.days]
        count, mean_stay = len(means) * self.count, self.stay / horizon.step
        arrival = random.normal(np.repeat(means, self.count), self.arrival_sd / horizon.step)
        departure = arrival + np.maximum(random.normal(mean_stay, self.stay_sd / horizon.step, count), mean_stay / 10)
        soc = np.clip(random.normal(self.arrival_soc, self.arrival_soc_sd, count), self.min_soc, self.target_soc)
        rates = random.choice(np.array(self.response_rates or [np.nan]), count)
        common = {key: np.full(count, getattr(self, key)) for key in ("charge_kw", "capacity_kwh", "target_soc")}
        drawn = {"arrival": arrival, "departure": departure, "initial_soc": soc, "response_rate": rates}
        stays = _touching(drawn | common, horizon)
        return stays | {"id": np.array([f"{self.id}-{number + 1}" for number in range(len(stays["arrival"]))], object)}


class Model(Spec):
    capacity_kwh: Positive
    range_km: Positive


class TimeOfDay(Spec):
    """A normal distribution, wrapped at 24 h."""

    mean: Clock
    deviation_hours: NonNegative

    def next(self, earliest: int, random: np.random.Generator) -> int:
        """The first minute, from `earliest` on, at which the clock shows a drawn time."""
        return earliest + (round(random.normal(self.mean, 60 * self.deviation_hours)) - earliest) % _DAY_MINUTES


class Distance(Spec):
    """A log-normal distribution. `sigma` is the deviation of the logarithm."""

    median_km: Positive
    sigma: NonNegative


class Commuters(Spec):
    """`count` drivers a day, told by their times of day, their cars and their way to work."""

    count: Count = 0
    models: tuple[Model, ...] = Field(min_length=1)
    arrival: TimeOfDay
    departure: TimeOfDay
    distance: Distance
    start_soc: tuple[Share, Share] = (0.6, 0.9)

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        if self.start_soc[0] > self.start_soc[1]:
            raise ValueError("start_soc runs from lowest to highest; swap them")
        return self

    def stays(self, horizon: Horizon, seed: int) -> Stays:
        """Each car has its own random stream, so a larger fleet holds the smaller one."""
        opening, rows = _clock(horizon, 0), []
        days = ceil((_clock(horizon, horizon.steps) - opening) / _DAY)
        for day, number in np.ndindex(days, self.count):
            random, midnight = np.random.default_rng([seed, day, number]), opening.replace(hour=0, minute=0, second=0)
            arrival = self.arrival.next(day * _DAY_MINUTES + ceil((opening - midnight).seconds / 60), random)
            times = [_position(horizon, midnight, at) for at in (arrival, self.departure.next(arrival + 1, random))]
            model = self.models[random.integers(len(self.models))]
            distance_km = self.distance.median_km * random.lognormal(0.0, self.distance.sigma)
            soc = max(random.uniform(*self.start_soc) - distance_km / model.range_km, 0.0)
            rows.append((f"commuter{number + 1}" + f"-day{day + 1}" * (days > 1), *times, model.capacity_kwh, soc))
        keys = ("id", "arrival", "departure", "capacity_kwh", "initial_soc")
        return _touching({key: np.array([row[k] for row in rows]) for k, key in enumerate(keys)}, horizon)


def cars_of(stays: Stays, horizon: Horizon) -> list[Car]:
    columns = {key: values.tolist() for key, values in stays.items() if key in Car.model_fields}
    columns |= {key: map(horizon.time_at, columns[key]) for key in ("arrival", "departure")}
    return [Car.model_validate(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _touching(stays: Stays, horizon: Horizon) -> Stays:
    kept = (stays["departure"] > np.maximum(stays["arrival"], 0)) & (stays["arrival"] < horizon.steps)
    return {key: values[kept] for key, values in stays.items()}


def _clock(horizon: Horizon, position: float) -> datetime:
    return horizon.time_at(position).replace(tzinfo=None)


def _position(horizon: Horizon, midnight: datetime, minutes: int) -> float:
    # With its zone attached, a time that a clock change skips or repeats is settled, not refused.
    return horizon.position(midnight.replace(tzinfo=ZoneInfo(horizon.timezone)) + timedelta(minutes=minutes))
