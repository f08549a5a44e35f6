"""A parking-lot market as its user declares it."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from commonwatt.community.building import Building, Connection
from commonwatt.community.devices.visit import EV
from commonwatt.community.parameters import Tariff
from commonwatt.community.series import Series
from commonwatt.community.spec import Id, Number, Share, Spec
from commonwatt.community.time_of_use import Clock
from commonwatt.markets.borrowing import Lender
from commonwatt.markets.cars import Car, CarSettings
from commonwatt.markets.declaration import MarketScenario
from commonwatt.markets.fleets import Commuters, Count, Fleet
from commonwatt.markets.unmodelled import refuse_in_building, refuse_in_connection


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


class Lot(CarSettings):
    """Its settings hold for `cars`, `commuters` and `fleets`. `evs` are a community's visits."""

    connection: Connection = Connection()
    cars: tuple[Car, ...] = ()
    evs: tuple[EV, ...] = ()
    commuters: Commuters | None = None
    fleets: tuple[Fleet, ...] = ()


class FleetStudy(Spec):
    """Plans again with commuters filling the lot up to each size, in each of `draws` random fleets."""

    sizes: tuple[Count, ...] = Field(min_length=1)
    weight: Share = 0.5
    draws: Annotated[int, Field(ge=1, le=1000)] = 1


class Scenario(MarketScenario):
    """A microgrid, a parking lot and the grid. A weight is the microgrid's; the rest of 1 is the drivers'."""

    name: str = "Parking lot"
    prices: Prices
    incentive: Incentive | None = None
    microgrid: Microgrid
    lot: Lot
    weights: tuple[Share, ...] = Field((0.9, 0.7, 0.5, 0.3, 0.1), min_length=1)
    reference_weight: Share | None = None
    fleet_study: FleetStudy | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse_in_building(self.microgrid)
        refuse_in_connection(self.lot.connection, "lot")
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


def borrow(community: Lender, own: dict[str, Any]) -> dict[str, Any]:
    """The visits park in the lot, and the rest is the microgrid. Several buildings lose what is bound to a meter."""
    microgrid: dict[str, Any]
    if len(community.buildings) == 1:
        microgrid = dict(community.whole("tariff", "parking", "charger_limit_kw")[0]) | {"evs": []}
    else:
        microgrid = {key: community.summed(key) for key in ("load", "pv")}
        microgrid |= {key: community.pooled(key) for key in ("batteries", "vehicles", "generators")}
    prices = community.section("tariff", grid_buy="import_price", grid_sell="export_price")
    return {"prices": prices, "microgrid": microgrid, "lot": {"evs": community.pooled("evs")}}
