"""The bids judged on draws of prices and trips that did not shape them."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.spec import Indices
from commonwatt.markets.aggregator.bidding import FRESH_PRICES, FRESH_TRIPS, Day, Method
from commonwatt.markets.aggregator.fleet import draw_fleet
from commonwatt.markets.aggregator.trading import BidProblem, Outcome, imbalance_prices
from commonwatt.markets.notes import warn

# Draws are dispatched in batches of about this many device plans, and of no fewer draws than the bids were made on.
_BATCH = 10_000
_NOTABLE_GAP = 0.05


def out_of_sample(day: Day, bids: Outcome, dispatch: Method) -> tuple[dict[str, Any], pd.DataFrame]:
    """The summary's figures, and each draw's profit. The bids clear as they stand, and then the fleet is dispatched."""
    scenario, count, planned = day.scenario, day.scenario.scenarios.fresh, day.problem
    prices = day.model.before_gate(count, scenario.random(FRESH_PRICES))
    fleet = draw_fleet(scenario, count, scenario.random(FRESH_TRIPS))
    held_kw = np.zeros(prices.day_ahead.shape)
    for curve, volumes_kw in zip(planned.curves, bids.volumes_kw, strict=True):
        held_kw += curve.cleared_kw(volumes_kw, prices)

    def on(draws: Indices) -> BidProblem:
        short, long = imbalance_prices(scenario.markets, own := prices[draws])
        equal = np.full(len(draws), 1 / len(draws))
        return replace(planned, prices=own, probability=equal, short_price=short, long_price=long)

    neutral, totals, gaps = replace(planned.aversion, weight=0 * planned.aversion.weight), [], []
    for draws in np.array_split(np.arange(count), ceil(count / max(_BATCH / fleet.shape[1], day.fleet.shape[0]))):
        part = replace(fleet, trips=fleet.trips[draws])
        plan = dispatch(replace(on(draws), curves=[], aversion=neutral, held_kw=held_kw[draws]), part)
        totals.append(part.plan_totals(plan.power_kw))
        gaps.append(plan.gap)
    if max(gaps) > _NOTABLE_GAP:
        warn(f"out_of_sample: its dispatch stopped at a gap of {max(gaps):.1%}, so its figures may be too low")
    problem = on(np.arange(count))
    outcome = problem.evaluate(bids.volumes_kw, np.concatenate(totals, axis=1))
    profit = outcome.profit.sum(axis=1)
    precision = {"standard_error": float(profit.std() / np.sqrt(max(count - 1, 1))), "draws": count, "gap": max(gaps)}
    return problem.figures(outcome) | precision, pd.DataFrame({"draw": range(count), "profit": profit})
