"""`pilot rehearse`: every party as its own process, over TLS on loopback."""

import sys
import tempfile
import time
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from commonwatt.community.community import Community, read_everything
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError, first_few
from commonwatt.community.result import Result
from commonwatt.io.results import read_result, result_names, staged
from commonwatt.io.scenario.loading import load
from commonwatt.pilot.enrolment import make_key, make_roster
from commonwatt.pilot.member.home import Home
from commonwatt.pilot.member.party import SETBACKS, Party
from commonwatt.pilot.operator.board import TRANSCRIPT
from commonwatt.pilot.operator.coordinating import coordinate, public_parameters
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.scheduling import coordinate_periods
from commonwatt.pilot.operator.service import listen
from commonwatt.pilot.periods import Calendar
from commonwatt.pilot.protocol.terms import Schedule
from commonwatt.pilot.rehearsal.collecting import Played, without_buildings, write_period
from commonwatt.pilot.rehearsal.leaks import PARTS, read_parts
from commonwatt.pilot.rehearsal.networks import require_enough_at_each_bus
from commonwatt.pilot.rehearsal.parties import Parties
from commonwatt.pilot.rehearsal.roles import RESULT, AfterTheFact, MemberMain, dying_member, member_main, serving_member

_MOST_MEMBERS = 200
# With a second more for each member, this is how long a process may take to start.
_JOIN_SECONDS = 60.0


def rehearse(
    scenario: Community | Path,
    output: Path,
    options: Options,
    minimum: int = 3,
    after_dropout: str = "protect",
    drop: Collection[str] = (),
    main: MemberMain = member_main,
    absent: Collection[str] = (),
) -> Result:
    """Those in `drop` die in mid-run, and the `absent` never join. Its keys are deleted afterwards."""
    with (
        staged(output, [*result_names(options.format), TRANSCRIPT]) as folder,
        _played(scenario, options, minimum, after_dropout, drop, absent, main, None) as played,
    ):
        result = write_period(played, played.community.horizon, "", folder)
    _warn([*result.summary["warnings"]])
    return read_result(output)


def rehearse_periods(
    scenario: Community | Path,
    output: Path,
    options: Options,
    period: timedelta,
    minimum: int = 3,
    after_dropout: str = "protect",
    drop: Collection[str] = (),
    absent: Collection[str] = (),
) -> dict[str, Result]:
    """As `rehearse`, with the parties as services. Each period's result is in a dated folder, by whose name it goes."""
    notes = []
    with (
        staged(output) as folder,
        _played(scenario, options, minimum, after_dropout, drop, absent, member_main, period) as played,
    ):
        calendar = Calendar(played.community.horizon, period)
        names = {calendar.name(calendar[number]): calendar[number] for number in range(len(calendar))}
        for name, horizon in names.items():
            notes += [
                f"{name}: {note}" for note in write_period(played, horizon, name, folder / name).summary["warnings"]
            ]
    _warn(first_few(notes))
    return {name: read_result(output / name) for name in names}


def _warn(notes: list[str]) -> None:
    for message in notes:
        warnings.warn(message, CommonwattWarning, stacklevel=3)


@contextmanager
def _played(
    scenario: Community | Path,
    options: Options,
    minimum: int,
    after_dropout: str,
    drop: Collection[str],
    absent: Collection[str],
    main: MemberMain,
    period: timedelta | None,
) -> Iterator[Played]:
    started = time.perf_counter()
    community = scenario if isinstance(scenario, Community) else load(scenario)
    public_parameters(community)
    ids = _ids(community, {"drop": drop, "absent": absent})
    require_enough_at_each_bus(community, minimum)
    options, heading = replace(options, wait=min(options.wait, _JOIN_SECONDS + len(ids))), without_buildings(community)
    read = time.perf_counter()
    with (
        tempfile.TemporaryDirectory(prefix="commonwatt-pilot-") as scratch,
        listen("127.0.0.1", 0) as listener,
        closing(Parties()) as running,
    ):
        pilot, homes = Path(scratch, "operator"), {member: Path(scratch, str(k)) for k, member in enumerate(ids)}
        cards = [make_key(member, home) for member, home in homes.items()]
        make_roster(cards, pilot, f"https://127.0.0.1:{listener.getsockname()[1]}", minimum, after_dropout)
        if period is None:
            running.start(None, coordinate, pilot, heading, listener, pilot / RESULT, options)
        else:
            schedule = Schedule.of(Calendar(community.horizon, period), timedelta())
            running.start(
                None, coordinate_periods, pilot, heading, schedule, listener, pilot / RESULT, options, AfterTheFact()
            )
            main = partial(serving_member, community.horizon.time_at(0))
        listener.close()
        for member, building in zip(ids, community.buildings.split(len(ids)), strict=True):
            if member not in absent:
                role = partial(dying_member, main) if member in drop else main
                running.start(member, role, building, pilot, homes[member], options.wait)
        for member in absent:
            excuse(pilot, homes[member], options.wait)
        finished = _await(running, pilot, homes, set(ids) - set(absent), drop)
        seconds = {"read": read - started, "all": time.perf_counter() - read}
        parts = {member: read_parts(home / PARTS) for member, home in homes.items()}
        ordered = [member for member in ids if member in finished]
        yield Played(community, options, pilot, homes, ordered, parts, seconds)


def _ids(community: Community, named: Mapping[str, Collection[str]]) -> Sequence[str]:
    if len(community.buildings) > _MOST_MEMBERS:
        raise InputError(f"buildings: a rehearsal starts a process for each, so it takes at most {_MOST_MEMBERS}")
    read_everything(community)
    ids = [building.id for building in community.buildings]
    for option, members in named.items():
        for member in set(members) - set(ids):
            raise InputError(f"{option}: the scenario has no building {member!r}; name one, such as {ids[0]}")
    if set(ids) <= set().union(*named.values()):
        raise InputError("absent: no member would be left; name fewer")
    return ids


def excuse(pilot: Path, home: Path, wait: float) -> None:
    """Asks in a member's name for a period that never comes, which spares the rehearsal the waiting for it."""
    party = Party(pilot, home, Home(home), wait)
    with closing(party.link), suppress(*SETBACKS):
        party.greet(sys.float_info.max)


def _await(
    running: Parties, pilot: Path, homes: Mapping[str, Path], members: set[str], drop: Collection[str]
) -> set[str]:
    """Those who have their plans. Any failure but that of a member in `drop` ends the rehearsal."""
    finished, waiting = set[str](), {None, *members}
    while waiting:
        name, error = running.next_to_end()
        waiting.remove(name)
        if name is not None and error is None:
            finished.add(name)
        elif name is not None and name in drop and isinstance(error, ChildProcessError):
            excuse(pilot, homes[name], 1.0)
        elif isinstance(error, InputError | NoPlanError) or (name is None and error is not None):
            raise error
        elif error is not None:
            raise SolverError(f"{name} did not write its part: {error}")
    return finished
