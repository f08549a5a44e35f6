"""Running the devices once the bid is fixed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array, Mask
from commonwatt.community.store import Store
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.markets.proofs import Solver
from commonwatt.markets.two_settlement.bidding import Plan, best_plans
from commonwatt.markets.two_settlement.market import Day, Market
from commonwatt.markets.two_settlement.outcomes import Outcome, at_expected_price


def charging_on_arrival(member: Member, dt: float) -> Schedule:
    """Each EV takes what it needs as early as it can, and feeds nothing back. Other devices are left open, as NaN."""
    vehicles = [
        replace(store, discharge_kw=np.zeros(store.steps), charge_cost=1 + _steps(store))
        for store in member.stores
        if store.is_vehicle
    ]
    builder = ProgramBuilder()
    columns = add_devices(builder, replace(member, stores=tuple(vehicles)), dt)
    builder.add(columns.balance, 1.0, builder.columns(len(columns.balance), low=-np.inf))
    x = Solver(gap=1e-6).solve(builder.build())
    is_vehicle = np.concatenate([np.full(store.steps, store.is_vehicle) for store in member.stores])
    charge_kw = np.full(len(is_vehicle), np.nan)
    # Where only feeding back could meet every request, no charging at all stands in, and fails as it should.
    charge_kw[is_vehicle] = 0.0 if x is None else columns.schedule(x).charge_kw
    return Schedule(charge_kw, np.where(is_vehicle, 0.0, np.nan))


def realised_plan(
    market: Market,
    realised: Day,
    expected: Outcome,
    bid_kw: Array,
    solver: Solver,
    pinned: Sequence[Schedule] | None = None,
) -> Plan | None:
    """The dispatch of the realised day, or None if it runs into a limit.

    A rolling dispatch plans again at every step, knowing the day up to and including that step, and carries out
    that step only. With hindsight, the whole day is known at once.
    """
    horizon, rules = market.horizon, market.scenario.realised
    rolling = rules is not None and rules.dispatch == "rolling"
    steps_of = [np.concatenate([_steps(store) for store in member.stores]) for member in realised.members]
    done = list(pinned or (Schedule(np.nan * steps, np.nan * steps) for steps in steps_of))
    for now in range(0 if rolling else horizon.steps - 1, horizon.steps):
        seen = np.arange(horizon.steps) <= now
        belief = market.day(_belief(realised.outcome, expected, seen, market.scenario.real_time_price_seen))
        plans = best_plans(market, [belief], solver, bid_kw=bid_kw, pinned=done)
        if plans is None:
            return None
        done = [
            Schedule(
                np.where(steps <= now, planned.charge_kw, before.charge_kw),
                np.where(steps <= now, planned.discharge_kw, before.discharge_kw),
            )
            for steps, planned, before in zip(steps_of, plans[0].schedules, done, strict=True)
        ]
    return Plan(realised, bid_kw, done)


def _belief(actual: Outcome, expected: Outcome, seen: Mask, price_seen: bool) -> Outcome:
    guess = at_expected_price(actual, expected)
    return replace(
        actual,
        real_time_price=np.where(seen & price_seen, actual.real_time_price, guess.real_time_price),
        load_kw=np.where(seen, actual.load_kw, expected.load_kw),
        pv_kw=np.where(seen, actual.pv_kw, expected.pv_kw),
    )


def _steps(store: Store) -> Array:
    return np.arange(store.first, store.first + store.steps, dtype=np.float64)
