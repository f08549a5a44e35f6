"""Stores a community as a scenario folder that stands by itself."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from commonwatt.community.building import Building
from commonwatt.community.community import BuildingSource, Community
from commonwatt.community.display import duration_text
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.scaling import ScaledSeries
from commonwatt.community.series_sources import SeriesSource, TimedSeries
from commonwatt.community.spec import keys_of
from commonwatt.io.reader.files import find_files
from commonwatt.io.scenario.filed_buildings import FiledBuildings
from commonwatt.io.scenario.overrides import anchored, as_list
from commonwatt.io.scenario.table_series import TableSeries
from commonwatt.io.scenario.writing import write_scenario
from commonwatt.io.scenario.yaml_file import MAX_BYTES
from commonwatt.io.staging import staged

_SCENARIO, _DATA = "community.yaml", "data"
# The reader parses a whole file for any one column, so an actor should not meet every building's series in it.
_COLUMNS_PER_FILE = 200


def save(community: Community, folder: Path) -> Path:
    """See `Community.save`."""
    target = folder.expanduser().resolve()
    if target.suffix in (".yaml", ".yml"):
        raise InputError(f"{folder}: name a folder; the scenario is written into it as {_SCENARIO}")
    data = _Data(target, community.horizon)
    keys = data.plain(keys_of(community) | {"buildings": list(_declarations(community.buildings))})
    # A community that was loaded from this folder still needs the files there.
    stays = data.uses_target or (community._file is not None and Path(community._file).resolve().parent == target)
    with staged(target, [_SCENARIO], role="scenario", add=stays) as new:
        data.write(new)
        write_scenario(new / _SCENARIO, keys, "Written by `Community.save`.")
        if (new / _SCENARIO).stat().st_size > MAX_BYTES:
            raise InputError(
                f"the scenario would be over the limit of {MAX_BYTES >> 20} MB, so nothing is saved; give long lists "
                "as pandas Series, or keep so many buildings in the tabular form"
            )
    return folder.expanduser() / _SCENARIO


def plain(value: Any, series: Callable[[SeriesSource], Any], file: Callable[[str], str] = str) -> Any:
    """Declarations as lists, dicts, texts and numbers. `series` stands in for one that has no keys to write."""
    match value:
        case BaseModel():
            return plain({key: own for key, own in keys_of(value).items() if own is not None}, series, file)
        case SeriesSource():
            return series(value)
        case Mapping():
            return {key: file(own) if key == "file" else plain(own, series, file) for key, own in value.items()}
        case list() | tuple():
            return [plain(entry, series, file) for entry in value]
        case np.ndarray() | np.generic() | pd.Series():
            return value.tolist()
        case pd.Timestamp():
            return value.to_pydatetime(warn=False)
        case timedelta():
            return duration_text(value)
    return value


def timed_values(source: SeriesSource, timezone: str) -> "pd.Series[float]":
    """A series that is held in memory, with all its times."""
    match source:
        case ScaledSeries():
            return source.scale * timed_values(source.source, timezone)
        case TableSeries():
            return source.timed(timezone).values
        case TimedSeries():
            return source.values
    raise InputError(f"a series of the class {type(source).__name__} cannot be stored; give it as a pandas Series")


def _declarations(source: BuildingSource) -> Iterator[Building | dict[str, Any]]:
    """A table of visits stays a table, since a building holds only the visits of its horizon."""
    if not isinstance(source, FiledBuildings):
        yield from source
        return
    for building, entry, _ in source.checked(source.horizon):
        visits = as_list(entry.data.get("evs")) if isinstance(entry.data, dict) else []
        if any(isinstance(visit, dict) and "file" in visit for visit in visits):
            yield keys_of(building) | {"evs": anchored(visits, entry.origin.base)}
        else:
            yield building


class _Data:
    """Gathers the files of a saved scenario. Each is named after its content, so no save changes one in place."""

    def __init__(self, target: Path, horizon: Horizon) -> None:
        self._target, self._horizon = target, horizon
        self._names: dict[str, str] = {}
        self._copies: dict[str, str] = {}
        # By their times: the series, each with the keys that will name it.
        self._series: dict[bytes, list[tuple[pd.Series[float], dict[str, Any]]]] = {}
        self.uses_target = False

    def plain(self, value: Any) -> Any:
        return plain(value, self._column, self._file)

    def _column(self, source: SeriesSource) -> dict[str, Any]:
        values, keys = _on_even_steps(timed_values(source, self._horizon.timezone), self._horizon), dict[str, Any]()
        times = hashlib.sha256(values.index.to_numpy("datetime64[us]").tobytes()).digest()
        self._series.setdefault(times, []).append((values, keys))
        return keys

    def _file(self, name: str) -> str:
        if name not in self._names:
            self._names[name] = self._copy_of(name.replace("\\", "/"))
        return self._names[name]

    def _copy_of(self, name: str) -> str:
        files = [file for file, _, _ in find_files([name])]
        if (place := Path(name).parent.resolve() / Path(name).name).is_relative_to(self._target):
            self.uses_target = True
            return place.relative_to(self._target).as_posix()
        content = hashlib.sha256()
        for file in files:
            with open(file, "rb") as stream:
                content.update(hashlib.file_digest(stream, "sha256").digest())
        mark = content.hexdigest()[:8]
        if files == [name]:
            self._copies[copy := f"{_DATA}/{mark}-{os.path.basename(name)}"] = name
            return copy
        self._copies |= {f"{_DATA}/{mark}/{k:04d}-{os.path.basename(file)}": file for k, file in enumerate(files)}
        return f"{_DATA}/{mark}/*"

    def write(self, folder: Path) -> None:
        """Also fills in the keys of each series that is held in memory."""
        for copy, file in self._copies.items():
            (folder / copy).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / copy)
        for alike in self._series.values():
            (folder / _DATA).mkdir(exist_ok=True)
            for first in range(0, len(alike), _COLUMNS_PER_FILE):
                self._write_series(folder, alike[first : first + _COLUMNS_PER_FILE])

    def _write_series(self, folder: Path, series: list[tuple["pd.Series[float]", dict[str, Any]]]) -> None:
        # A header made of a building's id could be read as a unit or a currency.
        columns = {f"series_{number}": values.to_numpy() for number, (values, _) in enumerate(series, start=1)}
        table = pd.DataFrame({"time": series[0][0].index.tz_convert(self._horizon.timezone), **columns})  # type: ignore[attr-defined]
        content = table.to_parquet(index=False)
        name = f"{_DATA}/{hashlib.sha256(content).hexdigest()[:8]}-series.parquet"
        (folder / name).write_bytes(content)
        for column, (_, keys) in zip(columns, series, strict=True):
            keys |= {"file": name, "column": column, "label": "start", "cumulative": False}


def _on_even_steps(values: "pd.Series[float]", horizon: Horizon) -> "pd.Series[float]":
    """A row for every step, with NaN for a gap, which leaves a file's reader nothing to infer."""
    starts, ends, numbers = TimedSeries(values).intervals(horizon)
    if not len(starts):
        raise InputError("a pandas Series is empty; give it values")
    step = ends[0] - starts[0]
    places = (starts - starts[0]) / step
    if (places != places.round()).any() or len(places) < 2:
        # Uneven times have no one step, so they are kept as the plan sees them.
        return pd.Series(TimedSeries(values).on(horizon, "plain"), horizon.times.tz_convert("UTC"))
    even = np.full(int(places[-1]) + 1, np.nan)
    even[places.astype(np.int64)] = numbers
    return pd.Series(even, pd.to_datetime(starts[0] + step * np.arange(len(even)), unit="s", utc=True))
