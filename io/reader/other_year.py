"""Which days of another year stand for a horizon's days: those nearest in the calendar with the same weekday."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Mask
from commonwatt.io.reader.readings import Span, span_of
from commonwatt.io.reader.visits import Visits
from commonwatt.io.reader.zones import DAY, both_readings

# Every midnight and clock change falls on a quarter hour.
_CUT_SECONDS = 900
_MOST_YEARS = 30


def on_wall(epochs: Array, zone: str) -> Array:
    """Epoch seconds as wall-clock seconds."""
    import pandas as pd

    local = pd.to_datetime(epochs.astype(np.int64), unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return np.asarray(local.as_unit("s").to_numpy().astype(np.float64) + epochs % 1)


def _new_year(years: Array) -> Array:
    return (years - 1970).astype(np.int64).astype("datetime64[Y]").astype("datetime64[D]").astype(np.float64)


def years_of(days: Array) -> Array:
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]").astype(np.float64) + 1970


def horizon_days(horizon: Horizon) -> Array:
    """The local days that it touches, counted from 1970."""
    begin, end, _ = span_of(horizon)
    years = [datetime.fromtimestamp(edge, UTC).year for edge in (begin, end)]
    if years[1] - years[0] > _MOST_YEARS or not 1900 < years[0] <= years[1] < 2200:
        raise InputError(f"`from_year` needs a horizon of at most {_MOST_YEARS} years, between 1901 and 2199")
    first, last = on_wall(np.array([begin, end - 1]), horizon.timezone) // DAY
    return np.arange(first, last + 1)


def days_back(days: Array, year: int, has_all: Callable[[Array], Mask], has_any: Callable[[Array], Mask]) -> Array:
    """The whole weeks, in days, by which each day lies after the one that stands for it.

    `year` stands for the first day's year, and the next for the next. Where the file lacks such a day but has its
    date, the same weekday on the other side of that date is taken. After New Year the file may also start over.
    """
    own_years = years_of(days)
    chosen = np.full(len(days), np.nan)
    options = []
    for source_years in (own_years - own_years[0] + year, np.full(len(days), year)):
        same_date = _new_year(own_years) - _new_year(source_years)
        nearest = 7 * np.round(same_date / 7)
        # A leap year's last day has no date in another year, so the day before vouches for it.
        dated = has_any(days - same_date) | (has_any(days - same_date - 1) & (days - _new_year(own_years) == 365))
        options += [(nearest, True), (nearest + np.where(same_date < nearest, -7, 7), dated)]
    for back, allowed in options:
        chosen = np.where(np.isnan(chosen) & allowed & has_all(days - back), back, chosen)
    return np.where(np.isnan(chosen), options[0][0], chosen)


@lru_cache(maxsize=32)
def source_spans(horizon: Horizon, year: int, first: float, last: float) -> tuple[Span, ...]:
    """The stretches of a series from `first` to `last` that make up the horizon, at the same times of the local day."""
    days, (begin, end, _), zone = horizon_days(horizon), span_of(horizon), horizon.timezone
    cuts = np.union1d([begin, end], np.arange(begin - begin % _CUT_SECONDS + _CUT_SECONDS, end, _CUT_SECONDS))
    wall, (low, high) = on_wall(cuts, zone), on_wall(np.array([first, last]), zone)
    # The first and the last day may be needed in part only.
    opens, closes = (np.clip(edge * DAY, wall[0], wall[-1]) - days * DAY for edge in (days, days + 1))
    back = days_back(
        days,
        year,
        lambda source: (source * DAY + opens >= low) & (source * DAY + closes <= high),
        lambda source: ((source + 1) * DAY > low) & (source * DAY < high),
    )
    wall, starts = wall[:-1], cuts[:-1]
    day_of = np.clip(wall // DAY - days[0], 0, len(days) - 1).astype(np.int64)
    early, late = both_readings(wall - back[day_of] * DAY, ZoneInfo(zone))
    second_pass = starts > both_readings(wall, ZoneInfo(zone))[0]
    shifts = starts - np.where(second_pass, np.maximum(early, late), early)
    firsts = np.flatnonzero(np.diff(shifts, prepend=np.nan) != 0)
    edges = np.append(starts[firsts], end).tolist()
    return tuple(Span(edges[n] - shift, edges[n + 1] - shift, shift) for n, shift in enumerate(shifts[firsts].tolist()))


def moved_visits(visits: Visits, horizon: Horizon, year: int) -> Visits:
    """The visits of the days that stand for the horizon's, at the same times of the local day."""
    if not visits.ids:
        return visits
    days, zone = horizon_days(horizon), horizon.timezone
    arrivals, departures = on_wall(visits.arrivals, zone), on_wall(visits.departures, zone)
    # A day without visits is no gap in a log, so only its years tell what it covers.
    first, last = years_of(np.array([arrivals.min(), arrivals.max()]) // DAY)

    def covers(source: Array) -> Mask:
        return np.asarray((years_of(source) >= first) & (years_of(source) <= last))

    back = days_back(days, year, covers, covers)
    # Visits that began before the horizon move with its first day.
    moves = [(row, back[0]) for row in np.flatnonzero(arrivals // DAY < days[0] - back[0]).tolist()]
    for weeks in np.unique(back):
        moves += [
            (row, weeks) for row in np.flatnonzero(np.isin(arrivals // DAY, days[back == weeks] - weeks)).tolist()
        ]
    rows, seconds = np.array([row for row, _ in moves], np.int64), DAY * np.array([weeks for _, weeks in moves])
    begins = both_readings(arrivals[rows] + seconds, ZoneInfo(zone))[0]
    ends = both_readings(departures[rows] + seconds, ZoneInfo(zone))[0]
    seen: Counter[int] = Counter()
    ids = []
    for row in rows.tolist():
        seen[row] += 1
        ids.append(visits.ids[row] + (f"-again-{seen[row] - 1}" if seen[row] > 1 else ""))
    return replace(
        visits,
        ids=ids,
        lines=[visits.lines[row] for row in rows.tolist()],
        arrivals=begins,
        departures=np.where(ends > begins, ends, begins + (visits.departures - visits.arrivals)[rows]),
        amounts={name: values[rows] for name, values in visits.amounts.items()},
        unusable=[replace(row, when=row.when + weeks * DAY) for row in visits.unusable for weeks in np.unique(back)],
    )
