"""The figures and trends of Liu et al., on the bundled example with its 250 places."""

import json
import runpy

import numpy as np
import pytest
from typer.testing import CliRunner

import commonwatt
from commonwatt.cli.markets import commands
from commonwatt.io.scenario.loading import load_spec
from commonwatt.markets.realtime import example
from commonwatt.markets.realtime.run import run
from commonwatt.markets.realtime.scenario import Scenario
from support import ROOT
from support.realtime import rows


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("realtime")
    example.write(folder)
    done = CliRunner().invoke(commands, ["realtime", str(folder / "scenario.yaml"), "-o", str(folder / "out")])
    assert done.exit_code == 0, done.output
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return commonwatt.read_result(folder / "out")


def test_the_command_writes_the_fixed_keys_and_a_report(folder):
    strategies = json.loads((folder / "out" / "summary.json").read_text())["strategies"]
    assert list(strategies) == ["transactive", "unmanaged", "direct", "perfect"]
    assert all({"profit", "penalty"} <= set(figures) for figures in strategies.values())
    assert "Deviation from the schedule" in (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_an_unresponsive_driver_pays_16_8_and_responsive_ones_less(result):
    payment = rows(result, "drivers").set_index("driver")["payment"]
    assert payment["ev1"] == pytest.approx(16.8)
    assert payment["ev2"] < payment["ev3"] < payment["ev1"] - 0.01


def test_a_driver_who_withdraws_the_curve_is_not_held_back_again(result):
    charging = rows(result, "charging", driver="ev3")
    before = charging["time"].dt.hour < 11
    assert charging["reduction_kw"][before].sum() > 5
    assert not charging["reduction_kw"][~before].any()
    assert charging["energy_kwh"].iloc[-1] == pytest.approx(21)


def test_the_penalty_is_cut_less_against_the_fair_baseline(result):
    """Over seven seeds the cut is 49 to 85% against the fair baseline, and 89 to 96% on the market's schedule."""
    summary = result.summary
    market, fair = summary["strategies"]["transactive"], summary["unmanaged_own_schedule"]
    assert summary["penalty_cut_own_schedule"] == pytest.approx(1 - market["penalty"] / fair["penalty"])
    assert 0.48 < summary["penalty_cut_own_schedule"] < 0.87 < summary["penalty_cut"]
    assert fair["profit"] + 100 < market["profit"] > 0.94 * summary["upper_bound"]


def test_the_report_leads_with_the_fair_baseline(folder):
    assert "against 1,824.14 DKK with no management" in (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_direct_control_deviates_less_but_pays_more_and_earns_less(result):
    market, direct = (result.summary["strategies"][name] for name in ("transactive", "direct"))
    assert direct["penalty"] < market["penalty"]
    assert direct["reimbursement"] > market["reimbursement"]
    assert direct["profit"] < market["profit"]


def test_the_surplus_is_near_perfect_at_ten_levels_of_pv_error(folder, result):
    """On the example's own seed. The manual gives the range over others, on some of which it is lower."""
    scenario = load_spec(folder / "scenario.yaml", Scenario)
    schedule_kw, shares = result.tables["schedule"]["schedule_kw"].to_numpy(), []
    trials = runpy.run_path(ROOT / "benchmarks/pv_errors.py")
    for seed, rmse_kw in enumerate(trials["PV_ERRORS_KW"], 1):
        actual = scenario.actual.model_copy(update={"pv": trials["pv_with_error"](rmse_kw, seed)})
        summary = run(scenario.model_copy(update={"actual": actual, "schedule": schedule_kw})).summary
        assert summary["pv_rmse_kw"] == pytest.approx(rmse_kw, abs=1e-3)
        shares.append(summary["share_of_perfect"])
    assert min(shares) >= 0.985
    assert np.mean(shares) >= 0.99
