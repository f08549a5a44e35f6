"""`Controller`: the loop of a played study, for live use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import ceil
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from commonwatt.api.keywords import suggesting_keywords
from commonwatt.community.building import Building
from commonwatt.community.community import Community
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.horizon import Duration, Horizon, Moment
from commonwatt.community.member import Member
from commonwatt.community.messages import merged
from commonwatt.community.parameters import Parameters, Sharing, Tariff
from commonwatt.community.spec import NonNegative, Number, Share
from commonwatt.community.states import with_own_peak
from commonwatt.community.store import Store
from commonwatt.coordinator.runtimes.runtime import LocalRuntime, add_up
from commonwatt.coordinator.settings import Settings, require_choice
from commonwatt.io.scenario.loading import load
from commonwatt.local_solvers.kernel_loading import load_kernel
from commonwatt.local_solvers.requests import ListShortfalls
from commonwatt.local_solvers.running import Band, Course, Orders, RunningBuilding, RunningStore, is_battery
from commonwatt.operation.present import (
    States,
    continued,
    member_of,
    plugged_in,
    while_plugged,
    with_states,
    without_data,
)
from commonwatt.operation.replanning import Attempt, Replanner
from commonwatt.operation.starts import Starts
from commonwatt.operation.worker import WindowWorker

Source = Literal["plan", "last plan", "default"]


@dataclass(frozen=True, eq=False)
class SetPoints:
    """What to do until `expires`, with a row per step.

    Attributes:
        power_kw: A column per building and device. Charging is positive.
        net_kw: A column per building, with its meter's expected net load.
        expires: When to ask again.
        source: `plan` for a new plan, or else `last plan` or `default`.
        reason: Why there is no new plan, if there is none.
        warnings: What was not quite as asked.
    """

    power_kw: pd.DataFrame
    net_kw: pd.DataFrame
    expires: datetime
    source: Source
    reason: str | None
    warnings: list[str]


class Controller:
    """Plans a community again and again from its measured state, in this process.

    Args:
        community: A `Community`, or the path of a scenario file.
        replan_every: How long set points last, such as `"1h"`. The default is one step.
        look_ahead: How far each plan looks beyond that.
        method: `admm`, `central` or `alone`.
        gap: As in `solve`, for each plan. So are `time_limit`, `max_iterations`, `local_solver` and `solver`.
    """

    @suggesting_keywords
    def __init__(
        self,
        community: Community | str | PathLike[str],
        *,
        replan_every: timedelta | str | None = None,
        look_ahead: timedelta | str = "24h",
        method: str = "admm",
        gap: float | None = None,
        time_limit: float | None = None,
        max_iterations: int | None = None,
        local_solver: str = "auto",
        solver: str = "HIGHS",
    ) -> None:
        require_choice("method", method, ("admm", "central", "alone"))
        declared = community if isinstance(community, Community) else load(community)
        self._declared = horizon = declared.horizon
        every = horizon.step if replan_every is None else _checked("replan_every", Duration, replan_every)
        if every <= timedelta() or every % horizon.step:
            raise InputError(f"replan_every: {every} is not a whole number of {horizon.step} steps")
        self._steps = every // horizon.step
        ahead = timedelta() if look_ahead in (0, "0") else _checked("look_ahead", Duration, look_ahead)
        self._ahead = ceil(max(ahead, timedelta()) / horizon.step)
        self._community = continued(declared, horizon)
        self._buildings = [continued(each._trusted_copy({"evs": ()}), horizon) for each in declared.buildings]
        self._is_sharing, self._planned_at = method != "alone", -np.inf
        self._planned_for, self._starts = self._buildings, Starts()
        chosen = Settings("local", None, None, local_solver, solver, gap, max_iterations, time_limit)
        runtime = LocalRuntime()
        self._worker = WindowWorker(chosen.local_solver)
        runtime.load([lambda: self._worker])
        self._replanner = Replanner(runtime, method, chosen)
        load_kernel()

    def step(
        self,
        now: datetime | str,
        soc: Mapping[str, Mapping[str, float]] | None = None,
        evs: Mapping[str, Sequence[EV]] | None = None,
        *,
        peak_so_far_kw: float | None = None,
        temperature_c: Mapping[str, Mapping[str, float]] | None = None,
        started: Mapping[str, Mapping[str, datetime | str | None]] | None = None,
        own_peak_so_far_kw: Mapping[str, float] | None = None,
    ) -> SetPoints:
        """The set points from `now` on. A plan that fails raises no error, but a wrong argument does.

        `soc` has each battery's, vehicle's and tank's state of charge, and `temperature_c` each room's temperature, by
        building and device. `evs` are the visits that are plugged in, by building, each with its `delivered_kwh`.
        An appliance is taken to have started when it was told to, unless `started` gives another time, or None.
        `peak_so_far_kw` is the feeder's in this billing period, and `own_peak_so_far_kw` has the buildings'.
        """
        start = datetime.fromtimestamp(int(self._declared.epoch(_checked("now", Moment, now))), UTC)
        horizon = self._declared.between(start, start + (self._steps + self._ahead) * self._declared.step)
        feeder, first = self._community.feeder, self._step_number(horizon)
        if peak_so_far_kw is not None:
            feeder = feeder._trusted_copy({"peak_so_far_kw": _checked("peak_so_far_kw", NonNegative, peak_so_far_kw)})
        with noted_warnings() as notes:
            states = self._states(horizon, soc or {}, temperature_c or {}, started or {})
            buildings = self._measured(horizon, states, evs or {}, own_peak_so_far_kw or {})
            try:
                params = self._community._trusted_copy({"horizon": horizon, "feeder": feeder}).parameters()
                members, has_data = [member_of(building, params) for building in buildings], True
            except InputError as error:
                attempt, params = Attempt(failure=str(error)), Parameters.of(horizon, Tariff(), Sharing(), feeder)
                members, has_data = [without_data(building, horizon).member(params) for building in buildings], False
            else:
                attempt = self._replanner.replan(first, params, lambda _: [self._worker.open(members, params)], False)
        if attempt.failure is None:
            self._planned_at, self._planned_for = horizon.start_epoch, buildings
            notes += [f"best effort: {each}" for each in self._worker.answer(ListShortfalls())]
        orders = self._orders(first, horizon, buildings, members)
        source: Source = "plan" if attempt.failure is None else "default" if orders is None else "last plan"
        runs = self._run(members, params, orders)
        self._starts.keep({name: dict(own.started) for name, own in states.items()}, buildings, runs, horizon)
        power_kw, net_kw = _tables(runs, horizon.times[: self._steps])
        power_kw = while_plugged(power_kw, buildings, members)
        expires, notes = horizon.time_at(self._steps), merged(notes + attempt.notes)
        return SetPoints(power_kw, net_kw if has_data else net_kw * np.nan, expires, source, attempt.failure, notes)

    def _step_number(self, horizon: Horizon) -> int:
        """Of the horizon's start, as the last plan counts. If the clock was set back, that plan is forgotten."""
        if (plan := self._replanner.plan) is None or horizon.start_epoch < self._planned_at:
            self._replanner.plan = None
            return 0
        return plan.first + round((horizon.start_epoch - self._planned_at) / horizon.step_seconds)

    def _by_building(self, name: str, kind: Any, values: Mapping[str, Any]) -> dict[str, Any]:
        checked: dict[str, Any] = _checked(name, dict[str, kind], values)
        for unknown in sorted(checked.keys() - {each.id for each in self._buildings}):
            raise InputError(f"{name}: there is no building {unknown!r}")
        return checked

    def _states(
        self, horizon: Horizon, soc: Mapping[str, Any], temperature_c: Mapping[str, Any], started: Mapping[str, Any]
    ) -> dict[str, States]:
        soc = self._by_building("soc", dict[str, Share], soc)
        temperature_c = self._by_building("temperature_c", dict[str, Number], temperature_c)
        started = self._by_building("started", dict[str, Moment | None], started)
        return {
            each.id: States(
                soc.get(each.id, {}),
                temperature_c.get(each.id, {}),
                self._starts.of(each, started.get(each.id, {}), horizon),
            )
            for each in self._buildings
        }

    def _measured(
        self, horizon: Horizon, states: Mapping[str, States], evs: Mapping[str, Any], peaks_kw: Mapping[str, float]
    ) -> list[Building]:
        evs = self._by_building("evs", list[EV], evs)
        peaks_kw = self._by_building("own_peak_so_far_kw", NonNegative, peaks_kw)
        return [
            with_states(
                with_own_peak(building, peaks_kw[building.id]) if building.id in peaks_kw else building,
                states[building.id],
                [
                    plugged_in(each, f"building {building.id}", horizon, self._steps)
                    for each in evs.get(building.id, ())
                ],
                horizon,
            )
            for building in self._buildings
        ]

    def _orders(
        self, first: int, horizon: Horizon, buildings: list[Building], members: list[Member]
    ) -> list[Orders] | None:
        """The last valid plan from now on, if it lasts until the next.

        It has no course for a car that came since, changed its request or fell behind.
        """
        plan, orders = self._replanner.plan, self._worker.orders
        if plan is None or orders is None or first + self._steps > plan.first + len(plan.feeder_kw):
            return None
        found = []
        for own, before, building, member in zip(orders, self._planned_for, buildings, members, strict=True):
            new = {visit.id for visit in building.evs if horizon.epoch(visit.arrival) > self._planned_at}
            asked = {_request(visit, horizon) for visit in before.evs}
            new |= {visit.id for visit in building.evs if _request(visit, horizon) not in asked}
            new |= {
                store.device
                for store in member.stores
                if _is_behind(store, own.courses.get(store.device), first - own.first, horizon.dt)
            }
            courses = {device: course for device, course in own.courses.items() if device not in new}
            found.append(Orders(own.first - first, courses, Band.unbounded(len(plan.feeder_kw))))
        return found

    def _run(self, members: list[Member], params: Parameters, orders: list[Orders] | None) -> list[RunningBuilding]:
        """What the orders come to from the measured state, on the expected load. Without any, batteries rest."""
        horizon, steps = params.horizon, self._steps
        rest = Course(0, np.zeros(steps), np.zeros(steps))
        orders = orders or [
            Orders(0, {store.device: rest for store in member.stores if is_battery(store)}, Band.unbounded(steps))
            for member in members
        ]
        buildings = [
            RunningBuilding(each, [RunningStore(s, horizon.dt, None) for s in each.stores]) for each in members
        ]
        for step in range(steps):
            room = add_up([building.open(step, own) for building, own in zip(buildings, orders, strict=True)])
            limits_kw = -params.export_limit_kw[step], params.import_limit_kw[step]
            shares = room.shares((-np.inf, np.inf), limits_kw) if self._is_sharing else (0.0, 0.0)
            for building in buildings:
                building.close(*shares)
        return buildings


def _tables(buildings: list[RunningBuilding], times: pd.DatetimeIndex) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The devices' powers and the meters' net loads."""
    steps = len(times)
    powers = {
        (building.member.id, run.store.device): np.pad(run.powers_kw, (run.store.first, steps))[:steps] + 0.0
        for building in buildings
        for run in building.stores
    }
    columns = pd.MultiIndex.from_tuples(list(powers), names=["building", "device"])
    power_kw = pd.DataFrame(np.reshape(list(powers.values()), (-1, steps)).T, times, columns)
    return power_kw, pd.DataFrame({each.member.id: each.net_kw for each in buildings}, times)


def _request(visit: EV, horizon: Horizon) -> tuple[str, float, float]:
    return visit.id, horizon.epoch(visit.departure), visit.energy_kwh


def _is_behind(store: Store, course: Course | None, step: int, dt: float) -> bool:
    """Whether a car lacks more than a step at full power of what its course has given it before `step`."""
    if course is None or not store.is_vehicle or not 0 < (done := step - course.first) <= len(course.energy_kwh):
        return False
    return bool(course.energy_kwh[done - 1] - store.initial_kwh > dt * store.charge_kw.max())


def _checked(name: str, kind: Any, value: Any) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ", ".join([name, *map(str, fault["loc"])])
        raise InputError(f"{place}: {fault['msg'].removeprefix('Value error, ')}") from None
