"""Decomposition by device: sharing ADMM between the fleet's workers and the coordinator's bids."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from time import perf_counter

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.coordinator.certificate import Certificate, Round
from commonwatt.coordinator.couplings.coupling import Coupling
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, despite_losses
from commonwatt.local_solvers.tuning import growth_after
from commonwatt.markets.aggregator.exchange import Exchange, best_bids, dual_point, price_spread
from commonwatt.markets.aggregator.fleet import Fleet
from commonwatt.markets.aggregator.trading import Desk, Outcome, Plan
from commonwatt.markets.aggregator.workers import FleetWorker

_PENALTY_PER_SPREAD = 0.3
_PRICE_SMOOTHING = 0.15
_ROUNDS_PER_CHECK = 10
# With directions fixed the bound may be out of reach; the run ends after this many checks without progress.
_PATIENCE = 6
# Directions are fixed once the relaxation is this close, even if the asked gap is smaller.
_LEAST_GAP = 1e-4


@dataclass(frozen=True)
class Decomposition:
    """Solves any number of problems on one runtime's workers."""

    runtime: OpenRuntime
    workers: int
    gap: float
    max_iterations: int
    time_limit: float = inf
    on_round: Callable[[Round], None] | None = None

    def __call__(self, desk: Desk, fleet: Fleet) -> Plan:
        started = perf_counter()

        def attempt() -> Plan:
            self.runtime.load([partial(FleetWorker, part) for part in fleet.parts(self.workers)])
            certificate = Certificate(self.gap, self.max_iterations, self.time_limit, self.on_round, started=started)
            return _Run(desk, self.runtime, certificate).solve()

        return despite_losses(attempt, lambda loss: None)


class _Run:
    """The certificate counts costs, so it is given minus the objective."""

    def __init__(self, desk: Desk, runtime: OpenRuntime, certificate: Certificate) -> None:
        self.desk, self.runtime, self.certificate = desk, runtime, certificate
        fleet = runtime.total("describe")
        self.driving_wear = fleet["driving_wear"]
        self.exchange = Exchange(desk, fleet["reach"])
        self.mean_price = self.exchange.first_price()
        # The risk term multiplies the prices in the worst scenarios.
        penalty = _PENALTY_PER_SPREAD * price_spread(desk) * (1 + 3 * float(desk.aversion.weight.mean()))
        self.coupling = Coupling(self.exchange, self.mean_price, penalty, size=1.0)
        self.stage, self.idle_checks = "relax", 0
        self.best: Outcome | None = None

    def solve(self) -> Plan:
        certificate = self.certificate
        while self.best is None or not (certificate.done or self.idle_checks >= _PATIENCE):
            number = len(certificate.log) + 1
            totals = self._round(number)
            if number % _ROUNDS_PER_CHECK == 0 or number == certificate.max_iterations or certificate.limit_reached:
                self._weigh_bound()
                self._weigh_plan(totals)
            residual_kw = float(np.abs(self.coupling.imbalance * self.exchange.scale)[0].max())
            certificate.record(self.stage, residual_kw, self.coupling.dual_residual, self.coupling.penalty.mean())
        power_kw = np.concatenate(self.runtime.each("plans"), axis=1)
        return Plan(self.best, power_kw, -certificate.lower_bound, certificate.log)

    def _round(self, number: int) -> Array:
        """Respond, sum, reprice. A device has one stride for a step, so it takes the more careful of the two."""
        coupling = self.coupling
        offer, penalties = self.exchange.prices(coupling.offer), coupling.penalty.max(axis=0)
        totals = self.runtime.total("respond", prices=offer, penalties=penalties)["totals"]
        coupling.reprice(self.exchange.whitened(totals), growth_after(number))
        self.mean_price = self.mean_price + _PRICE_SMOOTHING * (coupling.price - self.mean_price)
        return totals

    def _weigh_bound(self) -> None:
        """Prices circle round the optimum, so their running mean often proves more than the latest."""
        for price in (self.coupling.price, self.mean_price):
            weighted, gain = dual_point(self.desk, self.exchange.prices(price))
            paid = float(self.runtime.total("least_cost", prices=weighted)["cost"])
            self.certificate.offer_bound(self.desk.dt * (paid - gain - float((weighted[1] * self.driving_wear).sum())))

    def _weigh_plan(self, relaxed_totals: Array) -> None:
        certificate, totals = self.certificate, self.runtime.total("offer")["totals"]
        outcome = best_bids(self.desk, totals)
        progress = self.best is None or self.best.gap(outcome.objective) > certificate.target_gap / 20
        if certificate.offer_plan(-outcome.objective, outcome.turnover):
            self.best = outcome
            self.runtime.total("keep")
        if self.stage == "relax" and not certificate.closed and self._only_overlap_remains(totals, relaxed_totals):
            self.stage = "fix"
        if self.stage == "fix":
            self.runtime.total("fix_directions")
            self.idle_checks = 0 if progress else self.idle_checks + 1

    def _only_overlap_remains(self, totals: Array, relaxed_totals: Array) -> bool:
        """Whether the relaxation is solved, so that what keeps the gap open is devices running both ways at once."""
        if np.allclose(totals, relaxed_totals):
            return False
        gap = best_bids(self.desk, relaxed_totals).gap(-self.certificate.lower_bound)
        return gap <= max(self.certificate.target_gap, _LEAST_GAP) / 2
