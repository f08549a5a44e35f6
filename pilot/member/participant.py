"""A member's run. It takes nothing on trust: it checks each pool, key, request and rate before it answers."""

import hashlib
import secrets
import time
from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from commonwatt.community.errors import SolverError
from commonwatt.local_solvers.dispatch import Sums
from commonwatt.local_solvers.requests import ClosingRequest, CountOpenEnds, Done, SumRequest
from commonwatt.pilot.member.home import Home, Pending
from commonwatt.pilot.member.link import Link, printable
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.protocol.accounts import DrawUpAccount, tariff_digests
from commonwatt.pilot.protocol.disclosure import coarsened, withheld
from commonwatt.pilot.protocol.groups import Tariffs, exposes, objection
from commonwatt.pilot.protocol.masks import Masks
from commonwatt.pilot.protocol.messages import (
    NO_ROUND,
    VERSION,
    Answer,
    Call,
    Ending,
    Envelope,
    Hello,
    Join,
    Poll,
    Prices,
    RateSheet,
    Signed,
    SignedHello,
    Turn,
)
from commonwatt.pilot.protocol.wire import OPERATIONS, Wire

_NEWS: TypeAdapter[Envelope | Signed] = TypeAdapter(Annotated[Envelope | Signed, Field(discriminator="kind")])
# Is shown a member's own part of each sum: the period's start, the turn, the values, and those of them not sent.
Witness = Callable[[float, Turn | str, Sums, Collection[str]], None]


def tariffs_of(pool: tuple[SignedHello, ...]) -> Tariffs:
    return {each.hello.member: each.hello.tariff for each in pool}


def groups_of(pool: tuple[SignedHello, ...]) -> Tariffs:
    return {each.hello.member: each.hello.group for each in pool}


def masks_for(member: str, pending: Pending) -> Masks:
    masks, hellos = (
        Masks(member, pending.exchange_secret),
        {each.hello.member: each.hello for each in pending.pool or ()},
    )
    context = hashlib.sha256(b"".join(hellos[peer].digest() for peer in sorted(hellos))).digest()
    masks.agree({peer: hello.exchange_key for peer, hello in hellos.items()}, context)
    return masks


def own_ending(member: str, pending: Pending, signed: Signed, metered: bool = False) -> Ending:
    """Raises ValueError unless it is this run's and, if the member shares, for the pool and the rates that it saw."""
    ending = pending.evidence.roster.opened(signed, Ending)
    if (ending.run, ending.metered) != (pending.invitation.run, metered):
        raise ValueError("the ending is that of another run")
    if member not in ending.sharing:
        return ending
    if pending.draft is None or set(ending.sharing) != tariffs_of(pending.pool or ()).keys():
        raise ValueError("the ending is not for the pool in which this member's plan was priced")
    seen = (pending.sheet.own if pending.sheet else ending.rates) if metered else pending.draft.rates
    if ending.rates is None or ending.rates != seen:
        raise ValueError("the ending has other rates than this member was given")
    if (ending.levied or ending.refunded) and not pending.invitation.params.no_one_worse_off:
        raise ValueError("the ending has transfers, and the terms none")
    return ending


class Participant:
    """Goes on from `pending`, so a member that was started again keeps its key and its place in the pool."""

    def __init__(
        self, link: Link, home: Home, pending: Pending, worker: MemberWorker, witness: Witness | None = None
    ) -> None:
        self._link, self._home, self.pending, self._worker, self._witness = link, home, pending, worker, witness
        invitation, prices = pending.invitation, Prices.of(worker.member)
        self._run, self._roster, self._masks = invitation.run, pending.evidence.roster, masks_for(link.member, pending)
        self._hello = Hello(
            member=link.member,
            invitation=invitation.digest(),
            tariff=prices.digest(),
            exchange_key=self._masks.public_key,
            bus=invitation.params.buses[worker.member.bus] if invitation.params.buses else None,
        )
        signature = self._roster.sign(link.key, "hello", self._hello.encoded())
        self.join = Join(version=VERSION, signed=SignedHello(hello=self._hello, signature=signature), prices=prices)
        # No round of a search that was begun before is answered again, since its masks would repeat.
        self._turn: Turn = (pending.search, NO_ROUND)

    def take_part(self) -> Ending:
        """Answers until the run ends."""
        link = self._link
        if self.pending.search == 0:
            self._keep()
            link.send("join", self.join.encoded())
        reply = b""
        while True:
            silent_since = time.monotonic()
            while not reply:
                link.require_news(silent_since)
                reply = link.send("poll", Poll(run=self._run, turn=self._turn).encoded())
            try:
                if isinstance(news := _NEWS.validate_json(reply), Signed):
                    ending = own_ending(link.member, self.pending, news)
                    self.pending = self.pending.with_ending(news)
                    return ending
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
            self._enter(envelope.pool, envelope.turn[0])
        elif envelope.pool is not None or envelope.turn != (search, round + 1):
            raise ValueError(f"round {envelope.turn} does not follow round {self._turn}")
        self._turn = envelope.turn
        request, sums = [self._perform(call, envelope.sheet) for call in envelope.calls][-1]
        if isinstance(sums, Done):
            raise ValueError(f"{envelope.calls[-1].operation} has no answer")
        params = self._worker.params
        sums, unsent = self._wire.aligned(coarsened(request, sums)), withheld(request, params, self._wire.tariffs)
        if self._witness is not None:
            self._witness(params.horizon.start_epoch, envelope.turn, sums, unsent)
        sealed = self._masks.seal(self._wire.flattened(sums, unsent), envelope.label())
        return Answer(run=self._run, turn=envelope.turn, sealed=sealed)

    def _keep(self, **changes: Any) -> None:
        self.pending = self._home.keep(self.pending.model_copy(update=changes))

    def _enter(self, signed: tuple[SignedHello, ...], search: int) -> None:
        # Majorities are of the roster that the owner installed, whatever smaller one the coordinator has sent.
        rules, horizon, ledger = self._link.roster, self._worker.params.horizon, self._home.ledger
        for each in signed:
            hello = each.hello
            if not self._roster.signed_by(hello.member, each.signature, "hello", hello.encoded()):
                raise ValueError(f"the key given for {hello.member} is not signed by that member")
            if hello.invitation != self._hello.invitation:
                raise ValueError(f"the key given for {hello.member} is from another run, or for other parameters")
        if {each.hello.member: each.hello for each in signed}.get(self._hello.member) != self._hello:
            raise ValueError("the pool does not hold this member's own key")
        # Any pool that this member has answered in counts as opened, whatever the coordinator says.
        pool, earlier = groups_of(signed), None if self.pending.pool is None else groups_of(self.pending.pool)
        protect = rules.after_dropout == "protect" or self.pending.closing
        if reason := objection(rules, earlier, pool, protect):
            raise ValueError(f"the pool may not be summed: {reason}")
        if exposes(rules.minimum, ledger.pools(horizon, but_run=None if protect else self._run), pool):
            raise ValueError(
                f"with the sums of an earlier run of this period, it would show fewer than {rules.minimum} members"
            )
        ledger.record(horizon, self._run, pool)
        self._keep(search=search, pool=signed, draft=None)
        if earlier not in (None, pool) and rules.after_dropout == "replan":
            self._worker.blur_seed = secrets.randbits(128)
        self._wire = Wire.of(self.pending.invitation.params, [each.hello for each in signed])
        self._masks = masks_for(self._hello.member, self.pending)

    def _perform(self, call: Call, sheet: RateSheet | None) -> tuple[SumRequest[Any], Sums]:
        request = self._wire.request(call)
        self._wire = self._wire.after(request)
        if isinstance(request, ClosingRequest) and not self.pending.closing:
            self._keep(closing=True)
        try:
            return request, self._draw_up(sheet) if isinstance(request, DrawUpAccount) else self._worker.answer(request)
        except KeyError:
            raise ValueError(f"{call.operation} comes without this member's tariff") from None

    def _draw_up(self, sheet: RateSheet | None) -> Sums:
        """The others count on a member that answers this, so its plan is on disk first."""
        tariffs = set(tariffs_of(self.pending.pool or ()).values())
        if sheet is None or not sheet.is_for(len(tariffs)):
            raise ValueError("draw_up_account comes without the rates that the pool was given")
        if set(tariff_digests(self._worker.batch.worker.candidates.tariffs)) != tariffs:
            raise ValueError("the plan was made for other tariffs than the pool's")
        draft, savings = self._worker.draw_up(sheet.own)
        self._keep(draft=draft)
        return savings
