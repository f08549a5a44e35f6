"""Writes a rehearsal's result folder for one period, with what only a holder of everyone's data can add."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from commonwatt.community.community import Community, ListedBuildings
from commonwatt.community.errors import (
    noted_warnings,
)
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member
from commonwatt.community.result import Result, heading
from commonwatt.community.spec import Array
from commonwatt.io.results import read_json, read_result, write_timed
from commonwatt.pilot.archive import METERED
from commonwatt.pilot.carrying import building_for
from commonwatt.pilot.member.billing import unpacked
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.operator.board import TRANSCRIPT
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.periods import on_period
from commonwatt.pilot.protocol.terms import Terms
from commonwatt.pilot.rehearsal.gathering import gather
from commonwatt.pilot.rehearsal.leaks import Parts, leaks_table, opened_sums
from commonwatt.pilot.rehearsal.roles import RESULT


@dataclass(frozen=True)
class Played:
    """What the parties of a rehearsal have left behind. Only those who `finished` have plans."""

    community: Community
    options: Options
    pilot: Path
    homes: Mapping[str, Path]
    finished: Sequence[str]
    parts: Mapping[str, Parts]
    seconds: dict[str, float]


def without_buildings(community: Community) -> Community:
    return community._trusted_copy({"buildings": ListedBuildings([])})


def write_period(played: Played, period: Horizon, name: str, folder: Path) -> Result:
    """Writes one period. `name` is that of its folder at each party, or empty for a single period."""
    whole, format, own_folder = played.community.horizon, played.options.format, played.pilot / RESULT / name
    community = on_period(without_buildings(played.community), whole, period)
    members = {member: read_result(played.homes[member] / RESULT / name) for member in played.finished}
    coordinator, params = read_result(own_folder), community.parameters()
    if name:
        feeder = community.feeder._trusted_copy({"peak_so_far_kw": coordinator.summary["pilot"]["peak_so_far_kw"]})
        community = community._trusted_copy({"feeder": feeder})
    with noted_warnings():
        buildings = [building_for(each, whole, period, {}) if name else each for each in played.community.buildings]
        declared = {building.id: building.member(params) for building in buildings}
    base_kw = {member: own.base_kw for member, own in declared.items()}
    peak_kw = _peak_so_far_kw(played.community, period, folder.parent) if name else None
    result = gather(community, coordinator, members, base_kw, peak_kw, declared)
    if params.has_limits and (missing := [own for member, own in declared.items() if member not in members]):
        terms = Terms.of(community, played.options.allowances)
        drafts = [MemberWorker(own, params).go_alone(terms.allowance(own.id)) for own in missing]
        _add_true_overload(result, community, sum(unpacked(draft)["flows"]["net_kw"].to_numpy() for draft in drafts))
    elif params.has_limits:
        _add_true_overload(result, community, 0.0)
    transcripts = [path for path in (own_folder / TRANSCRIPT, own_folder / METERED / TRANSCRIPT) if path.exists()]
    leaks = leaks_table(opened_sums(transcripts, period.start_epoch, played.parts))
    seconds = {"solve": 0.0, "settle": 0.0} | result.summary.get("seconds", {})
    start = 0.0 if name else played.seconds["all"] - sum(seconds.values())
    result.summary["seconds"] = {"read": played.seconds["read"], "start": start, **seconds}
    if name:
        result.summary["pilot"]["whole_horizon"] = heading("", "", whole)["horizon"]
        result.summary["pilot"]["state"] = {member: own.summary["state"] for member, own in members.items()}
        _write_metered(played, community, name, result, declared, peak_kw, folder / METERED)
    write_timed(Result(result.summary, {**result.tables, "leaks": leaks}), folder, format)
    shutil.copyfile(own_folder / TRANSCRIPT, folder / TRANSCRIPT)
    return result


def _peak_so_far_kw(community: Community, period: Horizon, output: Path) -> float:
    """Everyone's highest metered load in the periods of this month that are in `output` already."""
    month = f"{period.time_at(0):%Y-%m}"
    declared_kw = community.feeder.peak_so_far_kw * (f"{community.horizon.time_at(0):%Y-%m}" == month)
    return max(
        [declared_kw, *(read_json(path)["peak_kw"] for path in output.glob(f"{month}-*/{METERED}/summary.json"))]
    )


def _write_metered(
    played: Played,
    community: Community,
    name: str,
    planned: Result,
    declared: Mapping[str, Member],
    peak_kw: float | None,
    folder: Path,
) -> None:
    own_folder = played.pilot / RESULT / name
    members = {member: read_result(played.homes[member] / RESULT / name / METERED) for member in played.finished}
    pooled = read_result(own_folder / METERED if (own_folder / METERED).exists() else own_folder)
    base_kw = {member: own.base_kw for member, own in declared.items()}
    result = gather(community, pooled, members, base_kw, peak_kw, declared)
    result.summary.update(actuals=True, planned_cost=planned.cost, seconds={})
    write_timed(result, folder, played.options.format)


def _add_true_overload(result: Result, community: Community, others_kw: float | Array) -> None:
    """What no party of a real pilot knows: the feeder's flow with those who were away on their stand-alone plans."""
    params, summary = community.parameters(), result.summary
    flow_kw = result.tables["totals"]["feeder_kw"].to_numpy() + others_kw
    overload_kw = np.abs(params.overload_kw(flow_kw)).round(6)
    summary["pilot"]["true_overload_kw"] = float(overload_kw.max())
    if overload_kw.any():
        step = int(overload_kw.argmax())
        summary["warnings"].append(
            f"pilot: with every member's plan, the feeder would carry {abs(flow_kw[step]):.4g} kW at "
            f"{params.horizon.time_at(step):%Y-%m-%d %H:%M}, which is {overload_kw[step]:.3g} kW over its limit"
        )
        summary["status"] = "feasible"
        if summary["feeder_overload_kw"] is not None:
            summary["feeder_overload_kw"] = float(overload_kw.max())
