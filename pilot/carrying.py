"""What a building carries from one period into the next: the charge of its batteries and cars, and its open visits."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from commonwatt.community.building import Building, device_fields
from commonwatt.community.devices.base import Device
from commonwatt.community.devices.pack import Pack
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon, Moment, steps_per_day
from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Id, NonNegative, Share, Spec
from commonwatt.io.scenario.loading import load_spec
from commonwatt.pilot.periods import on_period

# A plan is valid to 1e-6, so a state that misses a limit by less than this was meant to meet it.
ROUNDING_KWH = 1e-5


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
    return building.model_copy(update=devices)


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
    held: Held, path: Path, building: Building, period: Horizon, earlier_devices: pd.DataFrame | None
) -> dict[str, Level]:
    """A state that was measured before the period is moved on by what the earlier plan still had to do."""
    state, devices = load_spec(path, MeasuredState), {device.id: device for device in building.devices}
    position = period.position(state.time)
    if not -max(period.steps, steps_per_day(period)) <= position <= 0:
        age = "is after the period's start" if position > 0 else "is too old"
        raise InputError(f"{path}: its time, {state.time:%Y-%m-%d %H:%M}, {age}")
    measured_kwh = dict(state.delivered_kwh or {})
    for name in measured_kwh:
        if not isinstance(devices.get(name), EV):
            raise InputError(f"{path}: delivered_kwh: {building.id} has no visit {name!r} in this period")
    for name, soc in (state.soc or {}).items():
        if not isinstance(pack := devices.get(name), Pack):
            raise InputError(f"{path}: soc: {building.id} has no battery or vehicle {name!r}")
        measured_kwh[name] = soc * pack.capacity_kwh
    levels = dict(held)
    for name, energy_kwh in measured_kwh.items():
        planned = held.get(name, Level(energy_kwh=energy_kwh, discharged_kwh=0.0))
        if (
            name in held
            and earlier_devices is not None
            and len(rows := earlier_devices[earlier_devices["device"] == name])
        ):
            ends = [*(period.position(time) + 1 for time in rows["time"]), 0.0]
            energy_kwh += planned["energy_kwh"] - np.interp(
                position, ends, [*rows["energy_kwh"], planned["energy_kwh"]]
            )
        levels[name] = Level(energy_kwh=max(float(energy_kwh), 0.0), discharged_kwh=planned["discharged_kwh"])
    return levels
