"""Changes to a scenario by dotted key, such as `sharing.fee` or `buildings.*.batteries.*.capacity_kwh`."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from commonwatt.community.building import Building, device_fields
from commonwatt.community.errors import InputError
from commonwatt.community.frames import has_times, is_frame, with_rows
from commonwatt.community.scaling import scaled
from commonwatt.community.series_sources import TimedSeries
from commonwatt.community.spec import keys_of

# Lists that may be left out. A key that leads into an absent one matches nothing.
_LISTS = frozenset({*device_fields(Building), "trips", "bands"})


def overridden(data: Any, key: str, value: Any) -> Any:
    """A copy of `data` with `key` set, or `data` itself if the key matches nothing.

    In a list, a step is an id, a position from 0, or `*` for every entry, and an entry that is set to None is
    removed. `scale` is a key of a series from a file, and multiplies a series of any other form.
    """
    if not key:
        return value
    if (opened := _opened(data)) is not data:
        changed = overridden(opened, key, value)
        return data if changed is opened else changed
    if key == "scale":
        return _with_scale(data, value)
    if data is None and key.partition(".")[0] == "*":
        return None
    if isinstance(data, list):
        entries = [overridden_entry(entry, position, key, value) for position, entry in enumerate(data)]
        if all(new is old for new, old in zip(entries, data, strict=True)):
            return data
        # A value of a series stays as a blank, which is refused, so that the later ones do not move up.
        return [new for new, old in zip(entries, data, strict=True) if new is not None or not _has_keys(old)]
    step, _, rest = key.partition(".")
    keys = data if isinstance(data, dict) else {}
    inner = as_list(_opened(keys.get(step))) if rest and step in _LISTS else keys.get(step)
    changed = overridden(inner, rest, value)
    return data if rest and changed is inner else {**keys, step: changed}


def overridden_entry(entry: Any, position: int, key: str, value: Any) -> Any:
    """One entry of a list, changed if the key's first step picks it. A battery's id may be left out."""
    name = entry.get("id", "battery") if isinstance(entry, dict) else getattr(entry, "id", None)
    rest = rest_of_key(key, name, position)
    return entry if rest is None else overridden(entry, rest, value)


def rest_of_key(key: str, name: object, position: int) -> str | None:
    """What follows the key's first step, if that picks the entry with this id and position."""
    # An id like 2 goes before the position 2, so positions pick only among entries without such an id.
    for label in ("*", name, None if str(name).isdigit() else position):
        if label is not None and f"{key}.".startswith(f"{label}."):
            return key[len(str(label)) + 1 :]
    return None


def after_changes(error: InputError, keys: Iterable[str]) -> InputError:
    """A fault is placed at a line of the file, which does not show the value that a change has put there."""
    by_step, lines = {key.rpartition(".")[2]: key for key in keys}, str(error).splitlines()
    found = [by_step.get(re.split(r"[ .]", line.partition(": ")[0])[-1]) for line in lines]
    if not any(found):
        return error
    said = (f"{line} (after the change of {key})" if key else line for line, key in zip(lines, found, strict=True))
    return InputError("\n".join(said))


def _opened(data: Any) -> Any:
    """The top level of a declaration that was made in code, as a file would have it."""
    if isinstance(data, BaseModel):
        return keys_of(data)
    return list(data) if isinstance(data, tuple) else data.tolist() if isinstance(data, np.ndarray) else data


def _has_keys(entry: Any) -> bool:
    return isinstance(entry, dict | BaseModel)


def _with_scale(series: Any, scale: Any) -> Any:
    if isinstance(scale, str):
        # A cell of a CSV table is text.
        with suppress(ValueError):
            scale = float(scale)
    if isinstance(series, dict) and not series.keys() & {"bands", "spot"}:
        return {**series, "scale": scale}
    return _times(series, scale)


def _times(series: Any, factor: Any) -> Any:
    if not isinstance(series := _opened(series), dict):
        return scaled(series, factor)
    if "bands" in series:
        bands = [overridden(band, "price.scale", factor) for band in as_list(_opened(series["bands"]))]
        return overridden({**series, "bands": bands}, "default.scale", factor)
    if "spot" in series:
        parts = {"factor": 1.0} | {key: series[key] for key in ("factor", "margin", "tax") if key in series}
        return series | {key: _times(part, factor) for key, part in parts.items()}
    return {**series, "scale": scaled(series.get("scale", 1.0), factor)}


def as_list(entries: Any) -> list[Any]:
    return entries if isinstance(entries, list) else [] if entries is None else [entries]


def anchored(value: Any, base: Path) -> Any:
    """The value with its file names made absolute, as it may land in a member's file elsewhere."""
    if isinstance(value, Mapping):
        return {
            key: str(base / os.path.expanduser(inner))
            if key == "file" and isinstance(inner, str | os.PathLike)
            else anchored(inner, base)
            for key, inner in value.items()
        }
    return [anchored(inner, base) for inner in value] if isinstance(value, list) else value


def detached(value: Any) -> Any:
    """A copy that later edits of the caller's lists and pandas objects do not reach. Tables become rows."""
    value = with_rows(value) if is_frame(value) else value
    if isinstance(value, Mapping):
        return {key: detached(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [detached(inner) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if has_times(value) and not is_frame(value):
        return TimedSeries.copy_of(value)
    return value.copy() if hasattr(value, "dtypes") else value
