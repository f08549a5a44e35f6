"""A horizon as local days, each with its look-ahead and its billing period."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from math import ceil
from zoneinfo import ZoneInfo

from commonwatt.community.horizon import Horizon
from commonwatt.studies.spec import BillingPeriod

_PERIOD_FORMATS = {"day": "%Y-%m-%d", "week": "%G-%V", "month": "%Y-%m", "year": "%Y", "study": ""}


@dataclass(frozen=True)
class Day:
    """In steps of the study: the plan covers `first` up to `last`, and is kept up to `kept`.

    `period_starts` are the steps of the look-ahead that open a billing period, counted from `first`.
    """

    date: date
    first: int
    kept: int
    last: int
    opens_period: bool
    period_starts: tuple[int, ...] = ()

    @property
    def window(self) -> slice:
        return slice(self.first, self.last)

    @property
    def steps(self) -> int:
        return self.kept - self.first


def days_of(horizon: Horizon, look_ahead: timedelta, billing_period: BillingPeriod) -> list[Day]:
    """A step belongs to the day in which it starts. The look-ahead stops at the horizon's end."""
    zone, period = ZoneInfo(horizon.timezone), _PERIOD_FORMATS[billing_period]
    ahead = ceil(look_ahead / horizon.step)
    days: list[Day] = []
    first = 0
    while first < horizon.steps:
        today = horizon.time_at(first).date()
        midnight = datetime.combine(today + timedelta(days=1), time(), zone)
        kept = min(max(ceil(horizon.position(midnight)), first + 1), horizon.steps)
        opens_period = bool(days) and today.strftime(period) != days[-1].date.strftime(period)
        days.append(Day(today, first, kept, min(kept + ahead, horizon.steps), opens_period))
        first = kept
    starts = [day.first for day in days if day.opens_period]

    def crossed(day: Day) -> tuple[int, ...]:
        inside = starts[bisect_right(starts, day.first) : bisect_left(starts, day.last)]
        return tuple(start - day.first for start in inside)

    return [replace(day, period_starts=crossed(day)) for day in days]
