"""`buildings_from`: buildings out of the DataFrames that a notebook already holds."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pydantic import ValidationError

from commonwatt.api.keywords import suggesting_keywords
from commonwatt.community.building import Building, device_fields
from commonwatt.community.community import require_unique_ids
from commonwatt.community.errors import InputError
from commonwatt.community.faults import unknown_name
from commonwatt.community.frames import rows_of, set_nested

Keys = dict[str, Any]


@suggesting_keywords
def buildings_from(
    table: pd.DataFrame | None = None,
    *,
    load: pd.DataFrame | None = None,
    pv: pd.DataFrame | None = None,
    batteries: pd.DataFrame | None = None,
    evs: pd.DataFrame | None = None,
    others: Mapping[str, pd.DataFrame] | None = None,
) -> list[Building]:
    """Checked buildings from DataFrames, to pass to `Community`. A blank cell keeps its key's default.

    Args:
        table: A row per building, with its `id` as a column or as the index, and a column per key, such as
            `connection.import_limit_kw`. Without it, the columns of `load` name the buildings.
        load: Loads in kW, with a time index and a column for every building.
        pv: PV output in kW, with a time index and a column for each building that has any.
        batteries: A row per battery, with a column `building` and the keys of `Battery`.
        evs: A row per charging visit, with a column `building` and the keys of `EV`. Visits without an `id` are
            numbered.
        others: More tables by dotted key. One of devices, such as `heat_pumps`, is laid out as `batteries` is, and
            one of series, such as `tariff.import_price`, as `pv` is.

    Raises:
        InputError: A table names an unknown building, a building has no load, or a value is not allowed.
    """
    named = {"load": load, "pv": pv, "batteries": batteries, "evs": evs}
    frames = [(key, frame) for key, frame in (*named.items(), *(others or {}).items()) if frame is not None]
    for key, frame in frames if table is None else [("table", table), *frames]:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{key}: give a DataFrame, not a {type(frame).__name__}")
    buildings = _roster(table, load)
    for key, frame in frames:
        add = _add_devices if key in device_fields(Building) else _add_series
        add(buildings, key, frame)
    if load is not None and (bare := next((name for name, keys in buildings.items() if "load" not in keys), None)):
        raise InputError(f"load: has no column for building {bare!r}; add one, or give it a `load` of 0 in the table")
    return [_checked(keys) for keys in buildings.values()]


def _roster(table: pd.DataFrame | None, load: pd.DataFrame | None) -> dict[str, Keys]:
    if table is not None:
        rows = rows_of(table)
    elif load is not None:
        rows = [{"id": name} for name in load.columns]
    else:
        raise InputError("give `table` or `load`, which name the buildings")
    if not all("id" in row for row in rows):
        raise InputError("table: a row has no id; give each building one, in a column `id` or as the index")
    require_unique_ids(str(row["id"]) for row in rows)
    return {str(row["id"]): row | {"id": str(row["id"])} for row in rows}


def _owner(buildings: Mapping[str, Keys], name: object, key: str) -> Keys:
    if str(name) not in buildings:
        raise InputError(f"{key}: {unknown_name('building', str(name), buildings)}")
    return buildings[str(name)]


def _add_series(buildings: Mapping[str, Keys], key: str, frame: pd.DataFrame) -> None:
    for name, series in frame.items():
        keys = _owner(buildings, name, key)
        try:
            set_nested(keys, key, series)
        except InputError as error:
            raise InputError(f"building {name}: {error}") from None


def _add_devices(buildings: Mapping[str, Keys], key: str, frame: pd.DataFrame) -> None:
    if "building" not in frame.columns and frame.index.inferred_type == "string":
        frame = frame.rename_axis("building")
    for number, row in enumerate(rows_of(frame), start=1):
        if "building" not in row:
            raise InputError(f"{key}, row {number}: names no building; give its id in a column `building`")
        devices = _owner(buildings, row.pop("building"), key).setdefault(key, [])
        devices.append({"id": f"ev{len(devices) + 1}"} | row if key == "evs" else row)


def _checked(keys: Keys) -> Building:
    try:
        return Building(**keys)
    except ValidationError as error:
        lines = (
            f"{'.'.join(map(str, ('buildings', keys['id'], *fault['loc'])))}: {fault['msg']}"
            for fault in error.errors()
        )
        raise InputError("\n".join(lines)) from None
