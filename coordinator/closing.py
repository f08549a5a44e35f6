"""From the end of a search to the prices of its bills. It takes only sums, so a pilot closes in the same way."""

from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement import Pricing, price_plan
from commonwatt.community.spec import Array, Frozen
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.evaluation import accept_if_best, evaluate
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.requests import Loads, PlanAlone, Recall, SumBaseLoads

# The stand-alone plans that bills are measured against, in a pilot or a small community. The work is for all buildings.
ALONE_EFFORT = Effort(gap=1e-4, work=8.0)


class FinalLoads(Frozen):
    """The loads that prices rest on: of the plan, before flexibility, and standing alone."""

    plan: Loads
    base: Loads
    alone: Loads

    def pricing(self, params: Parameters, tariffs: TariffGroups, shadow_price: Array | None) -> Pricing:
        """Without a shadow price nothing is shared."""
        before = self.base.deficit_kw.sum(axis=0), self.base.surplus_kw.sum(axis=0)
        plan, alone = (Totals(tariffs, each.deficit_kw, each.surplus_kw, *before) for each in (self.plan, self.alone))
        return price_plan(params, plan, shadow_price, shadow_price is not None, alone)


def plan_alone_too(runtime: Runtime, problem: CommunityProblem, certificate: Certificate, effort: Effort) -> Loads:
    """The stand-alone plans. If they beat the incumbents once shared, they have their ties broken and replace them."""
    alone = runtime.total(PlanAlone(effort))
    if (rival := evaluate(problem, alone)).valid and rival.cost < certificate.cost:
        tied = runtime.total(PlanAlone(effort, break_ties=True))
        if accept_if_best(evaluate(problem, tied), certificate, runtime, searching=False):
            certificate.amend()
        return tied
    return alone


def final_loads(runtime: Runtime, alone: Loads) -> FinalLoads:
    return FinalLoads(runtime.total(Recall()), runtime.total(SumBaseLoads()), alone)
