"""A heat pump's coefficient of performance (COP), as given or as derived from temperatures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, parse_series, require_within, resolve
from commonwatt.community.spec import Array, Spec
from commonwatt.community.temperatures import outdoor_c

# Ruhnau, Hirth and Praktiknjo (2019), the When2Heat data set: the COP as a quadratic in the lift from source to sink.
_REGRESSIONS = {
    "air": (6.08, -0.0941, 0.000464),
    "ground": (10.288, -0.2084, 0.0012),
    "water": (9.9696, -0.2049, 0.0012),
}
# The regression is on laboratory values, which installed pumps do not reach.
_FIELD_SHARE, _LEAST_LIFT_K = 0.85, 15.0
# The sink's temperature at 0 degrees outside, and its fall for each degree more.
_SINKS = {"radiator": (40.0, 1.0), "floor": (30.0, 0.5), "water": (50.0, 0.0)}
_SINK_NAMES = {"radiators": "radiator", "floors": "floor", "hot_water": "water"}
_HIGHEST_COP = 20.0


class DerivedCOP(Spec):
    """A COP that follows the weather.

    Attributes:
        source: Where the pump takes its heat.
        sink: What it heats: radiators, a floor, or hot water.
        outdoor_c: The outdoor temperature in °C. It defaults to the room's.
        source_c: For a ground or water source, the temperature of the brine that reaches the pump, in °C.
    """

    source: Literal["air", "ground", "water"]
    sink: Literal["radiator", "radiators", "floor", "floors", "water", "hot_water"]
    outdoor_c: Series | None = None
    source_c: Series = 5.0

    def on(self, horizon: Horizon, rooms_outdoor_c: Series | None) -> Array:
        at_zero_c, slope = _SINKS[_SINK_NAMES.get(self.sink, self.sink)]
        weather = rooms_outdoor_c if self.outdoor_c is None else self.outdoor_c
        if weather is None and (slope or self.source == "air"):
            raise InputError("cop.outdoor_c: missing; a derived COP needs the outdoor temperature, and a tank has none")
        outside_c = outdoor_c(0.0 if weather is None else weather, horizon, "cop.outdoor_c")
        source_c = outside_c if self.source == "air" else outdoor_c(self.source_c, horizon, "cop.source_c")
        constant, linear, square = _REGRESSIONS[self.source]
        # Past its lowest point the parabola would rise again.
        lift_k = np.clip(at_zero_c - slope * outside_c - source_c, _LEAST_LIFT_K, -linear / (2 * square))
        return np.asarray(_FIELD_SHARE * (constant + linear * lift_k + square * lift_k**2))


def _parse_cop(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, DerivedCOP) or (isinstance(value, Mapping) and {"source", "sink"} & value.keys()):
        return DerivedCOP.model_validate(value, context=info.context)
    return parse_series(value, info)


if TYPE_CHECKING:
    COP = Series | DerivedCOP
else:
    COP = Annotated[Any, PlainValidator(_parse_cop, json_schema_input_type=Series | DerivedCOP)]


def cop_on(cop: COP, horizon: Horizon, rooms_outdoor_c: Series | None) -> Array:
    if isinstance(cop, DerivedCOP):
        return cop.on(horizon, rooms_outdoor_c)
    values = resolve(cop, horizon, "plain", "cop")
    per_cent = "looks like a value in per cent; a COP is the heat for each kWh of electricity, so 350% is 3.5"
    require_within(values > _HIGHEST_COP, values, horizon, "cop", per_cent)
    require_within(values <= 0, values, horizon, "cop", "is not above zero; give the heat for each kWh of electricity")
    return values


def audited_cop(cop: COP, horizon: Horizon, rooms_outdoor_c: Series | None) -> Array:
    """As `cop_on`, stated again for the audit."""
    if not isinstance(cop, DerivedCOP):
        return resolve(cop, horizon, "plain", "cop")
    weather = next(each for each in (cop.outdoor_c, rooms_outdoor_c, 0.0) if each is not None)
    outside, source = (resolve(each, horizon, "temperature", "cop") for each in (weather, cop.source_c))
    sink = {"radiator": 40 - outside, "floor": 30 - outside / 2}.get(cop.sink.removesuffix("s"), 50.0)
    curve = np.polynomial.Polynomial(_REGRESSIONS[cop.source])
    lift = np.minimum(np.maximum(sink - (outside if cop.source == "air" else source), 15.0), curve.deriv().roots()[0])
    return np.asarray(0.85 * curve(lift))
