"""SimBench's profiles, and the choice of days from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.io.grids.rows import Row
from commonwatt.io.grids.simbench_files import Files

SUNNIEST = "sunniest"
# SimBench keeps the German clock. A file that skips no hour in spring is in its winter time, UTC+1, throughout.
_ZONES = ("Europe/Berlin", "Etc/GMT-1")


@dataclass(frozen=True)
class Profiles:
    """One file's factors on rated power, by column, for the intervals that start at `times`."""

    times: pd.DatetimeIndex
    columns: dict[str, Array]


def read_profiles(files: Files, table: str, users: Sequence[Row], suffixes: Sequence[str] = ("",)) -> Profiles:
    """The columns that `users` name. Each must have the first suffix, and may have the others."""
    wanted = {row.text("profile") + suffix for row in users for suffix in suffixes}
    frame = files.frame(table, lambda name: name == "time" or name in wanted, {"time": str})
    place = f"{files.origin}: {table}.csv"
    if "time" not in frame or len(frame) < 2:
        raise InputError(f"{place} needs a column 'time' and at least two rows; copy it again")
    for row in users:
        if row.text("profile") + suffixes[0] not in frame:
            raise row.fault(f"profile {row.text('profile')!r} is not in {table}.csv; correct it")
    columns = {}
    for name in frame.columns.drop("time"):
        values = columns[name] = pd.to_numeric(frame[name], errors="coerce").to_numpy(np.float64)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"{place}, line {frame.index[int(bad.argmax())]}: {name} is not a number; write it like 0.5"
            )
    return Profiles(_times(place, frame["time"].str.strip()), columns)


def _times(place: str, texts: "pd.Series[str]") -> pd.DatetimeIndex:
    clock = pd.DatetimeIndex(pd.to_datetime(texts, format="%d.%m.%Y %H:%M", errors="coerce"))
    if clock.hasnans:
        line = texts.index[int(clock.isna().argmax())]
        raise InputError(f"{place}, line {line}: the time is {texts[line]!r}; write it like 31.01.2016 23:45")
    step, in_step = clock[1] - clock[0], 1
    for zone in _ZONES if step > timedelta(0) else ():
        start = clock[0].tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        times = pd.date_range(start, periods=len(clock), freq=step)
        if (fits := times.tz_localize(None) == clock).all():
            return times
        in_step = max(in_step, int(fits.argmin()))
    raise InputError(
        f"{place}, line {texts.index[in_step]}: {texts.iloc[in_step]} is not one step after the row before; "
        "is a row missing or repeated?"
    )


def chosen_steps(times: pd.DatetimeIndex, day: str, days: int, solar_kw: Array) -> slice:
    """The steps of `days` days from `day`, or of those days in a row that have the most solar energy."""
    dates, firsts = np.unique(times.tz_localize(None).to_numpy().astype("datetime64[D]"), return_index=True)
    edges, span = np.append(firsts, len(times)), f"the profiles run from {dates[0]} to {dates[-1]}"
    if not 1 <= days <= len(dates):
        raise InputError(f"--days {days}: give 1 to {len(dates)}; {span}")
    if day == SUNNIEST:
        if not solar_kw.any():
            raise InputError(f"the grid has no PV, and so no sunniest day; give a date with --day; {span}")
        first = int(np.convolve(np.add.reduceat(solar_kw, firsts), np.ones(days), "valid").argmax())
    else:
        try:
            first = (date.fromisoformat(day) - dates[0].item()).days
        except ValueError:
            raise InputError(f"--day {day}: give a date such as {dates[0]}, or {SUNNIEST}") from None
        if not 0 <= first <= len(dates) - days:
            raise InputError(f"--day {day}{f' with --days {days}' if days > 1 else ''}: {span}")
    return slice(int(edges[first]), int(edges[first + days]))
