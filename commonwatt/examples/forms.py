"""Writes a synthetic community in either form of a scenario.

A heading holds the scenario's keys without its buildings, and under "defaults" the keys that every building has.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array
from commonwatt.examples import synthetic_heat
from commonwatt.examples.synthetic import RETAILERS, Block
from commonwatt.io.csv_tables import write_csv
from commonwatt.io.scenario.writing import write_scenario

SCENARIO = "community.yaml"


def write_inline(folder: Path, heading: dict[str, Any], blocks: list[Block], format: str, comment: str) -> None:
    """Every building in the YAML file, and every series as a column of one wide table."""
    wide = WideTable(f"series.{format}", heading)
    keys = wide.filed(heading)
    defaults = keys.pop("defaults")
    keys["buildings"] = [
        {
            "id": name,
            "load": wide.column(f"{name}_load_kw", block.load_kw[row]),
            "pv": wide.column(f"{name}_pv_kw", block.pv_kw[row]),
            **({"tariff": wide.retailer(retailer)} if retailer else {}),
            "batteries": block.batteries(row),
            "evs": block.evs(row),
            **(_inline_heat(block, row, wide) if block.has_heat else {}),
            **defaults,
        }
        for block in blocks
        for row, (name, retailer) in enumerate(zip(block.ids, block.retailer, strict=True))
    ]
    wide.write(folder)
    write_scenario(folder / SCENARIO, keys, comment)


def _inline_heat(block: Block, row: int, wide: "WideTable") -> dict[str, Any]:
    heating, water = synthetic_heat.heat_pumps(block, row)
    heating["room"] |= wide.filed(synthetic_heat.ROOM)
    water["tank"]["demand_kw"] = wide.column(f"{block.ids[row]}_heat_kw", synthetic_heat.demand_kw(block)[row])
    keys = {"connection": synthetic_heat.connection(block, row), "heat_pumps": [heating, water]}
    return keys | {"appliances": synthetic_heat.appliances(block, row)}


def write_tabular(folder: Path, heading: dict[str, Any], blocks: list[Block], format: str, comment: str) -> None:
    """Tables of buildings, devices and series. Each block is a row group, so that an actor can skip the others'."""
    wide = WideTable(f"rates.{format}", heading)
    keys = wide.filed(heading)
    names = {"file": "buildings", "series": "series", "batteries": "batteries", "evs": "visits"}
    files = {key: f"{name}.{format}" for key, name in names.items()}
    _write_table(folder / files["file"], (_building_rows(block, wide) for block in blocks))
    _write_table(folder / files["series"], (_series_rows(block, wide.times) for block in blocks))
    _write_table(folder / files["batteries"], (_device_rows(block.ids, block.batteries) for block in blocks))
    _write_table(folder / files["evs"], (_device_rows(block.ids, block.evs) for block in blocks))
    defaults = keys.pop("defaults")
    keys["buildings"] = files | ({"defaults": defaults} if defaults else {})
    if blocks[0].has_heat:
        for key, devices in (("heat_pumps", synthetic_heat.heat_pumps), ("appliances", synthetic_heat.appliances)):
            keys["buildings"][key] = name = f"{key}.{format}"
            _write_table(folder / name, (_device_rows(block.ids, partial(devices, block)) for block in blocks))
        keys["buildings"]["device_defaults"] = {"heat_pumps": {"room": wide.filed(synthetic_heat.ROOM)}}
    wide.write(folder)
    write_scenario(folder / SCENARIO, keys, comment)


class WideTable:
    """Gathers series as the columns of one file."""

    def __init__(self, file: str, heading: dict[str, Any]) -> None:
        self.times = pa.array(Horizon.model_validate(heading["horizon"]).times.as_unit("us"))
        self._file = file
        self._columns: dict[str, Any] = {"time": self.times}

    def column(self, name: str, values: Array) -> dict[str, str]:
        self._columns[name] = values
        return {"file": self._file, "column": name}

    def filed(self, keys: dict[str, Any]) -> dict[str, Any]:
        """The keys, with each array moved into a column."""
        filed = dict(keys)
        for key, value in keys.items():
            if isinstance(value, dict):
                filed[key] = self.filed(value)
            elif isinstance(value, np.ndarray):
                filed[key] = self.column("charging_per_hour" if key == "charging" else key, value)
        return filed

    def retailer(self, number: int) -> dict[str, Any]:
        import_price, export_price = RETAILERS[number]
        return {"import_price": self.column(f"retailer{number}_price", import_price), "export_price": export_price}

    def write(self, folder: Path) -> None:
        _write_table(folder / self._file, iter([pa.table(self._columns)]))


def _building_rows(block: Block, wide: WideTable) -> pa.Table:
    columns: dict[str, Any] = {"id": block.ids}
    if block.mixed_tariffs:
        tariffs = [wide.retailer(number) if number else None for number in block.retailer]
        for key in ("file", "column"):
            names = [tariff and tariff["import_price"][key] for tariff in tariffs]
            columns[f"tariff.import_price.{key}"] = pa.array(names, pa.string())
        columns["tariff.export_price"] = pa.array([t and t["export_price"] for t in tariffs], pa.float64())
    if block.has_heat:
        connections = [synthetic_heat.connection(block, row) for row in range(len(block.ids))]
        columns |= {f"connection.{key}": [each[key] for each in connections] for key in connections[0]}
    return pa.table(columns)


def _series_rows(block: Block, times: pa.Array) -> pa.Table:
    building, step = np.indices(block.load_kw.shape).reshape(2, -1)
    owners = {"building": pa.array(block.ids).take(building), "time": times.take(step)}
    heat = {"heat_demand_kw": synthetic_heat.demand_kw(block).ravel()} if block.has_heat else {}
    return pa.table({**owners, "load_kw": block.load_kw.ravel(), "pv_kw": block.pv_kw.ravel(), **heat})


def _device_rows(ids: list[str], devices: Callable[[int], list[dict[str, Any]]]) -> pa.Table:
    rows = [{"building": name, **_dotted(device)} for row, name in enumerate(ids) for device in devices(row)]
    columns = dict.fromkeys(column for row in rows for column in row)
    return pa.table({column: [row.get(column) for row in rows] for column in columns})


def _dotted(keys: dict[str, Any]) -> dict[str, Any]:
    parts = {key: part for key, part in keys.items() if isinstance(part, dict)}
    inner = {f"{key}.{own}": value for key, part in parts.items() for own, value in part.items()}
    return {key: value for key, value in keys.items() if key not in parts} | inner if parts else keys


def _write_table(path: Path, pieces: Iterator[pa.Table]) -> None:
    if path.suffix == ".csv":
        write_csv(path, pieces)
        return
    first = next(pieces)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(piece)
