"""Drivers: one visit in full, a group drawn at random, and the little that a building is told in an interval."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator

from commonwatt.community.devices.visit import EV
from commonwatt.community.horizon import Duration, Moment
from commonwatt.community.spec import Efficiency, Id, NonNegative, Positive, Share, Spec
from commonwatt.community.time_of_use import Clock, Days


class Offer(Spec):
    """What a parked driver tells the building for one interval.

    `energy_kwh` is still wanted, at the charger's meter. The car gives up `response_rate` kW for each unit of
    the price, up to `max_reduction_kw`. The times are optional; no price keeps a car from being full by `ready_by`,
    which defaults to `departure`.
    """

    id: Id
    energy_kwh: NonNegative
    charge_kw: Positive
    response_rate: NonNegative = 0.0
    max_reduction_kw: NonNegative | None = None
    arrival: Moment | None = None
    departure: Moment | None = None
    ready_by: Moment | None = None


class CurveChange(Spec):
    """A new response curve, from the first clearing at or after `time`. A key left out keeps its value."""

    time: Moment
    response_rate: NonNegative | None = None
    max_reduction_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.response_rate is None and self.max_reduction_kw is None:
            raise ValueError("a change needs a response_rate or a max_reduction_kw; add one")
        return self


class Driver(Spec):
    """One visit. The request is `energy_kwh`, or else `capacity_kwh` filled from `arrival_soc` to `target_soc`."""

    id: Id
    arrival: Moment
    departure: Moment
    charge_kw: Positive
    energy_kwh: NonNegative | None = None
    capacity_kwh: Positive | None = None
    arrival_soc: Share | None = None
    target_soc: Share | None = None
    charge_efficiency: Efficiency = 1.0
    delivered_kwh: NonNegative | None = None
    ready_by: Moment | None = None
    response_rate: NonNegative | None = None
    max_reduction_kw: NonNegative | None = None
    changes: tuple[CurveChange, ...] = ()

    @model_validator(mode="after")
    def _one_request(self) -> Self:
        by_soc = [value is not None for value in (self.capacity_kwh, self.arrival_soc, self.target_soc)]
        if not all(by_soc) if self.energy_kwh is None else any(by_soc):
            raise ValueError("give either energy_kwh, or all of capacity_kwh, arrival_soc and target_soc")
        if (self.delivered_kwh or 0.0) > self.requested_kwh:
            raise ValueError(f"delivered_kwh is above the request of {self.requested_kwh:g} kWh; lower it")
        return self

    @property
    def requested_kwh(self) -> float:
        """Into the battery. A car that arrives above its target asks for nothing."""
        if self.capacity_kwh is None or self.arrival_soc is None or self.target_soc is None:
            return self.energy_kwh or 0.0
        return self.capacity_kwh * max(self.target_soc - self.arrival_soc, 0.0)

    def visit(self) -> EV:
        """The same visit as a community's device."""
        return EV.model_construct(**{key: getattr(self, key) for key in SHARED_KEYS}, energy_kwh=self.requested_kwh)


SHARED_KEYS = ("id", "arrival", "departure", "charge_kw", "charge_efficiency", "delivered_kwh")


class Fleet(Spec):
    """`count` drivers a day, with normal arrival times, stays and states of charge."""

    id: Id
    count: Annotated[int, Field(ge=0, le=20_000)]
    days: Days = tuple(range(7))
    arrival: Clock
    arrival_sd: Duration = timedelta(0)
    stay: Duration
    stay_sd: Duration = timedelta(0)
    charge_kw: Positive
    capacity_kwh: Positive
    arrival_soc: Share
    arrival_soc_sd: Share = 0.0
    min_soc: Share = 0.0
    target_soc: Share
    response_rates: tuple[NonNegative, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.min_soc <= self.arrival_soc <= self.target_soc:
            raise ValueError(f"arrival_soc {self.arrival_soc:g} must lie between min_soc and target_soc")
        if self.stay <= timedelta(0):
            raise ValueError("stay must be longer than zero")
        return self
