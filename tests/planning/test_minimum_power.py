"""A charger that is off or draws a minimum, but may stop part-way once in each stay."""

import numpy as np
import pytest
from pytest import approx

from support.planning import BOTH_METHODS, at, battery, community, device, plan, visit

pytestmark = pytest.mark.parametrize("method", [*BOTH_METHODS, "alone"])


def charging(method, car, minutes=60, hours=6):
    result = plan(community([{"id": "a", "load": 0.5, "evs": [car]}], hours, minutes), method)
    assert result.status == "optimal"
    return device(result, "ev")["charge_kw"].to_numpy(), result.cost - 0.5 * hours * 0.2


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    ("keys", "drawn_kwh"),
    [
        ({"energy_kwh": 0.7, "min_charge_kw": 4}, 0.7),
        ({"energy_kwh": 9, "min_charge_kw": 7, "headroom_kwh": 4}, 9),
        ({"energy_kwh": 41.9, "min_charge_kw": 7}, 41.9),
        ({"energy_kwh": 12, "min_charge_kw": 4, "arrival": -1, "delivered_kwh": 11.95}, 0.05),
        ({"energy_kwh": 12, "min_charge_kw": 4, "arrival": -1, "delivered_kwh": 12.4}, 0),
        ({"energy_kwh": 12, "discharge_kw": 5, "arrival": -1, "delivered_kwh": 15}, 0),
    ],
    ids=["small", "on or off", "nearly all of the stay", "almost full", "more than full", "full and able to discharge"],
)
def test_a_minimum_makes_no_request_impossible(method, minutes, keys, drawn_kwh):
    charge_kw, cost = charging(method, visit(**{"arrival": 0, "departure": 6} | keys), minutes)
    assert cost == approx(0.2 * drawn_kwh, abs=1e-6)
    assert ((charge_kw > 1e-6) & (charge_kw < keys.get("min_charge_kw", 0) - 1e-6)).sum() <= 1


def test_a_charger_starts_once_and_a_watt_hour_more_changes_little(method):
    plans = [charging(method, visit(0, 6, kwh, 11, min_charge_kw=4.2), 15)[0] for kwh in (14, 14.001)]
    assert (np.diff(plans[0] > 1e-6, prepend=False) & (plans[0] > 1e-6)).sum() == 1
    assert np.abs(plans[0] - plans[1]).sum() / 4 < 0.1


def test_each_stay_of_a_vehicle_has_its_own_part_step(method):
    trips = [
        {"departure": at(2), "arrival": at(3), "energy_kwh": 1, "departure_soc": 0.55},
        {"departure": at(5), "arrival": at(6), "energy_kwh": 1, "departure_soc": 0.55},
    ]
    car = battery(20, 7, 1, id="car", initial_soc=0.5, max_soc=0.55, min_charge_kw=4, trips=trips)
    assert plan(community([{"id": "a", "vehicles": [car]}]), method).cost == approx(2 * 0.2)


@pytest.mark.parametrize(("wear_cost", "given_kwh"), [(0.05, 3), (0.35, 0)])
def test_a_visit_discharges_only_where_that_pays_for_its_wear(method, wear_cost, given_kwh):
    car = visit(0, 3, 4, discharge_kw=5, headroom_kwh=5, wear_cost=wear_cost)
    result = plan(community([{"id": "a", "load": [0, 3, 0], "evs": [car]}], 3, import_price=[0.1, 0.4, 0.1]), method)
    assert device(result, "ev")["discharge_kw"].sum() == approx(given_kwh, abs=0.01)
    assert result.summary["cost_parts"]["wear"] == approx(wear_cost * given_kwh, abs=1e-3)
