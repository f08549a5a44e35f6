"""The rules that all members share, as declared and as arrays on the horizon."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from commonwatt.community.horizon import Horizon
from commonwatt.community.network.declared import Network
from commonwatt.community.network.grid import Grid
from commonwatt.community.series import Series, require_within, resolve, resolve_limit, resolve_non_negative
from commonwatt.community.series_sources import MOST_KG_PER_KWH
from commonwatt.community.spec import Array, Frozen, NonNegative, Spec

Rule = Literal["mid_market", "surplus_ratio", "shadow_price", "supply_demand_ratio", "shapley", "contribution"]


class Tariff(Spec):
    """Retail prices. A building's keys override the community's.

    Attributes:
        import_price: What a kWh from the grid costs, as a series.
        export_price: What a kWh fed into the grid earns, as a series.
    """

    import_price: Series | None = None
    export_price: Series | None = None


class Sharing(Spec):
    """The terms on which members trade with each other.

    Attributes:
        fee: Currency per shared kWh, as a series.
        rule: How the money is split between the members. It never changes the plan.
        no_one_worse_off: Whether transfers lift each member to its stand-alone result, where the saving allows.
    """

    fee: Series = 0.0
    rule: Rule = "mid_market"
    no_one_worse_off: bool = True


class Limits(Spec):
    """The most that a connection carries in each direction."""

    import_limit_kw: Series | None = None
    export_limit_kw: Series | None = None


class Feeder(Limits):
    """The community's shared connection, which carries the sum of all net loads.

    Attributes:
        import_limit_kw: The most that it imports, as a series. The default is no limit.
        export_limit_kw: The most that it exports, likewise.
        peak_price: Currency per kW by which the highest import exceeds `peak_so_far_kw`.
        peak_so_far_kw: The peak already reached in the billing period.
    """

    peak_price: NonNegative = 0.0
    peak_so_far_kw: NonNegative = 0.0


class CO2(Spec):
    """The emissions of the feeder's import.

    Attributes:
        kg_per_kwh: Those of each imported kWh, as a series.
        price: Currency per kg. It is part of the cost, so the plan heeds it.
    """

    kg_per_kwh: Series
    price: NonNegative = 0.0


class Parameters(Frozen):
    """Everything that is public in a community. A missing limit is infinite.

    At each step in `period_starts` a new billing period begins, whose peak starts from 0. `outside_kw` is the
    load of buildings that are not planned here, and counts only towards the peak and the emissions.
    """

    horizon: Horizon
    import_price: Array | None
    export_price: Array | None
    fee: Array
    import_limit_kw: Array
    export_limit_kw: Array
    peak_price: float
    peak_so_far_kw: float
    rule: Rule
    no_one_worse_off: bool
    period_starts: tuple[int, ...] = ()
    outside_kw: Array | None = None
    # What a building's own prices must be in, if they name a currency.
    currency: str = ""
    # Of the feeder's import. None where the scenario says nothing of emissions.
    co2_kg_per_kwh: Array | None = None
    co2_price: float = 0.0
    grid: Grid | None = None

    @classmethod
    def of(cls, horizon: Horizon, tariff: Tariff, sharing: Sharing, feeder: Feeder) -> "Parameters":
        def price(series: Series | None, key: str) -> Array | None:
            return None if series is None else resolve(series, horizon, "price", f"tariff.{key}")

        return cls(
            horizon,
            price(tariff.import_price, "import_price"),
            price(tariff.export_price, "export_price"),
            resolve_non_negative(sharing.fee, horizon, "price", "sharing.fee"),
            resolve_limit(feeder.import_limit_kw, horizon, "feeder.import_limit_kw"),
            resolve_limit(feeder.export_limit_kw, horizon, "feeder.export_limit_kw"),
            feeder.peak_price,
            feeder.peak_so_far_kw,
            sharing.rule,
            sharing.no_one_worse_off,
        )

    def with_co2(self, co2: CO2 | None) -> "Parameters":
        if co2 is None:
            return self
        kg_per_kwh = resolve_non_negative(co2.kg_per_kwh, self.horizon, "co2", "co2.kg_per_kwh")
        cause = "is more than any power station emits; if it is in g per kWh, divide it by 1000"
        require_within(kg_per_kwh > MOST_KG_PER_KWH, kg_per_kwh, self.horizon, "co2.kg_per_kwh", cause)
        return replace(self, co2_kg_per_kwh=kg_per_kwh, co2_price=co2.price)

    def with_network(self, network: Network | None) -> "Parameters":
        return self if network is None else replace(self, grid=Grid.of(network, self.horizon))

    @cached_property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.import_limit_kw).any() or np.isfinite(self.export_limit_kw).any())

    @property
    def periods(self) -> list[slice]:
        """The steps of each billing period."""
        return [slice(*edges) for edges in pairwise((0, *self.period_starts, self.horizon.steps))]

    @property
    def free_import_kw(self) -> Array:
        """What the members may import in each step without adding to the peak charge."""
        free_kw = np.zeros(self.horizon.steps)
        free_kw[self.periods[0]] = self.peak_so_far_kw
        return free_kw if self.outside_kw is None else free_kw - self.outside_kw

    def peak_charge(self, feeder_kw: Array) -> float:
        """`feeder_kw` may stop before the horizon does."""
        rise_kw = feeder_kw - self.free_import_kw[: len(feeder_kw)]
        return self.peak_price * sum(float(rise_kw[period].max(initial=0.0)) for period in self.periods)

    @property
    def co2_cost_per_kwh(self) -> Array:
        """What the feeder's import costs on top of the tariffs."""
        return np.zeros(self.horizon.steps) if self.co2_kg_per_kwh is None else self.co2_price * self.co2_kg_per_kwh

    def emitted_kg(self, feeder_kw: Array) -> Array:
        """In each step, by the feeder's import. `feeder_kw` may stop before the horizon does."""
        steps = len(feeder_kw)
        if self.co2_kg_per_kwh is None:
            return np.zeros(steps)
        total_kw = feeder_kw if self.outside_kw is None else feeder_kw + self.outside_kw[:steps]
        return self.horizon.dt * self.co2_kg_per_kwh[:steps] * np.maximum(total_kw, 0.0)

    def feeder_charges(self, feeder_kw: Array) -> float:
        """The peak charge, and the price of the emissions."""
        return self.peak_charge(feeder_kw) + (
            self.co2_price and self.co2_price * float(self.emitted_kg(feeder_kw).sum())
        )

    def overload_kw(self, feeder_kw: Array) -> Array:
        """How far each step lies outside the feeder's limits: positive for import, negative for export."""
        return feeder_kw - np.clip(feeder_kw, -self.export_limit_kw, self.import_limit_kw)
