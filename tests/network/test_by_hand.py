"""Networks of three buses, whose plans, prices and power flows are worked out by hand."""

import json

import numpy as np
import pytest

import commonwatt
from support.networks import branch, column, lane
from support.planning import BOTH_METHODS, at, battery, community, device, plan, visit

SOLVERS = [("admm", {}), ("admm", {"local_solver": "osqp"}), ("central", {})]
HOUSE = {"id": "house", "bus": "mid", "load": 10}


def charging(network, energy_kwh=30, hours=2, others=(HOUSE,), **more):
    car = {"id": "garage", "bus": "end", "evs": [visit(0, hours, energy_kwh, charge_kw=50)]}
    return community([car, *others], hours, import_price=[0.1, 0.3, 0.3][:hours], fee=0.0, network=network, **more)


def far_voltage_pu(power_kw, r_ohm):
    """Of a resistive line at 400 V: v (1 - v) = r P."""
    return (1 + np.sqrt(1 - 4 * r_ohm * power_kw / 160)) / 2


@pytest.mark.parametrize(("method", "settings"), SOLVERS)
def test_a_rating_moves_charging_to_the_dear_hour_and_prices_the_bus_behind_it(method, settings):
    result = plan(charging(lane(second={"limit_kva": 20})), method, **settings)
    assert result.status == "optimal"
    assert device(result, "ev")["charge_kw"].tolist() == pytest.approx([20, 10], abs=0.05)
    assert result.lower_bound - 1e-9 <= (20 + 10) * 0.1 + (10 + 10) * 0.3 <= result.cost + 1e-9
    assert column(result, "buses", "end", "price") == pytest.approx([0.3, 0.3], abs=0.005)
    assert column(result, "buses", "mid", "price") == pytest.approx([0.1, 0.3], abs=0.005)
    assert column(result, "buses", "end", "congestion_price") == pytest.approx([0.2, 0.0], abs=0.005)


@pytest.mark.parametrize(("method", "settings"), SOLVERS)
def test_a_voltage_band_curtails_pv_and_halves_the_price_halfway(method, settings):
    """1.02^2 = 1 + 2 (0.1 (P - 10) + 0.1 P) / 160 gives P = 21.16."""
    roof = {"id": "roof", "bus": "end", "pv": 40, "pv_curtailable": True}
    network = lane({"r_ohm": 0.1}, {"r_ohm": 0.1}, max_pu=1.02)
    result = plan(community([roof, HOUSE], 1, fee=0.0, network=network), method, **settings)
    assert result.cost == pytest.approx(-0.04 * 11.16, rel=1e-3)
    assert result.tables["buses"]["price"].tolist() == pytest.approx([0.04, 0.02, 0.0], abs=0.002)


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_reactive_load_and_other_customers_take_their_part_of_a_rating(method):
    """16 kW at a power factor of 0.8 draw 12 kvar, which leave 35 kW of 37 kVA. The neighbour nets 4 kW."""
    network = lane({"limit_kva": 37}, other_loads=[{"bus": "end", "load": 5, "pv": 1}])
    result = plan(charging(network, 20, others=[HOUSE | {"load": 16, "power_factor": 0.8}]), method)
    assert device(result, "ev")["charge_kw"].tolist() == pytest.approx([15, 5], abs=0.05)
    assert column(result, "branches", "first", "reactive_kvar") == pytest.approx(12, abs=1e-3)


def test_the_power_flow_and_its_losses():
    network = lane({"r_ohm": 0.1, "length_km": 0.25}, {"r_ohm": 0.3, "limit_kva": 40, "length_km": 0.5})
    result = plan(community([HOUSE | {"bus": "end", "load": 20}], 1, network=network))
    far_pu, buses, branches = far_voltage_pu(20, 0.4), result.tables["buses"], result.tables["branches"]
    mid_pu, loss_kw = 1 - (1 - far_pu) / 4, 20 / far_pu - 20
    assert buses["voltage_pu"].tolist() == pytest.approx([1, mid_pu, far_pu])
    assert buses[["distance_ohm", "distance_km"]].to_numpy() == pytest.approx(
        np.array([[0, 0], [0.1, 0.25], [0.4, 0.75]])
    )
    assert buses["parent_bus"].fillna("").tolist() == ["", "source", "mid"]
    assert branches["loss_kw"].tolist() == pytest.approx([loss_kw / 4, 3 * loss_kw / 4])
    assert branches["loading"].iloc[1] == pytest.approx(20 * mid_pu / far_pu / 40)
    assert result.summary["network"]["losses_kwh"] == pytest.approx(loss_kw)
    assert result.cost == pytest.approx(20 * 0.2)


@pytest.mark.parametrize("written", [("mv", "lv", 1 / 1.05), ("lv", "mv", 1.05)], ids=["outwards", "inwards"])
@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_tap_raises_the_voltage_whichever_way_its_branch_is_written(method, written):
    """1.06^2 = 1.05^2 + 2 x 0.1 P / 160 gives P = 16.88."""
    network = {
        "buses": [{"id": "mv", "voltage_kv": 20}, {"id": "lv", "voltage_kv": 0.4, "max_pu": 1.06}],
        "branches": [branch("transformer", *written[:2], 0.1, tap_ratio=written[2])],
        "source": {"bus": "mv"},
    }
    roof = {"id": "roof", "bus": "lv", "pv": [40, 0], "pv_curtailable": True}
    result = plan(community([roof], 2, network=network), method)
    assert result.flows["pv_kw"].tolist() == pytest.approx([16.88, 0], abs=0.03)
    assert column(result, "buses", "lv", "voltage_pu") == pytest.approx([1.06, 1.05], abs=1e-4)


@pytest.mark.parametrize(
    ("limits", "due_kw", "tolerated_kw"),
    [
        ({"second": {"r_ohm": 0.5, "limit_kva": 25}}, 25 - 0.5 * 25**2 / 160, 23.26),
        ({"second": {"r_ohm": 0.5}}, 28.8, 29.32),
    ],
    ids=["rating", "band"],
)
@pytest.mark.parametrize("method", BOTH_METHODS)
def test_losses_correct_the_limits_until_the_plan_holds(method, limits, due_kw, tolerated_kw):
    """The linear model allows 25 and 30.4 kW. At 0.9 pu a line of 0.5 ohm delivers 0.9 x 0.1 x 160 / 0.5 kW."""
    result = plan(charging(lane(**limits), 40, others=()), method)
    assert (result.status, result.summary["network"]["holds"]) == ("optimal", True)
    assert result.summary["network"]["corrections"] > 0
    assert 0.995 * due_kw <= device(result, "ev")["charge_kw"][0] <= tolerated_kw


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_plan_that_only_the_linear_model_forbids_is_found(method):
    """30 kW of export give 1.0897 pu in the linear model, and 1.0863 pu under AC."""
    network = lane(second={"r_ohm": 0.5}, max_pu=1.087)
    result = plan(charging(network, 5, others=[{"id": "roof", "bus": "end", "pv": [30, 35]}]), method)
    assert result.summary["shortfalls"] == []
    assert result.summary["network"]["max_voltage_pu"] <= 1.089


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_branch_that_no_plan_can_relieve_is_named_with_time_and_excess(method):
    scenario = charging(lane({"limit_kva": 20}), 5, others=[HOUSE | {"load": [10, 26]}])
    with pytest.raises(commonwatt.NoPlanError, match=r"(?s)No plan exists.*branch first, 2025-03-10 01:00.* by 6 kVA"):
        plan(scenario, method)
    result = plan(scenario, method, best_effort=True)
    (shortfall,) = result.summary["shortfalls"]
    assert (shortfall["device"], shortfall["amount"]) == ("branch first", pytest.approx(6, abs=0.01))
    assert (result.status, result.lower_bound, result.summary["network"]["holds"]) == ("feasible", None, False)


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_bus_that_no_plan_can_keep_in_its_band_is_named(method):
    scenario = community([HOUSE | {"bus": "end", "load": 20}], 1, network=lane(second={"r_ohm": 0.4}, min_pu=0.96))
    with pytest.raises(commonwatt.NoPlanError) as raised:
        plan(scenario, method)
    (shortfall,) = raised.value.shortfalls
    assert (shortfall.device, shortfall.amount) == ("bus end", pytest.approx(0.96 - far_voltage_pu(20, 0.4)))


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_at_best_effort_a_request_gives_way_to_a_rating_under_ac(method):
    result = plan(charging(lane(second={"r_ohm": 0.5, "limit_kva": 25}), 60, others=()), method, best_effort=True)
    (shortfall,) = result.summary["shortfalls"]
    assert (shortfall["device"], shortfall["amount"]) == ("ev", pytest.approx(60 - 2 * 23.05, abs=0.6))
    assert result.summary["network"]["holds"]


def test_a_load_that_collapses_the_voltage_is_reported_and_planned_around():
    scenario = charging(lane(second={"r_ohm": 1.0}, min_pu=0.55), 70, 3, others=())
    unplanned = plan(scenario, "uncontrolled")
    assert unplanned.summary["network"]["collapsed_steps"] == 1
    assert np.isnan(column(unplanned, "buses", "end", "voltage_pu")).tolist() == [True, False, False]
    assert plan(scenario).summary["network"]["holds"]


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_low_battery_returns_to_its_band_as_fast_as_the_network_allows(method):
    home = {"id": "home", "bus": "end", "batteries": [battery(100, 50, 1.0, min_soc=0.5, initial_soc=0.0)]}
    result = plan(community([home], 4, network=lane(second={"r_ohm": 0.5, "limit_kva": 25})), method)
    assert result.devices["energy_kwh"].tolist() == pytest.approx([23.05, 46.1, 50, 50], abs=0.6)
    assert "the network's limits keep 1 of the batteries" in result.summary["warnings"][1]


def test_a_car_that_stays_takes_now_what_the_network_could_not_carry_later():
    car = {"id": "garage", "bus": "end", "evs": [visit(0, 4, 35, charge_kw=50)]}
    network = lane(second={"limit_kva": 12}, other_loads=[{"bus": "end", "load": 2}])
    assert plan(community([car], 2, network=network)).devices["energy_kwh"].iloc[-1] >= 15 - 1e-3


def test_compare_shows_what_coordination_avoids(tmp_path):
    with pytest.warns(commonwatt.CommonwattWarning, match=f"overloads the branch second, {at(0):%Y-%m-%d %H:%M}"):
        commonwatt.compare(
            scenario := charging(lane(second={"limit_kva": 20})), output=tmp_path, runtime="local", format="csv"
        )
    rows = {row["method"]: row for row in json.loads((tmp_path / "comparison.json").read_text())["methods"]}
    assert {method: round(row["max_loading"], 2) for method, row in rows.items()} == {
        **dict.fromkeys(BOTH_METHODS, 1.0),
        **dict.fromkeys(("alone", "uncontrolled", "self_consumption"), 1.5),
    }
    audit = commonwatt.check(scenario, tmp_path / "alone")
    assert audit.passed and "beyond its rating under AC by 10 kVA" in audit.notes[0]
    assert commonwatt.read_result(tmp_path / "alone").summary["feeder_overload_kw"] == 0


def test_contribution_charges_those_who_overload_the_network():
    """Alone, the garage would pay 3 and overload its line. The plan costs 2 more, and the house has no part in that."""
    scenario = charging(lane(second={"limit_kva": 20}))
    sharing = scenario.sharing.model_copy(update={"rule": "contribution", "no_one_worse_off": False})
    bills = plan(scenario.model_copy(update={"sharing": sharing})).bills
    assert bills["cost"].tolist() == pytest.approx([5.0, 4.0], abs=0.02)
