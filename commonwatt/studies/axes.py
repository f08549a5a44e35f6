"""The entries of a study's `sweep`. Each is an axis: some choices, of which every case takes one."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from commonwatt.community.community import Community
from commonwatt.community.faults import nearest

LEAVE_OUT = "leave_out"


@dataclass(frozen=True)
class Axis:
    """`name` heads its column in the tables. For each choice: its cell there, and the keys that it sets."""

    name: str
    labels: Sequence[Any]
    changes: Sequence[Mapping[str, Any]]

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for own in self.changes for key in own))


def axis_of(name: str, values: Sequence[Any]) -> Axis:
    """A name that is no scenario key, over a mapping, is a label: of keys swept together, or of named choices."""
    is_key = name.split(".")[0] in (*Community.model_fields, LEAVE_OUT)
    if is_key or len(values) != 1 or not isinstance(inner := values[0], Mapping):
        # The tables have a line of the bill under the name co2.
        return _together("CO2" if name == "co2" else name, {name: values})
    if not inner:
        raise ValueError(f"{name} is empty; give it keys, each with a list of values")
    if all(own is None or isinstance(own, Mapping) for own in inner.values()):
        return Axis(name, _column(list(inner)), [_checked(own or {}) for own in inner.values()])
    if not any(map(_is_list, inner.values())):
        hint = f"did you mean {meant!r}?" if (meant := nearest(name, Community.model_fields)) else "add one"
        raise ValueError(f"{name} is no scenario key, and as a label it has no list of values; {hint}")
    return _together(name, inner)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray)


def _together(name: str, by_key: Mapping[Any, Any]) -> Axis:
    """The first values go together, then the second. A single value goes with them all."""
    lists = {key: own.tolist() if isinstance(own, np.ndarray) else own for key, own in by_key.items() if _is_list(own)}
    first, count = next((key, len(own)) for key, own in lists.items())
    for key, own in lists.items():
        if not own:
            raise ValueError(f"{name}: the list of {key} is empty; give at least one value")
        if len(own) != count:
            raise ValueError(
                f"{name}: {first} has {count} values and {key} has {len(own)}; keys that are swept together need "
                "equally many"
            )
    changes = [_checked({**by_key, **{key: own[k] for key, own in lists.items()}}) for k in range(count)]
    labels = _column([own[str(first)] for own in changes])
    if len(lists) > 1 and len(set(labels)) < count:
        labels = [" / ".join(_as_text(own[str(key)], k) for key in lists) for k, own in enumerate(changes)]
    return Axis(name, labels, changes)


def _checked(changes: Mapping[Any, Any]) -> dict[str, Any]:
    own = {str(key): value.item() if isinstance(value, np.generic) else value for key, value in changes.items()}
    if LEAVE_OUT in own:
        names = own[LEAVE_OUT] if _is_list(own[LEAVE_OUT]) else [] if own[LEAVE_OUT] is None else [own[LEAVE_OUT]]
        if not all(type(name) in (str, int) for name in names):
            raise ValueError(f"{LEAVE_OUT}: {own[LEAVE_OUT]!r} is not allowed; give a building's id, or a list of ids")
        own[LEAVE_OUT] = [str(name) for name in names]
    return own


def _column(values: Sequence[Any]) -> list[Any]:
    """As they are if a table's column can hold them, and else as text."""
    if any({type(value) for value in values} <= kinds for kinds in ({int, float}, {bool}, {str})):
        return list(values)
    return [_as_text(value, position) for position, value in enumerate(values)]


def _as_text(value: Any, position: int) -> str:
    def plain(other: Any) -> Any:
        if isinstance(other, BaseModel):
            return {key: own for key, own in other if key in other.model_fields_set}
        if hasattr(other, "shape"):
            return f"{getattr(other, 'name', None) or 'series'} {position + 1}"
        return str(other)

    if hasattr(value, "shape"):
        return str(plain(value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=plain)
