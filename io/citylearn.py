"""A scenario from a CityLearn data set: its homes' load, PV and batteries, its prices and its emissions."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from commonwatt.community.devices.battery import Battery
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.spec import Array
from commonwatt.io.reader.table import same_name
from commonwatt.io.scenario.writing import write_scenario
from commonwatt.io.staging import staged

_SCENARIO, _SERIES = "community.yaml", "series.csv"
# Each column by its name today, then by its names in older data sets.
_LOAD = ("non_shiftable_load", "Equipment Electric Power [kWh]")
_SOLAR = ("solar_generation", "Solar Generation [W/kW]")
_PRICE = ("electricity_pricing", "Electricity Pricing [$]", "Electricity Pricing [$/kWh]")
_CARBON = ("carbon_intensity", "kg_CO2/kWh")
_OUTDOOR = ("outdoor_dry_bulb_temperature", "Outdoor Drybulb Temperature [C]")
_CO2_COLUMN = "co2_kg_per_kwh"
_THERMAL = (
    ("cooling_demand", "Cooling Load [kWh]"),
    ("heating_demand", "Heating Load [kWh]"),
    ("dhw_demand", "DHW Heating [kWh]"),
)
_PLACEHOLDER_PRICE = 0.2
_DEAD_LOAD_KW = 0.001
_SUSPECT_HOURS = 48
_SUSPECT_DARK_DAYS = 3
_COMMENT = """Imported from a CityLearn data set; its licence and credit apply to series.csv.
CityLearn has no time stamps and 24 hours in every day, so the year is one that fits its weekdays
and UTC stands for the site's own clock. It pays nothing for exports and has no sharing fee."""


class _Rows:
    """One of the data set's CSV files, cut to the simulated period."""

    def __init__(self, path: Path, period: slice) -> None:
        self.path = path
        try:
            self._frame = pd.read_csv(path)[period]
        except FileNotFoundError:
            raise InputError(f"{path}: no such file, though schema.json names it; copy the whole data set") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: not a CSV file that can be read ({error}); copy it again") from None
        if self._frame.empty:
            raise InputError(f"{path}: no rows in the simulated period; copy it again")

    def _name(self, names: tuple[str, ...]) -> str | None:
        return next((each for each in self._frame.columns if any(same_name(each, name) for name in names)), None)

    def uses(self, names: tuple[str, ...]) -> bool:
        name = self._name(names)
        return name is not None and bool((pd.to_numeric(self._frame[name], errors="coerce") > 0).any())

    def column(self, *names: str) -> Array:
        if (name := self._name(names)) is None:
            raise InputError(f"{self.path}: no column {names[0]!r}; is this a CityLearn file?")
        values = pd.to_numeric(self._frame[name], errors="coerce").to_numpy(np.float64)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"{self.path}, line {self._frame.index[int(bad.argmax())] + 2}: {name} is not a number; give one"
            )
        return values


@dataclass(frozen=True)
class _Home:
    name: str
    rows: _Rows
    load_kw: Array
    pv_kw: Array
    pv_size_kw: float
    battery: dict[str, float] | None
    pricing: str | None
    carbon: str | None
    weather: str | None
    left_out: list[str]


def import_citylearn(folder: Path, output: Path) -> Path:
    """Writes community.yaml and series.csv for the data set's whole period, and returns the scenario's path."""
    path = folder if folder.suffix == ".json" else folder / "schema.json"
    schema = _schema(path)
    try:
        step = timedelta(seconds=schema.get("seconds_per_time_step") or 3600)
        last = schema.get("simulation_end_time_step")
        period = slice(schema.get("simulation_start_time_step") or 0, None if last is None else last + 1)
        included = {name: keys for name, keys in schema["buildings"].items() if keys.get("include", True)}
        homes = [_home(path, name, keys, period, step) for name, keys in included.items()]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not laid out as a CityLearn schema is (at {error}); copy it again") from None
    if not homes:
        raise InputError(f"{path}: no building is included; set `include` to true for at least one")
    pricings = list(dict.fromkeys(home.pricing for home in homes))
    price_columns = {
        name: "import_price" + (f"_{at + 1}" if at else "") for at, name in enumerate(filter(None, pricings))
    }
    series = {column: _Rows(path.parent / name, period).column(*_PRICE) for name, column in price_columns.items()}
    if carbon := next((home.carbon for home in homes if home.carbon), None):
        series[_CO2_COLUMN] = _Rows(path.parent / carbon, period).column(*_CARBON)
    # No key names it, but its own file has no times, and heat pumps that are added later will need it.
    if (weather := next((home.weather for home in homes if home.weather), None)) and (path.parent / weather).exists():
        series["outdoor_c"] = _Rows(path.parent / weather, period).column(*_OUTDOOR)
    for home in homes:
        series[f"{home.name}_load_kw"] = home.load_kw
        series |= {f"{home.name}_pv_kw": home.pv_kw} if home.pv_size_kw else {}
    steps = len(homes[0].load_kw)
    if uneven := next((name for name, values in series.items() if len(values) != steps), None):
        raise InputError(
            f"{folder}: {uneven} has {len(series[uneven])} rows but {homes[0].name} has {steps}; copy it again"
        )
    start = _first_time(homes[0].rows, step)

    def tariff(pricing: str | None) -> dict[str, Any]:
        return {"import_price": _reference(price_columns[pricing]) if pricing else _PLACEHOLDER_PRICE}

    keys = {
        "name": path.resolve().parent.name,
        "currency": "USD",
        "horizon": {
            "start": start,
            "end": start + steps * step,
            "step": f"{step.total_seconds() / 60:g}min",
            "timezone": "UTC",
        },
        "tariff": {**tariff(pricings[0]), "export_price": 0.0},
        **({"co2": {"kg_per_kwh": _reference(_CO2_COLUMN)}} if carbon else {}),
        "buildings": [
            _building(home) | ({} if home.pricing == pricings[0] else {"tariff": tariff(home.pricing)})
            for home in homes
        ],
    }
    table = pd.DataFrame({"time": [f"{(start + at * step).isoformat()}+00:00" for at in range(steps)], **series})
    with staged(output, (_SCENARIO, _SERIES), role="scenario") as target:
        write_scenario(target / _SCENARIO, keys, _COMMENT)
        table.to_csv(target / _SERIES, index=False, float_format="%.12g", lineterminator="\n")
    for doubt in _doubts(homes, step):
        warnings.warn(doubt, CommonwattWarning, stacklevel=2)
    return output / _SCENARIO


def _schema(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError:
        raise InputError(f"{path}: no such file; name the folder of a CityLearn data set") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error}); copy it again") from None


def _home(schema: Path, name: str, keys: Mapping[str, Any], period: slice, step: timedelta) -> _Home:
    rows = _Rows(schema.parent / keys["energy_simulation"], period)
    pv, storage = ((keys.get(device) or {}).get("attributes") or {} for device in ("pv", "electrical_storage"))
    size_kw = float(pv.get("nominal_power") or 0)
    load_kw = rows.column(*_LOAD) / (step / timedelta(hours=1))
    # The file gives watts for each installed kW.
    pv_kw = rows.column(*_SOLAR) * size_kw / 1000 if size_kw else np.zeros(len(load_kw))
    battery = _battery(schema, name, storage) if storage.get("capacity") and storage.get("nominal_power") else None
    unsupported = {
        "its heating, cooling or hot water demand": any(map(rows.uses, _THERMAL)),
        "its PV (the schema gives no size)": not size_kw and (keys.get("pv") or {}).get("autosize"),
        "its battery (the schema gives no size)": not battery
        and (keys.get("electrical_storage") or {}).get("autosize"),
        "its EV chargers": keys.get("chargers"),
    }
    left_out = [what for what, present in unsupported.items() if present]
    files = keys.get("pricing"), keys.get("carbon_intensity"), keys.get("weather")
    return _Home(name, rows, load_kw, pv_kw, size_kw, battery, *files, left_out)


def _battery(schema: Path, name: str, attributes: Mapping[str, Any]) -> dict[str, float]:
    def given(key: str, default: float) -> float:
        value = attributes.get(key)
        # A range, from which CityLearn would draw, gives its middle.
        return default if value is None else float(np.mean(value))

    # CityLearn's efficiency is for the round trip.
    one_way = round(sqrt(abs(given("efficiency", 0.9))), 6)
    lowest = round(1 - given("depth_of_discharge", 1.0), 6)
    battery = {
        "capacity_kwh": given("capacity", 0.0),
        "charge_kw": given("nominal_power", 0.0),
        "charge_efficiency": one_way,
        "discharge_efficiency": one_way,
        "min_soc": lowest,
        "initial_soc": max(given("initial_soc", 0.0), lowest),
        "self_discharge_per_hour": given("loss_coefficient", 0.0),
    }
    try:
        Battery.model_validate(battery)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{schema}: the battery of {name}, {' '.join(map(str, fault['loc']))}: {fault['msg']}"
        ) from None
    return battery


def _reference(column: str) -> dict[str, str]:
    return {"file": _SERIES, "column": column}


def _building(home: _Home) -> dict[str, Any]:
    keys: dict[str, Any] = {"id": home.name, "load": _reference(f"{home.name}_load_kw")}
    keys |= {"pv": _reference(f"{home.name}_pv_kw")} if home.pv_size_kw else {}
    return keys | ({"batteries": [home.battery]} if home.battery else {})


def _first_time(rows: _Rows, step: timedelta) -> datetime:
    """The start of the first row, in the first year from 2015 on whose calendar fits the months and weekdays."""
    months, hours, weekdays = (rows.column(name).astype(int) for name in ("month", "hour", "day_type"))
    if not (1 <= months.min() <= months.max() <= 12 and 0 <= hours.min() <= hours.max() <= 24):
        raise InputError(f"{rows.path}: month must be 1 to 12 and hour 1 to 24; is this a CityLearn file?")
    # Hours count 1 to 24 within their date. A set that opens on 24 has them as starts, with 24 for midnight.
    into_day = timedelta(hours=int(hours[0]) - int(hours.min() > 0))
    shift = timedelta(hours=int(hours[0] == 24))
    turn = int((months != months[0]).argmax())
    candidates = []
    for year in range(2015, 2043):
        first_of_month = datetime(year + int(months[turn] < months[0]), int(months[turn]), 1)
        first = first_of_month - turn * step if turn else first_of_month + into_day
        calendar = pd.date_range(first, periods=len(months), freq=step)
        # Day type 8 is a holiday.
        weekdays_fit = ((calendar.day_of_week + 1 == weekdays) | (weekdays > 7)).mean()
        candidates.append(((calendar.month == months).mean(), weekdays_fit, -year, first))
    months_fit, _, _, first = max(candidates)
    if months_fit < 0.95:
        raise InputError(f"{rows.path}: the months do not follow a calendar at a step of {step}; are rows missing?")
    return first + shift


def _doubts(homes: list[_Home], step: timedelta) -> Iterator[str]:
    hours, per_day = step / timedelta(hours=1), max(round(timedelta(days=1) / step), 1)
    yields = {home.name: float(home.pv_kw.sum()) * hours / home.pv_size_kw for home in homes if home.pv_size_kw}
    usual = float(np.median(list(yields.values()))) if yields else 0.0
    for home in homes:
        faults = []
        if (dead := (home.load_kw < _DEAD_LOAD_KW).sum() * hours) > _SUSPECT_HOURS:
            faults.append(f"its load is under 1 W for {dead:,.0f} h")
        days = home.pv_kw[: len(home.pv_kw) // per_day * per_day].reshape(-1, per_day)
        if home.pv_size_kw and yields[home.name] < usual / 2:
            faults.append(f"its PV yields {yields[home.name]:,.0f} kWh per kW, against a median of {usual:,.0f}")
        elif home.pv_size_kw and (dark := int((days.max(axis=1) <= 0).sum())) >= _SUSPECT_DARK_DAYS:
            faults.append(f"its PV gives nothing on {dark} days")
        if faults:
            yield f"{home.name} has suspect data: {', and '.join(faults)}; remove it from {_SCENARIO} if that matters"
        if home.left_out:
            yield f"{home.name} is imported without {', or '.join(home.left_out)}"
    if len(carbons := list(dict.fromkeys(home.carbon for home in homes if home.carbon))) > 1:
        yield f"the buildings have {len(carbons)} carbon series, but a community has one feeder; it takes {carbons[0]}"
    if not all(home.pricing for home in homes):
        yield f"the data set lacks prices; replace the placeholder import price of {_PLACEHOLDER_PRICE} in {_SCENARIO}"
