"""The live controller."""

import re

import pandas as pd
import pytest

import commonwatt
from commonwatt import EV, Controller, InputError, SolverError
from commonwatt.operation import replanning
from support import ROOT
from support.planning import at, battery, community, visit

PRICES = [0.3] * 2 + [0.1] * 2 + [0.3] * 14 + [0.6] * 2 + [0.3] * 4
HALF = {"home": {"battery": 0.5}}


def street(**more):
    home = {"id": "home", "load": 2, "batteries": [battery(10, 2, 1.0, wear_cost=0.01)]}
    return community([home, {"id": "shop", "load": 1}], 24, import_price=PRICES, **more)


def plugged(energy_kwh, delivered_kwh=0.0, arrival=-1, departure=6):
    return {"shop": [EV(**visit(arrival, departure, energy_kwh, delivered_kwh=delivered_kwh))]}


@pytest.fixture
def broken(monkeypatch):
    def fails(run):
        raise SolverError("HiGHS gave up")

    return lambda: monkeypatch.setattr(replanning, "run_method", fails)


@pytest.mark.parametrize("method", ["admm", "central", "alone"])
def test_set_points_follow_the_measured_state_and_expire(method):
    controller = Controller(street(), method=method)
    waiting = controller.step(at(1), HALF, plugged(14))
    assert (waiting.source, waiting.reason, waiting.warnings) == ("plan", None, [])
    assert waiting.expires == pd.Timestamp(at(2), tz="UTC") and len(waiting.power_kw) == 1
    assert waiting.power_kw["shop", "ev"].item() == pytest.approx(0, abs=0.05)
    cheap = controller.step(at(2), HALF, plugged(14))
    assert cheap.power_kw.iloc[0].tolist() == pytest.approx([2, 7], abs=0.05)
    assert cheap.net_kw.iloc[0].to_dict() == pytest.approx({"home": 4, "shop": 8}, abs=0.05)
    full = controller.step(at(3), {"home": {"battery": 1.0}}, plugged(14, delivered_kwh=11))
    assert full.power_kw.iloc[0].tolist() == pytest.approx([0, 3], abs=0.05)


def test_a_failed_solve_gives_the_last_plan_and_then_the_default(broken):
    controller = Controller(street(), look_ahead="5h")
    controller.step(at(1), HALF, plugged(14))
    broken()
    second = controller.step(at(2), HALF, plugged(14))
    assert (second.source, second.reason) == ("last plan", "HiGHS gave up")
    assert second.power_kw["shop", "ev"].item() == pytest.approx(7, abs=0.05)
    # Another car under the same id is not held to the first one's plan.
    assert controller.step(at(5), HALF, plugged(9, arrival=4.5, departure=9)).power_kw["shop", "ev"].item() == 7
    late = controller.step(at(18), HALF, plugged(3, arrival=17, departure=23))
    assert late.source == "default" and late.power_kw.iloc[0].tolist() == [0, 3]


def test_out_of_time_it_charges_the_cars_within_the_feeder_s_limit():
    points = Controller(street(feeder={"import_limit_kw": 8}), time_limit=1e-9).step(at(0), HALF, plugged(14))
    assert points.source == "default" and "time limit" in points.reason
    assert points.power_kw.iloc[0].tolist() == pytest.approx([0, 5])


def test_a_request_out_of_reach_gets_best_effort_and_a_car_that_outstays_is_filled():
    controller = Controller(street(feeder={"import_limit_kw": 6}))
    points = controller.step(at(0), {"home": {"battery": 0.0}}, plugged(14, departure=2))
    assert points.source == "plan" and "ev, 2025-03-10 02:00 UTC: needs 14 kWh" in points.warnings[0]
    # Best effort may give up 1% of its cost for an even shortage.
    assert 5.9 < points.net_kw.iloc[0].sum() < 6 + 1e-6
    points = controller.step(at(2.25), HALF, plugged(14, delivered_kwh=12, departure=2))
    assert points.power_kw["shop", "ev"].item() == pytest.approx(2) and "after its departure" in points.warnings[0]


def test_files_are_read_anew_and_a_lost_one_is_survived(tmp_path):
    times, meter = pd.date_range(at(-48), at(2), freq="1h", name="time"), tmp_path / "meter.csv"
    pd.DataFrame({"kw": 1.0}, times[:-3]).to_csv(meter)
    (tmp_path / "community.yaml").write_text(
        "horizon: {start: 2020-01-01, end: 2020-01-02, step: 1h, timezone: UTC}\n"
        "tariff: {import_price: 0.2, export_price: 0}\n"
        "buildings: [{id: shop, load: {file: meter.csv, label: start, forecast: typical}}]"
    )
    controller = Controller(tmp_path / "community.yaml", replan_every="2h")
    assert controller.step(at(0)).net_kw["shop"].tolist() == pytest.approx([1, 1])
    pd.DataFrame({"kw": [1.0] * 48 + [3.0] * 3}, times).to_csv(meter)
    assert controller.step(at(2)).net_kw["shop"].min() > 2
    meter.unlink()
    points = controller.step(at(4), evs=plugged(9, arrival=4, departure=9))
    assert points.source == "last plan" and "meter.csv" in points.reason
    assert points.power_kw["shop", "ev"].tolist() == [7, 2] and points.net_kw.isna().all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((at(0),), "building home, battery is missing"),
        ((at(0), {"home": {"battery": 50}}), "soc, home, battery: .* less than or equal to 1"),
        ((at(0), {"home": {"battery": float("nan")}}), "soc, home, battery"),
        ((at(0), {"home": {"battery": 0.5, "car": 0.5}}), "car is no battery or vehicle"),
        ((at(0), HALF | {"mill": {}}), "no building 'mill'"),
        ((at(0), HALF, plugged(5, arrival=1)), "has not arrived yet"),
        ((at(0), HALF, {"shop": plugged(5)["shop"] * 2}), "two devices with one id"),
        (("noon", HALF), "now: 'noon' is not a date and time"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Controller(street()).step(*arguments)


def test_the_manual_s_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT / "examples" / "street")
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "operation.md").read_text(encoding="utf-8"), re.DOTALL)
    exec(code[0], names := {})
    assert isinstance(names["points"], commonwatt.SetPoints) and names["points"].source == "plan"


@pytest.mark.parametrize("time_limit", [None, 1e-9])
def test_a_car_that_leaves_within_a_step_gets_its_energy_by_then(time_limit):
    trip = {"departure": at(0.5), "arrival": at(9), "energy_kwh": 1, "departure_soc": 0.6}
    homes = [{"id": "home", "vehicles": [battery(20, 4, 1.0, id="own", trips=[trip])]}, {"id": "shop"}]
    controller = Controller(community(homes, 24), replan_every="2h", time_limit=time_limit)
    points = controller.step(at(0), {"home": {"own": 0.5}}, plugged(1.5, departure=0.25))
    assert points.power_kw["shop", "ev"].tolist() == pytest.approx([6, 0])
    assert points.power_kw["home", "own"].tolist() == pytest.approx([4, 0])
    assert points.net_kw["shop"].tolist() == pytest.approx([1.5, 0])


@pytest.mark.parametrize(
    ("hour", "evs", "power_kw"),
    [(1, plugged(14), 0), (1, plugged(14, departure=3), 7), (1, plugged(35), 7), (4, plugged(14), 7)],
)
def test_the_last_plan_holds_back_no_car_that_it_no_longer_fits(broken, hour, evs, power_kw):
    controller = Controller(street())
    controller.step(at(0), HALF, plugged(14))
    broken()
    points = controller.step(at(hour), HALF, evs)
    assert points.source == "last plan" and points.power_kw["shop", "ev"].item() == pytest.approx(power_kw, abs=0.05)


def test_every_device_keeps_its_column_when_a_file_is_lost(tmp_path):
    meter = tmp_path / "meter.csv"
    pd.DataFrame({"kw": 5.0}, pd.date_range(at(0), at(9), freq="1h", name="time")).to_csv(meter)
    (tmp_path / "community.yaml").write_text(
        "horizon: {start: 2020-01-01, end: 2020-01-02, step: 1h, timezone: UTC}\n"
        "tariff: {import_price: 0.2, export_price: 0}\n"
        "buildings: [{id: shop, load: {file: meter.csv, label: start}, pv: 1, pv_curtailable: true,\n"
        "  generators: [{id: diesel, max_kw: 2, cost: 0.1}], sheddable_loads: [{id: lights, cost: 9}]}]"
    )
    controller = Controller(tmp_path / "community.yaml", look_ahead="3h")
    planned = controller.step(at(0))
    with pytest.raises(InputError, match="the id pv stands for the curtailed PV"):
        controller.step(at(0), evs={"shop": [EV(**visit(-1, 3, 5, id="pv", delivered_kwh=0))]})
    meter.unlink()
    points = controller.step(at(1))
    assert points.source == "last plan" and list(points.power_kw) == list(planned.power_kw)
    assert points.power_kw["shop"].iloc[0].to_dict() == pytest.approx({"diesel": -2, "lights": 0, "pv": 0}, abs=0.01)


def test_a_look_ahead_of_zero_needs_no_unit():
    assert Controller(street(), look_ahead="0").step(at(0), HALF).source == "plan"


@pytest.mark.parametrize(
    ("export_price", "told"), [(0.0, []), (0.1, ["its cost of 0 is only proven to be within 0.04"])]
)
def test_a_plan_that_costs_nothing_is_proven_unless_something_could_earn(monkeypatch, export_price, told):
    run_method = replanning.run_method

    def stalls(run):
        price = run_method(run)
        assert run.certificate.cost == run.certificate.turnover == 0
        run.certificate.lower_bound = -0.04
        return price

    monkeypatch.setattr(replanning, "run_method", stalls)
    scenario = community([{"id": "home", "load": 1, "pv": 1}], 24, export_price=export_price)
    notes = Controller(scenario).step(at(0)).warnings
    assert len(notes) == len(told) and all(part in note for part, note in zip(told, notes, strict=True))
