"""The coordinator's run: admit members, search, settle, and begin again with a smaller pool when one is lost."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from commonwatt.community.errors import NoPlanError
from commonwatt.community.settlement import Pricing, Settlement
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.closing import ALONE_EFFORT, final_loads, plan_alone_too
from commonwatt.coordinator.couplings import LIMITS, community_problem
from commonwatt.coordinator.evaluation import offer_known_plan
from commonwatt.coordinator.preludes import plan_preludes
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.stages import run_stages
from commonwatt.local_solvers.requests import Begin
from commonwatt.pilot.operator.board import Board
from commonwatt.pilot.operator.runtime import MembersLost, PilotRuntime
from commonwatt.pilot.protocol.accounts import AccountSums, DrawUpAccount, settlement_from
from commonwatt.pilot.protocol.groups import largest_pool

# More work per round than on Ray, and fewer rounds for ties, since here a round is a network trip.
_SWEEPS, _TIES_UNTIL = 10, 50


@dataclass(frozen=True)
class SharedPlan:
    """All that the coordinator knows of the pool's plan."""

    certificate: Certificate
    stopped_by: str | None
    solve_seconds: float
    trips: int
    pricing: Pricing
    settlement: Settlement
    accounts: AccountSums
    notes: list[str]


def plan_pilot(
    board: Board, new_certificate: Callable[[], Certificate], wait: float, timeout: float
) -> SharedPlan | None:
    """None means that dropouts left no pool that may be summed, so that all who remain go alone."""
    roster = board.roster
    if board.state.pool is None:
        board.admit(wait, lambda: largest_pool(roster, _tariffs(board)))
    while True:
        _require_plannable(board)
        if not (pool := board.state.pool):
            return None
        try:
            return _search_and_settle(board, PilotRuntime(board, timeout), new_certificate())
        except MembersLost as lost:
            members = {member: tariff for member, tariff in _tariffs(board).items() if member in pool}
            smaller = largest_pool(
                roster, members, lost.members, roster.after_dropout == "protect" or board.state.closing
            )
            board.update(pool=tuple(smaller), dropped=(*board.state.dropped, *lost.members))
            board.note("dropout", members=lost.members)


def _tariffs(board: Board) -> dict[str, bytes]:
    return {member: join.signed.hello.tariff for member, join in board.state.joins.items()}


def _require_plannable(board: Board) -> None:
    state, params, roster = board.state, board.params, board.roster
    if not state.pool and not state.dropped:
        raise NoPlanError(
            f"No sum may be opened: {len(state.joins)} of {len(roster.members)} members joined, on "
            f"{len(set(_tariffs(board).values()))} tariff(s). More than half of the roster must join on tariffs "
            f"that at least {roster.minimum} members share."
        )
    if not state.present:
        raise NoPlanError("Every member dropped out; start them again, or allow more time with --timeout.")
    outside = sorted(set(state.present) - set(state.pool or ()))
    if outside and (any(kind(params).is_set for kind in LIMITS) or params.peak_price):
        cause, remedy = "some tariffs have too few members", f"Have {roster.minimum} or more members on each tariff."
        if state.dropped:
            cause = f"{', '.join(state.dropped)} dropped out"
            remedy = "Run again with everyone; a run without them would show their load by difference."
        raise NoPlanError(
            f"No plan can be shown to respect the feeder: {cause}, so {', '.join(outside)} must stay out of the sums "
            f"to keep every group at {roster.minimum} or more. {remedy}"
            + " See also --after-dropout."
            * (bool(state.dropped) and roster.after_dropout == "protect")
        )


def _search_and_settle(board: Board, runtime: PilotRuntime, certificate: Certificate) -> SharedPlan:
    problem = community_problem(board.params, runtime.tariffs)
    new_search = partial(Search, sweeps=_SWEEPS, ties_until=_TIES_UNTIL)
    notes = plan_preludes(runtime, problem, new=new_search)
    runtime.tell(Begin(runtime.tariffs))
    offer_known_plan(runtime, problem, certificate)
    run_stages(search := new_search(runtime, problem, certificate))
    solve_seconds, stopped_by = certificate.seconds, certificate.limit_reached
    effort = replace(ALONE_EFFORT, work=max(ALONE_EFFORT.work / search.buildings, 1.0))
    alone = plan_alone_too(runtime, problem, certificate, effort)
    if certificate.cost == inf:
        ending = f" before {stopped_by} stopped the run; allow it more." if stopped_by else "; raise the limits."
        raise NoPlanError(f"No plan{problem.named_limits and ' within '}{problem.named_limits} was found{ending}")
    loads = final_loads(runtime, alone)
    pricing = loads.pricing(board.params, runtime.tariffs, search.shadow_price)
    accounts = runtime.total(DrawUpAccount(loads, search.shadow_price))
    settlement = settlement_from(board.params, pricing, accounts)
    return SharedPlan(certificate, stopped_by, solve_seconds, runtime.trips, pricing, settlement, accounts, notes)
