import pytest

import commonwatt
from commonwatt import NoPlanError
from support.pilot import Pilot, assert_valid, village, without


def exact_cost(community):
    return commonwatt.solve(community, "central").cost


@pytest.mark.parametrize(("power", "price"), [(1, 1), (1e3, 1), (1e-3, 1), (1, 1e3), (1e-3, 1e-3), (1e3, 1e3)])
def test_limits_balance_and_bound_hold_at_any_scale(tmp_path, power, price):
    def limited(power, price):
        feeder = {"import_limit_kw": 6.5 * power, "export_limit_kw": 3 * power, "peak_price": 0.02 * price}
        return village(power=power, price=price, feeder=feeder)

    result, optimum = Pilot(tmp_path, limited(power, price)).run(), power * price * exact_cost(limited(1, 1))
    assert_valid(limited(power, price), result)
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-9)
    assert result.cost == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("rule", ["mid_market", "surplus_ratio", "shadow_price", "supply_demand_ratio"])
def test_bills_from_sums_are_those_from_all_the_data(tmp_path, rule):
    community = village(sharing={"fee": 0.02, "rule": rule})
    result = Pilot(tmp_path, community).run()
    assert_valid(community, result)
    again = commonwatt.settle(result, rule=rule)
    assert result.bills["cost"].to_numpy() == pytest.approx(again.bills["cost"].to_numpy(), abs=1e-9)
    assert result.summary["operator_margin"] == pytest.approx(again.summary["operator_margin"], abs=1e-9)
    assert (result.bills["saving"] > -1e-9).all()


def test_a_member_keeps_only_its_own_rows_and_the_coordinator_none(tmp_path):
    pilot = Pilot(tmp_path, village())
    pilot.run()
    own = pilot.members["h1"].result()
    assert set(own.flows["building"]) == set(own.bills["building"]) == {"h1"}
    assert own.cost == own.bills["cost"].item()
    tables = commonwatt.read_result(pilot.folder / "result").tables
    assert tables and not any("building" in table for table in tables.values())


def test_two_tariffs_with_enough_members_each(tmp_path):
    community = village(6, own_tariffs=(0, 1, 2))
    result = Pilot(tmp_path, community).run(max_iterations=40)
    assert_valid(community, result)
    assert len(result.summary["pilot"]["sharing"]) == 6
    assert result.lower_bound <= exact_cost(community) <= result.cost < result.bills["cost_alone"].sum()


def test_a_member_alone_on_its_tariff_is_in_no_sum(tmp_path):
    pilot = Pilot(tmp_path, community := village(5, own_tariffs=(2,)))
    result = pilot.run()
    assert_valid(community, result)
    assert (result.summary["pilot"]["alone"], result.status, result.gap) == (["h2"], "feasible", None)
    assert "h2" not in {entry["member"] for entry in pilot.transcript("answer")}
    bill = result.bills.set_index("building").loc["h2"]
    assert bill["cost"] == pytest.approx(bill["cost_alone"])


def test_a_member_that_never_comes_costs_the_others_nothing(tmp_path):
    result = Pilot(tmp_path, community := village()).run(absent=["h0"], wait=3.0)
    assert_valid(without(community, "h0"), result)
    assert (result.summary["pilot"]["absent"], result.status) == (["h0"], "optimal")


@pytest.mark.parametrize(
    ("community", "words"),
    [(village(feeder={"import_limit_kw": 0.5}), "within the feeder's limits"), (village(power=1e13), "overflow")],
)
def test_without_a_shared_plan_the_coordinator_says_why_and_members_go_alone(tmp_path, community, words):
    pilot = Pilot(tmp_path, community)
    with pytest.raises(NoPlanError, match=words):
        pilot.run(max_iterations=15)
    for run in pilot.members.values():
        assert not run.result().summary["sharing"] and words in run.result().summary["warnings"][-1]
    assert not (pilot.folder / "result").exists() and not (pilot.folder / "run.json").exists()


def test_with_no_tariff_that_three_share_all_go_alone(tmp_path):
    result = Pilot(tmp_path, community := village(own_tariffs=(0, 1))).run()
    assert_valid(community, result)
    assert result.summary["pilot"]["alone"] == ["h0", "h1", "h2", "h3"]
    assert "no sum may be opened" in str(result.summary["warnings"])
