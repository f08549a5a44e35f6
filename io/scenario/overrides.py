"""Changes to a scenario by dotted key, such as `sharing.fee` or `buildings.*.batteries.*.capacity_kwh`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from commonwatt.community.building import Building, device_fields

# Lists that may be left out. A key that leads into an absent one matches nothing.
_LISTS = frozenset({*device_fields(Building), "trips", "bands"})


def overridden(data: Any, key: str, value: Any) -> Any:
    """A copy of `data` with `key` set, or `data` itself if the key matches nothing.

    In a list, a step is an id, a position from 0, or `*` for every entry.
    """
    if not key:
        return value
    if isinstance(data, list):
        entries = [overridden_entry(entry, position, key, value) for position, entry in enumerate(data)]
        return data if all(new is old for new, old in zip(entries, data, strict=True)) else entries
    step, _, rest = key.partition(".")
    keys = data if isinstance(data, dict) else {}
    inner = as_list(keys.get(step)) if rest and step in _LISTS else keys.get(step)
    changed = overridden(inner, rest, value)
    return data if rest and changed is inner else {**keys, step: changed}


def overridden_entry(entry: Any, position: int, key: str, value: Any) -> Any:
    """One entry of a list, changed if the key's first step picks it. A battery's id may be left out."""
    name = entry.get("id", "battery") if isinstance(entry, dict) else None
    # An id like 2 goes before the position 2, so positions pick only among entries without such an id.
    for label in ("*", name, None if str(name).isdigit() else position):
        if label is not None and f"{key}.".startswith(f"{label}."):
            return overridden(entry, key[len(str(label)) + 1 :], value)
    return entry


def as_list(entries: Any) -> list[Any]:
    return entries if isinstance(entries, list) else [] if entries is None else [entries]


def anchored(value: Any, base: Path) -> Any:
    """The value with its file names made absolute, as it may land in a member's file elsewhere."""
    if isinstance(value, Mapping):
        return {
            key: str(base / inner) if key == "file" and isinstance(inner, str) else anchored(inner, base)
            for key, inner in value.items()
        }
    return [anchored(inner, base) for inner in value] if isinstance(value, list) else value
