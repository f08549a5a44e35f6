"""`pilot member --serve`: a plan for every period, with the others or alone, and then its metered bill."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from commonwatt.community.errors import InputError, NoPlanError
from commonwatt.community.horizon import Horizon
from commonwatt.io.results import result_names
from commonwatt.pilot.archive import METERED, horizon_of, period_folders
from commonwatt.pilot.member.billing import OwnResult
from commonwatt.pilot.member.fallback import assumed_parameters
from commonwatt.pilot.member.finalising import Finaliser
from commonwatt.pilot.member.home import OFFERED_TERMS
from commonwatt.pilot.member.link import Gone, Unreachable
from commonwatt.pilot.member.membership import Reader, require_own_building
from commonwatt.pilot.member.own_peak import month_so_far_kw
from commonwatt.pilot.member.party import SETBACKS, Party
from commonwatt.pilot.member.shelf import Shelf
from commonwatt.pilot.member.site import Site
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.periods import end_epoch
from commonwatt.pilot.protocol.messages import Invitation, PublicParameters
from commonwatt.pilot.protocol.terms import Offer, Terms
from commonwatt.pilot.running import Clock, Pause, Status, as_service, say

_LONGEST_ASKING_PAUSE = 2.0
# The share of the lead that a member keeps for planning alone.
_LAST_MOMENT = 0.1


@dataclass(frozen=True)
class MemberOptions:
    """`meter` is a file of the net load, and `state` one of measured states.

    `start` is that of the first period. With `strict`, a building that cannot be planned ends the service.
    """

    format: str = "parquet"
    meter: Path | None = None
    state: Path | None = None
    start: datetime | None = None
    strict: bool = False


def serve(party: Party, read: Reader, output: Path, options: MemberOptions, clock: Clock) -> None:
    """Runs until the agreed horizon is over and billed. Started again, it goes on where it was."""
    result_names(options.format)
    try:
        with as_service(party.member, output) as status:
            _Service(party, read, output, options, clock, status).run()
    finally:
        party.link.close()


class _Service:
    def __init__(
        self, party: Party, read: Reader, output: Path, options: MemberOptions, clock: Clock, status: Status
    ) -> None:
        self._party, self._options, self._clock, self._status = party, options, clock, status
        self._site, self._shelf = Site(read, options.state), Shelf(output, options.format, status)
        self._finaliser = Finaliser(party, self._site, self._shelf, options.meter, clock)
        stored = sorted(period_folders(output), key=lambda found: horizon_of(found[1]).start_epoch)
        self._planned = {path.name: horizon_of(summary) for path, summary in stored if summary.get("provisional")}
        starts = {pending.invitation.params.parameters().horizon.start_epoch for pending in party.home.pending()}
        self._unbilled = [
            name
            for name, period in self._planned.items()
            if not self._shelf.has(f"{name}/{METERED}") or period.start_epoch in starts
        ]
        self._adopt(party.home.terms() or self._first_terms())
        self._next_start = end_epoch(horizon_of(stored[-1][1])) if stored else self._first_start()

    def _first_terms(self) -> Terms:
        while True:
            self._status.doing("waiting for the coordinator's terms")
            with suppress(Unreachable):
                return self._party.pinned(self._party.greet()[0].terms)

    def _adopt(self, terms: Terms) -> None:
        if terms.schedule is None:
            offer, offered, _ = self._party.greet()
            if offered.schedule is None:
                raise InputError("this pilot plans one period at a time; leave out --serve")
            path = self._party.home.set_aside(OFFERED_TERMS, offer.terms)
            raise InputError(
                f"the pinned terms have no periods; to agree to the new ones, give {path} to `commonwatt pilot accept`"
            )
        self._terms, self._calendar, self._lead = terms, terms.schedule.calendar(), terms.schedule.lead_seconds

    def _first_start(self) -> float:
        """A newcomer begins where the coordinator is."""
        if self._options.start is not None:
            return self._calendar.whole.epoch(self._options.start)
        while True:
            self._status.doing("asking the coordinator for the first period")
            try:
                return self._party.greet()[0].current_start
            except Unreachable:
                if (now := self._clock.now()) < end_epoch(self._calendar.whole):
                    return self._calendar[max(self._calendar.first_from(now) - 1, 0)].start_epoch

    def run(self) -> None:
        pause = Pause(self._clock.longest_pause)
        while True:
            if self._bill():
                pause.reset()
            self._reread()
            if (number := self._calendar.first_from(self._next_start)) == len(self._calendar):
                if not self._unbilled:
                    return
                self._status.doing("waiting for the last final bills")
                pause.take()
            elif (early := (period := self._calendar[number]).start_epoch - self._lead - self._clock.now()) > 0:
                self._status.doing(f"waiting to plan {self._calendar.name(period)}")
                pause.take(early)
            elif self._plan(period):
                self._next_start = end_epoch(period)
                pause.reset()
            else:
                pause.take()

    def _reread(self) -> None:
        """The owner may agree to new terms, or install a new roster, while the service runs."""
        try:
            self._party.reread_roster()
            if (terms := self._party.home.terms()) not in (None, self._terms):
                assert terms is not None
                self._adopt(terms)
        except SETBACKS as error:
            self._status.trouble("the roster and the terms", error)
        else:
            self._status.trouble("the roster and the terms", None)

    def _bill(self) -> bool:
        """Says whether a bill has become final."""
        self._shelf.flush()
        before = len(self._unbilled)
        for name in list(self._unbilled):
            try:
                if self._finaliser.advance(name, self._planned[name], self._terms, self._calendar.whole):
                    self._unbilled.remove(name)
                    for note in self._shelf.result(f"{name}/{METERED}").summary["warnings"]:
                        say(self._party.member, f"{name}: warning: {note}")
                    say(self._party.member, f"{name}: the bill is final")
            except SETBACKS as error:
                self._status.trouble(f"the final bill of {name}", error)
            else:
                self._status.trouble(f"the final bill of {name}", None)
        return len(self._unbilled) < before

    def _plan(self, period: Horizon) -> bool:
        """False if it is worth trying again, since the owner may mend the building's file in time."""
        name, party = self._calendar.name(period), self._party
        self._status.doing(f"planning {name}")
        party.link.has_time = lambda: self._clock.now() < period.start_epoch - _LAST_MOMENT * self._lead
        try:
            own = self._plan_for(period)
        except (InputError, NoPlanError) as error:
            if self._options.strict or not self._planned:
                raise
            self._status.trouble(f"the plan of {name}", error)
            return self._clock.now() >= end_epoch(period)
        self._status.trouble(f"the plan of {name}", None)
        summary = own.result.summary
        summary["provisional"] = True
        self._planned[name] = period
        self._unbilled.append(name)
        for note in summary["warnings"]:
            say(party.member, f"{name}: warning: {note}")
        if not self._shelf.put(name, own):
            with suppress(OSError):
                print(own.result.devices.to_csv(index=False), end="", flush=True)
            say(party.member, f"{name}: the plan cannot be stored yet, so it is on standard output")
        say(party.member, f"{name}: {'shares' if summary['sharing'] else 'alone'}, planned bill {summary['cost']:,.2f}")
        return True

    def _plan_for(self, period: Horizon) -> OwnResult:
        party, tried = self._party, dict[bytes, OwnResult]()
        for pending in party.home.pending(period.start_epoch):
            if pending.evidence.ending is not None:
                pending, ending = party.fetch_ending(pending)
                if ending is not None and party.member in ending.sharing:
                    return party.shared(pending, ending)
        while True:
            try:
                offer, terms, invitation = self._invitation(period)
            except SETBACKS as error:
                return self._alone_on_assumptions(period, str(error))
            self._reread()
            if invitation.run in tried:
                return tried[invitation.run]
            if (objection := party.objection(offer, terms, invitation)) is not None:
                party.link.mention("decline", invitation.run)
                return party.alone(public := party.as_agreed(invitation.params), self._worker(public), objection)
            with suppress(OSError):
                party.home.keep_parameters(invitation.params)
            try:
                worker = self._worker(invitation.params)
            except (InputError, NoPlanError):
                party.link.mention("decline", invitation.run)
                raise
            tried[invitation.run], setback = party.attend(party.pending_for(offer, invitation), worker)
            # A coordinator that was started again with new prices has a new run for the same period.
            if not isinstance(setback, Gone):
                return tried[invitation.run]

    def _invitation(self, period: Horizon) -> tuple[Offer, Terms, Invitation]:
        since, pause = time.monotonic(), Pause(min(self._clock.longest_pause, _LONGEST_ASKING_PAUSE))
        while True:
            offer, terms, invitation = self._party.greet(period.start_epoch)
            if invitation is not None:
                if not invitation.params.parameters().horizon.times.equals(period.times):
                    self._party.link.mention("decline", invitation.run)
                    raise InputError(self._party.objection(offer, terms, invitation) or "the period is not that agreed")
                return offer, terms, invitation
            if offer.current_start > period.start_epoch:
                raise Gone("the coordinator has no run for this period")
            self._party.link.require_news(since)
            pause.take()

    def _alone_on_assumptions(self, period: Horizon, reason: str) -> OwnResult:
        public = assumed_parameters(self._terms, period, self._party.home.last_parameters())
        is_assumed = "varies" in (self._terms.import_price, self._terms.export_price)
        reason += "; the community's retail prices are taken to repeat the last known" * is_assumed
        own = self._party.alone(public, self._worker(public), reason)
        own.result.summary["assumed_prices"] = is_assumed
        return own

    def _worker(self, public: PublicParameters) -> MemberWorker:
        earlier, params = map(self._shelf.result, reversed(self._planned)), public.parameters()
        worker = self._site.worker(self._calendar.whole, params, earlier, month_so_far_kw(self._shelf, params.horizon))
        require_own_building(worker, self._party.member)
        return worker
