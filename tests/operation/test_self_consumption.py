"""`self_consumption`: what a home battery does by itself."""

import pytest

from support.planning import battery, community, device, plan, random_community, signed_kw, visit
from support.studies import run, write_study


def test_a_battery_stores_its_own_surplus_and_covers_its_own_deficit():
    home = {"id": "home", "load": [1, 1, 1, 2, 4, 4], "pv": [0, 5, 9, 0, 0, 0]}
    home["batteries"] = [battery(5, 3, 1.0, initial_soc=0.0)]
    result = plan(community([home, {"id": "shop", "load": 2}], import_price=[0.1] * 5 + [0.9]), "self_consumption")
    assert signed_kw(result).tolist() == pytest.approx([0, 3, 2, -2, -3, 0])
    assert result.summary["shared_kwh"] == 0
    assert result.cost == pytest.approx(0.1 * 2 + 0.9 * 4 - 0.04 * 7 + 2 * 1.4)


def test_it_covers_a_car_too_and_ends_at_its_final_state():
    home = {"id": "home", "load": 1, "batteries": [battery(10, 3, 1.0)], "evs": [visit(0, 5, 2.0)]}
    result = plan(community([home]), "self_consumption")
    assert device(result, "ev")["charge_kw"].tolist() == [2, 0, 0, 0, 0]
    assert device(result, "battery")["energy_kwh"].tolist() == pytest.approx([2, 1, 0, 0, 2, 5])


def test_batteries_of_one_building_share_by_their_room():
    batteries = [battery(50, kw, id=f"of {kw}", final_soc=0.0) for kw in (2, 6)]
    result = plan(community([{"id": "home", "load": 4, "batteries": batteries}], hours=1), "self_consumption")
    assert signed_kw(result).tolist() == pytest.approx([-1, -3])


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_its_plan_passes_the_audit_and_never_beats_the_optimum(seed):
    scenario = random_community(seed, ("devices", "parking", "minimum"))
    assert plan(scenario, "self_consumption").cost >= plan(scenario, "alone").lower_bound


def test_a_study_gives_it_one_cost_whatever_the_forecast(tmp_path):
    sun = ([0] * 10 + [4] * 4 + [0] * 10) * 3
    home = {"id": "home", "load": 1, "pv": sun, "batteries": [battery(8, 2, 1.0, initial_soc=0.0)]}
    table = run(write_study(tmp_path, [home], method="self_consumption", forecast=["perfect", "typical"]))
    assert table["cost"].tolist() == pytest.approx([0.2 * (20 - 8)] * 6)
