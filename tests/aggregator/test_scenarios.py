"""Forecasts, reduction, mobility and CVaR, each against an independent answer."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon
from commonwatt.markets.aggregator.bidding import prepare
from commonwatt.markets.aggregator.forecasting import holt_winters, markov_paths, smooth
from commonwatt.markets.aggregator.mobility import Mobility
from commonwatt.markets.aggregator.prices import reduce_backward
from commonwatt.markets.aggregator.risk import cvar
from support.aggregator import DAY, history, markets, repeating, scenario


def moved(points, probability, kept):
    return probability @ cdist(points, points[list(kept)]).min(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_each_deletion_is_the_best_by_brute_force(seed):
    random = np.random.default_rng(seed)
    points, probability = random.normal(size=(9, 3)), random.dirichlet(np.ones(9))
    best = range(9)
    for keep in range(8, 0, -1):
        best = min(combinations(best, keep), key=lambda subset: moved(points, probability, subset))
        kept, shares = reduce_backward(points, probability, keep)
        assert tuple(kept) == best
        nearest = cdist(points, points[kept]).argmin(axis=1)
        assert shares == pytest.approx(np.bincount(nearest, probability))


def test_reduction_of_clusters_finds_the_best_of_all_subsets():
    points = np.array([[0.0], [0.1], [5.0], [5.3], [9.0], [9.2]])
    probability = np.array([0.3, 0.1, 0.05, 0.2, 0.25, 0.1])
    kept, shares = reduce_backward(points, probability, 3)
    assert tuple(kept) == min(combinations(range(6), 3), key=lambda subset: moved(points, probability, subset))
    assert shares == pytest.approx([0.4, 0.25, 0.35])


def test_identical_scenarios_all_keep_a_probability():
    _, shares = reduce_backward(np.zeros((10, 2)), np.full(10, 0.1), 4)
    assert shares.min() > 0 and shares.sum() == pytest.approx(1)


def test_cvar_is_the_mean_of_the_sorted_tail():
    random = np.random.default_rng(0)
    profit, tickets = random.normal(size=(12, 5)), random.multinomial(88, np.full(12, 1 / 12)) + 1
    tail = np.sort(profit.repeat(tickets, axis=0), axis=0)[:15]
    assert cvar(profit, tickets / 100, 0.85) == pytest.approx(tail.mean(axis=0))


def test_smoothing_agrees_with_statsmodels():
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    values = history().day_ahead.to_numpy()[:240]
    level, trend, seasonal = smooth(values, np.arange(264) % 24, np.array([[0.3, 0.02, 0.25]]), 0.9)
    start = {"initial_level": level[0, 0], "initial_trend": 0.0, "initial_seasonal": seasonal[:24, 0]}
    form = {"trend": "add", "damped_trend": True, "seasonal": "add", "seasonal_periods": 24}
    model = ExponentialSmoothing(values, initialization_method="known", **form, **start)
    fit = model.fit(
        smoothing_level=0.3, smoothing_trend=0.02, smoothing_seasonal=0.25, damping_trend=0.9, optimized=False
    )
    assert (level[:-1] + 0.9 * trend[:-1] + seasonal[:240])[:, 0] == pytest.approx(fit.fittedvalues)


def test_a_daily_pattern_is_forecast_exactly_despite_gaps():
    pattern = np.sin(np.arange(24.0))
    values = np.tile(pattern, 10)
    values[100:130] = np.nan
    assert holt_winters(values, np.arange(264) % 24, 1.0).mean == pytest.approx(pattern)


def test_markov_paths_keep_the_transition_frequencies():
    paths = markov_paths(np.tile([0, 0, 0, 0, 2, 2], 200), 50, 400, np.random.default_rng(0))
    before, after = paths[:, :-1], paths[:, 1:]
    assert set(paths.ravel()) == {0, 2}
    assert [(after[before == state] == 2).mean() for state in (0, 2)] == pytest.approx([0.25, 0.5], abs=0.02)


@pytest.mark.parametrize("shift", [0.0, -0.05])
def test_down_and_up_enclose_the_day_ahead_price(shift):
    problem = prepare(scenario(kept=30, drawn=200, markets=markets(history() + shift))).problem
    prices = problem.prices
    assert (prices.down <= prices.day_ahead).all() and (prices.day_ahead <= prices.up).all()
    assert 0.1 < (prices.up > prices.day_ahead).mean() < 0.5
    assert (prices.day_ahead.min() < 0) == (shift < 0)
    assert problem.probability.sum() == pytest.approx(1) and problem.probability.std() > 0


def test_volatility_doubles_the_deviation_and_keeps_the_mean():
    calm, wild = (
        prepare(scenario(scenarios={"drawn": 300, "kept": 300, "volatility": size})).problem.prices for size in (1, 2)
    )
    assert wild.day_ahead.std(axis=0) == pytest.approx(2 * calm.day_ahead.std(axis=0))
    assert wild.day_ahead.mean() == pytest.approx(calm.day_ahead.mean(), rel=0.02)
    premiums = [(prices.up - prices.day_ahead)[prices.up > prices.day_ahead] for prices in (calm, wild)]
    assert premiums[1].mean() == pytest.approx(premiums[0].mean(), rel=0.05)
    assert premiums[1].std() > 1.5 * premiums[0].std()


def test_scenarios_use_nothing_unknown_at_the_gate():
    known = history().copy()
    known.loc["2024-03-11 12:00":, ["intraday", "up", "down"]] = np.nan
    full, cut = (
        prepare(scenario(markets=markets(prices))).problem.prices for prices in (history(), known[:"2024-03-11"])
    )
    assert np.array_equal(full.up, cut.up) and np.array_equal(full.day_ahead, cut.day_ahead)


def test_a_history_that_breaks_the_order_is_named():
    swapped = markets(balancing={"up": history().down, "down": history().up})
    with pytest.warns(CommonwattWarning, match="up is below the day-ahead price"):
        prepare(scenario(markets=swapped))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_forecasts_follow_the_clock_on_the_day_that_it_changes(day, hours):
    horizon = DAY | {"start": day, "end": f"{day} 24:00"}
    only = {"day_ahead": {"price": repeating(np.arange(24) / 100, f"{day} 23:00")}, "imbalance_penalty": 0.01}
    case = scenario(horizon=horizon, markets=only)
    assert case.horizon.steps == hours
    assert prepare(case).problem.prices.day_ahead[0] == pytest.approx(case.horizon.times.hour.to_numpy() / 100)


def test_trips_follow_the_three_distributions():
    mobility = Mobility(travel_probability=0.7, start_hour={7: 3, 17: 1}, distance_km={10: 1, 50: 1})
    trips = mobility.trips(Horizon(**DAY), -12, (20, 500), np.random.default_rng(0))
    made = trips[trips["hours"] > 0]
    assert [len(made) / trips.size, (made["start_hour"] == 7).mean()] == pytest.approx([0.7, 0.75], abs=0.02)
    assert made["energy_kwh"].mean() == pytest.approx(30 * 0.18, rel=0.02)


def test_a_trip_takes_the_vehicle_away_for_every_step_that_it_touches():
    mobility = {"start_hour": 22.5, "distance_km": 40, "stay_hours": 2}
    needs = prepare(scenario(car={"mobility": mobility})).fleet.needs
    assert list(np.flatnonzero(1 - needs.plugged[0, 0])) == [0, 1, 22, 23]
    assert needs.driving_kwh[0, 0].sum() == pytest.approx(7.2)


def test_vehicles_repeat_the_real_visits_of_their_kind_of_day():
    days = pd.date_range("2024-02-05", periods=14)
    stay = pd.to_timedelta(np.where(days.day_of_week < 5, 8, 2), "h")
    arrival = days + pd.Timedelta(hours=9)
    visits = pd.DataFrame({"arrival": arrival, "departure": arrival + stay, "energy_kwh": 12.0})
    needs = prepare(scenario(500, car={"mobility": {"visits": visits, "drivers": 2}})).fleet.needs
    came = needs.plugged.any(axis=2)
    assert came.mean() == pytest.approx(0.5, abs=0.04)
    assert (needs.plugged[came] == np.isin(np.arange(24), range(9, 17))).all()
    assert needs.driving_kwh.sum(axis=2) == pytest.approx(12 * came)


def test_a_visit_without_a_departure_is_refused():
    visits = pd.DataFrame({"arrival": ["2024-02-05 09:00"], "departure": [None], "energy_kwh": [3.0]})
    with pytest.raises(InputError, match="row 1 is not a visit"):
        prepare(scenario(car={"mobility": {"visits": visits}}))
