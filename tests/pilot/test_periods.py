"""The services, through a rehearsal of three days that cross a clock change and the end of a month."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import commonwatt
from commonwatt import Horizon, InputError, read_result
from commonwatt.cli.main import app
from commonwatt.pilot.periods import Calendar
from commonwatt.pilot.rehearsal.leaks import leaks_table

DAYS = ["2024-03-30", "2024-03-31", "2024-04-01"]
WHOLE = {"start": "2024-03-30 00:00", "end": "2024-04-02 00:00", "step": "1h", "timezone": "Europe/Berlin"}
TIMES = pd.date_range("2024-03-23", "2024-04-02", freq="1h", tz="Europe/Berlin", name="time")


def printed(*arguments):
    return CliRunner().invoke(app, ["pilot", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """h0 has a car that stays over the first night. Loads are forecast, and the prices are a list."""
    folder, random = tmp_path_factory.mktemp("periods"), np.random.default_rng(3)
    loads = {f"h{k}_kw": random.uniform(0.3, 2.5, len(TIMES)).round(3) for k in range(4)}
    pd.DataFrame(loads | {"pv_kw": 6.0 * (abs(TIMES.hour - 13) < 3)}, TIMES).to_csv(folder / "meters.csv")
    buildings = [
        {"id": f"h{k}", "load": {"file": "meters.csv", "column": f"h{k}_kw", "forecast": "typical"}} for k in range(4)
    ]
    visit = {"id": "car", "arrival": "2024-03-30 18:00", "departure": "2024-03-31 04:00", "energy_kwh": 20}
    buildings[0]["evs"] = [visit | {"charge_kw": 3.7}]
    buildings[1]["pv"] = {"file": "meters.csv", "column": "pv_kw"}
    buildings[2]["batteries"] = [{"capacity_kwh": 6, "charge_kw": 3, "initial_soc": 0.2, "final_soc": 0.7}]
    buildings[3]["tariff"] = {
        "import_price": {"bands": [{"price": 0.4, "days": "sat", "from": "08:30"}], "default": 0.2}
    }
    tariff = {"import_price": (0.25 + 0.001 * np.arange(71)).tolist(), "export_price": 0.05}
    keys = {
        "horizon": WHOLE,
        "tariff": tariff,
        "feeder": {"peak_price": 0.2, "peak_so_far_kw": 2},
        "buildings": buildings,
    }
    (folder / "community.yaml").write_text(yaml.safe_dump(keys))
    return folder / "community.yaml"


@pytest.fixture(scope="module")
def rehearsal(scenario):
    output = scenario.parent / "out"
    with pytest.warns(commonwatt.CommonwattWarning, match="h3 did not join|valid, but|peak charge"):
        said = printed("rehearse", scenario, "-o", output, "--period", "1d", "--absent", "h3", "--max-iterations", 6)
    return output, said


def test_each_period_has_a_dated_folder_with_a_valid_plan(scenario, rehearsal):
    assert sorted(path.parent.name for path in rehearsal[0].glob("*/summary.json")) == DAYS
    results = [read_result(rehearsal[0] / day) for day in DAYS]
    assert [len(result.prices) for result in results] == [24, 23, 24]
    assert [commonwatt.check(scenario, result).faults for result in results] == [[], [], []]
    assert [result.summary["pilot"]["sharing"] for result in results] == [["h0", "h1", "h2"]] * 3


def test_check_says_what_it_audited_of_a_rehearsal_and_what_it_cannot(scenario, rehearsal):
    def checked(*arguments):
        return CliRunner().invoke(app, ["check", *map(str, arguments)], catch_exceptions=False).stdout

    assert "passes the audit: 3 building(s), 23 step(s)" in checked(scenario, rehearsal[0] / DAYS[1])
    with pytest.raises(InputError, match="check the folder above it"):
        checked(scenario, rehearsal[0] / DAYS[1] / "metered")
    with pytest.raises(InputError, match="name its scenario first"):
        checked(rehearsal[0])


def test_charge_and_an_open_visit_are_carried(rehearsal):
    devices = pd.concat([read_result(rehearsal[0] / day).devices for day in DAYS])
    for name, start_kwh in (("battery", 1.2), ("car", 0.0)):
        own = devices[devices["device"] == name]
        assert own["energy_kwh"].to_numpy() == pytest.approx(
            start_kwh + (own["charge_kw"] - own["discharge_kw"]).cumsum(), abs=1e-4
        )
    assert own["charge_kw"].sum() == pytest.approx(20, abs=1e-4) and own["time"].dt.day.nunique() == 2


def test_a_month_pays_for_its_peak_once_and_the_next_starts_anew(rehearsal):
    metered = [read_result(rehearsal[0] / day / "metered") for day in DAYS]
    peaks, charges = [each.summary["peak_kw"] for each in metered], [each.bills["peak"].sum() for each in metered]
    assert sum(charges[:2]) == pytest.approx(0.2 * (max(peaks[:2]) - 2))
    assert charges[2] == pytest.approx(0.2 * peaks[2])


def test_a_month_pays_once_for_the_peak_of_those_alone_too(tmp_path):
    """h3 is alone on its tariff. Every day peaks at 3 kW in the pool, and at 8 kW in all."""
    buildings = [{"id": f"h{k}", "load": 1} for k in range(3)] + [
        {"id": "h3", "load": 5, "tariff": {"import_price": 1}}
    ]
    keys = {"horizon": WHOLE, "tariff": {"import_price": 0.2, "export_price": 0}, "buildings": buildings}
    (scenario := tmp_path / "community.yaml").write_text(
        yaml.safe_dump(keys | {"feeder": {"peak_price": 10, "peak_so_far_kw": 2}})
    )
    with pytest.warns(commonwatt.CommonwattWarning):
        printed("rehearse", scenario, "-o", tmp_path / "out", "--period", "1d")
    for inner in ("", "metered"):
        summaries = [read_result(tmp_path / "out" / day / inner).summary for day in DAYS]
        assert [each["cost_parts"]["peak"] for each in summaries] == pytest.approx([60, 0, 80])
        assert [each["operator_margin"] for each in summaries] == pytest.approx([-50, 0, -50])
    assert [commonwatt.check(scenario, tmp_path / "out" / day).faults for day in DAYS] == [[], [], []]


@pytest.mark.parametrize("day", DAYS)
def test_final_bills_are_those_of_settle_on_the_pooled_meters(scenario, rehearsal, day):
    planned, metered = (read_result(rehearsal[0] / day / inner) for inner in ("", "metered"))
    flows = planned.flows.pivot(index="time", columns="building")
    loads = pd.read_csv(scenario.parent / "meters.csv").set_index(TIMES).rename(columns=lambda name: name[:2])
    actuals = flows["net_kw"] - flows["load_kw"] + loads.loc[flows.index, ["h0", "h1", "h2"]]
    # The plan could know the month's peak only as planned.
    pooled = commonwatt.Result(planned.summary, {**planned.tables, "settlement": metered.tables["settlement"]})
    due = commonwatt.settle(pooled, actuals=actuals).bills
    for column in ("cost", "cost_alone", "transfer"):
        assert metered.bills[column].to_numpy() == pytest.approx(due[column].to_numpy(), abs=1e-9)
    assert abs(metered.cost - planned.cost) > 0.01


def test_a_rehearsal_says_what_each_opened_sum_leaks(rehearsal):
    folder = rehearsal[0] / DAYS[0]
    entries = map(json.loads, (folder / "transcript.jsonl").read_text().splitlines())
    opened = {f"{entry['operation']}.{name}" for entry in entries if entry["event"] == "sum" for name in entry["sums"]}
    leaks = read_result(folder).tables["leaks"].set_index("sum")
    assert opened < set(leaks.index) and all(name in rehearsal[1] for name in leaks.index)
    # Only h1 has PV.
    assert leaks.loc["metered_loads.surplus_kw", "best_correlation"] > 0.9


def test_leaks_by_hand():
    parts = np.array([[1.0, 0, 2, 0, 3], [0, 0, 1, 0, 1]])
    (row,) = leaks_table(iter([("x", parts)])).itertuples()
    assert row.equals_one == pytest.approx(1 / 3)
    assert row.best_correlation == pytest.approx(np.corrcoef(parts[0], parts.sum(axis=0))[0, 1])


def test_split_gives_each_member_its_own_data_and_nobody_elses(scenario, tmp_path):
    printed("split", scenario, "-o", tmp_path)
    old, new = commonwatt.load(scenario), commonwatt.load(tmp_path / "operator")
    for one, other in zip(*(each.buildings.members(each.parameters()) for each in (old, new)), strict=True):
        assert (one.base_kw, one.import_price) == (pytest.approx(other.base_kw), pytest.approx(other.import_price))
        assert [store.device for store in one.stores] == [store.device for store in other.stores]
    assert sorted(path.name for path in (tmp_path / "members/h0").glob("[!.]*")) == ["building.yaml", "load.csv"]
    assert list(pd.read_csv(tmp_path / "members/h0/load.csv")) == ["time", "load_kw"]
    assert [path.name for path in (tmp_path / "operator").glob("[!.]*")] == ["community.yaml"]


def test_split_keeps_a_members_own_forecast(tmp_path):
    (tmp_path / "meter.csv").write_text("time,real_kw,guess_kw\n2025-06-02 00:00,1,3\n2025-06-02 01:00,2,4\n")
    (tmp_path / "community.yaml").write_text(
        "format: 1\nhorizon: {start: 2025-06-02 00:00, end: 2025-06-02 02:00, step: 1h, timezone: UTC}\n"
        "tariff: {import_price: 0.3, export_price: 0.1}\n"
        "buildings: [{id: a, load: {file: meter.csv, column: real_kw, forecast: {file: meter.csv, column: guess_kw}}}]"
    )
    printed("split", tmp_path / "community.yaml", "-o", tmp_path / "split")
    new = commonwatt.load(tmp_path / "split/operator")
    assert new.buildings.members(new.parameters())[0].load_kw.tolist() == [3, 4]
    assert pd.read_csv(tmp_path / "split/members/a/load.csv")["load_kw"].tolist() == [1, 2]


def test_periods_shorter_than_a_day_have_a_name_each_in_a_repeated_hour():
    calendar = Calendar(Horizon(**WHOLE | {"start": "2024-10-27 01:00", "end": "2024-10-27 04:00"}), timedelta(hours=1))
    assert [calendar.name(period)[11:] for period in calendar] == ["0100", "0200", "0200b", "0300"]
    with pytest.raises(InputError, match="whole number of the horizon's steps"):
        Calendar(Horizon(**WHOLE), timedelta(minutes=90))
