"""Metered net loads to bill a plan on, in kW with import positive."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, resolve
from commonwatt.community.series_sources import Quantity, SeriesSource, TimedSeries
from commonwatt.community.spec import Array, Id, Spec
from commonwatt.io.reader.catalogue import Entry
from commonwatt.io.reader.files import find_files
from commonwatt.io.reader.readings import warn
from commonwatt.io.reader.series import Hints, chosen_entries, parsed, read_entries
from commonwatt.io.reader.stamps import DateOrder
from commonwatt.io.reader.words import listed
from commonwatt.io.scenario.loading import load_spec

_UNIT_AFTER_NAME = re.compile(r"(_net)?[ _]*[(\[ _][kM]?Wh?[)\]]?$", re.IGNORECASE)


class Actuals(Spec):
    """Each building's series, for meters that come in files of their own."""

    meters: dict[Id, Series]


@dataclass(frozen=True, eq=False)
class _Meter(SeriesSource):
    name: str
    entries: list[Entry]
    hints: Hints

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        reading = read_entries(self.name, self.entries, self.hints, horizon.timezone, quantity)
        warn(reading.warnings)
        return reading.on(horizon)


def read_actuals(source: pd.DataFrame | str | PathLike[str], buildings: Sequence[str], horizon: Horizon) -> Array:
    """A row per building and a column per step."""
    if isinstance(source, pd.DataFrame):
        return _on_horizon("actuals", _frame_meters(source), buildings, horizon)
    path = Path(source).expanduser()
    if path.suffix.lower() in (".yaml", ".yml"):
        return _on_horizon(str(path), load_spec(path, Actuals).meters, buildings, horizon)

    def read(hints: Hints) -> Array:
        return _on_horizon(str(path), _file_meters(path, hints, buildings, horizon.timezone), buildings, horizon)

    try:
        return read(Hints())
    except InputError as error:
        fault = str(error)
    # A date such as 12/03/2024 can be read two ways, but usually only one of them covers the plan.
    readings = []
    for order in get_args(DateOrder) if "`dates" in fault else ():
        with suppress(InputError):
            readings.append(read(Hints(dates=order)))
    if readings and all(np.array_equal(readings[0], other) for other in readings):
        return readings[0]
    raise InputError(fault + ("; settle takes such keys in a YAML file of `meters`" if "(--" in fault else ""))


def _on_horizon(place: str, meters: Mapping[str, Series], buildings: Sequence[str], horizon: Horizon) -> Array:
    _require_all(place, meters, buildings)
    return np.array([resolve(meters[name], horizon, "power", f"{place}, building {name}") for name in buildings])


def _file_meters(path: Path, hints: Hints, buildings: Sequence[str], timezone: str) -> Mapping[str, Series]:
    """Names must match exactly, but for a unit: a near miss would bill a member on its neighbour's meter."""
    found = chosen_entries(parsed(find_files([str(path)])).catalogues(hints, timezone), None)
    found = {name: entries for name, entries in found.items() if entries[0].column.name == "net_kw"} or found
    if len(found) == len(buildings) == 1:
        return {buildings[0]: _Meter(*found.popitem(), hints)}
    known, meters = set(buildings), {}
    for name, entries in found.items():
        label = entries[0].group or name
        # Our own CSV puts an apostrophe before an id that looks like a formula.
        label = label if label in known else label.removeprefix("'")
        building = label if label in known else _UNIT_AFTER_NAME.sub("", label)
        if building in meters:
            raise InputError(f"{path}: building {building!r} has two series; keep its net load only, as net_kw")
        meters[building] = _Meter(name, entries, hints)
    return meters


def _frame_meters(frame: pd.DataFrame) -> Mapping[str, Series]:
    frame = frame.set_index("time") if "time" in frame else frame
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError("actuals: the frame has no times; give it a DatetimeIndex, or a time column of datetimes")
    columns = frame.groupby("building")["net_kw"] if {"building", "net_kw"} <= set(frame) else frame.items()
    return {str(name): TimedSeries(pd.to_numeric(values, errors="coerce")) for name, values in columns}


def _require_all(place: str, meters: Collection[str], buildings: Sequence[str]) -> None:
    if missing := [name for name in buildings if name not in meters]:
        found = listed([repr(name) for name in meters])
        raise InputError(f"{place}: no meter for building {missing[0]!r}, only {found}; name each series by its id")
    if strangers := sorted(set(meters) - set(buildings)):
        first = strangers[0]
        warn([f"{place}: {len(strangers)} series, first {first!r}, name no building of the plan, and are left out"])
