"""A series times a number, which is how a sweep resizes PV or a load."""

from dataclasses import dataclass, replace
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series_sources import Quantity, SeriesSource, TimedSeries
from commonwatt.community.spec import Array


@dataclass(frozen=True, eq=False)
class ScaledSeries(SeriesSource):
    """For a source that has no `scale` of its own, such as a column of the tabular form."""

    source: SeriesSource
    scale: float

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        return self.scale * self.source.on(horizon, quantity)

    def price_labels(self, horizon: Horizon) -> list[str]:
        return self.source.price_labels(horizon)

    def as_history(self) -> SeriesSource:
        return replace(self, source=self.source.as_history())

    def measured_on(self, past: Horizon, quantity: Quantity) -> Array | None:
        values = self.source.measured_on(past, quantity)
        return None if values is None else self.scale * values


def scaled(series: Any, scale: Any) -> Any:
    """A series as declared, in any form but a mapping. What is absent or no series comes back as it is."""
    if isinstance(scale, bool) or not isinstance(scale, Real | float) or not isfinite(scale):
        raise InputError(f"scale: {scale!r} is not allowed; give a number, such as 1.5 for half as much again")
    if isinstance(series, TimedSeries):
        return TimedSeries(series.values * float(scale))
    if isinstance(series, SeriesSource):
        return ScaledSeries(series, float(scale))
    if series is None:
        return None
    if hasattr(series, "dtype"):
        return series * float(scale)
    try:
        return (np.array(series, np.float64) * float(scale)).tolist()
    except (TypeError, ValueError):
        return series
