"""Prices and trades that can be worked out by hand, and the audit of them."""

import re
from math import exp

import pytest

import commonwatt
from commonwatt import CommonwattWarning, NoPlanError
from commonwatt.markets.parking_lot.audit import audit
from commonwatt.markets.parking_lot.prices import prices_of
from support.markets import at, car, hours, parking_lot, tampered


def cases(*arguments, **keys):
    return commonwatt.market("parking-lot", parking_lot(*arguments, **keys)).summary["cases"]


def traded(case):
    return {key[:3]: round(kwh, 4) for key, kwh in case.items() if key.endswith("_kwh") and kwh > 1e-5}


@pytest.mark.parametrize(
    ("peak", "score"), [({"peak_above_kw": 200}, [None, 1]), ({"peak_hours": {"from": 0, "to": "01:00"}}, [-1, None])]
)
def test_the_incentive_moves_from_the_selling_to_the_buying_price_by_the_sigmoid(peak, score):
    prices = prices_of(parking_lot(incentive={"grid_demand": [100, 300], **peak}))
    assert prices.incentive == pytest.approx([0.1 if z is None else 0.1 + 0.2 / (1 + exp(-z)) for z in score])


def test_a_peak_that_never_comes_is_pointed_out():
    with pytest.warns(CommonwattWarning, match="grid_demand reaches 300 kW"):
        prices_of(parking_lot(incentive={"grid_demand": [100, 300], "peak_above_kw": 6500}))


def test_the_weight_decides_who_gets_a_cars_spare_energy():
    prices = {"grid_buy": 0.3, "grid_sell": 0.1, "internal_buy": 0.16, "internal_sell": 0.15}
    incentive = {"grid_demand": 1, "peak_above_kw": 0}
    ours, theirs = cases(
        [car(target_soc=0.3)], prices=prices, incentive=incentive, microgrid={"load": 10}, weights=[1, 0]
    )
    assert traded(ours) == {"v2m": 20}
    assert (ours["microgrid_cost"], ours["ev_revenue"], ours["operator_margin"]) == pytest.approx((3.2, 3.0, 0.2))
    assert traded(theirs) == {"v2g": 20, "g2m": 20}
    assert (theirs["microgrid_cost"], theirs["ev_revenue"]) == pytest.approx((6.0, 4.0))


def test_grid_power_is_not_passed_through_the_microgrid():
    [case] = cases([car(target_soc=0.7)], weights=[0.01])
    assert traded(case) == {"g2v": 20}


def test_a_cars_energy_is_not_passed_through_the_microgrid_to_the_grid():
    [case] = cases([car(target_soc=0.3)], weights=[0.01])
    assert traded(case) == {"v2g": 20}


def test_grid_power_is_not_passed_through_the_lot():
    [case] = cases([car(departure=at(1))], microgrid={"load": 10}, weights=[0.99])
    assert traded(case) == {"g2m": 20}


def test_one_car_may_sell_while_another_charges():
    cars = [car(id="empty", target_soc=0.7), car(id="full", target_soc=0.3)]
    [case] = cases(cars, microgrid={"load": 10}, weights=[0.99])
    assert traded(case) == {"g2v": 20, "v2m": 20}


def test_a_side_with_no_weight_is_still_run_well():
    prices = {"grid_buy": [0.3, 0.2], "grid_sell": 0.1}
    [case] = cases([car(target_soc=0.6)], prices=prices, weights=[1])
    assert case["ev_revenue"] == pytest.approx(-2)


def test_drivers_pay_the_steps_mean_price_and_their_own_wear():
    cars = [car(id="a", target_soc=0.6, departure=at(1)), car(id="b", target_soc=0.4, arrival=at(1), wear_cost=0.02)]
    visit = {"id": "c", "arrival": at(0), "departure": at(1), "energy_kwh": 5, "charge_kw": 7}
    scenario = parking_lot(cars, {"evs": [visit]}, microgrid={"pv": [7.5, 0]})
    drivers = commonwatt.market("parking-lot", scenario).tables["drivers"].set_index("car")["revenue"]
    assert drivers.to_dict() == pytest.approx({"a": -10 * 0.25, "b": 10 * (0.1 - 0.02), "c": -5 * 0.25})


def test_a_commute_sets_the_charge_on_arrival():
    commuter = car(initial_soc=None, start_soc=0.71, distance_km=68.4, range_km=360)
    cars = commonwatt.market("parking-lot", parking_lot([commuter])).tables["cars"]
    assert cars.loc[0, ["initial_soc", "target_soc"]].tolist() == pytest.approx([0.52, 0.52])


def test_an_empty_lot_leaves_the_microgrid_to_itself(tmp_path):
    result = commonwatt.market("parking-lot", parking_lot(microgrid={"load": 10}), tmp_path)
    assert traded(result.summary["cases"][0]) == {"g2m": 20}


def test_a_target_out_of_reach_is_named():
    with pytest.raises(
        NoPlanError, match=r"car, 2024-06-18 02:00 UTC: needs 90 kWh by then and can get 65 kWh"
    ) as error:
        cases([car(target_soc=0.9, departure=at(1.5))])
    assert error.value.shortfalls[0].amount == pytest.approx(25)


def test_a_connection_too_weak_for_the_targets_is_named():
    with pytest.raises(NoPlanError, match="import limit: 12 kWh short"):
        cases([car(target_soc=0.7)], {"connection": {"import_limit_kw": 4}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cars": [car(), car()]}, "duplicate car id 'car'"),
        ({"cars": [car(start_soc=0.5)]}, "either initial_soc, or all of"),
        ({"cars": [car(initial_soc=None, start_soc=0.1, distance_km=50, range_km=100)]}, "50 km is more than"),
        ({"cars": [car(departure=at(0))]}, "lot, car: departure 2024-06-18 00:00 is not after"),
        ({"cars": [car(target_soc=0.95)], "lot": {"max_soc": 0.9}}, "not be above max_soc 0.9"),
        ({"cars": [car()], "lot": {"charge_kw": None}}, "charge_kw is missing"),
        ({"prices": {"grid_buy": 3, "grid_sell": 1, "internal_buy": 1, "internal_sell": 2}}, "above internal_buy"),
        ({"incentive": {"grid_demand": 1}}, "exactly one of"),
        ({"microgrid": {"tariff": {"import_price": 1}}}, "remove its tariff"),
        ({"weights": [0.5, 0.5]}, "twice"),
        ({"reference_weight": 0.2}, "not among the weights"),
        ({"fleet_study": {"sizes": [5]}}, "lot.commuters"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(ValueError, match=message):
        cases(**keys)


AUDITED = parking_lot([car(target_soc=0.6)], microgrid={"load": 10}, horizon=hours(3))


@pytest.fixture(scope="module")
def result():
    return commonwatt.market("parking-lot", AUDITED)


@pytest.mark.parametrize(
    ("table", "column", "change", "where", "fault"),
    [
        ("flows", "g2m_kw", 1, None, "microgrid, .*: the net purchase is off by 1 kW"),
        ("flows", "m2g_kw", 1, "g2m_kw > 1", "microgrid, .*: buys and sells at once"),
        ("flows", "v2g_kw", 1, "g2v_kw > 1", "lot, .*: the sale is off"),
        ("flows", "g2v_kw", 1, None, "ev_revenue"),
        ("flows", "m2v_kw", -1, None, "m2v_kw is below zero by 1 kW"),
        ("devices", "charge_kw", -1, "charge_kw > 1", "below the state of charge"),
        ("drivers", "revenue", 1, None, "the drivers' revenues"),
    ],
)
def test_the_audit_catches_a_changed_cell(result, table, column, change, where, fault):
    faults = audit(AUDITED, tampered(result, table, column, change, where))
    assert any(re.search(fault, line) for line in faults), faults
