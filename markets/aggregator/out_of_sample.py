"""The bids judged on draws of prices and trips that did not shape them."""

from dataclasses import replace

import numpy as np

from commonwatt.community.spec import Indices
from commonwatt.markets.aggregator.bidding import FRESH_PRICES, FRESH_TRIPS, Day, Method
from commonwatt.markets.aggregator.fleet import draw_fleet
from commonwatt.markets.aggregator.trading import BidProblem, Outcome, imbalance_prices

# Draws are dispatched in batches of about this many device plans, and of no fewer draws than the bids were made on.
_BATCH = 10_000


def out_of_sample(day: Day, bids: Outcome, dispatch: Method) -> Outcome:
    """The bids clear as they stand. In each draw the fleet then makes the most of its position."""
    scenario, count = day.scenario, day.scenario.scenarios.fresh
    prices, totals = day.model.before_gate(count, scenario.random(FRESH_PRICES)), []
    fleet, size = (
        draw_fleet(scenario, count, scenario.random(FRESH_TRIPS)),
        max(_BATCH // day.fleet.shape[1], day.fleet.shape[0]),
    )
    held_kw = np.zeros(prices.day_ahead.shape)
    for curve, volumes_kw in zip(day.problem.curves, bids.volumes_kw, strict=True):
        held_kw += curve.cleared_kw(volumes_kw, prices)

    def on(draws: Indices) -> BidProblem:
        short, long = imbalance_prices(scenario.markets, own := prices[draws])
        return replace(
            day.problem, prices=own, probability=np.full(len(draws), 1 / len(draws)), short_price=short, long_price=long
        )

    neutral = replace(day.problem.aversion, weight=0 * day.problem.aversion.weight)
    for draws in np.array_split(np.arange(count), -(-count // size)):
        problem, own = (
            replace(on(draws), curves=[], aversion=neutral, held_kw=held_kw[draws]),
            replace(fleet, trips=fleet.trips[draws]),
        )
        totals.append(own.plan_totals(dispatch(problem, own).power_kw))
    return on(np.arange(count)).evaluate(bids.volumes_kw, np.concatenate(totals, axis=1))
