"""One series as it was understood: intervals of real time with a value in kW or per kWh, and its gaps."""

import warnings
from collections.abc import Iterable
from dataclasses import field, replace
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series_sources import step_means
from commonwatt.community.spec import Array, Frozen
from commonwatt.io.reader.units import Unit

Fill = Literal["zero", "previous", "linear"]
FILL_REMEDY = "or fill it with `fill: zero`, `previous` or `linear` (--fill)"
_MOST_STEPS = 20_000_000


def warn(messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, CommonwattWarning, stacklevel=1)


class Gap(NamedTuple):
    start: float
    end: float
    cause: str


class Reading(Frozen):
    """Sorted intervals that do not overlap, in epoch seconds. A NaN value has its cause in `faults`."""

    file: str
    name: str
    starts: Array
    ends: Array
    values: Array
    zone: tzinfo  # to show times in
    unit: Unit | None  # the file's; None if the values are as written
    facts: dict[str, str]  # how each question was settled
    faults: dict[float, str] = field(default_factory=dict)  # by the interval's start
    unreadable: list[str] = field(default_factory=list)  # the faults that are more than a blank
    warnings: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return 3 * self.values.nbytes + 200 * len(self.faults) + 2000

    @property
    def step(self) -> float:
        """The longest step on which every interval starts and ends."""
        return float(np.gcd.reduce((np.concatenate([self.starts, self.ends]) - self.starts[0]).astype(np.int64)))

    def label_notice(self, label: str = "") -> list[str]:
        """Says so if the labels were inferred, or only if they were inferred to be `label`."""
        inferred = f"{label} (inferred" in self.facts["labels"]
        return [f"{self.file}: each time is read as an interval's {self.facts['labels']}"] if inferred else []

    def text(self, epoch: float) -> str:
        return datetime.fromtimestamp(epoch, self.zone).isoformat(" ", "minutes")

    @cached_property
    def gaps(self) -> list[Gap]:
        """Every stretch without a value, from the first row to the last."""
        known = ~np.isnan(self.values)
        firsts, lasts = np.append(self.starts[0], self.ends[known]), np.append(self.starts[known], self.ends[-1])
        found = zip(firsts[lasts > firsts].tolist(), lasts[lasts > firsts].tolist(), strict=True)
        return [Gap(first, last, self.faults.get(first, "no row")) for first, last in found]

    def describe(self, gap: Gap) -> str:
        return f"{self.text(gap.start)} to {self.text(gap.end)} ({gap.cause})"

    def on(self, horizon: Horizon) -> Array:
        """The mean in each step; the file's own values, exactly, where its intervals are the horizon's steps."""
        begin, steps = horizon.start_epoch, horizon.steps
        first = int(self.starts.searchsorted(begin))
        window = slice(first, first + steps)
        if first + steps <= len(self.starts) and self.ends[first + steps - 1] == begin + steps * horizon.step_seconds:
            values = self.values[window]
            equal = (self.ends[window] - self.starts[window] == horizon.step_seconds).all()
            if equal and not np.isnan(values).any():
                return values.copy()
        try:
            return step_means(self.starts, self.ends, self.values, horizon)
        except InputError:
            raise InputError(self._shortage(begin, begin + steps * horizon.step_seconds)) from None

    def _shortage(self, begin: float, end: float) -> str:
        subject = f"{self.file}: column {self.name!r}"
        if begin < self.starts[0] or end > self.ends[-1]:
            return (
                f"{subject} is too short: it covers {self.text(self.starts[0])} to {self.text(self.ends[-1])}, but the "
                f"horizon is {self.text(begin)} to {self.text(end)}; add the missing rows, or move the horizon"
            )
        gap = next(gap for gap in self.gaps if gap.end > begin)
        first = max(gap.start, self.starts[self.starts.searchsorted(begin, "right") - 1])
        gap = Gap(first, gap.end, self.faults.get(first, "no row"))
        return f"{subject} has no value from {self.describe(gap)}; add it, {FILL_REMEDY}"

    def filled(self, fill: Fill) -> "Reading":
        """The gaps closed. `previous` cannot close one at the start, nor `linear` one at either end."""
        known = ~np.isnan(self.values)
        lengths = self.ends - self.starts
        holes = np.flatnonzero(self.starts[1:] > self.ends[:-1])
        pieces = [np.arange(self.ends[at], self.starts[at + 1], lengths[at]) for at in holes]
        starts = np.sort(np.concatenate([self.starts, *pieces]))
        ends = np.append(starts[1:], self.ends[-1])
        values = np.full(len(starts), np.nan)
        values[starts.searchsorted(self.starts)] = self.values
        missing = np.isnan(values)
        if fill == "zero":
            values[missing] = 0.0
        elif fill == "previous":
            values = values[np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))))]
        elif known.any():
            middles = (starts + ends) / 2
            values[missing] = np.interp(middles[missing], middles[~missing], values[~missing], np.nan, np.nan)
        return replace(self, starts=starts, ends=ends, values=values, unreadable=[])

    def on_own_step(self) -> tuple[Array, Array]:
        """The start and value of every finest step from the first value to the last, NaN in a gap."""
        known = ~np.isnan(self.values)
        starts, ends = self.starts[known], self.ends[known]
        if (ends[-1] - starts[0]) / self.step > _MOST_STEPS:
            raise InputError(f"{self.file}: the times are too far apart for their step; check the first and last date")
        grid = np.arange(starts[0], ends[-1], self.step)
        source = starts.searchsorted(grid, "right") - 1
        return grid, np.where(grid < ends[source], self.values[known][source], np.nan)
