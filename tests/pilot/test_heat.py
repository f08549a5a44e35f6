"""Heat, appliances, own peaks and emissions, through a rehearsal of three days that cross the end of a month."""

import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import commonwatt
from commonwatt import Building, Community, Horizon, Result, Tariff, read_result
from commonwatt.cli.main import app
from commonwatt.community.community import ListedBuildings
from commonwatt.community.result import heading
from commonwatt.pilot.carrying import building_for
from commonwatt.pilot.member.site import Site
from commonwatt.pilot.periods import Calendar
from commonwatt.pilot.protocol.terms import Terms
from commonwatt.pilot.splitting import split_scenario
from support.pilot import HOURS, Pilot, assert_valid, village

DAYS = ["2025-01-30", "2025-01-31", "2025-02-01"]
WHOLE = {"start": "2025-01-30 00:00", "end": "2025-02-02 00:00", "step": "1h", "timezone": "UTC"}
TIMES = pd.date_range("2025-01-16", "2025-02-02", freq="1h", tz="UTC", name="time")
ROOM = {"capacity_kwh_per_k": 8, "loss_kw_per_k": 0.2, "outdoor_c": 3, "min_c": 20, "max_c": 22}
TANK = {"capacity_kwh": 10, "demand_kw": 0.5, "initial_soc": 0.2, "final_soc": 0.8}
WASH = {"id": "wash", "power_kw": [2, 0.5, 1], "earliest": "2025-01-30 18:00", "latest": "2025-01-31 12:00"}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """h3's meter shows 5 kW on the first evening and 6 kW on the second, which no forecast knew."""
    folder = tmp_path_factory.mktemp("heat")
    meters = pd.DataFrame({"load_kw": 1.0, "outside (K)": 276.15, "CO2 (g/kWh)": 300.0, "soc": 0.1}, TIMES)
    meters.loc[["2025-01-30 18:00Z", "2025-01-31 18:00Z", "2025-01-31 03:00Z"], "load_kw"] = 5.0, 6.0, 9.0
    meters.loc["2025-01-31 11:00Z", "soc"] = 0.9
    meters.to_csv(folder / "meters.csv")

    def filed(column, **keys):
        return {"file": "meters.csv", "column": column, **keys}

    room = ROOM | {"outdoor_c": filed("outside (K)"), "initial_c": 21, "final_c": 21.5}
    pumps = [
        {"id": "heat", "power_kw": 3, "cop": 3, "room": room},
        {"id": "water", "power_kw": 1, "cop": 2, "tank": TANK},
    ]
    late = WASH | {"id": "late", "earliest": "2025-01-30 22:30", "latest": "2025-01-31 01:45"}
    peak = {"peak_price": 2, "peak_so_far_kw": 3, "peak_hours": {"from": "08:00", "to": "20:00"}}
    roof = {"pv": [6.0 * (abs(hour % 24 - 12) < 3) for hour in range(72)], "inverter_limit_kw": 4}
    buildings = [
        {"id": "h0", "load": 0.5, "heat_pumps": pumps},
        {"id": "h1", "load": 0.4, "appliances": [WASH, late]},
        {"id": "h2", "load": 0.3, **roof, "batteries": [{"capacity_kwh": 4, "charge_kw": 1, "min_soc": filed("soc")}]},
        {
            "id": "h3",
            "load": filed("load_kw", forecast="typical"),
            "connection": peak | {"standing_charge_per_day": 0.5},
        },
    ]
    keys = {
        "horizon": WHOLE,
        "tariff": {"import_price": [0.1 if hour in (19, 20, 21) else 0.3 for hour in range(72)], "export_price": 0.05},
        "co2": {"kg_per_kwh": filed("CO2 (g/kWh)"), "price": 0.1},
        "buildings": buildings,
    }
    (folder / "community.yaml").write_text(yaml.safe_dump(keys))
    return folder / "community.yaml"


@pytest.fixture(scope="module")
def days(scenario):
    arguments = ["pilot", "rehearse", scenario, "-o", scenario.parent / "out", "--period", "1d", "--max-iterations", 20]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", commonwatt.CommonwattWarning)
        assert CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    return [scenario.parent / "out" / day for day in DAYS]


def device(days, name):
    rows = pd.concat([read_result(day).devices for day in days])
    return rows[rows["device"] == name].set_index("time")


def test_every_period_passes_the_audit_from_its_carried_state(scenario, days):
    for day in days:
        assert read_result(day).summary["pilot"]["sharing"] == ["h0", "h1", "h2", "h3"]
        assert commonwatt.check(scenario, day).faults == []


def test_a_room_and_a_tank_go_on_from_where_they_ended(days):
    room, tank, kept = device(days, "heat"), device(days, "water"), np.exp(-0.2 / 8)
    before_c = np.append(21, room["temperature_c"][:-1])
    due_c = kept * before_c + (1 - kept) * (3 + 3 * room["charge_kw"] / 0.2)
    assert room["temperature_c"].to_numpy() == pytest.approx(due_c.to_numpy(), abs=1e-4)
    assert tank["energy_kwh"].to_numpy() == pytest.approx(
        2 + np.cumsum(2 * tank["charge_kw"].to_numpy() - 0.5), abs=1e-4
    )
    assert (room["temperature_c"].iloc[23::24] > 21.499).all() and (tank["energy_kwh"].iloc[23::24] > 7.999).all()


def test_an_appliance_runs_once_though_its_window_or_its_run_crosses_midnight(days):
    wash, late = (device(days, name).query("charge_kw > 0")["charge_kw"] for name in ("wash", "late"))
    assert wash.tolist() == pytest.approx([2, 0.5, 1]) and wash.index.day.tolist() == [30] * 3
    assert late.tolist() == pytest.approx([1, 1.25, 0.75, 0.5]) and late.index.hour.tolist() == [22, 23, 0, 1]


def test_the_months_own_peak_charges_add_up_to_that_of_the_metered_peak(days):
    bills = [read_result(day / "metered").bills.set_index("building") for day in days]
    assert [own.loc["h3", "own_peak"] for own in bills] == pytest.approx([2 * (5 - 3), 2 * (6 - 5), 2 * 1])
    assert [own.loc["h3", "standing_charge"] for own in bills] == pytest.approx([0.5] * 3)
    for day, own in zip(days, bills, strict=True):
        summary = read_result(day / "metered").summary
        assert own["cost"].sum() == pytest.approx(summary["cost"] + summary["operator_margin"])


def test_the_metered_emissions_are_the_feeders_and_are_billed(days):
    metered = read_result(days[1] / "metered")
    due_kg = 0.3 * metered.flows.groupby("time")["net_kw"].sum().clip(lower=0).sum()
    assert (metered.summary["co2_kg"], metered.bills["co2_kg"].sum()) == pytest.approx((due_kg, due_kg))
    assert metered.bills["co2"].sum() == pytest.approx(0.1 * due_kg)


def test_split_files_give_the_same_devices(scenario, tmp_path):
    split_scenario(scenario, tmp_path / "split")
    split = commonwatt.load(tmp_path / "split" / "operator")
    assert split.parameters().co2_kg_per_kwh == pytest.approx(0.3)
    assert pd.read_csv(tmp_path / "split/members/h0/outdoor_c.csv")["outdoor_c"].to_numpy() == pytest.approx(3)
    assert np.isfinite(list(split.buildings)[3].connection.free_import_kw(split.horizon)).sum() == 36


def test_a_pilot_heeds_the_co2_price_and_shows_no_members_own_charges(tmp_path):
    community = village(6, own_tariffs=(0, 1, 2), co2={"kg_per_kwh": list(0.1 + 0.6 * (HOURS < 6)), "price": 0.3})
    charged = [Building(**dict(each) | {"connection": {"peak_price": 0.3}}) for each in community.buildings]
    community = community.model_copy(update={"buildings": ListedBuildings(charged)})
    result = (pilot := Pilot(tmp_path, community)).run()
    assert_valid(community, result)
    central = commonwatt.solve(community, method="central")
    assert result.cost == pytest.approx(central.cost, rel=2e-3)
    assert "own_peak" not in read_result(pilot.folder / "result").summary["cost_parts"]
    for entry in pilot.transcript("sum"):
        assert not any(entry["sums"].get("device_costs", [0])[1:])
    assert commonwatt.check(pilot.homes["h0"] / "result").faults == []


def test_a_member_must_agree_to_a_co2_price_and_terms_without_one_keep_their_digest():
    plain, priced = (Terms.of(village(**keys), {}) for keys in ({}, {"co2": {"kg_per_kwh": 0.3, "price": 0.1}}))
    assert "co2_price from 0.0 to 0.1" in priced.changes_from(plain, "h0")
    assert b"co2" not in plain.encoded() and Terms.model_validate_json(priced.encoded()) == priced


HORIZON = Horizon(**WHOLE)
PERIODS = Calendar(HORIZON, timedelta(days=1))
HOME = Building(
    id="h",
    heat_pumps=[
        {"id": "heat", "power_kw": 3, "cop": 3, "room": ROOM},
        {"id": "water", "power_kw": 1, "cop": 2, "tank": TANK},
    ],
    appliances=[WASH],
)


def second_day(tmp_path, text, home=HOME):
    """After a plan that warms the room by 0.05 K and the tank by 0.25 kWh an hour, and starts the wash at 22:00."""
    times, none = PERIODS[0].times, {"energy_kwh": 0.0, "discharged_kwh": 0.0}
    rows = [
        pd.DataFrame({"time": times, "device": "heat", "temperature_c": 20 + 0.05 * np.arange(1, 25)}),
        pd.DataFrame({"time": times, "device": "water", "energy_kwh": 2 + 0.25 * np.arange(1, 25)}),
    ]
    end = {
        "heat": none | {"temperature_c": 21.2},
        "water": none | {"energy_kwh": 8.0},
        "wash": none | {"start_step": "2025-01-30T22:00:00+00:00"},
    }
    plan = Result(heading("", "EUR", PERIODS[0]) | {"state": {"start": {}, "end": end}}, {"devices": pd.concat(rows)})
    (tmp_path / "state.yaml").write_text(text)
    community = Community(horizon=PERIODS[1], tariff=Tariff(import_price=0.2, export_price=0.0), buildings=[home])
    site = Site(lambda horizon: ListedBuildings([home]), tmp_path / "state.yaml")
    worker = site.worker(HORIZON, community.parameters(), iter([plan]))
    return {store.device: store for store in worker.member.stores}, " ".join(worker._notes)


def test_a_measured_room_and_tank_are_moved_on_by_the_plan_since(tmp_path):
    stores, notes = second_day(tmp_path, "time: 2025-01-30 20:00\ntemperature_c: {heat: 20.5}\nsoc: {water: 0.3}")
    assert stores["heat"].heat.temperature_c(stores["heat"].initial_kwh) == pytest.approx(20.7)
    assert stores["heat"].heat.temperature_c(stores["heat"].low_kwh[-1]) == pytest.approx(20)
    assert (stores["water"].initial_kwh, stores["water"].low_kwh[-1]) == pytest.approx((4, 8)) and not notes


@pytest.mark.parametrize(
    ("time", "started", "left_kw", "starts"),
    [
        ("21:00", "null", [1], 1),
        ("23:00", "null", [2, 0.5, 1], 10),
        ("23:30", "2025-01-30 23:00", [0.5, 1], 1),
        ("23:30", "2025-01-30 18:00", None, 0),
        ("23:30", "2025-01-29 18:00", [1], 1),
    ],
)
def test_a_measured_start_goes_before_the_planned_one(tmp_path, time, started, left_kw, starts):
    wash = second_day(tmp_path, f"time: 2025-01-30 {time}\nstarted: {{wash: {started}}}")[0].get("wash")
    assert (wash and wash.runs.profile_kw.tolist(), wash.runs.count if wash else 0) == (left_kw, starts)


def test_the_next_run_may_have_the_same_id(tmp_path):
    again = Building(id="h", appliances=[WASH | {"earliest": "2025-01-31 18:00", "latest": "2025-01-31 23:00"}])
    assert second_day(tmp_path, "time: 2025-01-31 00:00", again)[0]["wash"].runs.count == 3


@pytest.mark.parametrize(("entry", "words"), [("{heat: 293}", "kelvin"), ("{water: 50}", "no heat pump 'water' with")])
def test_a_temperature_that_cannot_be_used_is_named(tmp_path, entry, words):
    stores, notes = second_day(tmp_path, f"time: 2025-01-31 00:00\ntemperature_c: {entry}")
    assert stores["heat"].heat.temperature_c(stores["heat"].initial_kwh) == pytest.approx(21.2) and words in notes


def test_the_declared_peak_holds_in_the_first_month_only():
    shop = Building(id="shop", connection={"peak_price": 1, "peak_so_far_kw": 9})
    assert [building_for(shop, HORIZON, each, {}, 4).connection.peak_so_far_kw for each in PERIODS] == [9, 9, 4]
