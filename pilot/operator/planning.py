"""The coordinator's run: admit members, search, price, and begin again when one is lost or restarted."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.errors import NoPlanError, SolverError
from commonwatt.community.matching import Totals
from commonwatt.community.settlement import Pricing, price_plan
from commonwatt.community.spec import Array
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.closing import ALONE_EFFORT, plan_alone_too
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.evaluation import offer_known_plan
from commonwatt.coordinator.networks import network_results, with_network
from commonwatt.coordinator.preludes import plan_preludes
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.stages import run_stages
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.requests import Begin, Loads, Recall, SumBaseLoads
from commonwatt.pilot.operator.allowances import Reservation, reserve
from commonwatt.pilot.operator.board import Board
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.runtime import MembersLost, PilotRuntime
from commonwatt.pilot.protocol.accounts import DrawUpAccount, Savings, SumAloneCosts, rates_of
from commonwatt.pilot.protocol.groups import largest_pool
from commonwatt.pilot.protocol.networks import too_few
from commonwatt.pilot.protocol.terms import Terms

# More work per round than on Ray, and fewer rounds for ties, since here a round is a network trip.
_SWEEPS, _TIES_UNTIL = 10, 50
# A member that keeps starting again would hold the others up for ever.
_MOST_RESTARTS = 2


@dataclass(frozen=True)
class SharedPlan:
    """All that the coordinator knows of the pool's plan."""

    certificate: Certificate
    stopped_by: str | None
    solve_seconds: float
    trips: int
    pricing: Pricing
    savings: Savings
    device_cost: float
    reservation: Reservation
    notes: list[str]
    network_figures: dict[str, Any]
    network_tables: dict[str, pd.DataFrame]


def plan_pilot(
    board: Board, terms: Terms, new_certificate: Callable[[], Certificate], options: Options, hurry: bool = False
) -> SharedPlan | None:
    """None means that no pool may be summed, so that all go alone."""
    restarts = Counter[str]()
    if board.state.pool is None:
        board.admit(options.wait, partial(_next_pool, board), hurry)
    _require_enough_at_each_bus(board)
    while pool := board.state.pool:
        reservation = reserve(board.params, terms, board.roster.public_keys.keys() - set(pool))
        try:
            return _search_and_price(board, reservation, PilotRuntime(board, options.timeout), new_certificate())
        except MembersLost as loss:
            restarts.update(loss.restarted)
            if lost := [*loss.members, *(member for member in loss.restarted if restarts[member] > _MOST_RESTARTS)]:
                board.update(pool=tuple(_next_pool(board, list(pool), lost)), dropped=(*board.state.dropped, *lost))
                board.note("dropout", members=lost)
    return None


def _require_enough_at_each_bus(board: Board) -> None:
    """With everyone present, a group that is too small is no mishap of one period, so the whole run fails."""
    hellos = [join.signed.hello for join in board.state.joins.values()]
    reason = too_few(((hello.tariff, hello.bus) for hello in hellos), board.roster.minimum)
    if reason and len(hellos) == len(board.roster.members):
        raise SolverError(f"{reason}.")


def _next_pool(board: Board, members: list[str], lost: Collection[str] = ()) -> list[str]:
    """The most that the members' own rules and ledgers will let be summed."""
    roster, state = board.roster, board.state
    protect = roster.after_dropout == "protect" or state.closing
    earlier = board.ledger.pools(board.params.horizon, but_run=None if protect else state.invitation.run)
    # Under `protect` these hold the pool that lost them, and so decide who else must leave.
    return largest_pool(roster, earlier, state.groups_of([member for member in members if member not in lost]))


def _search_and_price(
    board: Board, reservation: Reservation, runtime: PilotRuntime, certificate: Certificate
) -> SharedPlan:
    params, problem = board.params, community_problem(reservation.params, runtime.tariffs)
    new_search = partial(Search, sweeps=_SWEEPS, ties_until=_TIES_UNTIL)
    notes = plan_preludes(runtime, problem, new=new_search)
    runtime.tell(Begin(runtime.tariffs))
    problem = with_network(problem, runtime)
    offer_known_plan(runtime, problem, certificate)
    run_stages(search := new_search(runtime, problem, certificate))
    solve_seconds, stopped_by = certificate.seconds, certificate.limit_reached
    alone = _alone_loads(runtime, problem, certificate, search.buildings)
    if certificate.cost == inf:
        ending = f" before {stopped_by} stopped the run; allow it more." if stopped_by else "; raise the limits."
        raise NoPlanError(f"No plan{problem.named_limits and ' within '}{problem.named_limits} was found{ending}")
    plan, base_kw = runtime.total(Recall()), _base_kw(runtime, problem)
    totals, apart = (Totals(runtime.tariffs, each.deficit_kw, each.surplus_kw, *base_kw) for each in (plan, alone))
    pricing = price_plan(params, totals, search.shadow_price, True, apart)
    savings = runtime.total(DrawUpAccount(), rates_of(pricing))
    figures = solve_seconds, runtime.trips, pricing, savings, float(plan.device_costs.sum())
    network = network_results(problem, plan.bus_kw, search.prices)
    return SharedPlan(certificate, stopped_by, *figures, reservation, notes, *network)


def _alone_loads(runtime: PilotRuntime, problem: CommunityProblem, certificate: Certificate, members: int) -> Loads:
    """The stand-alone plans' loads, as far as the feeder's charges need them. Only a rival is opened in full."""
    effort = replace(ALONE_EFFORT, work=max(ALONE_EFFORT.work / members, 1.0))
    alone = runtime.total(SumAloneCosts(effort))
    cost = alone.cost + problem.params.feeder_charges(alone.import_kw - alone.export_kw)
    # Under a limit, plans that ignore it are often cheaper, and are no rival to one that is proven.
    if cost < certificate.cost - 1e-9 * certificate.turnover and not (problem.named_limits and certificate.closed):
        return plan_alone_too(runtime, problem, certificate, effort)
    return Loads(alone.import_kw[None], alone.export_kw[None])


def _base_kw(runtime: PilotRuntime, problem: CommunityProblem) -> Array:
    if problem.params.rule != "surplus_ratio":
        return np.full((2, problem.params.horizon.steps), np.nan)
    base = runtime.total(SumBaseLoads())
    return np.array([base.deficit_kw.sum(axis=0), base.surplus_kw.sum(axis=0)])
