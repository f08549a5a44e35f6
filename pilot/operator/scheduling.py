"""`pilot coordinator --period`: plans one period after another, and bills each when its meters are in."""

import socket
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from math import inf
from pathlib import Path

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.network.grid import Grid
from commonwatt.pilot.enrolment import certificate_expiry, renew_certificate
from commonwatt.pilot.operator.coordinating import only_coordinator, plan_and_end, require_known_allowances
from commonwatt.pilot.operator.desk import Desk
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.runs import Runs, State
from commonwatt.pilot.operator.service import serving
from commonwatt.pilot.periods import end_epoch, on_period
from commonwatt.pilot.protocol.messages import PublicParameters, require_rule_from_sums
from commonwatt.pilot.protocol.terms import Schedule, Terms
from commonwatt.pilot.running import Clock, Pause, Status, as_service, say

_RENEWAL_LEAD = timedelta(days=90)


def coordinate_periods(
    pilot: Path,
    community: Community,
    schedule: Schedule,
    listener: socket.socket,
    output: Path,
    options: Options,
    clock: Clock,
) -> None:
    """Runs until the scenario's horizon is over and billed. Started again, it goes on where it was."""
    require_rule_from_sums(community.sharing.rule)
    calendar, terms = schedule.calendar(), Terms.of(community, options.allowances, schedule)
    with only_coordinator(pilot), listener, as_service("coordinator", output) as status:
        ends = [end_epoch(state.horizon) for state in Runs(pilot).served(calendar.whole.start_epoch, inf)]
        first = calendar.first_from(max(ends, default=-inf))
        desk = Desk(pilot, terms, calendar[min(first, len(calendar) - 1)], output, options.format)
        require_known_allowances(desk)
        periods = _Periods(desk, community, schedule, output, options, clock, status)
        # Members who were in the middle of a run must find it at once, or they would take it for lost.
        periods.take_up(first)
        _renew_if_due(pilot)
        with serving(desk, listener) as load_certificate:
            say("coordinator", f"listening on port {listener.getsockname()[1]} for {len(desk.roster.members)} members")
            for number in range(first, len(calendar)):
                periods.plan(number, load_certificate)
            periods.finish()


def _renew_if_due(pilot: Path) -> None:
    if certificate_expiry(pilot) - datetime.now(UTC) < _RENEWAL_LEAD:
        renew_certificate(pilot)
        say("coordinator", "renewed the certificate")


class _Periods:
    def __init__(
        self,
        desk: Desk,
        community: Community,
        schedule: Schedule,
        output: Path,
        options: Options,
        clock: Clock,
        status: Status,
    ) -> None:
        self._desk, self._community, self._output, self._options = desk, community, output, options
        self._calendar, self._lead, self._clock, self._status = (
            schedule.calendar(),
            schedule.lead_seconds,
            clock,
            status,
        )

    def take_up(self, number: int) -> None:
        if number < len(self._calendar) and self._is_due(period := self._calendar[number]):
            self._open(period)

    def plan(self, number: int, load_certificate: Callable[[], None]) -> None:
        desk, period, pause = self._desk, self._calendar[number], Pause(self._clock.longest_pause)
        desk.current, name = period, self._calendar.name(period)
        while not self._is_due(period):
            self._status.doing(f"waiting to plan {name}")
            pause.take(period.start_epoch - self._lead - self._clock.now())
        _renew_if_due(desk.folder)
        load_certificate()
        # Prices may come out late. Once the period is over, its members have long planned alone.
        while desk.board is None and not self._open(period):
            if self._clock.now() >= end_epoch(period):
                return say("coordinator", f"{name} is left out")
            pause.take()
        assert desk.board is not None
        self._status.doing(f"planning {name}")
        state = plan_and_end(desk, desk.board, self._output / name, self._options, number + 1 < len(self._calendar))
        assert state.outcome is not None
        say("coordinator", f"{name}: {state.outcome.note or f'{len(state.sharing)} members share'}")

    def _is_due(self, period: Horizon) -> bool:
        return self._clock.now() >= period.start_epoch - self._lead

    def _open(self, period: Horizon) -> bool:
        try:
            run, grid = self._run_for(period)
        except InputError as error:
            self._status.trouble("the scenario's series", error)
            return False
        self._status.trouble("the scenario's series", None)
        self._desk.open(run, grid)
        return True

    def _run_for(self, period: Horizon) -> tuple[State, Grid | None]:
        """The month's peak is carried from the earlier periods, as metered or else as planned."""
        whole, community = self._calendar.whole, self._community
        params = on_period(community, whole, period).parameters()
        declared_kw = params.peak_so_far_kw if f"{period.time_at(0):%Y%m}" == f"{whole.time_at(0):%Y%m}" else 0.0
        outcomes = [state.metered or state.outcome for state in self._desk.runs.month_so_far(period)]
        so_far_kw = max([declared_kw, *(outcome.peak_kw for outcome in outcomes if outcome is not None)])
        public = PublicParameters.of(community.name, community.currency, replace(params, peak_so_far_kw=so_far_kw))
        return self._desk.new_run(public, self._calendar.name(period), declared_kw), params.grid

    def finish(self) -> None:
        """A member that shares can get its final bill from nobody else, so it is waited for however long it takes."""
        desk = self._desk

        def awaited() -> list[str]:
            return sorted(
                {member for run in desk.runs.open() if run.folder for member in run.untold if member in run.sharing}
            )

        while members := awaited():
            self._status.doing(f"waiting for the last readings and receipts, of {', '.join(members)}")
            desk.wait_for(lambda: not awaited(), self._options.wait)
        desk.wait_for(lambda: not any(run.folder for run in desk.runs.open()), self._options.wait)
