"""Heat pumps, on cases that can be worked out by hand."""

import logging
from math import exp

import numpy as np
import pytest
from pytest import approx

import commonwatt
from support.heat import EVERY_METHOD, home, room, tank
from support.planning import BOTH_METHODS, community, plan


@pytest.mark.parametrize("method", EVERY_METHOD)
@pytest.mark.parametrize("minutes", [60, 15])
def test_a_room_held_at_its_floor_draws_its_loss_over_the_cop(method, minutes):
    rows = plan(community([home(room())], minutes=minutes), method).devices
    assert rows["charge_kw"].to_numpy() == approx(0.2 * (20 - 5) / 3, abs=0.02 if method in ("admm", "alone") else 1e-4)
    assert rows["temperature_c"].to_numpy() == approx(20, abs=0.01)


@pytest.mark.parametrize("method", ["central", "uncontrolled"])
def test_cooling_mirrors_heating_and_gains_add_to_it(method):
    pump = room(mode="cooling", outdoor_c=32, min_c=22, max_c=24, initial_c=24, gains_kw=0.8)
    rows = plan(community([home(pump)]), method).devices
    assert rows["charge_kw"].to_numpy() == approx((0.2 * (32 - 24) + 0.8) / 3, abs=1e-4)
    assert rows["temperature_c"].to_numpy() == approx(24, abs=1e-4)


@pytest.mark.parametrize(("method", "solver"), [("central", "auto"), ("admm", "fast"), ("admm", "osqp")])
def test_preheating_moves_the_energy_into_the_cheap_hour(method, solver):
    result = plan(community([home(room())], hours=3, import_price=[0.1, 0.4, 0.4]), method, local_solver=solver)
    # One hour's heat must last for three, and what is early leaks.
    kept = exp(-0.2 / 10)
    first_kw = 1 + 1 / kept + 1 / kept**2
    assert list(result.devices["charge_kw"]) == approx([first_kw, 0, 0], abs=5e-3)
    assert (result.status, result.cost) == ("optimal", approx(0.1 * first_kw, rel=1e-3))


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_tank_is_filled_when_the_cop_is_best(method):
    rows = plan(community([home(tank(cop=[2, 4, 2, 2]))], hours=4), method).devices
    assert list(rows["charge_kw"]) == approx([0, 1.5, 0, 0], abs=5e-3)
    assert list(rows["energy_kwh"]) == approx([4.5, 9, 7.5, 6], abs=2e-2)


def test_an_unplanned_pump_just_meets_the_demand_and_the_loss():
    rows = plan(community([home(tank(demand_kw=[1, 2, 3], loss_per_hour=0.1))], hours=3), "uncontrolled").devices
    assert list(rows["charge_kw"]) == approx([1.6 / 3, 2.6 / 3, 3.6 / 3])


def test_an_unplanned_pump_starts_in_time_for_the_morning():
    pump = room(power_kw=3, capacity_kwh_per_k=4, min_c=[17, 17, 17, 20], initial_c=17)
    rows = plan(community([home(pump)], hours=4), "uncontrolled").devices
    assert list(rows["temperature_c"].iloc[[0, 3]]) == approx([17, 20])
    assert rows["charge_kw"].iloc[-1] == approx(3)


@pytest.mark.parametrize("pump", [room, tank])
def test_an_hourly_case_costs_the_same_at_a_quarter_of_an_hour(pump):
    hourly = np.random.default_rng(0).uniform([[0.1], [2], [-3], [0]], [[0.4], [4], [8], [4]], (4, 24))
    costs = []
    for parts in (1, 4):
        price, cop, outdoor_c, demand_kw = hourly.repeat(parts, axis=1)
        keys = {"outdoor_c": outdoor_c} if pump is room else {"demand_kw": demand_kw, "loss_per_hour": 0.02}
        costs.append(plan(community([home(pump(cop=cop, **keys))], 24, 60 // parts, price), "central").cost)
    assert costs[1] == approx(costs[0], rel=0.01)


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_mild_day_may_warm_the_room_past_its_ceiling_even_after_a_night_of_heating(method):
    pump = room(capacity_kwh_per_k=2, outdoor_c=[0, 0, 0, 18, 18, 18], gains_kw=[0, 0, 0, 4, 4, 4])
    rows = plan(community([home(pump)], import_price=[0.2] * 3 + [-0.1] * 3, export_price=-0.2), method).devices
    assert rows["temperature_c"].max() > 24
    assert rows["charge_kw"][rows["temperature_c"] > 22.001].max() == approx(0, abs=1e-5)


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_cold_room_is_heated_at_full_power_and_then_stays_in_its_band(method):
    result = plan(community([home(room(initial_c=18))], import_price=[0.9, 0.9, 0.9, 0.1, 0.1, 0.1]), method)
    assert list(result.devices["charge_kw"][:2]) == approx([4, 4], abs=1e-5)
    assert result.devices["temperature_c"][2:].min() > 20 - 1e-6
    assert "heat starts at 18 °C, outside its band" in result.summary["warnings"][0]


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_cold_start_excuses_a_band_that_rises_before_the_room_has_caught_up(method):
    result = plan(community([home(room(initial_c=15.5, min_c=[17, 17, 19.5, 19.5, 19.5, 19.5]))]), method)
    assert list(result.devices["charge_kw"][:3]) == approx([4, 4, 4], abs=1e-5)
    assert result.devices["temperature_c"][2] < 19.5 < result.devices["temperature_c"][5] + 1e-6


@pytest.mark.parametrize("method", BOTH_METHODS)
@pytest.mark.parametrize("owner", ["connection", "feeder"])
def test_a_limit_slows_a_cold_start_with_a_warning(method, owner):
    limit = {owner: {"import_limit_kw": 3}}
    own, shared = (limit, {}) if owner == "connection" else ({}, limit)
    result = plan(community([home(room(initial_c=18), **own)], **shared), method)
    assert list(result.devices["charge_kw"][:3]) == approx([3, 3, 3], abs=0.05)
    assert any("from returning to" in note for note in result.summary["warnings"])


@pytest.mark.parametrize(
    ("cop", "outdoor_c", "lift", "regression"),
    [
        ({"source": "air", "sink": "floor"}, 0, 30, (6.08, -0.0941, 0.000464)),
        ({"source": "air", "sink": "radiators"}, -5, 50, (6.08, -0.0941, 0.000464)),
        ({"source": "air", "sink": "floor"}, 14, 15, (6.08, -0.0941, 0.000464)),
        ({"source": "air", "sink": "water"}, 5, 45, (6.08, -0.0941, 0.000464)),
        ({"source": "ground", "sink": "radiator", "source_c": 2}, 0, 38, (10.288, -0.2084, 0.0012)),
    ],
)
def test_a_derived_cop_follows_the_regression(cop, outdoor_c, lift, regression):
    rows = plan(community([home(room(cop=cop, outdoor_c=outdoor_c))]), "uncontrolled").devices
    assert rows["charge_kw"].to_numpy() == approx(0.2 * (20 - outdoor_c) / (0.85 * np.polyval(regression[::-1], lift)))


def test_a_fast_room_is_planned_over_two_weeks():
    hours = np.arange(14 * 24)
    pump = room(capacity_kwh_per_k=1.5, outdoor_c=3 + 4 * np.sin(hours / 3.8))
    scenario = community([home(pump)], len(hours), import_price=0.25 + 0.1 * np.sin(hours / 2))
    assert plan(scenario).cost == approx(plan(scenario, "central").cost, rel=1e-3)


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_car_that_stays_overnight_is_planned_beside_heat(method):
    car = {"id": "ev", "arrival": "2025-03-10 04:00", "departure": "2025-03-10 09:00", "energy_kwh": 14, "charge_kw": 7}
    member = home(room(gains_kw=[0, 0, 9, 9, 9, 9]), tank(), evs=[car], connection={"import_limit_kw": 5})
    result = plan(community([member]), method)
    assert result.status == "optimal"
    assert result.devices.query("device == 'ev'")["energy_kwh"].iloc[-1] > 0


@pytest.mark.parametrize(
    ("pump", "message"),
    [
        (room(cop=350), r"building home, heat: cop: 350 looks like a value in per cent"),
        (room(cop=[3, 3, 0, 3, 3, 3]), r"cop: 0 at 2025-03-10 02:00 is not above zero"),
        (room(outdoor_c=278.15), r"room.outdoor_c: 278.15 looks like kelvin"),
        (room(initial_c=293), r"room.initial_c: 293 looks like kelvin"),
        (room(min_c=68, max_c=72), r"room.min_c: 68 .* Fahrenheit"),
        (room(outdoor_c=[5, -999, 5, 5, 5, 5]), r"-999 at 2025-03-10 01:00 .* missing value"),
        (room(min_c=[20, 20, 23.5, 20, 20, 20]), r"home, heat: room: min_c 23.5 is 1.5 K above max_c 22 at .* 02:00"),
        (tank(cop={"source": "air", "sink": "water"}), r"cop.outdoor_c: missing"),
        (tank(demand_kw=-1), r"tank.demand_kw: -1 .* is negative"),
        (room(mode="cooling", cop={"source": "air", "sink": "floor"}), r"derived only for heating"),
        (room() | {"tank": tank()["tank"]}, r"either a tank or a room"),
    ],
)
def test_bad_input_is_refused_with_its_cause(pump, message):
    with pytest.raises(ValueError, match=message):
        commonwatt.solve(community([home(pump)]), runtime="local")


def test_a_tank_agrees_with_pypsa():
    pypsa = pytest.importorskip("pypsa")
    logging.getLogger("linopy").setLevel(logging.ERROR)
    price, cop, demand_kw = np.random.default_rng(3).uniform([[0.1], [2], [0]], [[0.4], [4], [4]], (3, 24))
    network = pypsa.Network(snapshots=range(24))
    network.add("Bus", ["meter", "heat"])
    network.add("Generator", "grid", bus="meter", p_nom=99, marginal_cost=price)
    network.add("Link", "pump", bus0="meter", bus1="heat", p_nom=2, efficiency=cop)
    network.add("Load", "demand", bus="heat", p_set=demand_kw)
    # It starts empty, since PyPSA's versions differ in whether the first step loses any of the initial energy.
    network.add("Store", "tank", bus="heat", e_nom=12, standing_loss=0.03, e_min_pu=[0] * 23 + [0.5])
    network.optimize(solver_name="highs", log_to_console=False, include_objective_constant=False)
    pump = tank(cop=cop, demand_kw=demand_kw, loss_per_hour=0.03, initial_soc=0, final_soc=0.5)
    scenario = community([home(pump)], 24, import_price=price)
    assert plan(scenario, "central").cost == approx(network.objective, rel=1e-5)
    assert plan(scenario).cost == approx(network.objective, rel=1e-3)
