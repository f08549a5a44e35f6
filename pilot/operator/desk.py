"""What the coordinator answers to each message: of the run under way, and of those that have ended."""

import json
import secrets
import threading
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path

from commonwatt.community.horizon import MOST_DAYS_BEYOND, Horizon
from commonwatt.community.network.grid import Grid
from commonwatt.local_solvers.requests import Response
from commonwatt.pilot.enrolment import ROSTER, earlier_rosters, read_roster, read_service_key
from commonwatt.pilot.operator.board import STATE, Board
from commonwatt.pilot.operator.metering import Metering
from commonwatt.pilot.operator.runs import Outcome, Refusal, Runs, State
from commonwatt.pilot.protocol.identity import PilotRoster, signed_by_coordinator
from commonwatt.pilot.protocol.masks import sealed_size
from commonwatt.pilot.protocol.messages import (
    VERSION,
    Answer,
    Billing,
    Invitation,
    Join,
    Message,
    Poll,
    PublicParameters,
    RateSheet,
    Reading,
    Signed,
    Ticket,
)
from commonwatt.pilot.protocol.terms import Greeting, Offer, Terms
from commonwatt.pilot.protocol.wire import PROTOCOL, Wire
from commonwatt.pilot.running import say

_ENVELOPE_BYTES = 4096
_UPGRADE = "this member runs an older release than the coordinator; upgrade commonwatt. Keys and the roster stay valid"


class Desk:
    """`current` is the period that the coordinator is at, and `board` its run, once that has been opened."""

    def __init__(self, pilot: Path, terms: Terms, first: Horizon, output: Path, format: str) -> None:
        self.folder, self.terms, self.current, self.runs = pilot, terms, first, Runs(pilot)
        self.board: Board | None = None
        self.on_news: Callable[[], object] = lambda: None
        self._key, self._metering = read_service_key(pilot), Metering(self.runs, output, format)
        self._changed = threading.Condition()
        self._invitation: Invitation | None = None
        # By member, the start of the period that it asked for last.
        self._expected: dict[str, float] = {}
        self._rosters, self._roster_mark, self.size_limit = dict[str, PilotRoster](), (0, 0), 0
        self._signed_terms = self._signed(terms)
        self._make_room(first)

    @property
    def rosters(self) -> dict[str, PilotRoster]:
        """By fingerprint, the latest first. They are read again when the operator has amended them."""
        with self._changed:
            status = (self.folder / ROSTER).stat()
            if (mark := (status.st_ino, status.st_mtime_ns)) != self._roster_mark:
                found = [read_roster(self.folder), *earlier_rosters(self.folder)]
                self._rosters, self._roster_mark = {roster.fingerprint: roster for roster in found}, mark
            return self._rosters

    @property
    def roster(self) -> PilotRoster:
        return next(iter(self.rosters.values()))

    def admits(self, member: str, signed_under: PilotRoster) -> bool:
        """Whether that member's key is on the latest roster, or on that of the run under way."""
        rosters = [self.roster, *([self.board.roster] if self.board else [])]
        return any(roster.public_keys.get(member) == signed_under.public_keys[member] for roster in rosters)

    def _make_room(self, period: Horizon, has_network: bool = False) -> None:
        # No message is larger than a round's answer with every possible tariff and bus in use, in Base64.
        tariffs = max(len(roster.members) // roster.minimum for roster in self.rosters.values())
        most_numbers = Wire(period, tariffs, MOST_DAYS_BEYOND, occupied=tuple(range(tariffs * has_network))).size(
            Response
        )
        self.size_limit = max(self.size_limit, _ENVELOPE_BYTES + 4 * sealed_size(most_numbers) // 3)

    def _signed(self, message: Message) -> Signed:
        return signed_by_coordinator(self._key, message)

    # The coordinator's side.

    def new_run(self, public: PublicParameters, folder: str | None = None, declared_peak_kw: float = 0.0) -> State:
        roster, terms, run = self.roster.fingerprint, self.terms.digest(), secrets.token_bytes(32)
        invitation = Invitation(protocol=PROTOCOL, run=run, roster=roster, terms=terms, params=public)
        return State(invitation=invitation, folder=folder, declared_peak_kw=declared_peak_kw)

    def open(self, new: State, grid: Grid | None = None) -> Board:
        board = Board(self.rosters[new.invitation.roster], new, self.folder, grid)
        board.on_news = lambda: self.on_news()
        with self._changed:
            self._make_room(board.params.horizon, has_network=grid is not None)
            self.board, self.current, self._invitation = board, board.params.horizon, board.state.invitation
            for member, start in self._expected.items():
                if start > self.current.start_epoch:
                    board.excuse(member)
        return board

    def offer_again(self, ended: State) -> None:
        self._invitation = ended.invitation

    def close(self, board: Board, outcome: Outcome) -> State:
        """From here on, members hear the ending."""
        with self._changed:
            self.runs.save(state := board.state.model_copy(update={"outcome": outcome}))
            (self.folder / STATE).unlink(missing_ok=True)
            self.board = None
        self.on_news()
        return state

    def wait_for(self, done: Callable[[], bool], seconds: float) -> bool:
        """Asks again after each reading and receipt."""
        with self._changed:
            return self._changed.wait_for(done, seconds)

    # The service's side. `member` has signed the message.

    def offer(self, member: str, body: bytes) -> bytes:
        if not body:
            return self._offer_to_an_older_release(member)
        greeting = _greeting(member, body)
        with self._changed:
            invitation, start = self._invitation, greeting.start
            if start is not None:
                self._expected[member] = start
                if self.board is not None and start > self.current.start_epoch:
                    self.board.excuse(member)
                if self.board is None or start != self.current.start_epoch:
                    invitation = next((state.invitation for state in self.runs.served(start, start)), None)
            offer = Offer(
                version=VERSION,
                protocol=PROTOCOL,
                roster=self.rosters.get(invitation.roster, self.roster) if invitation else self.roster,
                terms=self._signed_terms,
                invitation=self._signed(invitation) if invitation else None,
                current_start=self.current.start_epoch,
            )
        return offer.encoded()

    def _offer_to_an_older_release(self, member: str) -> bytes:
        """In the form that the first release reads, since it shows the coordinator's words only once it joins."""
        say("coordinator", f"{member} runs an older release, and must upgrade")
        if (invitation := self._invitation) is None:
            raise Refusal(HTTPStatus.UPGRADE_REQUIRED, _UPGRADE)
        fields = invitation.model_dump(mode="json")
        return json.dumps({"run": fields["run"], "terms": fields["params"]}).encode()

    def join(self, member: str, body: bytes) -> None:
        if _version_in(body) < VERSION:
            raise Refusal(HTTPStatus.UPGRADE_REQUIRED, _UPGRADE)
        join = Join.model_validate_json(body)
        if (board := self.board) is not None:
            return board.join(member, join)
        with self._changed:
            if not any(state.joins.get(member) == join for state in self.runs.open()):
                raise Refusal(HTTPStatus.GONE, "the run has ended")

    def answer(self, member: str, answer: Answer) -> None:
        if (board := self._board_of(answer)) is not None:
            board.answer(member, answer)

    def decline(self, member: str, ticket: Ticket) -> None:
        if (board := self._board_of(ticket)) is not None:
            board.excuse(member)

    def news(self, member: str, poll: Poll) -> bytes | None:
        board = self._board_of(poll)
        return self.ending(member, poll) if board is None else board.news(member, poll)

    def ending(self, member: str, ticket: Ticket) -> bytes | None:
        """A run's ending may be fetched at any time, and as often as need be."""
        with self._changed:
            return None if self._board_of(ticket) else self._signed(self._ended(ticket).ending(member)).encoded()

    def meter(self, member: str, reading: Reading) -> bytes:
        with self._changed:
            state = self._metering.take(self._ended(reading), member, reading)
            self._changed.notify_all()
        if state.is_final:
            return Billing(ending=self._signed(state.ending(member, metered=True))).encoded()
        tariff = state.joins[member].signed.hello.tariff
        return Billing(sheet=RateSheet.of(state.metered.rates, tariff) if state.metered else None).encoded()

    def receipt(self, member: str, ticket: Ticket) -> None:
        with self._changed:
            if member in (state := self._ended(ticket)).untold:
                self.runs.save(state.model_copy(update={"receipts": (*state.receipts, member)}))
                self._changed.notify_all()

    def _board_of(self, ticket: Ticket) -> Board | None:
        board = self.board
        return board if board is not None and board.state.invitation.run == ticket.run else None

    def _ended(self, ticket: Ticket) -> State:
        if (state := self.runs.find(ticket.run)) is None:
            raise Refusal(HTTPStatus.GONE, "this member is not in the run that is under way")
        return state


def _version_in(body: bytes) -> int:
    """Releases before version 2 sent none."""
    try:
        version = json.loads(body).get("version", 1)
    except (ValueError, AttributeError, RecursionError):
        version = None
    if not isinstance(version, int):
        raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "the message does not fit its schema")
    return version


def _greeting(member: str, body: bytes) -> Greeting:
    if (version := _version_in(body)) < VERSION:
        raise Refusal(HTTPStatus.UPGRADE_REQUIRED, _UPGRADE)
    if version > VERSION:
        say("coordinator", f"{member} runs a newer release; upgrade commonwatt here")
        raise Refusal(HTTPStatus.UPGRADE_REQUIRED, "the coordinator runs an older release; ask the operator to upgrade")
    if (greeting := Greeting.model_validate_json(body)).protocol != PROTOCOL:
        raise Refusal(
            HTTPStatus.UPGRADE_REQUIRED, "the two speak different protocols; use the same version of commonwatt"
        )
    return greeting
