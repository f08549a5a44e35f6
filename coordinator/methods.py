"""The methods. Each leaves its plan with the workers, or explains why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from commonwatt.community.errors import NoPlanError, Shortfall
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.spec import Array
from commonwatt.coordinator.central import EXACT_WORK, plan_centrally
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.evaluation import accept_if_best, evaluate, offer_known_plan
from commonwatt.coordinator.networks import Prices, with_network
from commonwatt.coordinator.runtimes.runtime import OpenRuntime
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.settings import RULES, Settings
from commonwatt.coordinator.stages import run_stages
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.goals import OVERLOAD_WEIGHT, costless, shortfall_price, with_priced_requests
from commonwatt.local_solvers.network.limits import LEEWAY, NetworkLimits
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.tuning import OVERLOAD_ONLY

# At best effort, an even shortage may cost this share more than the cheapest.
_FAIRNESS_ROOM = 0.01
# A plan nearly holds if the AC tolerances leave no more than this share of its overload.
_NEARLY_HOLDS = 0.5
# In a network, where the prices of a soft limit may creep for long after the plan has settled.
_MOST_RESTATED_SOLVES, _MOST_RESTATED_ROUNDS = 4, 800
# A power flow moves the least overload of a network by more than this share, so a finer proof would be wasted.
_OVERLOAD_GAP = 0.02


@dataclass(frozen=True)
class Run:
    """One method's run over loaded workers. `warm_price` is a first guess at the shadow price.

    `warm_start` may move ADMM's search to a better start than that, before its first round.
    """

    method: str
    runtime: OpenRuntime
    problem: CommunityProblem
    buildings: int
    settings: Settings
    certificate: Certificate
    warm_price: Array | None = None
    ties_until: float = inf
    warm_start: Callable[[Search], None] | None = None

    @property
    def sharing(self) -> bool:
        return self.method in ("admm", "central")


def run_method(run: Run) -> Array | None:
    """Returns the shadow price, if the method shares."""
    prices = run_for_prices(run)
    return None if prices is None else prices.shadow


def run_for_prices(run: Run) -> Prices | None:
    run.runtime.tell(rq.Begin(run.problem.tariffs))
    if run.sharing:
        return _plan_together(replace(run, problem=with_network(run.problem, run.runtime)))
    _plan_apart(run)
    return None


def _plan_apart(run: Run) -> None:
    """`alone` or a rule: no sharing, and no regard for the shared limits."""
    if run.method in RULES:
        return _accept(run, run.runtime.total(rq.PlanUncontrolled(run.method == "self_consumption")), run.method)
    effort = Effort(gap=run.certificate.target_gap, work=EXACT_WORK / run.buildings)
    alone = run.runtime.total(rq.PlanAlone(effort.unless_timed(run.settings.time_limit or inf), break_ties=True))
    # Nobody plans for the feeder's charges, so they add to the bound as they fall.
    run.certificate.offer_bound(float(alone.bound) + run.problem.params.feeder_charges(alone.total_kw))
    return _accept(run, alone, run.method)


def _accept(run: Run, sums: rq.PlanSums, stage: str) -> None:
    """Takes the candidates whatever limit they break."""
    plan = evaluate(replace(run.problem, overload_price=0.0), sums, run.sharing)
    run.runtime.tell(rq.Accept())
    run.certificate.offer_plan(plan.cost, plan.turnover)
    run.certificate.record(stage)


def _optimise(run: Run, candidates: rq.PlanSums | None = None) -> Prices:
    """The search starts with the workers' `candidates` as its incumbent, if those are valid."""
    if run.problem.network is not None:
        run.problem.network.start_search()
    if candidates is not None:
        accept_if_best(evaluate(run.problem, candidates), run.certificate, run.runtime)
    if run.method == "central":
        return plan_centrally(run.runtime, run.problem, run.certificate, run.settings.solver)
    offer_known_plan(run.runtime, run.problem, run.certificate)
    search = Search(run.runtime, run.problem, run.certificate, ties_until=run.ties_until, warm_price=run.warm_price)
    if run.warm_start is not None:
        run.warm_start(search)
    run_stages(search)
    return search.prices


def _plan_together(run: Run) -> Prices:
    """A best-effort plan that bends a shared limit has no bound."""
    certificate, limits, prices = run.certificate, run.problem.named_limits, _optimise(run)
    if certificate.cost < inf:
        return prices
    if (limit := certificate.limit_reached) is not None and certificate.lower_bound < inf:
        raise NoPlanError(
            f"No plan{limits and ' within '}{limits} was found before {limit} stopped the run; allow it more."
        )
    if not limits:
        raise NoPlanError("No valid plan was found; try the other method, or a longer time limit.")
    sums, overloads, proven = _least_overload(run)
    if run.problem.network is not None and (within := _within_tolerance(run, run.problem.network, sums)):
        return within
    if overloads and not run.settings.best_effort:
        raise NoPlanError(
            f"No plan {'exists' if proven else 'was found'} within {limits}. Raise them, or use best effort "
            "to get the least-shortfall plan. With every request met, the least overload found is:",
            overloads,
        )
    if overloads:
        certificate.lower_bound = -inf
        sums, prices = _least_shortfall(run)
    _accept(run, sums, "best effort" if overloads else "feasible")
    return prices


def _within_tolerance(run: Run, network: NetworkLimits, least: rq.PlanSums) -> Prices | None:
    """The linear limits leave no plan, but an AC power flow may, with its tolerances. `least` has the least overload.

    If it holds, the limits make room for it. If it comes near, they use up most of the tolerances.
    """
    problem, holds = run.problem, not run.problem.overloads(least.total_kw, least.bus_kw)
    before, excess_kw = network.range, problem.excess_kw(least.total_kw, least.bus_kw).sum()
    network.recentre(least.bus_kw, LEEWAY)
    if holds:
        network.widen_for(least.bus_kw)
    if holds or problem.excess_kw(least.total_kw, least.bus_kw).sum() < _NEARLY_HOLDS * excess_kw:
        run.certificate.lower_bound = -inf
        prices = _optimise(run, least if holds else None)
        if run.certificate.cost < inf:
            return prices
    network.set_range(*before)
    return None


def _solve_restated(
    run: Run, change: Callable[[Member], Member], problem: CommunityProblem, floor: float
) -> tuple[rq.PlanSums, Prices, Certificate]:
    """Solves a changed problem, and has the workers propose its plan at their true costs.

    Its limits are soft, so no power flow has judged its plans. It is solved again while one finds them misplaced.
    """
    gap = max(run.certificate.target_gap, _OVERLOAD_GAP * (problem.network is not None and floor == 0))
    for _ in range(_MOST_RESTATED_SOLVES):
        own = Certificate(gap, interrupted=run.certificate.interrupted, lower_bound=floor)
        own.max_iterations = _MOST_RESTATED_ROUNDS if problem.network else None
        own.least_room = _FAIRNESS_ROOM if floor == -inf else 0.0
        run.runtime.total(rq.Restate(change, problem.tariffs))
        prices = _optimise(replace(run, problem=problem, certificate=own, warm_price=None, warm_start=None))
        if own.cost == inf:
            raise NoPlanError(f"No plan was found, even with {problem.named_limits} lifted; allow the run more time.")
        sums = run.runtime.total(rq.Restore(run.problem.tariffs))
        if problem.network is None or not problem.network.is_misjudged(sums.bus_kw):
            break
        problem.network.recentre(sums.bus_kw, 0.0)
    return sums, prices, own


def _least_overload(run: Run) -> tuple[rq.PlanSums, list[Shortfall], bool]:
    """The plan with the least overload, its overloads, and whether some overload is proven unavoidable."""
    free = np.zeros((1, run.problem.params.horizon.steps))
    params = replace(run.problem.params, fee=free[0], peak_price=0.0, co2_price=0.0)
    problem = replace(community_problem(params, TariffGroups(free, free), OVERLOAD_ONLY), network=run.problem.network)
    sums, _, own = _solve_restated(run, costless, problem, 0.0)
    return sums, run.problem.overloads(sums.total_kw, sums.bus_kw), own.lower_bound > 1e-6 * own.cost


def _least_shortfall(run: Run) -> tuple[rq.PlanSums, Prices]:
    params, price = run.problem.params, shortfall_price(run.problem.params, run.problem.tariffs)
    change = partial(with_priced_requests, price=price, dt=params.horizon.dt)
    return _solve_restated(run, change, replace(run.problem, overload_price=OVERLOAD_WEIGHT * price), -inf)[:2]
