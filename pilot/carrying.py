"""What a building carries from one period into the next: its devices' states, and its open visits."""

import warnings
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from commonwatt.community import states
from commonwatt.community.building import Building, device_fields
from commonwatt.community.devices.appliance import Appliance
from commonwatt.community.devices.base import Device
from commonwatt.community.devices.heat_pump import HeatPump
from commonwatt.community.devices.pack import Pack
from commonwatt.community.devices.tank import Tank
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon, Moment, steps_per_day
from commonwatt.community.member import Member, Schedule
from commonwatt.community.result import Result
from commonwatt.community.spec import Array, Id, NonNegative, Number, Share, Spec
from commonwatt.community.store import Store
from commonwatt.community.temperatures import indoor_c
from commonwatt.io.reader.sources import FileSeries
from commonwatt.io.scenario.loading import load_spec
from commonwatt.pilot.archive import horizon_of
from commonwatt.pilot.periods import end_epoch, on_period

# A plan is valid to 1e-6, so a state that misses a limit by less than this was meant to meet it.
ROUNDING_KWH = 1e-5
_TEMPERATURE_DIGITS = 5
FORECAST_KEYS = ("load", "pv")


class Level(TypedDict):
    """A room has a temperature instead of an energy. An appliance has its measured start, or its planned step."""

    energy_kwh: float
    discharged_kwh: float
    temperature_c: NotRequired[float]
    started: NotRequired[str]
    start_step: NotRequired[str]


Held = Mapping[str, Level]
_NOTHING = Level(energy_kwh=0.0, discharged_kwh=0.0)


class MeasuredState(Spec):
    """The devices' states at some `time`.

    Attributes:
        time: When they were measured.
        soc: How full each battery, vehicle or tank is.
        delivered_kwh: What each visiting EV has got.
        temperature_c: The room's temperature, by heat pump.
        started: When each appliance started, or null if it has not.
    """

    time: Moment
    soc: dict[Id, Share] | None = None
    delivered_kwh: dict[Id, NonNegative] | None = None
    temperature_c: dict[Id, Number] | None = None
    started: dict[Id, Moment | None] | None = None


def building_for(declared: Building, whole: Horizon, period: Horizon, held: Held, peak_kw: float = 0.0) -> Building:
    """`peak_kw` is its own peak in the month's earlier periods. The declared one holds in the first month only."""
    building = on_period(declared, whole, period)
    if building.connection.peak_price:
        is_first_month = f"{period.time_at(0):%Y-%m}" == f"{whole.time_at(0):%Y-%m}"
        building = states.with_own_peak(building, max(building.connection.peak_so_far_kw * is_first_month, peak_kw))
    devices = {
        key: tuple(_carried(own, period, held.get(own.id)) for own in getattr(building, key) if _counts(own, period))
        for key in device_fields(type(building))
    }
    return building._trusted_copy(devices | _without_yesterday(building))


def _without_yesterday(building: Building) -> dict[str, FileSeries]:
    """It would repeat one day's metered sum in the next day's, and their difference is the load of whoever is away."""
    replaced = {
        key: series._trusted_copy({"forecast": "typical"})
        for key in FORECAST_KEYS
        if isinstance(series := getattr(building, key), FileSeries) and series.forecast == "yesterday"
    }
    for key in replaced:
        warnings.warn(
            f"building {building.id}: {key} takes `forecast: typical`, since `yesterday` would put the same values "
            "into two days' sums, which can show a member's load",
            CommonwattWarning,
            stacklevel=2,
        )
    return replaced


def _counts(device: Device, period: Horizon) -> bool:
    """Tomorrow's visits stay, since a car that is here tonight may have to leave room for them."""
    if not isinstance(device, EV):
        return True
    return period.position(device.departure) > 0 and period.position(device.arrival) < period.steps + steps_per_day(
        period
    )


def _carried(device: Device, period: Horizon, level: Level | None) -> Device:
    if level is None:
        return device
    if isinstance(device, Appliance):
        start = _start(device, period, level)
        return device if start is None else states.started_at(device, start)
    if "temperature_c" in level:
        temperature_c = round(level["temperature_c"], _TEMPERATURE_DIGITS)
        return states.at_temperature(device, temperature_c) if states.has_room(device) else device
    if capacity_kwh := states.capacity_kwh(device):
        soc, noise = float(np.clip(level["energy_kwh"] / capacity_kwh, 0.0, 1.0)), ROUNDING_KWH / capacity_kwh
        band = (float(device._min_soc_on(period)[0]), device.max_soc) if isinstance(device, Pack) else (0.0, 1.0)
        return states.at_soc(device, _without_rounding(soc, *band, noise))
    if isinstance(device, EV) and period.position(device.arrival) < 0:
        most_kwh = device.max_discharge_kwh
        return device._trusted_copy(
            {
                "delivered_kwh": _without_rounding(level["energy_kwh"], 0.0, device.energy_kwh),
                "max_discharge_kwh": None if most_kwh is None else max(most_kwh - level["discharged_kwh"], 0.0),
            }
        )
    return device


def _start(appliance: Appliance, period: Horizon, level: Level) -> datetime | None:
    """None if the level is that of an earlier run. A start that the owner declares goes before a planned one."""
    text = level.get("started") or (level.get("start_step") if appliance.started is None else None)
    if text is None or not states.is_own_start(appliance, start := datetime.fromisoformat(text), period):
        return None
    return start if "started" in level else states.start_in(appliance, start, period)


def _has_started(level: Level) -> bool:
    return "started" in level or "start_step" in level


def without_past_runs(held: Held, building: Building, period: Horizon) -> dict[str, Level]:
    """An appliance's start is carried for as long as it runs, or its window would let it run again.

    The `building` is the one that starts from `held`.
    """
    current = {
        each.id
        for each in building.appliances
        if each.started is not None
        and max(period.position(each.latest), period.position(each.started) + states.run_steps(each, period)) > 0
    }
    return {name: level for name, level in held.items() if name in current or not _has_started(level)}


def _without_rounding(value: float, low: float, high: float, noise: float = ROUNDING_KWH) -> float:
    return next((limit for limit in (low, high) if abs(value - limit) < noise), value)


def held_at_end(member: Member, schedule: Schedule, period: Horizon) -> dict[str, Level]:
    """With what each store has discharged in this period alone."""
    return {
        store.device: _level_at_end(store, charge_kw, discharge_kw, period)
        for store, charge_kw, discharge_kw in member.powers(schedule)
        if store.runs is not None or (store.holds_energy and store.first + store.steps == period.steps)
    }


def _level_at_end(store: Store, charge_kw: Array, discharge_kw: Array, period: Horizon) -> Level:
    if store.runs is not None:
        return _NOTHING | {"start_step": period.time_at(states.starting_step(store, charge_kw)).isoformat()}
    energy_kwh = store.energy_kwh(charge_kw, discharge_kw, period.dt)
    if store.heat is not None and store.heat.kwh_per_k:
        return _NOTHING | {"temperature_c": float(store.heat.temperature_c(energy_kwh)[-1])}
    return Level(energy_kwh=float(energy_kwh[-1]), discharged_kwh=period.dt * float(discharge_kw.sum()))


def handed_on(start: Held, end: Held) -> dict[str, Level]:
    """What the next period starts from."""
    before_kwh = {device: level["discharged_kwh"] for device, level in start.items()}
    levels: dict[str, Level] = {
        device: level | {"discharged_kwh": level["discharged_kwh"] + before_kwh.get(device, 0.0)}
        for device, level in end.items()
    }
    return levels | {device: level for device, level in start.items() if _has_started(level)}


def with_measured(
    held: Held, path: Path, building: Building, period: Horizon, earlier: Iterable[Result]
) -> dict[str, Level]:
    """A state that was measured before the period is moved on by what the `earlier` plans, latest first, had to do."""
    state, devices = load_spec(path, MeasuredState), {device.id: device for device in building.devices}
    position = period.position(state.time)
    if not -max(period.steps, steps_per_day(period)) <= position <= 0:
        age = "is after the period's start" if position > 0 else "is too old"
        raise InputError(f"{path}: its time, {state.time:%Y-%m-%d %H:%M:%S}, {age}")
    since = list(takewhile(lambda plan: end_epoch(horizon_of(plan.summary)) > period.epoch(state.time), earlier))
    measured_kwh, unknown = {}, []
    for name, energy_kwh in (state.delivered_kwh or {}).items():
        if isinstance(devices.get(name), EV):
            measured_kwh[name] = energy_kwh
        # A car that was still there when the state was measured may have left by the period's start.
        elif name in devices or not any((plan.devices["device"] == name).any() for plan in since):
            unknown.append(f"delivered_kwh: {building.id} has no visit {name!r} in this period")
    for name, soc in (state.soc or {}).items():
        if (capacity_kwh := states.capacity_kwh(devices.get(name))) is not None:
            measured_kwh[name] = soc * capacity_kwh
        else:
            unknown.append(f"soc: {building.id} has no battery or vehicle {name!r}, and no such tank")
    levels = dict(held)
    for name, temperature_c in (state.temperature_c or {}).items():
        if states.has_room(devices.get(name)):
            indoor_c(temperature_c, period, f"{path}: temperature_c, {name}")
            rise_k = sum(_warming_after(state.time, plan, devices[name]) for plan in since)
            levels[name] = _NOTHING | {"temperature_c": temperature_c + rise_k}
        else:
            unknown.append(f"temperature_c: {building.id} has no heat pump {name!r} with a room")
    for name, start in (state.started or {}).items():
        if not isinstance(appliance := devices.get(name), Appliance):
            unknown.append(f"started: {building.id} has no appliance {name!r}")
        elif start is None:
            # A start that was planned for after the measurement stands.
            planned = _start(appliance, period, held.get(name, _NOTHING))
            if planned is not None and period.position(planned) < position:
                del levels[name]
        elif states.is_own_start(appliance, start, period):
            levels[name] = _NOTHING | {"started": period.time_at(period.position(start)).isoformat()}
        else:
            unknown.append(f"started: a run of {name!r} from {start:%Y-%m-%d %H:%M} ends before its window opens")
    for fault in unknown:
        warnings.warn(f"{path}: {fault}, so that entry is left aside", CommonwattWarning, stacklevel=2)
    for name, energy_kwh in measured_kwh.items():
        energy_kwh += sum(_gain_after(state.time, plan, devices[name]) for plan in since)
        discharged_kwh = held[name]["discharged_kwh"] if name in held else 0.0
        levels[name] = Level(energy_kwh=max(energy_kwh, 0.0), discharged_kwh=discharged_kwh)
    return levels


def _gain_after(time: datetime, plan: Result, device: Device) -> float:
    """What a plan adds to a device's energy from then to its own end."""
    period, start = horizon_of(plan.summary), None
    if isinstance(device, EV) and (arrival := period.position(device.arrival)) >= 0:
        start = arrival, 0.0
    elif (carried := _carried_into(plan, device)) is not None:
        start = 0.0, min(carried["energy_kwh"], states.capacity_kwh(device) or np.inf)
    elif isinstance(pack := device.tank if isinstance(device, HeatPump) else device, Pack | Tank):
        start = 0.0, pack.initial_soc * pack.capacity_kwh
    return _change_after(time, plan, device, "energy_kwh", start)


def _warming_after(time: datetime, plan: Result, pump: Device) -> float:
    assert isinstance(pump, HeatPump) and pump.room is not None
    start_c = (_carried_into(plan, pump) or _NOTHING).get("temperature_c", pump.room.initial_c)
    return _change_after(time, plan, pump, "temperature_c", None if start_c is None else (0.0, start_c))


def _carried_into(plan: Result, device: Device) -> Level | None:
    level: Level | None = plan.summary.get("state", {}).get("start", {}).get(device.id)
    return level


def _change_after(
    time: datetime, plan: Result, device: Device, column: str, start: tuple[float, float] | None
) -> float:
    """`start` is the position and the value before the device's first row, if they are known."""
    period, rows = horizon_of(plan.summary), plan.devices[plan.devices["device"] == device.id]
    if rows.empty or column not in rows or rows[column].isna().any():
        return 0.0
    track = [(period.position(step) + 1, value) for step, value in zip(rows["time"], rows[column], strict=True)]
    if start is not None:
        track.insert(0, (min(start[0], track[0][0]), start[1]))
    positions, values = np.array(track).T
    return float(values[-1] - np.interp(period.position(time), positions, values))
