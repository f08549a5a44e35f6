"""A parking-lot market as its user declares it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from commonwatt.community.building import Building, Connection
from commonwatt.community.devices.visit import EV
from commonwatt.community.horizon import Horizon, Moment
from commonwatt.community.parameters import Tariff
from commonwatt.community.series import Series
from commonwatt.community.spec import Efficiency, Id, NonNegative, Number, Positive, Share, Spec
from commonwatt.community.time_of_use import Clock

_Count = Annotated[int, Field(ge=0, le=10_000)]


class Prices(Spec):
    """Per kWh. An internal price that is left out is the other one, or else midway between the grid's."""

    grid_buy: Series
    grid_sell: Series
    internal_buy: Series | None = None
    internal_sell: Series | None = None


class Hours(Spec):
    start: Clock = Field(alias="from")
    end: Clock = Field(alias="to")


class Incentive(Spec):
    """The grid pays cars more at its peak: when `grid_demand` is above `peak_above_kw`, or in `peak_hours`."""

    grid_demand: Series
    peak_above_kw: Number | None = None
    peak_hours: Hours | None = None

    @model_validator(mode="after")
    def _one_peak(self) -> Self:
        if (self.peak_above_kw is None) == (self.peak_hours is None):
            raise ValueError("give exactly one of peak_above_kw and peak_hours")
        return self


class Microgrid(Building):
    id: Id = "microgrid"

    @model_validator(mode="after")
    def _no_tariff(self) -> Self:
        if self.tariff != Tariff():
            raise ValueError("the microgrid trades at the scenario's prices; remove its tariff")
        return self


class CarSettings(Spec):
    """What the lot sets for every car, and a car may set for itself."""

    charge_kw: Positive | None = None
    discharge_kw: NonNegative | None = None
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    min_soc: Share | None = None
    max_soc: Share | None = None
    target_soc: Share | None = None
    wear_cost: NonNegative | None = None


class Car(CarSettings):
    """One stay. It begins at `initial_soc`, or at `start_soc` less `distance_km` over `range_km`."""

    id: Id
    arrival: Moment
    departure: Moment
    capacity_kwh: Positive
    initial_soc: Share | None = None
    start_soc: Share | None = None
    distance_km: NonNegative | None = None
    range_km: Positive | None = None

    @model_validator(mode="after")
    def _one_way_to_start(self) -> Self:
        commute = [value is not None for value in (self.start_soc, self.distance_km, self.range_km)]
        if any(commute) if self.initial_soc is not None else not all(commute):
            raise ValueError("give either initial_soc, or all of start_soc, distance_km and range_km")
        if self.arrival_soc < 0:
            raise ValueError(f"{self.distance_km:g} km is more than start_soc leaves of range_km; check all three")
        return self

    @property
    def arrival_soc(self) -> float:
        if self.start_soc is None or self.distance_km is None or self.range_km is None:
            assert self.initial_soc is not None
            return self.initial_soc
        return self.start_soc - self.distance_km / self.range_km


class Model(Spec):
    capacity_kwh: Positive
    range_km: Positive


class TimeOfDay(Spec):
    """A normal distribution, wrapped at 24 h."""

    mean: Clock
    deviation_hours: NonNegative


class Distance(Spec):
    """A log-normal distribution. `sigma` is the deviation of the logarithm."""

    median_km: Positive
    sigma: NonNegative


class Commuters(Spec):
    """Cars drawn at random: `count` of them a day join the listed ones."""

    count: _Count = 0
    models: tuple[Model, ...] = Field(min_length=1)
    arrival: TimeOfDay
    departure: TimeOfDay
    distance: Distance
    start_soc: tuple[Share, Share] = (0.6, 0.9)

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        if self.start_soc[0] > self.start_soc[1]:
            raise ValueError("start_soc runs from lowest to highest; swap them")
        return self


class Lot(CarSettings):
    """`cars` have a known battery; `evs` are visits that ask for an amount of energy."""

    connection: Connection = Connection()
    cars: tuple[Car, ...] = ()
    evs: tuple[EV, ...] = ()
    commuters: Commuters | None = None


class FleetStudy(Spec):
    """Plans again with commuters filling the lot up to each size, in each of `draws` random fleets."""

    sizes: tuple[_Count, ...] = Field(min_length=1)
    weight: Share = 0.5
    draws: Annotated[int, Field(ge=1, le=1000)] = 1


class Scenario(Spec):
    """A microgrid, a parking lot and the grid. A weight is the microgrid's; the rest of 1 is the drivers'."""

    name: str = "Parking lot"
    currency: str = "EUR"
    horizon: Horizon
    prices: Prices
    incentive: Incentive | None = None
    microgrid: Microgrid
    lot: Lot
    weights: tuple[Share, ...] = Field((0.9, 0.7, 0.5, 0.3, 0.1), min_length=1)
    reference_weight: Share | None = None
    fleet_study: FleetStudy | None = None
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.weights)) < len(self.weights):
            raise ValueError("weights holds a value twice; keep one")
        if self.reference_weight is not None and self.reference_weight not in self.weights:
            raise ValueError(f"reference_weight {self.reference_weight:g} is not among the weights; add it there")
        if self.fleet_study is not None:
            listed = len(self.lot.cars) + len(self.lot.evs)
            if self.lot.commuters is None:
                raise ValueError("fleet_study draws its cars from lot.commuters; add that section")
            if min(self.fleet_study.sizes) < listed:
                raise ValueError(f"fleet_study.sizes must not be below the {listed} cars that the lot lists")
        return self

    @property
    def reference(self) -> float:
        """The weight that the indices refer to: the one nearest to equal weights, unless one is given."""
        nearest = min(self.weights, key=lambda weight: abs(weight - 0.5))
        return nearest if self.reference_weight is None else self.reference_weight
