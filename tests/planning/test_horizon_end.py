"""Trips and visits that reach or pass the horizon's end."""

import numpy as np
import pytest
from pytest import approx

from support.planning import BOTH_METHODS, at, battery, charged_kwh, community, plan, visit
from support.studies import run, write_study

pytestmark = pytest.mark.parametrize("method", BOTH_METHODS)
CHEAP_NIGHT, CHEAP_EVENING = [0.1] * 5 + [0.3] * 19, [0.3] * 20 + [0.1] * 4


def commuter(departure):
    trip = {"departure": at(departure), "arrival": at(departure + 9), "energy_kwh": 12, "departure_soc": 0.9}
    return [{"id": "a", "vehicles": [battery(50, 7, 1, id="car", initial_soc=0.3, trips=[trip])]}]


@pytest.mark.parametrize(("departure", "due_kwh"), [(24, 30), (25, 23), (26.5, 12.5)])
def test_a_trip_at_or_after_the_end_gets_what_cannot_wait(method, departure, due_kwh):
    result = plan(community(commuter(departure), 24, import_price=CHEAP_NIGHT), method)
    assert due_kwh - 1e-6 <= charged_kwh(result) <= 30 + 1e-6
    assert result.cost == approx(0.1 * charged_kwh(result), rel=1e-3)


def test_a_trip_at_the_very_end_costs_its_charge(method):
    assert plan(community(commuter(8), 8), method).cost == approx(30 * 0.2, rel=1e-3)


def garage(limit):
    """Three cars need 75 kWh through 9 kW, of which 54 can come after midnight and 45 before."""
    cars = [visit(19, 30, 25, 9, f"ev{k}") for k in range(3)]
    if limit == "feeder":
        homes = [{"id": f"home{k}", "evs": [car]} for k, car in enumerate(cars)]
        return {"buildings": homes, "feeder": {"import_limit_kw": 9}}
    own = {"charger_limit_kw": 9} if limit == "chargers" else {"connection": {"import_limit_kw": 9}}
    return {"buildings": [{"id": "garage", "evs": cars, **own}]}


@pytest.mark.parametrize("limit", ["chargers", "connection", "feeder"])
@pytest.mark.parametrize(("prices", "least_kwh"), [(CHEAP_NIGHT, 21), (CHEAP_EVENING, 36)])
def test_what_is_left_at_midnight_fits_under_every_limit(method, limit, prices, least_kwh):
    result = plan(community(**garage(limit), hours=24, import_price=prices), method)
    assert least_kwh * (1 - 2e-3) <= charged_kwh(result) <= 45 + 1e-6
    assert not any("short" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("roof", ["a", "neighbour"])
def test_a_car_that_stays_takes_the_surplus_now(method, roof):
    buildings = {"a": {"id": "a", "evs": [visit(7, 30, 18)]}, "neighbour": {"id": "neighbour"}}
    buildings[roof]["pv"] = [0] * 10 + [4] * 6 + [0] * 8
    result = plan(community(list(buildings.values()), 24, import_price=CHEAP_NIGHT), method)
    assert charged_kwh(result) == approx(18, abs=0.05) and result.cost < 0.2


def test_a_remainder_that_cannot_fit_is_named(method):
    cars = [visit(22, 26, 20, id=name) for name in "xy"]
    result = plan(community([{"id": "a", "evs": cars, "charger_limit_kw": 7}], 24), method)
    assert charged_kwh(result) == approx(14, abs=0.05)
    assert any("may be up to 12" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("seed", range(6))
def test_two_days_that_have_a_plan_have_one_day_by_day(method, seed):
    """The limit is the least at which the two days together have a plan, and 2% more."""
    rng = np.random.default_rng(seed)
    prices, loads = rng.uniform(0.1, 0.4, 24), rng.uniform(0, 2, (2, 24))
    stays = [(rng.uniform(14, 23), rng.uniform(29, 34), rng.uniform(15, 35)) for _ in range(4)]
    least_kw = 1.4 * (seed % 2)

    def scenario(start, days, limit_kw, delivered=(None,) * 4, **feeder):
        cars = [
            visit(arrival - start, leave - start, kwh, 11, f"ev{k}", min_charge_kw=least_kw, delivered_kwh=delivered[k])
            for k, (arrival, leave, kwh) in enumerate(stays)
        ]
        homes = [{"id": f"b{k}", "load": np.tile(loads[k], days), "evs": cars[k::2]} for k in range(2)]
        feeder = {"import_limit_kw": limit_kw} | feeder
        return community(homes, 24 * days, import_price=np.tile(prices, days), feeder=feeder)

    limit_kw = 1.02 * plan(scenario(0, 2, None, peak_price=1e3), "central", gap=1e-3).summary["peak_kw"]
    first = plan(scenario(0, 1, limit_kw), method)
    held = first.devices.groupby("device")["energy_kwh"].last().clip(lower=0).tolist()
    second = plan(scenario(24, 1, limit_kw, held), method)
    assert charged_kwh(first) + charged_kwh(second) == approx(sum(kwh for *_, kwh in stays))


@pytest.mark.parametrize(("limit_kw", "least_kwh", "most_kwh"), [(1, 10, 24), (None, 0, 1e-6)])
def test_a_trip_days_away_is_prepared_for_only_under_a_limit(method, limit_kw, least_kwh, most_kwh):
    trip = {"departure": at(54), "arrival": at(60), "energy_kwh": 45}
    car = battery(50, 11, 1, id="car", initial_soc=0.1, trips=[trip])
    result = plan(community([{"id": "a", "vehicles": [car], "connection": {"import_limit_kw": limit_kw}}], 24), method)
    assert least_kwh <= charged_kwh(result) <= most_kwh + 1e-6


def test_a_battery_that_started_low_lends_its_reserve_to_no_later_car(method):
    # After midnight 6 h at 4 kW are left for 30 kWh.
    low = battery(20, 4, 1, initial_soc=0, min_soc=0.5)
    buildings = [{"id": "a", "batteries": [low]}, {"id": "b", "evs": [visit(20, 30, 30)]}]
    result = plan(community(buildings, 24, import_price=CHEAP_NIGHT, feeder={"import_limit_kw": 4}), method)
    assert result.devices.groupby("building")["energy_kwh"].last().sum() >= 10 + 6 - 0.02


@pytest.mark.parametrize("look_ahead", [0, "24h"])
@pytest.mark.parametrize("kind", ["evs", "vehicles"])
def test_a_study_starts_days_early_behind_a_weak_connection(method, tmp_path, kind, look_ahead):
    trip = {"departure": "2025-01-29 12:00", "arrival": "2025-01-29 20:00", "energy_kwh": 55}
    cars = {
        "evs": {"id": "ev", "arrival": "2025-01-27", "departure": trip["departure"], "energy_kwh": 55, "charge_kw": 11},
        "vehicles": battery(60, 11, 1, id="car", initial_soc=0, trips=[trip]),
    }
    home = {"id": "a", "connection": {"import_limit_kw": 1}, kind: [cars[kind]]}
    table = run(write_study(tmp_path, [home], 3, method=method, look_ahead=look_ahead))
    assert table["cost"].sum() == approx(55 * 0.2, rel=1e-3)
