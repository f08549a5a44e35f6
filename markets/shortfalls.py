"""Names what makes a market's programme impossible."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.local_solvers.easing import eased
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.shortfalls import limit_shortfalls, shortfalls_of


def shortfalls(members: Sequence[Member], params: Parameters) -> list[Shortfall]:
    """What each member cannot do by itself; if they all can, where they must overload the grid together."""
    horizon = params.horizon
    own = [short for member in members for short in shortfalls_of(member, eased(member, horizon), horizon)]
    return own if own or not params.has_limits else _overloads(members, params)


def _overloads(members: Sequence[Member], params: Parameters) -> list[Shortfall]:
    builder, steps = ProgramBuilder(), params.horizon.steps
    nets = [builder.columns(steps, -member.export_limit_kw, member.import_limit_kw) for member in members]
    for member, net in zip(members, nets, strict=True):
        builder.add(add_devices(builder, member, params.horizon.dt, weight=0.0).balance, 1.0, net)
    overloads = [(sign, builder.columns(steps, cost=1.0)) for sign in (1.0, -1.0)]
    builder.rows(steps, [*((1.0, net) for net in nets), *overloads], -params.export_limit_kw, params.import_limit_kw)
    x = solve(builder.build(), Effort(gap=0.01)).x
    if x is None:
        return []
    limits = params.import_limit_kw, params.export_limit_kw
    return limit_shortfalls(None, "grid", x[np.array(nets)].sum(axis=0), limits, params.horizon)
