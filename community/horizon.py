"""The time grid: equal steps of real time, so a clock-change day has 23 or 25 hours."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from math import ceil
from typing import TYPE_CHECKING, Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema, field_validator, model_validator

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Indices, Spec

if TYPE_CHECKING:
    import pandas as pd

# How far past its end a horizon is planned, for the sake of a car that stays.
MOST_DAYS_BEYOND = 7
MAX_STEPS = 1_000_000
_UNIT_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "d": 86400, "day": 86400}


def _parse_moment(value: object) -> datetime:
    if isinstance(value, datetime) and value == value:  # pandas' NaT is a datetime too
        return value
    if type(value) is date:
        return datetime.combine(value, time())
    if isinstance(value, str):
        with suppress(ValueError, OverflowError):
            return _moment_from_text(value)
    raise ValueError(f"{value!r} is not a date and time; write it like 2024-03-12 08:30")


@lru_cache(maxsize=65536)
def _moment_from_text(text: str) -> datetime:
    # fromisoformat wants two digits for the hour and does not know 24:00.
    text = re.sub(r"(?<=[ T])(\d):", r"0\1:", text.strip(), count=1)
    text, midnights = re.subn(r"(?<=[ T])24(?=:00(:00)?$)", "00", text)
    return datetime.fromisoformat(text) + timedelta(days=midnights)


def _parse_duration(value: object) -> timedelta:
    if isinstance(value, timedelta):
        return value
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([a-z]+?)s?", str(value).strip().lower())
    if not found or found[2] not in _UNIT_SECONDS:
        raise ValueError(f"{value!r} is not a length of time; write it like 15min or 1h")
    try:
        return timedelta(seconds=float(found[1]) * _UNIT_SECONDS[found[2]])
    except OverflowError:
        raise ValueError(f"{value!r} is longer than any horizon; write it like 15min or 1h") from None


Moment = Annotated[datetime, BeforeValidator(_parse_moment), WithJsonSchema({"type": "string"})]
Duration = Annotated[timedelta, BeforeValidator(_parse_duration), WithJsonSchema({"type": "string"})]


class Horizon(Spec):
    """The planned period, in equal steps of real time.

    Attributes:
        start: Its first moment, such as `"2025-06-03 00:00"`.
        end: The moment after its last step.
        step: The length of a step, such as `"15min"` or `"1h"`.
        timezone: A name such as `Europe/Lisbon`. Every time without an offset is in this zone.
    """

    start: Moment
    end: Moment
    step: Duration
    timezone: str

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"unknown time zone {name!r}; use a name like Europe/Lisbon or UTC") from None
        return name

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        seconds = self.epoch(self.end) - self.start_epoch
        if self.step_seconds < 1:
            raise ValueError("step must be at least one second")
        if seconds <= 0:
            raise ValueError("end must come after start")
        if seconds % self.step_seconds:
            raise ValueError(f"{seconds / 3600:g} h is not a whole number of {self.step} steps; move the end")
        if self.steps > MAX_STEPS:
            raise ValueError(
                f"{self.steps:,} steps is over the limit of {MAX_STEPS:,}; shorten it or lengthen the step"
            )
        return self

    @cached_property
    def start_epoch(self) -> float:
        return self.epoch(self.start)

    @cached_property
    def step_seconds(self) -> float:
        return self.step.total_seconds()

    @cached_property
    def dt(self) -> float:
        """The step in hours."""
        return self.step_seconds / 3600

    @cached_property
    def steps(self) -> int:
        return round(self.position(self.end))

    @property
    def times(self) -> "pd.DatetimeIndex":
        """The start of every step, in the horizon's zone."""
        import pandas as pd

        first = datetime.fromtimestamp(self.start_epoch, UTC)
        return pd.date_range(first, periods=self.steps, freq=self.step, name="time").tz_convert(self.timezone)

    def epoch(self, moment: datetime) -> float:
        """Seconds since 1970. A local time that the clock skips or repeats is refused."""
        return moment.timestamp() if moment.tzinfo else _local_epoch(moment, self.timezone)

    def position(self, moment: datetime) -> float:
        """Steps since the start, with a fraction."""
        return (self.epoch(moment) - self.start_epoch) / self.step_seconds

    def time_at(self, position: float) -> datetime:
        return datetime.fromtimestamp(self.start_epoch + position * self.step_seconds, ZoneInfo(self.timezone))

    def between(self, start: datetime, end: datetime) -> "Horizon":
        """Another period on the same step and zone."""
        return Horizon(start=start, end=end, step=self.step, timezone=self.timezone)


def steps_per_day(horizon: Horizon) -> int:
    return max(round(24 / horizon.dt), 1)


def after_end(values: Array, horizon: Horizon, steps: int) -> Array:
    """A series for some steps after the horizon, taken to repeat its last day by the local clock.

    Steps run along the last axis. A horizon shorter than a day repeats as it is.
    """
    if (back := _same_clock_times(horizon, values.shape[-1], steps)) is not None:
        return values[..., back]
    last_day = values[..., -steps_per_day(horizon) :]
    return last_day[..., np.arange(steps) % last_day.shape[-1]]


@lru_cache(maxsize=256)
def _same_clock_times(horizon: Horizon, known: int, steps: int) -> Indices | None:
    """For each later step, the latest of the last `known` with its time of day, counted back from the end.

    A skipped time takes the step before it. None where the clock does not change.
    """
    first = horizon.steps - min(known, steps_per_day(horizon) + ceil(1 / horizon.dt))
    if (
        known * horizon.dt < 23
        or horizon.time_at(first).utcoffset() == horizon.time_at(horizon.steps + steps).utcoffset()
    ):
        return None
    clock = np.array([f"{horizon.time_at(step):%H%M%S}" for step in range(first, horizon.steps + steps)])
    past, later = np.split(clock, [horizon.steps - first])
    order = np.argsort(past, kind="stable")
    return order[np.searchsorted(past[order], later, "right") - 1] - len(past)


def overlap(start: float, end: float, first: int, last: int) -> Array:
    """The fraction of each step from `first` up to `last` that lies between two positions."""
    edges = np.arange(first, last, dtype=np.float64)
    return np.asarray(np.maximum(np.minimum(edges + 1, end) - np.maximum(edges, start), 0.0))


def while_present(value: float, start: float, end: float, first: int, last: int) -> Array:
    """`value` times the `overlap`, for steps that all have some. Only the first and the last can be part steps."""
    values = np.empty(last - first)
    values.fill(value)
    if start > first:
        values[0] = value * (first + 1 - start)
    if end < last:
        values[-1] = value * (end - max(last - 1, start))
    return values


@lru_cache(maxsize=65536)
def _local_epoch(moment: datetime, timezone: str) -> float:
    early, late = (datetime.combine(moment.date(), moment.time(), ZoneInfo(timezone)).replace(fold=k) for k in (0, 1))
    if early.utcoffset() != late.utcoffset():
        fault = "occurs twice" if early.timestamp() < late.timestamp() else "does not exist"
        raise InputError(
            f"{moment:%Y-%m-%d %H:%M} {fault} in {timezone}, where the clock changes; "
            f"add its offset, as in {early.isoformat(' ', 'minutes')}"
        )
    return early.timestamp()
