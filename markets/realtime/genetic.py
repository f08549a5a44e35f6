"""The elitist genetic algorithm of Liu et al., on the same compiled surplus as the fast search."""

from typing import Any

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.markets.realtime.rollout import (
    RATE,
    ROOM,
    SLOPE,
    TINY_KWH,
    TOP_PRICE,
    UNLIMITED_KWH,
    Problem,
    surplus_at_prices,
    trace_of,
)

POPULATION = 100
GENERATIONS = 1000
# The best price is often exactly zero, so genes below zero stand for it: this share of the range.
_BELOW_ZERO = 0.25


def clear_genetic(problem: Problem, seed: int, generations: int = GENERATIONS) -> tuple[float, float]:
    """The first step's price and the expected surplus. It stops early once pymoo finds that it has converged."""
    try:
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.core.problem import Problem as Task
        from pymoo.optimize import minimize
        from pymoo.termination.default import DefaultSingleObjectiveTermination
    except ImportError:
        raise InputError("the genetic method needs pymoo; install it, or use --method fast") from None

    # A gene for the common first price, and one for each later step of each future in which a car could respond.
    later = trace_of(problem, -UNLIMITED_KWH, ROOM) > TINY_KWH
    later[:, 0] = False
    size, top = 1 + int(later.sum()), _saturating_price(problem)

    class Prices(Task):  # type: ignore[misc]
        def _evaluate(self, genes: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
            # Squared, so that the low prices at which most of the response lies get most of the range.
            coded = top * np.maximum(genes, 0.0) ** 2
            prices = np.zeros((len(genes), *later.shape))
            prices[:, :, 0], prices[:, later] = coded[:, :1], coded[:, 1:]
            out["F"] = np.array([-surplus_at_prices(problem, own) for own in prices])

    first = np.random.default_rng(seed).uniform(-_BELOW_ZERO, 1.0, (POPULATION, size))
    first[: POPULATION // 5] = np.linspace(0.0, 1.0, POPULATION // 5)[:, None]
    found: Any = minimize(
        Prices(n_var=size, xl=-_BELOW_ZERO, xu=1.0),
        GA(pop_size=POPULATION, sampling=first, eliminate_duplicates=False),
        DefaultSingleObjectiveTermination(n_max_gen=generations, n_max_evals=POPULATION * generations),
        seed=seed,
    )
    return top * max(float(found.X[0]), 0.0) ** 2, -float(found.F[0])


def _saturating_price(problem: Problem) -> float:
    """A higher price than this buys nothing more, or cannot pay."""
    slopes = problem.curves[:, 0, SLOPE]
    saturating = problem.cars[:, RATE][slopes > 0] / slopes[slopes > 0]
    return float(min(saturating.max(), problem.rates[TOP_PRICE].max()))
