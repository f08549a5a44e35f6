"""One series as it was understood: intervals of real time with a value in kW, per kWh or in °C, and its gaps."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import field, replace
from datetime import datetime, tzinfo
from functools import cached_property
from math import ceil, floor
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.messages import merged
from commonwatt.community.series_sources import NEAR_SECONDS, step_means
from commonwatt.community.spec import Array, Frozen
from commonwatt.io.reader.units import Unit

Fill = Literal["zero", "previous", "linear"]
FILL_REMEDY = "or fill it with `fill: zero`, `previous` or `linear` (--fill)"
MOST_STEPS = 20_000_000
_MOST_PIECES = 100_000
_MANY_STEPS = 2_000_000
ROUND_STEPS = (60, 120, 300, 600, 900, 1800, 3600, 86400)
_YEAR, _HALF_WEEK = 365.25 * 86400, 3.5 * 86400


def warn(messages: Iterable[str]) -> None:
    for message in merged(messages):
        warnings.warn(message, CommonwattWarning, stacklevel=1)


class Gap(NamedTuple):
    start: float
    end: float
    cause: str


class Span(NamedTuple):
    """A stretch of a file's time, and the seconds to add to bring it onto a horizon."""

    start: float
    end: float
    shift: float = 0.0


def span_of(horizon: Horizon) -> Span:
    return Span(horizon.start_epoch, horizon.start_epoch + horizon.steps * horizon.step_seconds)


def year_to_offer(begin: float, first: float, last: float, zone: tzinfo) -> int | None:
    """The latest other year in which a file from `first` to `last` has the time of year at which a horizon begins."""
    for years in range(ceil((last - begin) / _YEAR), floor((first - begin) / _YEAR) - 1, -1):
        if years and first - _HALF_WEEK <= begin + years * _YEAR < last + _HALF_WEEK:
            return datetime.fromtimestamp(begin, zone).year + years
    return None


def integral(starts: Array, ends: Array, values: Array, edges: Array) -> Array:
    """Value times seconds between each edge and the next, from sorted intervals that do not overlap."""
    totals = np.cumsum(values * (ends - starts))
    knots = np.column_stack([starts, ends]).ravel()
    at_knots = np.column_stack([np.append(0.0, totals[:-1]), totals]).ravel()
    return np.asarray(np.diff(np.interp(edges, knots, at_knots)))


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
    flaws: list[Gap] = field(default_factory=list)  # where the rows are broken or disagree; no `fill` mends these

    @property
    def size(self) -> int:
        return 3 * self.values.nbytes + 200 * (len(self.faults) + len(self.flaws)) + 2000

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

    def sound(self, spans: Sequence[Span] | None = None) -> "Reading":
        """Itself, unless it has a flaw near these spans, or without them anywhere. It warns of one far away."""
        for flaw in self.flaws:
            start, end = flaw.start - NEAR_SECONDS, flaw.end + NEAR_SECONDS
            if spans is None or any(start < span.end and span.start < end for span in spans):
                raise InputError(flaw.cause)
        if self.flaws:
            warn([f"{len(self.flaws)} fault(s) far from the horizon are passed over, first {self.flaws[0].cause}"])
        return self

    def on(self, horizon: Horizon) -> Array:
        """The mean in each step; the file's own values, exactly, where its intervals are the horizon's steps."""
        span = span_of(horizon)
        self.sound([span])
        try:
            return self._means(horizon)
        except InputError:
            raise InputError(self._shortage(span)) from None

    def moved_on(self, horizon: Horizon, spans: Sequence[Span]) -> Array:
        """The mean in each step, of spans that together make up the horizon. Faults are named in the file's time."""
        self.sound(spans)
        pieces = []
        for span in spans:
            outside = span.start < self.starts[0] or span.end > self.ends[-1]
            if outside or any(gap.start < span.end and span.start < gap.end for gap in self.gaps):
                raise InputError(self._shortage(span))
            window = slice(self.ends.searchsorted(span.start, "right"), self.starts.searchsorted(span.end))
            edges = np.clip([self.starts[window], self.ends[window]], span.start, span.end) + span.shift
            pieces.append([*edges, self.values[window]])
        starts, ends, values = np.hstack(pieces)
        return replace(self, starts=starts, ends=ends, values=values)._means(horizon)

    def _means(self, horizon: Horizon) -> Array:
        begin, steps = horizon.start_epoch, horizon.steps
        first = int(self.starts.searchsorted(begin))
        window = slice(first, first + steps)
        if first + steps <= len(self.starts) and self.ends[first + steps - 1] == begin + steps * horizon.step_seconds:
            values = self.values[window]
            equal = (self.ends[window] - self.starts[window] == horizon.step_seconds).all()
            if equal and not np.isnan(values).any():
                return values.copy()
        return step_means(self.starts, self.ends, self.values, horizon)

    def _shortage(self, span: Span) -> str:
        subject, (begin, end, shift) = f"{self.file}: column {self.name!r}", span
        if begin < self.starts[0] or end > self.ends[-1]:
            remedy = "add the missing rows, or move the horizon"
            if year := None if shift else year_to_offer(begin, self.starts[0], self.ends[-1], self.zone):
                remedy += f", or shift that year onto it with `from_year: {year}`"
            return (
                f"{subject} is too short: it covers {self.text(self.starts[0])} to {self.text(self.ends[-1])}, but the "
                f"horizon {'stands for' if shift else 'is'} {self.text(begin)} to {self.text(end)}; {remedy}"
            )
        gap = next(gap for gap in self.gaps if gap.end > begin)
        first = max(gap.start, self.starts[self.starts.searchsorted(begin, "right") - 1])
        gap = Gap(first, gap.end, self.faults.get(first, "no row"))
        return f"{subject} has no value from {self.describe(gap)}; add it, {FILL_REMEDY}"

    def filled(self, fill: Fill) -> "Reading":
        """The gaps closed. `previous` cannot close one at the start, nor `linear` one at either end."""
        known = ~np.isnan(self.values)
        holes = np.flatnonzero(self.starts[1:] > self.ends[:-1])
        lengths = (self.ends - self.starts)[holes]
        sizes = self.starts[holes + 1] - self.ends[holes]
        # A mistyped year leaves a hole of decades, which is filled in one piece.
        lengths = np.where(sizes / lengths > _MOST_PIECES, sizes, lengths)
        if (sizes / lengths).sum() > MOST_STEPS:
            raise self._too_far_apart()
        pieces = [np.arange(self.ends[at], self.starts[at + 1], each) for at, each in zip(holes, lengths, strict=True)]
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

    def _too_far_apart(self) -> InputError:
        return InputError(f"{self.file}: the times are too far apart for their step; check the first and last date")

    def on_own_step(self) -> tuple[Array, Array, float]:
        """The start and value of equal steps from the first value to the last, NaN in a gap, and their length.

        That is the file's finest step or, where uneven times would need too many of those, a round one.
        """
        known = ~np.isnan(self.values)
        starts, ends, values = self.starts[known], self.ends[known], self.values[known]
        period = ends[-1] - starts[0]
        is_even = self.step >= 60 or (ends - starts == self.step).all()
        if period / self.step <= (MOST_STEPS if is_even else _MANY_STEPS):
            grid = np.arange(starts[0], ends[-1], self.step)
            source = starts.searchsorted(grid, "right") - 1
            return grid, np.where(grid < ends[source], values[source], np.nan), self.step
        if (ends - starts).sum() < period / 10:
            raise self._too_far_apart()
        step = next(each for each in ROUND_STEPS if period / each <= _MANY_STEPS)
        edges = np.arange(starts[0] // step * step, ends[-1] + step, step)
        sums, seconds = (integral(starts, ends, each, edges) for each in (values, np.ones(len(values))))
        # A step that is covered in part keeps its energy, or the mean of its prices or temperatures.
        divisor = np.maximum(seconds, 1) if self.unit and self.unit.is_level else step
        return edges[:-1], np.where(seconds > 0.5, sums / divisor, np.nan), step
