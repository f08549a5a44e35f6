"""What is particular to ADMM: early stops, warm starts, stalls, lost workers, and working from sums."""

from functools import partial

import numpy as np
import pytest

import commonwatt
from commonwatt.community.matching import TariffGroups
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.planner import Planner
from commonwatt.coordinator.runtimes.runtime import LocalRuntime, Runtime, WorkerLost
from commonwatt.coordinator.search import Search
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.stages import run_stages
from commonwatt.local_solvers import osqp_solver
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.requests import Begin, PlanAlone, Respond, SumRequest, Tabulate
from support.planning import battery, community, plan, random_community, visit
from support.synthetic import synthetic_community


def test_an_early_stop_keeps_the_feeder_limit_or_says_that_it_has_no_plan():
    homes = [{"id": name, "evs": [visit(0, 4, 14)]} for name in "ab"]
    scenario = community(homes, 4, import_price=[0.1, 0.2, 0.3, 0.4], feeder={"import_limit_kw": 8})
    with pytest.raises(commonwatt.NoPlanError, match="feeder's limits was found before the limit of 1 rounds"):
        plan(scenario, max_iterations=1)
    assert plan(scenario).summary["peak_kw"] <= 8 + 1e-6


def test_a_warm_start_after_the_prices_are_reversed_matches_a_cold_start():
    prices, runtime, settings = np.linspace(0.1, 0.4, 12), LocalRuntime(), Settings(runtime="local", gap=1e-6)
    homes = [
        {"id": "a", "pv": np.linspace(8, 0, 12) ** 2 / 8, "batteries": [battery()]},
        {"id": "b", "load": 3, "evs": [visit(2, 9, 9)]},
    ]
    before = Planner(community(homes, 12, import_price=prices), runtime, settings).plan("admm")
    reverse = community(homes, 12, import_price=prices[::-1])
    warm = Planner(reverse, runtime, settings).plan("admm", warm_price=before.prices["shadow_price"].to_numpy())
    assert warm.status == "optimal"
    assert warm.cost == pytest.approx(plan(reverse, gap=1e-6).cost, rel=2e-6)
    assert warm.cost != pytest.approx(before.cost, rel=1e-2)


def test_a_stalled_local_solver_is_named_and_never_called_optimal(monkeypatch):
    monkeypatch.setattr(osqp_solver, "MAX_ITERATIONS", 1)
    result = plan(random_community(0), local_solver="osqp")
    assert result.status == "feasible"
    assert any(warning.startswith("OSQP stalled in building b0") for warning in result.summary["warnings"])


def test_the_coordinator_needs_nothing_but_sums():
    class SumsOnly(Runtime):
        def total(self, request):
            assert isinstance(request, SumRequest)
            return workers.total(request)

    scenario, workers, certificate = random_community(1, ["feeder"]), LocalRuntime(), Certificate(1e-3)
    params, parts = scenario.parameters(), scenario.buildings.split(len(scenario.buildings))
    workers.load([partial(Batch.reading, part, params, "fast") for part in parts])
    workers.tell(Begin(tariffs := TariffGroups(params.import_price[None], params.export_price[None])))
    run_stages(Search(SumsOnly(), community_problem(params, tariffs), certificate))
    assert certificate.closed
    assert certificate.lower_bound <= plan(scenario, "central").cost <= certificate.cost


@pytest.mark.parametrize("fatal", [Respond, PlanAlone, Tabulate])
def test_a_lost_worker_costs_time_but_not_the_gap(fatal):
    class Unlucky(LocalRuntime):
        lost = False

        def load(self, factories):
            self.factories = factories
            super().load(factories)

        def call(self, requests):
            if not self.lost and isinstance(requests[min(requests)], fatal):
                self.lost, self.workers[0] = True, self.factories[0]()
                raise WorkerLost("a worker died")
            return super().call(requests)

    scenario = random_community(1)
    with pytest.warns(commonwatt.CommonwattWarning, match="started again"):
        result = Planner(scenario, Unlucky(), Settings(actors=2)).plan("admm")
    assert result.status == "optimal"
    assert commonwatt.check(scenario, result).faults == []


def test_rounds_do_not_grow_with_the_community():
    small, large = (plan(synthetic_community(count, seed=1)) for count in (70, 400))
    assert small.status == large.status == "optimal"
    assert large.summary["iterations"] <= 1.5 * small.summary["iterations"]
