"""`check` on a market, and a market that takes its buildings from a community."""

import copy
import shutil
from functools import cache

import pytest
import yaml
from typer.testing import CliRunner

import commonwatt
from commonwatt import CommonwattWarning, InputError
from commonwatt.cli.main import app
from commonwatt.markets import KINDS
from support import ROOT
from support.markets import tampered

STORED = ROOT / "tests/promises/format-1/markets"
COMMUNITY = """
currency: DKK
horizon: {start: 2024-06-18 00:00, end: 2024-06-18 04:00, step: 1h, timezone: UTC}
tariff: {import_price: 0.3, export_price: 0.1}
sharing: {fee: 0.01}
feeder: {import_limit_kw: 50, export_limit_kw: 50}
buildings:
  - {id: a, load: 4, pv: 1, evs: {file: visits.csv, charge_kw: 11}}
  - {id: b, load: 2, batteries: [{capacity_kwh: 10, charge_kw: 5, charge_efficiency: 0.9}]}
"""


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_of_the_first_release_passes(kind):
    ran = CliRunner().invoke(app, ["check", str(STORED / kind / "scenario.yaml"), str(STORED / kind / "result")])
    assert (ran.exit_code, "passes the audit" in ran.stdout) == (0, True), ran.output
    assert commonwatt.check(STORED / kind).passed


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_fails_without_a_table_or_against_another_horizon(kind, tmp_path):
    result = commonwatt.read_result(STORED / kind / "result")
    tables = {name: table for name, table in result.tables.items() if name not in ("devices", "charging")}
    assert not commonwatt.check(STORED / kind, commonwatt.Result(result.summary, tables)).passed
    file = shutil.copytree(STORED / kind, tmp_path / "copy") / "scenario.yaml"
    file.write_text(file.read_text().replace("UTC", "Etc/GMT").replace("Copenhagen", "Oslo"))
    assert commonwatt.check(file, result).faults == ["summary: its horizon is not the scenario's"]


def test_a_changed_price_bad_input_and_the_wrong_market_are_named(tmp_path):
    file = shutil.copytree(STORED / "parking-lot", tmp_path / "copy") / "scenario.yaml"
    with pytest.raises(InputError, match="for the parking-lot market, but the result is that of the realtime market"):
        commonwatt.check(file, STORED / "realtime/result")
    file.write_text(file.read_text().replace("grid_buy: 0.3", "grid_buy: 0.4"))
    assert any("ev_revenue is off" in fault for fault in commonwatt.check(file, file.parent / "result").faults)
    file.write_text(file.read_text().replace("load: 3", "load: {file: absent.csv}"))
    with pytest.raises(InputError, match=r"absent\.csv"):
        commonwatt.check(file)


def borrowing(folder, kind, unused, options=None, **keys):
    rows = [f"2024-06-{day} 01:00,2024-06-{day} 03:00,{8 if day == 18 else 6}" for day in range(10, 19)]
    (folder / "visits.csv").write_text("\n".join(["arrival,departure,energy_kwh", *rows]))
    (folder / "community.yaml").write_text(COMMUNITY)
    (folder / "market.yaml").write_text(yaml.safe_dump({"community": "community.yaml", **keys}))
    with pytest.warns(CommonwattWarning, match=f"community: this market has no use for {unused}$"):
        result = commonwatt.market(kind, folder / "market.yaml", folder / "out", **options or {})
        assert commonwatt.check(folder / "market.yaml", folder / "out").passed
    assert result.summary["currency"] == "DKK"
    return result


def test_two_settlement_takes_the_buildings_the_feeder_and_the_log(tmp_path):
    keys = {"day_ahead_price": 0.2, "real_time_price": 0.2, "mismatch_penalty": 0.1, "history": {"days": 2}}
    result = borrowing(tmp_path, "two-settlement", "sharing.fee, tariff.export_price, tariff.import_price", **keys)
    assert result.summary["strategies"]["optimised"]["profit"] == pytest.approx(-0.2 * (20 + 6))


def test_the_parking_lot_takes_the_visits_and_makes_one_microgrid_of_the_rest(tmp_path):
    unused = "feeder.export_limit_kw, feeder.import_limit_kw, sharing.fee"
    result = borrowing(tmp_path, "parking-lot", unused, weights=[0.5])
    assert result.tables["cases"].loc[0, ["microgrid_cost", "ev_revenue"]].tolist() == pytest.approx([6, -2.4])
    assert "b/battery" in set(result.devices["device"])


def test_one_building_is_the_microgrid_as_it_stands(tmp_path):
    visit = "{id: v, arrival: 2024-06-18 00:00, departure: 2024-06-18 02:00, energy_kwh: 5, charge_kw: 7}"
    home = f"buildings: [{{id: a, load: 4, sheddable_loads: [{{id: pool, share: 0.5, cost: 0.1}}], evs: [{visit}]}}]"
    (tmp_path / "community.yaml").write_text(COMMUNITY[: COMMUNITY.index("sharing")] + home)
    (tmp_path / "market.yaml").write_text("community: community.yaml\nweights: [0.5]")
    [case] = commonwatt.market("parking-lot", tmp_path / "market.yaml").summary["cases"]
    assert (case["microgrid_cost"], case["ev_revenue"]) == pytest.approx((8 * 0.1 + 8 * 0.3, -1.5))


def test_realtime_takes_the_visits_as_its_history_and_its_day(tmp_path):
    keys = {"charging_price": 0.5, "deviation_price": 0.1, "response_rate": 0, "expected": {"load": 7, "pv_error": 0}}
    result = borrowing(tmp_path, "realtime", "batteries, feeder.*, sharing.fee", **keys)
    assert result.tables["schedule"]["schedule_kw"].sum() == pytest.approx(4 * (7 - 1) + 6)
    assert result.summary["strategies"]["unmanaged"]["import_cost"] == pytest.approx(0.3 * (20 + 8))


def test_the_aggregator_takes_the_batteries_and_the_past_visits(tmp_path):
    keys = {
        "horizon": {"start": "2024-06-18 00:00", "end": "2024-06-19 00:00", "step": "1h", "timezone": "UTC"},
        "fleet": [{"vehicles": 2, "capacity_kwh": 50, "charge_kw": 11}],
        "markets": {"day_ahead": {"price": 0.2}, "imbalance_penalty": 0.1},
        "scenarios": {"drawn": 2, "kept": 2, "fresh": 0},
    }
    result = borrowing(tmp_path, "aggregator", "feeder.*, load, pv, sharing.*", {"method": "central"}, **keys)
    assert (result.summary["batteries"], result.summary["expected_profit"]) == (1, pytest.approx(-0.2 * 2 * 6))


@pytest.mark.parametrize(
    ("keys", "message"),
    [("community: [a]", "name of a community's"), ("community: community.yaml\ncurrency: EUR", "community is in DKK")],
)
def test_a_bad_community_key_is_named(tmp_path, keys, message):
    (tmp_path / "community.yaml").write_text(COMMUNITY)
    (tmp_path / "market.yaml").write_text(keys)
    with pytest.raises(InputError, match=message):
        commonwatt.load_market("parking-lot", tmp_path / "market.yaml")


@cache
def planned(kind):
    return commonwatt.market(kind, STORED / kind, **({"method": "central"} if kind == "aggregator" else {}))


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
@pytest.mark.parametrize(
    ("kind", "figures", "cells"),
    [
        ("realtime", ["unmanaged_own_schedule.profit", "unmanaged_own_schedule.penalty"], ["schedule.load_kw"]),
        ("parking-lot", [], ["cases.ev_revenue", "drivers.charged_kwh", "prices.grid_buy"]),
        ("two-settlement", [], ["settlement.day_ahead_price", "settlement.real_time_price", "profits.owed_cost"]),
        ("aggregator", ["horizon_cvar", "unmet_kwh", "profit_parts.wear_cost"], ["bids.total_kw", "risk.cvar"]),
    ],
)
def test_a_doctored_figure_or_a_lost_table_fails(kind, figures, cells):
    result = planned(kind)
    assert commonwatt.check(STORED / kind, result).passed
    for figure in figures:
        summary, (section, _, key) = copy.deepcopy(result.summary), figure.rpartition(".")
        summary.get(section, summary)[key] += 5
        assert key in commonwatt.check(STORED / kind, commonwatt.Result(summary, result.tables)).faults[0]
    for table, column in (cell.split(".") for cell in cells):
        assert column in commonwatt.check(STORED / kind, tampered(result, table, column, 3)).faults[0]
        rest = {name: rows for name, rows in result.tables.items() if name != table}
        assert not commonwatt.check(STORED / kind, commonwatt.Result(result.summary, rest)).passed


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
def test_only_a_result_of_the_first_release_is_named_as_one():
    results = STORED / "parking-lot/result", planned("parking-lot")
    notes = [" ".join(commonwatt.check(STORED / "parking-lot", result).notes) for result in results]
    assert ["first release" in text for text in notes] == [True, False]


def test_realtime_warns_of_a_foreseen_load_and_takes_part_of_a_horizon(tmp_path):
    home = "buildings: [{id: a, load: [1, 2, 3, 4], tariff: {import_price: 1}}]"
    (tmp_path / "community.yaml").write_text(COMMUNITY[: COMMUNITY.index("sharing")] + home)
    keys = "community: community.yaml\ncharging_price: 1\ndeviation_price: 1\n"
    keys += "horizon: {step: 30min, end: 2024-06-18 02:00}"
    (tmp_path / "market.yaml").write_text(keys)
    with pytest.warns(CommonwattWarning) as said:
        assert commonwatt.load_market("realtime", tmp_path / "market.yaml").horizon.steps == 4
    assert [str(one.message).split()[-2:] for one in said] == [["give", "expected.load"], ["own", "tariff"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("parking: {idle: {file: a.csv}}", r"parking\.idle: .* is in EUR, but the scenario is in DKK"),
        ("tariff: {import_price: {file: a.csv, unit: DKK/kWh}}", "make its `unit` agree with its column's header"),
    ],
)
def test_money_in_another_currency_is_refused(tmp_path, keys, message):
    unit = "h" if "parking" in keys else "kWh"
    (tmp_path / "a.csv").write_text(f"time,fee (EUR/{unit})\n" + "".join(f"2024-06-18T0{h}:00Z,1\n" for h in range(5)))
    (tmp_path / "community.yaml").write_text(
        COMMUNITY[: COMMUNITY.index("sharing")] + f"buildings: [{{id: a, {keys}}}]"
    )
    with pytest.raises(InputError, match=message):
        commonwatt.check(tmp_path / "community.yaml")


def test_the_aggregators_visits_refuse_another_year(tmp_path):
    keys = yaml.safe_load((STORED / "aggregator/scenario.yaml").read_text())
    keys["fleet"][0]["mobility"] = {"visits": {"file": "visits.csv", "from_year": 2019}}
    (tmp_path / "scenario.yaml").write_text(yaml.safe_dump(keys))
    with pytest.raises(InputError, match="leave from_year out"):
        commonwatt.load_market("aggregator", tmp_path)
