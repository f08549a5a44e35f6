"""A two-settlement market as its user declares it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from commonwatt.community.building import Building
from commonwatt.community.series import Series
from commonwatt.community.spec import Id, NonNegative, Share, Spec, require_unique
from commonwatt.community.time_of_use import Clock
from commonwatt.markets.borrowing import Lender
from commonwatt.markets.declaration import MarketScenario
from commonwatt.markets.fleets import Fleet
from commonwatt.markets.unmodelled import refuse_in_building

Reference = Literal["mean_forecast", "perfect_foresight", "separate_bids"]
_Count = Annotated[int, Field(ge=1, le=1000)]


class Grid(Spec):
    """The most that may be bid and delivered. Without it, a bid on a price difference has no bound."""

    import_limit_kw: Series
    export_limit_kw: Series


class Upkeep(Spec):
    """Running costs per kWh: of PV used, of energy into and out of a battery's cells, and through a charger."""

    pv: Series = 0.0
    battery: Series = 0.0
    battery_degradation: Series = 0.0
    charger: Series = 0.0


class Shedding(Spec):
    """A `share` of every building's load that may be dropped at `cost` per kWh."""

    cost: Series
    share: Share = 1.0


class Forecast(Spec):
    """The series are forecasts, and scenarios are drawn around them. Each error is a standard deviation."""

    scenarios: _Count = 20
    load_error: Share = 0.0
    pv_error: Share = 0.0
    price_error: NonNegative = 0.0
    hourly_correlation: Share = 0.8


class History(Spec):
    """The series are measurements, and each of the last `days` that had ended by gate closure is a scenario.

    The buildings' visits are a log too, unless `visits_known` says that those of the horizon are booked by then.
    """

    days: _Count = 14
    gate_closure: Clock = 12 * 60
    match_weekends: bool = False
    day_ahead_price_known: bool = False
    visits_known: bool = False


class RealisedBuilding(Spec):
    id: Id
    load: Series | None = None
    pv: Series | None = None


class Realised(Spec):
    """What the day brought. A series that is left out is the scenario's own, on the horizon."""

    dispatch: Literal["rolling", "hindsight"] = "rolling"
    day_ahead_price: Series | None = None
    real_time_price: Series | None = None
    buildings: tuple[RealisedBuilding, ...] = ()


class Sweeps(Spec):
    """Values to plan again with, one key at a time, each to within `gap`."""

    curtailment_penalty: tuple[NonNegative, ...] = ()
    mismatch_penalty: tuple[NonNegative, ...] = ()
    load_scaling_factor: tuple[NonNegative, ...] = ()
    gap: Share = 0.05


class Scenario(MarketScenario):
    """Buildings that bid day-ahead as one, and settle deviations at the real-time price plus a penalty."""

    name: str = "Two-settlement market"
    day_ahead_price: Series
    real_time_price: Series
    real_time_price_seen: bool = True
    mismatch_penalty: Series
    curtailment_penalty: Series = 0.0
    grid: Grid
    bid_steps: _Count = 1
    speculation: bool = False
    upkeep: Upkeep = Upkeep()
    voluntary_shedding: Shedding | None = None
    involuntary_shedding: Shedding | None = None
    buildings: tuple[Building, ...] = Field(min_length=1)
    fleets: dict[Id, tuple[Fleet, ...]] = Field(default_factory=dict)
    load_scaling_factor: NonNegative | None = None
    forecast: Forecast | None = None
    history: History | None = None
    realised: Realised | None = None
    references: tuple[Reference, ...] = ("mean_forecast", "perfect_foresight", "separate_bids")
    sweeps: Sweeps = Sweeps()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.forecast is None) == (self.history is None):
            raise ValueError("give exactly one of forecast and history, to say where the scenarios come from")
        if self.horizon.steps % self.bid_steps:
            raise ValueError(f"the horizon's {self.horizon.steps} steps do not divide into bids of {self.bid_steps}")
        ids = [building.id for building in self.buildings]
        require_unique(ids, "building")
        for building in self.buildings:
            refuse_in_building(building)
        realised = [building.id for building in self.realised.buildings] if self.realised else []
        require_unique(realised, "realised building")
        for key, named in (("realised.buildings", realised), ("fleets", self.fleets)):
            if strangers := [name for name in named if name not in ids]:
                raise ValueError(f"{key} names {strangers[0]!r}; the buildings are {', '.join(ids)}")
        require_unique((fleet.id for fleets in self.fleets.values() for fleet in fleets), "fleet")
        return self

    @property
    def log_days(self) -> int:
        if self.history is None or self.history.visits_known:
            return 0
        # Only two days in seven match a weekend.
        days = self.history.days * (4 if self.history.match_weekends else 1)
        return days + 9 + round(self.horizon.steps * self.horizon.dt / 24)


def borrow(community: Lender, own: dict[str, Any]) -> dict[str, Any]:
    grid = community.section("feeder", import_limit_kw="import_limit_kw", export_limit_kw="export_limit_kw")
    return {"grid": grid, "buildings": community.whole("tariff")}
