"""The two-sided relaxation: the kernel against its linear programme, and both against the MILP."""

import numpy as np
import pytest
from pytest import approx

from commonwatt.community.matching import TariffGroups, match
from commonwatt.coordinator.admm import rounds
from commonwatt.coordinator.central import central_program
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.planner import Planner
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.requests import Begin, HandOver
from support.planning import battery, community, plan, random_community

UNLIMITED = [("mixed",), ("premium",), ("premium", "devices"), ("mixed", "feeder"), ("premium", "minimum")]
LIMITED = [("mixed", "limits"), ("premium", "limits"), ("premium", "negative", "limits", "parking")]


def optima_and_bounds(scenario):
    """The plain, two-sided and integer optima, and ADMM's bound after each of many relaxed rounds."""
    runtime = LocalRuntime()
    problem = Planner(scenario, runtime, Settings()).problem
    runtime.tell(Begin(problem.tariffs))
    members, certificate = runtime.one(0, HandOver()), Certificate(0.0, max_iterations=250)
    forms = (True, False), (True, True), (False, False)
    optima = [solve(central_program(members, problem, *form)[0], Effort(gap=1e-7)).cost for form in forms]
    list(rounds(Search(runtime, problem, certificate), "relax", past_proof=True))
    return *optima, certificate.lower_bound


@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.parametrize("features", UNLIMITED + LIMITED, ids="+".join)
def test_the_bound_nears_the_two_sided_optimum_and_never_passes_the_milp(features, seed):
    plain, two_sided, exact, bound = optima_and_bounds(random_community(seed, features))
    assert plain - 1e-6 <= two_sided <= exact + 1e-6
    assert bound <= exact + 1e-6
    if features in UNLIMITED:
        assert two_sided - bound <= 0.1 * (two_sided - plain) + 1e-3 * abs(exact)


def test_a_battery_pays_its_losses_for_running_both_ways():
    # For 1 / 1.8 of the step it takes 4 kW at 0.1, and in the rest it gives back four fifths of that at 0.3.
    store = battery(100, 4, 1, charge_efficiency=0.8)
    plain, two_sided, exact, bound = optima_and_bounds(
        community([{"id": "a", "batteries": [store]}], 1, import_price=0.1, export_price=0.3)
    )
    assert [plain, exact] == approx([-0.4, 0.0], abs=1e-6)
    assert two_sided == approx(4 / 1.8 * (0.1 - 0.8 * 0.3), abs=1e-3)
    # The kernel's cuts see that it would give back energy which it may not spare.
    assert bound == approx(0.0, abs=1e-3)


def test_central_logs_the_tighter_relaxation():
    log = plan(random_community(1, ["mixed"]), "central").iterations.set_index("stage")["lower_bound"]
    assert log["relaxation"] < log["two-sided"] <= log["milp"]


@pytest.mark.parametrize("seed", range(10))
def test_many_tariffs_are_matched_as_if_pair_by_pair(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 40), 3
    tariffs = TariffGroups(rng.integers(10, 20, shape) / 64, rng.integers(2, 14, shape) / 64)
    deficit_kw, surplus_kw = rng.uniform(0, 5, (2, *shape)) * (rng.random((2, *shape)) < 0.7)
    fee = np.array([0, 2, 8]) / 64
    found = match(tariffs, fee, deficit_kw, surplus_kw)
    for t in range(3):
        buy, sell, wanted, offered = (each[:, t].copy() for each in (*vars(tariffs).values(), deficit_kw, surplus_kw))
        for buyer in np.argsort(-buy):
            for seller in np.argsort(sell):
                traded = min(wanted[buyer], offered[seller]) * (buy[buyer] - sell[seller] >= fee[t])
                wanted[buyer], offered[seller] = wanted[buyer] - traded, offered[seller] - traded
        assert [found.import_cost[t], found.export_income[t]] == approx([buy @ wanted, sell @ offered])
        assert all(np.ptp(found.bought[buy == price, t]) == 0 for price in buy)
