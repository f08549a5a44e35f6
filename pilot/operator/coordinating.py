"""`pilot coordinator`: one period, from the public parameters to a result folder that holds sums only."""

import shutil
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from commonwatt.community.community import Community
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.community.result import Result
from commonwatt.coordinator.certificate import Round
from commonwatt.io.results import read_result, result_names, staged, write_result
from commonwatt.io.scenario.loading import load_spec
from commonwatt.pilot.archive import keep_earlier, sync_folder
from commonwatt.pilot.operator.board import STATE, TRANSCRIPT, Board
from commonwatt.pilot.operator.desk import Desk
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.planning import plan_pilot
from commonwatt.pilot.operator.results import outcome_of, result_of, why_nobody_shares
from commonwatt.pilot.operator.runs import Outcome, State
from commonwatt.pilot.operator.service import serving
from commonwatt.pilot.protocol.messages import PublicParameters
from commonwatt.pilot.protocol.terms import ANYONE, Terms
from commonwatt.pilot.running import say

_ROUNDS_PER_LINE = 10


class _Heading(Community):
    """A scenario whose buildings, if it lists any, are left unread."""

    buildings: Any = None


def heading_in(scenario: Path) -> Community:
    return load_spec(scenario / "community.yaml" if scenario.is_dir() else scenario, _Heading)


def public_parameters(community: Community) -> PublicParameters:
    return PublicParameters.of(community.name, community.currency, community.parameters())


@contextmanager
def only_coordinator(pilot: Path) -> Iterator[None]:
    try:
        lock = FileLock(pilot / "run.lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{pilot}: another coordinator is running from this folder; stop it first") from None
    with lock:
        yield


def require_known_allowances(desk: Desk) -> None:
    known = {ANYONE}.union(*(roster.public_keys for roster in desk.rosters.values()))
    for member in sorted(desk.terms.allowances.keys() - known):
        raise InputError(f"allowance: the roster has no member {member!r}; it has {', '.join(desk.roster.public_keys)}")


def coordinate(pilot: Path, community: Community, listener: socket.socket, output: Path, options: Options) -> Result:
    """Runs one plan, or takes up the one that was under way in the folder `pilot`, or tells its ending again."""
    with only_coordinator(pilot), listener:
        public, terms = public_parameters(community), Terms.of(community, options.allowances)
        desk = Desk(pilot, terms, community.horizon, output, options.format)
        require_known_allowances(desk)
        new = desk.new_run(public)
        state = _unheard(desk, new, output)
        if state is not None:
            say("coordinator", f"telling the ending again, for {', '.join(state.untold)}")
            desk.offer_again(state)
        board = None if state else desk.open(new, community.parameters().grid)
        if board is not None and board.resumed:
            say("coordinator", f"taking up the interrupted run; to start a new one instead, delete {pilot / STATE}")
        with serving(desk, listener):
            say("coordinator", f"listening on port {listener.getsockname()[1]} for {len(desk.roster.members)} members")
            state = plan_and_end(desk, board, output, options) if board else state
            assert state is not None and state.outcome is not None
            untold = _await_receipts(desk, state, options.timeout if board else options.wait, give_up=board is None)
    if state.outcome.failed:
        raise NoPlanError(f"{state.outcome.note} The members take their stand-alone plans.")
    result = read_result(output)
    late = f"{', '.join(untold)} did not confirm the final plan, which counts on them"
    late += "; run this command again for them to fetch it" * (board is not None)
    for message in (*result.summary["warnings"], *[late] * bool(untold)):
        warnings.warn(message, CommonwattWarning, stacklevel=2)
    return result


def _unheard(desk: Desk, new: State, output: Path) -> State | None:
    """An ended run for the same, which a member who shares in it has not heard of."""
    runs = [state for state in desk.runs.open() if state.is_for(new) and set(state.untold) & set(state.sharing)]
    return runs[-1] if runs and (output / "summary.json").exists() else None


def _await_receipts(desk: Desk, state: State, seconds: float, give_up: bool) -> list[str]:
    """Those who share and stay silent. After a second wait they are given up, so that the period can be run anew."""

    def stored() -> State:
        return desk.runs.find(state.invitation.run) or state

    desk.wait_for(lambda: not stored().untold, seconds)
    untold = [member for member in stored().untold if member in state.sharing]
    if give_up or not untold:
        desk.runs.save(state.model_copy(update={"receipts": tuple(state.present)}))
    return untold


def plan_and_end(desk: Desk, board: Board, output: Path, options: Options, hurry: bool = False) -> State:
    """The result is on disk before any member hears that the plan is final."""
    settings, is_service = options.settings, board.state.folder is not None
    try:
        with staged(output, [*result_names(options.format), TRANSCRIPT]) as folder:
            try:
                plan = plan_pilot(board, desk.terms, partial(settings.certificate, "admm", _progress), options, hurry)
                outcome = Outcome(note=why_nobody_shares(board))
            except (NoPlanError, SolverError) as error:
                # With some outside the pool, it may be their absence or their allowances that left no plan.
                is_whole = len(board.state.pool or ()) == len(board.roster.members)
                plan, outcome = None, Outcome(note=str(error), failed=is_whole or isinstance(error, SolverError))
                if outcome.failed and not is_service:
                    raise
            if plan is not None:
                outcome = outcome_of(board.params, plan.pricing, plan.savings, plan.device_cost)
            write_result(result_of(board, plan, settings, outcome.note), folder, options.format)
            shutil.copyfile(board.folder / TRANSCRIPT, folder / TRANSCRIPT)
            if not is_service:
                keep_earlier(output)
        sync_folder(output)
    except (NoPlanError, SolverError) as error:
        outcome = Outcome(note=str(error), failed=True)
    return desk.close(board, outcome)


def _progress(row: Round) -> None:
    if row.round % _ROUNDS_PER_LINE == 1:
        say("coordinator", f"round {row.round}, " + (f"gap {row.gap:.3%}" if row.gap < inf else "no valid plan yet"))
