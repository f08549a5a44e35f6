"""The paper's trends and figures, on the bundled example."""

import re

import numpy as np
import pytest

import commonwatt
from commonwatt.markets.cars import Car
from commonwatt.markets.parking_lot.example import write
from commonwatt.markets.parking_lot.tables import reference_index


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parking-lot")
    write(folder)
    commonwatt.market("parking-lot", folder / "scenario.yaml", folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def result(folder):
    return commonwatt.read_result(folder)


def test_the_weights_trace_a_pareto_front(result):
    cases = result.summary["cases"]
    assert result.status == "optimal"
    assert [case["weight"] for case in cases] == [0.9, 0.7, 0.5, 0.3, 0.1]
    assert (np.diff([case["microgrid_cost"] for case in cases]) > 0).all()
    assert (np.diff([case["ev_revenue"] for case in cases]) > 0).all()


def test_weight_on_the_microgrid_raises_v2m_and_weight_on_the_drivers_v2g(result):
    cases = result.tables["cases"]
    assert (np.diff(cases["v2m_kwh"]) < 1e-6).all()
    assert cases["v2g_kwh"][:2].max() < 0.01 * cases["v2g_kwh"][2] < 0.01 * cases["v2g_kwh"][3:].min()
    assert np.sign(cases["v2m_index"]).tolist() == [-1, -1, 0, 1, 1]
    assert np.sign(cases["v2g_index"]).tolist() == [1, 1, 0, -1, -1]


def test_the_indices_of_the_papers_first_case():
    assert reference_index(33, 14) == pytest.approx(0.576, abs=5e-4)
    assert reference_index(62, 685) == pytest.approx(-10.05, abs=5e-3)
    assert reference_index(0, 5) is None


def test_a_larger_fleet_trades_more(result):
    """Neither side's money has a trend that holds over seeds."""
    means = result.tables["fleet_study"].groupby("size").mean()
    assert means.index.tolist() == [30, 40, 50]
    assert (np.diff(means[["m2v_kwh", "v2m_kwh", "g2v_kwh", "v2g_kwh"]].sum(axis=1)) > 0).all()


def test_unlike_in_the_paper_the_drivers_gain_by_selling_what_they_came_with(result):
    drivers = result.tables["drivers"].query("weight == 0.5")
    assert drivers["discharged_kwh"].sum() > 0.95**2 * drivers["charged_kwh"].sum()


def test_the_incentive_is_paid_from_nine_to_seven_within_the_grids_prices(result):
    prices = result.prices
    raised = prices[prices["incentive"] > prices["grid_sell"]]
    assert raised["time"].dt.hour.tolist() == list(range(9, 19))
    assert (raised["incentive"] < raised["grid_buy"]).all()


def test_every_driver_leaves_with_the_target(result):
    last_rows = result.devices.query("side == 'lot'").groupby(["weight", "device"]).tail(1)
    cars = last_rows.merge(result.tables["cars"], left_on="device", right_on="car")
    assert len(cars) == 5 * 20
    assert (cars["energy_kwh"] > 0.6 * cars["capacity_kwh"] - 1e-6).all()


def test_the_report_draws_the_front(folder, result):
    figures = commonwatt.figures(folder)
    assert {"prices", "flows_m_0.9", "flows_v_0.1", "fleet_microgrid_cost"} <= set(figures)
    assert figures["pareto_front"].data[0].x == pytest.approx(result.tables["cases"]["microgrid_cost"].to_numpy())


def test_a_flow_has_one_colour_on_every_chart(folder):
    colours = {
        (trace.name, trace.marker.color if trace.type == "bar" else trace.line.color)
        for figure in commonwatt.figures(folder).values()
        for trace in figure.data
        if re.fullmatch(r"\w+ to (grid|cars|microgrid)", trace.name)
    }
    assert len(colours) == len(dict(colours)) == len({colour for _, colour in colours}) == 6


def test_a_car_that_needs_its_whole_stay_does_not_stop_the_others_selling(folder):
    """An independent MILP with a direction per car gives the same figures."""
    scenario = commonwatt.load_market("parking-lot", folder.parent / "scenario.yaml")
    stay = {"arrival": "2024-05-14 09:00", "departure": "2024-05-14 19:00"}
    slow = Car(id="slow", capacity_kwh=60, charge_kw=2.3, initial_soc=0.6 - 10 * 2.3 * 0.95 / 60, **stay)
    lot = scenario.lot.model_copy(update={"cars": (*scenario.lot.cars, slow)})
    changed = scenario.model_copy(update={"lot": lot, "weights": (0.3,), "fleet_study": None})
    [case] = commonwatt.market("parking-lot", changed).summary["cases"]
    assert (case["v2g_kwh"], case["ev_revenue"]) == pytest.approx((297, 6826), abs=0.5)
