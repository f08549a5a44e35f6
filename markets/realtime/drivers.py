"""Drivers: one visit in full, and the little that a building is told in an interval."""

from typing import Self

from pydantic import model_validator

from commonwatt.community.horizon import Moment
from commonwatt.community.spec import Efficiency, Id, NonNegative, Positive, Spec
from commonwatt.markets.cars import Car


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


class Driver(Car):
    """A car that only charges, with its driver's response curve."""

    charge_kw: Positive
    charge_efficiency: Efficiency = 1.0
    ready_by: Moment | None = None
    response_rate: NonNegative | None = None
    max_reduction_kw: NonNegative | None = None
    changes: tuple[CurveChange, ...] = ()

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if self.energy_kwh is None and self.target_soc is None:
            raise ValueError("give either energy_kwh, or all of capacity_kwh, arrival_soc and target_soc")
        return self
