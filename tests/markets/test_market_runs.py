"""What all markets share: the command, its options, and the result folder."""

import json

import pytest
from typer.testing import CliRunner

import commonwatt
from commonwatt import InputError, SolverError
from commonwatt.cli.main import app
from support import command
from support.markets import parking_lot, two_settlement

SCENARIO = """\
format: 1
horizon: {start: 2024-06-18 00:00, end: 2024-06-18 02:00, step: 1h, timezone: UTC}
prices: {grid_buy: {file: prices.csv, column: buy, unit: EUR/MWh}, grid_sell: 0.1}
microgrid: {load: 10}
weights: [0.5]
lot:
  charge_kw: 10
  cars: [{id: a, arrival: 2024-06-18 00:00, departure: 2024-06-18 02:00, capacity_kwh: 100, initial_soc: 0.5}]
  target_soc: 0.7
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "prices.csv").write_text("time,buy\n2024-06-18 00:00,300\n2024-06-18 01:00,200\n")
    (tmp_path / "scenario.yaml").write_text(SCENARIO)
    return tmp_path / "scenario.yaml"


def test_the_command_writes_the_folder_and_prints_the_cases(path):
    out = path.parent / "out"
    ran = CliRunner().invoke(app, ["market", "parking-lot", str(path), "-o", str(out), "--format", "csv"])
    assert ran.exit_code == 0, ran.exception
    assert ran.stdout.splitlines()[2].split()[:3] == ["0.50", "5.00", "-5.00"]
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["market"], summary["status"]) == (1, "parking-lot", "optimal")
    assert {"report.html", "flows.csv", "cases.csv", "drivers.csv"} <= {file.name for file in out.iterdir()}


def test_an_impossible_request_exits_with_3_and_writes_nothing(path):
    path.write_text(SCENARIO.replace("0.7", "0.9"))
    ran = command("market", "parking-lot", path, "-o", path.parent / "out")
    assert ran.returncode == 3
    assert "20 kWh short" in ran.stderr
    assert "Traceback" not in ran.stderr
    assert not (path.parent / "out").exists()


def test_an_unknown_key_is_placed_in_its_file(path):
    path.write_text(SCENARIO.replace("target_soc", "target_sco"))
    with pytest.raises(InputError, match=r"scenario.yaml.*9.*target_soc"):
        commonwatt.market("parking-lot", path)


def test_a_plan_that_fails_its_audit_is_withheld(tmp_path, monkeypatch):
    monkeypatch.setattr("commonwatt.markets.parking_lot.audit.audit", lambda *_: ["out of balance"])
    with pytest.raises(SolverError, match="out of balance"):
        commonwatt.market("parking-lot", parking_lot(), tmp_path / "out")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("day-ahead", {}, "choose one of two-settlement"),
        ("parking-lot", {}, "needs a scenario file or"),
        ("two-settlement", {"actors": 2}, "no option --actors; it takes --gap, --time-limit, --best-effort, --seed"),
        ("two-settlement", {"gap": -1}, "--gap is -1"),
        ("two-settlement", {"seed": -1}, "--seed is -1"),
        ("two-settlement", {"time_limit": 0}, "--time-limit is 0"),
        ("two-settlement", {"format": "xlsx"}, "parquet or csv"),
    ],
)
def test_a_bad_call_is_named(kind, options, message):
    with pytest.raises(InputError, match=message):
        commonwatt.market(kind, two_settlement(), **options)
