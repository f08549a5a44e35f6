"""When vehicles are away and what they drive, drawn by Monte Carlo: at most one trip a day for each."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Indices, Mask, NonNegative, Positive, Share, Spec

# A trip takes the vehicle away from a time of day for some hours, round midnight if need be.
TRIP = np.dtype([("start_hour", np.float64), ("hours", np.float64), ("energy_kwh", np.float64)])
Trips = np.ndarray[Any, np.dtype[np.void]]
_VISIT_COLUMNS = ("arrival", "departure", "energy_kwh")


def _some_weight(weights: dict[float, float]) -> dict[float, float]:
    if not sum(weights.values()) > 0:
        raise ValueError("give at least one value a positive weight, as in {7: 0.6, 8: 0.4}")
    return weights


def _parse_visits(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, pd.DataFrame):
        if missing := [column for column in _VISIT_COLUMNS if column not in value]:
            raise ValueError(f"the visits have no column {missing[0]}; give {', '.join(_VISIT_COLUMNS)}")
        return value
    if value is None or hasattr(value, "frame"):
        return value
    if isinstance(value, Mapping) and (hook := (info.context or {}).get("visit_table")):
        return hook(value)
    raise ValueError("expected {file: ...} in a scenario file, or a DataFrame in code")


# Values with their weights; a lone number is certain.
Weights = Annotated[
    dict[NonNegative, NonNegative],
    BeforeValidator(lambda value: {value: 1.0} if isinstance(value, int | float) else value),
    AfterValidator(_some_weight),
]
Visits = Annotated[Any, PlainValidator(_parse_visits), WithJsonSchema({"type": "object"})]


class Mobility(Spec):
    """Independent distributions of travelling, of the start hour and of the distance; or else real `visits`.

    With visits, a vehicle is plugged in only for a visit drawn from the table, and has one on a day with
    `travel_probability`, or as often as the table's `drivers` did.
    """

    travel_probability: Share = 1.0
    start_hour: Weights | None = None
    distance_km: Weights | None = None
    stay_hours: Weights = {0.0: 1.0}  # noqa: RUF012
    speed_kmh: Positive = 40.0
    consumption_kwh_per_km: NonNegative = 0.18
    visits: Visits = None
    drivers: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.visits is not None:
            if extra := sorted(self.model_fields_set - {"visits", "drivers", "travel_probability"}):
                raise ValueError(f"{extra[0]} comes from the visits; leave it out")
            if {"drivers", "travel_probability"} <= self.model_fields_set:
                raise ValueError("drivers sets the travel_probability; give one of the two")
        elif self.drivers is not None:
            raise ValueError("drivers counts the people in a table of visits; add visits, or leave it out")
        elif self.travel_probability and (self.start_hour is None or self.distance_km is None):
            raise ValueError("give start_hour and distance_km, or a table of visits")
        elif max(self.start_hour or [0]) >= 24:
            raise ValueError("start_hour must be below 24; midnight is 0")
        return self

    def trips(self, horizon: Horizon, shape: tuple[int, int], random: np.random.Generator) -> Trips:
        """A trip for each scenario and vehicle of `shape`, and for each calendar day of the horizon."""
        days = horizon.times.tz_localize(None).normalize().unique()
        if self.visits is None:
            return np.stack([self._drawn(shape, random) for _ in days], axis=-1)
        visits = _visit_frame(self.visits, horizon.timezone)
        return np.stack([self._resampled(visits, day, horizon.dt, shape, random) for day in days], axis=-1)

    def _drawn(self, shape: tuple[int, int], random: np.random.Generator) -> Trips:
        trips = np.zeros(shape, TRIP)
        if self.start_hour and self.distance_km:
            distance_km = _sample(self.distance_km, shape, random)
            trips["start_hour"] = _sample(self.start_hour, shape, random)
            trips["hours"] = distance_km / self.speed_kmh + _sample(self.stay_hours, shape, random)
            trips["energy_kwh"] = distance_km * self.consumption_kwh_per_km
            trips[random.random(shape) >= self.travel_probability] = 0
        return trips

    def _resampled(
        self, visits: pd.DataFrame, day: pd.Timestamp, dt: float, shape: tuple[int, int], random: np.random.Generator
    ) -> Trips:
        """The trip is the rest of the day round a visit, and uses up what that visit charged."""
        calendar = pd.date_range(visits.arrival.min().normalize(), visits.arrival.max().normalize())
        alike = (visits.arrival.dt.day_of_week >= 5) == (day.day_of_week >= 5)
        days = int(((calendar.day_of_week >= 5) == (day.day_of_week >= 5)).sum())
        probability = self.travel_probability
        if self.drivers:
            probability = alike.sum() / days / self.drivers if days else len(visits) / len(calendar) / self.drivers
        sample = visits[alike] if alike.any() else visits
        known = np.zeros(len(sample), TRIP)
        known["start_hour"] = (sample.departure - sample.departure.dt.normalize()).dt.total_seconds() / 3600
        known["hours"] = np.maximum(24 - (sample.departure - sample.arrival).dt.total_seconds() / 3600, dt / 2)
        known["energy_kwh"] = sample.energy_kwh
        trips: Trips = known[random.integers(len(known), size=shape)]
        trips[random.random(shape) >= probability] = (0.0, 24.0, 0.0)
        return trips


def _sample(weights: Mapping[float, float], shape: tuple[int, int], random: np.random.Generator) -> Array:
    shares = np.array(list(weights.values()))
    return random.choice(np.array(list(weights), np.float64), shape, p=shares / shares.sum())


def _visit_frame(source: Any, timezone: str) -> pd.DataFrame:
    """The visits by the local clock."""
    table = source if isinstance(source, pd.DataFrame) else source.frame(timezone)
    visits = pd.DataFrame({"energy_kwh": pd.to_numeric(table.energy_kwh, errors="coerce").to_numpy(np.float64)})
    for column in ("arrival", "departure"):
        times = pd.DatetimeIndex(pd.to_datetime(table[column], errors="coerce"))
        visits[column] = times.tz_convert(timezone).tz_localize(None) if times.tz else times
    # An hour's grace, since the clock may go back during a short visit.
    sound = (visits.departure > visits.arrival - pd.Timedelta(hours=1)) & visits.energy_kwh.between(0, 1e6)
    if visits.empty or not sound.all():
        fault = "there are none" if visits.empty else f"row {int(sound.argmin()) + 1} is not a visit"
        raise InputError(f"mobility.visits: {fault}; each needs an arrival, a later departure and its energy_kwh")
    return visits


def clock_slots(horizon: Horizon) -> tuple[Indices, Indices]:
    """Each step's calendar day, counted from the first, and its place in that day by the local clock."""
    local = horizon.times.tz_localize(None)
    midnights = local.normalize()
    slots = (local - midnights) // horizon.step
    return np.asarray((midnights - midnights[0]).days, np.int64), np.asarray(slots, np.int64)


def away_and_driving(trips: Trips, slots: Indices, dt: float) -> tuple[Mask, Array]:
    """From the trip of each step's day: whether it touches the step, and the kWh that it uses there."""
    day = round(24 / dt)
    first = np.floor(trips["start_hour"] / dt + 1e-9)
    last = np.ceil((trips["start_hour"] + trips["hours"]) / dt - 1e-9)
    length = np.clip(last - first, 1, day)
    away = ((slots - first) % day < length) & (trips["hours"] > 0)
    return away, away * trips["energy_kwh"] / length
