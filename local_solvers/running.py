"""A building as it really runs: step by step, on a load that no plan knew.

Every device takes its set point as far as it can. Batteries then leave theirs just enough to keep the meter in a band.
Without a plan that band is zero, which is self-consumption, and cars charge at full power.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array, Frozen
from commonwatt.community.store import Runs, Store
from commonwatt.community.thermal import due_kwh, set_points_kwh
from commonwatt.local_solvers.dispatch import Sums

# A plan that curtails less than this share of the PV leaves the inverter free.
_CURTAILING = 1e-3


class Course(NamedTuple):
    """A device's set points from step `first`, charging positive, and the energy that they lead to.

    For curtailment they are the most that the PV may give.
    """

    first: int
    power_kw: Array
    energy_kwh: Array

    @classmethod
    def of(cls, store: Store, charge_kw: Array, discharge_kw: Array, dt: float) -> "Course":
        power_kw = charge_kw - discharge_kw
        if store.account == "curtailment":
            power_kw = np.where(charge_kw > _CURTAILING * store.charge_kw, store.charge_kw - charge_kw, inf)
        return cls(store.first, power_kw, store.energy_kwh(charge_kw, discharge_kw, dt))


class Band(NamedTuple):
    """The net loads between which batteries keep their set points, per step.

    `peak_kw` is the import above which a member's own peak charge would pass the planned one.
    """

    low_kw: Array
    high_kw: Array
    peak_kw: Array | None = None

    @classmethod
    def around(cls, planned_kw: Array, zero_kw: float, limits: Member | Parameters, faces_grid: bool) -> "Band":
        """Within the limits, and at zero where the plan is within `zero_kw` of it.

        A flow that faces the grid changes its price at zero, so it also stays on the plan's side of that.
        """
        is_free = (np.abs(planned_kw) > zero_kw) & (not faces_grid)
        low_kw = np.where(is_free | (planned_kw < -zero_kw), -limits.export_limit_kw, 0.0)
        high_kw = np.where(is_free | (planned_kw > zero_kw), limits.import_limit_kw, 0.0)
        peak_kw = _planned_peak_kw(limits, planned_kw) if isinstance(limits, Member) else None
        high_kw = high_kw if peak_kw is None else np.minimum(high_kw, peak_kw)
        return cls(np.minimum(low_kw, planned_kw), np.maximum(high_kw, planned_kw), peak_kw)

    @classmethod
    def unbounded(cls, steps: int) -> "Band":
        return cls(np.full(steps, -inf), np.full(steps, inf))


def _planned_peak_kw(member: Member, planned_kw: Array) -> Array | None:
    if member.free_import_kw is None:
        return None
    peak_kw = member.free_import_kw.copy()
    for period in member.periods:
        peak_kw[period] += (planned_kw - member.free_import_kw)[period].max(initial=0.0)
    return peak_kw


class Orders(Frozen):
    """A building's plan. Its courses and its band count their steps from `first`."""

    first: int
    courses: Mapping[str, Course]
    band: Band


class Room(Sums):
    """The net load of a step so far, and how far it can still be moved: by batteries, and as a last resort."""

    net_kw: float
    battery_up_kw: float
    battery_down_kw: float
    curtailable_kw: float
    unplanned_cars_kw: float

    def shares(self, band_kw: tuple[float, float], limits_kw: tuple[float, float]) -> tuple[float, float]:
        """The signed shares of their room with which batteries keep the band, and the others then the limits."""
        by_batteries = _share(_way_into(band_kw, self.net_kw), self.battery_up_kw, self.battery_down_kw)
        net_kw = self.net_kw + by_batteries * (self.battery_up_kw if by_batteries > 0 else self.battery_down_kw)
        return by_batteries, _share(_way_into(limits_kw, net_kw), self.curtailable_kw, self.unplanned_cars_kw)


def _way_into(span: tuple[float, float], value: float) -> float:
    return min(max(value, span[0]), span[1]) - value


def _share(wanted: float, up: float, down: float) -> float:
    room = up if wanted > 0 else down
    return max(min(wanted / room, 1.0), -1.0) if room > 0 else 0.0


def floor_kwh(store: Store, dt: float) -> Array:
    """The least energy at each step's end from which full power still meets every later request."""
    if store.heat is not None:
        return due_kwh(store, dt, set_points_kwh(store))
    floor = (store.low_kwh if store.band_kwh is None else store.band_kwh).tolist()
    gains = dt * store.charge_efficiency * store.charge_kw - store.drained_kwh
    for t, gain in zip(range(store.steps - 1, 0, -1), gains[::-1].tolist(), strict=False):
        floor[t - 1] = max(floor[t - 1], (floor[t] - gain) / store.retention)
    return np.array(floor)


def is_battery(store: Store) -> bool:
    return store.holds_energy and not store.is_vehicle and store.heat is None


class RunningStore:
    """`powers_kw` and `energies_kwh` record the steps that it has run. In the open step it may move `power_kw`."""

    def __init__(self, store: Store, dt: float, held: Sequence[float] | None, floor: Array | None = None) -> None:
        self.store, self._dt, self.is_battery = store, dt, is_battery(store)
        self.energy_kwh, self.discharged_kwh = held or (store.initial_kwh, 0.0)
        self._floor_kwh = floor_kwh(store, dt) if floor is None and (self.is_battery or store.heat) else floor
        self._per_kwh = store.charge_efficiency
        self.powers_kw, self.energies_kwh = list[float](), list[float]()
        self.power_kw = self.least_kw = self.most_kw = self._idle_kwh = self._minimum_kw = 0.0

    def open(self, step: int, course: Course | None, course_step: int) -> None:
        store, t = self.store, step - self.store.first
        planned_kw = planned_kwh = None
        if course is not None and 0 <= (own := course_step - course.first) < len(course.power_kw):
            planned_kw, planned_kwh = float(course.power_kw[own]), float(course.energy_kwh[own])
        self._idle_kwh = store.retention * self.energy_kwh - (0.0 if store.drain_kwh is None else store.drain_kwh[t])
        if store.cop is not None:
            self._per_kwh = store.charge_efficiency * float(store.cop[t])
        most_in_kw = min(float(store.charge_kw[t]), max(self._power_to(store.high_kwh[t]), 0.0))
        left_kw = max(store.max_discharge_kwh - self.discharged_kwh, 0.0) / self._dt
        held_kw = max(-self._power_to(0.0), 0.0) if store.holds_energy else inf
        most_out_kw = min(float(store.discharge_kw[t]), left_kw, held_kw)
        self._minimum_kw = 0.0
        if store.runs is not None:
            self.power_kw = self.least_kw = self.most_kw = self._run_kw(store.runs, t, course, course_step)
        elif store.heat is not None and self._floor_kwh is not None:
            # A thermostat follows the planned level. Whatever the plan says, it keeps the comfort.
            assert store.comfort_kwh is not None
            level_kwh = self._floor_kwh[t] if planned_kwh is None else max(planned_kwh, store.comfort_kwh[t])
            self.power_kw = self.least_kw = self.most_kw = _clipped(self._power_to(level_kwh), 0.0, most_in_kw)
        elif self._floor_kwh is not None:
            # A plan that stays under the floor has a limit to keep, so it is not overruled.
            least_kw = self._power_to(min(self._floor_kwh[t], inf if planned_kwh is None else planned_kwh))
            self.least_kw, self.most_kw = _clipped(least_kw, -most_out_kw, most_in_kw), most_in_kw
            self.power_kw = _clipped(planned_kw or 0.0, self.least_kw, self.most_kw)
        elif store.account == "curtailment":
            self.power_kw = self.least_kw = 0.0 if planned_kw is None else max(most_in_kw - planned_kw, 0.0)
            self.most_kw = most_in_kw
        elif store.is_vehicle and planned_kw is None:
            self.power_kw = self.most_kw = _clipped(self._power_to(store.high_kwh[-1]), 0.0, most_in_kw)
            self.least_kw, self._minimum_kw = 0.0, min(store.min_charge_share * store.charge_kw[t], self.power_kw)
        else:
            self.power_kw = self.least_kw = self.most_kw = _clipped(planned_kw or 0.0, -most_out_kw, most_in_kw)

    def _run_kw(self, runs: Runs, t: int, course: Course | None, course_step: int) -> float:
        """An appliance starts when its plan does, at once without one, and in any case in time. It then runs through.

        It holds no energy, so `energy_kwh` counts the steps that it has run.
        """
        if not self.energy_kwh and t < runs.count - 1 and course is not None:
            drawing, silent = np.flatnonzero(course.power_kw > 0), int((runs.profile_kw > 0).argmax())
            if not len(drawing) or course_step < course.first + drawing[0] - silent:
                return 0.0
        self.energy_kwh += 1
        return float(runs.profile_kw[int(self.energy_kwh) - 1]) if self.energy_kwh <= len(runs.profile_kw) else 0.0

    def close(self) -> float:
        """Runs the step, and returns its power. A charger that is turned down below its minimum stops."""
        store, power_kw = self.store, 0.0 if 0 < self.power_kw < self._minimum_kw else self.power_kw
        if store.holds_energy:
            stored_kw = power_kw * self._per_kwh if power_kw > 0 else power_kw / store.discharge_efficiency
            self.energy_kwh = float(self._idle_kwh + self._dt * stored_kw)
        self.discharged_kwh += self._dt * max(-power_kw, 0.0)
        self.powers_kw.append(power_kw)
        self.energies_kwh.append(self.energy_kwh)
        # A trip that took more than there was is a shortfall of this step, and no debt of the next.
        self.energy_kwh = max(self.energy_kwh, 0.0)
        return power_kw

    def _power_to(self, energy_kwh: float) -> float:
        change_kw, store = float(energy_kwh - self._idle_kwh) / self._dt, self.store
        return change_kw / self._per_kwh if change_kw > 0 else change_kw * store.discharge_efficiency


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class RunningBuilding:
    """Each step is opened and then closed. In between, the community may ask for a share of its room."""

    def __init__(self, member: Member, stores: Sequence[RunningStore], heeds_limits: bool = True) -> None:
        self.member, self.stores, self._heeds_limits = member, stores, heeds_limits
        self.net_kw: list[float] = []

    def open(self, step: int, orders: Orders | None) -> Room:
        member, courses, t = self.member, orders.courses if orders else {}, step - (orders.first if orders else 0)
        self._present = [run for run in self.stores if 0 <= step - run.store.first < run.store.steps]
        for run in self._present:
            run.open(step, courses.get(run.store.device), t)
        self._batteries = [run for run in self._present if run.is_battery]
        self._others = [run for run in self._present if not run.is_battery]
        self._base_kw, limits_kw = float(member.load_kw[step] - member.pv_kw[step]), (-inf, inf)
        if self._heeds_limits:
            limits_kw = -float(member.export_limit_kw[step]), float(member.import_limit_kw[step])
            cars = [run for run in self._others if run.store.is_vehicle]
            _move(cars, min(member.charger_limit_kw[step] - sum(max(run.power_kw, 0.0) for run in cars), 0.0))
        is_planned = orders is not None and t < len(orders.band.low_kw)
        band_kw = (orders.band.low_kw[t], orders.band.high_kw[t]) if orders and is_planned else (0.0, 0.0)
        if member.inverter_limit_kw < inf:
            self._keep_inverter(step)
        net_kw = self._base_kw + sum(run.power_kw for run in self._present)
        net_kw += _move(self._batteries, _way_into(band_kw, net_kw))
        self._last_resorts = [run for run in self._others if run.least_kw < run.most_kw]
        for run in self._last_resorts:
            run.most_kw = run.power_kw if run.store.is_vehicle else run.most_kw
        net_kw += _move(self._last_resorts, _way_into(limits_kw, net_kw))
        up_kw, down_kw = _room(self._batteries)
        up_kw, down_kw = min(up_kw, max(limits_kw[1] - net_kw, 0.0)), min(down_kw, max(net_kw - limits_kw[0], 0.0))
        if orders and is_planned and orders.band.peak_kw is not None:
            # The community's band is not kept at the price of a member's own peak.
            up_kw = min(up_kw, max(float(orders.band.peak_kw[t]) - net_kw, 0.0))
        self._room = Room(net_kw, up_kw, down_kw, *_room(self._last_resorts))
        return self._room

    def _keep_inverter(self, step: int) -> None:
        """PV goes first. What the inverter cannot pass goes into the batteries, and what does not fit is clipped."""
        pv_kw, limit_kw = max(float(self.member.pv_kw[step]), 0.0), self.member.inverter_limit_kw
        clipping = [run for run in self._others if run.store.account == "curtailment"]
        missing_kw = _way_into(
            (pv_kw - limit_kw, pv_kw + limit_kw), sum(run.power_kw for run in (*self._batteries, *clipping))
        )
        missing_kw -= _move(self._batteries, missing_kw)
        if (missing_kw := missing_kw - _move(clipping, missing_kw)) < 0:
            # The limit holds even against what a battery needs for its final state.
            for run in self._batteries:
                run.least_kw = min(run.least_kw, 0.0)
            _move(self._batteries, missing_kw)
        for run in clipping:
            run.least_kw = run.power_kw
        # The batteries' later moves keep to what is left.
        passed_kw = pv_kw - sum(run.power_kw for run in (*self._batteries, *clipping))
        up_kw, down_kw = _room(self._batteries)
        up, down = (
            _share(max(limit_kw + passed_kw, 0.0), up_kw, down_kw),
            _share(min(passed_kw - limit_kw, 0.0), up_kw, down_kw),
        )
        for run in self._batteries:
            run.most_kw = run.power_kw + up * (run.most_kw - run.power_kw)
            run.least_kw = run.power_kw + down * (run.power_kw - run.least_kw)

    def close(self, by_batteries: float = 0.0, by_others: float = 0.0) -> None:
        room = self._room
        _move(self._batteries, by_batteries * (room.battery_up_kw if by_batteries > 0 else room.battery_down_kw))
        _move(self._last_resorts, by_others * (room.curtailable_kw if by_others > 0 else room.unplanned_cars_kw))
        self.net_kw.append(self._base_kw + sum(run.close() for run in self._present))


def _room(runs: Sequence[RunningStore]) -> tuple[float, float]:
    return sum(run.most_kw - run.power_kw for run in runs), sum(run.power_kw - run.least_kw for run in runs)


def _move(runs: Sequence[RunningStore], wanted_kw: float) -> float:
    """Changes their summed power by as much of this as they can, each by the same share of its room."""
    if not wanted_kw or not runs:
        return 0.0
    up_kw, down_kw = _room(runs)
    share = _share(float(wanted_kw), up_kw, down_kw)
    for run in runs:
        run.power_kw += share * (run.most_kw - run.power_kw if share > 0 else run.power_kw - run.least_kw)
    return share * (up_kw if share > 0 else down_kw)
