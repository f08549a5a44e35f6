"""A member's own peak charge and standing charge, its inverter, a target for its battery, and emissions."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import commonwatt
from support import SHARED, needs_shared
from support.heat import EVERY_METHOD, appliance, home, room, tank
from support.markets import parking_lot, two_settlement
from support.planning import BOTH_METHODS, at, battery, community, plan, visit

SOLVERS = [("central", "auto"), ("alone", "auto"), ("admm", "fast"), ("admm", "osqp")]
LOSSLESS = battery(efficiency=1.0)


@pytest.mark.parametrize(("method", "solver"), SOLVERS)
@pytest.mark.parametrize(("so_far_kw", "charge"), [(0, 4.0), (1.5, 1.0), (3, 0.0)])
def test_a_battery_shaves_the_members_own_peak(method, solver, so_far_kw, charge):
    connection = {"peak_price": 2, "peak_so_far_kw": so_far_kw}
    members = [home(load=[1, 1, 6, 1, 2, 1], batteries=[LOSSLESS], connection=connection), home(id="other", load=9)]
    result = plan(community(members), method, local_solver=solver, gap=1e-4)
    assert (result.status, result.cost) == ("optimal", approx(0.2 * 66 + charge, rel=2e-4))
    assert list(result.bills["own_peak"]) == approx([charge, 0], abs=5e-3)


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_neighbours_surplus_counts_towards_it_and_the_standing_charge_is_by_the_hour(method):
    connection = {"peak_price": 2, "standing_charge_per_day": 0.8}
    bills = plan(community([home(load=3, connection=connection), home(id="roof", pv=5)]), method).bills
    assert bills.loc[0, ["own_peak", "standing_charge", "cost_alone"]].tolist() == approx([6, 0.2, 3.6 + 6.2])


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_only_the_peak_hours_count(method):
    connection = {"peak_price": 2, "peak_hours": {"days": "weekdays", "from": "02:00", "to": "05:00"}}
    member = home(load=1, evs=[visit(0, 6, 12)], connection=connection)
    result = plan(community([member], import_price=[0.3, 0.3, 0.1, 0.1, 0.1, 0.3]), method)
    assert list(result.flows["net_kw"][2:5]) == approx([1, 1, 1], abs=5e-3)
    assert result.bills["own_peak"][0] == approx(2, abs=1e-2)


def test_metered_bills_charge_the_metered_peak_and_emissions():
    connection = {"peak_price": 2, "peak_so_far_kw": 1, "peak_hours": [{"from": 0, "to": 1}, {"from": 2, "to": 3}]}
    planned = plan(community([home(load=2, connection=connection)], hours=3, co2={"kg_per_kwh": 0.5, "price": 0.1}))
    metered = commonwatt.settle(planned, actuals=pd.DataFrame({"time": [at(0), at(1), at(2)], "home": [1, 9, 4]}))
    assert metered.bills.loc[0, ["own_peak", "co2_kg", "co2"]].tolist() == approx([6, 7, 0.7])
    assert metered.bills.loc[0, ["cost", "cost_alone"]].tolist() == approx([2.8 + 6.7] * 2)
    assert (metered.summary["co2_kg"], metered.tables["peaks"]["peak_kw"].tolist()) == (approx(7), [1, 4])


@pytest.mark.parametrize(("method", "solver"), SOLVERS)
def test_an_inverter_passes_only_so_much_of_pv_and_battery_together(method, solver):
    member = home(load=5, pv=[6, 2, 0], batteries=[battery(efficiency=1.0, final_soc=0)], inverter_limit_kw=3)
    result = plan(community([member], hours=3), method, local_solver=solver)
    assert list(result.flows["net_kw"]) == approx([2, 2, 2], abs=5e-3)


@pytest.mark.parametrize(("method", "pv_kw"), [("uncontrolled", [3, 2, 0]), ("self_consumption", [4, 2, 0])])
def test_without_a_plan_the_inverter_clips_what_no_battery_takes(method, pv_kw):
    member = home(load=5, pv=[6, 2, 0], batteries=[battery(2, efficiency=1.0)], inverter_limit_kw=3)
    assert list(plan(community([member], hours=3), method).flows["pv_kw"]) == approx(pv_kw)


@pytest.mark.parametrize("method", [*BOTH_METHODS, "self_consumption"])
@pytest.mark.parametrize("initial_soc", [0.5, 0.0])
def test_min_soc_as_a_series_is_a_target_inside_the_horizon(method, initial_soc):
    pack = battery(min_soc=[0.1, 0.1, 0.1, 0.9, 0.1, 0.1], initial_soc=initial_soc)
    rows = plan(community([home(load=4, batteries=[pack])]), method).devices
    assert rows["energy_kwh"][3] == approx(9, abs=0.05)
    assert rows["energy_kwh"][5] < 5.1


def test_min_soc_in_per_cent_is_refused():
    with pytest.raises(
        commonwatt.InputError, match=r"battery: min_soc: 80 at .* 01:00 is above max_soc 1; it is a share"
    ):
        plan(community([home(batteries=[battery(min_soc=[0, 80, 0, 0, 0, 0])])]))


def test_a_vehicles_target_need_not_reach_past_the_horizon():
    trip = {"departure": at(8), "arrival": at(9), "energy_kwh": 3}
    car = {"id": "car", "capacity_kwh": 40, "charge_kw": 11, "min_soc": [0.2, 0.2, 0.8, 0.2, 0.2, 0.2], "trips": [trip]}
    assert plan(community([home(vehicles=[car])])).devices["energy_kwh"][2] == approx(32, abs=0.05)


@pytest.mark.parametrize("method", BOTH_METHODS)
@pytest.mark.parametrize("tariff", [{}, {"export_price": 0.05}])
@pytest.mark.parametrize(("price", "kg"), [(0.0, 0.8 * 4), (0.5, 0.1 * 4)])
def test_the_plan_heeds_a_price_on_emissions(method, tariff, price, kg):
    members = [home(evs=[visit(0, 2, 5)]), home(id="roof", pv=1, tariff=tariff)]
    scenario = community(members, 2, import_price=[0.2, 0.3], co2={"kg_per_kwh": [0.8, 0.1], "price": price})
    result = plan(scenario, method)
    # The roof covers a kWh in each hour.
    assert result.summary["co2_kg"] == approx(kg * 3 / 4, abs=5e-3)
    assert list(result.bills["co2"]) == approx([price * result.summary["co2_kg"], 0])


def test_contributions_add_up_with_every_new_cost():
    members = [
        home(room(), appliances=[appliance(0, 6)], connection={"peak_price": 0.3, "standing_charge_per_day": 1}),
        home(tank(), id="roof", pv=[0, 3, 6, 6, 0, 0]),
    ]
    scenario = community(members, co2={"kg_per_kwh": 0.4, "price": 0.2})
    bills = plan(commonwatt.Community(**dict(scenario) | {"sharing": {"fee": 0.02, "rule": "contribution"}})).bills
    assert bills["saving"][0] == approx(bills["saving"][1], abs=1e-3) and bills["saving"][0] > 0.1


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_never_passes_the_exact_optimum(seed):
    rng = np.random.default_rng(seed)
    members = [
        home(
            room(cop=rng.uniform(2, 4, 8), outdoor_c=rng.uniform(-5, 10, 8)),
            tank(demand_kw=rng.uniform(0, 3, 8), loss_per_hour=0.03),
            id=f"m{k}",
            load=rng.uniform(0, 2, 8),
            pv=rng.uniform(0, 9, 8),
            tariff={"import_price": rng.uniform(0.1, 0.4, 8), "export_price": rng.uniform(0.0, 0.1)},
            batteries=[battery()],
            inverter_limit_kw=4,
            appliances=[appliance(k, 8)],
            connection={"peak_price": rng.uniform(0, 2), "peak_so_far_kw": rng.uniform(0, 2)},
        )
        for k in range(2)
    ]
    scenario = community(members, 8, co2={"kg_per_kwh": rng.uniform(0, 0.6, 8), "price": 0.1})
    iterated, exact = plan(scenario, max_iterations=150), plan(scenario, "central", gap=1e-3)
    assert iterated.lower_bound <= exact.cost + 1e-7 and exact.lower_bound <= iterated.cost + 1e-7


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"heat_pumps": [room()]}, "heat_pumps"),
        ({"appliances": [appliance(0, 4)]}, "appliances"),
        ({"connection": {"peak_price": 1}}, "connection.peak_price"),
        ({"batteries": [battery(min_soc=[0, 0.5])]}, "min_soc"),
    ],
)
def test_a_market_refuses_what_it_does_not_model(keys, named):
    for declare in (two_settlement, lambda own: parking_lot(microgrid=own)):
        with pytest.raises(ValueError, match=f"this market .* {named}"):
            declare(keys)


@needs_shared
def test_the_winter_case_matches_an_independent_milp():
    folder = SHARED / "cases" / "extended" / "winter"
    scenario, expected = commonwatt.load(folder / "community.yaml"), json.loads((folder / "expected.json").read_text())
    exact, iterated = plan(scenario, "central"), plan(scenario)
    assert exact.cost == approx(expected["cost"], rel=1e-4)
    assert exact.bills["cost_alone"].sum() == approx(expected["cost_alone"], rel=1e-4)
    assert iterated.status == "optimal" and iterated.lower_bound <= expected["cost"]
