"""What a day commits, costs and carries."""

from datetime import timedelta

import numpy as np
import pytest

import commonwatt
from commonwatt.community.settlement.bills import COST_LINES
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.coordinator.settings import Settings
from commonwatt.io.scenario.loading import load_spec
from commonwatt.studies.calendar import days_of
from commonwatt.studies.cases import cases_of
from commonwatt.studies.days import Carry, DayPlanner
from commonwatt.studies.spec import Study
from support import ROOT, SHARED, needs_shared
from support.studies import by_day, run, write_study

pytestmark = pytest.mark.filterwarnings("error::commonwatt.CommonwattWarning")
BATTERY = {"capacity_kwh": 10, "charge_kw": 5, "initial_soc": 0.0}
OVERNIGHT = {"id": "ev", "arrival": "2025-01-27 20:00", "departure": "2025-01-28 04:00", "charge_kw": 2}


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("2025-03-29", "2025-04-01", [24, 23, 24]),
        ("2025-10-25", "2025-10-28", [24, 25, 24]),
        ("2025-01-05 18:00", "2025-01-07 06:00", [6, 24, 6]),
    ],
)
def test_days_are_local_days(tmp_path, start, end, hours):
    table = run(write_study(tmp_path, [{"id": "a", "load": 1}], start=start, end=end))
    assert table.hours.tolist() == hours
    assert table.cost.tolist() == pytest.approx([0.2 * each for each in hours])
    assert table.date.diff().dropna().eq(timedelta(days=1)).all()


def test_a_day_without_a_midnight_starts_when_the_clock_does():
    horizon = commonwatt.Horizon(start="2025-09-06", end="2025-09-09", step="1h", timezone="America/Santiago")
    assert [day.steps for day in days_of(horizon, timedelta(), "month")] == [24, 23, 24]


@pytest.mark.parametrize("method", ["admm", "central", "alone"])
def test_the_look_ahead_fills_a_battery_for_a_dearer_day(tmp_path, method):
    home = {"id": "a", "load": 1, "batteries": [BATTERY]}
    table = run(write_study(tmp_path, [home], 2, by_day(0.1, 0.3), method=method, look_ahead=[0, "24h"], gap=1e-6))
    assert table.cost.tolist() == pytest.approx([2.4, 7.2, 3.4, 4.2], abs=1e-4)
    assert table.stored_kwh.tolist() == pytest.approx([0, 0, 10, 0], abs=1e-3)


def test_a_carried_charge_moves_neither_the_final_state_nor_the_band(tmp_path):
    # It starts under its band, is charged back into it, and is full after each cheap day.
    battery = BATTERY | {"initial_soc": 0.1, "min_soc": 0.3, "max_soc": 0.9}
    file = write_study(tmp_path, [{"id": "a", "load": 1, "batteries": [battery]}], 4, by_day(0.1, 0.3, 0.1, 0.3))
    with pytest.warns(commonwatt.CommonwattWarning, match="outside its band") as caught:
        table = run(file)
    assert table.stored_kwh.tolist() == pytest.approx([9, 3, 9, 3], abs=0.05)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("method", "look_ahead", "charged_kwh"),
    [("central", "24h", [2, 8]), ("admm", "24h", [2, 8]), ("central", 0, [5, 5]), ("uncontrolled", 0, [8, 2])],
)
def test_an_overnight_visit_is_finished_and_paid_for_once(tmp_path, method, look_ahead, charged_kwh):
    site = {"id": "a", "evs": [OVERNIGHT | {"energy_kwh": 10}], "parking": {"parked": 0.5}}
    table = run(write_study(tmp_path, [site], 2, by_day(0.3, 0.1), method=method, look_ahead=look_ahead, gap=1e-6))
    assert table.import_kwh.tolist() == pytest.approx(charged_kwh, abs=1e-3)
    assert table.parking.tolist() == pytest.approx([-2, -2])


def test_a_visit_has_one_discharge_allowance_over_all_its_days(tmp_path):
    visit = OVERNIGHT | {"arrival": "2025-01-27", "departure": "2025-02-01", "energy_kwh": 0, "discharge_kw": 2}
    home = {"id": "a", "load": 1, "evs": [visit | {"headroom_kwh": 4, "max_discharge_kwh": 6}]}
    table = run(write_study(tmp_path, [home], 5, by_day(0.1, 0.4, 0.1, 0.3, 0.1), method="central"))
    assert table.import_kwh.tolist() == pytest.approx([28, 20, 26, 22, 24])


def test_no_rest_is_left_that_the_minimum_power_could_not_charge(tmp_path):
    visit = OVERNIGHT | {"energy_kwh": 3, "min_charge_kw": 1, "departure": "2025-01-28 01:00"}
    table = run(write_study(tmp_path, [{"id": "a", "evs": [visit]}], 2, look_ahead=0, method="central"))
    assert table.import_kwh.tolist() == pytest.approx([3, 0])


def test_a_vehicle_is_ready_for_a_trip_just_past_the_look_ahead(tmp_path):
    trips = [
        {"departure": "2025-01-28 00:00", "arrival": "2025-01-28 03:00", "energy_kwh": 12, "departure_soc": 0.9},
        {"departure": "2025-01-28 21:30", "arrival": "2025-01-29 01:00", "energy_kwh": 7},
    ]
    car = {"id": "car", "capacity_kwh": 20, "charge_kw": 3, "trips": trips}
    table = run(write_study(tmp_path, [{"id": "a", "vehicles": [car]}], look_ahead=0, method="central"))
    assert table.stored_kwh[0] == pytest.approx(18)
    assert table.import_kwh.sum() == pytest.approx(19)


def test_a_target_at_the_look_aheads_end_yields_to_a_limit(tmp_path):
    limit_kw = [0] * 24 + [5] * 24
    home = {"id": "a", "batteries": [BATTERY | {"final_soc": 0.8}], "connection": {"import_limit_kw": limit_kw}}
    with pytest.warns(commonwatt.CommonwattWarning, match="2025-01-27: the limits keep the stores"):
        table = run(write_study(tmp_path, [home], 2, look_ahead=0))
    assert table.stored_kwh.tolist() == pytest.approx([0, 8], abs=0.02)


@pytest.mark.parametrize(
    ("period", "charges"),
    [("month", [1, 2, 0, 0, 0, 2, 1]), ("study", [1, 2, 0, 0, 0, 0, 0]), ("day", [1, 5, 4, 1, 1, 2, 3])],
)
def test_a_peak_is_paid_once_in_its_billing_period(tmp_path, period, charges):
    home = {"id": "a", "load": np.repeat([3, 5, 4, 1, 1, 2, 3], 24).tolist()}
    feeder = {"feeder": {"peak_price": 1.0, "peak_so_far_kw": 2}}
    assert run(write_study(tmp_path, [home], 7, feeder, billing_period=period)).peak.tolist() == pytest.approx(charges)


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("error_kwh", [-9e-7, 9e-7])
def test_a_carried_state_does_not_fail_on_rounding(tmp_path, method, error_kwh):
    trip = {"departure": "2025-01-28 00:00", "arrival": "2025-01-28 02:00", "energy_kwh": 4}
    full_power = {"id": "a", "evs": [OVERNIGHT | {"energy_kwh": 16}], "connection": {"import_limit_kw": 2}}
    others = {
        "id": "b",
        "batteries": [BATTERY | {"charge_kw": 0, "initial_soc": 1.0}],
        "evs": [OVERNIGHT | {"energy_kwh": 4, "min_charge_kw": 1}],
        "vehicles": [{"id": "car", "capacity_kwh": 4, "charge_kw": 1, "initial_soc": 0, "trips": [trip]}],
    }
    file = write_study(tmp_path, [full_power, others], 2, method=method)
    (case,) = cases_of(load_spec(file, Study), file, {None: tmp_path / "community.yaml"})
    meant = {"a": {"ev": 8}, "b": {"battery": 10, "ev": 4, "car": 4}}
    held = {name: {device: (kwh + error_kwh, 0.0) for device, kwh in own.items()} for name, own in meant.items()}
    day = days_of(case.community().horizon, case.look_ahead, "month")[1]
    planned = DayPlanner(case, LocalRuntime(), Settings()).plan(day, Carry(held))
    assert planned.row["import_kwh"] == pytest.approx(8, abs=1e-2)


def test_a_look_ahead_over_everything_costs_what_one_plan_does(tmp_path):
    """Every kind of device, two tariffs, a feeder and a peak charge, across one midnight."""
    scenario = ROOT / "examples" / "street"
    (tmp_path / "study.yaml").write_text(f"scenario: {scenario}\nmethod: [central, uncontrolled]")
    table = run(tmp_path)
    assert table.cost.tolist() == pytest.approx(table[list(COST_LINES)].sum(axis=1).tolist())
    with pytest.warns(commonwatt.CommonwattWarning, match="devices of street-battery work for other members"):
        assert table.cost[:2].sum() == pytest.approx(commonwatt.solve(scenario, "central").cost, rel=1e-4)
    with pytest.warns(commonwatt.CommonwattWarning, match="overloads"):
        whole = commonwatt.solve(scenario, "uncontrolled", runtime="local")
    assert table[2:][list(COST_LINES)].sum().to_dict() == pytest.approx(whole.summary["cost_parts"])
    assert table.feeder_overload_kw[2:].max() == pytest.approx(whole.summary["feeder_overload_kw"])


@needs_shared
def test_three_measured_days_reach_the_known_optimum(tmp_path):
    (tmp_path / "study.yaml").write_text(f"scenario: {SHARED / 'cases' / 'street'}\nlook_ahead: 2d")
    assert run(tmp_path).cost.sum() == pytest.approx(95.7308, rel=1e-3)


@needs_shared
def test_a_citylearn_week_agrees_between_admm_and_central(tmp_path):
    from commonwatt.io.citylearn import import_citylearn

    with pytest.warns(commonwatt.CommonwattWarning, match="suspect data"):
        import_citylearn(SHARED / "data" / "citylearn-2022", tmp_path)
    (tmp_path / "study.yaml").write_text("scenario: .\nstart: 2017-04-03\nend: 2017-04-10\nmethod: [admm, central]")
    cost = run(tmp_path).groupby("method").cost.sum()
    assert cost["admm"] == pytest.approx(cost["central"], rel=2e-3)
