"""The scenario of the real-time market: what the building expects, and apart from that, what happens."""

from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Protocol, Self

from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from commonwatt.community.devices.visit import EV
from commonwatt.community.horizon import Duration, Horizon
from commonwatt.community.parameters import Tariff
from commonwatt.community.series import Series
from commonwatt.community.spec import NonNegative, Share, Spec, require_unique
from commonwatt.markets.realtime.drivers import SHARED_KEYS, Driver, Fleet


class VisitSource(Protocol):
    def visits(self, horizon: Horizon) -> tuple[list[EV], list[str]]: ...


def _parse_history(value: Any, info: ValidationInfo) -> VisitSource | tuple[EV, ...]:
    if not isinstance(value, Mapping):
        return TypeAdapter(tuple[EV, ...]).validate_python(value)
    if (hook := (info.context or {}).get("visit_table")) is None:
        raise ValueError("files are read only through a scenario file; in code, pass a list of EV visits")
    source: VisitSource = hook(value)
    return source


if TYPE_CHECKING:
    History = VisitSource | tuple[EV, ...]
else:
    History = Annotated[Any, PlainValidator(_parse_history)]


class Day(Spec):
    """PV and drivers over the horizon. The drivers from all sources add up."""

    pv: Series | None = None
    drivers: tuple[Driver, ...] = ()
    visits: tuple[EV, ...] = ()
    fleets: tuple[Fleet, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_unique((driver.id for driver in self.listed), "driver")
        require_unique((fleet.id for fleet in self.fleets), "fleet")
        if held := [visit.id for visit in self.visits if visit.min_charge_kw]:
            raise ValueError(f"visit {held[0]} has a min_charge_kw, which a response curve cannot keep; remove it")
        return self

    @property
    def listed(self) -> list[Driver]:
        return [*self.drivers, *map(driver_of, self.visits)]


def driver_of(visit: EV) -> Driver:
    return Driver.model_construct(**{key: getattr(visit, key) for key in SHARED_KEYS}, energy_kwh=visit.energy_kwh)


class Expected(Day):
    """All that the controller knows in advance. An error is a standard deviation, as a share of the forecast."""

    load: Series
    history: History | None = None
    pv_error: Share = 0.2
    load_error: Share = 0.0
    error_memory: Duration = timedelta(hours=2)


class Actual(Day):
    """What happens. The controller learns it one interval at a time. `load` defaults to the expected one."""

    load: Series | None = None


class Control(Spec):
    """How far each clearing looks ahead, and over how many futures it and the pre-schedule average."""

    lookahead: Duration = timedelta(hours=12)
    scenarios: Annotated[int, Field(ge=1, le=1000)] = 40


class Scenario(Spec):
    """One building with PV and chargers. Prices are per kWh; `schedule` is in kW, import positive."""

    name: str = "Real-time charging"
    currency: str = "EUR"
    horizon: Horizon
    seed: Annotated[int, Field(ge=0)] = 0
    tariff: Tariff
    charging_price: Series
    deviation_price: Series
    places: Annotated[int, Field(ge=1)] | None = None
    response_rate: NonNegative | None = None
    schedule: Series | None = None
    expected: Expected
    actual: Actual | None = None
    control: Control = Control()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, price in self.tariff:
            if price is None:
                raise ValueError(f"tariff.{key} is missing; give it, as 0 if nothing is paid")
        if self.actual is not None and (self.actual.pv is None) != (self.expected.pv is None):
            absent = "actual" if self.actual.pv is None else "expected"
            raise ValueError(f"{absent}.pv is missing; give PV under both expected and actual, or under neither")
        return self
