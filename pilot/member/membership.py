"""`pilot member`: from a building's own file to its own plan and bill."""

import warnings
from collections.abc import Callable
from pathlib import Path

from commonwatt.community.building import Building
from commonwatt.community.community import BuildingSource, ListedBuildings
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result
from commonwatt.io.results import read_result, result_names, staged, write_result
from commonwatt.io.scenario.loading import load_spec
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.requests import Introduce
from commonwatt.pilot.enrolment import read_key, read_roster
from commonwatt.pilot.member.link import Link
from commonwatt.pilot.member.participant import Participant
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.protocol.messages import Invitation
from commonwatt.pilot.protocol.wire import PROTOCOL

# Gives a roster of the one building, once the coordinator has named the horizon.
Reader = Callable[[Horizon], BuildingSource]


def building_in(path: Path) -> Reader:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the building's own YAML file")
    return lambda horizon: ListedBuildings([load_spec(path, Building, horizon)])


def take_part(
    read: Reader, roster_file: Path, key_file: Path, output: Path, wait: float, format: str = "parquet"
) -> Result:
    """`wait` is how many seconds the coordinator may be out of reach."""
    roster = read_roster(roster_file)
    link = Link(roster, *read_key(key_file, roster), wait)
    with staged(output, result_names(format)) as folder:
        with link.client:
            invitation, worker, notes = _prepared(link, read)
            ending, tables = Participant(link, invitation, worker).take_part()
        public, sharing = invitation.params, link.member in ending.sharing
        if not sharing:
            notes.append(f"{link.member} has its stand-alone plan: sums with it would have exposed too small a group")
        summary = {
            "name": public.name,
            "currency": public.currency,
            "member": link.member,
            "sharing": sharing,
            "status": "feasible",
            **{key: float(tables["bills"][key].iloc[0]) for key in ("cost", "cost_alone")},
            "horizon": public.horizon,
            "roster": roster.fingerprint,
            "bytes": {"sent": link.bytes_sent, "received": link.bytes_received},
            "warnings": notes,
        }
        write_result(Result(summary, tables), folder, format)
    for note in notes:
        warnings.warn(note, CommonwattWarning, stacklevel=2)
    return read_result(output)


def _prepared(link: Link, read: Reader) -> tuple[Invitation, MemberWorker, list[str]]:
    """Reads the building before joining, so that a fault in it costs the others nothing."""
    reply = link.send("invitation")
    try:
        invitation = Invitation.model_validate_json(reply)
        params = invitation.params.parameters()
        if invitation.protocol != PROTOCOL:
            raise ValueError
    except ValueError:
        raise SolverError("the coordinator speaks another protocol; use the same version as it does") from None
    worker = MemberWorker(Batch.reading(read(params.horizon), params))
    about = worker.answer(Introduce())
    if about.ids != [link.member]:
        raise InputError(f"id: the building is {about.ids[0]!r}, but the key is that of {link.member!r}; use its own")
    if about.shortfalls:
        raise NoPlanError("No plan exists. Change these requests or limits:", about.shortfalls)
    return invitation, worker, about.notes
