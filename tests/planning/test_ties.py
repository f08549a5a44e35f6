"""Which of many equally cheap plans is chosen, and what a cost of zero reports."""

import numpy as np
import pytest
from pytest import approx

from support.planning import BOTH_METHODS, battery, community, device, plan, random_community, signed_kw, visit
from support.studies import run, write_study

each_method = pytest.mark.parametrize("method", BOTH_METHODS)
ISLAND = {"id": "a", "pv_curtailable": True, "connection": {"export_limit_kw": 0}}


def moved_share(one, other):
    return (signed_kw(one) - signed_kw(other)).abs().sum() / 2 / signed_kw(one).abs().sum()


@each_method
def test_a_store_gives_no_more_than_pays(method):
    car = battery(50, 10, 1, id="car", discharge_kw=10)
    result = plan(community([{"id": "a", "load": [2, 1, 0], "pv": [0, 0, 12], "vehicles": [car]}], 3), method)
    assert device(result, "car")["discharge_kw"].sum() == approx(3, abs=0.02)
    assert result.cost == approx(-9 * 0.04, rel=1e-3)


@each_method
def test_one_battery_does_not_charge_another(method):
    batteries = [battery(8, 4, 1, id=name, initial_soc=soc) for name, soc in (("full", 1), ("low", 0.1))]
    home = {"id": "a", "load": 1, "pv": 4 * np.hanning(12), "batteries": batteries}
    result = plan(community([home], 12), method)
    full_kw, low_kw = (signed_kw(result)["a", name] for name in ("full", "low"))
    assert np.minimum(full_kw.abs(), low_kw.abs())[full_kw * low_kw < 0].sum() < 1e-3


@each_method
def test_surplus_is_stored_before_it_is_curtailed(method):
    home = ISLAND | {"load": 0.5, "pv": 4, "batteries": [battery(8, 4, initial_soc=0.25)]}
    assert plan(community([home], 5), method).devices["energy_kwh"].max() == approx(8, abs=1e-3)


@each_method
def test_a_study_stores_for_dark_days_beyond_its_look_ahead(method, tmp_path):
    home = ISLAND | {"load": 0.25, "pv": [5] * 12 + [0] * 84, "batteries": [battery(30, 5, 1, initial_soc=0)]}
    assert run(write_study(tmp_path, [home], 4, method=method)).cost.sum() == approx(0, abs=1e-3)


@each_method
@pytest.mark.parametrize("export_price", [0, -0.05])
def test_a_cost_of_zero_has_no_gap_and_no_warning(method, export_price):
    home = ISLAND | {"load": 0.3, "pv": 5 * np.hanning(24), "batteries": [battery(15, initial_soc=0.4)]}
    result = plan(community([home], 12, 30, export_price=export_price), method, time_limit=600)
    assert (result.status, result.gap, result.summary["warnings"]) == ("optimal", 0, [])
    assert result.cost == approx(0, abs=1e-6)


@each_method
@pytest.mark.parametrize("seed", range(4))
def test_identical_members_get_identical_bills(method, seed):
    scenario = random_community(seed, ["feeder"] * (seed % 2))
    twin = next(iter(scenario.buildings)).model_copy(update={"id": "twin"})
    buildings = [*scenario.buildings, twin]
    feeder = scenario.feeder.model_copy(update={"import_limit_kw": None, "export_limit_kw": None})
    result = plan(type(scenario)(**dict(scenario) | {"buildings": buildings, "feeder": feeder}), method)
    costs = result.bills.set_index("building")["cost"]
    assert costs["twin"] == approx(costs["b0"], abs=1e-4)


@each_method
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("features", [(), ("feeder",), ("limits",), ("minimum",), ("mixed",)], ids="+".join)
def test_order_and_noise_move_little(method, features, seed):
    result = plan(random_community(seed, features), method)
    assert moved_share(result, plan(random_community(seed, features, reverse=True), method)) < 0.02
    noisy = plan(random_community(seed, features, noise_kw=1e-3), method)
    assert noisy.cost == approx(result.cost, rel=2e-3)
    # A gap that stays open can hold unlike plans, whose meters change sides in other steps.
    assert moved_share(result, noisy) < 0.02 or (features == ("mixed",) and result.status == "feasible")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fee", [0, 0.02])
def test_both_methods_choose_the_same_plan_at_a_flat_price(seed, fee):
    rng = np.random.default_rng(seed)
    homes = [
        {
            "id": f"b{k}",
            "load": rng.uniform(0.2, 2, 24),
            "pv": rng.choice([0, 6]) * np.hanning(24),
            "batteries": [battery(8, 4)] * (k % 2),
            "evs": [visit(rng.uniform(0, 8), rng.uniform(14, 24), rng.uniform(5, 25))],
        }
        for k in range(6)
    ]
    admm, central = (plan(community(homes, 24, fee=fee), method) for method in BOTH_METHODS)
    for figure in ("peak_kw", "shared_kwh"):
        assert admm.summary[figure] == approx(central.summary[figure], rel=0.05)
    assert (admm.bills["cost"] - central.bills["cost"]).abs().max() <= 0.02 * central.bills["cost"].mean()


@each_method
def test_the_shadow_price_is_the_grids_where_the_community_can_only_export_or_import(method):
    buildings = [{"id": "a", "pv": [9, 0], "load": [0, 7]}, {"id": "b", "batteries": [battery(5, 5, 1, initial_soc=0)]}]
    assert plan(community(buildings, 2, fee=0), method).prices["shadow_price"].tolist() == approx([0.04, 0.2])
