"""Heat that cannot be delivered: named, and kept as small as can be."""

from math import exp

import pytest
from pytest import approx

import commonwatt
from support.heat import home, room, tank
from support.markets import tampered
from support.planning import BOTH_METHODS, at, battery, community, device, plan, visit

KEPT = exp(-0.2 / 10)


def refusal(*buildings, **keys):
    with pytest.raises(commonwatt.NoPlanError) as caught:
        plan(community(buildings, **keys))
    return caught.value


@pytest.mark.parametrize("initial_c", [20, 19.9])
def test_an_undersized_pump_is_named_even_from_a_cold_start(initial_c):
    error = refusal(home(room(power_kw=0.5, initial_c=initial_c)))
    # At full power the room heads for 5 + 0.5 * 3 / 0.2 degrees.
    (short,), reached_c = error.shortfalls, 12.5 + (initial_c - 12.5) * KEPT**6
    assert (short.building, short.device, short.time.replace(tzinfo=None), short.unit) == ("home", "heat", at(6), "K")
    assert short.amount == approx(20 - reached_c)
    assert "at full power" in str(error) and "too cold" in str(error)


def test_a_band_that_jumps_faster_than_the_pump_is_named():
    pump = room(min_c=[16, 16, 21, 21, 16, 16], max_c=[17, 17, 22, 22, 22, 22], initial_c=16)
    (short,) = refusal(home(pump)).shortfalls
    assert (short.time.replace(tzinfo=None), short.amount) == (at(3), approx(21 - (65 - (65 - 17) * KEPT)))


@pytest.mark.parametrize("method", [*BOTH_METHODS, "alone", "uncontrolled"])
def test_best_effort_preheats_ahead_of_a_cold_snap(method):
    pump = room(power_kw=1.5, outdoor_c=[5, 5, -40, -40, 20, 20])
    result = plan(community([home(pump)], import_price=[0.9, 0.9, 0.1, 0.1, 0.1, 0.1]), method, best_effort=True)
    assert list(result.devices["charge_kw"][:4]) == approx([1.5] * 4, abs=1e-5)
    (short,) = result.summary["shortfalls"]
    assert (result.status, short["amount"]) == ("feasible", approx(20 - result.devices["temperature_c"].min()))


@pytest.mark.parametrize("method", [*BOTH_METHODS, "uncontrolled"])
def test_heat_that_an_empty_tank_misses_is_not_owed_later(method):
    scenario = community([home(tank(power_kw=1, demand_kw=[0, 20, 0, 0, 0, 0]))])
    assert refusal(*scenario.buildings).shortfalls[0].amount == approx(20 - 6 - 2 * 3)
    result = plan(scenario, method, best_effort=True)
    assert list(result.devices["energy_kwh"].iloc[[0, 1, 5]]) == approx([9, 0, 6], abs=1e-2)
    assert result.devices["charge_kw"].sum() == approx(4, abs=1e-2)


@pytest.mark.parametrize("pump", [room(), tank(demand_kw=6)])
def test_a_weak_connection_is_kept_and_comfort_comes_before_the_car(pump):
    member = home(pump, evs=[visit(0, 6, 5)], connection={"import_limit_kw": 0.8})
    assert "within the connection's import limit" in str(refusal(member))
    result = plan(community([member]), best_effort=True)
    assert device(result, pump["id"])["charge_kw"].sum() == approx(4.8, abs=1e-4)
    assert {short["device"] for short in result.summary["shortfalls"]} == {pump["id"], "ev"}


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_under_a_weak_feeder_the_final_state_gives_way_before_the_limit(method):
    scenario = community([home(tank())], feeder={"import_limit_kw": 0.25})
    result = plan(scenario, method, best_effort=True)
    (short,) = result.summary["shortfalls"]
    assert (short["device"], short["amount"]) == ("water", approx(6 * (1.5 - 0.25 * 3), abs=0.05))


def test_a_high_peak_price_leaves_no_request_unmet():
    member = home(evs=[visit(0, 6, 12)], connection={"peak_price": 500})
    result = plan(community([member], feeder={"import_limit_kw": 1.5}), "central", best_effort=True)
    assert result.summary["shortfalls"][0]["amount"] == approx(3, abs=0.05)


@pytest.mark.parametrize(
    ("name", "column", "change", "fault"),
    [
        ("heat", "charge_kw", -0.5, "leaves the room too cold"),
        ("heat", "charge_kw", 9.0, "heats the room above max_c"),
        ("heat", "temperature_c", 0.1, "temperature_c is off"),
        ("water", "charge_kw", -0.1, "leaves its tank short"),
        ("water", "charge_kw", 3.0, "fills its tank above capacity_kwh"),
        ("battery", "discharge_kw", 3.0, "over inverter_limit_kw"),
    ],
)
def test_the_audit_finds_a_plan_that_breaks_a_rule(name, column, change, fault):
    scenario = community([home(room(), tank(), batteries=[battery()], inverter_limit_kw=2)])
    result = plan(scenario, "uncontrolled")
    wrong = tampered(result, "devices", column, change, f"device == '{name}'")
    assert any(fault in line for line in commonwatt.check(scenario, wrong).faults)
