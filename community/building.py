"""A building as its owner declares it."""

from collections.abc import Sequence
from functools import cache, partial
from math import ceil, inf
from typing import Self, get_args, get_origin

import numpy as np
from pydantic import model_validator

from commonwatt.community.connection import Connection as Connection
from commonwatt.community.currencies import require_currency
from commonwatt.community.devices.appliance import Appliance
from commonwatt.community.devices.base import Device, ParkingRates, Site
from commonwatt.community.devices.battery import Battery
from commonwatt.community.devices.generator import Generator
from commonwatt.community.devices.heat_pump import HeatPump
from commonwatt.community.devices.sheddable_load import SheddableLoad
from commonwatt.community.devices.vehicle import Vehicle
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import InputError
from commonwatt.community.gathering import Placed
from commonwatt.community.horizon import MOST_DAYS_BEYOND, Horizon, after_end, steps_per_day
from commonwatt.community.member import Member
from commonwatt.community.network.declared import PowerFactor
from commonwatt.community.network.grid import kvar_per_kw
from commonwatt.community.parameters import Parameters, Tariff
from commonwatt.community.series import Series, resolve, resolve_limit
from commonwatt.community.spec import Array, Id, Positive, Spec, require_unique
from commonwatt.community.store import Store, memoryless

# An inverter draws a little at night, which its meter shows as negative PV.
_STANDBY_KW = 0.25


class Parking(Spec):
    """What a visiting driver pays the building. Each rate is a series in currency per hour; a negative one is a reward.

    Attributes:
        parked: For the whole stay.
        idle: For the hours spent neither charging nor discharging.
        charging: For the hours of charging, which are the energy drawn over the charger's power.
        discharging: For the hours of discharging, counted likewise.
    """

    parked: Series = 0.0
    idle: Series = 0.0
    charging: Series = 0.0
    discharging: Series = 0.0

    def rates(self, horizon: Horizon) -> ParkingRates:
        return ParkingRates(**{key: resolve(rate, horizon, "plain", f"parking.{key}") for key, rate in self})


class Building(Spec):
    """One member with one meter. A community battery is a building with no load.

    A series is a number, a list with a value per step, or a pandas Series whose index labels the start of each
    interval. A list of devices may be a DataFrame with a row for each.

    Attributes:
        id: Its name, which is unique in the community.
        load: What it consumes besides its devices, as a series in kW. A net meter's may be negative.
        pv: What its panels generate, as a series in kW.
        pv_curtailable: Whether the plan may use less than `pv`.
        tariff: Its own retail prices, each in place of the community's.
        connection: The limits and charges of its own meter.
        charger_limit_kw: The most that its `evs` and `vehicles` together draw or feed, as a series.
        batteries: Its stationary batteries.
        evs: The charging visits that it hosts.
        vehicles: Its own cars.
        generators: Its sources that can be switched on.
        sheddable_loads: The parts of its load that may be dropped.
        heat_pumps: Its heat pumps, each with a tank or a room.
        appliances: Its runs of appliances, whose start the plan chooses.
        inverter_limit_kw: The limit of an inverter that its PV and its batteries share.
        parking: What the drivers of `evs` pay.
        bus: Where it is connected, if the community has a network.
        power_factor: Its active power as a share of its apparent power, for the network.
    """

    id: Id
    load: Series = 0.0
    pv: Series = 0.0
    pv_curtailable: bool = False
    tariff: Tariff = Tariff()
    connection: Connection = Connection()
    charger_limit_kw: Series | None = None
    batteries: tuple[Battery, ...] = ()
    evs: tuple[EV, ...] = ()
    vehicles: tuple[Vehicle, ...] = ()
    generators: tuple[Generator, ...] = ()
    sheddable_loads: tuple[SheddableLoad, ...] = ()
    heat_pumps: tuple[HeatPump, ...] = ()
    appliances: tuple[Appliance, ...] = ()
    inverter_limit_kw: Positive | None = None
    parking: Parking | None = None
    bus: Id | None = None
    power_factor: PowerFactor = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_unique((device.id for device in self.devices), "device")
        return self

    @property
    def devices(self) -> tuple[Device, ...]:
        return tuple([each for key in device_fields(type(self)) for each in getattr(self, key) if each.is_installed])

    def member(self, terms: Parameters) -> Member:
        """The building on the horizon. This is where its files are read."""
        with Placed(lambda fault: f"building {self.id}, {fault}"):
            return self._member(terms)

    def _member(self, params: Parameters) -> Member:
        horizon = params.horizon
        require_currency(self, horizon, params.currency)
        load_kw, pv_kw = resolve(self.load, horizon, "power", "load"), resolve(self.pv, horizon, "power", "pv")
        import_price = self._price("import_price", params.import_price, horizon)
        site = Site(horizon, load_kw, import_price, self.parking.rates(horizon) if self.parking else None, pv_kw=pv_kw)
        if -(lowest_kw := pv_kw.min()) > _STANDBY_KW and -lowest_kw > pv_kw.max():
            site.notes.append("pv is mostly negative, and counts as a load; if it is generation, reverse its sign")
        devices = self.devices
        stores = _stores(devices, site)
        if self.pv_curtailable or self.inverter_limit_kw:
            # An inverter clips what it cannot pass, even where the PV is not curtailable.
            must_run_kw = 0.0 if self.pv_curtailable else self.inverter_limit_kw or 0.0
            stores.append(memoryless("pv", "curtailment", draw_kw=np.maximum(pv_kw - must_run_kw, 0.0)))
        limits = self.connection.import_limit_kw, self.charger_limit_kw, self.inverter_limit_kw, params.grid
        return Member(
            self.id,
            load_kw,
            pv_kw,
            import_price,
            self._price("export_price", params.export_price, horizon),
            resolve_limit(self.connection.import_limit_kw, horizon, "connection.import_limit_kw"),
            resolve_limit(self.connection.export_limit_kw, horizon, "connection.export_limit_kw"),
            resolve_limit(self.charger_limit_kw, horizon, "charger_limit_kw"),
            tuple(stores),
            tuple(f"building {self.id}: {note}" for note in site.notes),
            _later_stores(devices, site, params.has_limits or any(limit is not None for limit in limits)),
            bus=params.grid.tree.row(self.bus) if params.grid else 0,
            kvar_per_kw=kvar_per_kw(self.power_factor),
            peak_price=self.connection.peak_price,
            free_import_kw=self.connection.free_import_kw(horizon),
            standing_charge_per_hour=self.connection.standing_charge_per_day / 24,
            inverter_limit_kw=self.inverter_limit_kw or inf,
        )

    def _price(self, key: str, common: Array | None, horizon: Horizon) -> Array:
        if (own := getattr(self.tariff, key)) is not None:
            return resolve(own, horizon, "price", f"tariff.{key}")
        if common is None:
            raise InputError(f"tariff.{key}: missing; give it for the community or for this building")
        return common


def _stores(devices: Sequence[Device], site: Site) -> list[Store]:
    stores = []
    absent: dict[tuple[bool, str], list[str]] = {}
    for device in devices:
        with Placed(partial("{}: {}".format, device.id)):
            store = device.store(site)
        if store is None:
            absent.setdefault((device.is_vehicle, device.why_absent(site.horizon)), []).append(device.id)
        else:
            stores.append(store)
    for (is_vehicle, why), names in absent.items():
        kind = "EV visit(s)" if is_vehicle else "appliance run(s)"
        site.notes.append(f"{len(names)} {kind}, first {names[0]}, {why}")
    shed = [store.discharge_kw for store in stores if store.account == "shedding"]
    if shed and (np.sum(shed, axis=0) > np.maximum(site.load_kw, 0.0) * (1 + 1e-9)).any():
        raise InputError("sheddable_loads: together they exceed the load; lower their share or max_kw")
    return stores


def _later_stores(devices: Sequence[Device], site: Site, is_limited: bool) -> tuple[Store, ...]:
    """A trip that is more than a day off counts only if a limit, or a slow charger, may need an early start."""
    stores = []
    for device in devices:
        days = device._days_beyond(site.horizon)
        if days and (
            store := device._after(site.horizon)._later_store(_site_after(site, min(ceil(days), MOST_DAYS_BEYOND)))
        ):
            at_full_power_kwh = store.energy_kwh(store.charge_kw, np.zeros(store.steps), site.horizon.dt)
            if days <= 1 or store.present is None or is_limited or (at_full_power_kwh < store.low_kwh).any():
                stores.append(store)
    return tuple(stores)


def _site_after(site: Site, days: int) -> Site:
    """The days after the horizon, on which loads and prices repeat its last."""
    horizon, steps = site.horizon, days * steps_per_day(site.horizon)
    rates = site.parking and ParkingRates(*(after_end(rate, horizon, steps) for rate in vars(site.parking).values()))
    return Site(
        horizon.between(horizon.time_at(horizon.steps), horizon.time_at(horizon.steps + steps)),
        after_end(site.load_kw, horizon, steps),
        after_end(site.import_price, horizon, steps),
        rates,
    )


@cache
def device_fields(model: type[Building]) -> dict[str, type[Device]]:
    """Each field that holds a tuple of devices, with their class. Such a field is all that registers a device."""
    fields = model.model_fields.items()
    held = {key: get_args(field.annotation)[0] for key, field in fields if get_origin(field.annotation) is tuple}
    return {key: entry for key, entry in held.items() if isinstance(entry, type) and issubclass(entry, Device)}
