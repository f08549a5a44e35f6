"""Seeded synthetic communities of campus-like buildings. Nothing here is measured."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from commonwatt.community.spec import Array, Frozen

DAY = datetime(2025, 5, 13)
HOURS = (np.arange(96) + 0.5) / 4
EVS_PER_BUILDING = 6
EXPORT_PRICE = 0.0358
FEE = 0.05
BATTERY = {
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "min_soc": 0.1,
    "max_soc": 0.95,
    "initial_soc": 0.5,
    "wear_cost": 0.005,
}
CHARGER = {"charge_kw": 10.0, "discharge_kw": 10.0, "charge_efficiency": 0.93, "discharge_efficiency": 1.0}
_BLOCK = 1000


def bump(centre: float | Array, width: float | Array) -> Array:
    """A bell over the day's hours, 1 at its centre."""
    return np.exp(-0.5 * ((HOURS - centre) / width) ** 2)


# An hourly market price with a morning and an evening peak, plus network charges.
IMPORT_PRICE = np.repeat(0.1 + 0.045 * bump(9.5, 1.8)[2::4] + 0.065 * bump(20.0, 2.2)[2::4], 4).round(4)
PARKING = {
    "parked": 0.5,
    "idle": -0.5,
    "charging": (2 * IMPORT_PRICE / IMPORT_PRICE.mean()).round(3),
    "discharging": -3.0,
}
# Import and export price of each retailer; the first is the community's own.
RETAILERS = (
    (IMPORT_PRICE, EXPORT_PRICE),
    (np.full(96, 0.16), 0.05),
    (np.where((HOURS > 8) & (HOURS < 22), 0.19, 0.09), 0.02),
)


class Block(Frozen):
    """Some buildings as arrays: a row per building, and a column per step or per visit."""

    ids: list[str]
    load_kw: Array
    pv_kw: Array
    capacity_kwh: Array
    arrival_minute: Array
    departure_minute: Array
    energy_kwh: Array
    flexible_kwh: Array
    retailer: list[int]
    mixed_tariffs: bool
    day: datetime = DAY
    has_heat: bool = False

    def batteries(self, row: int) -> list[dict[str, Any]]:
        capacity_kwh = float(self.capacity_kwh[row])
        sizes = {"capacity_kwh": capacity_kwh, "charge_kw": capacity_kwh / 2, "discharge_kw": capacity_kwh / 2}
        return [{"id": "battery", **sizes, **BATTERY}]

    def evs(self, row: int) -> list[dict[str, Any]]:
        columns = (self.arrival_minute, self.departure_minute, self.energy_kwh, self.flexible_kwh)
        return [
            {
                "id": f"ev{number}",
                "arrival": self.day + timedelta(minutes=arrival),
                "departure": self.day + timedelta(minutes=departure),
                "energy_kwh": energy_kwh,
                **CHARGER,
                "max_discharge_kwh": flexible_kwh,
                "headroom_kwh": flexible_kwh,
            }
            for number, (arrival, departure, energy_kwh, flexible_kwh) in enumerate(
                zip(*(column[row].tolist() for column in columns), strict=True), start=1
            )
        ]


def blocks(buildings: int, seed: int, mixed_tariffs: bool = False) -> Iterator[Block]:
    """The community, a thousand buildings at a time."""
    digits = len(str(buildings))
    for start in range(0, buildings, _BLOCK):
        numbers = range(start, min(start + _BLOCK, buildings))
        yield _draw(numbers, digits, np.random.default_rng([seed, start]), mixed_tariffs)


def _draw(numbers: range, digits: int, rng: np.random.Generator, mixed_tariffs: bool) -> Block:
    count = len(numbers)

    def each(low: float, high: float) -> Array:
        return rng.uniform(low, high, (count, 1))

    def wobble(size: float) -> Array:
        """Noise around 1 that drifts over about an hour."""
        noise = rng.normal(0.0, size / 2, (count, len(HOURS) + 3))
        return np.asarray(1 + np.lib.stride_tricks.sliding_window_view(noise, 4, axis=1).sum(axis=2))

    peak_kw, night = each(50, 160), each(0.25, 0.45)
    working = np.minimum(bump(each(10, 11.5), 1.9) + each(0.75, 1.0) * bump(each(15, 17), 2.2), 1.1)
    load_kw = peak_kw * (night + (1 - night) * working) * wobble(0.05)
    # Large and small roofs alternate, so that even two buildings have something to share.
    roof = np.where(np.array(numbers)[:, None] % 2, each(0.3, 0.9), each(1.4, 2.2))
    sun = np.maximum(1 - ((HOURS - each(13.0, 14.0)) / 6.5) ** 2, 0.0) ** 2
    pv_kw = roof * peak_kw * sun * np.clip(wobble(0.08), 0.0, 1.1)
    visits = (count, EVS_PER_BUILDING)
    arrival_minute = np.clip(rng.normal(8.75, 0.8, visits), 6.5, 11.5) * 60
    # Five hours at 10 kW store 46 kWh, so every request can be met.
    stay_minutes = np.clip(rng.normal(8.0, 1.0, visits), 5.0, 11.0) * 60
    return Block(
        ids=[f"b{number + 1:0{digits}d}" for number in numbers],
        load_kw=load_kw.round(3),
        pv_kw=pv_kw.round(3),
        capacity_kwh=5 * (peak_kw * each(0.6, 1.1) / 5).round().ravel(),
        arrival_minute=arrival_minute.round(),
        departure_minute=(arrival_minute + stay_minutes).round(),
        energy_kwh=np.clip(rng.normal(18.6, 4.0, visits), 5.0, 35.0).round(2),
        flexible_kwh=np.clip(rng.normal(7.5, 2.3, visits), 1.0, 15.0).round(2),
        retailer=[number % len(RETAILERS) if mixed_tariffs else 0 for number in numbers],
        mixed_tariffs=mixed_tariffs,
    )


def heading(buildings: int, seed: int, day: datetime = DAY) -> dict[str, Any]:
    """Everything in the scenario but its buildings."""
    return {
        "name": f"Synthetic community of {buildings:,} (seed {seed})",
        "currency": "EUR",
        "horizon": {"start": day, "end": day + timedelta(days=1), "step": "15min", "timezone": "Europe/Lisbon"},
        "tariff": {"import_price": IMPORT_PRICE, "export_price": EXPORT_PRICE},
        "sharing": {"fee": FEE},
    }
