"""The bidding problem of one day, from a scenario."""

from collections.abc import Callable

import numpy as np

from commonwatt.community.spec import Array, Frozen
from commonwatt.markets.aggregator.curves import MARKETS, bid_curves
from commonwatt.markets.aggregator.fleet import Fleet, draw_fleet
from commonwatt.markets.aggregator.prices import PriceModel, Prices
from commonwatt.markets.aggregator.risk import aversion
from commonwatt.markets.aggregator.scenario import Scenario
from commonwatt.markets.aggregator.trading import BidProblem, Plan, imbalance_prices

# Each use of chance has its own stream, so that changing the fleet leaves the prices as they were.
PRICES, TRIPS, REAL_TRIPS, LATER_PRICES = range(4)
Method = Callable[[BidProblem, Fleet], Plan]


class Day(Frozen):
    """The problem as the day-ahead auction closes."""

    scenario: Scenario
    model: PriceModel
    problem: BidProblem
    fleet: Fleet
    notes: list[str]


def random_stream(scenario: Scenario, *stream: int) -> np.random.Generator:
    return np.random.default_rng([scenario.seed, *stream])


def prepare(scenario: Scenario) -> Day:
    model = PriceModel(scenario)
    prices, probability = model.before_gate(random_stream(scenario, PRICES))
    fleet, notes = draw_fleet(scenario, len(probability), random_stream(scenario, TRIPS))
    return Day(scenario, model, bid_problem(scenario, prices, probability, fleet.rating_kw), fleet, notes)


def bid_problem(
    scenario: Scenario, prices: Prices, probability: Array, rating_kw: float, day_ahead_kw: Array | None = None
) -> BidProblem:
    """For the last steps of the horizon, as many as `prices` has. With `day_ahead_kw`, that auction is over."""
    first = scenario.horizon.steps - prices.day_ahead.shape[1]
    names = MARKETS if day_ahead_kw is None else MARKETS[1:]
    return BidProblem(
        scenario.horizon.dt,
        prices,
        probability,
        bid_curves(scenario.markets, names, prices, probability, rating_kw),
        *imbalance_prices(scenario.markets, prices),
        aversion(scenario.risk, scenario.horizon).rest(first),
        np.zeros(prices.day_ahead.shape[1]) if day_ahead_kw is None else day_ahead_kw[first:],
    )
