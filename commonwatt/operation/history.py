"""The measured values of any kind of series."""

import numpy as np
import pandas as pd

from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series
from commonwatt.community.series_sources import Quantity, SeriesSource, TimedSeries
from commonwatt.community.spec import Array
from commonwatt.io.scenario.table_series import TableSeries


def measured_on(series: Series, period: Horizon, quantity: Quantity) -> Array:
    """The mean in each step, with NaN where the series has none. A list has no values outside its own horizon."""
    if isinstance(series, TableSeries):
        series = TimedSeries(pd.Series(series.values, pd.to_datetime(series.starts, unit="s", utc=True)))
    values = series.measured_on(period, quantity) if isinstance(series, SeriesSource) else None
    return np.full(period.steps, np.nan) if values is None else values
