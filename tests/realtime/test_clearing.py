"""The searches, against answers worked out by hand or by exhaustion."""

from itertools import product

import numpy as np
import pytest

import commonwatt
from commonwatt.markets.realtime import strategies
from commonwatt.markets.realtime.controller import Controller
from commonwatt.markets.realtime.genetic import clear_genetic
from commonwatt.markets.realtime.outlook import Outlook
from commonwatt.markets.realtime.prices import StepPrices
from commonwatt.markets.realtime.rollout import surplus_at_prices
from commonwatt.markets.realtime.search import clear_fast
from support.realtime import at, driver, office, rows


def known(drivers, hours, **keys):
    """A few hours from 08:00 with nothing uncertain."""
    horizon = {"start": at("08:00"), "end": at(f"{8 + hours}:00"), "step": "1h", "timezone": "UTC"}
    day = {"pv": None, "fleets": [], "drivers": drivers}
    return office(day | {"load": 0}, day, horizon=horizon, **keys)


@pytest.mark.parametrize(("method", "limit", "tolerance"), [("fast", None, 1e-6), ("genetic", 30, 1e-2)])
def test_one_price_brings_two_curves_onto_the_schedule(method, limit, tolerance):
    drivers = [
        driver("a", departure="10:00", energy_kwh=10, response_rate=100),
        driver("b", departure="10:00", energy_kwh=10, response_rate=300, max_reduction_kw=3),
    ]
    result = commonwatt.market("realtime", known(drivers, 2, schedule=[12, 8]), method=method, max_iterations=limit)
    # Of the 8 kW to give up, b's limit is 3, so a gives 5 at a price of 5 / 100.
    assert list(rows(result, "intervals")["price"]) == pytest.approx([0.05, 0], rel=tolerance)
    assert list(rows(result, "drivers")["payment"]) == pytest.approx([8 - 0.25, 8 - 0.15], rel=tolerance)


def test_a_dear_response_is_bought_only_while_it_is_cheaper_than_the_penalties():
    scenario = known([driver(departure="10:00", energy_kwh=10, response_rate=10)], 2, schedule=[0, 10])
    intervals = rows(commonwatt.market("realtime", scenario), "intervals")
    # A kW moved saves two penalties, 0.6, and the next kW costs 2 * reduction / 10.
    assert intervals["reduction_kw"].iloc[0] == pytest.approx(3, abs=0.02)


def test_the_schedule_moves_charging_to_the_cheap_hour():
    tariff = {"import_price": [0.6, 0.2], "export_price": 0}
    scenario = known([driver(departure="10:00", energy_kwh=10, response_rate=20)], 2, tariff=tariff)
    # A kW moved saves 0.4, and the next kW costs 2 * reduction / 20.
    assert list(Controller(scenario).schedule) == pytest.approx([6, 4], abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_perfect_information_is_no_worse_than_a_grid_of_all_prices(seed):
    rng = np.random.default_rng(seed)
    drivers = [
        driver(name, f"08:{rng.integers(60):02}", "12:00", energy_kwh=rng.uniform(5, 25), response_rate=rate)
        for name, rate in zip("abcd", (60, 150, 400, 800), strict=True)
    ]
    tariff = {"import_price": rng.uniform(0.2, 0.7, 4), "export_price": 0}
    scenario = known(drivers, 4, schedule=rng.uniform(5, 25, 4), tariff=tariff)
    problem = strategies.ActualDay.of(scenario).problem(StepPrices.of(scenario), scenario.schedule)
    grid = product(0.17 * np.linspace(0, 1, 25) ** 2, repeat=3)
    best = max(surplus_at_prices(problem, np.array([[*prices, 0.0]])) for prices in grid)
    summary = commonwatt.market("realtime", scenario).summary
    assert best - 1e-3 <= summary["strategies"]["perfect"]["profit"] <= summary["upper_bound"]


def test_the_upper_bound_is_tight_for_one_car_and_one_choice():
    scenario = known([driver(departure="10:00", energy_kwh=10, response_rate=10)], 2, schedule=[0, 10])
    # Moving 3 kW costs 0.9 and leaves 14 kWh off the schedule, on a margin of 3.
    assert 3 - 0.9 - 4.2 <= commonwatt.market("realtime", scenario).summary["upper_bound"] < 3 - 0.9 - 4.2 + 0.03


def test_the_compiled_surplus_is_the_settled_profit():
    change = {"time": at("10:00"), "response_rate": 30, "max_reduction_kw": 4}
    scenario = office(actual={"drivers": [driver(arrival="08:20", changes=[change])]})
    result = commonwatt.market("realtime", scenario)
    schedule_kw = result.tables["schedule"]["schedule_kw"].to_numpy()
    problem = strategies.ActualDay.of(scenario).problem(StepPrices.of(scenario), schedule_kw)
    surplus = surplus_at_prices(problem, np.array([rows(result, "intervals")["price"]]))
    assert surplus == pytest.approx(result.summary["strategies"]["transactive"]["profit"])


def test_the_fast_search_is_no_worse_than_the_genetic_algorithm():
    scenario = office()
    outlook, schedule_kw = Outlook(scenario), Controller(scenario).schedule.to_numpy()
    problem = StepPrices.of(scenario).problem(
        outlook.fleets, outlook.base_ahead()[:, 1:], schedule_kw, np.arange(1, 13)
    )
    unmanaged = surplus_at_prices(problem, np.zeros(problem.base.shape))
    assert clear_fast(problem)[1] >= clear_genetic(problem, 0, 60)[1] > unmanaged
