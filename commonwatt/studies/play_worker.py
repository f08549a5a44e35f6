"""A worker that plays a study's days: it plans on what is known, and runs its buildings on what really happened."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import Shortfall, noted_warnings
from commonwatt.community.horizon import MOST_DAYS_BEYOND, steps_per_day
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters, Tariff
from commonwatt.community.settlement.bills import DEVICE_LINES
from commonwatt.community.spec import Array
from commonwatt.coordinator.runtimes.runtime import add_up
from commonwatt.coordinator.settings import RULES
from commonwatt.io.reader.sources import as_measured
from commonwatt.local_solvers.dispatch import Request, Responder, Sums
from commonwatt.local_solvers.kernel_loading import load_kernel
from commonwatt.local_solvers.overhang import with_least_ends
from commonwatt.local_solvers.requests import Introduce, Introduction
from commonwatt.local_solvers.running import Room, RunningBuilding, RunningStore, floor_kwh, is_battery
from commonwatt.local_solvers.shortfalls import heat_shortfalls, limit_shortfalls, store_shortfalls
from commonwatt.local_solvers.uncontrolled import rule_orders
from commonwatt.operation.worker import WindowWorker
from commonwatt.studies.baseline import QuickAlone
from commonwatt.studies.calendar import Day
from commonwatt.studies.cases import Case
from commonwatt.studies.kept import KeptDay
from commonwatt.studies.outlook import Outlook
from commonwatt.studies.windows import OWN_PEAK, Held, member_on, own_peak_kw, raised_peak_kw, store_on
from commonwatt.studies.worker import DaySums, device_costs, stores_electricity


class Metered(Sums):
    """Per step, the forecasts less the real load and PV, and the power beyond the members' own limits."""

    sums: DaySums
    load_error_kw: Array
    pv_error_kw: Array
    overload_kw: Array


class BeginDay(Request[TariffGroups]):
    """Forgets all plans, and starts from what is `held`. The answer has the day's real prices."""

    day: Day
    held: Mapping[str, Held]


class OpenWindow(Request[Introduction]):
    """Opens the members as they look at the window's start."""

    window: Day
    params: Parameters
    aims: bool


class OpenStep(Request[Room]):
    """Each building follows its orders on its real load."""

    step: int


class CloseStep(Request[float]):
    """Uses these shares of the buildings' room, and gives their net load."""

    by_batteries: float
    by_others: float


class EndDay(Request[tuple[Metered, dict[str, Held], list[Shortfall]]]):
    """What the meters show by these `tariffs`, what is held now, and what was left unmet."""

    tariffs: TariffGroups


class PlayWorker(WindowWorker):
    def __init__(
        self, source: BuildingSource, params: Parameters, local_solver: str, case: Case, tariff: Tariff
    ) -> None:
        super().__init__(local_solver)
        load_kernel()
        horizon, is_rule = params.horizon, case.method in RULES
        with noted_warnings() as self._notes, as_measured():
            self._whole = [with_least_ends(member, horizon) for member in source.members(params)]
            forecast = "perfect" if is_rule else case.forecast
            self._outlook = Outlook(source, self._whole, horizon, tariff, forecast, case.prices_published)
        self._horizon, stores = horizon, (store for member in self._whole for store in member.stores)
        self._floors = {store: floor_kwh(store, horizon.dt) for store in stores if is_battery(store) or store.heat}
        self._rules = [rule_orders(each, horizon.dt, case.method != "uncontrolled") for each in self._whole if is_rule]
        self._kept, self._is_baseline = KeptDay(), case.is_baseline

    @property
    def parts(self) -> Sequence[Responder | None]:
        return [QuickAlone(self._window) if self._window and self._is_baseline else None, *super().parts, self._kept]

    @Introduce.handler
    def _introduce(self, request: Introduce) -> Introduction:
        notes = self._notes + self._outlook.notes + [note for member in self._whole for note in member.notes]
        return Introduction([member.id for member in self._whole], TariffGroups.of(self._whole), notes, [], 0.0)

    @BeginDay.handler
    def _begin_day(self, request: BeginDay) -> TariffGroups:
        day, dt = request.day, self._horizon.dt
        in_sight = day.last + MOST_DAYS_BEYOND * steps_per_day(self._horizon)
        self._day, self.orders, self._buildings = day, self._rules or None, []
        self._kept, self._held = KeptDay(), request.held
        self._peaks_kw = [own_peak_kw(whole, day, request.held.get(whole.id, {})) for whole in self._whole]
        for whole in self._whole:
            held = request.held.get(whole.id, {})
            stores = tuple(store for store in whole.stores if day.first < store.window.stop and store.first < in_sight)
            runs = [
                RunningStore(store, dt, held.get(store.device), self._floors.get(store))
                for store in stores
                if store.first < day.kept
            ]
            self._buildings.append(RunningBuilding(replace(whole, stores=stores), runs, not self._rules))
        self._expected_kw = np.full((2, day.steps), np.nan)
        return TariffGroups.of(self._days_prices())

    def _days_prices(self) -> list[Member]:
        steps = slice(self._day.first, self._day.kept)
        return [
            replace(each, import_price=each.import_price[steps], export_price=each.export_price[steps])
            for each in self._whole
        ]

    @OpenWindow.handler
    def _open_window(self, request: OpenWindow) -> Introduction:
        window, wholes = request.window, [building.member for building in self._buildings]
        held = [_held(building, window.first) for building in self._buildings]
        for building, own, peak_kw in zip(self._buildings, held, self._peaks_kw, strict=True):
            if building.member.free_import_kw is not None:
                today = member_on(building.member, self._day.window)
                own[OWN_PEAK] = raised_peak_kw(today, np.array(building.net_kw), peak_kw), 0.0
        seen = self._outlook.members(wholes, window, held, request.params, request.aims)
        acted_on = slice(window.first - self._day.first, window.kept - self._day.first)
        self._expected_kw[:, acted_on] = _load_and_pv_kw(seen, slice(window.steps))
        return self.open(seen, request.params)

    @OpenStep.handler
    def _open_step(self, request: OpenStep) -> Room:
        return add_up([each.open(request.step, own) for each, own in zip_longest(self._buildings, self.orders or ())])

    @CloseStep.handler
    def _close_step(self, request: CloseStep) -> float:
        for building in self._buildings:
            building.close(request.by_batteries, request.by_others)
        return sum(building.net_kw[-1] for building in self._buildings)

    @EndDay.handler
    def _end_day(self, request: EndDay) -> tuple[Metered, dict[str, Held], list[Shortfall]]:
        day, dt, steps = self._day, self._horizon.dt, slice(self._day.first, self._day.kept)
        horizon = self._horizon.between(self._horizon.time_at(day.first), self._horizon.time_at(day.kept))
        costs, overload_kw, stored_kwh, unmet = np.zeros(len(DEVICE_LINES)), np.zeros(day.steps), 0.0, list[Shortfall]()
        net_kw = np.array([building.net_kw for building in self._buildings])
        held = dict[str, Held]()
        for building, own_kw, peak_kw in zip(self._buildings, net_kw, self._peaks_kw, strict=True):
            member, chargers_kw, ran = building.member, np.zeros((2, day.steps)), []
            for run in building.stores:
                store, power_kw, first = run.store, np.array(run.powers_kw), max(run.store.first, day.first)
                own = slice(first - store.first, first - store.first + len(power_kw))
                powers = np.maximum([power_kw, -power_kw], 0.0)
                initial_kwh = self._held.get(member.id, {}).get(store.device, (store.initial_kwh,))[0]
                ran.append((store_on(store, own, day, first - day.first, initial_kwh), powers[0], powers[1]))
                costs += device_costs(store, own, powers[0], powers[1], dt)
                stored_kwh += run.energy_kwh * stores_electricity(store)
                chargers_kw[:, first - day.first :][:, : len(power_kw)] += powers * store.is_vehicle
                held_kwh = np.array(run.energies_kwh)
                if store.heat is not None:
                    path = np.maximum(held_kwh, 0.0), np.maximum(-held_kwh, 0.0)
                    unmet += heat_shortfalls(member.id, ran[-1][0], path, horizon, "")
                elif store.holds_energy:
                    today = replace(store, first=first - day.first, low_kwh=store.low_kwh[own])
                    unmet += store_shortfalls(member.id, today, held_kwh, horizon, "got {}")
            if left := {**_held(building, day.kept), **self._kept.add(member_on(member, steps), ran, peak_kw, dt)}:
                held[member.id] = left
            for name, flow_kw, limits in (
                ("connection", own_kw, (member.import_limit_kw[steps], member.export_limit_kw[steps])),
                ("chargers", chargers_kw.max(axis=0), (member.charger_limit_kw[steps],) * 2),
            ):
                unmet += limit_shortfalls(member.id, name, flow_kw, (limits[0], limits[1]), horizon)
                overload_kw += np.maximum(np.maximum(flow_kw - limits[0], -flow_kw - limits[1]), 0.0)
        loads = request.tariffs.add_up(request.tariffs.rows(self._days_prices()), net_kw)
        errors_kw = self._expected_kw - _load_and_pv_kw(self._whole, steps)
        costs = np.append(costs, self._kept.connection_costs)
        return Metered(DaySums(*loads, costs, stored_kwh), errors_kw[0], errors_kw[1], overload_kw), held, unmet


def _held(building: RunningBuilding, step: int) -> dict[str, tuple[float, float]]:
    """Of the stores that have run before this step, and go on."""
    return {
        run.store.device: (run.energy_kwh, run.discharged_kwh)
        for run in building.stores
        if run.store.first < step < run.store.window.stop
    }


def _load_and_pv_kw(members: list[Member], steps: slice) -> Array:
    return np.asarray(np.sum([(member.load_kw[steps], member.pv_kw[steps]) for member in members], axis=0))
