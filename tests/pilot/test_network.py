"""A pilot plans within a network only where each bus has enough members to hide in."""

import pytest

import commonwatt
from commonwatt.coordinator.settings import Settings
from commonwatt.pilot.operator.coordinating import public_parameters
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.rehearsal.run import rehearse
from support.networks import lane
from support.pilot import Pilot, village
from support.planning import plan


def on_lane(buses, **keys):
    plain = village(len(buses), **keys)
    places = ({"bus": bus, "power_factor": 0.95, "pv_curtailable": True} for bus in buses)
    buildings = [own.model_copy(update=place) for own, place in zip(plain.buildings, places, strict=True)]
    network = lane(
        {"r_ohm": 0.2, "limit_kva": 11}, {"r_ohm": 0.2, "limit_kva": 5}, other_loads=[{"bus": "mid", "load": 1}]
    )
    return commonwatt.Community(**dict(plain) | {"network": network, "buildings": buildings})


def test_with_enough_members_at_each_bus_it_finds_the_same_plan(tmp_path):
    community = on_lane(["mid", "mid", "end", "end"])
    result = (pilot := Pilot(tmp_path, community, minimum=2)).run()
    assert not plan(community, "alone").summary["network"]["holds"]
    assert (result.status, result.summary["network"]["holds"]) == ("optimal", True)
    assert commonwatt.check(community, result).faults == []
    assert result.cost == pytest.approx(plan(community, "central").cost, rel=0.005)
    assert {len(entry["sums"]["bus_kw"]) for entry in pilot.transcript("sum") if "bus_kw" in entry["sums"]} == {2}
    told = public_parameters(community).model_dump()
    assert told["buses"] == ("source", "mid", "end") and "r_ohm" not in str(told)


def test_a_member_who_is_left_alone_at_a_bus_is_in_no_sum(tmp_path):
    community = on_lane(["mid", "mid", "end", "end"])
    result = (pilot := Pilot(tmp_path, community, minimum=2)).run(absent=["h3"], wait=3.0)
    assert {tuple(entry["members"]) for entry in pilot.transcript("sum")} == {("h0", "h1")}
    assert result.status == "feasible"
    assert "pilot: nothing is claimed about the network: it leaves out h2, h3" in result.summary["warnings"]
    assert commonwatt.check(community, result).faults == []


def test_the_coordinator_refuses_a_bus_with_too_few_and_opens_nothing(tmp_path):
    pilot = Pilot(tmp_path, on_lane(["mid", "mid", "mid", "end"]))
    with pytest.raises(commonwatt.NoPlanError, match="minimum of 3 members; bus 'end' has only 1"):
        pilot.run()
    assert '"sum"' not in (pilot.folder / "transcript.jsonl").read_text()


def test_a_rehearsal_refuses_at_once_where_tariffs_split_a_bus(tmp_path):
    community = on_lane(["mid", "mid", "end", "end"], own_tariffs=(0, 2))
    with pytest.raises(commonwatt.InputError, match="has only 1 on one of its tariffs"):
        rehearse(community, tmp_path / "out", Options(Settings()), minimum=2)
