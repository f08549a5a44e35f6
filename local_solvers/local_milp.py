"""One building's exact problems: alone, near a given plan, and against the rest of the community."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array
from commonwatt.local_solvers.community_problem import CommunityProblem, Others
from commonwatt.local_solvers.formulation import MemberColumns, add_devices, add_meter, add_peak
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve


class Found(NamedTuple):
    """The best plan found, a bound on its cost, and the work that this took."""

    schedule: Schedule | None
    bound: float
    work: float


def best_alone(member: Member, dt: float, effort: Effort, known: Schedule | None) -> Found:
    """The best plan found at the member's own prices with no sharing."""
    builder = ProgramBuilder()
    columns = add_devices(builder, member, dt)
    meter = add_meter(builder, member, columns.balance, dt, None, member.export_price > member.import_price)
    add_peak(builder, member, meter)
    return _solve(builder, columns, effort, known)


def best_response(
    member: Member, problem: CommunityProblem, others: Others, effort: Effort, known: Schedule | None
) -> Found:
    """The member's plan that costs the community least while the others keep theirs."""
    builder = ProgramBuilder()
    (columns,), _ = problem.add_to(builder, [member], others, two_sided=False)
    return _solve(builder, columns, effort, known)


def nearest_valid(member: Member, dt: float, near: Schedule, ranges: tuple[Array, Array] | None) -> Schedule | None:
    """A valid plan whose powers are close to those of one that is slightly off.

    Keeping each power within its `ranges`, or else in its direction, is quick and almost always enough.
    """
    powers_kw = np.concatenate([near.charge_kw, near.discharge_kw])
    fits = ranges is not None and np.allclose(powers_kw, np.clip(powers_kw, *ranges))
    return (
        (_nearest(member, dt, near, ranges) if fits else None)
        or _nearest(_one_way(member, near), dt, near, None)
        or _nearest(member, dt, near, None)
    )


def _nearest(member: Member, dt: float, near: Schedule, ranges: tuple[Array, Array] | None) -> Schedule | None:
    builder, wanted_kw = ProgramBuilder(relaxed=ranges is not None), near.charge_kw - near.discharge_kw
    columns = add_devices(builder, member, dt, weight=0.0)
    builder.add(columns.balance, 1.0, builder.columns(len(member.load_kw), *member.net_range_kw()))
    up, down = (builder.columns(len(wanted_kw), cost=1.0) for _ in range(2))
    moves = [(1.0, columns.charge), (-1.0, columns.discharge), (-1.0, up), (1.0, down)]
    builder.rows(len(wanted_kw), moves, wanted_kw, wanted_kw)
    program, powers = builder.build(), np.concatenate([columns.charge, columns.discharge])
    if ranges is not None:
        program.low[powers], program.high[powers] = ranges
    solution = solve(program, Effort(gap=0.5, absolute_gap=0.01 * float(np.abs(wanted_kw).sum())))
    return None if solution.x is None else columns.schedule(solution.x)


def _one_way(member: Member, schedule: Schedule) -> Member:
    stores = tuple(
        replace(store, charge_kw=store.charge_kw * (out == 0), discharge_kw=store.discharge_kw * (out > 0))
        for store, _, out in member.powers(schedule)
    )
    return replace(member, stores=stores)


def _solve(builder: ProgramBuilder, columns: MemberColumns, effort: Effort, known: Schedule | None) -> Found:
    powers = np.concatenate([columns.charge, columns.discharge])
    hint = None if known is None else (powers, np.concatenate([known.charge_kw, known.discharge_kw]))
    solution = solve(builder.build(), effort, hint=hint)
    return Found(None if solution.x is None else columns.schedule(solution.x), solution.bound, solution.work)
