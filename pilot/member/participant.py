"""A member's run. It takes nothing on trust: it checks each pool, key and request before it answers."""

import hashlib
import secrets
from typing import Annotated

import pandas as pd
from pydantic import Field, TypeAdapter

from commonwatt.community.errors import NoPlanError, SolverError
from commonwatt.coordinator.runtimes.runtime import Sums
from commonwatt.pilot.member.link import Link, printable
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.protocol.groups import Tariffs, objection
from commonwatt.pilot.protocol.masks import Masks
from commonwatt.pilot.protocol.messages import (
    Answer,
    Call,
    Ending,
    Hello,
    Invitation,
    Join,
    Numbers,
    Poll,
    Prices,
    Request,
    SignedHello,
    Turn,
)
from commonwatt.pilot.protocol.operations import ANSWERS, CLOSING, Shapes

_NEWS: TypeAdapter[Request | Ending] = TypeAdapter(Annotated[Request | Ending, Field(discriminator="kind")])


class Participant:
    def __init__(self, link: Link, invitation: Invitation, worker: MemberWorker) -> None:
        self._link, self._run, self._worker, self._masks = link, invitation.run, worker, Masks(link.member)
        (member,) = worker.members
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
        self._blur_seed: int | None = None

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

    def answer(self, request: Request) -> Answer:
        """Raises ValueError on a request that must not be answered."""
        search, round = self._turn
        if request.pool is not None and request.turn[0] > search and request.calls[0].operation == "begin":
            self._enter(request.pool)
        elif request.pool is not None or self._pool is None or request.turn != (search, round + 1):
            raise ValueError(f"round {request.turn} does not follow round {self._turn}")
        self._turn = request.turn
        sums = [self._perform(call) for call in request.calls][-1]
        if not ANSWERS[operation := request.calls[-1].operation]:
            raise ValueError(f"{operation} has no answer")
        sealed = self._masks.seal(self._shapes.flattened(operation, sums), request.digest())
        return Answer(run=self._run, turn=request.turn, sealed=sealed)

    def _enter(self, signed: tuple[SignedHello, ...]) -> None:
        roster, hellos = self._link.roster, {each.hello.member: each.hello for each in signed}
        for each in signed:
            hello = each.hello
            if not roster.signed_by(hello.member, each.signature, "hello", hello.encoded()):
                raise ValueError(f"the key given for {hello.member} is not signed by that member")
            if hello.invitation != self._hello.invitation:
                raise ValueError(f"the key given for {hello.member} is from another run, or for other terms")
        if hellos.get(self._hello.member) != self._hello:
            raise ValueError("the pool does not hold this member's own key")
        pool = {member: hello.tariff for member, hello in hellos.items()}
        if reason := objection(roster, self._pool, pool, roster.after_dropout == "protect" or self._closing):
            raise ValueError(f"the pool may not be summed: {reason}")
        if self._pool not in (None, pool) and roster.after_dropout == "replan":
            self._blur_seed = secrets.randbits(128)
        self._pool, self._shapes = pool, Shapes(self._worker.params.horizon.steps, len(set(pool.values())))
        context = hashlib.sha256(b"".join(hellos[member].digest() for member in sorted(hellos))).digest()
        self._masks.agree({member: hello.exchange_key for member, hello in hellos.items()}, context)

    def _perform(self, call: Call) -> Sums:
        if call.operation not in ANSWERS:
            raise ValueError(f"{call.operation!r} is not an operation of a pilot")
        method = getattr(self._worker, call.operation)
        arguments = self._shapes.arguments(call, method)
        self._closing |= call.operation in CLOSING
        try:
            sums: Sums = method(**arguments)
        except (AssertionError, AttributeError, KeyError):
            raise ValueError(f"{call.operation} comes out of order, or without this member's tariff") from None
        if call.operation == "begin" and self._blur_seed is not None:
            return self._worker.blur(sums, self._blur_seed)
        return sums

    def _finish(self, ending: Ending) -> dict[str, pd.DataFrame]:
        if ending.failure is not None:
            raise NoPlanError(f"The coordinator has no plan. {printable(ending.failure)}")
        if self._link.member not in ending.sharing:
            self._worker.go_alone()
        return self._worker.statement(ending.losses, ending.gains)
