"""A long plan as one mean day, which shows the pattern that a month of spikes hides."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from commonwatt.io.report import charts
from commonwatt.io.report.page import Chart

_LEAST_DAYS = 4
_FINEST = pd.Timedelta(minutes=15)


def is_long(times: "pd.Series") -> bool:
    """Whether a plan has enough days for their mean to say more than they do, and several steps in each."""
    if len(times) < 2:
        return False
    step = times.iloc[1] - times.iloc[0]
    return bool(step <= pd.Timedelta(hours=6) and step * len(times) >= pd.Timedelta(days=_LEAST_DAYS, hours=-1))


def typical_day(
    name: str,
    title: str,
    times: "pd.Series",
    series: Mapping[str, ArrayLike],
    unit: str,
    *,
    areas: Collection[str] = (),
    dashed: Collection[str] = (),
    colours: Mapping[str, str] | None = None,
    caption: str = "",
) -> Chart:
    """As `time_chart`, with the mean at each time on the local clock."""
    clock, step = times.dt.tz_localize(None), max(times.iloc[1] - times.iloc[0], _FINEST)
    slot = ((clock - clock.dt.normalize()) // step).to_numpy()
    slots = range(-(-pd.Timedelta(days=1) // step))
    means = {
        label: pd.Series(np.asarray(values, float)).groupby(slot).mean().reindex(slots)
        for label, values in series.items()
    }
    starts = pd.date_range("2001-01-01", periods=len(slots), freq=step)
    caption = f"The mean of {clock.dt.normalize().nunique():,} days at each time of day. {caption}".strip()
    chart = charts.time_chart(
        name, title, starts, means, unit, areas=areas, dashed=dashed, colours=colours, caption=caption
    )
    return charts.by_time_of_day(chart)
