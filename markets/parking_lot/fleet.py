"""The cars in the lot: those listed and those drawn, each as a vehicle that is away outside its stay."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from math import ceil
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.community.devices.vehicle import Trip, Vehicle
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, Shortfall
from commonwatt.community.horizon import Horizon
from commonwatt.markets.parking_lot.scenario import Car, CarSettings, Commuters, Lot, Scenario, TimeOfDay

_DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class Stay:
    """A car on the horizon. `arrival` and `departure` are in steps; `wanted_soc` is the target as asked."""

    vehicle: Vehicle
    arrival: float
    departure: float
    wanted_soc: float
    drawn: bool


def fleet_of(scenario: Scenario) -> list[Stay]:
    """A listed car that cannot reach its target is an error. A drawn one gets the most that its stay allows."""
    horizon, lot = scenario.horizon, scenario.lot
    stays = [_stay(car, lot, horizon, drawn=False) for car in lot.cars]
    if shortfalls := [_shortfall(stay, horizon) for stay in stays if is_short(stay)]:
        raise NoPlanError("no plan exists: a car's target is out of reach", shortfalls)
    if lot.commuters is not None:
        stays += [_stay(car, lot, horizon, drawn=True) for car in _drawn(lot.commuters, horizon, scenario.seed)]
    return stays


def is_short(stay: Stay) -> bool:
    return stay.wanted_soc > (stay.vehicle.final_soc or 0.0) + 1e-9


def _stay(car: Car, lot: Lot, horizon: Horizon, *, drawn: bool) -> Stay:
    place = "lot.commuters" if drawn else f"lot, car {car.id}"
    keys = {
        key: value
        for source in (lot, car)
        for key, value in source
        if key in CarSettings.model_fields and value is not None
    }
    low, high = keys.get("min_soc", 0.0), keys.get("max_soc", 1.0)
    initial_soc = min(max(car.arrival_soc, low), high) if drawn else car.arrival_soc
    wanted_soc = keys.pop("target_soc", initial_soc)
    if "charge_kw" not in keys:
        raise InputError(f"{place}: charge_kw is missing; give it for the lot or for the car")
    if low > high or wanted_soc > max(high, initial_soc):
        raise InputError(f"{place}: min_soc and target_soc must not be above max_soc {high:g}; lower them")
    arrival, departure = _span(car, horizon, place)
    gain_kwh = (departure - arrival) * horizon.dt * keys["charge_kw"] * keys.get("charge_efficiency", 1.0)
    away = [(start, end) for start, end in ((0, arrival), (departure, horizon.steps)) if start < end]
    vehicle = Vehicle(
        id=car.id,
        capacity_kwh=car.capacity_kwh,
        initial_soc=initial_soc,
        final_soc=min(wanted_soc, initial_soc + gain_kwh / car.capacity_kwh),
        trips=tuple(Trip(departure=horizon.time_at(a), arrival=horizon.time_at(b), energy_kwh=0) for a, b in away),
        **{"discharge_kw": keys["charge_kw"]} | keys,
    )
    return Stay(vehicle, arrival, departure, wanted_soc, drawn)


def _span(car: Car, horizon: Horizon, place: str) -> tuple[float, float]:
    try:
        arrival, departure = horizon.position(car.arrival), horizon.position(car.departure)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if departure <= arrival:
        raise InputError(f"{place}: departure {car.departure:%Y-%m-%d %H:%M} is not after arrival; check both dates")
    if departure <= 0 or arrival >= horizon.steps:
        raise InputError(f"{place}: its stay from {car.arrival:%Y-%m-%d %H:%M} is outside the horizon; move one")
    if arrival < 0 or departure > horizon.steps:
        message = f"{place}: its stay is cut to the horizon, and its initial and target charge hold at the cut"
        warnings.warn(message, CommonwattWarning, stacklevel=2)
    return max(arrival, 0), min(departure, horizon.steps)


def _shortfall(stay: Stay, horizon: Horizon) -> Shortfall:
    car, reached = stay.vehicle, stay.vehicle.final_soc or 0.0
    missing_kwh = (stay.wanted_soc - reached) * car.capacity_kwh
    reason = (
        f"wants {stay.wanted_soc:.0%} and can reach {reached:.1%} at {car.charge_kw:g} kW, {missing_kwh:.4g} kWh "
        "short; lower its target_soc, or lengthen its stay"
    )
    return Shortfall("lot", car.id, horizon.time_at(stay.departure), missing_kwh, "kWh", reason)


def _drawn(commuters: Commuters, horizon: Horizon, seed: int) -> Iterator[Car]:
    """Each car has its own random stream, so a larger fleet holds the smaller one."""
    opening = horizon.time_at(0).replace(tzinfo=None)
    days = ceil((horizon.time_at(horizon.steps).replace(tzinfo=None) - opening) / timedelta(days=1))
    for day, number in np.ndindex(days, commuters.count):
        generator = np.random.default_rng([seed, day, number])
        arrival = _next(opening + timedelta(days=day), _minute(generator, commuters.arrival))
        departure = _next(arrival + timedelta(minutes=1), _minute(generator, commuters.departure))
        model = commuters.models[generator.integers(len(commuters.models))]
        distance_km = commuters.distance.median_km * generator.lognormal(0.0, commuters.distance.sigma)
        soc = generator.uniform(*commuters.start_soc) - distance_km / model.range_km
        start, end = (_position(horizon, moment) for moment in (arrival, departure))
        if start < min(end, horizon.steps):
            yield Car(
                id=f"commuter{number + 1}" + (f"-day{day + 1}" if days > 1 else ""),
                arrival=horizon.time_at(max(start, 0)),
                departure=horizon.time_at(min(end, horizon.steps)),
                capacity_kwh=model.capacity_kwh,
                initial_soc=max(soc, 0.0),
            )


def _minute(generator: np.random.Generator, spread: TimeOfDay) -> int:
    return round(generator.normal(spread.mean, 60 * spread.deviation_hours)) % _DAY_MINUTES


def _next(earliest: datetime, minute: int) -> datetime:
    """When the clock first shows that minute of the day."""
    moment = datetime.combine(earliest.date(), time()) + timedelta(minutes=minute)
    return moment if moment >= earliest else moment + timedelta(days=1)


def _position(horizon: Horizon, clock: datetime) -> float:
    # With its zone attached, a time that a clock change skips or repeats is settled, not refused.
    return horizon.position(clock.replace(tzinfo=ZoneInfo(horizon.timezone)))
