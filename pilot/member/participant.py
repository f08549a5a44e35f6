"""A member's run. It takes nothing on trust: it checks each pool, key and request before it answers."""

import hashlib
import secrets
from typing import Annotated

import pandas as pd
from pydantic import Field, TypeAdapter

from commonwatt.community.errors import NoPlanError, SolverError
from commonwatt.local_solvers.dispatch import Sums
from commonwatt.local_solvers.requests import ClosingRequest, CountOpenEnds, Done
from commonwatt.pilot.member.link import Link, printable
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.protocol.groups import Tariffs, objection
from commonwatt.pilot.protocol.masks import Masks
from commonwatt.pilot.protocol.messages import (
    Answer,
    Call,
    Ending,
    Envelope,
    Hello,
    Invitation,
    Join,
    Numbers,
    Poll,
    Prices,
    SignedHello,
    Turn,
)
from commonwatt.pilot.protocol.wire import OPERATIONS, Wire

_NEWS: TypeAdapter[Envelope | Ending] = TypeAdapter(Annotated[Envelope | Ending, Field(discriminator="kind")])


class Participant:
    def __init__(self, link: Link, invitation: Invitation, worker: MemberWorker) -> None:
        self._link, self._run, self._worker, self._masks = link, invitation.run, worker, Masks(link.member)
        (member,) = worker.batch.asked
        prices = Prices(import_price=Numbers.of(member.import_price), export_price=Numbers.of(member.export_price))
        self._hello = Hello(
            member=link.member,
            invitation=invitation.digest(),
            tariff=prices.digest(),
            exchange_key=self._masks.public_key,
        )
        signature = link.roster.sign(link.key, "hello", self._hello.encoded())
        self.join = Join(signed=SignedHello(hello=self._hello, signature=signature), prices=prices)
        self._turn: Turn = (0, 0)
        # Any pool that this member has answered in counts as opened, whatever the coordinator says.
        self._pool: Tariffs | None = None
        self._closing = False

    def take_part(self) -> tuple[Ending, dict[str, pd.DataFrame]]:
        """Answers until the run ends; returns the member's own tables."""
        link = self._link
        link.send("join", self.join.encoded())
        reply = b""
        while True:
            while not reply:
                reply = link.send("poll", Poll(run=self._run, turn=self._turn).encoded())
            try:
                if isinstance(news := _NEWS.validate_json(reply), Ending):
                    return news, self._finish(news)
                answer = self.answer(news)
            except ValueError as error:
                raise SolverError(f"{link.member} refuses the coordinator's message: {printable(str(error))}") from None
            reply = link.send("answer", answer.encoded())

    def answer(self, envelope: Envelope) -> Answer:
        """Raises ValueError on a request that must not be answered."""
        search, round = self._turn
        if (
            envelope.pool is not None
            and envelope.turn[0] > search
            and OPERATIONS.get(envelope.calls[0].operation) is CountOpenEnds
        ):
            self._enter(envelope.pool)
        elif envelope.pool is not None or self._pool is None or envelope.turn != (search, round + 1):
            raise ValueError(f"round {envelope.turn} does not follow round {self._turn}")
        self._turn = envelope.turn
        sums = [self._perform(call) for call in envelope.calls][-1]
        if isinstance(sums, Done):
            raise ValueError(f"{envelope.calls[-1].operation} has no answer")
        sealed = self._masks.seal(self._wire.flattened(sums), envelope.digest())
        return Answer(run=self._run, turn=envelope.turn, sealed=sealed)

    def _enter(self, signed: tuple[SignedHello, ...]) -> None:
        roster, hellos = self._link.roster, {each.hello.member: each.hello for each in signed}
        for each in signed:
            hello = each.hello
            if not roster.signed_by(hello.member, each.signature, "hello", hello.encoded()):
                raise ValueError(f"the key given for {hello.member} is not signed by that member")
            if hello.invitation != self._hello.invitation:
                raise ValueError(f"the key given for {hello.member} is from another run, or for other parameters")
        if hellos.get(self._hello.member) != self._hello:
            raise ValueError("the pool does not hold this member's own key")
        pool = {member: hello.tariff for member, hello in hellos.items()}
        if reason := objection(roster, self._pool, pool, roster.after_dropout == "protect" or self._closing):
            raise ValueError(f"the pool may not be summed: {reason}")
        if self._pool not in (None, pool) and roster.after_dropout == "replan":
            self._worker.blur_seed = secrets.randbits(128)
        self._pool, self._wire = pool, Wire(self._worker.params.horizon, len(set(pool.values())))
        context = hashlib.sha256(b"".join(hellos[member].digest() for member in sorted(hellos))).digest()
        self._masks.agree({member: hello.exchange_key for member, hello in hellos.items()}, context)

    def _perform(self, call: Call) -> Sums:
        request = self._wire.request(call)
        self._wire = self._wire.after(request)
        self._closing |= isinstance(request, ClosingRequest)
        try:
            sums: Sums = self._worker.answer(request)
        except KeyError:
            raise ValueError(f"{call.operation} comes without this member's tariff") from None
        return sums

    def _finish(self, ending: Ending) -> dict[str, pd.DataFrame]:
        if ending.failure is not None:
            raise NoPlanError(f"The coordinator has no plan. {printable(ending.failure)}")
        if self._link.member not in ending.sharing:
            self._worker.go_alone()
        return self._worker.statement(ending.losses, ending.gains)
