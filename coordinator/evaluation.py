"""The community plan that matching makes of the members' plans, judged from their sums."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.network.limits import NetworkLimits
from commonwatt.local_solvers.requests import Accept, PlanSums, ProposeKnown, Repair


class Evaluation(NamedTuple):
    """A plan's cost, the sum of its terms' sizes, and whether it breaks a shared limit or a building's own.

    To be accepted it must also pass the AC power flow of any `network`, whose limits are corrected if it does not.
    """

    sums: PlanSums
    cost: float
    turnover: float
    overloaded: bool
    invalid: bool
    network: NetworkLimits | None = None

    @property
    def valid(self) -> bool:
        return not (self.overloaded or self.invalid)

    def admitted(self, withdraw: Callable[[], None] | None = None) -> bool:
        return self.network is None or self.network.admit(self.sums.bus_kw, withdraw)


def evaluate(problem: CommunityProblem, sums: PlanSums, sharing: bool = True) -> Evaluation:
    terms = np.concatenate([sums.device_costs, problem.costs(sums.deficit_kw, sums.surplus_kw, sharing, sums.bus_kw)])
    overloaded = bool(terms[-1] == inf)
    counted = terms[:-1] if overloaded else terms
    network = problem.network if problem.overload_price == inf else None
    return Evaluation(sums, float(counted.sum()), float(np.abs(counted).sum()), overloaded, sums.invalid > 0.5, network)


def repaired(plan: Evaluation, problem: CommunityProblem, runtime: Runtime) -> Evaluation:
    return evaluate(problem, runtime.total(Repair())) if plan.invalid else plan


def accept_if_best(plan: Evaluation, certificate: Certificate, runtime: Runtime, searching: bool = True) -> bool:
    """Makes the workers' candidates their incumbents, if together they are valid and the cheapest so far.

    Only while `searching` may a correction of the network's limits cost the incumbent its place.
    """
    withdraw = certificate.withdraw_plan if searching else None
    if best := plan.valid and plan.cost < certificate.cost and plan.admitted(withdraw):
        certificate.offer_plan(plan.cost, plan.turnover)
        runtime.tell(Accept())
    return best


def offer_known_plan(runtime: Runtime, problem: CommunityProblem, certificate: Certificate) -> None:
    """A prelude may leave so little room under a shared limit that ADMM would not find its plan again."""
    if problem.named_limits and (known := runtime.total(ProposeKnown())).invalid < 0.5:
        accept_if_best(evaluate(problem, known), certificate, runtime)


def accept_if_tied(plan: Evaluation, certificate: Certificate, runtime: Runtime) -> bool:
    """Makes the workers' candidates their incumbents, if they are valid and there is room for their cost in the gap."""
    if tied := plan.valid and certificate.has_room_for(plan.cost, plan.turnover) and plan.admitted():
        certificate.cost, certificate.turnover = plan.cost, plan.turnover
        certificate.amend()
        runtime.tell(Accept())
    return tied
