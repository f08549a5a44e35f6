"""A network's tables of buses and branches, read from the files that a scenario names."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from commonwatt.community.errors import InputError
from commonwatt.community.network.declared import Branch, Bus, Network
from commonwatt.io.scenario.faults import unknown_key
from commonwatt.io.scenario.origins import Origin
from commonwatt.io.scenario.tables import ROW, Table
from commonwatt.io.scenario.yaml_file import Place

TABLES: dict[str, type[Bus | Branch]] = {"buses": Bus, "branches": Branch}


def file_of(table: Any) -> str | None:
    """The file that holds a table, which is written as its name or as `{file: NAME}`."""
    name = table["file"] if isinstance(table, dict) and table.keys() == {"file"} else table
    return name if isinstance(name, str) else None


def with_rows(keys: dict[str, Any], origin: Origin) -> dict[str, Any]:
    """A network's keys with the rows of each file in place of its name. A row holds its place under `ROW`."""
    files = {key: name for key in TABLES if (name := file_of(keys.get(key)))}
    return keys | {key: _rows(Table(origin.beside(name), "id"), TABLES[key]) for key, name in files.items()}


def network_of(keys: dict[str, Any], origin: Origin, at: Place) -> Network:
    keys, places = with_rows(keys, origin), {}
    for key in TABLES:
        if isinstance(rows := keys.get(key), list) and all(isinstance(row, dict) and ROW in row for row in rows):
            places[key] = [row[ROW] for row in rows]
            keys[key] = [{column: cell for column, cell in row.items() if column != ROW} for row in rows]
    return _TableOrigin(origin, at, places).validate(Network, keys)


def _rows(table: Table, model: type[Bus | Branch]) -> list[dict[str, Any]]:
    columns = table.columns()
    for column in columns:
        if column not in model.model_fields:
            fault = unknown_key(column, model.model_fields).replace("key", "column", 1)
            raise InputError(f"{table.path}: {fault} (a column whose name starts with x- is ignored)")
    for column, field in model.model_fields.items():
        if field.is_required() and column not in columns:
            raise InputError(f"{table.path}: has no column {column!r}; add it")
    # NaN is how pandas writes a blank.
    return [
        {column: cell for column, cell in row.items() if cell is not None and cell == cell}
        | {ROW: table.place(row[ROW])}
        for row in table.whole().to_pylist()
    ]


@dataclass(frozen=True)
class _TableOrigin(Origin):
    """The network `at` a place in a scenario. `rows` has the place of each row that came from a file."""

    scenario: Origin
    at: Place
    rows: dict[str, list[str]]

    @property
    def base(self) -> Path:
        return self.scenario.base

    def locate(self, places: Sequence[Place]) -> list[str]:
        return [self._locate(place) for place in places]

    def _locate(self, place: Place) -> str:
        key, position = (*place, None, None)[:2]
        if key in self.rows and isinstance(position, int):
            return ", ".join([self.rows[str(key)][position], *map(str, place[2:])])
        return self.scenario.locate([(*self.at, *place)])[0]
