"""Plays one day of a case: plan, act for a while, meter what happened, and plan again from the true state."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from math import ceil, inf

import numpy as np

from commonwatt.community.errors import InputError, first_few, noted_warnings
from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.loading import load_workers
from commonwatt.coordinator.memory import require_memory
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, add_up, despite_losses
from commonwatt.coordinator.settings import RULES, Settings
from commonwatt.io.reader.sources import as_measured
from commonwatt.local_solvers.requests import Introduction
from commonwatt.operation.replanning import Attempt, Plan, Replanner
from commonwatt.studies.billing import ClosedDay
from commonwatt.studies.calendar import Day
from commonwatt.studies.cases import Case
from commonwatt.studies.days import Carry, Planned, figures_of
from commonwatt.studies.outlook import DayAhead, is_fixed
from commonwatt.studies.play_worker import BeginDay, CloseStep, EndDay, OpenStep, OpenWindow, PlayWorker
from commonwatt.studies.power_flow import DayFlow
from commonwatt.studies.windows import ROUNDING_KWH, parameters_for


def steps_between_plans(case: Case, horizon: Horizon) -> int:
    """Without `replan_every`, an hour, or the fewest steps that hold one."""
    if case.replan_every is None:
        return ceil(timedelta(hours=1) / horizon.step)
    if case.replan_every == timedelta(days=1):
        return horizon.steps
    if case.replan_every % horizon.step:
        minutes = f"{case.replan_every / timedelta(minutes=1):g}min", f"{horizon.step_seconds / 60:g}min"
        raise InputError("replan_every: {} is not a whole number of {} steps; change one of the two".format(*minutes))
    return case.replan_every // horizon.step


class DayPlayer:
    """A case, loaded into the workers of a runtime. No plan outlasts its day, so a resumed study ends the same."""

    closed: ClosedDay

    def __init__(self, case: Case, runtime: OpenRuntime, settings: Settings) -> None:
        self.case, self._runtime, self._settings = case, runtime, settings
        self._sharing = case.is_sharing
        with noted_warnings() as own_notes:
            community = case.community()
        worker = partial(PlayWorker, case=case, tariff=community.tariff)
        with as_measured():
            require_memory(community, "study", runtime.memory_bytes())
            self._whole, introductions, notes = load_workers(community, runtime, settings, worker)
        self._ids, self._notes = [each.ids for each in introductions], list(dict.fromkeys(own_notes + notes))
        self._every = steps_between_plans(case, community.horizon)
        is_fee_known = case.forecast == "perfect" or is_fixed(community.sharing.fee)
        self._fees = None if is_fee_known else DayAhead(community.horizon, case.prices_published)

    def plan(self, day: Day, carry: Carry) -> Planned:
        started, notes = time.perf_counter(), first_few(self._notes)
        played = despite_losses(
            partial(self._play, day, carry), lambda loss: notes.append(f"{loss}; {day.date} started again")
        )
        return replace(played, row=played.row | {"seconds": time.perf_counter() - started}, notes=notes + played.notes)

    def _play(self, day: Day, carry: Carry) -> Planned:
        runtime, attempts, notes = self._runtime, list[Attempt](), list[str]()
        held = [{name: carry.held[name] for name in ids if name in carry.held} for ids in self._ids]
        own_tariffs = runtime.call({k: BeginDay(day, own) for k, own in enumerate(held)})
        tariffs = TariffGroups.of(own_tariffs)
        peak_kw = opening_peak_kw = carry.peak_before(day, self._whole)
        price = None if carry.price is None else np.array(carry.price)
        replanner = Replanner(runtime, self.case.method, self._settings, price)
        shadow_price = np.full(day.steps, np.nan)
        for window in self._windows(day):
            if self.case.method not in RULES:
                params, aims = self._seen(window, peak_kw), window.last < self._whole.horizon.steps
                attempt = replanner.replan(window.first, params, partial(self._open, window, params), aims)
                # A day's plans mostly warn of the same, which would crowd out what went wrong.
                if attempt.failure or not any(each.notes for each in attempts):
                    notes += self._told(attempt, window, replanner.plan)
                attempts.append(attempt)
            peak_kw = self._act(window, replanner.plan, peak_kw)
            if (plan := replanner.plan) is not None and plan.shadow_price is not None:
                in_force = plan.shadow_price[window.first - plan.first : window.kept - plan.first]
                shadow_price[window.first - day.first :][: len(in_force)] = in_force
        row, after, unmet = self._meter(day, tariffs, opening_peak_kw, attempts, shadow_price)
        if (plan := replanner.plan) is not None and plan.shadow_price is not None:
            after = replace(after, price=np.roll(plan.shadow_price, plan.first - day.kept).tolist())
        played = Planned(row, after, first_few([*unmet, *notes]))
        return played.billed(self.closed) if self.case.bills else played

    def _windows(self, day: Day) -> Iterator[Day]:
        """Each stretch between two plans, with its look-ahead."""
        ahead, starts = ceil(self.case.look_ahead / self._whole.horizon.step), day.period_starts
        for first in range(day.first, day.kept, self._every):
            kept = min(first + self._every, day.kept)
            last = min(kept + ahead, day.last)
            crossed = tuple(day.first + start - first for start in starts if day.first + start < last)
            yield Day(day.date, first, kept, last, False, crossed)

    def _seen(self, window: Day, peak_kw: float) -> Parameters:
        """Members bring their own prices, so the community's are left out."""
        params = parameters_for(self._whole, window, peak_kw)
        fee = params.fee if self._fees is None else self._fees.seen(self._whole.fee, window)
        return replace(params, import_price=None, export_price=None, fee=fee, period_starts=window.period_starts)

    def _open(self, window: Day, params: Parameters, aims: bool) -> list[Introduction]:
        return self._runtime.each(OpenWindow(window, params, aims))

    def _told(self, attempt: Attempt, window: Day, plan: Plan | None) -> list[str]:
        moment = f"{self._whole.horizon.time_at(window.first):%Y-%m-%d %H:%M}"
        if attempt.failure is None:
            return [f"{moment}, {note}" for note in attempt.notes]
        is_planned = plan is not None and window.first < plan.first + len(plan.feeder_kw)
        instead = "the last plan went on" if is_planned else "the devices ran without a plan"
        return [f"{moment}, planning failed and {instead}: {attempt.failure}"]

    def _act(self, window: Day, plan: Plan | None, peak_kw: float) -> float:
        """Runs the steps up to the next plan, and returns the billing period's peak."""
        whole = self._whole
        for step in range(window.first, window.kept):
            room, shares = self._runtime.total(OpenStep(step)), (0.0, 0.0)
            if self._sharing:
                band_kw = limits_kw = -float(whole.export_limit_kw[step]), float(whole.import_limit_kw[step])
                if plan is not None and (t := step - plan.first) < len(plan.feeder_kw):
                    free_kw = max(peak_kw, plan.feeder_kw[plan.params.periods[0]].max()) if whole.peak_price else inf
                    band_kw = float(plan.band.low_kw[t]), float(min(plan.band.high_kw[t], free_kw))
                shares = room.shares(band_kw, limits_kw)
            peak_kw = max(peak_kw, sum(self._runtime.each(CloseStep(*shares))))
        return peak_kw

    def _meter(
        self, day: Day, tariffs: TariffGroups, peak_kw: float, attempts: list[Attempt], shadow_price: Array
    ) -> tuple[dict[str, object], Carry, list[str]]:
        params = parameters_for(self._whole, replace(day, last=day.kept), peak_kw)
        problem, answers = community_problem(params, tariffs), self._runtime.each(EndDay(tariffs))
        metered, dt = add_up([own for own, _, _ in answers]), params.horizon.dt
        figures, feeder_kw = figures_of(problem, self._sharing, metered.sums, day.steps), metered.sums.total_kw
        self.closed = ClosedDay(self._runtime, params, tariffs, metered.sums, shadow_price if self._sharing else None)
        flow = None if self.case.is_baseline else DayFlow.of(self.closed)
        found = [*(each for _, _, own in answers for each in own), *problem.overloads(feeder_kw)]
        unmet = [each for each in found if each.amount > ROUNDING_KWH] + (flow.overloads if flow else [])
        is_proven = bool(attempts) and all(each.is_proven for each in attempts)
        row: dict[str, object] = {
            "status": "optimal" if is_proven and not unmet else "feasible",
            "gap": max((each.gap for each in attempts if each.gap is not None), default=None),
            "iterations": sum(each.rounds for each in attempts),
            "shortfalls": len(unmet),
            **figures,
            **(flow.figures if flow else {}),
            "plans": len(attempts),
            "failed_plans": sum(each.failure is not None for each in attempts),
            "shortfall_kwh": sum(each.amount for each in unmet if each.unit == "kWh"),
            "overload_kwh": round(dt * float((metered.overload_kw + np.abs(params.overload_kw(feeder_kw))).sum()), 6),
            "load_error_kw": float(np.abs(metered.load_error_kw).mean()) if attempts else None,
            "pv_error_kw": float(np.abs(metered.pv_error_kw).mean()) if attempts else None,
        }
        after = Carry({name: own for _, part, _ in answers for name, own in part.items()}, figures["period_peak_kw"])
        return row, after, [f"as metered: {each}" for each in unmet]
