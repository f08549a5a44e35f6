"""The series table: a row per building and time, and a column per series."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter, ValidationError

from commonwatt.community.display import value_range
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon, Moment
from commonwatt.community.series_sources import Quantity, SeriesSource, TimedSeries, is_near
from commonwatt.community.spec import Array, Indices, Mask, numerous
from commonwatt.io.reader.readings import warn
from commonwatt.io.scenario.device_keys import HEAT_DEMAND, device_series
from commonwatt.io.scenario.faults import unknown_key
from commonwatt.io.scenario.tables import ROW, Table

# Each column, and the key of a building that it sets. A device's series may also be named by its dotted key.
SERIES_KEYS = {
    "load_kw": "load",
    "pv_kw": "pv",
    "import_price": "tariff.import_price",
    "export_price": "tariff.export_price",
    "import_limit_kw": "connection.import_limit_kw",
    "export_limit_kw": "connection.export_limit_kw",
    "charger_limit_kw": "charger_limit_kw",
    **HEAT_DEMAND,
}


@numerous
class TableSeries(SeriesSource):
    """One building's values in one column. `starts` are in seconds since 1970, and NaN is a blank.

    `fits` is a horizon for which it holds just one number per step, if it does.
    """

    path: Path
    column: str
    starts: Array
    values: Array
    fits: Horizon | None = None

    def __repr__(self) -> str:
        return f"<{len(self.values):,} values of {self.column} in {self.path.name}{value_range(self.values)}>"

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        if horizon is self.fits or (
            np.array_equal(self.starts, _step_starts(horizon)) and np.isfinite(self.values).all()
        ):
            return self.values
        try:
            return self.timed(horizon.timezone).on(horizon, quantity)
        except InputError as error:
            raise InputError(f"{self.path}, column {self.column}: {error}") from None

    def measured_on(self, past: Horizon, quantity: Quantity) -> Array:
        return self.timed(past.timezone).measured_on(past, quantity)

    def timed(self, timezone: str) -> TimedSeries:
        return TimedSeries(pd.Series(self.values, pd.to_datetime(self.starts, unit="s", utc=True).tz_convert(timezone)))


def series_columns(table: Table) -> list[str]:
    columns = [column for column in table.columns() if column != table.key]
    for column in columns:
        if column != "time" and column not in SERIES_KEYS and not device_series(column):
            raise InputError(f"{table.path}, header: {unknown_key(column, ['time', *SERIES_KEYS])}")
    if "time" not in columns:
        raise InputError(f"{table.path}: has no column 'time'; add it")
    return [column for column in columns if column != "time"]


def series_by_building(table: Table, ids: Sequence[str], horizon: Horizon) -> Iterator[dict[str, TableSeries]]:
    """Each building's series by dotted key. A column that is blank throughout is not given for it."""
    rows, edges = table.rows_and_edges(ids)
    starts = _starts(table, rows, horizon)
    if (untimed := np.isnan(starts)).any():
        rows, starts = rows.filter(~untimed), starts[~untimed]
        edges = np.searchsorted(np.flatnonzero(~untimed), edges)
    near = is_near(starts, horizon)
    columns = {column: _numbers(table, rows, column, near) for column in series_columns(table)}
    return _by_building(table.path, edges, starts, columns, horizon)


def _by_building(
    path: Path, edges: Indices, starts: Array, columns: dict[str, Array], horizon: Horizon
) -> Iterator[dict[str, TableSeries]]:
    steps, lengths = _step_starts(horizon), np.diff(edges)
    due = steps.take(np.arange(len(starts)) - edges[:-1].repeat(lengths), mode="clip")
    on_time = (lengths == horizon.steps) & (_counts(starts == due, edges) == horizon.steps)
    given = {column: (_counts(~np.isnan(values), edges) > 0).tolist() for column, values in columns.items()}
    whole = {column: (_counts(np.isfinite(values), edges) == horizon.steps) for column, values in columns.items()}
    for row, (start, stop) in enumerate(pairwise(edges.tolist())):
        times = steps if on_time[row] else starts[start:stop]
        yield {
            SERIES_KEYS.get(column, column): TableSeries(
                path, column, times, values[start:stop], horizon if times is steps and whole[column][row] else None
            )
            for column, values in columns.items()
            if given[column][row]
        }


def _counts(marked: Mask, edges: Indices) -> Indices:
    """How many rows are marked between each edge and the next."""
    return np.diff(np.searchsorted(np.flatnonzero(marked), edges))


@lru_cache(maxsize=4)
def _step_starts(horizon: Horizon) -> Array:
    return horizon.start_epoch + horizon.step_seconds * np.arange(horizon.steps)


def _starts(table: Table, rows: pa.Table, horizon: Horizon) -> Array:
    """NaN for a time that cannot be read, where the rows above and below it lie far from the horizon."""
    if pa.types.is_nested(rows["time"].type):
        raise InputError(f"{table.path}, time: holds lists or records; give each row one time")
    distinct, moment = pc.unique(rows["time"]), TypeAdapter[datetime](Moment)
    codes, epochs = pc.index_in(rows["time"], distinct).to_numpy(), np.full(len(distinct), np.nan)
    faults = {}
    for code, value in enumerate(distinct.to_pylist()):
        try:
            epochs[code] = horizon.epoch(moment.validate_python(value))
        except (ValidationError, InputError) as error:
            faults[code] = error.errors()[0]["ctx"]["error"] if isinstance(error, ValidationError) else error
    starts = np.asarray(epochs[codes])
    if faults:
        known = pd.Series(starts)
        above, below = known.ffill().bfill().to_numpy(), known.bfill().ffill().to_numpy()
        near = is_near(np.clip(horizon.start_epoch, above, np.maximum(above, below)), horizon) | is_near(below, horizon)
        # A time that the clock skips shows that the whole table is in another zone.
        skipped = np.isin(codes, [code for code, fault in faults.items() if "does not exist" in str(fault)])
        wrong = np.isnan(starts)
        _report(table, rows, wrong, near | skipped | wrong.all(), lambda at: f"time: {faults[codes[at]]}")
    return starts


def _numbers(table: Table, rows: pa.Table, column: str, near: Mask) -> Array:
    try:
        return np.asarray(rows[column].cast(pa.float64()).to_numpy())
    except pa.ArrowException:
        cells = pd.Series([cell if cell is None else str(cell) for cell in rows[column].to_pylist()], dtype="str")
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    wrong = np.isnan(numbers) & cells.notna().to_numpy()
    _report(table, rows, wrong, near, lambda at: f"{column}: {cells[at]!r} is not a number; write it like 1.5")
    return np.asarray(numbers)


def _report(table: Table, rows: pa.Table, wrong: Mask, near: Mask, fault: Callable[[int], str]) -> None:
    """The first wrong row near the horizon is a fault, and any other draws a warning."""
    if wrong.any():
        at = int((wrong & near).argmax() if (wrong & near).any() else wrong.argmax())
        message = f"{table.place(rows[ROW][at].as_py())}, {fault(at)}"
        if near[at]:
            raise InputError(message)
        warn([f"{wrong.sum()} fault(s) far from the horizon are passed over, first {message}"])
