"""All that a coordinator may ask of a community's workers, and what they answer.

`Begin` comes first. A worker then holds two plans for each building: the candidate, which it proposed last, and the
incumbent, which belongs to the best community plan so far. Answers that hold `PlanSums` propose a new candidate.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, get_args

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.matching import ByStep, ByTariff, TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.community.result import TableStore
from commonwatt.community.settlement import Pricing
from commonwatt.community.spec import Array, Frozen
from commonwatt.community.store import CostLine
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.dispatch import Request, S, Sums
from commonwatt.local_solvers.programs.effort import Effort

if TYPE_CHECKING:
    import pandas as pd


class Done(Sums):
    """Nothing to say. A runtime need not wait for it."""


class Loads(Sums):
    """The positive and the negative net loads, added up by tariff."""

    deficit_kw: ByTariff
    surplus_kw: ByTariff

    @property
    def total_kw(self) -> Array:
        return np.asarray((self.deficit_kw - self.surplus_kw).sum(axis=0))


class PlanSums(Loads):
    """`invalid` counts the plans that break a limit of their own building."""

    device_costs: Annotated[Array, len(get_args(CostLine))]
    invalid: float


class Bound(Sums):
    """The least that the buildings can pay."""

    bound: float


class BoundedPlans(Bound, PlanSums):
    """Plans, with a bound on what any others would cost."""


class Response(BoundedPlans):
    """With the iterate's two flows, which couplings sum: the net load, and what is bought from other members."""

    net_kw: ByStep
    exchange_kw: ByStep


class Reach(Sums):
    """The power that the buildings can shift, and their lowest and highest net load."""

    buildings: float
    size_kw: float
    low_kw: ByStep
    high_kw: ByStep


class Signal(Sums):
    """Has a building minimise `offer . x + penalty / (2 * its size) * (x - its last x)^2`. Bounds are at `price`."""

    price: ByStep
    offer: ByStep
    penalty: ByStep


class SumRequest(Request[S]):
    """Holds only numbers, and is answered only by a sum. These are all that a member of a pilot will do."""


class ClosingRequest(SumRequest[S]):
    """A building answers it alike whoever else takes part, so the difference of two such sums would be exact."""


class Begin(SumRequest[Done]):
    """Forgets all plans, and sets the tariffs by which to add up."""

    tariffs: TariffGroups


class Accept(SumRequest[Done]):
    """The candidates become the incumbents."""


class Recall(SumRequest[PlanSums]):
    """Proposes the incumbents again."""


class Repair(SumRequest[PlanSums]):
    """Moves each invalid candidate to a valid plan nearby."""


class StartAdmm(SumRequest[Reach]):
    """Meters pay `grid_prices`, and trade with each other if `trading`. The next four requests build on this one."""

    grid_prices: TariffGroups
    trading: bool
    first_price: ByStep


class Respond(SumRequest[Response]):
    """One round. With `fixed` directions there is no bound. The last three tune a building's own ADMM."""

    net: Signal
    exchange: Signal
    fixed: bool
    penalty: float
    growth: float
    sweeps: int


class Relax(SumRequest[Done]):
    """Lets stores and meters run both ways again."""


class FixDirections(SumRequest[Done]):
    """Rounds the iterate at `threshold`; with 0, goes on from the candidates in their own directions."""

    threshold: float


class ExactBound(SumRequest[Bound]):
    """The bound at some prices, tightened by local MILPs."""

    net_price: ByStep
    exchange_price: ByStep
    effort: Effort


class PlanAlone(ClosingRequest[BoundedPlans]):
    """Each building's optimum with no sharing. A worker finds it once, with the first effort that it is given."""

    effort: Effort


class SumBaseLoads(ClosingRequest[Loads]):
    """The net loads with no device at work."""


# The rest show single buildings, so only a coordinator that is trusted with the data may ask them.


class Introduction(Frozen):
    """`shortfalls` are the requests that a building cannot meet even by itself."""

    ids: list[str]
    tariffs: TariffGroups
    notes: list[str]
    shortfalls: list[Shortfall]
    read_seconds: float


class Introduce(Request[Introduction]):
    """May come before `Begin`."""


class Restate(Request[Done]):
    """As `Begin`, for changed members."""

    change: Callable[[Member], Member]
    params: Parameters
    tariffs: TariffGroups


class Restore(Request[PlanSums]):
    """Ends a `Restate`, and proposes its incumbents at their true costs."""

    tariffs: TariffGroups


class HandOver(Request[Sequence[Member]]):
    """The members' full data, for a central solve."""


class Propose(Request[PlanSums]):
    """Plans made elsewhere. They are repaired if need be."""

    schedules: Sequence[Schedule]


class PlanUncontrolled(Request[PlanSums]):
    """EVs charge on arrival, and all else idles."""


class Replan(Request[Loads]):
    """Each store in turn against the true cost. Both `loads` and the answer are the whole community's."""

    loads: Loads
    effort: Effort
    congestion_price: Array
    blend: float


class Polish(Request[Loads]):
    """Each building in turn takes its exact best response to the others. `loads` and the answer are as in `Replan`."""

    loads: Loads
    effort: Effort
    problem: CommunityProblem


class ListShortfalls(Request[list[Shortfall]]):
    """What the incumbents leave unmet."""


class ListStalled(Request[list[str]]):
    """The buildings in which the local solver stalled."""


class Tabulate(Request[dict[str, list["pd.DataFrame"]]]):
    """The incumbents as tables in parts, after `PlanAlone`. Given a `store`, only the accounts are sent back."""

    pricing: Pricing
    store: TableStore | None = None
    first_part: int = 0
