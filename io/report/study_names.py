"""A study's swept keys and values in words, so that its report shows no dotted path."""

import json
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import PurePath
from typing import Any

import pandas as pd

_METHODS = {
    "admm": "sharing (ADMM)",
    "central": "sharing (central plan)",
    "alone": "each member alone",
    "self_consumption": "batteries by a simple rule",
    "uncontrolled": "no control",
}
_FORECASTS = {
    "perfect": "perfect foresight",
    "yesterday": "yesterday as forecast",
    "typical": "a typical day as forecast",
}
_WORDS = {
    "batteries": "battery",
    "evs": "visiting EV",
    "vehicles": "vehicle",
    "generators": "generator",
    "sheddable_loads": "sheddable load",
    "heat_pumps": "heat pump",
    "appliances": "appliance",
    "tariff": "",
    "horizon": "",
    "file": "",
    "leave_out": "members left out",
    "sample": "buildings drawn",
    "look_ahead_hours": "look-ahead_hours",
    "charge_kw": "charging power_kw",
    "discharge_kw": "discharging power_kw",
    "kg_per_kwh": "intensity",
}
_LISTS = ("batteries", "evs", "vehicles", "generators", "sheddable_loads", "heat_pumps", "appliances")
_SHORT = {"pv": "PV", "co2": "CO2", "cop": "COP", "soc": "state of charge", "vat": "VAT"}
_UNITS = {"_kwh": "kWh", "_kw": "kW", "_hours": "h", "_c": "°C"}
_PRICES = {"import_price": "/kWh", "export_price": "/kWh", "fee": "/kWh", "wear_cost": "/kWh", "peak_price": "/kW"}
_BATTERY_SIZE = re.compile(r"buildings\.(\*\.batteries\.[^.]+|[^.]+\.batteries\.(\*|battery))\.capacity_kwh")


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


class Names:
    """For the swept columns of one study."""

    def __init__(self, study: Mapping[str, Any]) -> None:
        self._currency, self._keys = study["currency"], study.get("sweep", {})

    def thing(self, column: str) -> str:
        """What is varied, as in "battery capacity"."""
        return self._parts(column)[0]

    def title(self, column: str) -> str:
        """For an axis or a table's head, as in "Battery capacity (kWh)"."""
        thing, unit = self._parts(column)
        return sentence_case(f"{thing} ({unit})" if unit else thing)

    def phrase(self, column: str, value: Any) -> str:
        """One value with its name, as in "battery capacity 5 kWh"."""
        (thing, unit), text, keys = self._parts(column), self.value(column, value), self._keys.get(column, [column])
        if column in ("method", "forecast"):
            return text
        if column == "leave_out":
            return "all members" if value == "[]" else f"without {text}"
        if not _is_number(value):
            return f"{thing}: {text}"
        owner = _owner(keys[0]) if keys else ""
        if value == 0 and keys and _BATTERY_SIZE.fullmatch(keys[0]):
            return f"no battery{owner}"
        # After the owner, the number would read as a part of its name.
        return f"{thing.removesuffix(owner)} {text} {unit}".strip() + owner * thing.endswith(owner)

    def choice(self, values: Mapping[Any, Any], columns: Sequence[str]) -> str:
        return ", ".join(self.phrase(column, values[column]) for column in columns)

    @staticmethod
    def value(column: str, value: Any) -> str:
        if column in ("method", "forecast"):
            return str((_METHODS if column == "method" else _FORECASTS).get(value, value))
        if isinstance(value, str) and value.startswith(("[", "{", "null", "true", "false")):
            try:
                return _in_words(json.loads(value))
            except ValueError:
                return value
        return "none" if pd.isna(value) else _in_words(value)

    def without_paths(self, text: str, columns: Sequence[str]) -> str:
        """A warning, with the swept keys that it names put into words."""
        for column in columns:
            text = text.replace(f"{column} = ", f"{self.thing(column)} = ")
        return text

    def _parts(self, column: str) -> tuple[str, str]:
        keys = self._keys.get(column, [column])
        if column in keys:
            return _key_in_words(column, self._currency)
        # In a sentence "Battery" loses its capital, but "PV" does not.
        label = column[0].lower() + column[1:] if column[1:2].islower() else column
        if found := re.fullmatch(r"(.+?)\s*\((.+)\)", label):
            return found[1], found[2]
        return label, _key_in_words(keys[0], self._currency)[1] if keys else ""


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not pd.api.types.is_bool(value) and not pd.isna(float(value))


def _owner(key: str) -> str:
    steps = key.split(".")
    return f" at {steps[1]}" if steps[0] == "buildings" and len(steps) > 2 and steps[1] != "*" else ""


def _key_in_words(key: str, currency: str) -> tuple[str, str]:
    steps, owner, words = key.split("."), _owner(key), []
    if steps[0] == "buildings" and len(steps) > 2:
        steps = steps[2:]
    for before, step in zip(["", *steps], steps, strict=False):
        if before not in _LISTS or step not in ("*", "battery"):
            words.append(step if before in _LISTS else _WORDS.get(step, step))
    text, unit = " ".join(filter(None, words)), currency + _PRICES[steps[-1]] if steps[-1] in _PRICES else ""
    for ending, own in _UNITS.items():
        if text.endswith(ending):
            text, unit = text.removesuffix(ending), own
    return " ".join(_SHORT.get(word, word) for word in text.replace("_", " ").split()) + owner, unit


def _in_words(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if _is_number(value):
        return f"{value:,.10g}"
    if isinstance(value, dict):
        if "file" in value:
            rest = [
                _in_words(own) if key == "column" else _in_words({key: own})
                for key, own in value.items()
                if key != "file"
            ]
            return " ".join([PurePath(str(value["file"])).name, *rest])
        named = ((*_key_in_words(key, ""), own) for key, own in value.items())
        return ", ".join(f"{thing} {_in_words(own)} {unit}".strip() for thing, unit, own in named) or "none"
    if isinstance(value, list):
        if len(value) > 4 and all(map(_is_number, value)):
            return f"{len(value):,} values, mean {sum(value) / len(value):.4g}"
        return " + ".join(map(_in_words, value)) or "none"
    return "none" if value is None else str(value)
