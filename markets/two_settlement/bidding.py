"""The two-stage programme: one bid for all scenarios, and a dispatch in each. A positive bid sells."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.member import Schedule
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.local_solvers.formulation import MemberColumns, add_devices, tighten
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder
from commonwatt.markets.proofs import Solver
from commonwatt.markets.two_settlement.market import Day, Market


class Plan(Frozen):
    """What is done on one day. `bid_kw` has one row for a joint bid, or a row per building."""

    day: Day
    bid_kw: Array
    schedules: list[Schedule]


def best_plans(
    market: Market,
    days: Sequence[Day],
    solver: Solver,
    *,
    bid_kw: Array | None = None,
    separate: bool = False,
    pinned: Sequence[Sequence[Schedule]] = (),
    possible: Sequence[Day] = (),
) -> list[Plan] | None:
    """The plans of highest expected profit under one bid, or None if a limit cannot be kept.

    The bid is chosen too, unless it is given. Without speculation it stays within what the buildings could do on
    these days or other `possible` ones. `pinned` fixes each day's powers of each member wherever they are not NaN.
    """
    builder = ProgramBuilder()
    bidders = len(bid_kw) if bid_kw is not None else len(days[0].members) if separate else 1
    bids = _add_bids(builder, market, days, _reach_kw(market, [*days, *possible], bidders), bid_kw)
    columns = [_add_day(builder, market, day, bids, 1 / len(days)) for day in days]
    program = builder.build()
    for members, schedules in zip(columns, pinned, strict=False):
        _pin(program, members, schedules)
    x = solver.solve(program)
    if x is None:
        return None
    return [
        Plan(day, x[bids], [member.schedule(x) for member in members])
        for day, members in zip(days, columns, strict=True)
    ]


def _reach_kw(market: Market, days: Sequence[Day], bidders: int) -> Array:
    """For each bidder, the most that it may sell and buy in each bid."""
    net_kw = np.array([[member.net_range_kw() for member in day.members] for day in days])
    net_kw = net_kw if bidders > 1 else net_kw.sum(axis=1, keepdims=True)
    most_kw = (net_kw * [[-1.0], [1.0]]).reshape(*net_kw.shape[:3], -1, market.scenario.bid_steps).max(axis=(0, 4))
    return np.full(most_kw.shape, np.inf) if market.scenario.speculation else np.maximum(most_kw, 0.0)


def _add_bids(
    builder: ProgramBuilder, market: Market, days: Sequence[Day], reach_kw: Array, given_kw: Array | None
) -> Indices:
    """The column of each bidder's bid in each step. The steps of one bid share a column."""
    width = market.scenario.bid_steps
    low = -market.params.import_limit_kw.reshape(-1, width).min(axis=1)
    high = market.params.export_limit_kw.reshape(-1, width).min(axis=1)
    price = np.mean([day.outcome.day_ahead_price for day in days], axis=0)
    cost = -market.horizon.dt * price.reshape(-1, width).sum(axis=1)
    if given_kw is None:
        bids = [builder.columns(len(cost), low.clip(-buy), high.clip(max=sell), cost) for sell, buy in reach_kw]
        builder.rows(len(cost), [(1.0, bid) for bid in bids], low, high)
    else:
        bids = [builder.columns(len(cost), fixed, fixed, cost) for fixed in given_kw[:, ::width]]
    return np.repeat(bids, width, axis=1)


def _add_day(builder: ProgramBuilder, market: Market, day: Day, bids: Indices, weight: float) -> list[MemberColumns]:
    steps, dt, params = market.horizon.steps, market.horizon.dt, day.grid
    members, nets = [], []
    for member in day.members:
        members.append(add_devices(builder, member, dt, weight))
        for store, columns in zip(member.stores, members[-1].stores, strict=True):
            tighten(builder, store, columns, dt)
        nets.append((1.0, builder.columns(steps, -member.export_limit_kw, member.import_limit_kw)))
        builder.add(members[-1].balance, *nets[-1])
    builder.rows(steps, nets, -params.export_limit_kw, params.import_limit_kw)
    price = day.outcome.real_time_price
    for bid, behind_bid in zip(bids, [nets] if len(bids) == 1 else [[net] for net in nets], strict=True):
        surplus = builder.columns(steps, cost=weight * dt * (market.penalty - price))
        deficit = builder.columns(steps, cost=weight * dt * (market.penalty + price))
        builder.rows(steps, [*behind_bid, (1.0, bid), (1.0, surplus), (-1.0, deficit)], 0.0, 0.0)
    return members


def _pin(program: Program, members: Sequence[MemberColumns], pinned: Sequence[Schedule]) -> None:
    for member, schedule in zip(members, pinned, strict=True):
        for columns, power_kw in ((member.charge, schedule.charge_kw), (member.discharge, schedule.discharge_kw)):
            fixed = ~np.isnan(power_kw)
            program.low[columns[fixed]] = program.high[columns[fixed]] = power_kw[fixed]
