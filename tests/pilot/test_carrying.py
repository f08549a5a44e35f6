"""What a member's service makes of its file and of a measured state, period by period."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from commonwatt import Battery, Building, Community, Horizon, Result, Tariff
from commonwatt.community.community import ListedBuildings
from commonwatt.community.result import heading
from commonwatt.io.scenario.loading import load_spec
from commonwatt.pilot.carrying import building_for
from commonwatt.pilot.member.site import Site
from commonwatt.pilot.periods import Calendar

WHOLE = Horizon(start="2025-06-02", end="2025-06-04", step="1h", timezone="UTC")
PERIODS = Calendar(WHOLE, timedelta(hours=2))
VAN = {"id": "van", "arrival": "2025-06-02 02:00", "departure": "2025-06-02 04:00", "energy_kwh": 4, "charge_kw": 7}
CAR = VAN | {"id": "car", "arrival": "2025-06-02 02:30", "departure": "2025-06-02 09:00"}
HOME = Building(id="h", batteries=[Battery(capacity_kwh=10, charge_kw=3)], evs=[VAN, CAR])


def plan(number, start_kwh, **energies_kwh):
    period = PERIODS[number]
    rows = [
        pd.DataFrame({"time": period.times, "device": name, "energy_kwh": kwh}) for name, kwh in energies_kwh.items()
    ]
    levels = {"start": start_kwh, "end": {name: kwh[-1] for name, kwh in energies_kwh.items() if name != "van"}}
    state = {
        edge: {name: {"energy_kwh": kwh, "discharged_kwh": 0.0} for name, kwh in own.items()}
        for edge, own in levels.items()
    }
    return Result(heading("", "EUR", period) | {"state": state}, {"devices": pd.concat(rows)})


# The battery goes from 5 to 7 kWh. A measurement then corrects it to 3, from where it goes to 6.
EARLIER = [
    plan(1, {"battery": 3.0}, battery=[5.0, 6.0], van=[2.0, 4.0], car=[2.0, 3.0]),
    plan(0, {}, battery=[6.0, 7.0]),
]


def third_period(building, state=None):
    community = Community(horizon=PERIODS[2], tariff=Tariff(import_price=0.2, export_price=0.0), buildings=[HOME])
    return Site(lambda horizon: ListedBuildings([building]), state).worker(WHOLE, community.parameters(), iter(EARLIER))


def measured(tmp_path, text):
    """The energies that the third period starts from, and its warnings."""
    (tmp_path / "state.yaml").write_text(text)
    worker = third_period(HOME, tmp_path / "state.yaml")
    return {name: level["energy_kwh"] for name, level in worker._held.items()}, " ".join(worker._notes)


@pytest.mark.parametrize(("time", "due_kwh"), [("04:00", 1), ("03:00", 2), ("02:30", 3), ("01:00", 5), ("00:30", 5.5)])
def test_a_measured_state_is_moved_on_by_every_plan_since(tmp_path, time, due_kwh):
    start_kwh, notes = measured(tmp_path, f"time: 2025-06-02 {time}\nsoc: {{battery: 0.1}}")
    assert start_kwh == pytest.approx({"battery": due_kwh, "car": 3}) and not notes


def test_a_carried_state_leaves_the_target():
    (battery,) = building_for(
        HOME, WHOLE, PERIODS[2], {"battery": {"energy_kwh": 2.0, "discharged_kwh": 0.0}}
    ).batteries
    assert (battery.initial_soc, battery.final_soc) == pytest.approx((0.2, 0.5))


def test_a_car_that_has_left_since_the_measurement_costs_no_other_entry(tmp_path):
    text = "time: 2025-06-02 02:45\nsoc: {battery: 0.1}\ndelivered_kwh: {van: 1, car: 0.5}"
    start_kwh, notes = measured(tmp_path, text)
    assert start_kwh == pytest.approx({"battery": 2.5, "car": 2.5}) and not notes


@pytest.mark.parametrize(
    ("text", "due_kwh", "words"),
    [
        ("time: 2025-06-02 04:00\nsoc: {battery: 0.1, bus: 1}", 1, "no battery or vehicle 'bus'"),
        ("time: 2025-06-02 04:00\nsoc: {battery: 0.1}\ndelivered_kwh: {bus: 1}", 1, "no visit 'bus'"),
        ("time: 2025-06-02 03:00\ndelivered_kwh: {battery: 1}", 6, "no visit 'battery'"),
        ("time: 2025-05-20 04:00\nsoc: {battery: 0.1}", 6, "too old"),
        ("time: 2025-06-02 04:00:05\nsoc: {battery: 0.1}", 6, "04:00:05, is after the period's start"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, text, due_kwh, words):
    start_kwh, notes = measured(tmp_path, text)
    assert start_kwh["battery"] == pytest.approx(due_kwh) and words in notes


@pytest.mark.parametrize("key", ["load", "pv"])
def test_a_service_never_plans_on_yesterdays_meter(tmp_path, key):
    times = pd.date_range("2025-05-19", "2025-06-03", freq="1h", tz="UTC", name="time")
    metered_kw = pd.Series(np.random.default_rng(1).uniform(1, 3, len(times)), times, name=f"{key}_kw")
    metered_kw.to_csv(tmp_path / "meter.csv")
    for forecast in ("yesterday", "typical"):
        (tmp_path / f"{forecast}.yaml").write_text(f"id: h\n{key}: {{file: meter.csv, forecast: {forecast}}}")
    asked, typical = (
        third_period(load_spec(tmp_path / f"{forecast}.yaml", Building, WHOLE)) for forecast in ("yesterday", "typical")
    )
    assert asked.forecasts[key] == pytest.approx(typical.forecasts[key])
    assert not np.isclose(asked.forecasts[key], metered_kw["2025-06-01 04:00":"2025-06-01 05:00"]).any()
    assert f"{key} takes `forecast: typical`" in " ".join(asked._notes)
