"""Twenty homes, four shops and a shared battery on a bright weekday in March. Every curve is drawn, not measured."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.examples.forms import SCENARIO, WideTable
from commonwatt.examples.synthetic import HOURS, bump
from commonwatt.io.scenario.writing import write_scenario

_COMMENT = """Synthetic data: the households, loads, weather, prices and emissions are drawn, not measured.
Their sizes are ordinary for central Europe. Prices include network charges and taxes."""
_DAY = datetime(2025, 3, 25)
_OUTDOOR_C = (7 + 4.5 * np.cos((HOURS - 15) * np.pi / 12)).round(2)
# In kW for each kW installed: about 4 kWh on the day, with some cloud after noon.
_SUN = 0.66 * np.maximum(1 - ((HOURS - 12.5) / 6.2) ** 2, 0.0) ** 2 * (1 - 0.3 * bump(14.2, 0.6))
_SPOT = np.repeat((0.09 + 0.05 * bump(7.5, 1.2) - 0.065 * bump(13.0, 2.3) + 0.09 * bump(19.0, 1.5))[2::4], 4).round(4)
_CO2_KG_PER_KWH = np.repeat((0.38 - 0.17 * bump(12.7, 2.8) + 0.06 * bump(19.5, 2.0))[2::4], 4).round(3)
_HOT_WATER = 0.08 + bump(7.0, 0.7) + 0.25 * bump(12.5, 1.0) + 0.9 * bump(20.0, 1.2)
_BATTERY = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "min_soc": 0.05, "initial_soc": 0.2}
_WEAR_COST = 0.03
# The power in each half hour of a programme, and the hours between which it may run.
_APPLIANCES = {"dishes": ([1.3, 0.15, 0.6], 8, 18), "washing": ([1.4, 0.2, 0.2], 9, 17), "dryer": ([0.9] * 4, 12, 22)}


class _Home(NamedTuple):
    """`heat_loss` is in kW per degree, for a home with a heat pump. A `car` commutes, or is out only for errands."""

    id: str
    kwh_per_year: float
    retailer: str
    pv_kw: float = 0.0
    battery_kwh: float = 0.0
    heat_loss: float = 0.0
    car: str = ""
    appliances: tuple[str, ...] = ()


_HOMES = (
    _Home("house-01", 4200, "dynamic", 9.8, 10, 0.16, "commutes", ("dishes", "washing")),
    _Home("house-02", 3600, "fixed", 7.2),
    _Home("house-03", 3100, "day_night", heat_loss=0.22),
    _Home("house-04", 4800, "capacity", 11.5, 0, 0.19, "errands", ("dishes",)),
    _Home("house-05", 2700, "fixed"),
    _Home("house-06", 3900, "fixed", 5.4, 5, appliances=("washing",)),
    _Home("house-07", 4400, "dynamic", heat_loss=0.13, car="commutes", appliances=("dishes",)),
    _Home("house-08", 3300, "day_night", 8.0, car="commutes"),
    _Home("house-09", 2900, "fixed", 4.2),
    _Home("house-10", 5200, "capacity", 0, 0, 0.27, "commutes", ("washing", "dryer")),
    _Home("house-11", 3500, "dynamic", 10.2, 8, 0.11, "errands"),
    _Home("house-12", 3000, "fixed", appliances=("dishes",)),
    _Home("house-13", 4000, "day_night", 6.5, heat_loss=0.18),
    _Home("house-14", 2500, "fixed", car="errands"),
    _Home("flat-1", 1500, "fixed"),
    _Home("flat-2", 2200, "dynamic", appliances=("washing",)),
    _Home("flat-3", 1800, "fixed"),
    _Home("flat-4", 2600, "day_night", appliances=("dishes",)),
    _Home("flat-5", 1300, "fixed"),
    _Home("flat-6", 2000, "fixed"),
)


def write(folder: Path) -> None:
    horizon = {"start": _DAY, "end": _at(24), "step": "15min", "timezone": "Europe/Berlin"}
    drawing = _Drawing(WideTable("series.csv", {"horizon": horizon}))
    shared_battery = {"id": "battery", "capacity_kwh": 60, "charge_kw": 30, **_BATTERY, "wear_cost": _WEAR_COST}
    keys = {
        "name": "Synthetic neighbourhood",
        "currency": "EUR",
        "horizon": horizon,
        "tariff": {"import_price": 0.32, "export_price": 0.08},
        "sharing": {"fee": 0.1},
        "feeder": {"import_limit_kw": 160, "export_limit_kw": 160},
        "co2": {"kg_per_kwh": drawing.wide.column("co2_kg_per_kwh", _CO2_KG_PER_KWH)},
        "buildings": [
            *map(drawing.home, _HOMES),
            *drawing.shops(),
            {"id": "shared-battery", "tariff": drawing.retailers["dynamic"]["tariff"], "batteries": [shared_battery]},
        ],
    }
    drawing.wide.write(folder)
    write_scenario(folder / SCENARIO, keys, _COMMENT)


def _at(hours: float) -> datetime:
    return _DAY + timedelta(minutes=5 * round(12 * hours))


def _open(first: float, last: float) -> Array:
    return np.asarray((first < HOURS) & (last > HOURS), np.float64)


class _Drawing:
    def __init__(self, wide: WideTable) -> None:
        self.wide, self._random = wide, np.random.default_rng(0)
        self._outdoor_c = wide.column("outdoor_c", _OUTDOOR_C)
        spot = {"spot": wide.column("spot_price", _SPOT), "margin": 0.02, "tax": 0.145, "vat": 0.19}
        day_night = {"bands": [{"price": 0.34, "from": "06:00", "to": "22:00"}], "default": 0.25}
        self.retailers: dict[str, dict[str, Any]] = {
            "fixed": {"connection": {"standing_charge_per_day": 0.4}},
            "day_night": {"tariff": {"import_price": day_night}, "connection": {"standing_charge_per_day": 0.45}},
            "dynamic": {"tariff": {"import_price": spot}, "connection": {"standing_charge_per_day": 0.45}},
            # A month's price on the peak, late in a month that has already seen one.
            "capacity": {
                "tariff": {"import_price": 0.27},
                "connection": {"peak_price": 4.0, "peak_so_far_kw": 5.0, "standing_charge_per_day": 0.2},
            },
        }

    def _meter(self, name: str, shape: Array, kwh_per_year: float, pv_kw: float, unrest: float) -> dict[str, Any]:
        noise = np.convolve(self._random.lognormal(0.0, unrest, len(HOURS) + 1), [0.5, 0.5], "valid")
        load_kw = shape * noise * kwh_per_year / 8760 / (shape * noise).mean()
        keys = {"id": name, "load": self.wide.column(f"{name}_load_kw", load_kw.round(3))}
        if pv_kw:
            # Roofs face a little to the east or the west.
            sun = np.interp(HOURS, HOURS + self._random.uniform(-0.7, 0.7), _SUN)
            keys["pv"] = self.wide.column(f"{name}_pv_kw", (pv_kw * sun).round(3))
        return keys

    def _heating(self, loss_kw_per_k: float, min_c: Any) -> dict[str, Any]:
        """Sized for 32 degrees of difference at a COP of 2.5. A well insulated building has a heated floor."""
        hours = self._random.uniform(35, 70)
        room: dict[str, Any] = {"capacity_kwh_per_k": round(hours * loss_kw_per_k, 1), "loss_kw_per_k": loss_kw_per_k}
        room |= {"outdoor_c": self._outdoor_c, "min_c": min_c, "max_c": 22, "gains_kw": round(2 * loss_kw_per_k, 2)}
        cop = {"source": "air", "sink": "floor" if loss_kw_per_k < 0.17 else "radiator"}
        return {"id": "heating", "power_kw": round(32 * loss_kw_per_k / 2.5, 1), "cop": cop, "room": room}

    def _hot_water(self, name: str, kwh_per_day: float) -> dict[str, Any]:
        shape = np.roll(_HOT_WATER, self._random.integers(-3, 4))
        demand_kw = self.wide.column(f"{name}_hot_water_kw", (kwh_per_day / 24 * shape / shape.mean()).round(3))
        cop = {"source": "air", "sink": "water", "outdoor_c": self._outdoor_c}
        tank = {"capacity_kwh": 10, "demand_kw": demand_kw, "loss_per_hour": 0.007}
        return {"id": "hot-water", "power_kw": 1.2, "cop": cop, "tank": tank}

    def _car(self, use: str) -> dict[str, Any]:
        uniform, commutes = self._random.uniform, use == "commutes"
        leaves, hours = (uniform(6.8, 8.2), uniform(9, 10.5)) if commutes else (uniform(9, 16), uniform(1.5, 3))
        energy_kwh = round(uniform(7, 14) if commutes else uniform(3, 6), 1)
        trip = {"departure": _at(leaves), "arrival": _at(leaves + hours), "energy_kwh": energy_kwh}
        pack = {"capacity_kwh": 58, "charge_kw": 11, "charge_efficiency": 0.92, "min_soc": 0.2, "max_soc": 0.9}
        return {"id": "car", **pack, "initial_soc": 0.5, "trips": [trip | {"departure_soc": 0.6 if commutes else 0.4}]}

    def home(self, home: _Home) -> dict[str, Any]:
        uniform = self._random.uniform
        shape = 0.45 + uniform(0.4, 0.9) * bump(uniform(6.5, 8), 0.9) + uniform(0.1, 0.8) * bump(12.7, 2.2)
        shape += uniform(1.1, 1.7) * bump(uniform(18.3, 20), 1.9)
        keys = self._meter(home.id, shape, home.kwh_per_year, home.pv_kw, 0.45) | self.retailers[home.retailer]
        if home.battery_kwh:
            sizes = {"capacity_kwh": home.battery_kwh, "charge_kw": home.battery_kwh / 2}
            keys["batteries"] = [{"id": "battery", **sizes, **_BATTERY, "wear_cost": _WEAR_COST}]
            keys["inverter_limit_kw"] = round(0.85 * home.pv_kw, 1)
        if home.heat_loss:
            keys["heat_pumps"] = [self._heating(home.heat_loss, 20), self._hot_water(home.id, home.kwh_per_year / 600)]
        if home.car:
            keys["vehicles"] = [self._car(home.car)]
        if home.appliances:
            keys["appliances"] = [
                {"id": name, "power_kw": power_kw, "step": "30min", "earliest": _at(first), "latest": _at(last)}
                for name in home.appliances
                for power_kw, first, last in [_APPLIANCES[name]]
            ]
        return keys

    def shops(self) -> list[dict[str, Any]]:
        def business(peak_so_far_kw: float) -> dict[str, Any]:
            connection = {"peak_price": 8.0, "peak_so_far_kw": peak_so_far_kw, "standing_charge_per_day": 1.0}
            return {"tariff": {"import_price": 0.24, "export_price": 0.07}, "connection": connection}

        min_c = self.wide.column("office_min_c", 18 + 2 * _open(7.5, 18))
        visits = [
            {"id": f"staff-{number}", "arrival": _at(first), "departure": _at(last), "energy_kwh": kwh, "charge_kw": 11}
            for number, (first, last, kwh) in enumerate([(7.9, 16.5, 14), (8.6, 17.4, 9)], start=1)
        ]
        return [
            self._meter("bakery", 0.25 + _open(3, 9) + 0.3 * _open(6, 17), 45_000, 0, 0.12) | business(15),
            self._meter("grocer", 1 + 0.8 * _open(7, 20), 70_000, 30, 0.06) | business(13),
            self._meter("cafe", 0.3 + _open(8, 18) + 0.6 * bump(12.5, 1), 18_000, 0, 0.2) | self.retailers["fixed"],
            self._meter("office", 0.3 + _open(7.5, 17.5), 14_000, 20, 0.1)
            | self.retailers["dynamic"]
            | {"heat_pumps": [self._heating(0.45, min_c)], "evs": visits},
        ]
