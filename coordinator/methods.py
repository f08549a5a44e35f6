"""The four methods. Each leaves its plan with the workers, or explains why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from commonwatt.community.errors import NoPlanError, Shortfall
from commonwatt.community.matching import TariffGroups, match
from commonwatt.community.spec import Array
from commonwatt.coordinator.admm import Admm
from commonwatt.coordinator.central import DEFAULT_SEARCH_SECONDS, plan_centrally
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, Sums
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.stages import search
from commonwatt.local_solvers.goals import OVERLOAD_WEIGHT, costless, with_priced_requests
from commonwatt.local_solvers.pool import Pool
from commonwatt.local_solvers.shortfalls import limit_shortfalls

# Up to this many buildings, the bills' stand-alone costs are worked out by local MILPs too.
_SMALL_COMMUNITY = 64
_ALONE_SECONDS = 4.0
# At best effort, a kWh short costs this many times the dearest kWh.
_SHORTFALL_WEIGHT = 20.0


@dataclass(frozen=True)
class Run:
    """One method's run over loaded workers. `warm_price` is a first guess at the shadow price."""

    runtime: OpenRuntime
    pool: Pool
    buildings: int
    settings: Settings
    certificate: Certificate
    warm_price: Array | None = None

    def stand_alone(self, exactly: bool = False) -> Sums:
        """Has the workers show their stand-alone plans."""
        gap, seconds = self.settings.gap_for("admm"), 0.0
        if exactly:
            gap, seconds = self.settings.gap_for("alone"), self.settings.time_limit or DEFAULT_SEARCH_SECONDS
        elif self.buildings <= _SMALL_COMMUNITY and self.certificate.limit_reached is None:
            gap, seconds = min(gap, 1e-4), _ALONE_SECONDS
        return self.runtime.total("show_alone", gap=gap, seconds=seconds)

    def overloads(self, sums: Sums) -> list[Shortfall]:
        params, feeder_kw = self.pool.params, (sums["deficit_kw"] - sums["surplus_kw"]).sum(axis=0)
        return limit_shortfalls(
            None, "feeder", feeder_kw, (params.import_limit_kw, params.export_limit_kw), params.horizon
        )


def _by_admm(run: Run) -> Array:
    admm = Admm(run.runtime, run.pool, run.certificate, warm_price=run.warm_price)
    search(admm)
    return admm.shadow_price


def _centrally(run: Run) -> Array:
    return plan_centrally(run.runtime, run.pool, run.certificate, run.settings.solver)


def plan_apart(run: Run, method: str) -> None:
    """`alone` or `uncontrolled`: no sharing, and no regard for the feeder."""
    run.runtime.each("use_tariffs", tariffs=run.pool.tariffs)
    sums = run.stand_alone(exactly=True) if method == "alone" else run.runtime.total("show_uncontrolled")
    run.runtime.total("keep")
    costs = costs_apart(run.pool, sums)
    run.certificate.offer_plan(
        float(costs.sum() + sums["device_costs"].sum()), float(np.abs(costs).sum() + np.abs(sums["device_costs"]).sum())
    )
    if method == "alone":
        # Nobody plans for the peak charge, so it adds to the bound as it falls.
        run.certificate.offer_bound(float(sums["bound"] + costs[-1]))
    run.certificate.record(method)


def costs_apart(pool: Pool, sums: Sums) -> Array:
    """Imports, exports and the peak charge when nothing is shared."""
    matching, dt = match(pool.tariffs, None, sums["deficit_kw"], sums["surplus_kw"]), pool.params.horizon.dt
    peak = pool.params.peak_charge((sums["deficit_kw"] - sums["surplus_kw"]).sum(axis=0))
    return np.array([dt * matching.import_cost.sum(), -dt * matching.export_income.sum(), peak])


def plan_together(run: Run, method: str) -> Array:
    """`admm` or `central`; returns the shadow price. A best-effort plan that bends the feeder has no bound."""
    solve = _by_admm if method == "admm" else _centrally
    certificate, limited = run.certificate, run.pool.params.has_limits
    price = solve(run)
    if certificate.cost < inf:
        return price
    if (limit := certificate.limit_reached) is not None and certificate.lower_bound < inf:
        within = " within the feeder's limits" if limited else ""
        raise NoPlanError(f"No plan{within} was found before {limit} stopped the run; allow it more.")
    if not limited:
        raise NoPlanError("No valid plan was found; try the other method, or a longer time limit.")
    overloads, proven = _least_overload(run, solve)
    if overloads and not run.settings.best_effort:
        raise NoPlanError(
            f"No plan {'exists' if proven else 'was found'} within the feeder's limits. Raise them, or use best effort "
            "to get the least-shortfall plan. With every request met, the least overload found is:",
            overloads,
        )
    if overloads:
        certificate.lower_bound = -inf
        price = _least_shortfall(run, solve)
    plan = replace(run.pool, overload_price=0.0).weigh(run.runtime.total("resume"))
    certificate.offer_plan(plan.cost, plan.turnover)
    certificate.record("best effort" if overloads else "feasible")
    return price


def _solve_restated(run: Run, solve: Callable[[Run], Array], pool: Pool, floor: float) -> tuple[Array, Certificate]:
    """Solves the workers' restated problem, then gives them their true costs back."""
    own = Certificate(run.certificate.target_gap, interrupted=run.certificate.interrupted, lower_bound=floor)
    price = solve(replace(run, pool=pool, certificate=own, warm_price=None))
    run.runtime.each("restore", tariffs=run.pool.tariffs)
    if own.cost == inf:
        raise NoPlanError("No plan was found, even with the feeder's limits lifted; allow the run more time.")
    return price, own


def _least_overload(run: Run, solve: Callable[[Run], Array]) -> tuple[list[Shortfall], bool]:
    """The overloads of the plan that has least of them, and whether some overload is proven unavoidable."""
    free = np.zeros((1, run.pool.params.horizon.steps))
    params = replace(run.pool.params, fee=free[0], peak_price=0.0)
    run.runtime.each("restate", change=costless, params=params)
    certificate = _solve_restated(run, solve, Pool(params, TariffGroups(free, free), overload_price=1.0), 0.0)[1]
    return run.overloads(run.runtime.total("resume")), certificate.lower_bound > 1e-6 * certificate.cost


def _least_shortfall(run: Run, solve: Callable[[Run], Array]) -> Array:
    params, tariffs = run.pool.params, run.pool.tariffs
    dearest = (
        max(np.abs(tariffs.import_price).max(), np.abs(tariffs.export_price).max())
        + params.peak_price / params.horizon.dt
    )
    price = _SHORTFALL_WEIGHT * (float(dearest) or 1.0)
    run.runtime.each("restate", change=partial(with_priced_requests, price=price, dt=params.horizon.dt), params=params)
    return _solve_restated(run, solve, Pool(params, tariffs, OVERLOAD_WEIGHT * price), -inf)[0]
