"""The rule `contribution`, and the warning that other rules leave flexibility unpaid."""

import time
from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import commonwatt
from commonwatt import CommonwattWarning, InputError, settle
from commonwatt.community.errors import NoPlanError
from commonwatt.community.parameters import Sharing
from commonwatt.community.settlement import coalitions
from commonwatt.community.settlement.coalitions import CoalitionGame
from commonwatt.community.settlement.contribution import unpaid_flexibility
from commonwatt.coordinator import coalition_plans
from commonwatt.coordinator.planner import Planner
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.requests import Compute
from support.bills import column
from support.planning import BOTH_METHODS, battery, community, plan, random_community, visit
from support.studies import run, write_study

KEEPER = {"id": "keeper", "batteries": [battery(6, 6, 1.0, initial_soc=0, wear_cost=0.01)]}
# Only all three together save anything: 6 kWh at 0.2 - 0.04, less 0.01 of wear.
CHAIN = [{"id": "roof", "pv": [6, 0]}, KEEPER, {"id": "shop", "load": [0, 6]}]
THIRDS = {"roof": 0.3, "keeper": 0.3, "shop": 0.3}


def ruled(scenario, rule="contribution", guarantee=True):
    sharing = Sharing(fee=scenario.sharing.fee, rule=rule, no_one_worse_off=guarantee)
    return scenario.model_copy(update={"sharing": sharing})


def sharing(buildings, rule="contribution", guarantee=True, **keys):
    return ruled(community(buildings, **{"hours": 2, "fee": 0.0} | keys), rule, guarantee)


def savings(result):
    return column(result, "saving")


@pytest.fixture
def planned(monkeypatch):
    """The size of each coalition that is planned in this process."""
    sizes, usual = [], coalition_plans.plan_coalition

    def counted(members, problem, gap):
        sizes.append(len(members))
        return usual(members, problem, gap)

    monkeypatch.setattr(coalition_plans, "plan_coalition", counted)
    return sizes


@pytest.mark.parametrize("method", BOTH_METHODS)
@pytest.mark.parametrize(("fee", "each"), [(0.0, 0.3), (0.02, 0.22)])
def test_a_battery_that_makes_a_saving_possible_gets_its_part(method, fee, each):
    result = plan(sharing([*CHAIN, {"id": "empty"}], fee=fee), method)
    assert savings(result) == approx(dict.fromkeys(THIRDS, each) | {"empty": 0}, abs=5e-4)
    assert not result.bills["shapley_error"].any() and result.summary["warnings"] == []


def test_on_different_tariffs_the_values_are_the_mean_gain_on_joining():
    dear = {"id": "dear", "load": [1, 3], "tariff": {"import_price": 0.22}}
    members = {each["id"]: each for each in (*CHAIN, dear)}
    subsets = {frozenset(order[:size]) for order in permutations(members) for size in range(1, 5)}
    cost = {ids: plan(community([members[k] for k in ids], 2), "central").cost for ids in subsets} | {frozenset(): 0}
    expected = dict.fromkeys(members, 0.0)
    for order in permutations(members):
        for place, name in enumerate(order):
            expected[name] += (cost[frozenset(order[: place + 1])] - cost[frozenset(order[:place])]) / 24
    result = plan(sharing(list(members.values()), guarantee=False, fee=0.02), "central")
    assert column(result) == approx(expected, abs=1e-4)


@pytest.mark.parametrize("features", [(), ("feeder", "devices"), ("mixed", "limits")])
def test_the_order_of_the_members_changes_nothing(features):
    forward, back = (plan(ruled(random_community(3, features, reverse=way)), "central") for way in (False, True))
    assert column(forward) == approx(column(back), abs=1e-6)


def test_shaving_the_peak_of_others_is_paid():
    """Alone, the battery takes 3 kW off the shop's peak at its retailer's spread; with the shop it saves that too."""
    result = plan(sharing([KEEPER, CHAIN[2]], feeder={"peak_price": 1.0}), "central")
    trade = 3 * (0.2 - 0.04)
    assert savings(result) == approx({"keeper": 3 - 3 * 0.01 - trade / 2, "shop": trade / 2}, abs=1e-3)


def test_a_coalition_has_only_the_room_that_the_others_leave_on_the_feeder():
    """The mill leaves 2 kW of cheap power to store, whether it joins or not."""
    buildings = [{"id": "mill", "load": [5, 0]}, {"id": "shop", "load": [0, 6]}, KEEPER]
    keys = {"import_price": [0.1, 0.3], "feeder": {"import_limit_kw": 7}}
    result = plan(sharing(buildings, guarantee=False, **keys), "central")
    assert savings(result) == approx({"mill": 0, "shop": 0.19, "keeper": 0.19}, abs=1e-3)


def test_ending_an_overload_is_paid_by_those_who_cause_it():
    buildings = [{"id": name, "evs": [visit(0, 2, 4)]} for name in "ab"] + [{"id": "late", "load": [0, 1]}]
    keys = {"import_price": [0.1, 0.3], "feeder": {"import_limit_kw": 6}}
    result = plan(sharing(buildings, guarantee=False, **keys), "central")
    assert savings(result) == approx({"a": -0.2, "b": -0.2, "late": 0}, abs=1e-4)


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_at_best_effort_nobody_pays_for_energy_that_did_not_come(method):
    buildings = [{"id": "car", "evs": [visit(0, 2, 10)]}, {"id": "home", "load": 2}]
    result = plan(sharing(buildings, feeder={"import_limit_kw": 5}), method, best_effort=True)
    assert column(result) == approx({"car": 6 * 0.2, "home": 4 * 0.2}, abs=0.01)


def test_identical_members_pay_alike_and_are_planned_once(planned):
    twin = {"id": "twin", "batteries": [KEEPER["batteries"][0] | {"id": "other"}]}
    result = plan(sharing([*CHAIN, twin]), "central")
    assert column(result)["twin"] == approx(column(result)["keeper"], abs=1e-12)
    assert savings(result) == approx({"roof": 0.375, "shop": 0.375, "keeper": 0.075, "twin": 0.075}, abs=1e-4)
    assert len(planned) == 2 * 2 * 3 - 1


def test_sampled_values_lie_within_their_error_bars_and_add_up(monkeypatch):
    kinds, size = [0, 1, 1, 2, 3, 4, 5, 6, 6, 7], np.random.default_rng(1).normal(0, 1, 8)

    def values(kinds):
        game = CoalitionGame(kinds, 24)
        return game.values(
            {each: abs(size[list(each)]).sum() - abs(size[list(each)].sum()) for each in game.coalitions}
        )

    sampled, error = values(kinds)
    assert values(kinds[::-1])[0][::-1].tolist() == sampled.tolist() and sampled[1] == sampled[2]
    monkeypatch.setattr(coalitions, "EXACT_MEMBERS", 10)
    exact, _ = values(kinds)
    assert sampled.sum() == approx(exact.sum()) and (np.abs(sampled - exact) < 3 * error).all()


def test_nine_members_are_sampled_and_the_report_shows_the_error(tmp_path):
    nine = sharing([each | {"id": f"{each['id']}{k}"} for each in CHAIN for k in range(3)])
    bills = plan(nine, output=tmp_path / "plan").bills
    assert (np.abs(bills["saving"] - 0.3) < 3 * bills["shapley_error"]).all()
    assert bills.groupby(bills["building"].str[:-1])["cost"].std().max() < 1e-12
    commonwatt.report(tmp_path / "plan")
    assert "Shapley standard error" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")


def test_a_comparison_plans_each_coalition_once(planned):
    comparison = commonwatt.compare(sharing(CHAIN), runtime="local")
    assert savings(comparison["admm"]) == approx(THIRDS, abs=5e-4) == savings(comparison["central"])
    assert len(planned) == 7 and not comparison["alone"].bills["shapley"].any()


def test_a_coalition_without_a_plan_shares_its_stand_alone_plans_with_a_warning(monkeypatch):
    def fail(run):
        raise NoPlanError("none found")

    monkeypatch.setattr(coalition_plans, "run_method", fail)
    result = plan(sharing([{"id": "roof", "pv": [5, 0]}, {"id": "shop", "load": [5, 0]}]))
    assert savings(result) == approx({"roof": 0.4, "shop": 0.4})
    assert "3 of 3 coalitions are not proven" in result.summary["warnings"][0]


def test_an_actor_that_dies_among_the_coalitions_changes_no_bill(ray_running):
    import ray

    with open_runtime("ray") as runtime:
        planner, send, sent = Planner(sharing(CHAIN), runtime, Settings(actors=2)), runtime._send, []

        def fatal(worker, request):
            if isinstance(request, Compute) and not sent:
                sent.append(worker)
                ray.kill(runtime._actors[worker])
                # A kill takes effect a moment later, and the answer must not come first.
                request = Compute(partial(time.sleep, 60))
            return send(worker, request)

        runtime._send = fatal
        with pytest.warns(CommonwattWarning, match="started again"):
            assert savings(planner.plan("central")) == approx(THIRDS, abs=1e-4)


@pytest.mark.parametrize(("members", "hours", "words"), [(64, 2, "63 members.*; choose"), (8, 3000, "shorter horizon")])
def test_too_large_a_community_is_refused(members, hours, words):
    with pytest.raises(InputError, match=words):
        plan(sharing([{"id": f"b{k}"} for k in range(members)], hours=hours))


def test_a_study_plans_no_coalition(tmp_path, planned):
    homes = [{"id": f"b{k}", "load": 1} for k in range(70)]
    table = run(write_study(tmp_path, homes, 1, {"sharing": {"rule": "contribution"}}))
    assert table.cost.tolist() == approx([70 * 24 * 0.2]) and planned == []


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_settling_again_keeps_the_values_even_by_way_of_another_rule(tmp_path, format):
    folder = tmp_path / "plan"
    first = column(plan(sharing(CHAIN), output=folder, format=format))
    assert column(settle(folder, no_one_worse_off=False)) == approx(first)
    with pytest.warns(CommonwattWarning, match="devices of keeper work"):
        assert savings(settle(folder, folder, rule="mid_market", format=format))["keeper"] == approx(0)
    again = settle(folder, rule="contribution")
    assert column(again) == approx(first) and again.summary["warnings"] == []


def test_settling_cannot_make_the_values_or_carry_them_over_to_meters():
    with pytest.raises(InputError, match=r"solve with `sharing\.rule: contribution`"):
        settle(plan(sharing(CHAIN, "mid_market")), rule="contribution")
    result = plan(sharing(CHAIN))
    meters = result.flows.pivot(index="time", columns="building", values="net_kw")
    with pytest.raises(InputError, match="not for metered actuals"):
        settle(result, actuals=meters)
    assert "contribution" not in settle(result, actuals=meters, rule="shapley").bills


@pytest.mark.parametrize("method", BOTH_METHODS)
@pytest.mark.parametrize("guarantee", [True, False])
def test_another_rule_warns_of_a_battery_that_saves_its_owner_nothing(method, guarantee):
    result = plan(sharing([*CHAIN, {"id": "empty"}], "mid_market", guarantee), method)
    (warning,) = result.summary["warnings"]
    assert "devices of keeper work" in warning and "sharing.rule: contribution" in warning
    assert column(result, "flexibility_cost")["keeper"] == approx(6 * (0.2 - 0.04 + 0.01), abs=0.01)


@pytest.mark.parametrize("method", [*BOTH_METHODS, "alone", "uncontrolled"])
def test_members_with_nothing_to_trade_earn_no_warning(method):
    own_use = KEEPER | {"id": "own use", "pv": [3, 0, 0], "load": [0, 0, 3]}
    idle = {"id": "idle", "batteries": [battery(wear_cost=0.05)]}
    pair = [{"id": "roof", "pv": [0, 2, 0]}, {"id": "shop", "load": [0, 2, 0]}]
    assert plan(sharing([idle, own_use, *pair], "mid_market", hours=3), method).summary["warnings"] == []


def test_a_large_community_gets_one_short_warning():
    scenario = sharing(CHAIN, "mid_market")
    bills = pd.concat([plan(scenario).bills] * 100, ignore_index=True)
    bills["building"] = [f"b{k:03}" for k in range(300)]
    (warning,) = unpaid_flexibility(scenario.parameters(), bills[::-1], 1e-3)
    assert "b001, b004, b007, b010, b013 and 95 more" in warning and "up to 63 members" in warning
