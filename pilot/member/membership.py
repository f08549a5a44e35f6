"""`pilot member`: one period, from a building's own file to its own plan and bill."""

import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

from commonwatt.community.building import Building
from commonwatt.community.community import BuildingSource, ListedBuildings
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result
from commonwatt.io.results import read_result, result_names
from commonwatt.io.scenario.loading import load_spec
from commonwatt.pilot.archive import free_folder
from commonwatt.pilot.member.billing import OwnResult
from commonwatt.pilot.member.home import Home, Pending
from commonwatt.pilot.member.link import Gone, Unreachable
from commonwatt.pilot.member.participant import Witness
from commonwatt.pilot.member.party import Party
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.periods import end_epoch
from commonwatt.pilot.protocol.messages import PublicParameters

# Gives a roster of the one building, once the coordinator has named the horizon.
Reader = Callable[[Horizon], BuildingSource]


def building_in(path: Path) -> Reader:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the building's own YAML file")
    return lambda horizon: ListedBuildings([load_spec(path, Building, horizon)])


def require_own_building(worker: MemberWorker, member: str) -> None:
    if worker.member.id != member:
        raise InputError(f"id: the building is {worker.member.id!r}, but the key is that of {member!r}; use its own")


def take_part(
    read: Reader,
    roster_file: Path,
    key_file: Path,
    output: Path,
    wait: float,
    format: str = "parquet",
    home: Path | None = None,
    start: datetime | None = None,
    witness: Witness | None = None,
) -> Result:
    """`wait` is how many seconds the coordinator may be out of reach, and `start` that of the period expected."""
    result_names(format)
    party = Party(roster_file, key_file, Home.beside(key_file, home), wait, witness)
    with closing(party.link):
        own, pending = _plan(party, read, start)
        own.write(output, format)
        _close_runs(party, pending, own.result.summary["sharing"], output, format)
    for note in own.result.summary["warnings"]:
        warnings.warn(note, CommonwattWarning, stacklevel=2)
    return read_result(output)


def _plan(party: Party, read: Reader, start: datetime | None) -> tuple[OwnResult, Pending | None]:
    try:
        offer, terms, invitation = party.greet()
    except Unreachable as error:
        return _without_coordinator(party, read, start, error)
    if terms.schedule is not None or invitation is None:
        raise InputError("this pilot runs period after period; add --serve")
    pending = party.pending_for(offer, invitation)
    try:
        _require_expected(party.home, invitation.params.parameters().horizon, start)
        objection = party.objection(offer, terms, invitation)
        public = invitation.params if objection is None else party.as_agreed(invitation.params)
        # The building is read before joining, so that a fault in it costs the others nothing.
        worker = _worker(party, read, public)
    except Unexpected:
        party.link.mention("decline", invitation.run)
        raise
    if objection is not None:
        party.link.mention("decline", invitation.run)
        return party.alone(public, worker, objection), None
    return party.attend(pending, worker)[0], pending


def _without_coordinator(
    party: Party, read: Reader, start: datetime | None, error: Unreachable
) -> tuple[OwnResult, Pending]:
    """A member knows a period to plan only if it was stopped in the middle of one."""
    if not (unfinished := party.home.pending()):
        raise error
    pending = unfinished[-1]
    public = pending.invitation.params
    _require_expected(party.home, public.parameters().horizon, start)
    if pending.evidence.ending is not None:
        pending, ending = party.fetch_ending(pending)
        if ending is not None and party.member in ending.sharing:
            return party.shared(pending, ending), pending
    return party.alone(public, _worker(party, read, public), str(error), pending.evidence), pending


class Unexpected(InputError):
    """The coordinator plans a period that the member did not expect."""


def _require_expected(home: Home, period: Horizon, start: datetime | None) -> None:
    """Unless told otherwise, a member expects a period after its latest, or just that one again."""
    named = f"the coordinator plans the period from {period.time_at(0):%Y-%m-%d %H:%M %Z}"
    if start is not None:
        if period.epoch(start) != period.start_epoch:
            raise Unexpected(f"{named}, not that from {start:%Y-%m-%d %H:%M}")
    elif (latest := home.ledger.latest_period()) not in (None, (period.start_epoch, end_epoch(period))):
        assert latest is not None
        if period.start_epoch < latest[1]:
            raise Unexpected(f"{named}, but this member has gone past that; if it is meant, name it with --start")


def _worker(party: Party, read: Reader, public: PublicParameters) -> MemberWorker:
    params = public.parameters()
    worker = MemberWorker.reading(read(params.horizon), params)
    require_own_building(worker, party.member)
    if shortfalls := worker.shortfalls:
        raise NoPlanError("No plan exists. Change these requests or limits:", shortfalls)
    return worker


def _close_runs(party: Party, latest: Pending | None, shares: bool, output: Path, format: str) -> None:
    """Confirms each ending. A shared plan whose ending was missed at the time gets a dated folder now."""
    for pending in party.home.pending():
        is_written = shares and latest is not None and pending.invitation.run == latest.invitation.run
        with suppress(SolverError, InputError):
            with suppress(Gone):
                if pending.draft is not None and not is_written:
                    pending, ending = party.fetch_ending(pending)
                    if ending is None:
                        continue
                    if party.member in ending.sharing:
                        folder = free_folder(output, pending.invitation.params.parameters().horizon)
                        party.shared(pending, ending).write(folder, format)
            party.link.mention("receipt", pending.invitation.run)
            party.home.forget(pending)
