"""The community plan that matching makes of the members' plans, judged from their sums."""

from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.requests import Accept, PlanSums, ProposeKnown, Repair


class Evaluation(NamedTuple):
    """A plan's cost, the sum of its terms' sizes, and whether it breaks a shared limit or a building's own."""

    sums: PlanSums
    cost: float
    turnover: float
    overloaded: bool
    invalid: bool

    @property
    def valid(self) -> bool:
        return not (self.overloaded or self.invalid)


def evaluate(problem: CommunityProblem, sums: PlanSums, sharing: bool = True) -> Evaluation:
    terms = np.concatenate([sums.device_costs, problem.costs(sums.deficit_kw, sums.surplus_kw, sharing)])
    overloaded = bool(terms[-1] == inf)
    counted = terms[:-1] if overloaded else terms
    return Evaluation(sums, float(counted.sum()), float(np.abs(counted).sum()), overloaded, sums.invalid > 0.5)


def repaired(plan: Evaluation, problem: CommunityProblem, runtime: Runtime) -> Evaluation:
    return evaluate(problem, runtime.total(Repair())) if plan.invalid else plan


def accept_if_best(plan: Evaluation, certificate: Certificate, runtime: Runtime) -> bool:
    """Makes the workers' candidates their incumbents, if together they are valid and the cheapest so far."""
    if best := plan.valid and certificate.offer_plan(plan.cost, plan.turnover):
        runtime.tell(Accept())
    return best


def offer_known_plan(runtime: Runtime, problem: CommunityProblem, certificate: Certificate) -> None:
    """A prelude may leave so little room under a shared limit that ADMM would not find its plan again."""
    if problem.named_limits and (known := runtime.total(ProposeKnown())).invalid < 0.5:
        accept_if_best(evaluate(problem, known), certificate, runtime)


def accept_if_tied(plan: Evaluation, certificate: Certificate, runtime: Runtime) -> bool:
    """Makes the workers' candidates their incumbents, if they are valid and there is room for their cost in the gap."""
    if tied := plan.valid and certificate.has_room_for(plan.cost, plan.turnover):
        certificate.cost, certificate.turnover = plan.cost, plan.turnover
        certificate.amend()
        runtime.tell(Accept())
    return tied
