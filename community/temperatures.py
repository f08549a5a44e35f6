"""Temperatures on a horizon, with those in another unit than degrees Celsius refused."""

from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, require_within, resolve
from commonwatt.community.spec import Array

_COLDEST_C, _HOTTEST_OUTDOOR_C, _HOTTEST_INDOOR_C, _LEAST_KELVIN = -70.0, 60.0, 50.0, 180.0


def outdoor_c(series: Series, horizon: Horizon, place: str) -> Array:
    return _celsius(series, horizon, place, _HOTTEST_OUTDOOR_C)


def indoor_c(series: Series, horizon: Horizon, place: str) -> Array:
    return _celsius(series, horizon, place, _HOTTEST_INDOOR_C)


def _celsius(series: Series, horizon: Horizon, place: str, hottest_c: float) -> Array:
    values = resolve(series, horizon, "temperature", place)
    for wrong, cause in (
        (values > _LEAST_KELVIN, "looks like kelvin; subtract 273.15 to give degrees Celsius"),
        (values > hottest_c, f"is above {hottest_c:g} °C, and looks like Fahrenheit; give degrees Celsius"),
        (values < _COLDEST_C, f"is below {_COLDEST_C:g} °C, and may mark a missing value; give degrees Celsius"),
    ):
        require_within(wrong, values, horizon, place, cause)
    return values
