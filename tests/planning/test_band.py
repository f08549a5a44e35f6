"""A battery that starts outside its band."""

import pytest
from pytest import approx

import commonwatt
from support.planning import BOTH_METHODS, at, battery, community, device, plan, visit
from support.studies import run, write_study

pytestmark = pytest.mark.parametrize("method", BOTH_METHODS)
PRICES = [0.1, 0.1, 0.5, 0.5, 0.5, 0.1, 0.1, 0.1]
LOW = battery(20, 4, 1, id="low", initial_soc=0.1, min_soc=0.5)


@pytest.mark.parametrize("prices", [PRICES, PRICES[::-1], [0.5] * 4 + [0.1] * 4])
def test_a_low_start_is_charged_back_at_full_power_and_stays(method, prices):
    result = plan(community([{"id": "a", "load": 5, "batteries": [LOW]}], 8, import_price=prices), method)
    held_kwh = device(result, "low")["energy_kwh"]
    assert held_kwh[0] == approx(6) and held_kwh[1:].min() >= 10 - 1e-6


@pytest.mark.parametrize("limit", ["connection", "feeder"])
def test_a_limit_slows_the_return_with_a_warning(method, limit):
    limits = {limit: {"import_limit_kw": 3}}
    home = {"id": "a", "load": 1, "batteries": [LOW], "connection": limits.get("connection", {})}
    other = {"id": "b", "tariff": {"import_price": 0.25}}
    result = plan(community([home, other], 8, import_price=PRICES, feeder=limits.get("feeder", {})), method)
    held_kwh = device(result, "low")["energy_kwh"]
    assert held_kwh[:3].tolist() == approx([4, 6, 8], abs=0.05) and held_kwh[3:].min() > 9.95
    assert any("returning to min_soc at full power" in warning for warning in result.summary["warnings"])


def test_a_high_start_is_not_charged_above_the_band_again(method):
    trip = {"departure": at(1), "arrival": at(3), "energy_kwh": 15}
    car = battery(50, 11, 1, id="car", initial_soc=1, max_soc=0.8, trips=[trip])
    result = plan(community([{"id": "a", "vehicles": [car]}], 8, import_price=-0.1, export_price=-0.2), method)
    assert device(result, "car")["energy_kwh"][1:].max() == approx(40, abs=0.05)


def test_a_study_keeps_the_reserve_every_day(method, tmp_path):
    tariff = {"tariff": {"import_price": ([0.1] * 6 + [0.4] * 18) * 3, "export_price": 0}}
    table = run(write_study(tmp_path, [{"id": "a", "load": 2, "batteries": [LOW]}], 3, tariff, method=method))
    assert table["stored_kwh"].min() >= 10 - 1e-6


def limited(home, limit, limit_kw):
    own = {"import_limit_kw": limit_kw}
    return {"buildings": [home], "feeder": own} if limit == "feeder" else {"buildings": [home | {"connection": own}]}


@pytest.mark.parametrize("limit", ["connection", "feeder"])
def test_a_low_start_does_not_reach_its_band_only_to_be_drained(method, limit):
    home = {"id": "a", "evs": [visit(0, 4, 13, 11)], "batteries": [LOW]}
    held_kwh = device(plan(community(**limited(home, limit, 4), hours=7), method), "low")["energy_kwh"]
    assert held_kwh.diff().min() >= -1e-6
    assert held_kwh[3:].tolist() == approx([5, 9, 10, 10], abs=0.05)


@pytest.mark.parametrize("limit", ["connection", "feeder"])
def test_a_low_car_that_is_away_at_the_end_has_all_the_reserve_that_it_could_get(method, limit):
    trip = {"departure": at(8), "arrival": at(16), "energy_kwh": 16}
    home = {"id": "a", "vehicles": [battery(40, 7, 1, id="car", initial_soc=0.1, min_soc=0.25, trips=[trip])]}
    result = plan(community(**limited(home, limit, 2), hours=12), method)
    assert device(result, "car")["energy_kwh"].max() == approx(4 + 8 * 2, abs=0.05)


def test_an_overload_that_requests_cause_is_not_blamed_on_the_return(method):
    home = {"id": "a", "load": [1, 1, 6, 1], "batteries": [LOW | {"discharge_kw": 0}]}
    with pytest.raises(commonwatt.NoPlanError) as caught:
        plan(community([home], 4, feeder={"import_limit_kw": 3}), method)
    assert [each.amount for each in caught.value.shortfalls] == approx([3], abs=0.02)
