"""Values that vary in time, and how they land on a horizon."""

from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo, ValidatorFunctionWrapHandler, WithJsonSchema, WrapValidator

from commonwatt.community.errors import InputError
from commonwatt.community.gathering import Placed, defer, has_faults
from commonwatt.community.horizon import Horizon
from commonwatt.community.series_sources import Quantity, SeriesFileHook, SeriesSource, TimedSeries
from commonwatt.community.spec import Array, Mask, Number, Share, Spec
from commonwatt.community.time_of_use import TimeOfUse


def parse_series(value: Any, info: ValidationInfo) -> float | Array | SeriesSource:
    if isinstance(value, SeriesSource):
        return value
    if isinstance(value, Mapping):
        return _parse_mapping(value, info)
    if getattr(getattr(getattr(value, "index", None), "dtype", None), "kind", None) == "M":
        return TimedSeries(value)
    try:
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.ndim > 1 or value is None or isinstance(value, bool):
        raise ValueError("expected a number, a list with a number per step, or {file, column}")
    if not np.isfinite(numbers).all():
        place = f"value {int(np.isfinite(numbers).argmin()) + 1}" if numbers.ndim else "the value"
        raise ValueError(f"{place} is blank or not finite; give a number")
    return numbers if numbers.ndim else float(numbers)


def _parse_mapping(value: Mapping[str, Any], info: ValidationInfo) -> SeriesSource:
    if "bands" in value:
        return TimeOfUse.model_validate(value, context=info.context)
    if "spot" in value:
        return SpotPrice.model_validate(value, context=info.context)
    hook: SeriesFileHook | None = (info.context or {}).get("series_file")
    if hook is None:
        raise ValueError("files are read only through a scenario file; in code, pass a pandas Series")
    return hook(value)


def _parse_shares(value: Any, as_share: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    is_number = value is None or isinstance(value, float | int | str | Real)
    return as_share(value) if is_number else parse_series(value, info)


if TYPE_CHECKING:
    Series = float | Array | SeriesSource
    ShareSeries = Series
else:
    # The scenario schema fills in the forms that the "series" comment stands for.
    Series = Annotated[Any, PlainValidator(parse_series), WithJsonSchema({"$comment": "series"})]
    ShareSeries = Annotated[Share, WrapValidator(_parse_shares), WithJsonSchema({"$comment": "series"})]


class SpotPrice(Spec, SeriesSource):
    """`(factor * spot + margin + tax) * (1 + vat)`, with margin and tax per kWh."""

    spot: Series
    factor: Number = 1.0
    margin: Series = 0.0
    tax: Series = 0.0
    vat: Share = 0.0

    def on(self, horizon: Horizon, quantity: Quantity) -> Array:
        spot, margin, tax = (resolve(getattr(self, key), horizon, "price", key) for key in ("spot", "margin", "tax"))
        return (self.factor * spot + margin + tax) * (1 + self.vat)

    def as_history(self) -> SeriesSource:
        return self.model_copy(update={key: part.as_history() for key, part in self if isinstance(part, SeriesSource)})


def resolve(series: Series, horizon: Horizon, quantity: Quantity, place: str) -> Array:
    """A value per step. `place` names the series in errors, as in "building lab, load"."""
    if isinstance(series, SeriesSource):
        try:
            with Placed(lambda fault: f"{place}: {fault}"):
                return series.on(horizon, quantity)
        except InputError as error:
            return _stand_in(error, horizon)
    if isinstance(series, Real | float):
        return np.full(horizon.steps, float(series))
    if len(series) != horizon.steps:
        fault = f"the list has {len(series)} values but the horizon has {horizon.steps} steps; give one value per step"
        return _stand_in(InputError(f"{place}: {fault}"), horizon)
    return series


def _stand_in(error: InputError, horizon: Horizon) -> Array:
    """Raises the fault, unless faults are being gathered. Then the run ends in it, and these zeros reach no plan."""
    defer(error)
    return np.zeros(horizon.steps)


def resolve_non_negative(series: Series, horizon: Horizon, quantity: Quantity, place: str) -> Array:
    values = resolve(series, horizon, quantity, place)
    if values.min() < 0:
        step = int((values < 0).argmax())
        fault = f"{values[step]:g} at {horizon.time_at(step):%Y-%m-%d %H:%M} is negative; give zero or more"
        return _stand_in(InputError(f"{place}: {fault}"), horizon)
    return values


def require_within(wrong: Mask, values: Array, horizon: Horizon, place: str, cause: str) -> None:
    """Refuses the first wrong value. Zeros that stand in for a fault already gathered are let pass."""
    if wrong.any() and not (has_faults() and not values.any()):
        step = int(wrong.argmax())
        moment = "" if np.ptp(values) == 0 else f" at {horizon.time_at(step):%Y-%m-%d %H:%M}"
        raise InputError(f"{place}: {values[step]:g}{moment} {cause}")


def resolve_limit(series: Series | None, horizon: Horizon, place: str) -> Array:
    """A power limit per step, infinite where none is given."""
    if series is None:
        return _unlimited(horizon.steps)
    return resolve_non_negative(series, horizon, "power", place)


def is_limit(limit_kw: Array) -> bool:
    """Whether what `resolve_limit` gave is finite in some step."""
    return limit_kw is not _unlimited(len(limit_kw)) and bool(limit_kw.min() < np.inf)


@lru_cache(maxsize=8)
def _unlimited(steps: int) -> Array:
    return np.broadcast_to(np.inf, steps)
