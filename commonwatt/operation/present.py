"""A declared building as it is now: its measured states, the cars plugged in, and series that reach any horizon."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from commonwatt.community import states
from commonwatt.community.building import Building, device_fields
from commonwatt.community.devices.appliance import Appliance
from commonwatt.community.devices.base import OUTSIDE, PUT_OFF, Device, Site
from commonwatt.community.devices.heat_pump import HeatPump
from commonwatt.community.devices.vehicle import Vehicle
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.forecasts import clock_of, forecast_by_clock, past_of
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.series import SpotPrice
from commonwatt.community.series_sources import Quantity, SeriesSource, TimedSeries
from commonwatt.community.spec import Array, Spec
from commonwatt.community.temperatures import indoor_c
from commonwatt.operation.history import measured_on

Declared = TypeVar("Declared", bound=Spec)


@dataclass(frozen=True)
class _Continued(SeriesSource):
    """Where a series has no value, it repeats the last day that has. That is usual for prices, which come out daily."""

    source: SeriesSource
    key: str

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        try:
            return self.source.on(horizon, quantity)
        except InputError as error:
            fault = error
        past = past_of(horizon)
        both = horizon.between(past.start, horizon.end)
        known, clock = measured_on(self.source, both, quantity), clock_of(both)
        values = known[past.steps :]
        if not (missing := np.isnan(values)).any() or np.isnan(known).all():
            raise fault
        guess = forecast_by_clock(known, clock, clock.part(past.steps, None), horizon.dt, "yesterday")
        if quantity != "price" or missing[0]:
            moment = horizon.time_at(int(missing.argmax()))
            note = f"a {self.key} has no value for {moment:%Y-%m-%d %H:%M}, so its last day is repeated"
            warnings.warn(note, CommonwattWarning, stacklevel=1)
        return np.where(missing, guess, values)

    def price_labels(self, horizon: Horizon) -> list[str]:
        return self.source.price_labels(horizon)


def continued(declared: Declared, horizon: Horizon) -> Declared:
    """With every series in it `_Continued`. A list has its values on the declared horizon."""

    def of(key: str, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if len(value) != horizon.steps:
                raise InputError(f"{key}: the list has {len(value)} values but the horizon has {horizon.steps} steps")
            value = TimedSeries(pd.Series(value, horizon.times))
        if isinstance(value, SeriesSource) and not isinstance(value, SpotPrice):
            return _Continued(value, key)
        if isinstance(value, tuple):
            return tuple(of(key, entry) for entry in value)
        return continued(value, horizon) if isinstance(value, Spec) and not isinstance(value, Horizon) else value

    return declared._trusted_copy({key: of(key, value) for key, value in declared})


def plugged_in(visit: EV, place: str, horizon: Horizon, steps: int) -> EV:
    """A visit that has begun. One that has outstayed its departure gets `steps` more."""
    if (arrives_in := horizon.epoch(visit.arrival) - horizon.start_epoch) >= 1:
        raise InputError(f"evs: {place}, {visit.id} has not arrived yet; give only the cars that are plugged in")
    if arrives_in >= 0:
        just_before = horizon.time_at(-1 / horizon.step_seconds)
        visit = visit._trusted_copy({"arrival": just_before, "delivered_kwh": visit.delivered_kwh or 0.0})
    if horizon.position(visit.departure) <= 0:
        note = f"{place}, {visit.id} is still there after its departure, so it gets what it lacks at once"
        warnings.warn(note, CommonwattWarning, stacklevel=1)
        visit = visit._trusted_copy({"departure": horizon.time_at(steps)})
    return visit


@dataclass(frozen=True)
class States:
    """One building's, by device. An appliance that is not in `started` has yet to run."""

    soc: Mapping[str, float]
    temperature_c: Mapping[str, float]
    started: Mapping[str, datetime]


def with_states(building: Building, now: States, evs: Sequence[EV], horizon: Horizon) -> Building:
    """Each device starts from its measured state, and keeps the final state that was declared."""
    stores = {device.id: states.capacity_kwh(device) for device in building.devices}
    packs = {name for name, capacity_kwh in stores.items() if capacity_kwh is not None}
    without_tank = {pump.id for pump in building.heat_pumps if stores[pump.id] == 0}
    for name in sorted((now.soc.keys() ^ packs) - without_tank):
        fault = (
            "is missing; give every battery's and vehicle's, and every tank's"
            if name in packs
            else "is no battery or vehicle there, and no heat pump with a tank"
        )
        raise InputError(f"soc: building {building.id}, {name} {fault}")
    rooms = {pump.id for pump in building.heat_pumps if states.has_room(pump)}
    for name in sorted(now.temperature_c.keys() ^ rooms):
        fault = "is missing; give every room's" if name in rooms else "is no heat pump with a room there"
        raise InputError(f"temperature_c: building {building.id}, {name} {fault}")

    def measured(device: Device) -> Device:
        if isinstance(device, Appliance):
            start = now.started.get(device.id)
            return _waiting(device, building.id, horizon) if start is None else states.started_at(device, start)
        if device.id in rooms:
            indoor_c(now.temperature_c[device.id], horizon, f"temperature_c: building {building.id}, {device.id}")
            return states.at_temperature(device, now.temperature_c[device.id])
        return states.at_soc(device, now.soc[device.id]) if device.id in now.soc else device

    devices = {key: tuple(map(measured, getattr(building, key))) for key in device_fields(type(building))}
    present = building._trusted_copy(devices | {"evs": tuple(evs)})
    if len({device.id for device in present.devices}) < len(present.devices):
        raise InputError(f"evs: building {building.id} has two devices with one id; give each car its own")
    if (building.pv_curtailable or building.inverter_limit_kw) and any(visit.id == "pv" for visit in evs):
        raise InputError(f"evs: in building {building.id}, the id pv stands for the curtailed PV; give the car another")
    return present


def _waiting(appliance: Appliance, building: str, horizon: Horizon) -> Appliance:
    """One that has not started, though its window may have opened."""
    closes = horizon.position(appliance.latest)
    if appliance.started is not None or not horizon.position(appliance.earliest) < 0 < closes:
        return appliance
    if closes >= states.run_steps(appliance, horizon):
        return appliance._trusted_copy({"earliest": horizon.time_at(0)})
    note = f"building {building}, {appliance.id} can no longer finish by its latest time, so it starts at once"
    warnings.warn(note, CommonwattWarning, stacklevel=1)
    return states.started_at(appliance, horizon.time_at(0))


def member_of(building: Building, params: Parameters) -> Member:
    """The look-ahead's end is nobody's deadline, so a final state there gives way to every request."""
    member = building.member(params)
    stores = tuple(
        replace(each, ends_by_default=True) if each.kind in ("battery", "heat_pump") else each for each in member.stores
    )
    notes = tuple(note for note in member.notes if not note.endswith((OUTSIDE, PUT_OFF)))
    return replace(member, stores=stores, notes=notes)


def without_data(building: Building, horizon: Horizon) -> Building:
    """What can be run when a load or a price cannot be read: every device, within the limits."""
    keys = "connection", "charger_limit_kw", "batteries", "evs", "vehicles", "appliances", "pv_curtailable"
    kept = {key: getattr(building, key) for key in keys} | {
        "inverter_limit_kw": building.inverter_limit_kw,
        "heat_pumps": tuple(pump for pump in building.heat_pumps if _can_be_read(pump, building.id, horizon)),
        "generators": tuple(each._trusted_copy({"cost": 0.0}) for each in building.generators),
        "sheddable_loads": tuple(
            each._trusted_copy({"cost": 0.0, "max_kw": None}) for each in building.sheddable_loads
        ),
    }
    return Building(id=building.id, tariff={"import_price": 0.0, "export_price": 0.0})._trusted_copy(kept)


def _can_be_read(pump: HeatPump, building: str, horizon: Horizon) -> bool:
    try:
        pump.store(Site(horizon, np.zeros(horizon.steps), np.zeros(horizon.steps)))
    except InputError as error:
        note = f"building {building}, {pump.id} has no set point, and is left to its own thermostat: {error}"
        warnings.warn(note, CommonwattWarning, stacklevel=1)
        return False
    return True


def while_plugged(mean_kw: pd.DataFrame, buildings: Sequence[Building], members: Sequence[Member]) -> pd.DataFrame:
    """A plan's power is a mean over its step, so a car that is there for a part of one needs more in that part."""
    power_kw = mean_kw.copy()
    for building, member in zip(buildings, members, strict=True):
        cars: list[EV | Vehicle] = [*building.evs, *building.vehicles]
        ratings = {car.id: car.charge_kw + (car.discharge_kw or 0.0) for car in cars}
        for store in member.stores:
            if rating_kw := ratings.get(store.device):
                there = (store.charge_kw + store.discharge_kw)[: len(mean_kw)] / rating_kw
                there = np.pad(there, (0, len(mean_kw) - len(there)))
                power_kw[member.id, store.device] /= np.where(there > 0, there, 1.0)
    return power_kw
