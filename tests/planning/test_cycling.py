"""Stores that gain by running both ways: the cuts are valid, and they prove what the plain relaxation cannot."""

from dataclasses import replace

import numpy as np
import pytest

import commonwatt
from commonwatt.local_solvers.formulation import add_store
from commonwatt.local_solvers.kernel.bounds import least_cost
from commonwatt.local_solvers.kernel.cycling import split_allowances
from commonwatt.local_solvers.kernel.response import PRICE, SOFTNESS, respond
from commonwatt.local_solvers.kernel.storage import storage_of
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from support.planning import battery, community, plan
from support.stores import DT, random_store


def optimum(store, price, relaxed):
    builder = ProgramBuilder(relaxed=relaxed)
    add_store(
        builder, replace(store, charge_cost=store.charge_cost + price, discharge_cost=store.discharge_cost - price), DT
    )
    return solve(builder.build(), Effort(gap=1e-9)).cost


def bounds_while_cuts_are_priced(store, site):
    storage, bounds = storage_of([store], DT), []
    split_allowances(storage)
    storage.stores["cut_pace"], site[SOFTNESS] = 0.05, 30.0
    for _ in range(300):
        respond(storage.stores[0], storage.steps, storage.work, storage.stack, site.copy(), False, True)
        bounds.append(DT * least_cost(storage.stores[0], storage.steps, storage.stack, site, False))
    return bounds


def test_the_cuts_never_pass_the_milp_and_close_part_of_the_way_to_it():
    closed = room = 0.0
    for seed in range(40):
        store, site = random_store(seed, most_steps=12)
        store = replace(store, charge_cost=store.charge_cost - 0.2, max_discharge_kwh=(np.inf, 1.0, 8.0)[seed % 3])
        relaxed, exact = (optimum(store, site[PRICE, : store.steps], relaxed) for relaxed in (True, False))
        best = max(bounds_while_cuts_are_priced(store, site))
        assert best <= exact + 1e-7, seed
        closed, room = closed + best - relaxed, room + exact - relaxed
    assert closed > 0.3 * room > 0


def test_a_full_battery_cannot_burn_energy_in_a_single_step():
    home = {"id": "a", "load": 1, "batteries": [battery(10, 5, 0.8, initial_soc=1)]}
    result = plan(community([home], 1, import_price=-0.1, export_price=-0.2))
    assert (result.status, result.cost) == ("optimal", pytest.approx(-0.1))
    assert set(result.iterations["stage"]) <= {"relax", "ties"}


def test_a_parking_tariff_that_rewards_cycling_is_proven(tmp_path):
    result = plan(commonwatt.load(commonwatt.generate(tmp_path / "parking", 70, 0, parking=True)))
    assert result.status == "optimal"
    assert "separate" in set(result.iterations["stage"])
