"""Opens scenario files."""

import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from typing import Any

from commonwatt.community.building import Building
from commonwatt.community.collector import gc_paused
from commonwatt.community.community import Community, ListedBuildings
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.gathering import defer
from commonwatt.community.horizon import Horizon
from commonwatt.io.scenario.assembly import Assembly
from commonwatt.io.scenario.changing import Changes
from commonwatt.io.scenario.faults import models_in
from commonwatt.io.scenario.filed_buildings import FiledBuildings, YamlBuildings
from commonwatt.io.scenario.origins import Model, YamlOrigin
from commonwatt.io.scenario.overrides import after_changes


def load(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Community:
    """Reads and checks a scenario file. Series, tables and members' own files are read when they are used.

    Args:
        path: The scenario file, or a folder that holds `community.yaml`.
        overrides: Dotted keys to set first, as `Community.with_changes` takes them:
            `{"sharing.fee": 0.02, "buildings.*.pv_curtailable": True}`.

    Raises:
        InputError: The file is faulty. The message names the line, the key and the remedy.
    """
    origin = YamlOrigin.at(path, in_folder="community.yaml")
    changes = Changes.of(overrides or {}, origin.base, f"{origin.path}: ")
    with gc_paused():
        if are_of_study(data := origin.read()):
            raise InputError(f"{origin.path} is a study file; run it with `commonwatt study`, or name its scenario")
        data = changes.applied_to(data, origin)
        # The buildings need the horizon, so the rest is checked first, around a stand-in for them.
        stand_in = {"buildings": ListedBuildings([Building(id="-")])} if "buildings" in data else {}
        community = _without_buildings(origin, data | stand_in, [key for key, _ in changes.own])
        source = _building_source(data["buildings"], origin, community.horizon)
    left_out = changes.left_out(source)
    source = replace(source, overrides=changes.in_buildings)
    for key in source.unmatched_overrides():
        raise changes.matches_no_building(key, source)
    return community.filed(source.without(left_out) if left_out else source, str(origin.path))


def are_of_study(keys: Collection[str]) -> bool:
    """Whether a file with these keys is a study's, and not a scenario."""
    return "horizon" not in keys and any(key in keys for key in ("scenario", "generate", "sweep"))


def load_spec(
    path: str | PathLike[str],
    model: type[Model],
    horizon: Horizon | None = None,
    completed: Callable[[dict[str, Any], YamlOrigin], dict[str, Any]] | None = None,
) -> Model:
    """Reads any kind of scenario file by the same rules, with its members' files and visit tables.

    Visits are taken for `horizon`, which defaults to the file's own. So `load_spec(path, Building, horizon)`
    reads one member's file alone. `completed` may add to the file's keys before they are checked.
    """
    origin = YamlOrigin.at(path, in_folder="scenario.yaml")
    with gc_paused():
        data = completed(origin.read(), origin) if completed else origin.read()
        assembly = Assembly(origin, horizon)
        field = model.model_fields.get("horizon")
        if horizon is None and field and Horizon in models_in(field.annotation) and data.get("horizon"):
            assembly.horizon = origin.validate(Horizon, data["horizon"], ("horizon",))
        spec = assembly.spec(model, data)
    if assembly.skipped_tables:
        raise InputError(f"{origin.path}: a visit table needs a horizon; add one")
    for note in assembly.notes:
        warnings.warn(note, CommonwattWarning, stacklevel=2)
    return spec


def _without_buildings(origin: YamlOrigin, data: dict[str, Any], changed: list[str]) -> Community:
    """Where faults are gathered, the keys that are sound make a community, so that its files can still be checked."""
    assembly = Assembly(origin, None)
    try:
        return assembly.spec(Community, data)
    except InputError as error:
        defer(after_changes(error, changed))
        needed = {key: data[key] for key in ("horizon", "buildings") if key in data}
        sound = {key: value for key, value in data.items() if _is_sound(assembly, needed | {key: value})}
        if len(needed) < 2 or not sound.keys() >= needed.keys():
            raise
    # A tariff that is at fault must not be reported as missing in every building.
    return assembly.spec(Community, {"tariff": {"import_price": 0, "export_price": 0}} | sound)


def _is_sound(assembly: Assembly, data: dict[str, Any]) -> bool:
    with suppress(InputError):
        assembly.spec(Community, data)
        return True
    return False


def _building_source(listed: Any, origin: YamlOrigin, horizon: Horizon) -> FiledBuildings:
    if isinstance(listed, list) or listed is None:
        return YamlBuildings.of(listed or [], origin, horizon)
    if isinstance(listed, dict) and "id" not in listed:
        from commonwatt.io.scenario.tabular import TabularBuildings

        return TabularBuildings.of(listed, origin, horizon)
    raise origin.refusal(("buildings",), "give a list with a dash before each building, or {file: TABLE}")
