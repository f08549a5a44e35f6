"""What a column's numbers measure: their unit, and whether they count up like a meter's register."""

from dataclasses import dataclass, field
from itertools import filterfalse

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.series_sources import MOST_KG_PER_KWH, Quantity
from commonwatt.community.spec import Array
from commonwatt.io.reader import words
from commonwatt.io.reader.catalogue import Entry
from commonwatt.io.reader.numbers import is_blank, unit_beside
from commonwatt.io.reader.other_units import TEMPERATURE, given_scale
from commonwatt.io.reader.units import Unit, degrees, is_bare_unit, unit_in, units_above

UNITS = "W, kW, MW, Wh, kWh, MWh, MJ, GJ, a price such as EUR/kWh, ct/kWh or EUR/MWh, °C, °F, K, or g/kWh"
_CONVERTIBLE = ("power", "energy", "price", "temperature", "co2")
_WANTED = {
    "power": "a power or an energy",
    "price": "a price",
    "temperature": "a temperature",
    "co2": "a mass of CO2 per energy, such as g/kWh,",
}
# No price per kWh is typically as high as this.
_TOO_DEAR = {
    **dict.fromkeys(("EUR", "EURO", "€", "USD", "GBP", "£", "CHF"), 10),
    **dict.fromkeys(("DKK", "NOK", "SEK"), 50),
}


@dataclass(frozen=True)
class Measure:
    """`unit` is None for numbers that are taken as written."""

    unit: Unit | None
    why: str
    warnings: list[str] = field(default_factory=list)


def given_unit(text: str) -> Unit:
    if scale := given_scale(text):
        return degrees(scale)
    if (unit := unit_in(f"({text})")) is None or unit.kind not in _CONVERTIBLE:
        raise InputError(f"unknown unit {text!r}; use {UNITS}")
    return unit


def stated_unit(entry: Entry) -> tuple[Unit | None, str]:
    """The unit that the file gives for a series, and where."""
    catalogue, column = entry.catalogue, entry.column
    own = Unit("other", 1.0, "kWh held") if catalogue.is_stored_energy(column) else unit_in(column.name)
    if own and own.kind != "money":
        return own, "in the header"
    after = catalogue.table.columns[catalogue.table.columns.index(column) :] if catalogue.texts else []
    texts = sorted(catalogue.texts, key=lambda each: each not in after)
    nearby = [(entry.group, "in the rows")] if entry.group and not catalogue.timeline.clean else []
    for each in texts:
        cells = set(filterfalse(is_blank, {each.text[row] for row in entry.rows.tolist()}))
        if len(cells) == 1 and (is_bare_unit(cell := cells.pop()) or words.UNIT.found_in(each.name) or "(" in cell):
            nearby.append((cell, f"in column {each.name!r}"))
    if not column.typed:
        nearby += [(unit_beside(cell), "beside the numbers") for cell in column.sample]
    for text, where in nearby:
        if text and (unit := unit_in(f"{column.name} ({text})") or unit_in(text)):
            if unit.kind != "money":
                return unit, where
            own = unit
    above = units_above(catalogue.table.preamble)
    if own or words.PRICE.found_in(column.name):
        above = {unit for unit in above if unit.kind == "price"}
    return (above.pop(), "above the table") if len(above) == 1 else (own, "in the header")


def measure_of(entry: Entry, given: str | None, quantity: Quantity | None) -> Measure:
    if quantity == "plain" and not given:
        if words.COP.found_in(entry.name) and (own := stated_unit(entry)[0]) and own.name == "%":
            raise InputError(
                f"{entry.place} is in per cent, but a COP is the heat for each kWh of electricity, so 350% is 3.5; "
                "divide it by 100, and take the % out of the header"
            )
        return Measure(None, "as written")
    unit, why = stated_unit(entry)
    warnings = []
    if given:
        stated, unit, why = unit, given_unit(given), "as given"
        if (
            stated
            and stated.kind in _CONVERTIBLE
            and (stated.kind, stated.size, stated.zero) != (unit.kind, unit.size, unit.zero)
        ):
            warnings.append(f"{entry.place} says {stated.name}, but is read as {unit.name}, as given")
    if unit and quantity == "co2" and unit.name == "co2":
        unit = None
    if unit and (wanted := _WANTED.get(quantity or "")) and unit.quantity != quantity:
        raise InputError(f"{entry.place} is in {unit.name}, but {wanted} is needed; set `column` or `unit`")
    return Measure(unit, why, warnings)


def settled(entry: Entry, measure: Measure, values: Array, quantity: Quantity | None) -> Measure:
    """The measure where the file names no unit, or a currency only."""
    unit = measure.unit
    if quantity == "plain" or (unit and unit.kind in _CONVERTIBLE):
        return measure
    if quantity == "temperature" or (quantity is None and not unit and TEMPERATURE.found_in(entry.name)):
        return Measure(degrees("°C"), "since no unit is named")
    if quantity == "co2":
        if (highest := np.abs(values[~np.isnan(values)]).max(initial=0.0)) > MOST_KG_PER_KWH:
            raise InputError(
                f"{entry.place} names no unit, and {highest:g} is too much for kg per kWh; set `unit` (--unit) to "
                "g/kWh, kg/MWh or lb/MWh"
            )
        return Measure(Unit("co2", 1.0, "kg/kWh"), "since no unit is named")
    if quantity is None and not unit and words.COP.found_in(entry.name):
        return Measure(None, "a COP, as written")
    is_price = quantity == "price" or words.PRICE.found_in(entry.name)
    if unit and not (is_price and unit.kind == "money"):
        return Measure(None, f"{unit.name}, as written")
    known = np.abs(values[~np.isnan(values)])
    typical = float(np.median(known)) if is_price and len(known) else 0.0
    per_mwh = words.key("unit", f"{unit.name if unit and unit.size == 1 else 'EUR'}/MWh")
    if unit and unit.size == 100:
        return Measure(Unit("price", 100, "cents/kWh"), measure.why)
    if entry.catalogue.timeline.clean:
        doubt = f"{entry.place} is read as a price per kWh, yet is typically {typical:.3g}; if per MWh, set {per_mwh}"
        return Measure(None, "kW or currency per kWh, as in a clean file", [doubt] if typical > 10 else [])
    if unit and typical >= _TOO_DEAR.get(unit.name, np.inf):
        guess = f"{entry.place} is read per MWh, since {typical:.3g} is no price per kWh; {per_mwh} confirms it"
        return Measure(Unit("price", 1000, f"{unit.name}/MWh"), "inferred from the size of the prices", [guess])
    choices = "EUR/MWh, EUR/kWh or ct/kWh" if is_price else "W, kW, MW, Wh or kWh per interval"
    choices += "" if is_price or quantity else ", or a price such as EUR/MWh"
    raise InputError(f"{entry.place} names no unit; set `unit` (--unit) to {choices}")


def cell_scales(entry: Entry, unit: Unit) -> tuple[Array | float, dict[int, str]]:
    """Factors for cells that carry their own unit, as in a column of 950 W and 1.2 kW.

    A cell with another kind of unit gets NaN, and a fault by its row.
    """
    if entry.column.typed:
        return 1.0, {}
    cells = entry.column.text
    lettered = {cell: unit_in(unit_beside(cell)) for cell in set(cells) if cell[-1:].isalpha()}
    if not (units := {cell: own for cell, own in lettered.items() if own and own.kind != "money"}):
        return 1.0, {}
    sizes = {
        cell: own.size if (own.kind, own.zero) == (unit.kind, unit.zero) else np.nan for cell, own in units.items()
    }
    ratios = np.array([sizes.get(cell, unit.size) / unit.size for cell in cells])
    faults = {
        row: f"column {entry.name!r} is in {unit.name} but holds {cells[row]!r}; use one kind of unit in a column"
        for row in entry.rows[np.isnan(ratios[entry.rows])].tolist()
    }
    if len(faults) > len(entry.rows) / 10:
        raise InputError(f"{entry.catalogue.table.place(min(faults))}: {faults[min(faults)]}")
    return 1 / ratios if unit.kind == "price" else ratios, faults
