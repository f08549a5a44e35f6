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

# The scenario's random streams.
PRICES, TRIPS, REAL_TRIPS, LATER_PRICES, FRESH_PRICES, FRESH_TRIPS = range(6)
Method = Callable[[BidProblem, Fleet], Plan]


class Day(Frozen):
    """The problem as the day-ahead auction closes."""

    scenario: Scenario
    model: PriceModel
    problem: BidProblem
    fleet: Fleet


def prepare(scenario: Scenario) -> Day:
    model = PriceModel(scenario)
    prices, probability = model.reduced(model.before_gate(scenario.scenarios.drawn, scenario.random(PRICES)))
    fleet = draw_fleet(scenario, len(probability), scenario.random(TRIPS))
    return Day(scenario, model, bid_problem(scenario, prices, probability, fleet), fleet)


def bid_problem(
    scenario: Scenario, prices: Prices, probability: Array, fleet: Fleet, day_ahead_kw: Array | None = None
) -> BidProblem:
    """For the steps that the fleet has left. With `day_ahead_kw` that auction is over, and may be traded back."""
    names = MARKETS if day_ahead_kw is None else MARKETS[1:]
    held_kw = np.zeros(fleet.shape[2]) if day_ahead_kw is None else day_ahead_kw[fleet.first :]
    most_kw = np.maximum(fleet.reach_kw + np.array([-held_kw, held_kw]), 0.0)
    if scenario.markets.speculation:
        most_kw[:] = fleet.rating_kw
    return BidProblem(
        scenario.horizon.dt,
        prices,
        probability,
        bid_curves(scenario.markets, names, prices, probability, most_kw),
        *imbalance_prices(scenario.markets, prices),
        aversion(scenario.risk, scenario.horizon).rest(fleet.first),
        held_kw,
    )
