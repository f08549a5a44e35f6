"""`pilot coordinator`: from the public parameters to a result folder that holds sums only."""

import shutil
import socket
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from commonwatt.community.building import Building
from commonwatt.community.community import Community, ListedBuildings
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.community.parameters import Sharing
from commonwatt.community.result import Result
from commonwatt.coordinator.certificate import Round
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.summary import iterations_table, proof_warning, summary_of
from commonwatt.io.results import read_result, result_names, staged, write_result
from commonwatt.io.scenario.loading import load_spec
from commonwatt.io.terminal import printable
from commonwatt.pilot.enrolment import CERTIFICATE, SERVICE_KEY, read_roster
from commonwatt.pilot.operator.board import STATE, TRANSCRIPT, Board
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.planning import SharedPlan, plan_pilot
from commonwatt.pilot.operator.service import serving
from commonwatt.pilot.protocol.messages import Ending, PublicParameters

_ROUNDS_PER_LINE = 10


class _Heading(Community):
    """A scenario whose buildings, if it lists any, are left unread."""

    buildings: Any = None


def public_parameters(scenario: Path | Community) -> PublicParameters:
    if isinstance(scenario, Path):
        scenario = load_spec(scenario / "community.yaml" if scenario.is_dir() else scenario, _Heading)
    return PublicParameters.of(scenario.name, scenario.currency, scenario.parameters())


def coordinate(
    pilot: Path, public: PublicParameters, listener: socket.socket, output: Path, options: Options
) -> Result:
    """Runs one plan, or takes up the one that was under way in the folder `pilot`."""
    roster = read_roster(pilot)
    try:
        lock = FileLock(pilot / "run.lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{pilot}: another coordinator is running from this folder; stop it first") from None
    with lock, listener:
        board = Board(roster, public, pilot)
        if board.resumed:
            _say(f"taking up the interrupted run; to start a new one instead, delete {pilot / STATE}")
        with serving(board, listener, pilot / CERTIFICATE, pilot / SERVICE_KEY):
            _say(f"listening on port {listener.getsockname()[1]} for {len(roster.members)} members")
            if board.state.ending is None:
                _plan_and_end(board, pilot, output, options)
            untold = board.close(options.timeout)
    if board.state.ending is not None and board.state.ending.failure is not None:
        raise NoPlanError(board.state.ending.failure)
    result = read_result(output)
    late = [f"{', '.join(untold)} did not fetch the final plan, which counts on them"] if untold else []
    for message in (*result.summary["warnings"], *late):
        warnings.warn(message, CommonwattWarning, stacklevel=2)
    return result


def _plan_and_end(board: Board, pilot: Path, output: Path, options: Options) -> None:
    """The result is on disk before any member hears that the plan is final."""
    settings, certificate = options.settings, partial(options.settings.certificate, "admm", _progress)
    try:
        with staged(output, [*result_names(options.format), TRANSCRIPT]) as folder:
            plan = plan_pilot(board, certificate, options.wait, options.timeout)
            write_result(_result(board, plan, settings), folder, options.format)
            shutil.copyfile(pilot / TRANSCRIPT, folder / TRANSCRIPT)
    except (NoPlanError, SolverError) as error:
        board.update(ending=Ending(failure=str(error)))
    else:
        losses, gains = (float(plan.accounts.losses), float(plan.accounts.gains)) if plan else (0.0, 0.0)
        board.update(ending=Ending(sharing=board.state.pool or (), losses=losses, gains=gains))


def _result(board: Board, plan: SharedPlan | None, settings: Settings) -> Result:
    state, roster, public = board.state, board.roster, board.state.invitation.params
    sharing = state.pool or ()
    attendance = {
        "sharing": list(sharing),
        "alone": sorted(set(state.present) - set(sharing)),
        "dropped": list(state.dropped),
        "absent": sorted(roster.public_keys.keys() - state.joins.keys()),
    }
    rules = {"roster": roster.fingerprint, "minimum": roster.minimum, "after_dropout": roster.after_dropout}
    about = {"pilot": rules | attendance | {"searches": state.search, "trips": plan.trips if plan else 0}}
    notes = _attendance_notes(attendance, roster.minimum, roster.after_dropout)
    if plan is None:
        unknown = dict.fromkeys(("cost", "lower_bound", "gap"))
        heading = {"name": public.name, "currency": public.currency, "method": "alone", "status": "feasible"}
        return Result({**heading, **unknown, "warnings": notes, **about}, {})
    certificate = plan.certificate
    summary = summary_of(outline(public, sharing), "admm", settings, certificate, plan.pricing, plan.settlement)
    summary["settings"]["runtime"] = "pilot"
    seconds = {"solve": plan.solve_seconds, "settle": certificate.seconds - plan.solve_seconds}
    summary |= {
        "actors": len(sharing),
        "feeder_overload_kw": 0.0,
        "shortfalls": [],
        "warnings": [
            *notes,
            *plan.notes,
            *proof_warning("admm", certificate, plan.stopped_by),
            *plan.settlement.warnings,
        ],
        "seconds": seconds,
        **about,
    }
    return Result(summary, {**plan.settlement.tables, "iterations": iterations_table(certificate.log)})


def outline(public: PublicParameters, members: Sequence[str]) -> Community:
    """As much of a community as a summary names."""
    buildings = ListedBuildings([Building(id=member) for member in members])
    horizon, sharing = public.parameters().horizon, Sharing(rule=public.rule)
    return Community(name=public.name, currency=public.currency, horizon=horizon, sharing=sharing, buildings=buildings)


def _attendance_notes(attendance: dict[str, list[str]], minimum: int, after_dropout: str) -> list[str]:
    exposure = "; the sums before and after give an estimate of their load" if after_dropout == "replan" else ""
    notes = {
        "absent": "did not join, and the plan leaves them out",
        "dropped": f"dropped out, and the plan leaves them out{exposure}",
        "alone": f"have stand-alone plans: sums with them would have exposed a group of fewer than {minimum}",
    }
    return [f"pilot: {', '.join(attendance[kind])} {note}" for kind, note in notes.items() if attendance[kind]]


def _progress(row: Round) -> None:
    if row.round % _ROUNDS_PER_LINE == 1:
        _say(f"round {row.round}, " + (f"gap {row.gap:.3%}" if row.gap < inf else "no valid plan yet"))


def _say(line: str) -> None:
    print(printable(f"coordinator: {line}"), file=sys.stderr, flush=True)
