"""The live controller with heat pumps, appliances and own peaks, and how a building runs under its own peak."""

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt import Controller, InputError, SolverError
from commonwatt.local_solvers.running import Band, Course, Orders, RunningBuilding, RunningStore
from commonwatt.operation import replanning
from support.planning import at, battery, community, visit

ROOM = {"capacity_kwh_per_k": 10, "loss_kw_per_k": 0.2, "outdoor_c": 5, "min_c": 20, "max_c": 22}
PUMPS = [
    {"id": "heat", "power_kw": 3, "cop": 3, "room": ROOM},
    {"id": "water", "power_kw": 2, "cop": 2, "tank": {"capacity_kwh": 10, "demand_kw": 1, "loss_per_hour": 0.01}},
]
WASH = {"id": "wash", "power_kw": [2, 1], "earliest": at(1), "latest": at(10)}
CHEAP = [0.3] * 3 + [0.1] * 2 + [0.3] * 2 + [0.2] * 2 + [0.3] * 15


def heated(temperature_c, soc, **keys):
    controller = Controller(
        community([{"id": "h", "heat_pumps": PUMPS, **keys}], 24, import_price=0.3), method="central"
    )
    return controller.step(at(0), {"h": {"water": soc}}, temperature_c={"h": {"heat": temperature_c}})


@pytest.mark.parametrize(("temperature_c", "soc", "due_kw"), [(20, 0, [1, 0.5]), (21, 0.5, [0, 0]), (18, 1, [3, 0])])
def test_pumps_follow_the_measured_room_and_tank(temperature_c, soc, due_kw):
    points = heated(temperature_c, soc)
    assert points.source == "plan" and points.power_kw.iloc[0].tolist() == pytest.approx(due_kw, abs=1e-3)


def test_a_room_stays_warm_when_the_load_cannot_be_read():
    points = heated(20, 0.5, load=pd.Series(1.0, pd.date_range("2001-01-01", periods=9, freq="h")))
    assert points.source == "default" and points.power_kw["h", "heat"].item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"soc": {}}, "water is missing"),
        ({"temperature_c": {}}, "heat is missing"),
        ({"temperature_c": {"h": {"heat": 293}}}, "kelvin"),
        ({"temperature_c": {"h": {"heat": 20, "water": 50}}}, "water is no heat pump with a room"),
        ({"started": {"h": {"heat": None}}}, "heat is no appliance"),
        ({"started": {"h": {"wash": at(5)}}}, "still to come"),
        ({"own_peak_so_far_kw": {"x": 1}}, "no building 'x'"),
    ],
)
def test_a_wrong_state_is_named(keys, words):
    controller = Controller(community([{"id": "h", "heat_pumps": PUMPS, "appliances": [WASH]}], 24))
    with pytest.raises(InputError, match=words):
        controller.step(at(0), **{"soc": {"h": {"water": 0.5}}, "temperature_c": {"h": {"heat": 20}}} | keys)


def washing(said=(), every=1):
    """The power in each of twelve hours, and all warnings."""
    home = community([{"id": "h", "load": 1, "appliances": [WASH]}], 24, import_price=CHEAP)
    controller, powers_kw, notes = Controller(home, replan_every=f"{every}h", method="central"), [], []
    for hour in range(0, 12, every):
        points = controller.step(at(hour), started={"h": {"wash": said[hour]}} if hour in said else None)
        powers_kw += points.power_kw.sum(axis=1).tolist()
        notes += points.warnings
    return powers_kw, notes


@pytest.mark.parametrize("every", [1, 2, 6])
def test_an_appliance_runs_once_in_its_cheapest_hours(every):
    assert washing(every=every) == ([0, 0, 0, 2, 1] + [0] * 7, [])


def test_the_caller_knows_better_when_an_appliance_started():
    assert washing({2: at(1)})[0] == [0, 0, 1] + [0] * 9
    assert washing({5: None})[0] == [0, 0, 0, 2, 1, 0, 0, 2, 1, 0, 0, 0]
    late_kw, notes = washing({9: None})
    assert late_kw[9:] == [2, 1, 0] and "starts at once" in notes[0]


def test_without_a_plan_an_appliance_starts_as_its_window_opens(monkeypatch):
    def fails(run):
        raise SolverError("HiGHS gave up")

    monkeypatch.setattr(replanning, "run_method", fails)
    assert washing(every=2)[0] == [0, 2, 1] + [0] * 9


@pytest.mark.parametrize(("so_far_kw", "due_kw"), [(None, 2), (3, 3), (9, 4)])
def test_a_car_uses_the_own_peak_that_is_paid_for_already(so_far_kw, due_kw):
    home = community([{"id": "h", "connection": {"peak_price": 5}}], 24, import_price=[0.1] + [0.3] * 23)
    points = Controller(home, method="central").step(
        at(0), evs={"h": [visit(0, 2, 4)]}, own_peak_so_far_kw=so_far_kw and {"h": so_far_kw}
    )
    assert points.power_kw["h", "ev"].item() == pytest.approx(due_kw, abs=1e-4)


def test_batteries_defend_the_planned_own_peak_in_the_hours_that_count():
    connection = {"peak_price": 1, "peak_so_far_kw": 2, "peak_hours": {"from": "01:00"}}
    store = battery(100, 10, 1.0, final_soc=0.0)
    home = community([{"id": "h", "load": [5, 5, 1], "batteries": [store], "connection": connection}], 3)
    (member,) = home.buildings.members(home.parameters())
    band = Band.around(np.array([4.0, 3.0, 1.0]), 0.05, member, faces_grid=False)
    building = RunningBuilding(member, [RunningStore(member.stores[0], 1.0, None)])
    for step, asked_to_charge in enumerate((0.0, 0.0, 1.0)):
        building.open(step, Orders(0, {"battery": Course(0, np.zeros(3), np.zeros(3))}, band))
        building.close(asked_to_charge)
    assert building.net_kw == pytest.approx([5, 3, 3])


def test_only_cars_get_messages_for_chargers():
    home = {"id": "h", "heat_pumps": PUMPS, "appliances": [WASH], "evs": [visit(0, 2, 4)]}
    result = commonwatt.solve(community([home], 24), method="central")
    assert [message["device"] for message in commonwatt.export_ocpp(result, "1.6")] == ["ev"]
