"""Drivers' requests under the community's rules: at the horizon's end, and where no plan meets them all."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import islice
from typing import Any

import numpy as np

from commonwatt.community.audit.findings import TOLERANCE
from commonwatt.community.errors import NoPlanError, Shortfall
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.local_solvers.easing import eased
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.goals import OVERLOAD_WEIGHT, shortfall_price
from commonwatt.local_solvers.overhang import lengthened, looking_beyond, sequels, with_ends_of
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.quadratic import solve_quadratic
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.shortfalls import limit_shortfalls, shortfalls_of
from commonwatt.markets.notes import warn

# Spreads charging evenly over equally cheap steps, at this share of the dearest price for a store at full power.
_EVENNESS = 1e-4


def refusal(shortfalls: Sequence[Shortfall], where: str = "") -> NoPlanError:
    remedy = "Change these requests or limits, or use --best-effort to get the least-shortfall plan:"
    return NoPlanError(f"No plan exists{where}. {remedy}", shortfalls)


def admitted(unmet: Sequence[tuple[dict[str, Any], Shortfall]]) -> list[dict[str, Any]]:
    """What best-effort plans leave unmet, each after its plan's labels, as a summary lists it. It warns once."""
    if unmet := [(labels, short) for labels, short in unmet if short.amount > TOLERANCE / 2]:
        worst = max((short for _, short in unmet), key=lambda short: short.amount)
        count = len({(short.building, short.device) for _, short in unmet})
        warn(f"best effort: {count:,} request(s) or limit(s) give way, as the summary lists. The worst is {worst}")
    return [labels | asdict(short) | {"time": short.time.isoformat()} for labels, short in unmet]


def shortfalls(members: Sequence[Member], params: Parameters) -> list[Shortfall]:
    """What must give way for the members to have a plan behind the limits in `params`."""
    (granted, wider), horizon = least_eased(members, params), params.horizon
    found = [short for pair in zip(members, granted, strict=True) for short in shortfalls_of(*pair, horizon)]
    limits = params.import_limit_kw, params.export_limit_kw
    over_kw = np.where(wider.import_limit_kw > limits[0], wider.import_limit_kw, 0.0)
    over_kw -= np.where(wider.export_limit_kw > limits[1], wider.export_limit_kw, 0.0)
    return found + limit_shortfalls(None, "grid", over_kw, limits, horizon)


def least_eased(members: Sequence[Member], params: Parameters) -> tuple[list[Member], Parameters]:
    """Each member eased by itself, and then all of them as one building behind the common limits."""
    own = [eased(member, params.horizon) for member in members]
    if not params.has_limits:
        return own, params
    base_kw, stores = np.sum([one.base_kw for one in own], axis=0), tuple(s for one in own for s in one.stores)
    limits = params.import_limit_kw, params.export_limit_kw, np.full(len(base_kw), np.inf)
    joint = eased(Member("all", base_kw, 0 * base_kw, 0 * base_kw, 0 * base_kw, *limits, stores), params.horizon)
    granted = iter(joint.stores)
    wider = replace(params, import_limit_kw=joint.import_limit_kw, export_limit_kw=joint.export_limit_kw)
    return [replace(one, stores=tuple(islice(granted, len(one.stores)))) for one in own], wider


def with_ends(members: Sequence[Member], params: Parameters) -> list[Member]:
    """Each car that stays past the horizon ends with what the cheapest plan for its whole stay gives it by then."""
    horizon = params.horizon
    steps = max((later.steps for member in members for later in sequels(member, horizon).values()), default=0)
    if not steps:
        return list(members)
    price, longer = shortfall_price(params, TariffGroups.of(members)), lengthened(params, horizon, steps)
    beyond = [eased(looking_beyond(member, horizon, steps, price), longer.horizon) for member in members]
    schedules = _cheapest(beyond, longer, price)
    ends = [with_ends_of(*each, horizon) for each in zip(members, beyond, schedules, strict=True)]
    if any(short_kwh for _, _, short_kwh in ends):
        warn("if the last day's loads and limits repeat, cars that stay past the horizon will be short when they leave")
    return [member for member, _, _ in ends]


def _cheapest(members: Sequence[Member], params: Parameters, shortfall_price: float) -> list[Schedule]:
    """The members behind one meter, at the first one's prices."""
    builder, steps, dt, first = ProgramBuilder(relaxed=True), params.horizon.steps, params.horizon.dt, members[0]
    columns, meter = [add_devices(builder, member, dt) for member in members], builder.rows(steps, [], 0.0, 0.0)
    for member, own in zip(members, columns, strict=True):
        net = builder.columns(steps, -member.export_limit_kw, member.import_limit_kw)
        builder.add(np.append(own.balance, meter), 1.0, np.tile(net, 2))
    sale_price = np.minimum(first.export_price, first.import_price)
    for sign, most_kw, price in (
        (-1, params.import_limit_kw, first.import_price),
        (1, params.export_limit_kw, -sale_price),
    ):
        builder.add(meter, sign, builder.columns(steps, high=most_kw, cost=dt * price))
        builder.add(meter, sign, builder.columns(steps, cost=dt * OVERLOAD_WEIGHT * shortfall_price))
    program = builder.build()
    curvature, powers = np.zeros(len(program.cost)), np.concatenate([own.charge for own in columns])
    curvature[powers] = _EVENNESS * dt * (np.abs(first.import_price).max() or 1.0) / program.high[powers].clip(1e-3)
    x = solve_quadratic(program, curvature)
    x = solve(program).x if x is None else x
    assert x is not None, "each member has a plan, and the common limits may be passed"
    return [own.schedule(x) for own in columns]
