"""Brings each of a member's planned periods to its final bill, as far as meters and the coordinator allow."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.community.result import Result
from commonwatt.community.spec import Array
from commonwatt.pilot.archive import METERED
from commonwatt.pilot.member.billing import OwnResult, read_evidence
from commonwatt.pilot.member.fallback import assumed_parameters
from commonwatt.pilot.member.link import Gone, Unreachable
from commonwatt.pilot.member.metering import SharedBilling, billed_alone, net_load_kw
from commonwatt.pilot.member.own_peak import with_final_peak
from commonwatt.pilot.member.party import SETBACKS, Party
from commonwatt.pilot.member.shelf import Shelf
from commonwatt.pilot.member.site import Site
from commonwatt.pilot.periods import end_epoch
from commonwatt.pilot.protocol.accounts import with_plain_prices
from commonwatt.pilot.protocol.terms import Terms
from commonwatt.pilot.running import Clock

# After this long, the plan stands in for a reading that has not come, so that the others get their bills.
_METER_DAYS = 7


class Finaliser:
    def __init__(self, party: Party, site: Site, shelf: Shelf, meter: Path | None, clock: Clock) -> None:
        self._party, self._site, self._shelf, self._meter, self._clock = party, site, shelf, meter, clock

    def advance(self, name: str, period: Horizon, terms: Terms, whole: Horizon) -> bool:
        """Says whether the period is done with."""
        if self._clock.now() < end_epoch(period) or not self._shelf.has(name):
            return False
        if not self._shelf.has(final := f"{name}/{METERED}"):
            own = self._final(name, period, terms, whole)
            if own is None:
                return False
            self._shelf.discard(final)
            if not self._shelf.put(final, with_final_peak(own, self._shelf.result(name), self._shelf, period)):
                return False
        for pending in self._party.home.pending(period.start_epoch):
            # The coordinator stays until all who shared have confirmed. At the very end it may have heard and gone.
            is_awaited, is_over = pending.metered_kw is not None, self._clock.now() >= end_epoch(whole)
            arrived = self._party.link.mention("receipt", pending.invitation.run, patient=is_awaited and is_over)
            if is_awaited and not arrived and not is_over:
                return False
            self._party.home.forget(pending)
        return True

    def _final(self, name: str, period: Horizon, terms: Terms, whole: Horizon) -> OwnResult | None:
        party, plan = self._party, self._shelf.result(name)
        read_meter = partial(self._metered_kw, plan, period, whole)
        # A member that missed the ending and ran its stand-alone plan is still in the bills of those who counted on it.
        for pending in party.home.pending(period.start_epoch):
            with suppress(Gone):
                if pending.draft is not None:
                    pending, ending = party.fetch_ending(pending)
                    if ending is None:
                        return None
                    if party.member in ending.sharing:
                        return SharedBilling(party, pending, ending).advance(read_meter)
        public, tariff = assumed_parameters(terms, period, party.home.last_parameters()), None
        if not plan.summary.get("assumed_prices"):
            return billed_alone(public, plan, read_evidence(self._shelf.path(name)), read_meter)
        try:
            offer, _, invitation = party.greet(period.start_epoch, patient=False)
            if invitation is None and offer.current_start <= period.start_epoch:
                raise Unreachable("the coordinator has not sent this period's prices")
        except SETBACKS:
            if not self._is_overdue(period):
                raise
            invitation = None
        if invitation is not None:
            public = party.as_agreed(invitation.params)
            with noted_warnings():
                building = self._site.building(whole, period)._trusted_copy({"load": 0.0, "pv": 0.0})
                tariff = TariffGroups.of([with_plain_prices(building.member(public.parameters()))])
        own = billed_alone(public, plan, read_evidence(self._shelf.path(name)), read_meter, tariff)
        own.result.summary["warnings"] += ["the period's own prices never came, so earlier ones stand"] * (not tariff)
        return own

    def _is_overdue(self, period: Horizon) -> bool:
        return self._clock.now() > end_epoch(period) + _METER_DAYS * 86400

    def _metered_kw(self, plan: Result, period: Horizon, whole: Horizon) -> tuple[Array, list[str]]:
        try:
            with noted_warnings():
                building = self._site.building(whole, period)
            with noted_warnings() as notes:
                net_kw = net_load_kw(self._meter, building, plan, period)
        except InputError as error:
            if not self._is_overdue(period):
                raise
            note = f"the bill is estimated: the plan stands in for a reading that is {_METER_DAYS} days late ({error})"
            return plan.flows["net_kw"].to_numpy(), [note]
        return net_kw, list(dict.fromkeys(notes))
