"""A worker that reads its buildings once for a whole study, and then plans one day after another."""

from collections.abc import Mapping, Sequence

import numpy as np

from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import noted_warnings
from commonwatt.community.matching import TariffGroups
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import DEVICE_LINES
from commonwatt.community.spec import Array
from commonwatt.community.states import starting_step
from commonwatt.community.store import Store
from commonwatt.community.thermal import heated_path
from commonwatt.io.reader.sources import as_measured
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.dispatch import Request, Responder
from commonwatt.local_solvers.kernel_loading import load_kernel
from commonwatt.local_solvers.overhang import with_least_ends
from commonwatt.local_solvers.requests import Introduce, Introduction, Loads
from commonwatt.studies.baseline import QuickAlone
from commonwatt.studies.calendar import Day
from commonwatt.studies.kept import KeptDay
from commonwatt.studies.windows import Held, fixed_cost_of, member_for, member_on, own_peak_kw, store_on


class DaySums(Loads):
    """The loads of the whole window. The costs and the energy left are of the day alone.

    The costs are by `DEVICE_LINES`, then by `CONNECTION_LINES`.
    """

    device_costs: Array
    stored_kwh: float


class OpenDay(Request[Introduction]):
    """Cuts out a day with its look-ahead. The requests of a community's worker then apply to that window."""

    day: Day
    params: Parameters
    held: Mapping[str, Held]
    aims: bool
    by_rule: bool


class CloseDay(Request[tuple[DaySums, dict[str, Held]]]):
    """Carries out the incumbents' `day` from what was `held`, and says what is held then."""

    day: Day
    held: Mapping[str, Held]


class DayWorker(Responder):
    def __init__(self, source: BuildingSource, params: Parameters, local_solver: str, is_baseline: bool) -> None:
        load_kernel()
        with noted_warnings() as self._notes, as_measured():
            self._whole = [with_least_ends(member, params.horizon) for member in source.members(params)]
        self._local_solver, self._is_baseline = local_solver, is_baseline
        self._window: Batch | None = None
        self._kept = KeptDay()

    @property
    def parts(self) -> Sequence[Responder | None]:
        return [QuickAlone(self._window) if self._window and self._is_baseline else None, self._window, self._kept]

    @Introduce.handler
    def _introduce(self, request: Introduce) -> Introduction:
        notes = self._notes + [note for member in self._whole for note in member.notes]
        return Introduction([member.id for member in self._whole], TariffGroups.of(self._whole), notes, [], 0.0)

    @OpenDay.handler
    def _open_day(self, request: OpenDay) -> Introduction:
        day, held = request.day, request.held
        members = [
            member_for(whole, day, held.get(whole.id, {}), request.params, request.aims, request.by_rule)
            for whole in self._whole
        ]
        self._window = Batch(members, request.params, self._local_solver)
        return self._window.answer(Introduce())

    @CloseDay.handler
    def _close_day(self, request: CloseDay) -> tuple[DaySums, dict[str, Held]]:
        assert self._window is not None, "a day is closed after it is opened"
        candidates, solver, day = self._window.worker.candidates, self._window.worker.solver, request.day
        costs, stored_kwh, after, dt = np.zeros(len(DEVICE_LINES)), 0.0, dict[str, Held](), solver.dt
        self._kept = KeptDay()
        for whole, member, schedule in zip(self._whole, solver.members, candidates.incumbent_schedules(), strict=True):
            before, ran = request.held.get(member.id, {}), []
            # An appliance that has finished is in no later window, but must not run again.
            waiting = {store.device for store in whole.stores if store.runs and store.window.stop > day.kept}
            own = {device: state for device, state in before.items() if device in waiting}
            for store, charge_kw, discharge_kw in member.powers(schedule):
                if store.first >= day.steps:
                    continue
                kept = slice(min(day.steps - store.first, store.steps))
                ran.append(
                    (store_on(store, kept, day, store.first, store.initial_kwh), charge_kw[kept], discharge_kw[kept])
                )
                costs += device_costs(store, kept, charge_kw[kept], discharge_kw[kept], dt)
                counted, discharged_kwh = before.get(store.device, (0.0, 0.0))
                if store.runs is not None:
                    if store.device in waiting:
                        own[store.device] = counted + max(day.steps - starting_step(store, charge_kw), 0), 0.0
                elif store.account in DEVICE_LINES and store.first + store.steps >= day.steps:
                    energy_kwh = float(_path_kwh(store, charge_kw, discharge_kw, dt)[kept][-1]) * store.holds_energy
                    own[store.device] = energy_kwh, discharged_kwh + dt * float(discharge_kw[kept].sum())
                    stored_kwh += energy_kwh * stores_electricity(store)
            own |= self._kept.add(member_on(member, slice(day.steps)), ran, own_peak_kw(whole, day, before), dt)
            if own:
                after[member.id] = own
        loads = candidates.tariffs.add_up(candidates.groups, candidates.incumbent.net_kw)
        return DaySums(*loads, np.append(costs, self._kept.connection_costs), stored_kwh), after


def _path_kwh(store: Store, charge_kw: Array, discharge_kw: Array, dt: float) -> Array:
    return store.energy_kwh(charge_kw, discharge_kw, dt) if store.heat is None else heated_path(store, charge_kw, dt)[0]


def stores_electricity(store: Store) -> bool:
    """Whether it is a battery, or a member's own vehicle."""
    return store.account == "wear" and store.holds_energy and store.heat is None


def device_costs(store: Store, steps: slice, charge_kw: Array, discharge_kw: Array, dt: float) -> Array:
    """What some of a store's steps cost at these powers, by `DEVICE_LINES`."""
    costs, wear = np.zeros(len(DEVICE_LINES)), dt * store.wear_cost * float(discharge_kw.sum())
    if store.account in DEVICE_LINES:
        running = dt * float(store.charge_cost[steps] @ charge_kw + store.discharge_cost[steps] @ discharge_kw)
        costs[DEVICE_LINES.index(store.account)] = fixed_cost_of(store, steps) + running - wear
        costs[DEVICE_LINES.index("wear")] += wear
    return costs
