"""The aggregator's side of the problem: bids, imbalance and risk, for whatever the fleet draws and costs."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.coordinator.certificate import Round, relative_gap
from commonwatt.local_solvers.programs.program import ProgramBuilder, Term
from commonwatt.markets.aggregator.curves import MARKETS, Curve, uncrossed
from commonwatt.markets.aggregator.prices import Prices
from commonwatt.markets.aggregator.risk import Aversion, cvar
from commonwatt.markets.aggregator.scenario import Markets

# In currency. It lets the gap close where no money moves at all, as at zero prices.
_LEAST_TURNOVER = 0.01


class Outcome(Frozen):
    """Bids and a fleet's totals, evaluated. Arrays are by scenario and step; money is the aggregator's income."""

    volumes_kw: list[Array]
    position_kw: dict[str, Array]
    imbalance_kw: Array
    income: dict[str, Array]
    profit: Array
    expected_profit: float
    cvar: Array
    objective: float
    turnover: float

    def gap(self, bound: float) -> float:
        return relative_gap(-self.objective, -bound, self.turnover)


class BidColumns(Frozen):
    """A fleet adds its draw to the `draw` rows and its cost per hour to the `cost` rows, by scenario and step."""

    volumes: list[Indices]
    draw: Indices
    cost: Indices


class BidProblem(Frozen):
    """The curves still to bid. `held_kw` is the position taken, in each scenario or in all, at day-ahead prices."""

    dt: float
    prices: Prices
    probability: Array
    curves: Sequence[Curve]
    short_price: Array
    long_price: Array
    aversion: Aversion
    held_kw: Array

    def evaluate(self, volumes_kw: Sequence[Array], totals: Array) -> Outcome:
        volumes_kw = uncrossed(self.curves, volumes_kw)
        position_kw = {market: np.zeros(totals[0].shape) for market in MARKETS}
        position_kw["day_ahead"] += self.held_kw
        income = {market: -self.dt * self.prices.day_ahead * position_kw[market] for market in MARKETS}
        for curve, volumes in zip(self.curves, volumes_kw, strict=True):
            cleared_kw = curve.cleared_kw(volumes, self.prices)
            position_kw[curve.market] += cleared_kw
            income[curve.market] -= self.dt * curve.price(self.prices) * cleared_kw
        imbalance_kw = totals[0] - sum(position_kw.values())
        income["imbalance"] = -self.dt * imbalance_kw * np.where(imbalance_kw > 0, self.short_price, self.long_price)
        income["fleet"] = -self.dt * totals[1]
        profit = np.sum(list(income.values()), axis=0)
        tails = self.aversion.cvar(profit, self.probability)
        terms = [*(self.expected(part) for part in income.values()), float(self.aversion.weight @ tails)]
        return Outcome(
            volumes_kw,
            position_kw,
            imbalance_kw,
            income,
            profit,
            self.expected(profit),
            tails,
            sum(terms),
            max(sum(map(abs, terms)), _LEAST_TURNOVER),
        )

    def figures(self, outcome: Outcome) -> dict[str, float]:
        """`horizon_cvar` is that of the whole profit, and `cvar` adds up each period's own."""
        worst = cvar(outcome.profit.sum(axis=1, keepdims=True), self.probability, self.aversion.confidence).item()
        return {"expected_profit": outcome.expected_profit, "horizon_cvar": worst, "cvar": float(outcome.cvar.sum())}

    def expected(self, values: Array) -> float:
        return float(self.probability @ values.sum(axis=1))

    def add_to(self, builder: ProgramBuilder, totals: Array) -> BidColumns:
        """Minimises minus the objective. `totals` is the part of the fleet's draw and cost that is fixed."""
        shape, cells = self.short_price.shape, self.short_price.size
        short, long = builder.columns(cells), builder.columns(cells)
        profit = builder.columns(cells, low=-np.inf, cost=-self.dt * self.probability.repeat(shape[1]))
        held = (self.held_kw - totals[0]).ravel()
        earned = (-self.held_kw * self.prices.day_ahead - totals[1]).ravel()
        draw = builder.rows(cells, [(-1.0, short), (1.0, long)], held, held).reshape(shape)
        settled: list[Term] = [(1.0, profit), (self.short_price.ravel(), short), (-self.long_price.ravel(), long)]
        cost = builder.rows(cells, settled, earned, earned).reshape(shape)
        self._add_risk(builder, profit.reshape(shape))
        return BidColumns([self._add_curve(builder, curve, draw, cost) for curve in self.curves], draw, cost)

    def _add_curve(self, builder: ProgramBuilder, curve: Curve, draw: Indices, cost: Indices) -> Indices:
        steps, blocks = curve.limits.shape
        volumes = builder.columns(
            steps * blocks, high=np.where(curve.usable(self.prices), curve.max_kw[:, None], 0.0).ravel()
        )
        builder.rows(steps, [(1.0, volumes, np.arange(steps).repeat(blocks))], high=curve.max_kw)
        scenario, step, block = np.nonzero(curve.accepted(self.prices))
        cleared = volumes[step * blocks + block]
        builder.add(draw[scenario, step], -curve.sign, cleared)
        builder.add(cost[scenario, step], curve.sign * curve.price(self.prices)[scenario, step], cleared)
        return volumes.reshape(steps, blocks)

    def _add_risk(self, builder: ProgramBuilder, profit: Indices) -> None:
        """Rockafellar and Uryasev's form: a value at risk, less the expected shortfall from it over the tail."""
        aversion, count = self.aversion, len(self.probability)
        for period in np.flatnonzero(aversion.weight):
            weight, profits = self.dt * aversion.weight[period], profit[:, aversion.period == period]
            at_risk = builder.columns(1, low=-np.inf, cost=-weight)
            shortfall = builder.columns(count, cost=weight * self.probability / (1 - aversion.confidence))
            earned = (1.0, profits.ravel(), np.arange(count).repeat(profits.shape[1]))
            builder.rows(count, [(1.0, shortfall), (-1.0, at_risk.repeat(count)), earned], low=0.0)


def imbalance_prices(markets: Markets, prices: Prices) -> tuple[Array, Array]:
    """What a kWh short costs and a kWh long earns: the step's worst price, and the penalty beyond it."""
    markup = markets.intraday.spread / 2 if markets.intraday else 0.0
    return (
        np.maximum(prices.up, prices.intraday + markup) + markets.imbalance_penalty,
        np.minimum(prices.down, prices.intraday - markup) - markets.imbalance_penalty,
    )


class Plan(Frozen):
    """`power_kw` is by scenario, device and step; charging is positive. `bound` is above every plan's objective."""

    outcome: Outcome
    power_kw: Array
    bound: float
    log: Sequence[Round] = ()

    @property
    def gap(self) -> float:
        return self.outcome.gap(self.bound)
