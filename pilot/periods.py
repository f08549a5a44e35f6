"""A long horizon as periods, and what a declaration says of one of them."""

from bisect import bisect_left
from collections.abc import Callable
from datetime import datetime, time, timedelta
from math import ceil
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Duration, Horizon, Moment
from commonwatt.community.spec import Spec

Declared = TypeVar("Declared", bound=Spec)
_DAY = timedelta(days=1)


def duration(option: str, text: str) -> timedelta:
    try:
        return TypeAdapter(Duration).validate_python(text)
    except ValidationError:
        raise InputError(f"{option}: {text!r} is not a length of time; write it like 1d, 6h or 30min") from None


def moment(option: str, text: str) -> datetime:
    try:
        return TypeAdapter(Moment).validate_python(text)
    except ValidationError:
        raise InputError(f"{option}: {text!r} is not a date and time; write it like 2025-06-02 00:00") from None


def end_epoch(horizon: Horizon) -> float:
    return horizon.epoch(horizon.end)


def folder_name(horizon: Horizon, daily: bool = True) -> str:
    """The date of a period's start, with the time unless it is a `daily` one from midnight."""
    start = horizon.time_at(0)
    return f"{start:%Y-%m-%d}" if daily and start.time() == time() else f"{start:%Y-%m-%dT%H%M}" + "b" * start.fold


class Calendar:
    """Periods of whole days follow the local clock, and others real time. The last ends with the `whole` horizon."""

    def __init__(self, whole: Horizon, length: timedelta) -> None:
        if length < whole.step or length % whole.step:
            raise InputError(f"period: {length} is not a whole number of the horizon's steps of {whole.step}")
        self.whole, self.length, self._daily, self._edges = whole, length, not length % _DAY, [0]
        while self._edges[-1] < whole.steps:
            count = len(self._edges)
            edge = (
                ceil(whole.position(whole.time_at(0) + count * length)) if self._daily else count * length // whole.step
            )
            self._edges.append(min(edge, whole.steps))

    def __len__(self) -> int:
        return len(self._edges) - 1

    def __getitem__(self, number: int) -> Horizon:
        first, last = (self.whole.time_at(self._edges[range(len(self))[number] + side]) for side in (0, 1))
        return self.whole.between(first, last)

    def name(self, period: Horizon) -> str:
        return folder_name(period, self._daily)

    def first_from(self, epoch: float) -> int:
        """The number of the first period that starts then or later."""
        return min(bisect_left(self._edges, (epoch - self.whole.start_epoch) / self.whole.step_seconds), len(self))


def with_values(spec: Declared, change: Callable[[Any], Any]) -> Declared:
    """A copy in which `change` has been applied to every value, at any depth."""

    def changed(value: Any) -> Any:
        if (new := change(value)) is not value:
            return new
        if isinstance(value, tuple):
            parts = tuple(map(changed, value))
            return value if all(part is old for part, old in zip(parts, value, strict=True)) else parts
        return with_values(value, change) if isinstance(value, Spec) else value

    updates = {key: new for key, value in spec if (new := changed(value)) is not value}
    return spec._trusted_copy(updates) if updates else spec


def on_period(spec: Declared, whole: Horizon, period: Horizon) -> Declared:
    """With each list that has a value per step of the `whole` horizon cut to the period."""
    first = round(whole.position(period.time_at(0)))

    def cut(value: Any) -> Any:
        if isinstance(value, np.ndarray) and len(value) == whole.steps:
            return value[first : first + period.steps]
        return period if isinstance(value, Horizon) else value

    return with_values(spec, cut)
