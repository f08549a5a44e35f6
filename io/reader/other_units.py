"""The units of temperatures and of emissions, as headers spell them."""

import re

from commonwatt.io.reader.words import Vocabulary, plain

TEMPERATURE = Vocabulary(
    "temp temps temperatur* *temperatur *temperature *temperatuur temperatura lampotila t2m tair drybulb bulb"
)
_PLACES = Vocabulary("outdoor outside indoor inside ambient aussen* innen* setpoint room source")
EMISSIONS = Vocabulary("co2* *co2 carbon emission* intensity ghg")
# The degrees Celsius in one degree of each scale, and those at its zero.
SCALES = {"°C": (1.0, 0.0), "K": (1.0, -273.15), "°F": (5 / 9, -160 / 9)}
_SCALE_NAMES = {"c": "°C", "k": "K", "f": "°F"}
_DEGREES = re.compile(r"(?:°|º|˚|(?<![a-z])(?:deg(?:rees?|s)?|grad)\.?) ?(?P<scale>[cfk])(?![a-z])")
_SPELLED = re.compile(r"(?<![a-z])(?:(?P<c>celsius|centigrade)|(?P<f>fahrenheit)|(?P<k>kelvin))")
_LETTER = re.compile(r"(?:[(\[] ?o?| )(?P<scale>[cfk]) ?[)\]]?$")
_KILOGRAMS = {"g": 1e-3, "kg": 1.0, "t": 1e3, "tonne": 1e3, "tonnes": 1e3, "lb": 0.45359237, "lbs": 0.45359237}
_MASS_PER_ENERGY = re.compile(
    rf"(?<![a-z])(?P<mass>{'|'.join(_KILOGRAMS)}) ?(?:co2 ?-?(?:eq?|aq)?\.?)? ?(?P<per>/|per|pro| ) ?(?P<size>[kmg])wh"
)


def temperature_scale(header: str) -> str | None:
    """A lone letter counts only in the header of a temperature, since "block c" is a building."""
    text = plain(header.replace("º", "°").replace("˚", "°")).replace("_", " ").strip()
    if found := _SPELLED.search(text):
        return _SCALE_NAMES[str(found.lastgroup)]
    if re.search(r"(?:^|[_.])(?:outdoor|outside|source|min|max)_c$", header):
        return "°C"
    is_named = TEMPERATURE.found_in(header) or (_PLACES.found_in(header) and text.endswith((")", "]")))
    found = _DEGREES.search(text) or (_LETTER.search(text) if is_named else None)
    return _SCALE_NAMES[found["scale"]] if found else None


def given_scale(text: str) -> str | None:
    return _SCALE_NAMES.get(text.strip().lower())


def emission_factor(header: str) -> tuple[float, str] | None:
    """The kg per kWh in one of the header's unit, and that unit's name."""
    found = _MASS_PER_ENERGY.search(plain(header).replace("_", " "))
    if found is None or (found["per"] == " " and not EMISSIONS.found_in(header)):
        return None
    kwh, name = {"k": (1.0, "kWh"), "m": (1e3, "MWh"), "g": (1e6, "GWh")}[found["size"]]
    return _KILOGRAMS[found["mass"]] / kwh, f"{found['mass']}/{name}"
