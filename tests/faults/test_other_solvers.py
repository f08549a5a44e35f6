"""Another solver's objective is no bound."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scipy_conif import SCIPY

from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.other_solvers import dual_bound
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from support.planning import plan, random_community


def knapsack(integer=True):
    rng, builder = np.random.default_rng(1), ProgramBuilder()
    weights = rng.uniform(10, 30, (3, 20))
    items = builder.columns(20, 0, 1, -weights.mean(axis=0) - rng.random(20), integer=integer)
    for row in weights:
        builder.rows(1, [(row, items, np.zeros(20, int))], high=row.sum() / 2)
    builder.offset = 7.0
    return builder.build()


def test_a_search_that_ends_within_its_gap_claims_only_its_dual_bound():
    found = solve(knapsack(), Effort(gap=0.2), solver="SCIPY")
    assert -inf < found.bound <= solve(knapsack()).cost < found.cost - 0.1


def test_a_solver_that_reports_no_bound_claims_none(monkeypatch):
    invert = SCIPY.invert

    def without_statistics(self, solution, data):
        solution.pop("mip_gap", None)
        return invert(self, solution, data)

    monkeypatch.setattr(SCIPY, "invert", without_statistics)
    found = solve(knapsack(), Effort(gap=0.2), solver="SCIPY")
    assert found.x is not None and found.bound == -inf


def test_rough_duals_give_a_lower_bound_or_none():
    exact = solve(program := knapsack(integer=False))
    assert dual_bound(program, exact.row_duals, exact.x) == pytest.approx(exact.cost)
    for error in np.random.default_rng(0).normal(0, 0.3, (20, 3)):
        assert -inf < dual_bound(program, exact.row_duals + error, exact.x) < exact.cost
    assert dual_bound(replace(program, high=np.full(20, inf)), np.zeros(3), exact.x) == -inf


@pytest.mark.parametrize(("solver", "features"), [("SCIPY", ("feeder", "mixed")), ("SCS", ())])
def test_the_central_method_still_proves_its_optimum(solver, features):
    scenario = random_community(1, features)
    result, best = plan(scenario, "central", solver=solver), plan(scenario, "central").cost
    assert result.status == "optimal" and result.summary["lower_bound"] <= best + 1e-9
