"""The coordinator's side of the decomposition: its update in ADMM, and its parts of the two bounds."""

import numpy as np
import piqp
from scipy import sparse

from commonwatt.community.errors import SolverError
from commonwatt.community.spec import Array
from commonwatt.coordinator.couplings.coupling import Coupling
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.markets.aggregator.trading import BidProblem, Outcome

_PENALTY_PER_SPREAD = 0.3


class BidCoupling(Coupling):
    """Chooses bids, and the fleet totals that they call for, near the totals that the fleet has reached.

    A step's draw and cost move together, so both are measured in `whitened` terms, in which a unit of
    price moves the fleet one unit in either direction and the two do not interfere.
    """

    def __init__(self, problem: BidProblem, reach: Array) -> None:
        self.problem = problem
        # Where the fleet cannot move, a floor keeps the prices from drowning in the solver's rounding.
        draw_reach = np.maximum(reach[0], 1e-4 * reach[0].max() + 1e-12)
        self.cost_per_kw = reach[1] / draw_reach
        cost_reach = np.maximum(reach[2] - self.cost_per_kw * reach[1], (0.1 * price_spread(problem)) ** 2 * draw_reach)
        self.scale = np.sqrt([draw_reach, cost_reach])
        builder = ProgramBuilder()
        rows = problem.add_to(builder, np.zeros(self.scale.shape))
        self.totals = builder.columns(self.scale.size, low=-np.inf).reshape(self.scale.shape)
        builder.add(rows.draw.ravel(), self.scale[0].ravel(), self.totals[0].ravel())
        builder.add(rows.cost.ravel(), (self.cost_per_kw * self.scale[0]).ravel(), self.totals[0].ravel())
        builder.add(rows.cost.ravel(), self.scale[1].ravel(), self.totals[1].ravel())
        self.program = builder.build()
        self._set_up()
        # The risk term multiplies the prices in the worst scenarios.
        penalty = _PENALTY_PER_SPREAD * price_spread(problem) * (1 + 3 * float(problem.aversion.weight.mean()))
        super().__init__(self._first_price(), penalty, size=1.0)

    @property
    def primal_residual_kw(self) -> float:
        return float(np.abs(self.imbalance * self.scale)[0].max())

    def whitened(self, totals: Array) -> Array:
        whitened: Array = np.stack([totals[0], totals[1] - self.cost_per_kw * totals[0]]) / self.scale
        return whitened

    def prices(self, whitened: Array) -> Array:
        """The price of a kW drawn and the weight of the fleet's cost, from their whitened form."""
        per_kw, weight = whitened / self.scale
        return np.stack([per_kw - self.cost_per_kw * weight, weight])

    def _first_price(self) -> Array:
        """The day-ahead price, whitened, with the risk term spread evenly over the scenarios."""
        weight = 1 + self.problem.aversion.weight[self.problem.aversion.period]
        value = self.problem.prices.day_ahead + self.cost_per_kw
        price: Array = weight * self.scale * np.stack([value, np.ones(value.shape)])
        return price

    def target(self, wish: Array, stiffness: Array) -> Array:
        """The totals that maximise the objective less `stiffness / 2` times their squared distance from the wish."""
        cost, diagonal = self.program.cost.copy(), self._curvature.data
        diagonal[:] = (self.problem.dt * self.problem.probability[:, None] * stiffness).ravel()
        cost[self.totals.ravel()] = -diagonal * wish.ravel()
        self._solver.update(P=self._curvature, c=cost)
        self._solver.solve()
        # An inexact update only slows the run: neither bound rests on it.
        chosen: Array = self._solver.result.x[self.totals]
        if not np.isfinite(chosen).all():
            raise SolverError(f"the coordinator's update failed ({self._solver.result.info.status}); try central")
        return chosen

    def _set_up(self) -> None:
        program, places = self.program, self.totals.ravel()
        self._curvature = sparse.csc_matrix((np.ones(len(places)), (places, places)), shape=2 * program.cost.shape)
        fixed, matrix = program.row_low == program.row_high, program.matrix.tocsr()
        self._solver = piqp.SparseSolver()
        self._solver.settings.eps_abs = 1e-9
        # The update always has a solution, but without curves PIQP often takes it for unbounded.
        self._solver.settings.eps_dual_inf = 1e-14
        self._solver.setup(
            self._curvature,
            program.cost,
            *(matrix[fixed].tocsc(), program.row_low[fixed]),
            *(matrix[~fixed].tocsc(), program.row_low[~fixed], program.row_high[~fixed]),
            *(program.low, program.high),
        )


def price_spread(problem: BidProblem) -> float:
    """How far the value of a kWh typically strays: the scale of ADMM's penalty.

    A steep imbalance penalty counts only in part, since good plans rarely pay it.
    """
    prices = np.stack([problem.prices.day_ahead, problem.prices.intraday, problem.prices.up, problem.prices.down])
    spread = float(np.abs(prices - prices.mean()).mean())
    band = float((problem.short_price - problem.long_price).mean())
    return spread + min(band / 4, 2 * spread) if spread > 1e-6 * band else band / 4 or 0.01


def best_bids(problem: BidProblem, totals: Array) -> Outcome:
    """The best that the markets allow for a fleet's plan."""
    if not problem.curves:
        return problem.evaluate([], totals)
    builder = ProgramBuilder()
    columns = problem.add_to(builder, totals)
    found = solve(builder.build())
    if found.x is None:
        raise SolverError("HiGHS found no bids for the fleet's plan; try --method central")
    return problem.evaluate([found.x[volumes] for volumes in columns.volumes], totals)


def dual_point(problem: BidProblem, prices: Array) -> tuple[Array, float]:
    """Makes any prices dual feasible. Returns them, weighted by probability, with the markets' part of the bound.

    CVaR is the least mean over all weightings that favour no scenario beyond its share of the tail, so any
    such weighting bounds it. An imbalance never beats a price between what a surplus earns and a deficit costs.
    """
    aversion, probability = problem.aversion, problem.probability[:, None]
    most = probability / (1 - aversion.confidence)
    extra = aversion.by_period(prices[1] - 1) / np.bincount(aversion.period) * probability
    tail = np.clip(extra / np.maximum(aversion.weight, 1e-12), 0.0, most)
    tail /= np.maximum(tail.sum(axis=0), 1.0)
    tail += (most - tail) * (1 - tail.sum(axis=0)) / np.maximum((most - tail).sum(axis=0), 1e-300)
    weight = (probability + aversion.weight * tail)[:, aversion.period]
    value = np.clip(prices[0] / np.maximum(prices[1], 1e-12), problem.long_price, problem.short_price)
    gain = float((weight * problem.held_kw * (value - problem.prices.day_ahead)).sum())
    for curve in problem.curves:
        margin = weight * curve.sign * (value - curve.price(problem.prices))
        per_block = np.einsum("st,sti->ti", margin, curve.accepted(problem.prices))
        gain += float(curve.max_kw @ per_block.max(axis=1, initial=0.0))
    return np.stack([weight * value, weight]), gain
