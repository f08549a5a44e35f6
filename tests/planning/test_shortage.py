"""How best effort shares a shortage."""

import pytest
from pytest import approx

from commonwatt import NoPlanError
from support.planning import BOTH_METHODS, battery, community, plan, visit

pytestmark = pytest.mark.parametrize("method", BOTH_METHODS)


def behind(limit, limit_kw, parts):
    """The same devices behind one building's limit, or each in its own building behind the feeder."""
    if limit == "feeder":
        homes = [{"id": f"b{k}"} | part for k, part in enumerate(parts)]
        return community(homes, 4, feeder={"import_limit_kw": limit_kw})
    home = {key: [each for part in parts for each in part.get(key, ())] for key in ("evs", "batteries")}
    own = {"charger_limit_kw": limit_kw} if limit == "chargers" else {"connection": {"import_limit_kw": limit_kw}}
    return community([{"id": "a"} | home | own], 4)


@pytest.mark.parametrize("limit", ["chargers", "connection", "feeder"])
@pytest.mark.parametrize("asked_kwh", [(20, 20, 20), (10, 20, 30)])
def test_requests_that_compete_lose_equal_shares(method, limit, asked_kwh):
    cars = [{"evs": [visit(0, 4, kwh, 9, f"ev{k}")]} for k, kwh in enumerate(asked_kwh)]
    result = plan(behind(limit, 9, cars), method, best_effort=True)
    got_kwh = result.devices.groupby("device")["energy_kwh"].last()
    assert got_kwh.tolist() == approx([0.6 * kwh for kwh in asked_kwh], rel=0.02)


@pytest.mark.parametrize("limit", ["connection", "feeder"])
def test_a_default_final_charge_gives_way_to_a_driver(method, limit):
    parts = [{"batteries": [battery(12, 6, 1, id="store", initial_soc=1)]}, {"evs": [visit(0, 4, 35, 11)]}]
    held_kwh = plan(behind(limit, 5, parts), method, best_effort=True).devices.groupby("device")["energy_kwh"].last()
    assert held_kwh["ev"] == approx(32, abs=0.2)


def test_a_refusal_says_what_each_car_would_get_and_why(method):
    cars = [{"evs": [visit(0, 4, 20, 9, name)]} for name in "xy"]
    with pytest.raises(NoPlanError) as refusal:
        plan(behind("chargers", 9, cars), method)
    assert str(refusal.value).count("would get 18 kWh within charger_limit_kw: 2 kWh short") == 2
