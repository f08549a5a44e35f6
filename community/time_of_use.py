"""Prices by weekday and local hour."""

import re
from collections.abc import Sequence
from datetime import time
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series_sources import Quantity, SeriesSource
from commonwatt.community.spec import Array, Mask, Number, Spec, WrittenAs

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_GROUPS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "all": "mon-sun"}
_DAY_MINUTES = 24 * 60


def _parse_clock(value: object) -> int:
    if isinstance(value, time):
        return value.hour * 60 + value.minute
    found = re.fullmatch(r"(\d{1,2})(?::([0-5]\d)(?::00)?)?", str(value).strip())
    if not found or (minute := int(found[1]) * 60 + int(found[2] or 0)) > _DAY_MINUTES:
        raise ValueError(f"{value!r} is not a time of day; write it like 08:30")
    return minute


def _day_number(name: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(name.strip()) >= 3 and day.startswith(name.strip()):
            return number
    raise ValueError(f"{name!r} is not a day; write mon, a range like mon-fri, weekdays or weekend")


def _parse_days(value: object) -> tuple[int, ...]:
    days: set[int] = set()
    for entry in value if isinstance(value, list | tuple) else str(value).split(","):
        name = str(entry).strip().lower()
        first, _, last = _DAY_GROUPS.get(name, name).partition("-")
        start = _day_number(first)
        days.update((start + offset) % 7 for offset in range((_day_number(last or first) - start) % 7 + 1))
    return tuple(sorted(days))


_AS_CLOCK = WrittenAs(lambda minute: f"{minute // 60:02d}:{minute % 60:02d}")
_AS_NAMES = WrittenAs(lambda days: [_DAYS[day][:3] for day in days])
Clock = Annotated[int, BeforeValidator(_parse_clock), WithJsonSchema({"type": ["string", "integer"]}), _AS_CLOCK]
Days = Annotated[
    tuple[int, ...], BeforeValidator(_parse_days), WithJsonSchema({"type": ["string", "array"]}), _AS_NAMES
]


class Hours(Spec):
    """Some hours of some days, by the local clock. Hours that run past midnight belong to their first day."""

    days: Days = tuple(range(7))
    start: Clock = Field(0, alias="from")
    end: Clock = Field(_DAY_MINUTES, alias="to")


class Band(Hours):
    """A price for some hours of some days. A band that runs past midnight belongs to its first day."""

    price: Number


class TimeOfUse(Spec, SeriesSource):
    """Prices by weekday and local hour. The first band that matches wins; `default` covers the rest."""

    bands: tuple[Band, ...]
    default: Number | None = None

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        return _banded_prices(self, horizon)


def within(hours: Sequence[Hours], horizon: Horizon) -> Mask:
    """The steps that lie in those hours, wholly or in part."""
    bands = tuple(Band._trusted(dict(each) | {"price": 1.0}) for each in hours)
    return _banded_prices(TimeOfUse(bands=bands, default=0.0), horizon) > 0


@lru_cache(maxsize=64)
def _banded_prices(tariff: TimeOfUse, horizon: Horizon) -> Array:
    week = np.full(7 * _DAY_MINUTES, np.nan if tariff.default is None else tariff.default)
    for band in reversed(tariff.bands):
        length = (band.end - band.start) % _DAY_MINUTES or _DAY_MINUTES
        for day in band.days:
            week[(day * _DAY_MINUTES + band.start + np.arange(length)) % len(week)] = band.price
    # Sampled at least once a minute, so a band's edge inside a step is averaged.
    samples = int(np.ceil(horizon.step_seconds / 60))
    offsets = (np.arange(samples) * horizon.step_seconds * 1e6 / samples).astype("timedelta64[us]")
    moments = horizon.times.repeat(samples) + np.tile(offsets, horizon.steps)
    prices = week[moments.day_of_week * _DAY_MINUTES + moments.hour * 60 + moments.minute]
    if np.isnan(prices).any():
        raise InputError(f"no band covers {moments[int(np.isnan(prices).argmax())]:%A %H:%M}; add one, or a default")
    by_step = prices.reshape(horizon.steps, samples)
    return np.where(np.ptp(by_step, axis=1) == 0, by_step[:, 0], by_step.mean(axis=1))
