"""One plan after another, each from where the last one ended. A plan that fails is reported, and never raised."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.community.horizon import steps_per_day
from commonwatt.community.matching import TariffGroups
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array, Indices
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.methods import Run, run_method
from commonwatt.coordinator.preludes import plan_preludes, without_sharing
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, Runtime, WorkerLost
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.summary import proof_warning
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.requests import Introduction
from commonwatt.local_solvers.running import Band
from commonwatt.local_solvers.warm_start import earlier_steps
from commonwatt.operation.worker import CountEarners, GiveOrders, Resume

# Opens the workers' window, with or without targets at its end.
OpenWindow = Callable[[bool], Sequence[Introduction]]
# A plan that the time limit has cut short is still used if its proven gap is within this.
_USABLE_GAP = 0.02
# The secondary aim's first weight in a warm start. A cold start's would throw the iterate off.
_LEANING = 0.005


@dataclass
class Attempt:
    """What became of one plan. `rounds` counts those of the preludes and of every stage."""

    rounds: int = 0
    failure: str | None = None
    gap: float | None = None
    is_proven: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    """The last valid plan, from step `first`. `prices` are those that ADMM's couplings ended on."""

    first: int
    params: Parameters
    feeder_kw: Array
    band: Band
    shadow_price: Array | None
    prices: dict[type, Array]


class Replanner:
    """The workers are `WindowWorker`s. Before any plan, `price` is a guess at the shadow price."""

    def __init__(self, runtime: OpenRuntime, method: str, settings: Settings, price: Array | None = None) -> None:
        self._runtime, self._method, self._settings, self._price = runtime, method, settings, price
        self.plan: Plan | None = None

    def replan(self, first: int, params: Parameters, open_window: OpenWindow, aims: bool) -> Attempt:
        """With `aims` it first asks for targets at the window's end. Without them it takes best effort if it must."""
        attempt, deadline = Attempt(), time.perf_counter() + (self._settings.time_limit or inf)
        try:
            if aims:
                with suppress(NoPlanError):
                    self._plan(first, params, open_window(True), attempt, deadline, best_effort=False)
                    return attempt
            self._plan(first, params, open_window(False), attempt, deadline, best_effort=True)
        except (InputError, WorkerLost):
            raise
        except Exception as error:
            is_ours = isinstance(error, NoPlanError | SolverError)
            attempt.failure = " ".join(str(error).split()) if is_ours else f"{type(error).__name__}: {error}"
        return attempt

    def _plan(
        self,
        first: int,
        params: Parameters,
        introductions: Sequence[Introduction],
        attempt: Attempt,
        deadline: float,
        best_effort: bool,
    ) -> None:
        runtime, method, searches = self._runtime, self._method, list[Search]()
        problem = community_problem(params, TariffGroups.of(each.tariffs for each in introductions))
        certificates: list[Certificate] = []

        def counted(runtime: Runtime, problem: CommunityProblem, certificate: Certificate) -> Search:
            certificates.append(certificate)
            return Search(runtime, problem, certificate)

        def warm_start(search: Search) -> None:
            searches.append(search)
            self._resume(search, first)

        try:
            shared = problem if method in ("admm", "central") else without_sharing(problem)
            notes = plan_preludes(runtime, shared, lambda: time.perf_counter() > deadline, counted)
            if (seconds := deadline - time.perf_counter()) <= 0:
                raise self._out_of_time()
            settings = replace(self._settings, best_effort=best_effort, time_limit=seconds if seconds < inf else None)
            certificates.append(certificate := settings.certificate(method))
            buildings, guess = sum(len(each.ids) for each in introductions), self._price_guess(first, params)
            run = Run(method, runtime, problem, buildings, settings, certificate, guess, warm_start=warm_start)
            shadow_price = run_method(run)
        finally:
            attempt.rounds += sum(len(each.log) for each in certificates)
        is_bounded = certificate.lower_bound > -inf
        # No share of a cost of zero can be proven by prices that only come near it. Without income, zero is the bound.
        is_free = is_bounded and certificate.gap == inf and params.fee.min() >= 0
        if is_free and not runtime.total(CountEarners()).members:
            certificate.offer_bound(0.0)
        # A plan that bends a shared limit has no bound to be judged by, and no older plan would do better.
        is_cut_short = certificate.seconds_left <= 0 and (is_bounded or not problem.named_limits)
        if is_cut_short and certificate.gap > max(_USABLE_GAP, certificate.target_gap):
            raise self._out_of_time()
        unproven = proof_warning(method, certificate, certificate.limit_reached)
        attempt.gap, attempt.is_proven = certificate.gap if is_bounded else None, is_bounded and not unproven
        attempt.notes = [*(note for each in introductions for note in each.notes), *notes, *unproven]
        prices = {type(each): each.price for search in searches if is_bounded for each in search.couplings}
        expected = runtime.total(GiveOrders(first, run.sharing))
        band = Band.around(expected.net_kw, expected.zero_kw, params, faces_grid=True)
        self.plan = Plan(first, params, expected.net_kw, band, shadow_price, prices)

    def _out_of_time(self) -> SolverError:
        return SolverError(f"the time limit of {self._settings.time_limit:g} s ran out")

    def _source(self, plan: Plan, first: int, params: Parameters) -> Indices:
        horizon = params.horizon
        return earlier_steps(horizon.steps, len(plan.feeder_kw), first - plan.first, steps_per_day(horizon))

    def _price_guess(self, first: int, params: Parameters) -> Array | None:
        if self.plan is None or self.plan.shadow_price is None:
            return None if self._price is None else np.resize(self._price, params.horizon.steps)
        return self.plan.shadow_price[self._source(self.plan, first, params)]

    def _resume(self, search: Search, first: int) -> None:
        if self.plan is None or set(self.plan.prices) != set(map(type, search.couplings)):
            return
        source = self._source(self.plan, first, search.problem.params)
        self._runtime.each(Resume(source))
        search.resume(_LEANING)
        for coupling in search.couplings:
            coupling.price = self.plan.prices[type(coupling)][source]
