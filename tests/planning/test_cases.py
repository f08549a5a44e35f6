"""The reference cases on measured data, against an independent MILP's results."""

import json

import pytest

import commonwatt
from commonwatt.local_solvers import local_milp, stand_alone
from support import SHARED, needs_shared
from support.planning import BOTH_METHODS, plan

pytestmark = needs_shared
# The expected figures are rounded to five decimals.
ROUNDING = 1e-5


def case(name):
    folder = SHARED / "cases" / name
    return commonwatt.load(folder / "community.yaml"), json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("name", ["two-neighbours", "campus", "street", "clock-change", "feeder"])
def test_central_matches_the_reference(name):
    community, expected = case(name)
    result = plan(community, "central", gap=5e-5)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(expected["cost"], rel=1e-4)
    if "cost_alone" in expected:
        assert result.bills["cost_alone"].sum() == pytest.approx(expected["cost_alone"], rel=1e-3)


@pytest.mark.parametrize("local_solver", ["fast", "osqp"])
@pytest.mark.parametrize("name", ["two-neighbours", "campus", "street", "clock-change", "feeder"])
def test_admm_proves_a_tenth_of_a_percent(name, local_solver):
    community, expected = case(name)
    result = plan(community, local_solver=local_solver)
    assert result.status == "optimal"
    assert result.lower_bound <= expected["cost"] + ROUNDING
    assert expected["proven_lower_bound"] - ROUNDING <= result.cost <= 1.001 * expected["cost"]


@pytest.mark.parametrize("name", ["negative-prices", "feed-in-premium", "mixed-tariffs"])
def test_admm_is_close_and_honest_on_non_convex_tariffs(name):
    community, expected = case(name)
    # Stopped by rounds, before the local MILPs, so that the result does not depend on the machine's speed.
    result = plan(community, max_iterations=200, time_limit=300)
    assert result.cost - expected["cost"] <= 0.005 * max(abs(expected["cost"]), abs(expected["cost_alone"]))
    assert result.lower_bound <= expected["cost"] + ROUNDING
    assert result.status == "feasible"
    assert any("proven gap is" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("name", "gap"), [("retailers", 1e-3), ("minimum-power", 1e-3), ("sunny-sunday", 2.5e-3), ("everything", 2.5e-3)]
)
def test_a_town_on_real_tariffs_is_proven_without_a_local_solver(name, gap, monkeypatch):
    community, expected = case(name)
    monkeypatch.setattr(local_milp, "solve", lambda *arguments, **keys: pytest.fail("a local programme was solved"))
    # The few that the stand-alone costs may get after the proof are no part of it.
    monkeypatch.setattr(stand_alone, "_FAR_FROM_PROOF", float("inf"))
    result = plan(community, gap=gap)
    assert result.status == "optimal"
    assert result.lower_bound <= expected["proven_lower_bound"] + 1e-4 <= result.cost


@pytest.mark.parametrize("name", ["campus", "negative-prices", "feed-in-premium"])
def test_stand_alone_costs_are_close_without_any_milp(name):
    community, expected = case(name)
    # A run that a limit has stopped spends no time on local MILPs for its bills.
    cost_alone = plan(community, max_iterations=1).bills["cost_alone"].sum()
    assert cost_alone == pytest.approx(expected["cost_alone"], rel=0.005)


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_an_unreachable_request_is_named(method):
    with pytest.raises(commonwatt.NoPlanError, match=r"building b3, ev4, 2024-03-12 .* 20 kWh short"):
        plan(case("unreachable-ev")[0], method)


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_weak_feeder_is_named(method):
    with pytest.raises(
        commonwatt.NoPlanError, match=r"(?s)No plan exists.*feeder, 2024-03-12 \d\d:\d\d.* by [\d.]+ kW"
    ):
        plan(case("weak-feeder")[0], method)
