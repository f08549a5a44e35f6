"""ADMM's penalties, as multiples of a price scale that comes from the data."""

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.local_solvers.community_problem import CommunityProblem

# Between a building's devices and its meter, and between the buildings and the coordinator.
INNER_PENALTY = 0.6
OUTER_PENALTY = 0.25
# Between tariffs the gains are small and spread over many steps, and lighter penalties reach them sooner.
TRADING_SOFTNESS = 0.5
# The step of the prices on the cuts against running both ways, as a share of the inner penalty.
CUT_PACE = 0.05
# The price of an overload where nothing else has a cost.
OVERLOAD_ONLY = 1.0


def tariff_scale(import_price: Array, export_price: Array) -> float:
    """The size of the price differences that a plan can earn on."""
    sizes = np.abs(import_price - export_price).mean(), import_price.std(), 0.1 * np.abs(import_price).mean()
    return float(max(sizes))


def price_scale(problem: CommunityProblem) -> float:
    params = problem.params
    peak_per_kwh = params.peak_price / (params.horizon.dt * params.horizon.steps)
    overload = 0.01 * problem.overload_price if problem.overload_price < np.inf else 0.0
    if problem.network is not None and problem.overload_price == OVERLOAD_ONLY:
        # A kW adds to many limits at once, so prices have far to go.
        overload = 0.3
    return max(tariff_scale(problem.tariffs.import_price, problem.tariffs.export_price), peak_per_kwh, overload) or 1.0


def growth_after(rounds: int) -> float:
    """The factor by which penalties may adapt. It fades, since ADMM converges only once they settle."""
    return 1.0 + 0.5 / (1.0 + (rounds / 100) ** 2)
