"""The delivery day, played against the real prices: bid, clear, dispatch, and bid again every few hours."""

from dataclasses import replace

import numpy as np

from commonwatt.community.spec import Array, Frozen
from commonwatt.markets.aggregator.bidding import LATER_PRICES, REAL_TRIPS, Day, Method, bid_problem
from commonwatt.markets.aggregator.curves import Curve
from commonwatt.markets.aggregator.fleet import Fleet, draw_fleet
from commonwatt.markets.aggregator.prices import Prices
from commonwatt.markets.aggregator.risk import Aversion
from commonwatt.markets.aggregator.scenario import Scenario
from commonwatt.markets.aggregator.trading import BidProblem, Outcome, Plan, imbalance_prices

# A later deviation may still be traded away, so dispatch counts it at this share of the penalty.
_LATER_PENALTY_SHARE = 0.5


class Replan(Frozen):
    """New intraday and balancing bids from step `first` on."""

    first: int
    problem: BidProblem
    plan: Plan


class Delivery(Frozen):
    """`problem` holds the real prices and the bids that stood in each step; it is None while no step has passed."""

    replans: list[Replan]
    fleet: Fleet
    power_kw: Array
    problem: BidProblem | None
    outcome: Outcome | None


def real_fleet(scenario: Scenario) -> Fleet:
    """One more draw of the trips stands for those that are really made."""
    return draw_fleet(scenario, 1, scenario.random(REAL_TRIPS))


def deliver(day: Day, plan: Plan, every: int, method: Method) -> Delivery:
    """Runs as far as the price files reach. No bid sees an intraday or balancing price of its own step or later.

    The day's trips are known as it begins. The day-ahead position and the steps gone by are fixed.
    """
    scenario, steps, known = day.scenario, day.scenario.horizon.steps, day.model.known_steps()
    auction = Prices(*np.tile(day.model.cleared_day_ahead, (4, 1, 1)))
    bids = zip(day.problem.curves, plan.outcome.volumes_kw, strict=True)
    first_bids = [(curve, volumes) for curve, volumes in bids if curve.market == "day_ahead"]
    day_ahead_kw = sum((curve.cleared_kw(volumes, auction)[0] for curve, volumes in first_bids), np.zeros(steps))
    fleet, power_kw = real_fleet(scenario), np.zeros((1, day.fleet.shape[1], steps))
    level_kwh = fleet.initial_kwh
    replans: list[Replan] = []
    for now in range(min(known + 1, steps)):
        if now % every == 0 or now == known:
            prices, probability = day.model.reduced(day.model.during_delivery(now, scenario.random(LATER_PRICES, now)))
            rest = fleet.resumed(now, level_kwh, len(probability))
            problem = bid_problem(scenario, prices, probability, rest, day_ahead_kw)
            replans.append(Replan(now, problem, method(problem, rest)))
        if now < known:
            problem = _dispatch_problem(replans[-1], now, day.model.observed(now, now + 1), scenario)
            power_kw[:, :, now] = method(problem, fleet.resumed(now, level_kwh, 1)).power_kw[:, :, 0]
            level_kwh = fleet.energy_kwh(power_kw)[0, :, now, None]
    if not known:
        return Delivery(replans, fleet, power_kw[:, :, :0], None, None)
    standing = [(replace(c, limits=c.limits[:known]), volumes[:known]) for c, volumes in first_bids]
    standing += [_standing(replans, index, known) for index in range(len(replans[0].problem.curves))]
    real = day.model.observed(0, known)
    settlement = imbalance_prices(scenario.markets, real)
    problem = _certain(scenario.horizon.dt, real, [curve for curve, _ in standing], settlement, np.zeros(known))
    outcome = problem.evaluate([volumes for _, volumes in standing], fleet.plan_totals(power_kw)[:, :, :known])
    return Delivery(replans, fleet, power_kw[:, :, :known], problem, outcome)


def _dispatch_problem(replan: Replan, now: int, real: Prices, scenario: Scenario) -> BidProblem:
    """The fleet follows this step's cleared position, with an eye on the positions that it expects later."""
    problem, outcome, offset = replan.problem, replan.plan.outcome, now - replan.first
    position_kw = (problem.probability @ np.sum(list(outcome.position_kw.values()), axis=0))[offset:]
    position_kw[0] = problem.held_kw[offset]
    for curve, volumes in zip(problem.curves, outcome.volumes_kw, strict=True):
        this_step = slice(offset, offset + 1)
        position_kw[0] += replace(curve, limits=curve.limits[this_step]).cleared_kw(volumes[this_step], real).item()
    relief = np.full(len(position_kw), (1 - _LATER_PENALTY_SHARE) * scenario.markets.imbalance_penalty)
    relief[0] = 0.0
    short, long = ((problem.probability @ price)[None, offset:] for price in (problem.short_price, problem.long_price))
    return _certain(problem.dt, problem.prices[:1, offset:], [], (short - relief, long + relief), position_kw)


def _certain(
    dt: float, prices: Prices, curves: list[Curve], settlement: tuple[Array, Array], held_kw: Array
) -> BidProblem:
    """A problem with a single scenario, and so without risk."""
    neutral = Aversion(np.zeros(len(held_kw), np.int64), np.zeros(1), 0.0)
    return BidProblem(dt, prices, np.ones(1), curves, *settlement, neutral, held_kw)


def _standing(replans: list[Replan], index: int, known: int) -> tuple[Curve, Array]:
    """One curve with, in each step, the limits and volumes of the latest plan."""
    lengths = np.diff([replan.first for replan in replans], append=known)
    spans = list(zip(replans, lengths, strict=True))
    limits = np.vstack([replan.problem.curves[index].limits[:length] for replan, length in spans])
    volumes_kw = np.vstack([replan.plan.outcome.volumes_kw[index][:length] for replan, length in spans])
    return replace(replans[0].problem.curves[index], limits=limits), volumes_kw
