"""Running the devices once the bid is fixed."""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.devices.visit import EV
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array, Mask
from commonwatt.community.store import Store
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.markets.proofs import Solver
from commonwatt.markets.two_settlement.bidding import Plan, best_plans
from commonwatt.markets.two_settlement.market import Day, Market
from commonwatt.markets.two_settlement.outcomes import Outcome, at_expected_price


def charging_on_arrival(member: Member, staying: Container[str], horizon: Horizon) -> Schedule:
    """Each EV takes what it needs as early as it can, and feeds nothing back. Other devices are left open, as NaN."""

    def eager(store: Store) -> Store:
        store = replace(store, discharge_kw=np.zeros(store.steps), charge_cost=1 + _steps(store))
        if store.device not in staying:
            return store
        # Its request is not due within the horizon, so a reward draws it on.
        return replace(store, charge_cost=_steps(store) - horizon.steps)

    vehicles = [eager(store) for store in member.stores if store.is_vehicle]
    builder = ProgramBuilder()
    columns = add_devices(builder, replace(member, stores=tuple(vehicles)), horizon.dt)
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
    plans: Sequence[Plan],
    solver: Solver,
    pinned: Sequence[Schedule] = (),
) -> Plan | None:
    """The dispatch of the realised day under the bid of `plans`, or None if it runs into a limit.

    A rolling dispatch plans again at every step, knowing the day up to and including that step, and carries out
    that step only. With hindsight, the whole day is known at once.
    """
    horizon, rules, bid_kw = market.horizon, market.scenario.realised, plans[0].bid_kw
    rolling = rules is not None and rules.dispatch == "rolling"
    steps_of = [np.concatenate([_steps(store) for store in member.stores]) for member in realised.members]
    done = list(pinned or (Schedule(np.nan * steps, np.nan * steps) for steps in steps_of))
    for now in range(0 if rolling else horizon.steps - 1, horizon.steps):
        seen = np.arange(horizon.steps) <= now
        guess = replace(expected, load_kw=expected.load_kw + np.mean([_coming_kw(plan, now) for plan in plans], axis=0))
        belief = _as_on(
            realised, market, _belief(realised.outcome, guess, seen, market.scenario.real_time_price_seen), now
        )
        known = [_where_able(member, schedule) for member, schedule in zip(belief.members, done, strict=True)]
        best = best_plans(market, [belief], solver, bid_kw=bid_kw, pinned=[known])
        if best is None:
            return None
        done = [
            Schedule(
                np.where(steps <= now, planned.charge_kw, before.charge_kw),
                np.where(steps <= now, planned.discharge_kw, before.discharge_kw),
            )
            for steps, planned, before in zip(steps_of, best[0].schedules, done, strict=True)
        ]
    return Plan(realised, bid_kw, done)


def _is_coming(store: Store, visits: Sequence[EV], now: int) -> bool:
    """Whether it is a visit that nobody has announced, and that has yet to arrive."""
    return store.first > now and any(visit.id == store.device for visit in visits)


def _coming_kw(plan: Plan, now: int) -> Array:
    """What such visits draw in a scenario's plan, by building."""
    power_kw, day = np.zeros(plan.day.outcome.load_kw.shape), plan.day
    for own_kw, member, schedule, visits in zip(power_kw, day.members, plan.schedules, day.outcome.visits, strict=True):
        for store, charge_kw, discharge_kw in member.powers(schedule):
            own_kw[store.window] += (charge_kw - discharge_kw) * _is_coming(store, visits, now)
    return power_kw


def _as_on(realised: Day, market: Market, belief: Outcome, now: int) -> Day:
    """The believed day, with the requests granted on the realised one. Visits yet to come are idle in it."""
    members = []
    for believed, real, visits in zip(market.members(belief), realised.members, belief.visits, strict=True):
        stores = [
            granted if granted.holds_energy else own for own, granted in zip(believed.stores, real.stores, strict=True)
        ]
        for k, store in enumerate(stores):
            if _is_coming(store, visits, now):
                idle = np.zeros(store.steps)
                stores[k] = replace(store, charge_kw=idle, discharge_kw=idle, low_kwh=idle)
        members.append(replace(real, load_kw=believed.load_kw, pv_kw=believed.pv_kw, stores=tuple(stores)))
    return replace(realised, outcome=belief, members=members)


def _where_able(member: Member, schedule: Schedule) -> Schedule:
    able = np.concatenate([store.charge_kw for store in member.stores]) > 0
    return replace(schedule, charge_kw=np.where(able, schedule.charge_kw, 0.0))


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
