"""What a user declares for the aggregator market."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from commonwatt.community.devices.battery import Battery
from commonwatt.community.horizon import Duration
from commonwatt.community.series import Series
from commonwatt.community.spec import Id, NonNegative, Number, Spec, require_unique
from commonwatt.markets.aggregator.mobility import Mobility
from commonwatt.markets.borrowing import Lender
from commonwatt.markets.declaration import MarketScenario
from commonwatt.markets.unmodelled import refuse_in_packs

_DAY_SECONDS = 86400
Count = Annotated[int, Field(ge=1)]


def _dated(series: Series) -> Series:
    if isinstance(series, np.ndarray):
        raise ValueError("a price history needs its times; give {file, column}, a pandas Series or one number")
    return series


History = Annotated[Series, AfterValidator(_dated)]


class Venue(Spec):
    """`max_kw` caps each side of a curve, within what the fleet can do. `levels` are the prices where it steps."""

    max_kw: NonNegative | None = None
    levels: tuple[Number, ...] | None = None


class DayAhead(Venue):
    price: History


class Intraday(Venue):
    """A purchase costs half the `spread` more than `price`, and a sale earns as much less."""

    price: History
    spread: NonNegative = 0.0


class Balancing(Venue):
    """Either `up` and `down`, or one `price` that counts as up above the day-ahead price and as down below it."""

    up: History | None = None
    down: History | None = None
    price: History | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if not (self.up is None) == (self.down is None) == (self.price is not None):
            raise ValueError("give both up and down, or else one price")
        return self


class Markets(Spec):
    day_ahead: DayAhead
    intraday: Intraday | None = None
    balancing: Balancing | None = None
    imbalance_penalty: NonNegative
    speculation: bool = False
    curve_steps: Annotated[Count, Field(le=50)] = 3
    price_floor: Number = -0.5
    price_cap: Number = 4.0

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise ValueError(f"price_floor {self.price_floor:g} is not below price_cap {self.price_cap:g}; swap them")
        return self


class Sampling(Spec):
    """How scenarios are made. The gate closes `lead` before the horizon, and `fresh` draws then judge the bids."""

    drawn: Annotated[Count, Field(le=10_000)] = 1000
    kept: Count = 100
    fresh: Annotated[int, Field(ge=0, le=10_000)] = 200
    history_days: Annotated[Count, Field(ge=4, le=3660)] = 28
    lead: Duration = timedelta(hours=12)
    volatility: NonNegative = 1.0

    @model_validator(mode="after")
    def _enough_drawn(self) -> Self:
        if "kept" in self.model_fields_set and self.kept > self.drawn:
            raise ValueError(f"cannot keep {self.kept} of {self.drawn} scenarios; raise drawn")
        return self


class Risk(Spec):
    """The objective is the expected profit plus `weight` times the CVaR of each `period`'s profit."""

    weight: Series = 0.0
    confidence: Annotated[NonNegative, Field(lt=1)] = 0.9
    period: Literal["hour", "day"] = "hour"
    frontier: tuple[NonNegative, ...] = ()


class Group(Battery):
    """Vehicles of one kind. Owners pay `owner_price` per kWh put into a battery, and earn it per kWh taken out."""

    id: Id = "ev"
    vehicles: Annotated[int, Field(ge=0, le=1_000_000)]
    battery_cost_per_kwh: NonNegative = 0.0
    wear_slope: Number = 0.0
    owner_price: Series = 0.0
    mobility: Mobility

    @property
    def throughput_cost(self) -> float:
        """The wear of a kWh charged or discharged. The slope is the per cent of capacity lost per cycle."""
        return self.battery_cost_per_kwh * abs(self.wear_slope) / 100


class Replanning(Spec):
    every: Duration = timedelta(hours=4)


class Scenario(MarketScenario):
    """A fleet, the price histories of its markets, and the period to bid for."""

    lent_log_days = 365

    name: str = "Aggregator"
    fleet: tuple[Group, ...] = ()
    batteries: tuple[Battery, ...] = ()
    markets: Markets
    scenarios: Sampling = Sampling()
    risk: Risk = Risk()
    replanning: Replanning | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.batteries and not any(group.vehicles for group in self.fleet):
            raise ValueError("there is nothing to bid with; add vehicles to fleet, or batteries")
        require_unique((device.id for device in (*self.fleet, *self.batteries)), "fleet and battery")
        require_unique(self.device_ids(), "device")
        refuse_in_packs((*self.fleet, *self.batteries))
        step = self.horizon.step_seconds
        if 3600 % step:
            raise ValueError(f"horizon.step {self.horizon.step} does not divide an hour; use 1h, 30min or 15min")
        if self.scenarios.lead.total_seconds() % step:
            raise ValueError("scenarios.lead must be a whole number of steps")
        if self.replanning and (self.replanning.every.total_seconds() % step or not self.replanning.every):
            raise ValueError("replanning.every must be one or more whole steps")
        # Past errors need a day to start from, then twice the whole stretch to forecast.
        stretch = self.horizon.steps * step + self.scenarios.lead.total_seconds()
        if self.scenarios.history_days < (needed := int(np.ceil(2 * stretch / _DAY_SECONDS)) + 1):
            raise ValueError(f"forecasting this far ahead takes {needed} days of history; raise scenarios.history_days")
        return self

    @property
    def gate(self) -> int:
        """The position at which the day-ahead auction closes."""
        return -round(self.scenarios.lead / self.horizon.step)

    def device_ids(self) -> list[str]:
        vehicles = [f"{group.id}-{number + 1}" for group in self.fleet for number in range(group.vehicles)]
        return vehicles + [battery.id for battery in self.batteries]


def borrow(community: Lender, own: dict[str, Any]) -> dict[str, Any]:
    """The batteries; and the visits, as the mobility of each kind of vehicle that has none of its own."""
    for group in own["fleet"] if isinstance(own.get("fleet"), list) else ():
        if isinstance(group, dict) and set(group.get("mobility") or ()) <= {"drivers", "travel_probability"}:
            group["mobility"] = {**(group.get("mobility") or {}), "visits": community.pooled("evs")}
    return {"batteries": community.pooled("batteries")}
