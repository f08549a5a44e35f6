"""All that a coordinator may ask of a community's workers, and what they answer.

After `Begin` a worker holds two plans for each building: the candidate, which it proposed last, and the incumbent,
which belongs to the best community plan so far. Answers that hold `PlanSums` propose a new candidate.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, field
from typing import TYPE_CHECKING, Annotated, get_args

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.horizon import MOST_DAYS_BEYOND
from commonwatt.community.matching import ByStep, ByTariff, TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.network.bus_sums import NO_BUSES, BusSums, ByBus, no_buses
from commonwatt.community.result import TableStore
from commonwatt.community.settlement import Pricing
from commonwatt.community.spec import Array, Frozen
from commonwatt.community.store import CostLine
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.dispatch import A, Request, S, Sums
from commonwatt.local_solvers.programs.effort import Effort

if TYPE_CHECKING:
    import pandas as pd


class Done(Sums):
    """Nothing to say. A runtime need not wait for it."""


class Loads(Sums):
    """The positive and the negative net loads, added up by tariff. In a network, the net loads by bus as well."""

    deficit_kw: ByTariff
    surplus_kw: ByTariff
    _: KW_ONLY
    bus_kw: BusSums = NO_BUSES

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
    """With the iterate's two flows, which couplings sum: the net load, and what is bought from other members.

    While ties are settled, `unrest_kw` adds up how far the plans have moved, and how far devices and meters differ.
    `overlap_kw` adds up what stores charge and discharge at once.
    """

    net_kw: ByStep
    exchange_kw: ByStep
    unrest_kw: float
    overlap_kw: float
    bus_net_kw: BusSums = NO_BUSES


class Reach(Sums):
    """The power that the buildings can shift, and their lowest and highest net load.

    `switched` counts the buildings in which a device has a minimum power, or is an appliance.
    """

    buildings: float
    switched: float
    size_kw: float
    low_kw: ByStep
    high_kw: ByStep
    # The same in every step.
    bus_size_kw: BusSums = NO_BUSES


class BusReach(Sums):
    """By bus: the reactive load, and the lowest and highest net load."""

    reactive_kvar: BusSums
    low_kw: BusSums
    high_kw: BusSums


class OpenEnds(Sums):
    """How many buildings have a battery below its band, and how many cars stay on each day after the horizon."""

    recovering: float
    staying: Annotated[Array, MOST_DAYS_BEYOND]


class Adopted(Sums):
    """How many batteries the shared limits slow down, and how far the cars that stay will fall short."""

    slowed: float
    short_kwh: float


class Signal(Sums):
    """Has a building minimise `offer . x + penalty / (2 * its size) * (x - its last x)^2`. Bounds are at `price`."""

    price: ByStep
    offer: ByStep
    penalty: ByStep


class BusSignal(Frozen):
    """Adds to the net load's `Signal` at each bus. It is empty without a network."""

    price: ByBus = field(default_factory=no_buses)
    offer: ByBus = field(default_factory=no_buses)
    penalty: ByBus = field(default_factory=no_buses)


class SumRequest(Request[S]):
    """Holds only numbers, and is answered only by a sum. These are all that a member of a pilot will do."""


class ClosingRequest(SumRequest[S]):
    """A building answers it alike whoever else takes part, so the difference of two such sums would be exact."""


class CountOpenEnds(SumRequest[OpenEnds]):
    """Undoes any prelude. A prelude is a plan for changed buildings, from which they adopt a part of their problem."""


class PlanRecovery(SumRequest[Done]):
    """A prelude in which all that counts is that batteries below their band return to it soon.

    If `capped` they stop there, which may leave no plan where a car needs them as a buffer.
    """

    capped: bool


class LookBeyond(SumRequest[Done]):
    """A prelude on a horizon some days longer. A `shortfall_price` above zero lets the later requests give way."""

    days: int
    shortfall_price: float


class Adopt(SumRequest[Adopted]):
    """Ends a prelude. If it was `planned`, the buildings take their floors or their ends from its incumbents."""

    planned: bool


class Begin(SumRequest[Done]):
    """Forgets all plans, and sets the tariffs by which to add up."""

    tariffs: TariffGroups


class Accept(SumRequest[Done]):
    """The candidates become the incumbents."""


class Recall(SumRequest[PlanSums]):
    """Proposes the incumbents again."""


class ProposeKnown(SumRequest[PlanSums]):
    """The plans that the last prelude left. Without any, all count as invalid."""


class Repair(SumRequest[PlanSums]):
    """Moves each invalid candidate to a valid plan nearby."""


class SumByBus(ClosingRequest[BusReach]):
    """What the limits of a network depend on. It may come before `Begin`."""


class StartAdmm(SumRequest[Reach]):
    """Meters pay `grid_prices`, and trade with each other for a `fee` if `trading`. Rounds build on this."""

    grid_prices: TariffGroups
    fee: ByStep
    trading: bool
    first_price: ByStep


class Respond(SumRequest[Response]):
    """One round. With `fixed` directions there is no bound. The last three tune a building's own ADMM.

    The secondary aim has a `tie_weight` in the first rounds, which only lean its way, and while `settling` ties.
    """

    net: Signal
    exchange: Signal
    fixed: bool
    tie_weight: float
    settling: bool
    penalty: float
    growth: float
    sweeps: int
    buses: BusSignal = field(default_factory=BusSignal)


class Relax(SumRequest[Done]):
    """Lets stores and meters run both ways again."""


class PriceOverlap(SumRequest[Done]):
    """Has relaxed stores pay for running both ways. It is no part of the cost."""

    price: float


class Rethink(SumRequest[PlanSums]):
    """Plans each store anew at fixed prices, at `friction` per kWh changed.

    A building takes that plan if it gains more than `least_gain` for each kW of its size.
    """

    net_price: ByStep
    exchange_price: ByStep
    friction: float
    least_gain: float
    bus_price: ByBus = field(default_factory=no_buses)


class FixDirections(SumRequest[Done]):
    """Rounds the iterate at `threshold`; with 0, goes on from the candidates in their own directions.

    With `gather`, a charger that has a minimum power runs in few blocks.
    """

    threshold: float
    gather: bool = False


class ExactBound(SumRequest[Bound]):
    """The bound at some prices, tightened by local MILPs."""

    net_price: ByStep
    exchange_price: ByStep
    effort: Effort
    bus_price: ByBus = field(default_factory=no_buses)


class PlanAlone(ClosingRequest[BoundedPlans]):
    """Each building's optimum with no sharing. A worker finds it once, with the first effort that it is given.

    Asked to `break_ties`, it replaces that plan for good by the one that the secondary aim picks.
    """

    effort: Effort
    break_ties: bool = False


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
    tariffs: TariffGroups


class Restore(Request[PlanSums]):
    """Ends a `Restate`, and proposes its incumbents at their true costs."""

    tariffs: TariffGroups


class HandOver(Request[Sequence[Member]]):
    """The members' full data, for a central solve."""


class HandOverPlans(Request[list[tuple[Schedule, float, Array]]]):
    """Each member's incumbent, and the cost and net load of its stand-alone plan. It comes after `PlanAlone`."""


class Compute(Request[A]):
    """Borrows a worker's process for work that needs nothing of its buildings."""

    work: Callable[[], A]


class Propose(Request[PlanSums]):
    """Plans made elsewhere, with charging netted against discharging."""

    schedules: Sequence[Schedule]


class ListPowerRanges(Request[list[tuple[Array, Array, Array]]]):
    """Each building's lowest and highest powers with directions fixed in this way, and its candidate's net load."""

    directions: FixDirections


class PlanUncontrolled(Request[PlanSums]):
    """EVs charge on arrival, and all else idles. With `self_consumption`, batteries serve their own meters."""

    self_consumption: bool = False


class Replan(Request[Loads]):
    """Each store in turn against the true cost. Both `loads` and the answer are the whole community's."""

    loads: Loads
    effort: Effort
    congestion_price: Array
    blend: float
    bus_price: Array = field(default_factory=no_buses)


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
