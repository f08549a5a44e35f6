"""Rosters whose buildings stay in their files until a part is used."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

from commonwatt.community.building import Building
from commonwatt.community.collector import gc_paused
from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import InputError
from commonwatt.community.gathering import Placed, defer
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import T
from commonwatt.io.scenario.assembly import Assembly
from commonwatt.io.scenario.origins import Origin, YamlOrigin
from commonwatt.io.scenario.overrides import after_changes, overridden_entry
from commonwatt.io.scenario.yaml_file import Place

MAX_BUILDINGS = 2_000_000
# Dotted keys with their values, in the order in which they apply.
Overrides = Sequence[tuple[str, Any]]


@dataclass(frozen=True)
class Declared:
    """A building as plain data, and where it was found."""

    data: Any
    origin: Origin
    at: Place = ()


@dataclass(frozen=True, repr=False)
class FiledBuildings(BuildingSource):
    """The buildings at `positions` in a scenario. The keys of `overrides` start with a building's id, or `*`.

    `finish` gives each building its last form, once it has been checked.
    """

    horizon: Horizon
    positions: Sequence[int]
    overrides: Overrides
    finish: Sequence[Callable[[Building], Building]] = field(default=(), kw_only=True)

    @abstractmethod
    def _entries(self) -> Iterator[Declared | None]:
        """One for each position. None stands for a building whose fault has been deferred."""

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[Building]:
        return (building for building, _, _ in self.checked(self.horizon))

    def part(self, start: int, stop: int) -> Self:
        return replace(self, positions=self.positions[start:stop])

    def without(self, left_out: Collection[int]) -> Self:
        """All but the buildings at some of this source's own positions."""
        return replace(self, positions=all_but(self.positions, left_out))

    def for_horizon(self, horizon: Horizon) -> Self:
        return self if horizon is self.horizon else replace(self, horizon=horizon)

    def keys(self) -> list[str]:
        return [
            str(entry.data.get("id", "")) if isinstance(entry.data, dict) else _id_of(entry)
            for entry in self.declared()
        ]

    def declared(self) -> Iterator[Declared]:
        """Each building as plain data, with the overrides applied."""
        for position, entry in zip(self.positions, self._entries(), strict=True):
            if entry is not None:
                data = entry.data
                for key, value in self.overrides:
                    data = overridden_entry(data, position, key, value)
                yield entry if data is entry.data else replace(entry, data=data)

    def members(self, params: Parameters) -> list[Member]:
        with gc_paused():
            return list(filter(None, (_member(*found, params) for found in self.checked(params.horizon, params))))

    def unmatched_overrides(self) -> list[str]:
        """Reads on only until each has found something to change."""
        waiting = dict.fromkeys(key for key, _ in self.overrides)
        for position, entry in zip(self.positions, self._entries() if waiting else (), strict=False):
            if entry is None:
                return []
            data = entry.data
            for key, value in self.overrides:
                before, data = data, overridden_entry(data, position, key, value)
                if data is not before:
                    waiting.pop(key, None)
            if not waiting:
                break
        return list(waiting)

    def checked(
        self, horizon: Horizon, params: Parameters | None = None
    ) -> Iterator[tuple[Building, Declared, list[str]]]:
        """With `params`, the files of a building whose fault is deferred are checked all the same."""
        for entry in self.declared():
            data, assembly = entry.data, Assembly(entry.origin, horizon)
            try:
                building = assembly.spec(Building, data, entry.at)
                for change in self.finish:
                    building = change(building)
            except InputError as error:
                defer(after_changes(error, (f"buildings.{key}" for key, _ in self.overrides)))
                if params is not None and isinstance(data, dict):
                    _check_files(data, entry, params)
            else:
                yield building, entry, assembly.notes


@dataclass(frozen=True, repr=False)
class YamlBuildings(FiledBuildings):
    """A scenario's list of buildings and members' files. Plain data is kept, as it pickles far faster than Specs."""

    entries: Sequence[Declared | YamlOrigin]

    @classmethod
    def of(cls, listed: list[Any], origin: YamlOrigin, horizon: Horizon) -> Self:
        """Checks all that the scenario's own file says."""
        require_building_count(len(listed), origin)
        entries: list[Declared | YamlOrigin] = []
        seen: set[str | YamlOrigin] = set()
        for position, data in enumerate(listed):
            at = ("buildings", position)
            name: str | YamlOrigin
            if isinstance(data, str):
                name = YamlOrigin(origin.beside(data))
                entries.append(name)
            else:
                entries.append(Declared(data, origin, at))
                try:
                    name = Assembly(origin, None).spec(Building, data, at).id
                except InputError as error:
                    defer(error)
                    continue
            if name in seen:
                fault = f"duplicate building id {name!r}" if isinstance(name, str) else f"{data} is listed twice"
                defer(origin.refusal(at, f"{fault}; give each building its own id"))
            seen.add(name)
        return cls(horizon, range(len(listed)), (), entries)

    def part(self, start: int, stop: int) -> Self:
        return replace(super().part(start, stop), entries=self.entries[start:stop])

    def without(self, left_out: Collection[int]) -> Self:
        return replace(super().without(left_out), entries=all_but(self.entries, left_out))

    def _entries(self) -> Iterator[Declared | None]:
        return (_from_own_file(entry) if isinstance(entry, YamlOrigin) else entry for entry in self.entries)


def all_but(entries: Sequence[T], left_out: Collection[int]) -> list[T]:
    return [entry for position, entry in enumerate(entries) if position not in left_out]


def _id_of(entry: Declared) -> str:
    """Of a building that an override has replaced whole, by an object or by a member's file."""
    return Assembly(entry.origin, None).spec(Building, entry.data, entry.at).id


def _from_own_file(origin: YamlOrigin) -> Declared | None:
    try:
        return Declared(origin.read(), origin)
    except InputError as error:
        defer(error)
        return None


def _check_files(data: dict[str, Any], entry: Declared, params: Parameters) -> None:
    """Tries each key that names a file in a building of its own, since the whole one cannot be made."""
    name = data["id"] if isinstance(data.get("id"), str | int) else "-"
    # A tariff that is left out here must not be reported as missing.
    least = {"id": name, "tariff": {"import_price": 0, "export_price": 0}}
    for key in (key for key, value in data.items() if _names_file(value)):
        with suppress(InputError):
            _member(
                Assembly(entry.origin, params.horizon).spec(Building, least | {key: data[key]}, entry.at),
                entry,
                [],
                params,
            )


def _names_file(value: Any) -> bool:
    if isinstance(value, dict):
        return "file" in value or any(map(_names_file, value.values()))
    return isinstance(value, list) and any(map(_names_file, value))


def require_building_count(count: int, origin: Origin) -> None:
    if not count:
        raise origin.refusal(("buildings",), "a community needs at least one building; add one")
    if count > MAX_BUILDINGS:
        raise origin.refusal(("buildings",), f"there are over {MAX_BUILDINGS:,}, the limit; split the community")


def _member(building: Building, entry: Declared, notes: list[str], params: Parameters) -> Member | None:
    try:
        with Placed(lambda fault: f"{fault} (declared in {entry.origin.locate([entry.at])[0]})"):
            member = building.member(params)
    except InputError as error:
        defer(error)
        return None
    if not notes:
        return member
    return replace(member, notes=(*member.notes, *(f"building {member.id}: {note}" for note in notes)))
