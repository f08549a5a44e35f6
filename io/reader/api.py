"""Reading a meter or price file from Python."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Never

import pandas as pd
from pydantic import ValidationError

from commonwatt.community.errors import InputError
from commonwatt.io.reader.readings import Fill, warn
from commonwatt.io.reader.sources import FileSeries
from commonwatt.io.reader.stamps import DateOrder
from commonwatt.io.reader.table import not_found


def read_series(
    file: str | os.PathLike[str],
    column: str | Sequence[str] | None = None,
    *,
    unit: str | None = None,
    timezone: str | None = None,
    label: Literal["start", "end"] | None = None,
    dates: DateOrder | None = None,
    decimal: Literal["point", "comma"] | None = None,
    cumulative: bool | None = None,
    where: Mapping[str, str | int] | None = None,
    fill: Fill | None = None,
    scale: float = 1.0,
    **unknown: Never,
) -> "pd.Series[float]":
    """One series in kW, currency per kWh, °C or kg per kWh, by the zone-aware start of equal steps. A gap is NaN.

    The keywords are those of a series in a scenario, and are needed only where the file leaves them open.

    Args:
        file: A meter or price file, or a pattern such as `prices/*.csv`.
        column: The column to read. A list of columns is added up.
        unit: That of its values, such as `Wh` or `EUR/MWh`.
        timezone: That of its times without an offset.
        label: Whether a time marks the start or the end of its interval.
        dates: The order of day and month, such as `day_first`.
        decimal: Its decimal mark.
        cumulative: Whether it holds meter readings that add up.
        where: Keeps the rows with these values in these columns.
        fill: How to close gaps, such as `linear`.
        scale: Multiplies every value.
    """
    keys: dict[str, Any] = {"unit": unit, "timezone": timezone, "label": label, "dates": dates, "decimal": decimal}
    keys |= {"cumulative": cumulative, "where": where, "fill": fill, "scale": scale}
    _refuse(unknown)
    try:
        source = FileSeries.model_validate({"file": os.fspath(file), "column": column, **keys})
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{fault['loc'][0]}: {fault['msg'].removeprefix('Value error, ')}") from None
    reading = source.reading(None, None).sound()
    if reading.unreadable:
        raise InputError(f"{reading.unreadable[0]}; mend it, or set `fill`")
    starts, values, seconds = reading.on_own_step()
    if seconds != reading.step:
        warn([f"{reading.file}: its times are uneven, so the series has their means over {seconds / 60:g} min"])
    first, step = pd.Timestamp(int(starts[0]), unit="s", tz="UTC"), pd.Timedelta(seconds=seconds)
    times = pd.date_range(first, periods=len(starts), freq=step, name="time", unit="us").tz_convert(reading.zone)
    return pd.Series(source.scale * values, times, name=reading.name)


def _refuse(keys: Mapping[str, object]) -> None:
    if unknown := [name for name in keys if name not in FileSeries.model_fields]:
        raise InputError(f"read_series has {not_found('key', unknown[0], list(FileSeries.model_fields))}")
    if keys.get("from_year") is not None:
        raise InputError("from_year: read_series has no horizon to shift onto; set this key in a scenario")
    if keys.get("forecast") is not None:
        raise InputError("forecast: read_series has no horizon to forecast; set this key in a scenario")
