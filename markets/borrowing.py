"""A market's keys from a community's scenario, as far as its model has a use for them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from commonwatt.community.building import Building
from commonwatt.community.community import Community
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, resolve
from commonwatt.community.series_sources import Quantity, SeriesSource
from commonwatt.community.spec import Array
from commonwatt.markets.notes import warn


@dataclass(frozen=True, eq=False)
class _Sum(SeriesSource):
    parts: dict[str, Series]

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        return np.asarray(sum(resolve(part, horizon, quantity, place) for place, part in self.parts.items()))


class Lender:
    """Hands out a community's parts by key, and remembers the keys, so that it can name the rest."""

    def __init__(self, community: Community) -> None:
        self._community, self.buildings, self._lent = community, list(community.buildings), {"id"}

    def section(self, name: str, **keys: str) -> dict[str, Any]:
        """Each of the market's `keys` with the value of the section's key that it names, if that has one."""
        self._lent.update(f"{name}.{key}" for key in keys.values())
        values = dict(getattr(self._community, name))
        return {ours: values[theirs] for ours, theirs in keys.items() if values[theirs] is not None}

    def whole(self, *but: str) -> list[Building]:
        """The buildings, with the keys in `but` at their defaults."""
        self._lent.update(set(Building.model_fields) - set(but))
        return [one._trusted_copy({key: Building.model_fields[key].default for key in but}) for one in self.buildings]

    def summed(self, key: str) -> Series:
        self._lent.add(key)
        return _Sum({f"building {one.id}, {key}": getattr(one, key) for one in self.buildings})

    def pooled(self, key: str) -> list[Any]:
        """One kind of device. Where there are several buildings, each id starts with its building's."""
        self._lent.add(key)
        return [
            device._trusted_copy({"id": f"{one.id}/{device.id}"}) if len(self.buildings) > 1 else device
            for one in self.buildings
            for device in getattr(one, key)
        ]

    def warn_of_the_rest(self) -> None:
        sections = {key: value for key, value in self._community if key in _set(self._community) and key != "horizon"}
        given = [key for name, value in sections.items() for key in _dotted(name, value)]
        own = {key for building in self.buildings for key in _set(building)} - self._lent
        given += [f"a building's own {key}" if key in Community.model_fields else key for key in own]
        if unused := sorted(set(given) - self._lent - {"name", "currency", "buildings"}):
            warn(f"community: this market has no use for {', '.join(unused)}")


def _set(spec: BaseModel) -> list[str]:
    return [key for key, value in spec if key in spec.model_fields_set and not (value is None or value is False)]


def _dotted(name: str, value: object) -> Iterator[str]:
    yield from (f"{name}.{key}" for key in _set(value)) if isinstance(value, BaseModel) else [name]


def borrowed(own: dict[str, Any], community: Community, borrow: Callable[[Lender, dict[str, Any]], Any]) -> Any:
    """The market's own keys over those that `borrow` takes from the community."""
    lender = Lender(community)
    heading = {key: getattr(community, key) for key in ("name", "currency") if key in community.model_fields_set}
    keys = _over(heading | borrow(lender, own), own)
    lender.warn_of_the_rest()
    return keys


def _over(under: Any, own: Any) -> Any:
    if isinstance(under, dict) and isinstance(own, dict):
        return under | {key: _over(under.get(key), value) for key, value in own.items()}
    return own
