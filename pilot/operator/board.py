"""The run that is under way, between the service that fills it and the search that waits on it."""

import json
import threading
from base64 import urlsafe_b64encode
from collections.abc import Callable, Collection
from dataclasses import replace
from http import HTTPStatus
from pathlib import Path
from typing import Any

from commonwatt.community.network.grid import Grid
from commonwatt.pilot.archive import replace_file
from commonwatt.pilot.operator.runs import Refusal, State, read_state
from commonwatt.pilot.protocol.identity import PilotRoster
from commonwatt.pilot.protocol.ledger import Ledger
from commonwatt.pilot.protocol.masks import sealed_size
from commonwatt.pilot.protocol.messages import NO_ROUND, Answer, Envelope, Join, Poll, Turn

STATE, TRANSCRIPT = "run.json", "transcript.jsonl"


def transcript_line(event: str, **details: Any) -> str:
    return json.dumps({"format": 1, "event": event, **details}) + "\n"


class Board:
    """Takes up the run that `folder` holds if it is for the same as `new`, and else begins that one.

    An invitation only names the buses of a network, and `grid` is the whole of it.
    """

    def __init__(self, roster: PilotRoster, new: State, folder: Path, grid: Grid | None = None) -> None:
        self.roster, self.folder, self.ledger = roster, folder, Ledger(folder)
        self.on_news: Callable[[], object] = lambda: None
        self._changed = threading.Condition()
        earlier = read_state(folder / STATE) if (folder / STATE).exists() else None
        self.state = earlier if earlier is not None and earlier.is_for(new) else new
        self.resumed, self.params = self.state is earlier, replace(self.state.invitation.params.parameters(), grid=grid)
        self._turn: Turn | None = None
        self._envelopes, self._answer_bytes = dict[str, bytes](), 0
        self._answers: dict[str, bytes] = {}
        # Those who will not come, and by member the search that it has lost track of.
        self._excused, self._restarted = set[str](), dict[str, int]()
        if not self.resumed:
            (folder / TRANSCRIPT).write_bytes(b"")
        self.update()

    def update(self, **changes: Any) -> None:
        """Changes the state, on disk first."""
        with self._changed:
            state = self.state.model_copy(update=changes)
            replace_file(self.folder / STATE, state.encoded())
            self.state = state
            self._changed.notify_all()
        self.on_news()

    def note(self, event: str, **details: Any) -> None:
        with self._changed, (self.folder / TRANSCRIPT).open("a", encoding="utf-8") as file:
            file.write(transcript_line(event, **details))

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
                raise Refusal(HTTPStatus.GONE, "the key was made for another run or tariff")
            if not hello.fits(self.state.invitation.params):
                raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "bus: it does not fit this run's network")
            if self.state.joins.get(member) == join:
                raise Refusal(HTTPStatus.CONFLICT, "this member has joined already")
            if self.state.pool is not None:
                raise Refusal(HTTPStatus.GONE, "the run has begun, and takes no new member or key")
            # Until the run begins, a member that was started again may bring a new key, but never an earlier one.
            if hello.exchange_key in self.state.retired_keys:
                raise Refusal(HTTPStatus.FORBIDDEN, "this key has been replaced")
            old = [self.state.joins[member].signed.hello.exchange_key] if member in self.state.joins else []
            self._excused.discard(member)
            self.update(joins=self.state.joins | {member: join}, retired_keys=(*self.state.retired_keys, *old))
            self.note("join", member=member, message=join.model_dump(mode="json"))

    def excuse(self, member: str) -> None:
        """It takes no further part, so nobody need wait for it."""
        with self._changed:
            self._excused.add(member)
            self._changed.notify_all()

    def answer(self, member: str, answer: Answer) -> None:
        with self._changed:
            self._require_in_run(member)
            if answer.turn != self._turn or member not in self._envelopes:
                raise Refusal(HTTPStatus.CONFLICT, "this round is not open")
            if member in self._answers:
                raise Refusal(HTTPStatus.CONFLICT, "this round has been answered already")
            if len(answer.sealed) != self._answer_bytes:
                raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, f"the answer must have {self._answer_bytes} bytes")
            self._answers[member] = answer.sealed
            self.note("answer", member=member, turn=answer.turn, sealed=urlsafe_b64encode(answer.sealed).decode())
            self._changed.notify_all()

    def news(self, member: str, poll: Poll) -> bytes | None:
        """The request that follows the turn which a member has seen last, if there is one yet."""
        with self._changed:
            self._require_in_run(member)
            if poll.turn[1] == NO_ROUND:
                self._restarted[member] = poll.turn[0]
                self._changed.notify_all()
            return None if self._turn is None or self._turn <= poll.turn else self._envelopes.get(member)

    def _require_in_run(self, member: str) -> None:
        if member not in self.state.joins:
            raise Refusal(HTTPStatus.GONE, "this member is not in the run that is under way")
        if member in self.state.dropped:
            raise Refusal(HTTPStatus.GONE, "this member answered too late, and the run went on without it")

    # The search's side.

    def admit(self, seconds: float, choose: Callable[[list[str]], Collection[str]], hurry: bool = False) -> None:
        """Waits for the whole roster, or that long, and lets `choose` name the first pool from those who came.

        In a `hurry`, it stops once most have said that they will not come.
        """
        roster = self.roster.public_keys.keys()

        def is_complete() -> bool:
            hopeless = hurry and 2 * len(roster & self._excused) > len(roster)
            return hopeless or roster <= self.state.joins.keys() | self._excused

        with self._changed:
            self._changed.wait_for(is_complete, seconds)
            self.update(pool=tuple(choose(sorted(self.state.joins.keys() - self._excused))))

    def collect(
        self, envelopes: dict[str, Envelope], numbers: int, seconds: float
    ) -> tuple[dict[str, bytes], set[str]]:
        """The answers that arrive in time, and those who wait for a new search instead. The round is then closed."""
        turn = next(iter(envelopes.values())).turn

        def restarted() -> set[str]:
            return {member for member in envelopes.keys() - self._answers if self._restarted.get(member) == turn[0]}

        with self._changed:
            encoded = {id(envelope): envelope for envelope in envelopes.values()}
            texts = {key: envelope.encoded() for key, envelope in encoded.items()}
            self._turn, self._envelopes = turn, {member: texts[id(own)] for member, own in envelopes.items()}
            self._answers, self._answer_bytes = {}, sealed_size(numbers)
            self.on_news()
            self._changed.wait_for(
                lambda: envelopes.keys() <= self._answers.keys() | self._excused | restarted(), seconds
            )
            self._turn = None
            return self._answers, restarted() - self._excused
