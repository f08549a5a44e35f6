"""What a rehearsal's processes run: the parties of a real pilot, with no waiting for the time of day."""

import io
import os
from collections.abc import Callable
from contextlib import redirect_stderr
from datetime import datetime
from functools import partial
from math import inf
from pathlib import Path

from commonwatt.community.community import BuildingSource
from commonwatt.pilot.member.home import Home
from commonwatt.pilot.member.membership import take_part
from commonwatt.pilot.member.participant import Participant
from commonwatt.pilot.member.party import Party
from commonwatt.pilot.member.service import MemberOptions, serve
from commonwatt.pilot.protocol.messages import Answer, Envelope
from commonwatt.pilot.rehearsal.leaks import PARTS, keep_part
from commonwatt.pilot.running import Clock

# A member's process: its building, the operator's folder, its own folder and its patience in seconds.
MemberMain = Callable[[BuildingSource, Path, Path, float], None]
RESULT = "result"
_DROP_ROUND = 3


class AfterTheFact(Clock):
    """Every period is due, and every meter has been read."""

    longest_pause = 0.25

    def now(self) -> float:
        return inf


def member_main(building: BuildingSource, pilot: Path, own: Path, wait: float) -> None:
    with redirect_stderr(io.StringIO()):
        take_part(lambda horizon: building, pilot, own, own / RESULT, wait, witness=partial(keep_part, own / PARTS))


def serving_member(start: datetime, building: BuildingSource, pilot: Path, own: Path, wait: float) -> None:
    party = Party(pilot, own, Home(own), wait, partial(keep_part, own / PARTS))
    # The coordinator's log is enough, and a member's warnings reach the rehearsal in its summaries.
    with redirect_stderr(io.StringIO()):
        serve(party, lambda horizon: building, own / RESULT, MemberOptions(start=start, strict=True), AfterTheFact())


def dying_member(main: MemberMain, building: BuildingSource, pilot: Path, own: Path, wait: float) -> None:
    """Dies with a request in hand, once some sums with it have been opened."""
    answer = Participant.answer

    def die_or_answer(self: Participant, envelope: Envelope) -> Answer:
        return os._exit(1) if envelope.turn[1] == _DROP_ROUND else answer(self, envelope)

    Participant.answer = die_or_answer  # type: ignore[method-assign]
    main(building, pilot, own, wait)
