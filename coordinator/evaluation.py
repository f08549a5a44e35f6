"""The community plan that matching makes of the members' plans, judged from their sums."""

from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.requests import Accept, PlanSums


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


def accept_if_best(plan: Evaluation, certificate: Certificate, runtime: Runtime) -> bool:
    """Makes the workers' candidates their incumbents, if together they are valid and the cheapest so far."""
    if best := plan.valid and certificate.offer_plan(plan.cost, plan.turnover):
        runtime.tell(Accept())
    return best
