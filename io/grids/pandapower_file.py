"""The tables in a file that pandapower's `to_json` wrote. It is read as data: nothing that it names is run."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from commonwatt.community.errors import InputError
from commonwatt.io.grids.rows import Row

_REMEDY = "save the grid with pandapower.to_json"


class Net:
    def __init__(self, path: Path) -> None:
        self.origin = str(path)
        try:
            content = json.loads(path.read_bytes())
            if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
                content = _unwrapped(content)
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); name a JSON file of pandapower's") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid JSON ({error}); {_REMEDY}") from None
        if not isinstance(content, dict) or not _is_table(content.get("bus")):
            raise InputError(f"{path}: not a pandapower grid, since it has no table 'bus'; {_REMEDY}")
        if str(content.get("version")).startswith(("0.", "1.")):
            raise InputError(
                f"{path}: pandapower {content['version']} has other units; in version 2 or later, {_REMEDY}"
            )
        self._content: dict[str, Any] = content

    @property
    def name(self) -> str:
        return name if isinstance(name := self._content.get("name"), str) else ""

    @property
    def has_profiles(self) -> bool:
        return bool(self._content.get("profiles"))

    def tables(self) -> list[str]:
        """All but the results of a power flow."""
        return [key for key, value in self._content.items() if _is_table(value) and not key.startswith(("res_", "_"))]

    def rows(self, table: str) -> list[Row]:
        """A row's id is its table and index, as in `line12`, since names need be neither given nor unique."""
        if table not in self._content:
            return []
        rows: dict[str, Row] = {}
        try:
            for index, cells in _records(self._content[table]):
                name = f" ({cells['name']})" if cells.get("name") not in (None, "") else ""
                row = Row(f"{table}{index}", self.origin, f"{table} {index}{name}", cells)
                if rows.setdefault(row.id, row) is not row:
                    raise row.fault("repeats an index; give each row its own")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self.origin}: the table {table!r} is damaged ({error}); {_REMEDY}") from None
        return list(rows.values())


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _unwrapped(value: dict[str, Any]) -> Any:
    inner = value.get("_object")
    return json.loads(inner) if isinstance(inner, str) else inner


def _records(table: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    frame = _unwrapped(table)
    if table.get("orient", "split") == "split":
        columns = list(map(str, frame["columns"]))
        for index, cells in zip(frame["index"], frame["data"], strict=True):
            yield index, dict(zip(columns, cells, strict=True))
    else:
        for index in next(iter(frame.values()), ()):
            yield index, {column: cells[index] for column, cells in frame.items()}
