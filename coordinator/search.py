"""A community's problem, decomposed by building: the state that the ADMM loop and its stages work on."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.spec import Array
from commonwatt.coordinator.certificate import Certificate, relative_gap
from commonwatt.coordinator.couplings import couplings_of
from commonwatt.coordinator.couplings.meter import Flow, MeterCoupling, Start
from commonwatt.coordinator.evaluation import Evaluation, accept_if_best, evaluate
from commonwatt.coordinator.networks import Prices, corrections_of
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.programs.effort import Effort, gap_divisor
from commonwatt.local_solvers.requests import (
    BusSignal,
    ExactBound,
    FixDirections,
    PlanSums,
    Relax,
    Respond,
    Signal,
    StartAdmm,
)
from commonwatt.local_solvers.ties import LEAST_OPENING_WEIGHT, OPENING_FADE, OPENING_WEIGHT
from commonwatt.local_solvers.tuning import INNER_PENALTY, OUTER_PENALTY, TRADING_SOFTNESS, price_scale

# The share of the allowed gap that may be spent on keeping clear of the limits. It shrinks by the factor in each
# round that keeps them, down to the least, and grows back in each that does not.
_MARGIN_SHARE, _MARGIN_FADE, _LEAST_MARGIN_SHARE, _STUCK_MARGIN_SHARE = 0.25, 0.85, 0.02, 4.0
# After so many rounds, a network's margin is paid from this share of the open gap, if that is more than the allowed
# gap; but from no more than this share of the cost.
_UNHURRIED_ROUNDS, _OPEN_GAP_SHARE, _WIDEST_GAP = 40, 0.25, 0.3
# Under a light weight, a building needs this many times the sweeps to follow the prices.
_TIE_SWEEPS = 2
# A search is stuck if the second half of so many relaxed rounds leaves this share of the first half's imbalance.
_STUCK_ROUNDS, _STUCK_SHARE = 160, 0.9


class Search:
    """The workers must have begun. `latest` judges their candidates; `fixed` says whether directions are.

    Settling ties may prolong the search up to round `ties_until`.
    """

    latest: Evaluation

    def __init__(
        self,
        runtime: Runtime,
        problem: CommunityProblem,
        certificate: Certificate,
        sweeps: int = 3,
        ties_until: float = inf,
        warm_price: Array | None = None,
    ) -> None:
        self.runtime, self.problem, self.certificate = runtime, problem, certificate
        self.scale, self.fixed, self.ties_until, self._sweeps = price_scale(problem), False, ties_until, sweeps
        (low, high), grid_prices = problem.price_range, problem.tariffs
        price = (low + high) / 2 if warm_price is None else np.clip(warm_price, low, high)
        if not problem.trading:
            # The coordinator stands for the grid, which leaves a meter only the fee.
            grid_prices = TariffGroups(grid_prices.import_price - high, grid_prices.export_price - low)
        reach = runtime.total(
            StartAdmm(grid_prices, problem.params.fee, problem.trading, price + problem.params.fee / 2)
        )
        self.buildings, self.reach, self._margin_share = round(reach.buildings), reach, _MARGIN_SHARE
        self.couplings = couplings_of(Start(problem, reach, price, OUTER_PENALTY * self.scale))
        self._signals = self._best_signals = [coupling.signal for coupling in self.couplings]
        self._own_bound = self._best_own_bound = self._bound_of_couplings()
        self.steer(0.0)
        self._leaning = OPENING_WEIGHT
        # Of the relaxed rounds in a network, by the number of corrections before them.
        self._imbalances: dict[int, list[float]] = defaultdict(list)

    def steer(self, weight: float, softness: float = 1.0) -> None:
        """Sets the secondary aim's weight and a factor on all penalties. Under a weight, cheaper is not better."""
        softness = min(softness, TRADING_SOFTNESS) if self.problem.trading else softness
        self._tie_weight, self._penalty = weight * self.scale, INNER_PENALTY * self.scale * softness
        for coupling in self.couplings:
            coupling.softness = softness

    def resume(self, leaning: float) -> None:
        """For a start from a plan whose ties are settled. A light leaning then stands in for the last stage."""
        self._leaning, self.ties_until = leaning, 0

    def set_directions(self, directions: FixDirections | None) -> None:
        """With None, the workers go back to the relaxation."""
        if directions is not None or self.fixed:
            self.runtime.tell(directions or Relax())
        self.fixed = directions is not None

    def respond(self, growth: float) -> list[Array]:
        self._signals = signals = [coupling.signal for coupling in self.couplings]
        net, exchange = self._on(Flow.NET, signals), self._on(Flow.EXCHANGE, signals)
        weight, settling = self._tie_weight or self._leaning * self.scale, self._tie_weight > 0
        sweeps = self._sweeps * (_TIE_SWEEPS if settling else 1)
        request = Respond(
            net, exchange, self.fixed, weight, settling, self._penalty, growth, sweeps, self._by_bus(signals)
        )
        self._own_bound = -inf if self.fixed else self._bound_of_couplings()
        self._leaning *= OPENING_FADE * (self._leaning > LEAST_OPENING_WEIGHT)
        self._response = response = self.runtime.total(request)
        totals = {Flow.NET: response.net_kw, Flow.EXCHANGE: response.exchange_kw}
        if self.problem.network is not None:
            totals[Flow.BUS] = response.bus_net_kw.dense(len(self.problem.network.model.tree))
        return [totals[coupling.flow] for coupling in self.couplings]

    def certify(self) -> None:
        self.latest = evaluate(self.problem, self._response)
        if self.problem.network is not None and not self.fixed:
            self._imbalances[corrections_of(self.problem)].append(self.imbalance)
        if not self._tie_weight:
            accept_if_best(self.latest, self.certificate, self.runtime)
        if not self.fixed:
            self._offer_bound(self._response.bound, self._own_bound, self._signals)
        share = self._margin_share * (1 / _MARGIN_FADE if self.latest.overloaded else _MARGIN_FADE)
        # Any valid plan is worth more than a narrow gap, once fixed directions have failed to give one.
        is_stuck = self.certificate.cost == inf and (self.fixed or self._margin_share > _MARGIN_SHARE)
        most = (_STUCK_MARGIN_SHARE if self.fixed else self._margin_share) if is_stuck else _MARGIN_SHARE
        self._margin_share = min(max(share, _LEAST_MARGIN_SHARE), most)
        for coupling in self.couplings:
            coupling.keep_clear(self._spare_cost(coupling))

    def _spare_cost(self, coupling: MeterCoupling) -> float:
        """A network has so many limits that some round breaks one for long. So a wide gap buys it a wider margin."""
        spare = self._margin_share * self.allowed_excess
        if coupling.flow is not Flow.BUS or len(self.certificate.log) < _UNHURRIED_ROUNDS:
            return spare
        most = _WIDEST_GAP * float(gap_divisor(self.latest.cost, self.latest.turnover))
        excess = min(_OPEN_GAP_SHARE * (self.certificate.cost - self.certificate.lower_bound), most)
        return max(spare, min(self._margin_share, _MARGIN_SHARE) * excess)

    def offer_plans(self, sums: PlanSums) -> None:
        self.latest = evaluate(self.problem, sums)
        accept_if_best(self.latest, self.certificate, self.runtime)

    def offer_exact_bound(self, effort: Effort) -> None:
        exact = self.runtime.total(ExactBound(*self.best_prices, effort, self.best_bus_price))
        self._offer_bound(exact.bound, self._best_own_bound, self._best_signals)

    @property
    def best_prices(self) -> tuple[Array, Array]:
        """Those of the net load and of the exchange that gave the best bound so far."""
        return self._on(Flow.NET, self._best_signals).price, self._on(Flow.EXCHANGE, self._best_signals).price

    @property
    def best_bus_price(self) -> Array:
        return self._by_bus(self._best_signals).price

    @property
    def bus_price(self) -> Array:
        """What the network adds to the net load's price, by step and bus. It is empty without one."""
        return self._by_bus([coupling.signal for coupling in self.couplings]).price

    def _bound_of_couplings(self) -> float:
        return self.problem.params.horizon.dt * sum(each.dual_bound(each.price) for each in self.couplings)

    def _offer_bound(self, members_bound: float, own_bound: float, signals: list[Signal]) -> None:
        if self.certificate.offer_bound(float(members_bound) + own_bound):
            self._best_signals, self._best_own_bound = signals, own_bound

    def _by_bus(self, signals: Sequence[Signal]) -> BusSignal:
        own = (signal for coupling, signal in zip(self.couplings, signals, strict=True) if coupling.flow is Flow.BUS)
        return next((BusSignal(**vars(signal)) for signal in own), BusSignal())

    def _on(self, flow: Flow, signals: Sequence[Signal]) -> Signal:
        own = (signal for coupling, signal in zip(self.couplings, signals, strict=True) if coupling.flow is flow)
        return sum(own, Signal(*np.zeros((3, self.problem.params.horizon.steps))))

    @property
    def shadow_price(self) -> Array:
        """The seller's price inside the community, without any part for congestion or the peak."""
        signal = self._on(Flow.EXCHANGE if self.problem.trading else Flow.NET, self._best_signals)
        low, high = self.problem.price_range
        if self.problem.trading:
            return np.asarray(np.clip(signal.price, low, high))
        # Where the community can only export, or only import, other prices than the grid's may bound it just as well.
        return np.select([self.reach.high_kw < 0, self.reach.low_kw > 0], [low, high], np.clip(signal.price, low, high))

    @property
    def prices(self) -> Prices:
        net_price = self.best_prices[0]
        feeder = net_price if self.problem.trading else net_price - np.clip(net_price, *self.problem.price_range)
        return Prices(self.shadow_price, feeder, self.best_bus_price)

    @property
    def congestion_price(self) -> Array:
        """The part of the net load's price that the shared limits and their charges cause."""
        price = self._on(Flow.NET, [coupling.signal for coupling in self.couplings]).price
        return price if self.problem.trading else price - np.clip(price, *self.problem.price_range)

    @property
    def estimated_gap(self) -> float:
        """The candidates' gap. Those that break a limit may look cheap, so their imbalance counts as well."""
        gap = relative_gap(self.latest.cost, self.certificate.lower_bound, self.latest.turnover)
        return gap if self.latest.valid else gap + self.imbalance

    @property
    def unrest(self) -> float:
        """How far the last round is from standing still, as a share of the community's size."""
        return self.imbalance + self._share_of_size(self._response.unrest_kw)

    @property
    def overlap(self) -> float:
        """How much the stores run both ways, as a share of the community's size."""
        return self._share_of_size(self._response.overlap_kw)

    def _share_of_size(self, summed_kw: float) -> float:
        return summed_kw / (self.couplings[0].size * len(self._response.net_kw))

    @property
    def imbalance(self) -> float:
        return max(float(np.abs(coupling.imbalance).mean()) / coupling.size for coupling in self.couplings)

    @property
    def allowed_excess(self) -> float:
        """The target gap in currency."""
        return self.certificate.target_gap * float(gap_divisor(self.latest.cost, self.latest.turnover))

    @property
    def out_of_reach(self) -> bool:
        return any(coupling.out_of_reach for coupling in self.couplings)

    @property
    def _is_stuck_in_network(self) -> bool:
        """A slight overload that cannot be avoided would take the bound thousands of rounds to expose."""
        recent = self._imbalances[corrections_of(self.problem)][-_STUCK_ROUNDS:]
        if len(recent) < _STUCK_ROUNDS or not self.latest.overloaded:
            return False
        return min(recent[_STUCK_ROUNDS // 2 :]) > _STUCK_SHARE * min(recent[: _STUCK_ROUNDS // 2])

    @property
    def looks_impossible(self) -> bool:
        """Whether the bound has run far past the candidates' cost, as it does when a limit cannot be kept."""
        certificate, latest = self.certificate, self.latest
        if certificate.cost == inf and (self.out_of_reach or self._is_stuck_in_network):
            return True
        return certificate.cost == inf and latest.overloaded and certificate.lower_bound > latest.cost + latest.turnover
