"""What heat pumps, appliances, a member's own charges and a network hand from one day to the next."""

import pytest
from pytest import approx

import commonwatt
from commonwatt.api import study as studying
from commonwatt.community.errors import noted_warnings
from support.studies import by_day, result_of, run, write_study

ROOM = {"capacity_kwh_per_k": 10, "loss_kw_per_k": 0.2, "outdoor_c": 0, "min_c": 20, "max_c": 22}
PUMPS = [
    {"id": "room", "power_kw": 3, "cop": 4, "room": ROOM},
    {"id": "water", "power_kw": 2, "cop": 2, "tank": {"capacity_kwh": 12, "demand_kw": 1}},
]
WAYS = pytest.mark.parametrize("way", [{}, {"replan_every": "12h"}], ids=["planned", "played"])


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(studying, "write_report", lambda folder: None)


@WAYS
def test_heat_that_is_stored_on_a_cheap_day_is_used_on_the_next(tmp_path, way):
    file = write_study(tmp_path, [{"id": "a", "heat_pumps": PUMPS}], 2, by_day(0.1, 0.4), bills=False, **way)
    days, whole = run(file), commonwatt.solve(tmp_path / "community.yaml", "central")
    assert days.cost.sum() == approx(whole.cost, rel=3e-3)
    assert days.import_kwh[0] > 36 + 7 and days.shortfalls.sum() == days.stored_kwh.sum() == 0


@pytest.mark.parametrize("method", ["central", "uncontrolled"])
def test_without_look_ahead_each_day_just_holds_the_set_points(tmp_path, method):
    """The room takes 0.2 * 20 / 4 kW, and the tank 1 / 2."""
    file = write_study(tmp_path, [{"id": "a", "heat_pumps": PUMPS}], 3, method=method, look_ahead=0, bills=False)
    assert run(file).import_kwh.tolist() == approx([36] * 3, rel=1e-4)


def test_a_room_that_a_cold_day_left_below_its_band_returns_to_it(tmp_path):
    pump = PUMPS[0] | {"power_kw": 1.5, "room": ROOM | {"outdoor_c": [-20] * 24 + [0] * 96}}
    file = write_study(tmp_path, [{"id": "a", "heat_pumps": [pump]}], 5, best_effort=True, bills=False)
    with pytest.warns(commonwatt.CommonwattWarning, match="too cold"):
        days = run(file)
    assert days.import_kwh.iloc[[0, -1]].tolist() == approx([36, 24], rel=5e-3) and days.import_kwh[1] > 30
    assert days.shortfalls[0] > 0 == days.shortfalls[4]


@WAYS
@pytest.mark.parametrize(("cheap", "expected"), [(23, [2, 4, 0]), (10, [6, 0, 0]), (30, [0, 6, 0])])
def test_an_appliance_runs_once_whichever_day_it_starts_on(tmp_path, way, cheap, expected):
    prices = [0.1 if cheap <= hour < cheap + 3 else 0.3 for hour in range(72)]
    dishes = {"id": "dishes", "power_kw": [2, 1, 3], "earliest": "2025-01-27 08:00", "latest": "2025-01-29 12:00"}
    tariff = {"tariff": {"import_price": prices, "export_price": 0}}
    days = run(write_study(tmp_path, [{"id": "a", "appliances": [dishes]}], 3, tariff, bills=False, **way))
    assert days.import_kwh.tolist() == approx(expected) and days.cost.sum() == approx(0.6)


@WAYS
def test_a_members_own_peak_is_paid_once_in_each_billing_period(tmp_path, way):
    load = [kw for day in (1, 3, 2, 5, 4, 2, 3) for kw in [day] * 12 + [9] * 12]
    connection = {"peak_price": 10, "peak_so_far_kw": 2, "peak_hours": {"to": "12:00"}, "standing_charge_per_day": 0.5}
    scenario = {"co2": {"kg_per_kwh": 0.5, "price": 0.1}}
    file = write_study(
        tmp_path, [{"id": "a", "load": load, "connection": connection}], 7, scenario, method="alone", **way
    )
    result = result_of(file, tmp_path / "out")
    assert result.days.own_peak.tolist() == approx([0, 10, 0, 20, 0, 20, 10])
    assert result.members[["own_peak", "standing_charge"]].to_numpy().ravel() == approx([30, 2.5, 30, 1])
    assert result.days.co2.sum() == approx(0.05 * sum(load)) and result.members.cost.sum() == approx(
        result.days.cost.sum()
    )


def test_a_battery_stays_under_the_own_peak_that_is_paid_for(tmp_path):
    """Once 4 kW are paid for, shaving the second day's 4 kW would only cost wear."""
    battery = {"capacity_kwh": 4, "charge_kw": 2, "initial_soc": 0, "wear_cost": 0.01}
    home = {"id": "a", "load": [4] + [1] * 40 + [4] + [1] * 6, "batteries": [battery], "connection": {"peak_price": 5}}
    days = run(write_study(tmp_path, [home], 2, method="central", bills=False))
    assert days.own_peak.tolist() == approx([20, 0]) and days.wear.sum() == approx(0, abs=1e-6)


@WAYS
def test_a_network_is_kept_by_a_plan_and_its_overloads_and_losses_are_counted(tmp_path, way):
    network = {
        "buses": [{"id": name, "voltage_kv": 0.4} for name in ("source", "end")],
        "branches": [{"id": "line", "from_bus": "source", "to_bus": "end", "r_ohm": 0.1, "x_ohm": 0, "limit_kva": 8}],
        "source": {"bus": "source"},
        "other_loads": [{"bus": "end", "load": [0] * 24 + [1] * 24}],
    }
    visit = {
        "id": "ev",
        "arrival": "2025-01-28 08:00",
        "departure": "2025-01-28 16:00",
        "energy_kwh": 20,
        "charge_kw": 10,
    }
    home = {"id": "a", "bus": "end", "load": 4, "evs": [visit]}
    file = write_study(tmp_path, [home], 2, {"network": network}, method=["admm", "uncontrolled"], bills=False, **way)
    with noted_warnings():
        days = run(file)
    assert days.network_overload_hours.tolist() == [0, 0, 0, 2]
    assert days.max_loading[1] < 1.02 and days.max_loading[3] == approx(15 / 8, rel=0.02)
    assert days.losses_kwh[0] == approx(24 * 0.1 * (4 / 0.4) ** 2 / 1000, rel=0.01)
