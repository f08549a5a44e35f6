"""Requests that cannot be met: the diagnosis, and the best-effort plan."""

import pytest

import commonwatt
from support.planning import BOTH_METHODS, at, battery, community, device, feeder_kw, plan, visit

pytestmark = pytest.mark.parametrize("method", BOTH_METHODS)

SHORT_STAY = community([{"id": "home", "evs": [visit(1, 3, 20)]}])
WEAK_CONNECTION = community([{"id": "home", "load": 1, "evs": [visit(0, 2, 12)], "connection": {"import_limit_kw": 5}}])
HIGH_LOAD = community([{"id": "home", "load": [1, 9, 1], "connection": {"import_limit_kw": 5}}], 3)
# The connection allows no step at the minimum, which leaves the one part-step.
HIGH_MINIMUM = community(
    [{"id": "home", "evs": [visit(0, 4, 10, min_charge_kw=7)], "connection": {"import_limit_kw": 5}}]
)
SLOW_BATTERY = community([{"id": "home", "batteries": [battery(20, 1, 1.0, initial_soc=0.1, final_soc=0.9)]}])
CASES = [
    (SHORT_STAY, "ev", 3, 6),
    (WEAK_CONNECTION, "ev", 2, 4),
    (HIGH_LOAD, "connection", 1, 4),
    (HIGH_MINIMUM, "ev", 4, 5),
    (SLOW_BATTERY, "battery", 6, 10),
]


@pytest.mark.parametrize(("scenario", "culprit", "hour", "amount"), CASES)
def test_the_building_device_time_and_amount_are_named(method, scenario, culprit, hour, amount):
    with pytest.raises(commonwatt.NoPlanError, match=f"building home, {culprit}, 2025-03-10 0{hour}:00") as caught:
        plan(scenario, method)
    assert [each.amount for each in caught.value.shortfalls] == pytest.approx([amount])


@pytest.mark.parametrize(("scenario", "culprit", "hour", "amount"), CASES)
def test_best_effort_lists_the_least_shortfall(method, scenario, culprit, hour, amount):
    result = plan(scenario, method, best_effort=True)
    assert result.status == "feasible"
    assert [(each["device"], each["amount"]) for each in result.summary["shortfalls"]] == [
        (culprit, pytest.approx(amount))
    ]


def test_the_feeder_is_named_with_the_time_and_the_excess(method):
    homes = [{"id": name, "load": [1, 1, 6, 1]} for name in "ab"]
    with pytest.raises(commonwatt.NoPlanError, match=r"(?s)No plan exists.*feeder, 2025-03-10 02:00.* by 2 kW"):
        plan(community(homes, 4, feeder={"import_limit_kw": 10}), method)


def test_requests_give_way_to_the_feeder_at_best_effort(method):
    homes = [{"id": name, "evs": [visit(0, 2, 14)]} for name in "ab"]
    scenario = community(homes, 2, feeder={"import_limit_kw": 10})
    with pytest.raises(commonwatt.NoPlanError, match="No plan exists within the feeder's limits"):
        plan(scenario, method)
    result = plan(scenario, method, best_effort=True)
    assert feeder_kw(result).max() <= 10 + 1e-6
    assert sum(each["amount"] for each in result.summary["shortfalls"]) == pytest.approx(8, rel=0.01)
    assert result.lower_bound is None


def test_a_one_way_charger_never_discharges_to_save_the_feeder(method):
    home = {"id": "home", "load": [0, 12, 0], "evs": [visit(0, 3, 7, headroom_kwh=20)]}
    result = plan(community([home], 3, feeder={"import_limit_kw": 10}), method, best_effort=True)
    assert device(result, "ev")["discharge_kw"].max() == 0
    (overload,) = result.summary["shortfalls"]
    assert (overload["device"], overload["amount"]) == ("feeder", pytest.approx(2, rel=0.01))


def test_a_trip_beyond_the_battery_has_no_plan_even_at_best_effort(method):
    car = battery(20, 7, id="car", trips=[{"departure": at(3), "arrival": at(5), "energy_kwh": 30}])
    with pytest.raises(commonwatt.NoPlanError, match=r"(?s)even at best effort.*building home, car"):
        plan(community([{"id": "home", "vehicles": [car]}]), method, best_effort=True)
