"""The dive and the tightened store, against the plain MILP solved by another solver."""

import numpy as np
import pytest

from commonwatt import Building, CommonwattWarning, Community, NoPlanError
from commonwatt.local_solvers.formulation import add_devices, tighten
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.markets.proofs import Solver
from support.markets import at, hours


def program(seed, tightened=True):
    """Prices are often negative, so burning energy in a store would pay."""
    generator = np.random.default_rng(seed)
    pack = {"capacity_kwh": 10, "charge_efficiency": 0.8, "discharge_efficiency": 0.8, "discharge_kw": 6}
    trip = {"departure": at(3.5), "arrival": at(4.25), "energy_kwh": 2, "departure_soc": 0.8}
    visit = {"id": "ev", "arrival": at(1), "departure": at(7), "energy_kwh": 5, "headroom_kwh": 4, "discharge_kw": 3}
    building = Building(
        id="a",
        batteries=[pack | {"charge_kw": generator.uniform(2, 12), "initial_soc": generator.uniform()}],
        vehicles=[pack | {"id": "car", "charge_kw": 5, "min_charge_kw": seed % 2, "trips": [trip]}],
        evs=[visit | {"charge_kw": 4, "charge_efficiency": 0.9}],
    )
    community = Community(horizon=hours(8), tariff={"import_price": 0, "export_price": 0}, buildings=[building])
    member, builder = building.member(community.parameters()), ProgramBuilder()
    columns = add_devices(builder, member, 1.0)
    builder.add(columns.balance, 1.0, builder.columns(8, -9, 9, generator.normal(-0.05, 0.1, 8)))
    for store, own in zip(member.stores, columns.stores, strict=True) if tightened else ():
        tighten(builder, store, own, 1.0)
    return builder.build()


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_the_plain_milps_and_a_loose_gap_is_honest(seed):
    best = solve(program(seed, tightened=False), solver="scipy").cost
    tight, loose = program(seed), Solver(gap=0.5, time_limit=60)
    assert tight.cost @ Solver(gap=1e-9, time_limit=60).solve(tight) == pytest.approx(best, abs=1e-6)
    cost = tight.cost @ loose.solve(tight)
    assert -1e-6 <= cost - best <= loose.verdict()["gap"] * abs(cost) + 1e-6


def test_a_proof_cut_short_is_not_called_optimal():
    solver = Solver(gap=1e-9, time_limit=1e-9)
    assert solver.solve(program(4, tightened=False)) is not None
    with pytest.warns(CommonwattWarning, match="stopped the proof"):
        assert solver.verdict()["status"] == "feasible"


def test_no_plan_in_the_time_is_told_from_no_plan_at_all():
    def subset_sums(total):
        builder, sizes = ProgramBuilder(), np.random.default_rng(0).integers(1, 99, (2, 12))
        on = builder.columns(12, high=1, integer=True)
        for row in sizes:
            builder.rows(1, [(2.0 * row, on, np.zeros(12, np.int64))], total(row), total(row))
        return builder.build()

    assert Solver(gap=0, time_limit=60).solve(subset_sums(lambda row: 101)) is None
    with pytest.raises(NoPlanError, match="raise --time-limit"):
        Solver(gap=0, time_limit=1e-9).solve(subset_sums(lambda row: 2 * row[::2].sum()))
