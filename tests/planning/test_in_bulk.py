"""What is worked out for many members at once equals what each gets alone, on members that are all unlike."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt.community.devices.base import Site
from commonwatt.community.horizon import overlap, while_present
from commonwatt.community.store_columns import StoreColumns
from commonwatt.local_solvers import easing, stand_alone
from commonwatt.local_solvers.kernel_solver import KernelSolver
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.shortfalls import fullest_kwh
from support.planning import at, battery, community, plan, visit

HOURS, GAP = 12, 1e-3


def unlike(count, greed=1.0, **keys):
    """With `greed` above 1, some requests are out of reach."""
    rng = np.random.default_rng(count)
    buildings = [_building(rng, f"b{k:03}", greed) for k in range(count)]
    return community(buildings, HOURS, 30, import_price=rng.uniform(0.15, 0.35, 2 * HOURS), **keys)


def _building(rng, name, greed):
    def sometimes(value, otherwise=0.0):
        return value if rng.random() < 0.4 else otherwise

    def car(number):
        arrival, stay = rng.uniform(0, 6), rng.uniform(1, 6)
        two_way = {"discharge_kw": sometimes(rng.choice([3, 7])), "headroom_kwh": sometimes(2)}
        return visit(arrival, arrival + stay, greed * rng.uniform(2, 5) * stay, id=number, **two_way)

    trip = {"departure": at(rng.uniform(1, 4)), "arrival": at(8), "energy_kwh": 5, "departure_soc": 0.5 * min(greed, 2)}
    leaking = {"self_discharge_per_hour": sometimes(rng.uniform(0, 0.05))}
    return {
        "id": name,
        "load": rng.uniform(1, 6, 2 * HOURS),
        "pv": sometimes(12 * rng.random(2 * HOURS)),
        "pv_curtailable": sometimes(True, False),
        "tariff": sometimes({"import_price": rng.choice([0.2, 0.3])}, {}),
        "batteries": sometimes([battery(rng.uniform(3, 20), rng.uniform(0.5, 4), **leaking)], []),
        "evs": [car(number) for number in range(rng.integers(3))],
        "vehicles": sometimes([battery(30, 7, id="own", trips=[trip], **leaking)], []),
        "generators": sometimes([{"id": "gas", "max_kw": 3, "min_kw": sometimes(1), "cost": 0.25}], []),
    }


def members_of(scenario):
    return scenario.buildings.members(scenario.parameters())


def test_energies_are_each_stores_own_to_the_last_digit():
    columns, rng = StoreColumns(members_of(unlike(60))), np.random.default_rng(0)
    assert len({(store.retention < 1, store.drain_kwh is None) for store in columns.stores}) == 4
    powers = [rng.random((2, store.steps)) for store in columns.stores]
    each = [store.energy_kwh(*own, 0.5) for store, own in zip(columns.stores, powers, strict=True)]
    assert np.array_equal(columns.energy_kwh(*np.hstack(powers), 0.5), np.concatenate(each))
    assert np.array_equal(columns.fullest_kwh(0.5), np.concatenate([fullest_kwh(own, 0.5) for own in columns.stores]))


def test_the_same_members_are_eased_by_the_same_amounts(monkeypatch):
    monkeypatch.setattr(easing, "_MEMBERS_AT_ONCE", 7)
    scenario = unlike(40, greed=1.8)
    limited = {"id": "thin", "load": 2, "connection": {"import_limit_kw": 3}, "evs": [visit(0, 4, 9)]}
    asked = [*members_of(scenario), *members_of(community([limited], HOURS, 30))]
    together, apart = easing.all_eased(asked, scenario.horizon), [easing.eased(m, scenario.horizon) for m in asked]
    changed = [new is not old for new, old in zip(apart, asked, strict=True)]
    assert 5 < sum(changed) < 35 and changed[-1]
    assert [new is not old for new, old in zip(together, asked, strict=True)] == changed
    assert np.array_equal(*(StoreColumns(each).by_step("low_kwh") for each in (together, apart)))


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [(0.3, 5.9, 0, 6), (2, 4, 2, 4), (2.1, 2.7, 2, 3), (2, 2.7, 2, 3), (2.1, 3, 2, 3), (-3.5, 99.1, 0, 6)],
)
def test_a_stays_power_is_its_rating_times_its_overlap(start, end, first, last):
    assert np.array_equal(while_present(7.4, start, end, first, last), 7.4 * overlap(start, end, first, last))


def test_an_array_that_two_stores_share_cannot_be_changed():
    site = Site(community([{"id": "a"}]).horizon, np.zeros(6), np.zeros(6))
    one, other = (commonwatt.Battery(**battery()).store(site) for _ in range(2))
    pairs = [(getattr(one, field.name), getattr(other, field.name)) for field in fields(one)]
    shared = [own for own, theirs in pairs if isinstance(own, np.ndarray) and own is theirs]
    assert shared and not any(own.flags.writeable for own in shared)


def cold_costs(scenario):
    solver = KernelSolver(members_of(scenario), scenario.horizon.dt)
    alone = stand_alone.StandAlone(solver, Effort(gap=GAP, work=0.0))
    return alone.costs, alone.bounds, alone._allowances()


@pytest.mark.parametrize("export_price", [0.04, 0.22])
def test_a_warm_start_gives_a_proven_cost_alone_or_one_as_low_as_from_idle(monkeypatch, export_price):
    monkeypatch.setattr(stand_alone, "_MEMBERS_AT_ONCE", 9)
    scenario = unlike(80, export_price=export_price)
    warm = plan(scenario, gap=GAP).bills["cost_alone"].to_numpy()
    costs, bounds, allowances = cold_costs(scenario)
    assert (warm != costs).any(), "it was not started warm"
    assert (warm >= bounds - 1e-9).all() and (warm <= costs + 1.01 * allowances).all()
    assert warm.sum() <= costs.sum() + 0.1 * allowances.sum()


def test_under_a_peak_charge_the_communitys_plan_does_not_reach_the_cost_alone():
    cheap, dear = (plan(unlike(70, fee=fee, feeder={"peak_price": 0.5})).bills for fee in (0.0, 0.1))
    assert not cheap["cost"].equals(dear["cost"])
    pd.testing.assert_series_equal(cheap["cost_alone"], dear["cost_alone"], check_exact=True)
