"""Units as headers spell them, and their conversion to kW, currency per kWh, °C or kg per kWh."""

import re
from dataclasses import dataclass
from typing import Literal

from commonwatt.io.reader.other_units import SCALES, emission_factor, temperature_scale
from commonwatt.io.reader.words import PRICE, UNIT, plain

_SIZES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPELLED = (
    (r"kilo ?watt?s?[- ]?(?:hours?|stunden?|heures?|uur)|квт[·.* ]?ч|квт[·.* ]?год|\bkw[·.* -]h\b", "kwh"),
    (r"mega ?watt?s?[- ]?(?:hours?|stunden?|heures?|uur)|мвт[·.* ]?ч", "mwh"),
    (r"\bwatt?s?[- ]?(?:hours?|stunden?|heures?|uur)", "wh"),
    (r"kilo ?watts?|квт", "kw"),
    (r"mega ?watts?", "mw"),
    (r"\bwatts?\b", "(w)"),
)
_SPELLED_OUT = [(re.compile(pattern), short) for pattern, short in _SPELLED]
_CENTS = r"(?:euro? ?|€ ?)?(?:cents?|cts?|c)(?: ?€| eur)?|¢|centimes?|centimos?|snt|p|pence|ore|rp|rappen|gr"
_CURRENCY = (
    r"euros?|eur|usd|gbp|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|aud|cad|nzd|jpy|cny|inr|brl|kr|kc|zl|ft|currency|[€$£¥]"
)
_MONEY = rf"(?<![a-z])(?:(?P<cents>{_CENTS})|(?P<currency>{_CURRENCY}))"
_PRICE = re.compile(rf"(?:{_MONEY}\.? ?(?P<per>/|per|pro|par|por| ) ?|(?:/|\bper )\s?)(?P<size>[kmg]?)wh(?![a-z])")
_AMOUNT = re.compile(r"(?<![a-z0-9])(?P<size>[kmg]?)w(?P<hours>h?)(?![a-z0-9])(?P<per> ?/ ?[a-z0-9]+)?")
_HEAT_UNITS = {
    "mj": ("MJ", 1 / 3.6),
    "gj": ("GJ", 1000 / 3.6),
    "btu": ("Btu", 1055.05585262 / 3.6e6),
    "kbtu": ("kBtu", 1055.05585262 / 3600),
    "mmbtu": ("MMBtu", 1055.05585262 / 3.6),
}
_HEAT = re.compile(
    rf"(?<![a-z0-9])(?P<unit>{'|'.join(_HEAT_UNITS)})(?P<hourly> ?/ ?h(?:r|our)?)?(?: th)?\s*(?:[)\]]|$)"
)
_THERMAL = re.compile(r"(?<![a-z])([km]wh?)[ ,-]?(?:th|therm|thermal|\(th\))(?![a-z])")
_OTHER = re.compile(r"(?<![a-z0-9])(?:[km]?varh?|[km]vah?|kwp|m3|therms?|%|hz|co2)(?![a-z0-9])|[(\[][va][)\]]")
_SPACED_PREFIX = re.compile(r"\b(k(?= wh?\b)|m(?= wh\b)) ")
_OPEN_BRACKET = re.compile(r"[(\[][^)\]]*$")
_CLOSING = r"\s*([)\]]|$)"
_MONEY_ALONE = re.compile(rf"{_MONEY}(?![a-z])")


@dataclass(frozen=True)
class Unit:
    """`size` is in kW or kWh; for a price it is the kWh that one currency unit buys at a price of 1.

    For a temperature it is in degrees Celsius, counted from `zero`, and for emissions in kg per kWh.
    """

    kind: Literal["power", "energy", "price", "money", "temperature", "co2", "other"]
    size: float
    name: str
    zero: float = 0.0

    @property
    def is_level(self) -> bool:
        """Whether its values are neither a flow nor an amount, so that no two of them add up."""
        return self.kind in ("price", "temperature", "co2")

    @property
    def quantity(self) -> str:
        return {"energy": "power", "money": "price"}.get(self.kind, self.kind)


def unit_in(header: str) -> Unit | None:
    """The unit that a header, a cell or a `unit` key names."""
    text = _tidied(header)
    if factor := emission_factor(text) if "wh" in text else None:
        return Unit("co2", *factor)
    for found in _PRICE.finditer(text) if "wh" in text else ():
        # A lone letter before a space is a name, as in "block c kwh" or "p kwh".
        if not (found["per"] == " " and len(found["cents"] or "ct") == 1) or PRICE.found_in(header):
            return _price(found["size"], found["cents"], found["currency"])
    if amounts := [found for found in _AMOUNT.finditer(text) if _stands_as_unit(found)]:
        bracketed = [found for found in amounts if _OPEN_BRACKET.search(text, 0, found.start())]
        found = (bracketed or amounts)[-1]
        if found["hours"] and PRICE.found_in(header):
            money = _MONEY_ALONE.search(text)
            return _price(found["size"], money and money["cents"], money and money["currency"])
        return _amount(found)
    if heat := _HEAT.search(text):
        name, kwh = _HEAT_UNITS[heat["unit"]]
        return Unit("power", kwh, f"{name}/h") if heat["hourly"] else Unit("energy", kwh, name)
    if scale := temperature_scale(header):
        return degrees(scale)
    if other := _OTHER.search(text):
        return Unit("other", 1.0, other[0].strip("([])"))
    for money in _MONEY_ALONE.finditer(text):
        closes = re.match(_CLOSING, text[money.end() :]) or PRICE.found_in(header)
        if closes and (money["currency"] or len(money["cents"]) > 1):
            return Unit("money", 100.0 if money["cents"] else 1.0, money[0].upper())
    return None


def degrees(scale: str) -> Unit:
    return Unit("temperature", SCALES[scale][0], scale, SCALES[scale][1])


def is_bare_unit(cell: str) -> bool:
    return unit_in(cell) is not None and re.fullmatch(r"\W*(in )?[^\s_]{1,5}( ?/ ?\w{1,5})?\W*", cell) is not None


def units_above(preamble: list[str]) -> set[Unit]:
    """The units named above a table. One that follows a number, as in "a 10 kW roof", is no unit of the table."""
    cells = (re.sub(r"\d[\d.,]* ?[^\s\d]+", "", cell) for cell in preamble)
    units = {cell: unit for cell in cells if (unit := unit_in(cell)) and unit.kind in ("power", "energy", "price")}
    return {unit for cell, unit in units.items() if UNIT.found_in(cell)} or set(units.values())


def _tidied(header: str) -> str:
    text = _SPACED_PREFIX.sub(r"\1", plain(header).replace("_", " "))
    text = _THERMAL.sub(r"\1", text) if "th" in text else text
    if "wat" in text or "kw h" in text.replace("-", " ").replace("·", " ").replace(".", " ") or not text.isascii():
        for pattern, short in _SPELLED_OUT:
            text = pattern.sub(short, text)
    return re.sub(r"(?<=[a-z])(?=[km]wh)|(?<=[km]wh)(?=[a-z])", " ", text).strip() if "wh" in text else text.strip()


def _stands_as_unit(found: re.Match[str]) -> bool:
    """A lone W inside a name is more often a wing or the west; it counts at the end, in brackets or after "power"."""
    before, after = found.string[: found.start()], found.string[found.end() :]
    return found[0] != "w" or bool(re.match(_CLOSING, after) or re.search(r"(power|load|leistung|\bin) $", before))


def _amount(found: re.Match[str]) -> Unit:
    name = found["size"].upper().replace("K", "k") + "W" + found["hours"]
    per = (found["per"] or "").strip(" /")
    if per and re.fullmatch(r"m2?|[km]?wp?", per):
        return Unit("other", 1.0, f"{name}/{per}")
    if found["hours"] and per in ("h", "hr", "hour"):
        return Unit("power", _SIZES[found["size"]], f"{name}/h")
    return Unit("energy" if found["hours"] else "power", _SIZES[found["size"]], name)


def _price(size: str, cents: str | None, currency: str | None) -> Unit:
    money = "cents" if cents else currency.upper() if currency and currency != "currency" else "currency"
    return Unit("price", _SIZES[size] * (100 if cents else 1), f"{money}/{size.upper().replace('K', 'k')}Wh")
