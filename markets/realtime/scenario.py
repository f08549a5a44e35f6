"""The scenario of the real-time market: what the building expects, and apart from that, what happens."""

from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from commonwatt.community.devices.visit import EV
from commonwatt.community.horizon import Duration
from commonwatt.community.parameters import Tariff
from commonwatt.community.series import Series
from commonwatt.community.spec import NonNegative, Share, Spec, require_unique
from commonwatt.markets.borrowing import Lender
from commonwatt.markets.declaration import MarketScenario
from commonwatt.markets.fleets import Fleet
from commonwatt.markets.logs import Log, during, ended_by
from commonwatt.markets.notes import warn
from commonwatt.markets.realtime.drivers import Driver

HISTORY_DAYS = 56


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
    return Driver._trusted({key: value for key, value in visit if key in Driver.model_fields})


class Expected(Day):
    """All that the controller knows in advance. An error is a standard deviation, as a share of the forecast."""

    load: Series
    history: Log = None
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


class Scenario(MarketScenario):
    """One building with PV and chargers. Prices are per kWh; `schedule` is in kW, import positive."""

    lent_log_days = HISTORY_DAYS

    name: str = "Real-time charging"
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


def borrow(community: Lender, own: dict[str, Any]) -> dict[str, Any]:
    """The buildings as one. Their load and PV are the forecasts too, unless `expected` gives its own."""
    site, visits = {key: community.summed(key) for key in ("load", "pv")}, community.pooled("evs")
    if any(visit.min_charge_kw for visit in visits):
        warn("community: this market has no use for the visits' min_charge_kw")
        visits = [visit._trusted_copy({"min_charge_kw": 0.0}) for visit in visits]
    expected = own.get("expected")
    varying = (
        key for key in site if any(not isinstance(getattr(one, key), int | float) for one in community.buildings)
    )
    if foreseen := [key for key in varying if not (isinstance(expected, dict) and key in expected)]:
        warn(
            f"community: the day's actual {' and '.join(foreseen)} also stand as the forecast, so the schedule knows "
            f"the day in advance; give {' and '.join(f'expected.{key}' for key in foreseen)}"
        )
    history = ended_by(visits, own["horizon"], 0.0) or None
    tariff = community.section("tariff", import_price="import_price", export_price="export_price")
    actual = site | {"visits": list(during(visits, own["horizon"]))}
    return {"tariff": tariff, "expected": site | {"history": history}, "actual": actual}
