"""What the tabular form adds to a device's row: keys that all rows share, and its building's own series."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from commonwatt.community.building import Building, device_fields
from commonwatt.community.errors import InputError

# The short name of a column of the series table.
HEAT_DEMAND = {"heat_demand_kw": "heat_pumps.*.tank.demand_kw"}
_SERIES_OF = {
    "heat_pumps": r"cop|cop\.(?:outdoor|source)_c|tank\.demand_kw|room\.(?:outdoor_c|min_c|max_c|gains_kw)",
    "batteries": "min_soc",
    "vehicles": "min_soc",
}
# A heat pump has one of these, and no default gives it the other.
_PARTS = ("tank", "room")


@lru_cache(maxsize=256)
def device_series(column: str) -> tuple[str, str, str] | None:
    """The kind, the id and the key in a name such as `heat_pumps.water.tank.demand_kw`."""
    for kind, keys in _SERIES_OF.items():
        if found := re.fullmatch(rf"{kind}\.(.+?)\.({keys})", column):
            return kind, found[1], found[2]
    return None


def with_defaults(row: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The row's own keys go first, at any depth."""
    merged = dict(row)
    for key, default in defaults.items():
        if key not in row and key not in _PARTS:
            merged[key] = default
        elif isinstance(own := row.get(key), dict) and isinstance(default, Mapping) and "file" not in own:
            merged[key] = with_defaults(own, default)
    return merged


def with_series(devices: list[Any], kind: str, name: str, key: str, series: Any) -> list[Any]:
    """The series goes to the device with that id. With `*`, it goes to each that has a place for it."""
    part, _, leaf = key.rpartition(".")
    usual_id = device_fields(Building)[kind].model_fields["id"].default

    def takes(device: Any) -> bool:
        if not isinstance(device, dict) or name not in ("*", "_".join(str(device.get("id", usual_id)).lower().split())):
            return False
        return not part or isinstance(device.get(part), dict)

    chosen = [at for at, device in enumerate(devices) if takes(device)]
    if not chosen:
        wanted = ("" if name == "*" else f" {name!r}") + (f" with a {part}" if part else "")
        raise InputError(f"the series table gives its {key}, but it has no row{wanted} under {kind}; add one")
    if len(chosen) > 1 and leaf == "demand_kw":
        raise InputError(f"it has {len(chosen)} tanks; give each its demand in a column {kind}.ID.{key}")
    changed = list(devices)
    for at in chosen:
        keys = devices[at][part] if part else devices[at]
        if leaf in keys:
            raise InputError(f"its {key} is in the series table too; keep one of them")
        changed[at] = devices[at] | ({part: keys | {leaf: series}} if part else {leaf: series})
    return changed
