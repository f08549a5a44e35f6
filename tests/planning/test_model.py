"""Small cases with answers known by hand, through both methods."""

import numpy as np
import pandas as pd
import pytest

import commonwatt
from support.planning import BOTH_METHODS, START, at, battery, community, device, feeder_kw, plan, visit

pytestmark = pytest.mark.parametrize("method", BOTH_METHODS)


def exactly(scenario, method, **settings):
    return plan(scenario, method, gap=1e-7, **settings)


def test_two_neighbours_share_their_surplus(method):
    pv = pd.Series(np.where(np.isin(range(24), range(10, 14)), 10.0, 0.0), pd.date_range(START, periods=24, freq="h"))
    result = plan(community([{"id": "roof", "pv": pv}, {"id": "shop", "load": 6}], 24, fee=0.05), method)
    assert result.cost == pytest.approx(20 * 6 * 0.2 + 4 * (6 * 0.05 - 4 * 0.04))
    assert result.summary["shared_kwh"] == pytest.approx(24)


def test_nothing_is_shared_when_the_fee_eats_the_spread(method):
    result = plan(community([{"id": "roof", "pv": 5}, {"id": "shop", "load": 5}], fee=0.17), method)
    assert result.summary["shared_kwh"] == 0
    assert result.cost == pytest.approx(6 * 5 * (0.2 - 0.04))


def test_a_full_battery_burns_nothing_at_a_negative_price(method):
    home = {"id": "home", "load": 1, "batteries": [battery(initial_soc=1.0, efficiency=0.9)]}
    result = exactly(community([home], 1, import_price=-0.2, export_price=-0.2), method)
    assert result.devices[["charge_kw", "discharge_kw"]].to_numpy() == pytest.approx(0, abs=1e-9)
    assert result.cost == pytest.approx(-0.2)


def test_a_battery_outside_its_band_starts_where_it_is(method):
    home = {"id": "home", "load": 1, "batteries": [battery(initial_soc=0.05, min_soc=0.3, max_soc=0.8)]}
    result = plan(community([home]), method)
    first = result.devices.iloc[0]
    assert first.energy_kwh - 0.95 * first.charge_kw + first.discharge_kw / 0.95 == pytest.approx(0.5)
    assert any("outside its band" in warning for warning in result.summary["warnings"])


def test_a_charger_is_rated_at_the_wall(method):
    result = plan(community([{"id": "home", "evs": [visit(1, 2, 9.9, 11, charge_efficiency=0.9)]}]), method)
    assert result.devices[["charge_kw", "energy_kwh"]].to_numpy().tolist() == [pytest.approx([11, 9.9])]


def test_a_car_that_has_left_draws_nothing_however_cheap(method):
    prices = [0.3] * 14 + [-1.0] * 10
    result = exactly(community([{"id": "home", "evs": [visit(8, 14, 20)]}], 24, 60, prices, -2.0), method)
    assert result.flows["net_kw"][14:].tolist() == [0] * 10
    assert result.cost == pytest.approx(6.0)


def test_an_hourly_convex_case_costs_the_same_at_any_step(method):
    def cost(minutes):
        load, pv, price = (
            np.repeat(hourly, 60 // minutes) for hourly in ([2, 1, 5, 6], [0, 9, 2, 0], [0.1, 0.2, 0.2, 0.4])
        )
        buildings = [
            {"id": "a", "pv": pv, "batteries": [battery()]},
            {"id": "b", "load": load, "evs": [visit(0, 3, 8)]},
        ]
        return exactly(community(buildings, 4, minutes, price), method).cost

    assert [cost(15), cost(5)] == pytest.approx([cost(60)] * 2, rel=1e-6)


def test_export_above_import_stays_bounded(method):
    home = {"id": "home", "batteries": [battery(5, 5, 1.0, initial_soc=0.0)]}
    assert exactly(community([home], 4, import_price=0.1, export_price=0.3), method).cost == pytest.approx(-2.0)


def test_grid_power_is_not_resold(method):
    cheap = {"id": "cheap", "load": 1, "tariff": {"import_price": 0.05}}
    result = plan(community([cheap, {"id": "dear", "load": 3}], 1), method)
    assert result.cost == pytest.approx(0.05 + 3 * 0.2)


def test_the_dearest_import_is_served_first(method):
    buyers = [
        {"id": name, "load": 4, "tariff": {"import_price": price}} for name, price in (("low", 0.1), ("high", 0.3))
    ]
    flows = plan(community([{"id": "roof", "pv": 5}, *buyers], 1), method).flows.set_index("building")
    assert flows["community_import_kw"].to_dict() == pytest.approx({"roof": 0, "low": 1, "high": 4})


def test_pv_is_curtailed_to_the_limit_and_at_negative_prices(method):
    roof = {"id": "roof", "load": 1, "pv": 10, "pv_curtailable": True, "connection": {"export_limit_kw": 4}}
    result = exactly(community([roof], 2, export_price=[0.05, -0.05]), method)
    assert result.flows["pv_kw"].tolist() == pytest.approx([5, 1], abs=1e-5)


def test_two_on_off_chargers_take_turns_on_one_feeder(method):
    homes = [{"id": name, "evs": [visit(0, 4, 14, min_charge_kw=7)]} for name in "ab"]
    result = plan(community(homes, 4, feeder={"import_limit_kw": 7}), method)
    assert feeder_kw(result) == pytest.approx([7] * 4)
    assert sorted(result.devices["charge_kw"]) == pytest.approx([0] * 4 + [7] * 4)


def test_a_minimum_power_holds_even_when_a_trickle_would_be_cheaper(method):
    home = {"id": "home", "pv": 0.5, "evs": [visit(0, 4, 2, min_charge_kw=1.4)]}
    result = exactly(community([home], 4), method)
    *idle_kw, part_kw, full_kw = sorted(result.devices["charge_kw"])
    assert idle_kw == pytest.approx([0, 0], abs=1e-6) and full_kw >= 1.4 - 1e-6 and part_kw >= 0.5 - 1e-6


def test_chargers_share_their_limit(method):
    evs = [visit(0, 3, 10, id=name) for name in ("one", "two")]
    result = exactly(community([{"id": "depot", "evs": evs, "charger_limit_kw": 8}], 3, 60, [0.1, 0.2, 0.3]), method)
    assert feeder_kw(result) == pytest.approx([8, 8, 4], abs=1e-4)


@pytest.mark.parametrize(("so_far_kw", "peak_kw"), [(8, 6), (0, 4)])
def test_only_a_new_peak_is_shaved(method, so_far_kw, peak_kw):
    home = {"id": "home", "load": [2, 6], "batteries": [battery(efficiency=1.0, wear_cost=0.01)]}
    result = exactly(community([home], 2, feeder={"peak_price": 5, "peak_so_far_kw": so_far_kw}), method)
    assert result.summary["peak_kw"] == pytest.approx(peak_kw, abs=1e-4)


def test_a_community_battery_serves_the_members(method):
    store = {"id": "store", "batteries": [battery(4, 4, 1.0, initial_soc=0.0)]}
    result = exactly(community([store, {"id": "home", "pv": [4, 0], "load": [0, 4]}], 2), method)
    assert result.cost == pytest.approx(2 * 4 * 0.02, abs=1e-6)


def test_self_discharge_must_be_made_up(method):
    home = {"id": "home", "batteries": [battery(efficiency=1.0, self_discharge_per_hour=0.1)]}
    result = exactly(community([home], 2, export_price=0.0), method)
    assert result.cost == pytest.approx(0.2 * 5 * (1 - 0.9**2), rel=1e-5)


def test_a_visit_begun_earlier_gets_the_rest_when_it_is_cheap(method):
    result = exactly(community([{"id": "home", "evs": [visit(-3, 3, 12)]}], 3, 60, [0.5, 0.1, 0.2]), method)
    assert device(result, "ev")["charge_kw"].tolist() == pytest.approx([0, 6, 0], abs=1e-4)


@pytest.mark.parametrize(("departure", "evening_price", "due_kwh"), [(32, 0.5, 0), (32, 0.1, 7), (25, 0.5, 14)])
def test_a_visit_ending_later_takes_only_what_is_cheap_or_cannot_wait(method, departure, evening_price, due_kwh):
    prices = [0.1] * 20 + [evening_price] * 4
    result = exactly(community([{"id": "home", "evs": [visit(20, departure, 21)]}], 24, 60, prices), method)
    assert device(result, "ev")["charge_kw"].sum() == pytest.approx(due_kwh, abs=1e-4)


def test_a_vehicle_is_charged_for_its_trip(method):
    trip = {"departure": at(2), "arrival": at(4), "energy_kwh": 12}
    car = battery(40, 10, 1.0, id="car", min_soc=0.1, initial_soc=0.1, trips=[trip])
    result = exactly(community([{"id": "home", "vehicles": [car]}], 6, 60, [0.3, 0.2, 0.05, 0.05, 0.1, 0.1]), method)
    assert result.flows["net_kw"].tolist() == pytest.approx([2, 10, 0, 0, 0, 0], abs=1e-4)


def test_a_generator_and_shedding_replace_dear_imports(method):
    plant = {"id": "plant", "load": 10, "generators": [{"id": "gas", "max_kw": 4, "min_kw": 2, "cost": 0.3}]}
    plant["sheddable_loads"] = [{"id": "air", "share": 0.2, "cost": 0.5}]
    result = exactly(community([plant], 3, import_price=[0.2, 0.4, 0.9]), method)
    assert result.flows["net_kw"].tolist() == pytest.approx([10, 6, 4], abs=1e-4)


def test_the_parking_tariff_pays_by_the_hour(method):
    lot = {"id": "lot", "evs": [visit(0.5, 4, 10, 10)], "parking": {"parked": 0.5, "idle": -0.2, "charging": 2}}
    assert plan(community([lot]), method).cost == pytest.approx(10 * 0.2 - (3.5 * 0.5 - 2.5 * 0.2 + 1 * 2))


def test_tariffs_written_in_place_follow_local_time_over_a_clock_change(method):
    peak = {"default": 0.1, "bands": [{"days": "weekend", "from": "08:30", "to": "10:00", "price": 0.3}]}
    spot = {"spot": 0.1, "margin": 0.02, "tax": 0.08, "vat": 0.25}
    scenario = commonwatt.Community(
        horizon={"start": "2024-10-27", "end": "2024-10-28", "step": "1h", "timezone": "Europe/Berlin"},
        tariff={"import_price": peak, "export_price": 0},
        buildings=[{"id": "a", "load": 1}, {"id": "b", "load": 1, "tariff": {"import_price": spot}}],
    )
    assert plan(scenario, method).bills["cost"].tolist() == pytest.approx([25 * 0.1 + 1.5 * 0.2, 25 * 0.25])
