"""Decomposition by device: sharing ADMM between the fleet's workers and the coordinator's bids."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.coordinator.admm import rounds
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, despite_losses
from commonwatt.local_solvers.requests import Accept
from commonwatt.markets.aggregator import workers as rq
from commonwatt.markets.aggregator.coupling import BidCoupling, best_bids, dual_point
from commonwatt.markets.aggregator.fleet import Fleet
from commonwatt.markets.aggregator.trading import BidProblem, Outcome, Plan

_PRICE_SMOOTHING = 0.15
_ROUNDS_PER_CHECK = 10
# With directions fixed the bound may be out of reach; the run ends after this many checks without progress.
_PATIENCE = 6
# Directions are fixed once the relaxation is this close, even if the asked gap is smaller.
_LEAST_GAP = 1e-4


@dataclass(frozen=True)
class Decomposition:
    """Solves any number of problems on one runtime's workers, each to a new certificate."""

    runtime: OpenRuntime
    workers: int
    new_certificate: Callable[[], Certificate]

    def __call__(self, problem: BidProblem, fleet: Fleet) -> Plan:
        # The clock starts once the workers have first loaded, and with them their compiled code.
        unused = cache(self.new_certificate)

        def attempt() -> Plan:
            self.runtime.load([partial(rq.FleetWorker, part) for part in fleet.parts(self.workers)])
            return _Search(problem, self.runtime, replace(unused(), log=[])).run()

        return despite_losses(attempt)


class _Search:
    """The certificate counts costs, so it is given minus the objective."""

    def __init__(self, problem: BidProblem, runtime: OpenRuntime, certificate: Certificate) -> None:
        self._problem, self._runtime, self.certificate = problem, runtime, certificate
        self._fleet = runtime.total(rq.Describe())
        self._bids = BidCoupling(problem, self._fleet.reach)
        self.couplings, self._mean_price = [self._bids], self._bids.price
        self._fixed, self._idle_checks = False, 0
        self._best: Outcome | None = None

    def run(self) -> Plan:
        certificate = self.certificate
        for _ in rounds(self, "relax", first=1):
            if self._fixed:
                break
        for _ in () if certificate.done else rounds(self, "fix", first=len(certificate.log) + 1):
            if self._idle_checks >= _PATIENCE:
                break
        if self._best is None:
            self._offer_bound()
            self._offer_plan()
            certificate.amend()
        assert self._best is not None, "any iterate gives a valid plan"
        power_kw = np.concatenate(self._runtime.each(rq.HandOverPlans()), axis=1)
        return Plan(self._best, power_kw, -certificate.lower_bound, certificate.log)

    def respond(self, growth: float) -> list[Array]:
        """A device has one stride for a step, so it takes the more careful of the two."""
        signal = self._bids.signal
        request = rq.RespondToPrices(self._bids.prices(signal.offer), signal.penalty.max(axis=0))
        self._relaxed_totals = self._runtime.total(request).totals
        return [self._bids.whitened(self._relaxed_totals)]

    def certify(self) -> None:
        """A check takes a linear programme, so most rounds go without."""
        self._mean_price = self._mean_price + _PRICE_SMOOTHING * (self._bids.price - self._mean_price)
        certificate, number = self.certificate, len(self.certificate.log) + 1
        if number % _ROUNDS_PER_CHECK == 0 or number == certificate.max_iterations or certificate.limit_reached:
            self._offer_bound()
            self._offer_plan()

    def _offer_bound(self) -> None:
        """Prices circle round the optimum, so their running mean often proves more than the latest."""
        for price in (self._bids.price, self._mean_price):
            weighted, gain = dual_point(self._problem, self._bids.prices(price))
            paid = self._runtime.total(rq.LeastCost(weighted)).bound
            wear = float((weighted[1] * self._fleet.driving_wear).sum())
            self.certificate.offer_bound(self._problem.dt * (paid - gain - wear))

    def _offer_plan(self) -> None:
        certificate, totals = self.certificate, self._runtime.total(rq.ProposeOneWay()).totals
        outcome = best_bids(self._problem, totals)
        progress = self._best is None or self._best.gap(outcome.objective) > certificate.target_gap / 20
        if certificate.offer_plan(-outcome.objective, outcome.turnover):
            self._best = outcome
            self._runtime.tell(Accept())
        if self._fixed or (not certificate.closed and self._only_overlap_remains(totals)):
            self._runtime.total(rq.FixOverlaps())
            self._fixed, self._idle_checks = True, 0 if progress else self._idle_checks + 1

    def _only_overlap_remains(self, totals: Array) -> bool:
        """Whether the relaxation is solved, so that what keeps the gap open is devices running both ways at once."""
        if np.allclose(totals, self._relaxed_totals):
            return False
        gap = best_bids(self._problem, self._relaxed_totals).gap(-self.certificate.lower_bound)
        return gap <= max(self.certificate.target_gap, _LEAST_GAP) / 2
