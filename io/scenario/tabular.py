"""The tabular form of a scenario: buildings, devices and series in tables, for large communities."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, repeat
from pathlib import Path
from typing import Any, Self, get_args, get_origin

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field, create_model

from commonwatt.community.building import Building, device_fields
from commonwatt.community.errors import InputError
from commonwatt.community.gathering import defer
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Spec
from commonwatt.io.reader.readings import warn
from commonwatt.io.scenario.device_keys import device_series, with_defaults, with_series
from commonwatt.io.scenario.filed_buildings import (
    MAX_BUILDINGS,
    Declared,
    FiledBuildings,
    all_but,
    require_building_count,
)
from commonwatt.io.scenario.origins import Origin, YamlOrigin
from commonwatt.io.scenario.overrides import as_list, overridden
from commonwatt.io.scenario.table_series import SERIES_KEYS, TableSeries, series_by_building, series_columns
from commonwatt.io.scenario.tables import ROW, Table
from commonwatt.io.scenario.total_rows import names_a_total, total_rows
from commonwatt.io.scenario.yaml_file import Place

_ROWS_AT_ONCE = 10_000
# A row cannot hold a list of records, so a device with one, such as a vehicle with its trips, has no table.
_DEVICE_TABLES = [
    key
    for key, device in device_fields(Building).items()
    if not any(
        get_origin(field.annotation) is tuple and hasattr(get_args(field.annotation)[0], "model_fields")
        for field in device.model_fields.values()
    )
]
_OPTIONAL_TABLES: dict[str, Any] = dict.fromkeys(["series", *_DEVICE_TABLES], (str | None, None))
BuildingTables = create_model(
    "BuildingTables",
    __base__=Spec,
    __doc__=(
        "Tables in place of a list of buildings. `file` has a row per building, and `defaults` apply to each. "
        "`device_defaults` has, for a table of devices, the keys that apply to each of its rows."
    ),
    file=str,
    **_OPTIONAL_TABLES,
    defaults=(dict[str, Any], Field(default_factory=dict)),
    device_defaults=(dict[str, dict[str, Any]], Field(default_factory=dict)),
)


@dataclass(frozen=True, repr=False)
class TabularBuildings(FiledBuildings):
    """Holds only the ids. Whoever uses a part reads that part's rows."""

    origin: YamlOrigin
    ids: Sequence[str]
    buildings: Table
    series: Table | None
    devices: Mapping[str, Table]
    defaults: Mapping[str, Any]
    device_defaults: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, keys: dict[str, Any], origin: YamlOrigin, horizon: Horizon) -> Self:
        """Reads the tables' building ids, and checks that they agree."""
        names = dict(origin.validate(BuildingTables, keys, ("buildings",)))
        buildings = Table(origin.beside(names["file"]), "id")
        tables = {key: Table(origin.beside(names[key]), "building") for key in _OPTIONAL_TABLES if names[key]}
        for key in sorted(names["device_defaults"].keys() - (tables.keys() - {"series"})):
            raise origin.refusal(("buildings", "device_defaults", key), "is no table of devices here; name its file")
        ids = _ids(buildings, origin)
        for key, table in list(tables.items()):
            try:
                _require_known(table, ids, buildings)
                if key == "series":
                    series_columns(table)
            except InputError as error:
                defer(error)
                del tables[key]
        series = tables.pop("series", None)
        if names["series"] and not series:
            # The loads that the faulty table may hold must not be reported as missing.
            names["defaults"] = {"load": 0, "pv": 0} | names["defaults"]
        defaults = names["defaults"], names["device_defaults"]
        return cls(horizon, range(len(ids)), (), origin, ids, buildings, series, tables, *defaults)

    def part(self, start: int, stop: int) -> Self:
        return replace(super().part(start, stop), ids=self.ids[start:stop])

    def without(self, left_out: Collection[int]) -> Self:
        return replace(super().without(left_out), ids=all_but(self.ids, left_out))

    def keys(self) -> list[str]:
        may_rename = any(
            key.endswith(".id") or isinstance(value, dict | Building | str) for key, value in self.overrides
        )
        return super().keys() if may_rename else list(self.ids)

    def _expected_keys(self) -> list[str]:
        """What the tables give for some buildings must not pass as zero for another that they left out."""
        keys = {SERIES_KEYS.get(column) for column in series_columns(self.series)} if self.series else set()
        keys |= {column.split(".")[0] for column in self.buildings.columns()} - {"pv"}
        return [key for key in ("load", "pv") if key in keys]

    def _entries(self) -> Iterator[Declared]:
        series: Iterator[dict[str, TableSeries]] = repeat({})
        devices, expected = {}, self._expected_keys()
        try:
            series = series_by_building(self.series, self.ids, self.horizon) if self.series else series
        except InputError as error:
            defer(error)
            expected = []
        for key, table in self.devices.items():
            try:
                devices[key] = _devices_by_building(table, self.ids)
            except InputError as error:
                defer(error)
        for (row, cells), own_series in zip(_records(self.buildings.rows(self.ids)), series, strict=False):
            of_devices = {key: own_series.pop(key) for key in list(own_series) if device_series(key)}
            records = {key: next(by_building) for key, by_building in devices.items()}
            origin = _RowOrigin(self, row, cells, records)
            data = _nested({**cells, **own_series}, self.defaults)
            if clash := next((key for key in own_series if key in cells), None):
                defer(origin.refusal((clash,), "is in the series table too; keep one of them"))
            if absent := next((key for key in expected if key not in data), None):
                remedy = f"give one, or write `{absent}: 0` under defaults"
                defer(origin.refusal((absent,), f"{data['id']} has no {absent} in any table; {remedy}"))
            for key, own in records.items():
                data[key] = [device for _, device in own] + as_list(data.get(key))
            if of_devices or self.device_defaults:
                self._complete_devices(data, of_devices, origin)
            yield Declared(data, origin)
        pa.default_memory_pool().release_unused()

    def _complete_devices(self, data: dict[str, Any], series: Mapping[str, TableSeries], origin: "_RowOrigin") -> None:
        """A building's own series go before the defaults."""
        for column, values in series.items():
            kind, name, key = device_series(column) or ("", "", "")
            try:
                data[kind] = with_series(as_list(data.get(kind)), kind, name, key, values)
            except InputError as error:
                defer(origin.refusal((), f"building {data['id']}: {error}"))
        for kind, defaults in self.device_defaults.items():
            rows, devices = len(origin.devices.get(kind, ())), as_list(data.get(kind))
            data[kind] = [with_defaults(each, defaults) for each in devices[:rows]] + devices[rows:]


# A row's number, and its cells that are not blank.
_Record = tuple[int, dict[str, Any]]


@dataclass(frozen=True)
class _RowOrigin(Origin):
    source: TabularBuildings
    row: int
    cells: dict[str, Any]
    devices: dict[str, list[_Record]]

    @property
    def base(self) -> Path:
        return self.source.origin.base

    def locate(self, places: Sequence[Place]) -> list[str]:
        return [self._locate(place) for place in places]

    def _locate(self, place: Place) -> str:
        key, position = (*place, None, None)[:2]
        own = self.devices.get(str(key), [])
        if isinstance(position, int) and position < len(own):
            where, place = self.source.devices[str(key)].place(own[position][0]), place[2:]
        elif key in self.source.defaults and not any(column.split(".")[0] == key for column in self.cells):
            return self.source.origin.locate([("buildings", "defaults", *place)])[0]
        else:
            where = self.source.buildings.place(self.row)
        return ", ".join(filter(None, [where, ".".join(map(str, place))]))


def _ids(buildings: Table, origin: YamlOrigin) -> list[str]:
    ids: list[str] = []
    rows = []
    for piece in buildings.owners():
        ids += piece["id"].to_pylist()
        rows += piece[ROW].to_pylist()
        if len(ids) > MAX_BUILDINGS:
            break
    if totals := total_rows(buildings, ids):
        rows = [row for name, row in zip(ids, rows, strict=True) if name not in totals]
        ids = [name for name in ids if name not in totals]
    require_building_count(len(ids), origin)
    seen: set[str] = set()
    for name, row in zip(ids, rows, strict=True):
        if not name or name in seen:
            fault = f"duplicate building id {name!r}" if name else "the id is blank"
            raise InputError(f"{buildings.place(row)}: {fault}; give each building its own id")
        seen.add(name)
    return ids


def _require_known(table: Table, ids: Sequence[str], buildings: Table) -> None:
    """A row of an unknown building would be read by nobody."""
    known = set(ids)
    for piece in table.owners():
        for name in pc.unique(piece["building"]).to_pylist():
            if name in known:
                continue
            place = table.place(piece[ROW][piece["building"].to_pylist().index(name)].as_py())
            if not names_a_total(name):
                raise InputError(f"{place}: building {name or ''!r} is not in {buildings.path.name}; add it")
            warn([f"{place}: {name!r} is taken for a row of totals, and left out"])


def _records(table: pa.Table, without: str = "") -> Iterator[_Record]:
    columns = [column for column in table.column_names if column not in (ROW, without)]
    for batch in table.to_batches(_ROWS_AT_ONCE):
        cells = [_cells(batch[column]) for column in columns]
        by_row = zip(*cells, strict=True) if cells else repeat((), len(batch))
        records = [dict(zip(columns, own, strict=False)) for own in by_row]
        for column in columns:
            # NaN is how pandas writes a blank.
            for at in np.flatnonzero(batch[column].is_null(nan_is_null=True).to_numpy(zero_copy_only=False)).tolist():
                del records[at][column]
        yield from zip(batch[ROW].to_numpy().tolist(), records, strict=True)


def _cells(column: pa.Array) -> list[Any]:
    """Arrow makes Python objects slowly, so each distinct value is made once."""
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type) or pa.types.is_dictionary(column.type):
        return list(column.to_pylist())
    encoded = column.dictionary_encode(null_encoding="encode")
    distinct = np.fromiter(encoded.dictionary.to_pylist(), object, len(encoded.dictionary))
    return list(distinct[encoded.indices.to_numpy()])


def _devices_by_building(table: Table, ids: Sequence[str]) -> Iterator[list[_Record]]:
    rows, edges = table.rows_and_edges(ids)
    records = _records(rows, without=table.key)
    if any("." in column for column in rows.column_names):
        records = ((row, _nested(cells, {})) for row, cells in records)
    return (list(islice(records, count)) for count in np.diff(edges).tolist())


def _nested(cells: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A column such as `tariff.import_price` sets a key inside another."""
    data = dict(defaults)
    # A scale comes last, since it needs the series that another column or table gives.
    for column, cell in sorted(cells.items(), key=lambda item: item[0].endswith(".scale")):
        if "." in column:
            data = overridden(data, column, cell)
        else:
            data[column] = cell
    return data
