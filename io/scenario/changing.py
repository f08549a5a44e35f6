"""A community with some of its keys changed, wherever its buildings are kept."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from commonwatt.community.building import Building, device_fields
from commonwatt.community.collector import gc_paused
from commonwatt.community.community import BuildingSource, Community, ListedBuildings, require_unique_ids
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.faults import nearest, unknown_key, unknown_name
from commonwatt.community.horizon import Horizon
from commonwatt.community.messages import merged
from commonwatt.community.spec import keys_of
from commonwatt.io.scenario.assembly import Assembly
from commonwatt.io.scenario.filed_buildings import Declared, FiledBuildings, Overrides, all_but
from commonwatt.io.scenario.network_tables import TABLES, with_rows
from commonwatt.io.scenario.origins import Origin
from commonwatt.io.scenario.overrides import anchored, detached, overridden, overridden_entry, rest_of_key
from commonwatt.io.scenario.yaml_file import Place

AnyCommunity = TypeVar("AnyCommunity", bound=Community)
_WHOLE = "the community"
_IN_A_LIST = "in a list, name an id, a position or *"
_IN_BUILDINGS = "buildings."
_IN_NETWORK_TABLES = tuple(f"network.{key}." for key in TABLES)


@dataclass(frozen=True)
class Changes:
    """Changes by where they apply. The keys of `in_buildings` start with an id, a position or `*`.

    `removals` name the buildings to leave out, and `prefix` starts every error.
    """

    own: Overrides
    in_buildings: Overrides
    removals: Sequence[str]
    prefix: str

    @classmethod
    def of(cls, changes: Mapping[str, Any], base: Path, prefix: str = "") -> Self:
        if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
            raise InputError("give the changes as a dict of dotted keys, like {'sharing.fee': 0.02}")
        own, in_buildings, removals = [], [], []
        for key, given in changes.items():
            value = anchored(detached(list(given) if isinstance(given, BuildingSource) else given), base)
            if (inner := key.removeprefix(_IN_BUILDINGS)) == key:
                own.append((key, value))
            elif value is None and not _names_a_key(inner):
                removals.append(inner)
            else:
                in_buildings.append((inner, value))
        return cls(own, in_buildings, removals, prefix)

    def applied_to(self, data: dict[str, Any], origin: Origin) -> dict[str, Any]:
        """A community's keys, with the changes that lie outside its single buildings."""
        for key, value in self.own:
            if key.startswith(_IN_NETWORK_TABLES) and isinstance(data.get("network"), dict):
                data = data | {"network": with_rows(data["network"], origin)}
            before, data = data, overridden(data, key, value)
            if data is before or not key:
                raise self._matches_nothing(key, _hint(key.partition(".")[0], Community.model_fields))
        return data

    def left_out(self, source: BuildingSource) -> set[int]:
        """The positions of the buildings to remove."""
        names, positions = source.keys() if self.removals else [], set[int]()
        for key in self.removals:
            if not (picked := {k for k, name in enumerate(names) if rest_of_key(key, name, k) == ""}):
                raise self.matches_no_building(key, source)
            positions |= picked
        if len(positions) == len(source):
            raise InputError(f"{self.prefix}the changes leave out every building; keep at least one")
        return positions

    def matches_no_building(self, key: str, source: BuildingSource) -> InputError:
        names = source.keys()
        rests = (rest_of_key(key, name, position) for position, name in enumerate(names))
        if (rest := next((rest for rest in rests if rest is not None), None)) is None:
            return self._matches_nothing(_IN_BUILDINGS + key, unknown_name("building", key.partition(".")[0], names))
        step, _, inner = rest.partition(".")
        if inner and (step == "pv" or step in device_fields(Building)):
            whole = _IN_BUILDINGS + key.removesuffix(f".{inner}")
            lack = "there is no PV, so" if step == "pv" else f"{_IN_A_LIST}. If there is no such entry yet,"
            return self._matches_nothing(_IN_BUILDINGS + key, f"{lack} set {whole!r} first")
        return self._matches_nothing(_IN_BUILDINGS + key, _hint(step, Building.model_fields))

    def _matches_nothing(self, key: str, hint: str | None) -> InputError:
        remedy = hint or _IN_A_LIST
        return InputError(f"{self.prefix}the key {key!r} matches nothing; {remedy}")


def _names_a_key(key: str) -> bool:
    """Whether it goes on past a building's id, which may itself hold dots."""
    return any(step in Building.model_fields for step in key.split(".")[1:])


def _hint(step: str, known: Iterable[str]) -> str | None:
    return unknown_key(step, known) if step not in known and nearest(step, known) else None


@dataclass(frozen=True)
class _InCode(Origin):
    """A fault in changed data is placed by its dotted key, since no line of a file shows it."""

    folder: Path

    @property
    def base(self) -> Path:
        return self.folder

    def locate(self, places: Sequence[Place]) -> list[str]:
        return [".".join(map(str, place)) or _WHOLE for place in places]


def folder_of(community: Community) -> Path:
    """Where the names of files in its changes start from."""
    return Path(community._file).parent if community._file else Path.cwd()


def changed(community: AnyCommunity, given: Mapping[str, Any]) -> AnyCommunity:
    """See `Community.with_changes`. Filed buildings stay in their files."""
    origin = _InCode(folder_of(community))
    changes = Changes.of(given, origin.base)
    with gc_paused():
        data = changes.applied_to(keys_of(community), origin)
        listed = data.pop("buildings")
        around = Assembly(origin, None).spec(type(community), data | {"buildings": community.buildings})
        source = around.buildings if listed is community.buildings else _replaced(listed, origin, around.horizon)
        if changes.in_buildings or changes.removals:
            source = _changed_buildings(source, changes, origin, around.horizon)
    result = around._trusted_copy({"buildings": source})
    result._file = community._file
    return result


def changed_horizon(horizon: Horizon, start: object, end: object) -> Horizon:
    """Another period on the same step and zone. None keeps that edge."""
    edges = {key: moment for key, moment in (("start", start), ("end", end)) if moment is not None}
    try:
        return _InCode(Path()).validate(Horizon, keys_of(horizon) | edges)
    except InputError as error:
        own = " to ".join(f"{horizon.time_at(step):%Y-%m-%d %H:%M}" for step in (0, horizon.steps))
        fault = str(error).replace(_WHOLE, "start and end")
        raise InputError(f"{fault} (the plan runs up to, but not including, end; the scenario's is {own})") from None


def _replaced(listed: Any, origin: Origin, horizon: Horizon) -> BuildingSource:
    if not isinstance(listed, list) or not listed:
        raise InputError("buildings: give a list of at least one building")
    assembly = Assembly(origin, horizon)
    buildings = tuple(assembly.spec(Building, each, ("buildings", k)) for k, each in enumerate(listed))
    require_unique_ids(building.id for building in buildings)
    _warn(assembly.notes)
    return ListedBuildings(buildings)


def _changed_buildings(source: BuildingSource, changes: Changes, origin: Origin, horizon: Horizon) -> BuildingSource:
    left_out, notes = changes.left_out(source), list[str]()
    if isinstance(source, FiledBuildings):
        source = _changed_in_files(source, changes)
        source = source.without(left_out) if left_out else source
    else:
        buildings = list(source)
        entries = (Declared(building, origin) for building in buildings)
        for position, building in _checked(source, enumerate(entries), changes, horizon, notes):
            buildings[position] = building
        source = ListedBuildings(tuple(all_but(buildings, left_out)))
    require_unique_ids(source.keys())
    _warn(notes)
    return source


def _changed_in_files(source: FiledBuildings, changes: Changes) -> FiledBuildings:
    """Reads only the stretch of buildings that the keys pick."""
    names, keys = source.keys(), [key for key, _ in changes.in_buildings]
    picked = [k for k, name in enumerate(names) if any(rest_of_key(key, name, k) is not None for key in keys)]
    first, stop = (picked[0], picked[-1] + 1) if picked else (0, 0)
    entries = enumerate(source.part(first, stop).declared() if picked else (), first)
    # The notes are dropped, since reading the buildings gives them again.
    for _ in _checked(source, entries, changes, source.horizon, []):
        pass
    added = [(_as_in_file(key, names, source.positions), value) for key, value in changes.in_buildings]
    return replace(source, overrides=(*source.overrides, *added))


def _as_in_file(key: str, names: Sequence[str], positions: Sequence[int]) -> str:
    """Once buildings have been left out, a position here is another than in the file."""
    step, dot, rest = key.partition(".")
    if step.isdecimal() and step not in names and int(step) < len(positions):
        return f"{positions[int(step)]}{dot}{rest}"
    return key


def _checked(
    source: BuildingSource,
    entries: Iterable[tuple[int, Declared]],
    changes: Changes,
    horizon: Horizon,
    notes: list[str],
) -> Iterator[tuple[int, Building]]:
    """Each building that changes, with its position. In the end, every key must have changed one."""
    waiting = dict.fromkeys(key for key, _ in changes.in_buildings)
    for position, entry in entries:
        data = entry.data
        for key, value in changes.in_buildings:
            before, data = data, overridden_entry(data, position, key, value)
            if data is not before:
                waiting.pop(key, None)
        if data is not entry.data:
            name = (
                entry.data.get("id", position) if isinstance(entry.data, dict) else getattr(entry.data, "id", position)
            )
            assembly = Assembly(_InCode(entry.origin.base), horizon, notes)
            yield position, assembly.spec(Building, data, ("buildings", name))
    for key in waiting:
        raise changes.matches_no_building(key, source)


def _warn(notes: Iterable[str]) -> None:
    for note in merged(notes):
        warnings.warn(note, CommonwattWarning, stacklevel=2)
