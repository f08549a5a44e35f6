"""When vehicles are away and what they drive, drawn by Monte Carlo: at most one trip a day for each."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Indices, NonNegative, Positive, Share, Spec
from commonwatt.markets.fleets import Fleet, cars_of
from commonwatt.markets.logs import Log, known_table, since

# A trip takes the vehicle away from a time of day for some hours, round midnight if need be.
TRIP = np.dtype([("start_hour", np.float64), ("hours", np.float64), ("energy_kwh", np.float64)])
Trips = np.ndarray[Any, np.dtype[np.void]]
# A fleet is sampled through a log of this many drivers on this many days.
_SAMPLED_DRIVERS, _SAMPLED_DAYS = 50, 28


def _some_weight(weights: dict[float, float]) -> dict[float, float]:
    if not sum(weights.values()) > 0:
        raise ValueError("give at least one value a positive weight, as in {7: 0.6, 8: 0.4}")
    return weights


# Values with their weights; a lone number is certain.
Weights = Annotated[
    dict[NonNegative, NonNegative],
    BeforeValidator(lambda value: {value: 1.0} if isinstance(value, int | float) else value),
    AfterValidator(_some_weight),
]


class Mobility(Spec):
    """Independent distributions of travelling, of the start hour and of the distance; or real `visits`, or a `fleet`'s.

    With visits, a vehicle is plugged in only for a visit drawn from the table, and has one on a day with
    `travel_probability`, or as often as the table's `drivers` did.
    """

    travel_probability: Share = 1.0
    start_hour: Weights | None = None
    distance_km: Weights | None = None
    stay_hours: Weights = {0.0: 1.0}  # noqa: RUF012
    speed_kmh: Positive = 40.0
    consumption_kwh_per_km: NonNegative = 0.18
    visits: Log = None
    fleet: Fleet | None = None
    drivers: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.fleet is not None:
            if extra := sorted(self.model_fields_set - {"fleet"}):
                raise ValueError(f"{extra[0]} comes from the fleet; leave it out")
        elif self.visits is not None:
            if extra := sorted(self.model_fields_set - {"visits", "drivers", "travel_probability"}):
                raise ValueError(f"{extra[0]} comes from the visits; leave it out")
            if getattr(self.visits, "from_year", None):
                raise ValueError("visits are drawn by the kind of day, whatever their year; leave from_year out")
            if {"drivers", "travel_probability"} <= self.model_fields_set:
                raise ValueError("drivers sets the travel_probability; give one of the two")
        elif self.drivers is not None:
            raise ValueError("drivers counts the people in a table of visits; add visits, or leave it out")
        elif self.travel_probability and (self.start_hour is None or self.distance_km is None):
            raise ValueError("give start_hour and distance_km, or a table of visits")
        elif max(self.start_hour or [0]) >= 24:
            raise ValueError("start_hour must be below 24; midnight is 0")
        return self

    def trips(self, horizon: Horizon, gate: float, shape: tuple[int, int], random: np.random.Generator) -> Trips:
        """A trip for each scenario and vehicle of `shape`, and each calendar day, from what is known at `gate`."""
        days, log, drivers = horizon.times.tz_localize(None).normalize().unique(), self.visits, self.drivers or 0.0
        if self.fleet is not None:
            period, sample = since(horizon, _SAMPLED_DAYS), self.fleet._trusted_copy({"count": _SAMPLED_DRIVERS})
            log = tuple(car.visit() for car in cars_of(sample.stays(period, random), period))
            drivers = _SAMPLED_DRIVERS * shape[1] / (self.fleet.count or 1e-9)
        if log is None:
            return np.stack([self._drawn(horizon.dt, shape, random) for _ in days], axis=-1)
        try:
            visits = known_table(log, horizon, gate)
        except InputError as error:
            raise InputError(f"mobility.visits: {error}") from None
        return np.stack([self._resampled(visits, drivers, day, shape, random) for day in days], axis=-1)

    def _drawn(self, dt: float, shape: tuple[int, int], random: np.random.Generator) -> Trips:
        """A drawn trip takes the whole of every step that it touches."""
        trips = np.zeros(shape, TRIP)
        if self.start_hour and self.distance_km:
            distance_km = _sample(self.distance_km, shape, random)
            start = _sample(self.start_hour, shape, random)
            hours = distance_km / self.speed_kmh + _sample(self.stay_hours, shape, random)
            trips["start_hour"] = dt * np.floor(start / dt + 1e-9)
            trips["hours"] = (dt * np.ceil((start + hours) / dt - 1e-9) - trips["start_hour"]).clip(dt, 24) * (
                hours > 0
            )
            trips["energy_kwh"] = distance_km * self.consumption_kwh_per_km
            trips[random.random(shape) >= self.travel_probability] = 0
        return trips

    def _resampled(
        self,
        visits: pd.DataFrame,
        drivers: float,
        day: pd.Timestamp,
        shape: tuple[int, int],
        random: np.random.Generator,
    ) -> Trips:
        """The trip is the rest of the day round a visit, and uses up what that visit charged."""
        calendar = pd.date_range(visits.arrival.min().normalize(), visits.arrival.max().normalize())
        alike = (visits.arrival.dt.day_of_week >= 5) == (day.day_of_week >= 5)
        days = int(((calendar.day_of_week >= 5) == (day.day_of_week >= 5)).sum())
        probability = self.travel_probability
        if drivers:
            probability = (alike.sum() / days if days else len(visits) / len(calendar)) / drivers
        sample = visits[alike] if alike.any() else visits
        known = np.zeros(len(sample), TRIP)
        known["start_hour"] = (sample.departure - sample.departure.dt.normalize()).dt.total_seconds() / 3600
        known["hours"] = (24 - (sample.departure - sample.arrival).dt.total_seconds() / 3600).clip(0.25, 24)
        known["energy_kwh"] = sample.energy_kwh
        trips: Trips = known[random.integers(len(known), size=shape)]
        trips[random.random(shape) >= probability] = (0.0, 24.0, 0.0)
        return trips


def _sample(weights: Mapping[float, float], shape: tuple[int, int], random: np.random.Generator) -> Array:
    shares = np.array(list(weights.values()))
    return random.choice(np.array(list(weights), np.float64), shape, p=shares / shares.sum())


def clock_slots(horizon: Horizon) -> tuple[Indices, Indices]:
    """Each step's calendar day, counted from the first, and its place in that day by the local clock."""
    local = horizon.times.tz_localize(None)
    midnights = local.normalize()
    slots = (local - midnights) // horizon.step
    return np.asarray((midnights - midnights[0]).days, np.int64), np.asarray(slots, np.int64)


def away_and_driving(trips: Trips, days: Indices, slots: Indices, dt: float) -> tuple[Array, Array]:
    """The share of each step that its day's trip takes, and the kWh used: in whole steps away, if there are any."""
    day = round(24 / dt)
    # A trip's energy is shared among the steps that its whole day really has, even where the clock changes.
    before, after = np.arange(slots[0]), np.arange(slots[-1] + 1, day)
    own = np.s_[:, :, len(before) : len(before) + len(slots)]
    days, slots = np.pad(days, (len(before), len(after)), "edge"), np.concatenate([before, slots, after])
    length, start = ((trips[key] / dt).round(9)[:, :, days] for key in ("hours", "start_hour"))

    def daily(values: Array) -> Array:
        return np.add.reduceat(values, np.flatnonzero(np.diff(days, prepend=-1)), axis=2).take(days, axis=2)

    def away_from(start: Array) -> Array:
        into = (slots - start) % day
        away: Array = np.clip(length - into, 0.0, 1.0) + np.clip(into + 1 - day, 0.0, length)
        return away.round(9).clip(max=1.0)

    away = away_from(start)
    if np.bincount(days).min() < day:
        # A trip within the skipped hour is made an hour later.
        away = np.where(daily(away) > 0, away, away_from(start + 1 / dt))
    share = np.where(daily(np.floor(away)) > 0, np.floor(away), away)
    return away[own], (share / np.maximum(daily(share), 1e-9) * trips["energy_kwh"][:, :, days])[own]
