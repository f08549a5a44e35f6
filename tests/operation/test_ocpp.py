"""`export ocpp`, against the schemas and the charge points of the `ocpp` package."""

import asyncio
import json
from contextlib import suppress
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ocpp.routing import on
from typer.testing import CliRunner
from websockets import ConnectionClosed
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

import commonwatt
from commonwatt import CommonwattWarning, InputError, export_ocpp
from commonwatt.cli.main import app
from commonwatt.io.ocpp.periods import Period, fitted
from support.planning import at, battery, community, plan, visit

pytestmark = pytest.mark.filterwarnings("ignore:.*less than 6 A")
MODULES = {"1.6": "ocpp.v16", "2.0.1": "ocpp.v201", "2.1": "ocpp.v21"}
PRICES = np.random.default_rng(5).uniform(0.1, 0.4, 48)


def solved(**keys):
    """Cars that come and leave within a step."""
    trip = {"departure": at(3.1), "arrival": at(6.4), "energy_kwh": 20, "departure_soc": 0.9}
    evs = [visit(0.2, 1.1, 9.5, 11, "hurried"), visit(1.37, 11.9, 23.3, 11, "staying", charge_efficiency=0.9, **keys)]
    home = {"id": "home", "load": 3, "evs": evs, "vehicles": [battery(40, 11, id="own", trips=[trip])]}
    scenario = community([home], 12, 15, import_price=PRICES)
    return scenario, plan(scenario, "central")


@pytest.fixture(scope="module")
def charging():
    return solved(min_charge_kw=4.2)


def schedule_of(payload):
    schedule = (payload.get("csChargingProfiles") or payload["chargingProfile"])["chargingSchedule"]
    return schedule[0] if isinstance(schedule, list) else schedule


def powers_of(payload):
    """The hours and the kW of each period."""
    schedule = schedule_of(payload)
    periods = schedule["chargingSchedulePeriod"]
    hours = np.diff([*(period["startPeriod"] for period in periods), schedule["duration"]]) / 3600
    watts = [each.get("limit", each.get("setpoint")) * each.get("numberPhases", 1 / 230) * 230 for each in periods]
    return hours, np.array(watts) / 1000


def assert_energy_as_planned(messages, result, share):
    planned = result.devices.groupby("device")[["charge_kw", "discharge_kw"]].sum() / 4
    sent = pd.DataFrame(0.0, planned.index, planned.columns)
    for message in messages:
        hours, power_kw = powers_of(message["payload"])
        assert message["energy_kwh"] == pytest.approx(hours @ power_kw, abs=1e-6)
        sent.loc[message["device"]] += np.maximum([power_kw, -power_kw], 0) @ hours
    np.testing.assert_allclose(sent, planned, rtol=share, atol=1e-3)


async def answers_of_a_charge_point(version, payloads):
    """Sends each payload as it is to a charge point on loopback, which checks it against the schema."""
    module = import_module(MODULES[version])

    class Charger(module.ChargePoint):
        @on("SetChargingProfile")
        def take(self, **request):
            return import_module(f"{MODULES[version]}.call_result").SetChargingProfile(status="Accepted")

    async def charger(connection):
        with suppress(ConnectionClosed):
            await Charger("charger", connection).start()

    async with serve(charger, "127.0.0.1", 0) as server:
        address, answers = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}", []
        async with connect(address, proxy=None) as connection:
            for number, payload in enumerate(payloads):
                await connection.send(json.dumps([2, str(number), "SetChargingProfile", payload]))
                answers.append(json.loads(await asyncio.wait_for(connection.recv(), 30))[2])
    return answers


@pytest.mark.parametrize("unit", ["W", "A"])
@pytest.mark.parametrize("version", MODULES)
def test_a_charge_point_accepts_them_and_their_energy_is_the_plan_s(charging, version, unit):
    scenario, result = charging
    places = {"connectors": {("home", "own"): 2}, "transactions": {("home", "hurried"): 17}}
    messages = export_ocpp(result, version, scenario=scenario, unit=unit, max_periods=48, **places)
    assert [message["device"] for message in messages] == ["hurried", "own", "own", "staying"]
    assert_energy_as_planned(messages, result, 2e-4 if unit == "W" else 5e-3)
    payloads = [message["payload"] for message in messages]
    *answers, to_a_broken_one = asyncio.run(answers_of_a_charge_point(version, [*payloads, {**payloads[0], "x": 1}]))
    assert answers == [{"status": "Accepted"}] * 4 and to_a_broken_one == "FormatViolation"
    assert [payload.get("connectorId", payload.get("evseId")) for payload in payloads] == [1, 2, 2, 1]
    assert ["TxProfile" in json.dumps(payload) for payload in payloads] == [True, False, False, False]


def test_a_schedule_covers_just_the_stay_in_periods_that_the_charger_can_run(charging):
    scenario, result = charging
    hurried, _, _, staying = (message["payload"] for message in export_ocpp(result, scenario=scenario, max_periods=48))
    assert (schedule_of(hurried)["startSchedule"], schedule_of(hurried)["duration"]) == ("2025-03-10T00:12:00Z", 3240)
    assert powers_of(hurried)[1].max() == pytest.approx(11)
    power_kw = powers_of(staying)[1]
    assert np.diff(power_kw).all() and power_kw[power_kw > 0].min() >= 4.2


def test_a_cap_averages_periods_and_keeps_the_energy(charging):
    scenario, result = charging
    with pytest.warns(CommonwattWarning, match="more periods than allowed"):
        messages = export_ocpp(result, scenario=scenario, max_periods=3)
    assert max(len(powers_of(message["payload"])[0]) for message in messages) == 3
    assert_energy_as_planned(messages, result, 1e-3)


def test_only_2_1_discharges():
    scenario, result = solved(discharge_kw=11, headroom_kwh=10)
    for version in ("1.6", "2.0.1"):
        with pytest.raises(InputError, match=r"home, staying: .* export for 2\.1 .* or set its discharge_kw to 0"):
            export_ocpp(result, version, scenario=scenario)
    messages = export_ocpp(result, "2.1", scenario=scenario, max_periods=48)
    assert powers_of(messages[-1]["payload"])[1].min() < -2
    assert_energy_as_planned(messages, result, 2e-4)
    assert asyncio.run(answers_of_a_charge_point("2.1", [messages[-1]["payload"]])) == [{"status": "Accepted"}]
    with pytest.raises(InputError, match="need more than 2 period"):
        export_ocpp(result, "2.1", scenario=scenario, max_periods=2)


@given(
    st.lists(st.tuples(st.integers(60, 3600), st.just(0.0) | st.floats(5, 320)), min_size=1, max_size=30),
    st.integers(3, 40),
    st.sampled_from([0.0, 60.0]),
)
def test_any_powers_fit_any_cap(steps, most, least_level):
    periods, _ = fitted([Period(*step) for step in steps], most, least_level)
    (seconds, levels), (planned_seconds, planned) = np.array(periods).T, np.array(steps).T
    assert len(periods) <= most and seconds.min() > 0 and seconds.sum() == planned_seconds.sum()
    assert np.diff(levels).all() and (levels[levels > 0] >= least_level).all()
    assert abs(seconds @ levels - planned_seconds @ planned) <= seconds.sum()


def test_the_command_prints_or_writes_json_and_spares_other_files(tmp_path):
    scenario, folder = community([{"id": "home", "evs": [visit(1, 3, 14)]}]), tmp_path / "result"
    commonwatt.solve(scenario, "uncontrolled", output=folder, runtime="local", format="csv")

    def export(*options):
        return CliRunner().invoke(app, ["export", "ocpp", str(folder), *map(str, options)], catch_exceptions=False)

    (message,) = json.loads(export().stdout)["messages"]
    assert schedule_of(message["payload"])["chargingSchedulePeriod"] == [{"startPeriod": 0, "limit": 7000}]
    for version in ("2.0.1", "2.1"):
        export("--version", version, "-o", tmp_path / "messages.json")
    assert json.loads((tmp_path / "messages.json").read_text())["ocpp"] == "2.1"
    with pytest.raises(InputError, match="is in the way"):
        export("-o", folder / "summary.json")


def test_without_the_scenario_visits_keep_their_times_and_a_vehicle_draws_a_warning(charging):
    scenario, result = charging
    with pytest.warns(CommonwattWarning, match="1 car.*first own.*plugged in for whole steps"):
        messages = export_ocpp(result, max_periods=48)
    assert_energy_as_planned(messages, result, 2e-4)
    assert messages[::3] == export_ocpp(result, scenario=scenario, max_periods=48)[::3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"version": "2.0"}, "version: '2.0' is not allowed"),
        ({"unit": "kW"}, "unit: 'kW' is not allowed"),
        ({"max_periods": 0}, "max_periods: 0 is not allowed"),
        ({"transactions": {("home", "own"): "abc"}}, "that is a whole number"),
        ({"connectors": {("home", "other"): 2}}, "the plan has no car"),
        ({"scenario": community([{"id": "home"}])}, "name the plan's own scenario"),
    ],
)
def test_a_wrong_option_is_named(charging, keys, message):
    with pytest.raises(InputError, match=message):
        export_ocpp(charging[1], **keys)


def test_the_cap_on_periods_leaves_room_to_make_up_for_rounding():
    steps = [Period(36000, 4.45), Period(600, 9.0), Period(600, 12.0)]
    periods, is_averaged = fitted(steps, 3, 0.0)
    assert len(periods) <= 3 and is_averaged
    assert np.prod(periods, axis=1).sum() == pytest.approx(np.prod(steps, axis=1).sum(), rel=0.005)


def test_an_energy_that_rounding_misses_draws_a_warning_and_so_does_a_weak_current():
    result = plan(community([{"id": "home", "evs": [visit(0, 10, 3.07)]}], 12), "central")
    with pytest.warns(CommonwattWarning) as caught:
        (message,) = export_ocpp(result, unit="A", max_periods=1)
    told = " ".join(str(each.message) for each in caught)
    assert message["energy_kwh"] == pytest.approx(2.76)
    assert "over 0.5% off the plan's" in told and "min_charge_kw of 4.14" in told
