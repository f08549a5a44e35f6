"""The kernel's store step and bound, against general solvers on the shared formulation."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from commonwatt.local_solvers.formulation import add_store
from commonwatt.local_solvers.kernel.bounds import least_cost
from commonwatt.local_solvers.kernel.response import PRICE, SOFTNESS, respond
from commonwatt.local_solvers.kernel.storage import CHARGE, DISCHARGE, storage_of
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from support.stores import DT, random_store


def priced_program(store, price):
    builder = ProgramBuilder(relaxed=True)
    costs = {"charge_cost": store.charge_cost + price, "discharge_cost": store.discharge_cost - price}
    columns = add_store(builder, replace(store, **costs), DT)
    return builder.build(), columns


@pytest.mark.parametrize("seed", range(60))
def test_the_step_is_the_exact_proximal_point(seed):
    store, site = random_store(seed)
    program, columns = priced_program(store, site[PRICE, : store.steps])
    x = cp.Variable(len(program.cost), bounds=[program.low, program.high])
    penalty = DT / (2 * site[SOFTNESS, : store.steps]) @ (x[columns.charge] ** 2 + x[columns.discharge] ** 2)
    rows = [program.matrix @ x >= np.maximum(program.row_low, -1e3), program.matrix @ x <= program.row_high]
    cp.Problem(cp.Minimize(program.cost @ x + penalty), rows).solve("PIQP", eps_abs=1e-11, eps_rel=1e-12)

    storage = storage_of([store], DT)
    respond(storage.stores[0], storage.steps, storage.work, storage.stack, site, False, True)
    assert storage.steps[CHARGE, : store.steps] == pytest.approx(x.value[columns.charge], abs=2e-3)
    assert storage.steps[DISCHARGE, : store.steps] == pytest.approx(x.value[columns.discharge], abs=2e-3)


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_is_the_exact_linear_optimum(seed):
    store, site = random_store(seed)
    storage = storage_of([store], DT)
    expected = solve(priced_program(store, site[PRICE, : store.steps])[0]).cost
    assert DT * least_cost(storage.stores[0], storage.steps, storage.stack, site, False) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_strict_step_keeps_the_discharge_allowance(seed):
    store, site = random_store(seed)
    storage = storage_of([replace(store, max_discharge_kwh=0.7)], DT)
    respond(storage.stores[0], storage.steps, storage.work, storage.stack, site, False, True)
    charge, discharge = storage.steps[[CHARGE, DISCHARGE], : store.steps]
    energy = store.energy_kwh(charge, discharge, DT)
    assert DT * discharge.sum() <= 0.7 + 1e-9
    assert (store.low_kwh - 1e-9 <= energy).all() and (energy <= store.high_kwh + 1e-9).all()
