"""Series that are worked out, or read, only when a horizon asks for them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from commonwatt.community.display import value_range
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Mask

if TYPE_CHECKING:
    import pandas as pd

# power: kW; price: currency per kWh; temperature: °C; co2: kg per kWh; plain: any other rate, taken as it is written.
Quantity = Literal["power", "price", "temperature", "co2", "plain"]
# The dirtiest power stations emit half of this.
MOST_KG_PER_KWH = 3.0
# A fault in a file counts up to this far from a horizon.
NEAR_SECONDS = 86400


class SeriesSource(ABC):
    """A series that is worked out, or read, only when a horizon asks for it."""

    @abstractmethod
    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        """The mean value in each step. Raises InputError if it does not cover the horizon."""

    def price_labels(self, horizon: Horizon) -> list[str]:
        """The texts that may name its currency, if it is a price."""
        return []

    def as_history(self) -> "SeriesSource":
        """The series as it was known at the end of the period that it is read for: no later value fills a gap."""
        return self

    def measured_on(self, past: Horizon, quantity: Quantity) -> Array | None:
        """The mean in each step as it was known at the end, with NaN for a gap. None if it is no measurement."""
        return None


# Given in the validation context under "series_file"; turns `{file: ...}` into a source.
SeriesFileHook = Callable[[Mapping[str, Any]], SeriesSource]


@dataclass(frozen=True, eq=False)
class TimedSeries(SeriesSource):
    """A pandas series whose index labels the start of equal intervals."""

    values: "pd.Series[float]"

    @classmethod
    def copy_of(cls, series: "pd.Series[Any]") -> "TimedSeries":
        """Its own read-only numbers, which later edits of `series` do not reach."""
        import pandas as pd

        index = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
        if index.hasnans:
            raise InputError("the Series has a blank time in its index; drop that row")
        try:
            numbers = np.array(series.to_numpy(np.float64, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise InputError(f"the Series must hold numbers ({error}); convert it with pd.to_numeric") from None
        numbers.flags.writeable = False
        return cls(pd.Series(numbers, index, name=series.name, copy=False))

    def __repr__(self) -> str:
        since = f" from {self.values.index.min():%Y-%m-%d %H:%M}" if len(self.values) else ""
        return f"<{len(self.values):,} values{since}{value_range(self.values.to_numpy(np.float64, na_value=np.nan))}>"

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        return step_means(*self.intervals(horizon), horizon)

    def measured_on(self, past: Horizon, quantity: Quantity) -> Array:
        return known_means(*self.intervals(past), past)

    def intervals(self, horizon: Horizon) -> tuple[Array, Array, Array]:
        """The starts and the ends in seconds since 1970, and the values, in order."""
        import pandas as pd

        ordered = self.values.sort_index(kind="stable")
        index = pd.DatetimeIndex(ordered.index)
        if index.tz is None:
            starts = np.array([horizon.epoch(moment) for moment in index.to_pydatetime()])
        else:
            starts = index.as_unit("us").tz_convert(None).to_numpy().astype(np.int64) / 1e6
        gaps, near = np.diff(starts), is_near(starts, horizon)
        close = gaps[near[1:] | near[:-1]]
        if (close == 0).any():
            raise InputError(f"has two values for {index[int(((gaps == 0) & near[1:]).argmax())]}; keep one")
        # A stray time far from the horizon does not shorten every interval, but a step that recurs does.
        sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
        usual = sizes[counts > 2] if (counts > 2).any() else sizes
        length = min([*close, *usual[:1]], default=horizon.step_seconds)
        values = np.asarray(ordered.to_numpy(np.float64, na_value=np.nan), np.float64)
        return starts, starts + length, values


def is_near(epochs: Array, horizon: Horizon) -> Mask:
    """Whether a fault at each time counts. A row with a wrong time may belong a little to either side."""
    end = horizon.start_epoch + horizon.steps * horizon.step_seconds
    return (epochs > horizon.start_epoch - NEAR_SECONDS) & (epochs < end + NEAR_SECONDS)


def step_means(starts: Array, ends: Array, values: Array, horizon: Horizon) -> Array:
    """Time-weighted means of sorted intervals (epoch seconds), which conserves energy. NaN is a gap."""
    edges = horizon.start_epoch + horizon.step_seconds * np.arange(horizon.steps + 1)
    window = slice(np.searchsorted(ends, edges[0], "right"), np.searchsorted(starts, edges[-1]))
    starts, ends, values = starts[window], ends[window], values[window]
    cuts = np.union1d(edges, np.clip(np.concatenate([starts, ends]), edges[0], edges[-1]))
    # The appended entry stands for the time before the first interval, which has index -1.
    source = np.searchsorted(starts, cuts[:-1], "right") - 1
    pieces = np.append(values, np.nan)[source]
    missing = ~np.isfinite(pieces) | (np.append(ends, -np.inf)[source] <= cuts[:-1])
    if missing.any():
        moment = horizon.time_at((cuts[missing.argmax()] - edges[0]) / horizon.step_seconds)
        raise InputError(f"has no value for {moment:%Y-%m-%d %H:%M %Z}; add it, or shorten the horizon")
    weighted = pieces * (np.diff(cuts) / horizon.step_seconds)
    return np.add.reduceat(weighted, np.searchsorted(cuts, edges[:-1]))


def known_means(starts: Array, ends: Array, values: Array, past: Horizon) -> Array:
    """As `step_means`, of the intervals that are over by the end. A step that they cover less than half is NaN."""
    edges = past.start_epoch + past.step_seconds * np.arange(past.steps + 1)
    known = np.isfinite(values) & (ends > edges[0]) & (ends <= edges[-1])
    starts, ends, values = starts[known], ends[known], values[known]
    cuts = np.union1d(edges, np.maximum(np.concatenate([starts, ends]), edges[0]))
    source = np.searchsorted(starts, cuts[:-1], "right") - 1
    shares = np.diff(cuts) / past.step_seconds * (np.append(ends, -np.inf)[source] > cuts[:-1])
    firsts = np.searchsorted(cuts, edges[:-1])
    sums, covered = np.add.reduceat(np.append(values, 0.0)[source] * shares, firsts), np.add.reduceat(shares, firsts)
    return np.where(covered >= 0.5, sums / np.maximum(covered, 0.5), np.nan)
