"""The ADMM loop: one round at a time, from sums alone, on any runtime."""

from math import inf

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.coordinator.certificate import Certificate, relative_gap
from commonwatt.coordinator.couplings.coupling import Coupling
from commonwatt.coordinator.couplings.feeder import FeederAgent
from commonwatt.coordinator.runtimes.runtime import Runtime, Sums
from commonwatt.local_solvers.gaps import gap_divisor
from commonwatt.local_solvers.pool import Pool
from commonwatt.local_solvers.tuning import INNER_PENALTY, OUTER_PENALTY, growth_after, price_scale

# The share of the allowed gap that may be spent on keeping clear of the feeder's limits.
_MARGIN_SHARE = 0.25
_MAX_MARGIN = 0.005


class Admm:
    """Two quantities may be coupled: the members' net loads, and their exchanges with each other.

    On one tariff the coordinator can stand for the grid, which leaves a member only the fee and couples
    the net load alone. On several, each meter keeps its own tariff and trades at a community price; the
    net load is then coupled only if there is a feeder.
    """

    def __init__(
        self, runtime: Runtime, pool: Pool, certificate: Certificate, sweeps: int = 3, warm_price: Array | None = None
    ) -> None:
        self.runtime, self.pool, self.certificate, self.sweeps = runtime, pool, certificate, sweeps
        params, tariffs = pool.params, pool.tariffs
        self.trading, self.scale = len(tariffs) > 1, price_scale(pool)
        low, high = pool.price_range
        price = (low + high) / 2 if warm_price is None else np.clip(warm_price, low, high)
        buy, sell, zero = tariffs.import_price, tariffs.export_price, np.zeros_like(price)
        if not self.trading:
            buy, sell = buy - high, sell - low
        sums = runtime.total(
            "begin", **vars(tariffs), buy=buy, sell=sell, trading=self.trading, price=price + params.fee / 2
        )
        self.buildings, size = round(float(sums["buildings"])), float(sums["size_kw"])
        reach = sums["low_kw"], sums["high_kw"]
        self.feeder = FeederAgent(
            *((zero, zero) if self.trading else (high, low)),
            reach=reach,
            limits=(-params.export_limit_kw, params.import_limit_kw),
            overload_price=pool.overload_price,
            peak_rate=params.peak_price / params.horizon.dt,
            peak_so_far_kw=params.peak_so_far_kw,
        )
        penalty = OUTER_PENALTY * self.scale
        self.couplings: dict[int, Coupling] = {}
        if not self.trading or params.has_limits or params.peak_price:
            self.couplings[0] = Coupling(self.feeder, zero if self.trading else price, penalty, size)
        if self.trading:
            # Exchanges must add up to zero. This agent only keeps their price where somebody would trade.
            self.couplings[1] = Coupling(FeederAgent(high, low, reach), price, penalty, size)
        self.best_prices = self.prices
        self._unkept = False

    def _stacked(self, name: str) -> Array:
        rows = np.zeros((2, self.pool.params.horizon.steps))
        for row, coupling in self.couplings.items():
            rows[row] = getattr(coupling, name)
        return rows

    @property
    def prices(self) -> Array:
        return self._stacked("price")

    @property
    def shadow_price(self) -> Array:
        """The seller's price inside the community, without any part for congestion or the peak."""
        return np.asarray(np.clip(self.best_prices[int(self.trading)], *self.pool.price_range))

    @property
    def congestion_price(self) -> Array:
        """The part of the net load's price that the feeder's limits and the peak charge cause."""
        return np.asarray(self.prices[0] - np.clip(self.prices[0], self.feeder.sell, self.feeder.buy))

    @property
    def imbalance(self) -> float:
        """The mean imbalance, as a share of the community's size."""
        return max(float(np.abs(coupling.imbalance).mean()) / coupling.size for coupling in self.couplings.values())

    @property
    def overload_kw(self) -> float:
        """The latest plans' excess over the feeder's limits, added over the steps."""
        feeder_kw = (self.latest_sums["deficit_kw"] - self.latest_sums["surplus_kw"]).sum(axis=0)
        return float(np.abs(self.pool.params.overload_kw(feeder_kw)).sum())

    @property
    def out_of_reach(self) -> bool:
        """Whether some step exceeds a hard feeder limit whatever the members do."""
        (low, high), limits = self.feeder.reach, self.feeder.limits
        return self.pool.overload_price == inf and bool(np.any((low > limits[1] + 1e-7) | (high < limits[0] - 1e-7)))

    @property
    def looks_impossible(self) -> bool:
        """Whether the bound has run far past the plans' cost, as it does when the feeder's limits cannot be kept."""
        certificate, latest = self.certificate, self.latest
        return certificate.cost == inf and latest.overloaded and certificate.lower_bound > latest.cost + latest.turnover

    def round(self, stage: str, rounds_in_stage: int) -> None:
        """Respond, sum, bound, reprice, record."""
        prices, growth = self.prices, growth_after(rounds_in_stage)
        sums = self.runtime.total(
            "respond",
            offers=self._stacked("offer"),
            penalties=self._stacked("penalty"),
            prices=prices,
            penalty=INNER_PENALTY * self.scale,
            growth=growth,
            sweeps=self.sweeps,
            keep=self._unkept,
        )
        self.weigh_plans(sums)
        if stage == "relax":
            self.weigh_bound(sums, prices)
        for row, coupling in self.couplings.items():
            coupling.reprice(sums["coupled_kw"][row], growth)
        self._set_margin()
        self.record(stage)

    def ask(self, operation: str, **arguments: Array | float) -> Sums:
        """Any other request. The members first learn whether to keep their latest plans."""
        self.settle_keeping()
        return self.runtime.total(operation, **arguments)

    def settle_keeping(self) -> None:
        if self._unkept:
            self.runtime.total("keep")
            self._unkept = False

    def weigh_plans(self, sums: Sums) -> None:
        """Matches the members' latest plans into a community plan, and keeps it if it is valid and the best."""
        self.latest_sums, self.latest = sums, self.pool.weigh(sums)
        self._unkept = self.latest.valid and self.certificate.offer_plan(self.latest.cost, self.latest.turnover)

    def weigh_bound(self, sums: Sums, prices: Array) -> None:
        bound = float(sums["bound"])
        if 0 in self.couplings:
            bound += self.pool.params.horizon.dt * self.feeder.bound(prices[0])
        if bound > self.certificate.lower_bound:
            self.best_prices = prices
        self.certificate.offer_bound(bound)

    @property
    def estimated_gap(self) -> float:
        """The gap that the latest plans would have if they were valid."""
        return relative_gap(self.latest.cost, self.certificate.lower_bound, self.latest.turnover)

    @property
    def allowance(self) -> float:
        """The target gap in currency."""
        return self.certificate.target_gap * float(gap_divisor(self.latest.cost, self.latest.turnover))

    def record(self, stage: str) -> None:
        couplings = self.couplings.values()
        self.certificate.record(
            stage,
            max(float(np.abs(coupling.imbalance).max()) for coupling in couplings),
            max(coupling.dual_residual for coupling in couplings),
            max(float(coupling.penalty.mean()) / coupling.size for coupling in couplings),
        )

    def _set_margin(self) -> None:
        if self.pool.params.has_limits:
            cost_per_kw = self.pool.params.horizon.dt * max(np.abs(self.congestion_price).sum(), 1e-3 * self.scale)
            affordable_kw = _MARGIN_SHARE * self.allowance / cost_per_kw
            self.feeder.margin_kw = min(affordable_kw, _MAX_MARGIN * self.couplings[0].size)
