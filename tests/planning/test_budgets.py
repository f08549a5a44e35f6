"""Without a time limit nothing looks at a clock, so a busy machine finds the same plan."""

import time

import pandas as pd
import pytest

from commonwatt.coordinator import central
from commonwatt.local_solvers.programs import highs
from support.planning import plan, random_community

HARD = ["mixed", "premium", "minimum", "parking"]


@pytest.mark.parametrize("method", ["admm", "central", "alone"])
def test_a_machine_a_million_times_slower_finds_the_same_plan(monkeypatch, method):
    scenario, clock, start_highs, limits = random_community(3, HARD), time.perf_counter, highs.highs_with, set()
    quick = plan(scenario, method)

    def noting_limits(program, options):
        limits.add(options["time_limit"])
        return start_highs(program, options)

    monkeypatch.setattr(highs, "highs_with", noting_limits)
    monkeypatch.setattr(time, "perf_counter", lambda: 1e6 * clock())
    slow = plan(scenario, method)
    assert limits == {float("inf")}
    assert method != "admm" or {"replan", "polish", "bound"} <= set(slow.iterations["stage"])
    pd.testing.assert_frame_equal(slow.devices, quick.devices, check_exact=True)
    pd.testing.assert_frame_equal(
        *(each.iterations.drop(columns="seconds") for each in (slow, quick)), check_exact=True
    )


def test_a_search_that_runs_out_of_work_says_so_and_a_time_limit_lifts_the_budget(monkeypatch):
    monkeypatch.setattr(central, "EXACT_WORK", 0.0)
    scenario = random_community(3, HARD)
    stopped, finished = plan(scenario, "central"), plan(scenario, "central", time_limit=600)
    assert (stopped.status, finished.status) == ("feasible", "optimal")
    assert "used up its budget of work" in stopped.summary["warnings"][-1]
    assert stopped.lower_bound <= finished.cost <= stopped.cost
