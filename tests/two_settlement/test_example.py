"""The paper's trends, on the bundled example."""

import numpy as np
import pytest

import commonwatt
from commonwatt.markets.two_settlement.example import write


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two-settlement")
    write(folder)
    commonwatt.market("two-settlement", folder / "scenario.yaml", folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def result(folder):
    return commonwatt.read_result(folder)


def swept(result, parameter, column):
    """A row per value, and a column per strategy and battery setting."""
    rows = result.tables["sweeps"].query("parameter == @parameter")
    return rows.pivot(index="value", columns=["strategy", "batteries"], values=column)


def test_optimised_charging_beats_uncontrolled(result):
    strategies = result.summary["strategies"]
    assert list(strategies) == ["optimised", "uncontrolled"]
    assert result.status == "optimal"
    assert strategies["optimised"]["profit"] > 1.1 * strategies["uncontrolled"]["profit"] > 0
    assert strategies["optimised"]["curtailed_kwh"] < strategies["uncontrolled"]["curtailed_kwh"]
    for parameter in ("curtailment_penalty", "mismatch_penalty", "load_scaling_factor"):
        profit = swept(result, parameter, "profit")
        assert (profit["optimised"] > profit["uncontrolled"]).all(axis=None)


def test_the_bid_lies_between_the_mean_forecast_and_perfect_foresight(result):
    references, profit = result.summary["references"], result.summary["strategies"]["optimised"]["profit"]
    assert references["mean_forecast"]["profit"] < profit < references["perfect_foresight"]["profit"]


def test_profit_falls_with_the_mismatch_penalty_and_curtailment_rises(result):
    assert (np.diff(swept(result, "mismatch_penalty", "profit"), axis=0) < 0).all()
    curtailed = swept(result, "mismatch_penalty", "curtailed_kwh").to_numpy()
    assert (np.diff(curtailed, axis=0) > -1e-6).all()
    assert (curtailed[-1] > curtailed[0] + 50).all()


def test_profit_and_curtailment_fall_with_the_curtailment_penalty_until_none_is_left(result):
    profit, curtailed = (swept(result, "curtailment_penalty", key).to_numpy() for key in ("profit", "curtailed_kwh"))
    assert (np.diff(profit[:3], axis=0) < 0).all()
    assert (np.diff(curtailed[:3], axis=0) < 0).all()
    assert curtailed[3].max() < 1


def test_the_battery_pays_at_every_mismatch_penalty(result):
    profit = swept(result, "mismatch_penalty", "profit")["optimised"]
    assert (profit[True] > profit[False]).all()


def test_every_hours_bid_falls_with_the_load_scaling_factor(result):
    bids = result.tables["sweep_bids"].query("parameter == 'load_scaling_factor'")
    assert (np.diff(bids.pivot(index="value", columns="time", values="bid_kw"), axis=0) < 0).all()


def test_every_car_leaves_full(result):
    last_rows = result.devices.query("device != 'battery'").groupby(["strategy", "scenario", "device"]).tail(1)
    assert last_rows["device"].nunique() == 10
    assert last_rows["energy_kwh"].to_numpy() == pytest.approx(0.9 * 40)


def test_the_report_draws_the_bid_and_the_sweeps(folder, result):
    figures = commonwatt.figures(folder)
    assert {"bid", "dispatch_realised", "mismatch_penalty_profit", "load_scaling_bids"} <= set(figures)
    assert figures["bid"].data[0].y[:-1] == pytest.approx(result.tables["bid"]["bid_kw"].to_numpy(), rel=1e-5)
    assert "with uncontrolled charging" in (folder / "report.html").read_text(encoding="utf-8")
