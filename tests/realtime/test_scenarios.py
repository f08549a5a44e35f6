"""Other days and sites, bad input, and the audit."""

import copy

import numpy as np
import pytest
import yaml

import commonwatt
from commonwatt import EV, CommonwattWarning, InputError, NoPlanError
from commonwatt.markets.realtime import Controller
from commonwatt.markets.realtime.audit import audit
from support.realtime import FLEET, at, driver, office, rows

NO_PV = {"pv": None}


def only(*drivers, **keys):
    return office(actual={"fleets": [], "drivers": drivers}, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": {"start": "2024-10-27", "end": "2024-10-28", "step": "30min", "timezone": "Europe/Berlin"}},
        {"horizon": {"start": "2024-03-30", "end": "2024-04-01 12:00", "step": "1h", "timezone": "Europe/Berlin"}},
        {"horizon": {"start": at("20:00"), "end": at("21:00"), "step": "1h", "timezone": "UTC"}},
        {"tariff": {"import_price": -0.1, "export_price": 0.2}},
        {"charging_price": 0.1, "deviation_price": 0},
        {"control": {"scenarios": 1, "lookahead": "0h"}},
    ],
    ids=["long day", "several days", "one step", "odd prices", "charging at a loss", "no lookahead"],
)
def test_overnight_fleets_pass_the_audit(keys):
    day = NO_PV | {"fleets": [FLEET | {"arrival": "18:00", "stay": "13h", "count": 6}]}
    result = commonwatt.market("realtime", office(day, day, **keys))
    profit = {name: figures["profit"] for name, figures in result.summary["strategies"].items()}
    assert profit["unmanaged"] - 1e-6 <= profit["perfect"] <= result.summary["upper_bound"] + 1e-6
    assert result.summary["drivers"] > 0
    assert not result.tables["drivers"]["short_kwh"].any()


def test_short_intervals_keep_the_shape_of_a_known_load_in_the_schedule():
    horizon = {"start": at("08:00"), "end": at("10:00"), "step": "5min", "timezone": "UTC"}
    day, load_kw = NO_PV | {"fleets": [], "drivers": [driver(departure="10:00", energy_kwh=10)]}, [0, 9, 30] * 8
    result = commonwatt.market("realtime", office(day | {"load": load_kw}, day, horizon=horizon))
    assert list(result.tables["schedule"]["schedule_kw"] - load_kw) == pytest.approx([10] * 12 + [0] * 12, abs=1e-6)
    assert result.summary["strategies"]["transactive"]["penalty"] == pytest.approx(0, abs=1e-6)


def test_part_steps_and_losses_are_billed_at_the_meter():
    scenario = only(driver(arrival="08:45", departure="10:15", energy_kwh=13.5, charge_efficiency=0.9))
    result = commonwatt.market("realtime", scenario)
    assert list(rows(result, "charging")["charge_kw"]) == pytest.approx([2.5, 10, 2.5])
    assert rows(result, "drivers")["payment"].item() == pytest.approx(15 * 0.8)


def test_a_driver_who_leaves_before_ready_by_is_reported_short():
    with pytest.warns(CommonwattWarning, match="first a, left before their ready_by time"):
        result = commonwatt.market("realtime", only(driver(departure="09:30", ready_by=at("17:00"))))
    assert rows(result, "drivers", "unmanaged")["short_kwh"].item() == pytest.approx(5)


def test_the_seed_fixes_the_drivers_and_the_lot_limits_them():
    one, same, other = (commonwatt.market("realtime", office(), seed=seed).tables["drivers"] for seed in (3, 3, 4))
    assert one.equals(same)
    assert not one["arrival"].equals(other["arrival"])
    assert commonwatt.market("realtime", office(places=5)).summary["drivers"] == 5


def test_a_day_without_drivers_is_flagged_and_still_reported(tmp_path):
    with pytest.warns(CommonwattWarning, match="no driver is parked"):
        result = commonwatt.market("realtime", only(), tmp_path / "out")
    assert result.summary["strategies"]["transactive"]["charging_fees"] == 0
    assert (tmp_path / "out" / "report.html").exists()


def visit(day, energy_kwh):
    times = {"arrival": f"2024-06-{day} 08:00", "departure": f"2024-06-{day} 17:00"}
    return EV(id=day, **times, energy_kwh=energy_kwh, charge_kw=10)


def test_history_means_earlier_days_of_the_same_kind():
    # The 18th is the day itself, and the 15th and 16th are a weekend.
    history = [visit(14, 20), visit(15, 80), visit(16, 80), visit(17, 20), visit(18, 70), visit(19, 70)]
    expected = NO_PV | {"fleets": [], "load": 0, "history": history}
    assert Controller(office(expected, NO_PV)).schedule.sum() == pytest.approx(20, abs=0.01)
    with pytest.raises(InputError, match="no day like Tuesday 2024-06-18"):
        Controller(office(expected | {"history": history[-2:]}, NO_PV))


def test_one_table_of_visits_serves_as_history_and_as_the_day(tmp_path):
    lines = [f"car{day},2024-06-{day} 08:00,2024-06-{day} 17:00,{kwh}" for day, kwh in ((14, 20), (17, 20), (18, 33))]
    (tmp_path / "visits.csv").write_text("\n".join(["id,arrival,departure,energy_kwh", *lines]))
    table = {"file": "visits.csv", "charge_kw": 11}
    keys = office().model_dump(mode="json", include={"tariff", "charging_price", "deviation_price", "response_rate"})
    keys["horizon"] = {"start": at("00:00"), "end": at("24:00"), "step": "1h", "timezone": "Europe/Oslo"}
    keys |= {"format": 1, "expected": {"load": 0, "history": table}, "actual": {"visits": table}}
    (tmp_path / "scenario.yaml").write_text(yaml.safe_dump(keys))
    result = commonwatt.market("realtime", tmp_path / "scenario.yaml")
    assert result.tables["schedule"]["schedule_kw"].sum() == pytest.approx(20, abs=0.01)
    assert rows(result, "drivers")["charged_kwh"].item() == pytest.approx(33)


def test_an_unreachable_request_is_named_with_its_shortfall():
    with pytest.raises(NoPlanError, match=r"driver a, 2024-06-18 09:30 CEST: needs 20 kWh but can get 15") as caught:
        commonwatt.market("realtime", only(driver(departure="09:30")))
    assert caught.value.shortfalls[0].amount == pytest.approx(5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: only(driver(), driver("b", arrival="09:00"), places=1), "driver b arrives at 2024-06-18 09:00"),
        (lambda: only(driver(departure="07:30")), "driver a: departure 2024-06-18 07:30 is not after arrival"),
        (lambda: only(driver(ready_by=at("07:00"))), "driver a: ready_by is not after arrival"),
        (lambda: only(driver(changes=[{"time": at("18:00"), "response_rate": 0}])), "lies outside the stay"),
        (lambda: only(driver(), response_rate=None), "driver a: no response rate"),
        (lambda: only(driver(), driver()), "duplicate driver id 'a'"),
        (lambda: only(driver(capacity_kwh=60)), "give either energy_kwh"),
        (lambda: office(actual={"drivers": [driver("staff-1")]}), "staff-1 has the id of one drawn"),
        (lambda: office(actual={"pv": [1, 2]}), "actual.pv: the list has 2 values"),
        (lambda: office(actual=NO_PV), "actual.pv is missing"),
        (lambda: office(deviation_price=-1), "deviation_price: -1 at"),
        (lambda: office(tariff={"import_price": 1}), "tariff.export_price is missing"),
        (lambda: office().model_copy(update={"actual": None}), "actual: missing"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        commonwatt.market("realtime", build())


@pytest.mark.parametrize(
    ("options", "message"), [({"method": "admm"}, "fast or genetic"), ({"max_iterations": 5}, "needs")]
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        commonwatt.market("realtime", office(), **options)


@pytest.fixture(scope="module")
def planned():
    scenario = office(actual={"drivers": [driver()]})
    return scenario, commonwatt.market("realtime", scenario)


@pytest.mark.parametrize(
    ("table", "column", "fault"),
    [
        ("schedule", "schedule_kw", "deviation_kw"),
        ("intervals", "price", "the curve"),
        ("intervals", "net_kw", "net_kw"),
        ("intervals", "penalty", "penalty"),
        ("charging", "charge_kw", "can no longer reach its request"),
        ("charging", "energy_kwh", "energy_kwh"),
        ("drivers", "payment", "payment"),
    ],
)
@pytest.mark.parametrize("factor", [0.9, np.nan])
def test_the_audit_finds_a_changed_column(planned, table, column, fault, factor):
    scenario, result = planned[0], copy.deepcopy(planned[1])
    result.tables[table][column] *= factor
    assert any(fault in line for line in audit(scenario, result))


def test_the_audit_finds_a_lost_driver_and_a_changed_total(planned):
    scenario, result = planned[0], copy.deepcopy(planned[1])
    result.summary["strategies"]["direct"]["profit"] += 1
    result.tables["drivers"] = result.tables["drivers"].iloc[1:]
    faults = audit(scenario, result)
    assert [fault.partition(" is ")[0] for fault in faults] == [
        "transactive: the tables do not hold the scenario's intervals and drivers",
        "direct, summary: profit",
    ]
