"""Random networks and measured ones: the methods agree, bounds are true, and the audit finds what is wrong."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import commonwatt
from commonwatt.local_solvers.network.projection import project
from commonwatt.local_solvers.network.sweeps import prices_of, values_of
from commonwatt.local_solvers.programs.program import Program
from commonwatt.local_solvers.programs.quadratic import solve_quadratic
from support import SHARED, needs_shared
from support.networks import with_random_network
from support.planning import BOTH_METHODS, plan, signed_kw

CASES = SHARED / "cases" / "extended"


@pytest.mark.parametrize("cap", [np.inf, 0.3], ids=["hard", "soft"])
@pytest.mark.parametrize("seed", range(6))
def test_the_projection_is_that_of_a_general_solver(seed, cap):
    rng, count = np.random.default_rng(seed), 30
    parent = np.array([-1, *(rng.integers(max(bus - 3, 0), bus) for bus in range(1, count))])
    slope, give, wish = rng.uniform(0.1, 1, count), rng.uniform(0.1, 3, (1, count)), rng.normal(1, 3, (1, count))
    parts = values_of(parent, slope, np.eye(count))
    per_kw = np.maximum(parts[np.arange(count), :, np.arange(count)].T, 1e-12).copy()
    high, zero = rng.uniform(2, 6, (1, 2, count)) * per_kw, np.zeros((1, 2, count))
    high[:, :, 0], rents = np.inf, zero
    for _ in range(30):
        rents = project((parent, slope, per_kw), wish, give, (-high, high, zero, zero[0]), cap, rents, 0.0)
    over = sparse.diags(per_kw.ravel())
    matrix = sparse.hstack([parts.reshape(count, -1).T, over, -over], format="csc")
    low = np.append(np.full(count, -np.inf), np.zeros(4 * count))
    most = np.append(np.full(count, np.inf), np.full(4 * count, 1e3 if cap < np.inf else 0.0))
    cost = np.append(-wish / give, np.full(4 * count, min(cap, 1.0)))
    program = Program(cost, 0.0, matrix, -high.ravel(), high.ravel(), low, most, np.zeros(5 * count, bool))
    due = solve_quadratic(program, np.append(1 / give, np.zeros(4 * count)))[:count]
    assert np.abs(due - wish).max() > 0.1
    assert (wish - give * prices_of(parent, slope, rents))[0] == pytest.approx(due, abs=1e-3)


@pytest.mark.parametrize(
    ("seed", "features", "room"),
    [
        (0, (), 0.3),
        (1, ("feeder",), 0.1),
        (3, ("mixed", "feeder"), 0.3),
        (12, ("limits", "devices"), 0.3),
        (45, ("minimum",), 0.3),
    ],
)
def test_the_methods_agree_in_a_network_that_binds(seed, features, room):
    scenario = with_random_network(seed, features, room)
    admm, central = (plan(scenario, method) for method in BOTH_METHODS)
    assert not plan(scenario, "alone").summary["network"]["holds"]
    assert admm.summary["network"]["holds"] and central.summary["network"]["holds"]
    assert admm.cost == pytest.approx(central.cost, rel=0.005)
    if not admm.summary["network"]["corrections"]:
        assert admm.lower_bound <= central.cost + 1e-6


@pytest.mark.parametrize("features", [("feeder",), ("mixed", "minimum")])
@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_network_that_never_binds_changes_nothing(method, features):
    scenario = with_random_network(3, features, room=100)
    within, without = plan(scenario, method), plan(scenario.model_copy(update={"network": None}), method)
    assert (within.cost, within.lower_bound) == (without.cost, without.lower_bound)
    pd.testing.assert_frame_equal(within.devices, without.devices, check_exact=True)
    pd.testing.assert_frame_equal(within.bills, without.bills, check_exact=True)
    assert (within.tables["buses"]["congestion_price"] == 0).all()


def test_neither_the_order_of_rows_nor_the_number_of_workers_matters():
    scenario = with_random_network(0, room=0.3)
    network = scenario.network
    turned = network.model_copy(update={"buses": network.buses[::-1], "branches": network.branches[::-1]})
    other = commonwatt.Community(**dict(scenario) | {"network": turned, "buildings": list(scenario.buildings)[::-1]})
    assert signed_kw(plan(other, actors=2)).to_numpy() == pytest.approx(signed_kw(plan(scenario)).to_numpy(), abs=1e-6)


def test_the_audit_finds_an_overload_and_a_wrong_table_by_its_own_power_flow():
    scenario = with_random_network(0, room=0.3)
    result = plan(scenario)

    def faults(tables=None, community=scenario, **figures):
        summary = result.summary | {"network": result.summary["network"] | figures}
        changed = replace(result, summary=summary, tables={**result.tables, **(tables or {})})
        return "\n".join(commonwatt.check(community, changed).faults)

    buses, branches, network = result.tables["buses"], result.tables["branches"], scenario.network
    assert "voltage_pu is off the AC power flow" in faults({"buses": buses.assign(voltage_pu=1.0)})
    assert "loss_kw is off the AC power flow" in faults({"branches": branches.assign(loss_kw=0.0)})
    assert "has no row in branches" in faults({"branches": branches[1:]})
    assert "network.max_loading is off" in faults(max_loading=0.1)
    weak = tuple(own.model_copy(update={"limit_kva": own.limit_kva / 2}) for own in network.branches)
    for change, text in (
        ({"branches": weak}, "beyond its rating"),
        ({"min_pu": 1.05, "max_pu": 1.1}, "beyond its voltage band"),
    ):
        found = faults(community=scenario.model_copy(update={"network": network.model_copy(update=change)}))
        assert text in found and "network.holds is true" in found


@needs_shared
@pytest.mark.parametrize(
    ("case", "method"), [("grid-summer", "admm"), ("grid-winter", "admm"), ("grid-winter", "central")]
)
def test_a_village_holds_under_ac_close_to_the_linear_optimum(case, method):
    result, due = plan(commonwatt.load(CASES / case), method), json.loads((CASES / case / "expected.json").read_text())
    assert (result.status, result.summary["network"]["holds"]) == ("optimal", True)
    assert due["linear_optimum"] - 1e-4 <= result.cost <= 1.005 * due["linear_optimum"]


@needs_shared
@pytest.mark.parametrize(("case", "min_pu"), [("grid-summer", 0.99), ("grid-winter", 0.995)])
def test_the_same_members_on_another_grid(case, min_pu):
    other = SHARED / "data" / "simbench" / "rural3"
    tables = {f"network.{name}": str(other / f"{name}.csv") for name in ("buses", "branches")}
    scenario = commonwatt.load(CASES / case, tables | {"network.min_pu": min_pu, "network.max_pu": 1.04})
    result = plan(scenario, gap=0.005)
    assert (result.status, result.summary["network"]["holds"]) == ("optimal", True)
    assert result.tables["buses"]["congestion_price"].abs().max() > 0
