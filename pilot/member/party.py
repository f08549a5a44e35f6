"""A member as a party: it greets the coordinator, holds each offer against what it agreed to, and gets a plan."""

import json
import secrets
from contextlib import suppress
from pathlib import Path

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.pilot.enrolment import read_key, read_roster
from commonwatt.pilot.member.billing import OwnResult, planned_result
from commonwatt.pilot.member.home import OFFERED_ROSTER, OFFERED_TERMS, Evidence, Home, Pending
from commonwatt.pilot.member.link import Link, printable
from commonwatt.pilot.member.participant import Participant, Witness, own_ending
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.protocol.messages import VERSION, Ending, Invitation, Numbers, PublicParameters, Signed, Ticket
from commonwatt.pilot.protocol.terms import Greeting, Offer, Terms
from commonwatt.pilot.protocol.wire import PROTOCOL
from commonwatt.pilot.running import say

# What may end a member's part in a run, and leaves it its stand-alone plan.
SETBACKS = (InputError, NoPlanError, SolverError, OSError)


class Party:
    """`wait` is how many seconds the coordinator may be out of reach."""

    def __init__(
        self, roster_file: Path, key_file: Path, home: Home, wait: float, witness: Witness | None = None
    ) -> None:
        self._roster_file, self.home, self.witness, roster = roster_file, home, witness, read_roster(roster_file)
        self.link = Link(roster, *read_key(key_file, roster), wait)
        self.member = self.link.member

    def reread_roster(self) -> None:
        if (roster := read_roster(self._roster_file)).fingerprint != (old := self.link).roster.fingerprint:
            self.link = Link(roster, old.member, old.key, old.patience)
            self.link.has_time = old.has_time
            old.close()

    def greet(self, start: float | None = None, patient: bool = True) -> tuple[Offer, Terms, Invitation | None]:
        """The coordinator's offer, and what it has signed in it."""
        reply = self.link.send(
            "invitation", Greeting(version=VERSION, protocol=PROTOCOL, start=start).encoded(), patient
        )
        with suppress(ValueError, TypeError):
            if "version" not in json.loads(reply):
                raise SolverError("the coordinator runs an older release; ask the operator to upgrade commonwatt")
        try:
            offer, roster = Offer.model_validate_json(reply), self.link.roster
            invitation = None if offer.invitation is None else roster.opened(offer.invitation, Invitation)
            if invitation is not None:
                invitation.params.parameters()
            return offer, roster.opened(offer.terms, Terms), invitation
        except ValueError as error:
            raise SolverError(f"{self.member} refuses the coordinator's offer: {printable(str(error))}") from None

    def pinned(self, offered: Signed) -> Terms:
        """The terms that the member has agreed to. With none so far, it pins those offered."""
        if (terms := self.home.terms()) is None:
            terms = Terms.model_validate_json(offered.text)
            self.home.pin(offered)
            listed = ", ".join(f"{key} {value}" for key, value in terms.for_member(self.member).items())
            say(self.member, f"pinned the coordinator's terms: {listed}")
        return terms

    def objection(self, offer: Offer, terms: Terms, invitation: Invitation) -> str | None:
        """Why the member will not join. What needs the owner's consent is left in its home."""
        try:
            if changes := terms.changes_from(self.pinned(offer.terms), self.member):
                path = self.home.set_aside(OFFERED_TERMS, offer.terms)
                return (
                    f"the operator has changed {'; '.join(changes)}. To agree, give {path} to `commonwatt pilot accept`"
                )
            if not offer.roster.is_within(self.link.roster):
                path = self.home.set_aside(OFFERED_ROSTER, offer.roster)
                return (
                    f"the operator has a new roster, {offer.roster.fingerprint}. Compare that fingerprint with the "
                    f"other members, and to agree, put {path} in place of {self._roster_file}"
                )
        except OSError as error:
            return f"it cannot write in {self.home.folder} ({error.strerror})"
        if (invitation.roster, invitation.terms) != (offer.roster.fingerprint, terms.digest()):
            return "the run is under another roster or other terms than the coordinator has shown"
        if breaches := terms.breaches(invitation.params):
            return f"the period's {', '.join(breaches)} are not as in the signed terms"
        return None

    def as_agreed(self, public: PublicParameters) -> PublicParameters:
        """For a stand-alone plan: with the pinned retail prices, whatever the coordinator has sent."""
        terms, params = self.home.terms(), public.parameters()
        pinned = {key: getattr(terms, key, None) for key in ("import_price", "export_price")}
        prices = {key: Numbers.of(0 * params.fee + price) for key, price in pinned.items() if isinstance(price, float)}
        return public.model_copy(update=prices)

    def pending_for(self, offer: Offer, invitation: Invitation) -> Pending:
        earlier = self.home.pending(invitation.params.parameters().horizon.start_epoch)
        evidence = Evidence(roster=offer.roster, terms=offer.terms, invitation=offer.invitation)
        new = Pending(evidence=evidence, exchange_secret=secrets.token_bytes(32))
        return next((pending for pending in earlier if pending.invitation.run == invitation.run), new)

    def attend(self, pending: Pending, worker: MemberWorker) -> tuple[OwnResult, Exception | None]:
        """The shared plan, or else the stand-alone one, with the setback that led to it if there was one."""
        participant, public = (
            Participant(self.link, self.home, pending, worker, self.witness),
            pending.invitation.params,
        )
        try:
            ending = participant.take_part()
        except SETBACKS as error:
            self.link.mention("decline", pending.invitation.run)
            reason = (
                f"it cannot write in {self.home.folder} ({error.strerror})"
                if isinstance(error, OSError)
                else str(error)
            )
            return self.alone(public, worker, reason, pending.evidence), error
        with suppress(OSError):
            self.home.keep(participant.pending)
        if self.member in ending.sharing:
            return self.shared(participant.pending, ending), None
        reason = printable(ending.note or "sums with it would have exposed too small a group")
        return self.alone(public, worker, reason, participant.pending.evidence), None

    def fetch_ending(self, pending: Pending) -> tuple[Pending, Ending | None]:
        """The ending that the member holds, or asks for once more. None while the run is under way."""
        signed = pending.evidence.ending
        try:
            if signed is None:
                if not (reply := self.link.send("ending", Ticket(run=pending.invitation.run).encoded(), patient=False)):
                    return pending, None
                signed = Signed.model_validate_json(reply)
            return pending.with_ending(signed), own_ending(self.member, pending, signed)
        except ValueError as error:
            raise SolverError(f"{self.member} refuses the coordinator's ending: {printable(str(error))}") from None

    def shared(self, pending: Pending, ending: Ending) -> OwnResult:
        assert pending.draft is not None
        return self._counted(planned_result(pending.invitation.params, pending.draft, pending.evidence, ending))

    def alone(
        self, public: PublicParameters, worker: MemberWorker, reason: str, evidence: Evidence | None = None
    ) -> OwnResult:
        terms, note = self.home.terms(), f"{self.member} has its stand-alone plan: {reason}"
        draft = worker.go_alone(None if terms is None else terms.allowance(self.member))
        evidence = evidence or Evidence(roster=self.link.roster, terms=self.home.signed_terms())
        return self._counted(planned_result(public, draft, evidence, None, [note]))

    def _counted(self, own: OwnResult) -> OwnResult:
        own.result.summary["bytes"] = {"sent": self.link.bytes_sent, "received": self.link.bytes_received}
        self.link.bytes_sent = self.link.bytes_received = 0
        return own
