"""What a building carries from one period into the next: the charge of its batteries and cars, and its open visits."""

import warnings
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import TypedDict

import numpy as np

from commonwatt.community.building import Building, device_fields
from commonwatt.community.devices.base import Device
from commonwatt.community.devices.pack import Pack
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon, Moment, steps_per_day
from commonwatt.community.member import Member, Schedule
from commonwatt.community.result import Result
from commonwatt.community.spec import Id, NonNegative, Share, Spec
from commonwatt.io.reader.sources import FileSeries
from commonwatt.io.scenario.loading import load_spec
from commonwatt.pilot.archive import horizon_of
from commonwatt.pilot.periods import end_epoch, on_period

# A plan is valid to 1e-6, so a state that misses a limit by less than this was meant to meet it.
ROUNDING_KWH = 1e-5
FORECAST_KEYS = ("load", "pv")


class Level(TypedDict):
    energy_kwh: float
    discharged_kwh: float


Held = Mapping[str, Level]


class MeasuredState(Spec):
    """By device, the `soc` of a battery or a car at some `time`, or what a visiting EV has got."""

    time: Moment
    soc: dict[Id, Share] | None = None
    delivered_kwh: dict[Id, NonNegative] | None = None


def building_for(declared: Building, whole: Horizon, period: Horizon, held: Held) -> Building:
    """Bands and targets stay as declared, so a carried state cannot shift them."""
    building = on_period(declared, whole, period)
    devices = {
        key: tuple(_carried(own, period, held.get(own.id)) for own in getattr(building, key) if _counts(own, period))
        for key in device_fields(type(building))
    }
    return building.model_copy(update=devices | _without_yesterday(building))


def _without_yesterday(building: Building) -> dict[str, FileSeries]:
    """It would repeat one day's metered sum in the next day's, and their difference is the load of whoever is away."""
    replaced = {
        key: series.model_copy(update={"forecast": "typical"})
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
    if level is not None and isinstance(device, Pack):
        energy_kwh = _without_rounding(
            level["energy_kwh"], *(device.capacity_kwh * s for s in (device.min_soc, device.max_soc))
        )
        final_soc = min(device.initial_soc, device.max_soc) if device.final_soc is None else device.final_soc
        initial_soc = float(np.clip(energy_kwh / device.capacity_kwh, 0.0, 1.0))
        initial_soc = _without_rounding(initial_soc, device.min_soc, device.max_soc, 1e-12)
        return device.model_copy(
            update={"initial_soc": initial_soc, "final_soc": min(final_soc, max(device.max_soc, initial_soc))}
        )
    if level is not None and isinstance(device, EV) and period.position(device.arrival) < 0:
        most_kwh = device.max_discharge_kwh
        return device.model_copy(
            update={
                "delivered_kwh": _without_rounding(level["energy_kwh"], 0.0, device.energy_kwh),
                "max_discharge_kwh": None if most_kwh is None else max(most_kwh - level["discharged_kwh"], 0.0),
            }
        )
    return device


def _without_rounding(value: float, low: float, high: float, noise: float = ROUNDING_KWH) -> float:
    return next((limit for limit in (low, high) if abs(value - limit) < noise), value)


def held_at_end(member: Member, schedule: Schedule, period: Horizon) -> dict[str, Level]:
    """With what each store has discharged in this period alone."""
    return {
        store.device: Level(
            energy_kwh=float(store.energy_kwh(charge_kw, discharge_kw, period.dt)[-1]),
            discharged_kwh=period.dt * float(discharge_kw.sum()),
        )
        for store, charge_kw, discharge_kw in member.powers(schedule)
        if store.holds_energy and store.first + store.steps == period.steps
    }


def handed_on(start: Held, end: Held) -> dict[str, Level]:
    """What the next period starts from."""
    before_kwh = {device: level["discharged_kwh"] for device, level in start.items()}
    return {
        device: Level(
            energy_kwh=level["energy_kwh"], discharged_kwh=level["discharged_kwh"] + before_kwh.get(device, 0.0)
        )
        for device, level in end.items()
    }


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
        if isinstance(pack := devices.get(name), Pack):
            measured_kwh[name] = soc * pack.capacity_kwh
        else:
            unknown.append(f"soc: {building.id} has no battery or vehicle {name!r}")
    for fault in unknown:
        warnings.warn(f"{path}: {fault}, so that entry is left aside", CommonwattWarning, stacklevel=2)
    levels = dict(held)
    for name, energy_kwh in measured_kwh.items():
        energy_kwh += sum(_gain_after(state.time, plan, devices[name]) for plan in since)
        discharged_kwh = held[name]["discharged_kwh"] if name in held else 0.0
        levels[name] = Level(energy_kwh=max(energy_kwh, 0.0), discharged_kwh=discharged_kwh)
    return levels


def _gain_after(time: datetime, plan: Result, device: Device) -> float:
    """What a plan adds to a device's energy from then to its own end."""
    period, rows = horizon_of(plan.summary), plan.devices[plan.devices["device"] == device.id]
    if rows.empty:
        return 0.0
    track = [(period.position(start) + 1, kwh) for start, kwh in zip(rows["time"], rows["energy_kwh"], strict=True)]
    if isinstance(device, EV) and (arrival := period.position(device.arrival)) >= 0:
        track.insert(0, (min(arrival, track[0][0]), 0.0))
    elif (carried := plan.summary.get("state", {}).get("start", {}).get(device.id)) is not None:
        most_kwh = device.capacity_kwh if isinstance(device, Pack) else np.inf
        track.insert(0, (0.0, min(carried["energy_kwh"], most_kwh)))
    elif isinstance(device, Pack):
        track.insert(0, (0.0, device.initial_soc * device.capacity_kwh))
    positions, energies_kwh = np.array(track).T
    return float(energies_kwh[-1] - np.interp(period.position(time), positions, energies_kwh))
