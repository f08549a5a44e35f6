"""The coordinator's state, between the service that fills it and the search that waits on it."""

import json
import os
import secrets
import threading
from base64 import urlsafe_b64encode
from collections.abc import Callable, Collection
from http import HTTPStatus
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import MOST_DAYS_BEYOND
from commonwatt.local_solvers.requests import Response
from commonwatt.pilot.protocol.identity import PilotRoster
from commonwatt.pilot.protocol.masks import sealed_size
from commonwatt.pilot.protocol.messages import (
    Answer,
    Ending,
    Envelope,
    Invitation,
    Join,
    Message,
    Poll,
    PublicParameters,
    Turn,
)
from commonwatt.pilot.protocol.wire import PROTOCOL, Wire

STATE, TRANSCRIPT = "run.json", "transcript.jsonl"
_ENVELOPE_BYTES = 4096


class Refusal(Exception):
    """A message is turned away, and changes nothing."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class State(Message):
    """What a restart must not forget. `pool` is None while members may still join."""

    format: Literal[1] = 1
    roster: str
    invitation: Invitation
    joins: dict[str, Join] = Field(default_factory=dict)
    retired_keys: tuple[bytes, ...] = ()
    search: int = 0
    pool: tuple[str, ...] | None = None
    dropped: tuple[str, ...] = ()
    closing: bool = False
    ending: Ending | None = None

    @property
    def subject(self) -> tuple[str, str, PublicParameters]:
        """What must be the same for a run to be taken up."""
        return self.roster, self.invitation.protocol, self.invitation.params

    @property
    def present(self) -> list[str]:
        return sorted(self.joins.keys() - set(self.dropped))


class Board:
    """Takes up the run that `folder` holds, if it can."""

    def __init__(self, roster: PilotRoster, public: PublicParameters, folder: Path) -> None:
        self.roster, self.params, self._folder = roster, public.parameters(), folder
        self.on_news: Callable[[], object] = lambda: None
        self._changed = threading.Condition()
        earlier = self._stored()
        invitation = Invitation(protocol=PROTOCOL, run=secrets.token_bytes(32), params=public)
        self.state = State(roster=roster.fingerprint, invitation=invitation)
        if earlier is not None and earlier.subject == self.state.subject:
            self.state = earlier
        self.resumed = self.state is earlier
        self._turn: Turn | None = None
        self._envelope, self._answer_bytes = b"", 0
        self._answers: dict[str, bytes] = {}
        self._told: set[str] = set()
        # No message is larger than a round's answer with every possible tariff in use, in Base64.
        most_numbers = Wire(self.params.horizon, len(roster.members) // roster.minimum, MOST_DAYS_BEYOND).size(Response)
        self.size_limit = _ENVELOPE_BYTES + 4 * sealed_size(most_numbers) // 3
        if not self.resumed:
            (folder / TRANSCRIPT).write_bytes(b"")
        self.update()

    def _stored(self) -> State | None:
        path = self._folder / STATE
        try:
            return State.model_validate_json(path.read_bytes()) if path.exists() else None
        except ValidationError:
            raise InputError(f"{path}: not the state of a run of this version; delete it to start a new run") from None

    def update(self, **changes: Any) -> None:
        """Changes the state, on disk first."""
        with self._changed:
            state, draft = self.state.model_copy(update=changes), self._folder / f"{STATE}.new"
            with draft.open("wb") as file:
                file.write(state.encoded())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._folder / STATE)
            self.state = state
            self._changed.notify_all()
        self.on_news()

    def note(self, event: str, **details: Any) -> None:
        with self._changed, (self._folder / TRANSCRIPT).open("a", encoding="utf-8") as file:
            file.write(json.dumps({"format": 1, "event": event, **details}) + "\n")

    # The service's side. `member` has signed the message.

    def join(self, member: str, join: Join) -> None:
        hello = join.signed.hello
        if hello.member != member or not self.roster.signed_by(member, join.signed.signature, "hello", hello.encoded()):
            raise Refusal(HTTPStatus.FORBIDDEN, "the exchange key is not signed by this member")
        try:
            join.prices.tariff(self.params.horizon.steps)
        except ValueError as error:
            raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, f"tariff: {error}") from None
        with self._changed:
            if (hello.invitation, hello.tariff) != (self.state.invitation.digest(), join.prices.digest()):
                raise Refusal(HTTPStatus.FORBIDDEN, "the key was made for another run or tariff")
            if self.state.joins.get(member) == join:
                raise Refusal(HTTPStatus.CONFLICT, "this member has joined already")
            if self.state.pool is not None:
                raise Refusal(HTTPStatus.GONE, "the run has begun, and takes no new member or key")
            # Until the run begins, a member that was started again may bring a new key, but never an earlier one.
            if hello.exchange_key in self.state.retired_keys:
                raise Refusal(HTTPStatus.FORBIDDEN, "this key has been replaced")
            old = [self.state.joins[member].signed.hello.exchange_key] if member in self.state.joins else []
            self.update(joins=self.state.joins | {member: join}, retired_keys=(*self.state.retired_keys, *old))
            self.note("join", member=member, message=join.model_dump(mode="json"))

    def answer(self, member: str, answer: Answer) -> None:
        with self._changed:
            self._require_in_run(member, answer)
            if answer.turn != self._turn or member not in (self.state.pool or ()):
                raise Refusal(HTTPStatus.CONFLICT, "this round is not open")
            if member in self._answers:
                raise Refusal(HTTPStatus.CONFLICT, "this round has been answered already")
            if len(answer.sealed) != self._answer_bytes:
                raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, f"the answer must have {self._answer_bytes} bytes")
            self._answers[member] = answer.sealed
            self.note("answer", member=member, turn=answer.turn, sealed=urlsafe_b64encode(answer.sealed).decode())
            if len(self._answers) == len(self.state.pool or ()):
                self._changed.notify_all()

    def news(self, member: str, poll: Poll) -> bytes | None:
        """What follows the turn that a member has seen last, if anything does yet."""
        with self._changed:
            self._require_in_run(member, poll)
            if self.state.ending is not None:
                self._told.add(member)
                self._changed.notify_all()
                return self.state.ending.encoded()
            waiting = self._turn is None or self._turn <= poll.turn or member not in (self.state.pool or ())
            return None if waiting else self._envelope

    def _require_in_run(self, member: str, poll: Poll) -> None:
        if poll.run != self.state.invitation.run or member not in self.state.joins:
            raise Refusal(HTTPStatus.GONE, "this member is not in the run that is under way")
        if member in self.state.dropped:
            raise Refusal(HTTPStatus.GONE, "this member answered too late, and the run went on without it")

    # The search's side.

    def admit(self, seconds: float, choose: Callable[[], Collection[str]]) -> None:
        """Waits for the whole roster, or that long, and lets `choose` name the first pool."""
        with self._changed:
            self._changed.wait_for(lambda: len(self.state.joins) == len(self.roster.members), seconds)
            self.update(pool=tuple(choose()))

    def collect(self, envelope: Envelope, numbers: int, seconds: float) -> dict[str, bytes]:
        """The answers that arrive in time. The round is then closed."""
        with self._changed:
            self._turn, self._envelope, self._answers = envelope.turn, envelope.encoded(), {}
            self._answer_bytes = sealed_size(numbers)
            self.on_news()
            self._changed.wait_for(lambda: len(self._answers) == len(self.state.pool or ()), seconds)
            self._turn = None
            return self._answers

    def close(self, seconds: float) -> list[str]:
        """Waits until all have fetched the ending, and forgets the run. Returns those who did not."""
        with self._changed:
            self._changed.wait_for(lambda: self._told.issuperset(self.state.present), seconds)
            (self._folder / STATE).unlink()
            return sorted(set(self.state.present) - self._told)
