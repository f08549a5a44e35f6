"""Recognises a pilot member's folder, and checks it."""

from importlib.util import find_spec
from os import PathLike
from os.path import expanduser, isfile
from pathlib import Path

from commonwatt.community.audit.findings import Audit
from commonwatt.community.community import BuildingSource, Community, ListedBuildings
from commonwatt.community.errors import InputError
from commonwatt.io.results import read_json
from commonwatt.io.scenario.loading import load
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.pilot.archive import is_a_members


def member_of(folder: object) -> str | None:
    """Whose result a folder holds, if it is a pilot member's."""
    if not isinstance(folder, str | PathLike) or not isfile(path := Path(expanduser(folder), "summary.json")):
        return None
    try:
        return str(summary["member"]) if is_a_members(summary := read_json(path)) else None
    except InputError:
        return None


def can_check_signatures() -> bool:
    return all(find_spec(name) is not None for name in ("cryptography", "httpx"))


def check_member(declared: object, result: object) -> Audit | None:
    """None unless the `result`, or else what is `declared`, is a member's folder."""
    folder = declared if result is None else result
    if (member := member_of(folder)) is None:
        return None
    if not can_check_signatures():
        raise InputError("a member's folder holds signatures; to check them, run in a clone: pip install '.[pilot]'")
    from commonwatt.pilot.member.checking import check_own_folder
    from commonwatt.pilot.member.membership import building_in

    assert isinstance(folder, str | PathLike)
    folder = Path(folder).expanduser()
    if result is None:
        return check_own_folder(folder)
    if isinstance(declared, str | PathLike):
        if "horizon" not in (origin := YamlOrigin.at(declared, in_folder="community.yaml")).read():
            return check_own_folder(folder, building_in(origin.path))
        declared = load(declared)
    own = _building_of(declared, member)
    return check_own_folder(folder, lambda horizon: own)


def _building_of(community: object, member: str) -> BuildingSource:
    buildings = community.buildings if isinstance(community, Community) else ()
    if not (found := [building for building in buildings if building.id == member]):
        raise InputError(f"this is the folder of {member!r}, which the scenario lacks; name that building's own file")
    return ListedBuildings(found)
