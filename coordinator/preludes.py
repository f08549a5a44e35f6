"""Plans that come before any method, and fix the part of its problem that no building can fix by itself.

One finds how fast the shared limits let stores return to their band. The other plans past the horizon's end, for
what the cars that stay must hold by then. Both use ADMM and sums alone, so a pilot can run them too.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from commonwatt.community.horizon import steps_per_day
from commonwatt.community.matching import TariffGroups
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.networks import with_network
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.stages import PRELUDE_STAGES, run_stages
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.goals import OVERLOAD_WEIGHT, shortfall_price
from commonwatt.local_solvers.overhang import lengthened

_GAP, _NOISE_KWH = 1e-3, 1e-6
# A prelude uses little of the AC tolerances, so that the plan which follows it still has room to differ.
_STRICTNESS = 0.5
NewSearch = Callable[[Runtime, CommunityProblem, Certificate], Search]


def plan_preludes(
    runtime: Runtime, problem: CommunityProblem, interrupted: Callable[[], bool] | None = None, new: NewSearch = Search
) -> list[str]:
    """Returns warnings."""

    def planned(prelude: rq.PlanRecovery | rq.LookBeyond, own: CommunityProblem) -> bool:
        runtime.tell(prelude)
        runtime.tell(rq.Begin(own.tariffs))
        own = with_network(own, runtime, _STRICTNESS)
        run_stages(new(runtime, own, certificate := Certificate(_GAP, interrupted=interrupted)), PRELUDE_STAGES)
        return certificate.cost < inf

    ends, params, notes = runtime.total(rq.CountOpenEnds()), problem.params, []
    if ends.recovering > 0.5 and problem.named_limits:
        # A row for each tariff keeps the shapes that a pilot expects.
        free = np.zeros_like(problem.tariffs.import_price)
        costless = community_problem(
            replace(params, fee=free[0], peak_price=0.0, co2_price=0.0), TariffGroups(free, free)
        )
        # Where requests alone break a limit, the batteries get only what the least overload leaves.
        attempts = (True, costless), (False, costless), (False, replace(costless, overload_price=OVERLOAD_WEIGHT))
        found = any(planned(rq.PlanRecovery(capped), own) for capped, own in attempts)
        if (slowed := round(runtime.total(rq.Adopt(found)).slowed)) > 0:
            notes.append(
                f"{problem.named_limits} keep {slowed} of the batteries, cars and rooms that start low from "
                "returning to min_soc at full power, or to their band"
            )
    if days := int(np.count_nonzero(ends.staying > 0.5)):
        steps, price = days * steps_per_day(params.horizon), shortfall_price(params, problem.tariffs)
        tariffs = lengthened(problem.tariffs, params.horizon, steps)
        longer = community_problem(lengthened(params, params.horizon, steps), tariffs)
        found = planned(rq.LookBeyond(days, 0.0), longer) or planned(
            rq.LookBeyond(days, price), replace(longer, overload_price=OVERLOAD_WEIGHT * price)
        )
        if (short_kwh := runtime.total(rq.Adopt(found)).short_kwh) > _NOISE_KWH:
            notes.append(
                f"if the last day's loads and limits repeat, cars that stay past the horizon may be up to "
                f"{short_kwh:.4g} kWh short when they leave"
            )
    return notes


def without_sharing(problem: CommunityProblem) -> CommunityProblem:
    """With no shared limit, and a fee that rules out sharing."""
    params, unlimited = problem.params, np.full(problem.params.horizon.steps, inf)
    fee = np.maximum(problem.tariffs.import_price.max(axis=0) - problem.tariffs.export_price.min(axis=0), 0.0)
    params = replace(
        params, fee=fee, import_limit_kw=unlimited, export_limit_kw=unlimited, peak_price=0.0, co2_price=0.0, grid=None
    )
    return community_problem(params, problem.tariffs)
