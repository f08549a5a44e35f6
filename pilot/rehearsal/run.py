"""`pilot rehearse`: every party as its own process, over TLS on loopback."""

import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from commonwatt.community.community import BuildingSource, Community, read_everything
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.community.result import Result
from commonwatt.io.results import read_result, result_names, staged, write_timed
from commonwatt.io.scenario.loading import load
from commonwatt.pilot.enrolment import make_key, make_roster
from commonwatt.pilot.member.membership import take_part
from commonwatt.pilot.member.participant import Participant
from commonwatt.pilot.operator.board import TRANSCRIPT
from commonwatt.pilot.operator.coordinating import coordinate, public_parameters
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.service import listen
from commonwatt.pilot.protocol.messages import Answer, Envelope
from commonwatt.pilot.rehearsal.gathering import gather
from commonwatt.pilot.rehearsal.parties import Parties

# A member's process: its building, the operator's folder, its own folder and its patience in seconds.
MemberMain = Callable[[BuildingSource, Path, Path, float], None]
_MOST_MEMBERS = 200
_DROP_ROUND = 3
# With a second more for each member, this is how long one that died at the start is waited for.
_JOIN_SECONDS = 60.0


def member_main(building: BuildingSource, pilot: Path, own: Path, wait: float) -> None:
    take_part(lambda horizon: building, pilot, own, own / "result", wait)


def _dying_member(building: BuildingSource, pilot: Path, own: Path, wait: float) -> None:
    """Dies with a request in hand, once some sums with it have been opened."""
    answer = Participant.answer

    def die_or_answer(self: Participant, envelope: Envelope) -> Answer:
        return os._exit(1) if envelope.turn[1] == _DROP_ROUND else answer(self, envelope)

    Participant.answer = die_or_answer  # type: ignore[method-assign]
    member_main(building, pilot, own, wait)


def rehearse(
    scenario: Community | Path,
    output: Path,
    options: Options,
    minimum: int = 3,
    after_dropout: str = "protect",
    drop: Collection[str] = (),
    main: MemberMain = member_main,
) -> Result:
    """The members named in `drop` die in mid-run. Keys are made for this rehearsal and deleted after it."""
    started = time.perf_counter()
    community = scenario if isinstance(scenario, Community) else load(scenario)
    public, ids = public_parameters(community), _ids(community, drop)
    options = replace(options, wait=min(options.wait, _JOIN_SECONDS + len(ids)))
    read = time.perf_counter()
    with (
        staged(output, [*result_names(options.format), TRANSCRIPT]) as folder,
        tempfile.TemporaryDirectory(prefix="commonwatt-pilot-") as scratch,
        listen("127.0.0.1", 0) as listener,
        closing(Parties()) as running,
    ):
        pilot, homes = Path(scratch, "operator"), {member: Path(scratch, str(k)) for k, member in enumerate(ids)}
        cards = [make_key(member, home) for member, home in homes.items()]
        make_roster(cards, pilot, f"https://127.0.0.1:{listener.getsockname()[1]}", minimum, after_dropout)
        running.start(None, coordinate, pilot, public, listener, pilot / "result", options)
        for member, building in zip(ids, community.buildings.split(len(ids)), strict=True):
            running.start(
                member, _dying_member if member in drop else main, building, pilot, homes[member], options.wait
            )
        coordinator, finished = _await(running, pilot)
        result = gather(
            community,
            coordinator,
            {member: read_result(homes[member] / "result") for member in ids if member in finished},
        )
        seconds = {"solve": 0.0, "settle": 0.0} | result.summary.get("seconds", {})
        start = time.perf_counter() - read - sum(seconds.values())
        result.summary["seconds"] = {"read": read - started, "start": start, **seconds}
        write_timed(result, folder, options.format)
        shutil.copyfile(pilot / TRANSCRIPT, folder / TRANSCRIPT)
    for message in result.summary["warnings"]:
        warnings.warn(message, CommonwattWarning, stacklevel=2)
    return read_result(output)


def _ids(community: Community, drop: Collection[str]) -> Sequence[str]:
    if len(community.buildings) > _MOST_MEMBERS:
        raise InputError(f"buildings: a rehearsal starts a process for each, so it takes at most {_MOST_MEMBERS}")
    read_everything(community)
    ids = [building.id for building in community.buildings]
    for member in set(drop) - set(ids):
        raise InputError(f"drop: the scenario has no building {member!r}; name one, such as {ids[0]}")
    return ids


def _await(running: Parties, pilot: Path) -> tuple[Result, set[str]]:
    """The coordinator's result, and those who have theirs. A fault in any party's input ends the rehearsal."""
    finished: set[str] = set()
    failed: dict[str, Exception] = {}
    coordinator, expected = None, set[str]()
    while coordinator is None or not expected <= finished | failed.keys():
        name, error = running.next_to_end()
        if error is not None and (name is None or _is_about_input(error)):
            raise error
        if name is None:
            coordinator = read_result(pilot / "result")
            expected = {*coordinator.summary["pilot"]["sharing"], *coordinator.summary["pilot"]["alone"]}
        elif error is None:
            finished.add(name)
        else:
            failed[name] = error
    for member in expected & failed.keys():
        raise SolverError(f"{member} is in the plan, but did not write its part: {failed[member]}")
    return coordinator, expected


def _is_about_input(error: Exception) -> bool:
    return isinstance(error, InputError) or (isinstance(error, NoPlanError) and bool(error.shortfalls))
