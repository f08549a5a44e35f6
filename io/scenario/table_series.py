"""The series table: a row per building and time, and a column per series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter, ValidationError

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon, Moment
from commonwatt.community.series_sources import Quantity, SeriesSource, TimedSeries
from commonwatt.community.spec import Array
from commonwatt.io.scenario.faults import unknown_key
from commonwatt.io.scenario.tables import ROW, Table, spans

# Each column, and the key of a building that it sets.
SERIES_KEYS = {
    "load_kw": "load",
    "pv_kw": "pv",
    "import_price": "tariff.import_price",
    "export_price": "tariff.export_price",
    "import_limit_kw": "connection.import_limit_kw",
    "export_limit_kw": "connection.export_limit_kw",
    "charger_limit_kw": "charger_limit_kw",
}


@dataclass(frozen=True, eq=False)
class TableSeries(SeriesSource):
    """One building's values in one column. `starts` are in seconds since 1970, and NaN is a blank."""

    path: Path
    column: str
    starts: Array
    values: Array

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        if np.array_equal(self.starts, _step_starts(horizon)) and np.isfinite(self.values).all():
            return self.values
        times = pd.to_datetime(self.starts, unit="s", utc=True).tz_convert(horizon.timezone)
        try:
            return TimedSeries(pd.Series(self.values, times)).on(horizon, quantity)
        except InputError as error:
            raise InputError(f"{self.path}, column {self.column}: {error}") from None


def series_columns(table: Table) -> list[str]:
    columns = [column for column in table.columns() if column != table.key]
    for column in columns:
        if column != "time" and column not in SERIES_KEYS:
            raise InputError(f"{table.path}, header: {unknown_key(column, ['time', *SERIES_KEYS])}")
    if "time" not in columns:
        raise InputError(f"{table.path}: has no column 'time'; add it")
    return [column for column in columns if column != "time"]


def series_by_building(table: Table, ids: Sequence[str], horizon: Horizon) -> Iterator[dict[str, TableSeries]]:
    """Each building's series by dotted key. A column that is blank throughout is not given for it."""
    rows = table.rows(ids)
    starts, owned = _starts(table, rows, horizon), spans(rows[table.key], ids)
    columns = {column: _numbers(table, rows, column) for column in series_columns(table)}
    del rows
    for span in owned:
        yield {
            SERIES_KEYS[column]: TableSeries(table.path, column, starts[span], values[span])
            for column, values in columns.items()
            if not np.isnan(values[span]).all()
        }


@lru_cache(maxsize=4)
def _step_starts(horizon: Horizon) -> Array:
    return horizon.start_epoch + horizon.step_seconds * np.arange(horizon.steps)


def _starts(table: Table, rows: pa.Table, horizon: Horizon) -> Array:
    distinct, moment = pc.unique(rows["time"]), TypeAdapter[datetime](Moment)
    codes, epochs = pc.index_in(rows["time"], distinct).to_numpy(), np.empty(len(distinct))
    for code, value in enumerate(distinct.to_pylist()):
        try:
            epochs[code] = horizon.epoch(moment.validate_python(value))
        except (ValidationError, InputError) as error:
            fault = error.errors()[0]["ctx"]["error"] if isinstance(error, ValidationError) else error
            place = table.place(rows[ROW][int((codes == code).argmax())].as_py())
            raise InputError(f"{place}, time: {fault}") from None
    return np.asarray(epochs[codes])


def _numbers(table: Table, rows: pa.Table, column: str) -> Array:
    try:
        return np.asarray(rows[column].cast(pa.float64()).to_numpy())
    except pa.ArrowException:
        cells = rows[column].cast(pa.string()).to_pandas()
        wrong = int((pd.to_numeric(cells, errors="coerce").isna() & cells.notna()).argmax())
        place = table.place(rows[ROW][wrong].as_py())
        raise InputError(f"{place}, {column}: {cells[wrong]!r} is not a number; write it like 1.5") from None
