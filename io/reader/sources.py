"""What a scenario's `{file: ...}` stands for: a series or a table of visits, read when first needed."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import InputError
from commonwatt.community.forecasts import Forecast
from commonwatt.community.horizon import Horizon
from commonwatt.community.series_sources import Quantity, SeriesSource
from commonwatt.community.spec import Array, Efficiency, Id, NonNegative, Number, Positive, Spec
from commonwatt.io.reader.choosing import Chooser
from commonwatt.io.reader.files import Cache, find_files
from commonwatt.io.reader.history import forecast_on, history_on
from commonwatt.io.reader.measures import given_unit
from commonwatt.io.reader.other_year import moved_visits, source_spans
from commonwatt.io.reader.readings import Fill, Reading, Span, span_of, warn, year_to_offer
from commonwatt.io.reader.series import Hints
from commonwatt.io.reader.stamps import DateOrder
from commonwatt.io.reader.visits import AMOUNTS, VisitKey, Visits, read_visits, unusable_note
from commonwatt.io.reader.zones import DAY, zone_named

if TYPE_CHECKING:
    import pandas as pd

_visits = Cache[Visits](64 * 2**20, lambda visits: 300 * (len(visits.ids) + len(visits.unusable)))
_filled = Cache[Reading](128 * 2**20, lambda reading: 2 * reading.size)
_is_metering = ContextVar("is_metering", default=False)


@contextmanager
def as_measured() -> Iterator[None]:
    """Series give their files' own values, whatever their `forecast`. A study needs them as what really happened."""
    token = _is_metering.set(True)
    try:
        yield
    finally:
        _is_metering.reset(token)


class _File(Spec):
    """The keys that every file takes."""

    file: str = Field(min_length=1)
    unit: str | None = None
    timezone: str | None = None
    dates: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    where: dict[Id, Id] | None = None
    from_year: int | None = Field(None, gt=1900, lt=2200)

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None:
            given_unit(unit)
        return unit

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    def _hints(self, **more: Any) -> Hints:
        where = tuple(self.where.items()) if self.where else ()
        return Hints(
            unit=self.unit, timezone=self.timezone, dates=self.dates, decimal=self.decimal, where=where, **more
        )


class FileSeries(_File, SeriesSource):
    """One series in a meter or price file. Every key but `file` is needed only where the file leaves it open.

    `scale` multiplies every value, and those of its `forecast` too.
    """

    column: Id | Annotated[tuple[Id, ...], Field(min_length=1)] | None = None
    label: Literal["start", "end"] | None = None
    cumulative: bool | None = None
    fill: Fill | None = None
    forecast: "Forecast | FileSeries | None" = None
    scale: Number = 1.0

    @field_validator("forecast", mode="wrap")
    @classmethod
    def _method_or_series(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        """Either by itself, since the faults of a union would speak of both."""
        if isinstance(value, Mapping):
            return FileSeries.model_validate(value)
        if not (value is None or isinstance(value, FileSeries) or value in get_args(Forecast)):
            raise ValueError(f"{value!r} is not a forecast; give yesterday, typical, or {{file, column}} of your own")
        return handler(value)

    def _unfilled(self, timezone: str | None, quantity: Quantity | None) -> Reading:
        hints = self._hints(column=self.column, label=self.label, cumulative=self.cumulative)
        reading = Chooser(find_files([self.file]), hints, timezone, quantity).one()
        # Ends that were cut from 00:00 to 23:45 look just like starts, so that inference is worth a warning.
        warn(reading.warnings + reading.label_notice("start"))
        return reading

    def reading(self, timezone: str | None, quantity: Quantity | None, horizon: Horizon | None = None) -> Reading:
        """The whole series. It warns of the gaps that are filled: all, or those that a horizon meets."""
        reading = self._unfilled(timezone, quantity)
        if (fill := self.fill) is None or not reading.gaps:
            return reading
        spans = self._spans(reading, horizon) if horizon else [Span(-np.inf, np.inf)]
        if met := [gap for gap in reading.gaps if any(gap.end > span.start and gap.start < span.end for span in spans)]:
            first = reading.describe(met[0])
            warn([f"{reading.file}: {len(met)} gap(s) in column {reading.name!r} take `fill: {fill}`, first {first}"])
        return self._closed(reading, fill, max(span.end for span in spans))

    def _closed(self, reading: Reading, fill: Fill, end: float) -> Reading:
        return _filled.get((reading, fill), lambda: reading.filled(fill))

    def as_history(self) -> SeriesSource:
        return _History._trusted(dict(self), self.model_fields_set) if self.fill == "linear" else self

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        values = self._unscaled(horizon, quantity)
        return values if self.scale == 1 else self.scale * values + 0.0

    def _unscaled(self, horizon: Horizon, quantity: Quantity) -> Array:
        if self.forecast is not None and not _is_metering.get():
            if isinstance(self.forecast, FileSeries):
                return self.forecast.on(horizon, quantity)
            reading = self._unfilled(horizon.timezone, quantity)
            return forecast_on(reading, horizon, self.forecast, self.fill, self._spans(reading, horizon)[0].shift)
        reading = self.reading(horizon.timezone, quantity, horizon)
        return reading.moved_on(horizon, self._spans(reading, horizon)) if self.from_year else reading.on(horizon)

    def measured_on(self, past: Horizon, quantity: Quantity) -> Array:
        reading = self._unfilled(past.timezone, quantity)
        after = past.between(past.time_at(past.steps), past.time_at(past.steps + 1))
        return self.scale * history_on(reading, past, self.fill, self._spans(reading, after)[0].shift)

    def _spans(self, reading: Reading, horizon: Horizon) -> Sequence[Span]:
        """The stretches of the file that the horizon takes."""
        if self.from_year is None:
            return [span_of(horizon)]
        return source_spans(horizon, self.from_year, reading.starts[0], reading.ends[-1])

    def price_labels(self, horizon: Horizon) -> list[str]:
        reading = self._unfilled(horizon.timezone, "price")
        return [self.unit or "", reading.name, reading.unit.name if reading.unit else ""]


class _History(FileSeries):
    """A gap that is still open at the end of the period keeps the last value before it."""

    def _closed(self, reading: Reading, fill: Fill, end: float) -> Reading:
        known = replace(reading, values=np.where(reading.starts < end, reading.values, np.nan))
        return known.filled(fill).filled("previous")


class VisitTable(_File):
    """A table with a row per charging visit. An EV's key given here holds wherever the table has no value."""

    columns: dict[VisitKey, Id] | None = None
    charge_kw: Positive | None = None
    discharge_kw: NonNegative | None = None
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    max_discharge_kwh: NonNegative | None = None
    headroom_kwh: NonNegative | None = None
    min_charge_kw: NonNegative | None = None
    wear_cost: NonNegative | None = None

    def _read(self, timezone: str) -> Visits:
        files, hints = find_files([self.file]), self._hints()
        mapping = {str(key): name for key, name in (self.columns or {}).items()}
        return _visits.get(
            (files, hints, *mapping.items(), timezone), lambda: read_visits(files, hints, mapping, timezone)
        )

    def visits(self, horizon: Horizon) -> tuple[list[EV], list[str]]:
        """The visits that touch the horizon, and notes that list the unusable rows which may."""
        whole = self._read(horizon.timezone)
        table = moved_visits(whole, horizon, self.from_year) if self.from_year else whole
        if self.charge_kw is None and "charge_kw" not in table.amounts:
            raise InputError(f"{table.file}: the table has no charger power; give `charge_kw` beside `file`")
        begin, end = horizon.start_epoch, horizon.epoch(horizon.end)
        left_out = [row.reason for row in table.unusable if not (row.when < begin - 2 * DAY or row.when >= end)]
        defaults = {name: value for name in AMOUNTS if (value := getattr(self, name, None)) is not None}
        evs, zone = [], zone_named(horizon.timezone)
        for row in np.flatnonzero((table.departures > begin) & (table.arrivals < end)).tolist():
            own = {name: float(values[row]) for name, values in table.amounts.items() if not np.isnan(values[row])}
            stay = {name: datetime.fromtimestamp(times[row], zone) for name, times in table.times.items()}
            try:
                evs.append(EV.model_validate({"id": table.ids[row], **stay, **defaults, **own}))
            except ValidationError as error:
                fault = error.errors()[0]
                left_out.append(f"{table.lines[row]}: {' '.join([*map(str, fault['loc']), fault['msg'].lower()])}")
        notes = table.notes + unusable_note(table.file, list(dict.fromkeys(left_out)))
        return evs, notes + ([] if evs or not whole.ids else self._as_elsewhere(whole, horizon))

    def _as_elsewhere(self, table: Visits, horizon: Horizon) -> list[str]:
        """A note for a table that has no visit in the horizon because it is of another time."""
        (first, last), zone = table.period, zone_named(horizon.timezone)
        begin, end, _ = source_spans(horizon, self.from_year, first, last)[0] if self.from_year else span_of(horizon)
        if first < end and begin <= last:
            return []
        dates = " to ".join(f"{datetime.fromtimestamp(edge, zone):%Y-%m-%d}" for edge in table.period)
        year = year_to_offer(horizon.start_epoch, first, last, zone)
        remedy = f"; `from_year: {year}` shifts that year onto it" if year and year != self.from_year else ""
        return [f"{table.file}: no visit lies in the horizon; they run from {dates}{remedy}"]

    def frame(self, timezone: str) -> "pd.DataFrame":
        """All usable visits: id, arrival, departure, energy_kwh and what else the table has. It warns of the rest."""
        import pandas as pd

        table = self._read(timezone)
        warn(table.notes + unusable_note(table.file, [row.reason for row in table.unusable]))
        stays = {
            name: pd.to_datetime(times.astype(np.int64), unit="s", utc=True).as_unit("us").tz_convert(timezone)
            for name, times in table.times.items()
        }
        return pd.DataFrame({"id": table.ids, **stays, **table.amounts})


def file_series(mapping: Mapping[str, Any], base: Path) -> FileSeries:
    keys = with_folder(mapping, base)
    if isinstance(own := keys.get("forecast"), Mapping):
        keys = {**keys, "forecast": with_folder(own, base)}
    return FileSeries.model_validate(keys)


def visit_table(mapping: Mapping[str, Any], base: Path) -> VisitTable:
    return VisitTable.model_validate(with_folder(mapping, base))


def with_folder(mapping: Mapping[str, Any], base: Path) -> Mapping[str, Any]:
    """The keys, with `file` taken from the folder `base`."""
    name = mapping.get("file")
    if not isinstance(name, str | os.PathLike) or not name:
        return mapping
    # A scenario written on Windows names its files with backslashes.
    return {**mapping, "file": os.path.join(base, os.path.expanduser(os.fspath(name).replace("\\", "/")))}
