"""Bids and costs that can be worked out by hand."""

import pytest

import commonwatt
from commonwatt import CommonwattWarning, NoPlanError
from support.markets import at, daily, hours, two_settlement


def plan(building=None, **keys):
    return commonwatt.market("two-settlement", two_settlement(building, **keys))


def optimised(result):
    return result.summary["strategies"]["optimised"]


def bids(result):
    return result.tables["bid"]["bid_kw"].tolist()


def vehicle(leaves=3, **keys):
    trip = {"departure": at(leaves), "arrival": at(4), "energy_kwh": 5, "departure_soc": 0.75}
    return {"id": "leaf", "capacity_kwh": 40, "charge_kw": 5, "final_soc": 0, "trips": [trip]} | keys


@pytest.mark.parametrize(("real_time", "purchase_kw"), [(0.1, 30), (0.12, 40), (0.08, 20)])
def test_the_bid_is_the_newsvendors_quantile(real_time, purchase_kw):
    loads = [10, 20, 30, 40, 90]
    result = plan({"load": daily(loads)}, history={"days": 5}, real_time_price=real_time, references=["mean_forecast"])
    assert bids(result) == pytest.approx([-purchase_kw] * 4)

    def profit(bought):
        return -4 * sum(0.1 * bought + real_time * (kw - bought) + 0.05 * abs(kw - bought) for kw in loads) / 5

    assert optimised(result)["profit"] == pytest.approx(profit(purchase_kw))
    assert result.summary["references"]["mean_forecast"]["profit"] == pytest.approx(profit(38))


def test_only_speculation_takes_the_bid_beyond_what_the_buildings_can_do():
    prices = {"real_time_price": [0.1, 0.16, 0.04, 0.14]}
    assert bids(plan({"load": 10}, **prices, speculation=True)) == pytest.approx([-10, -100, 100, -10])
    assert bids(plan({"load": 10}, **prices)) == pytest.approx([-10, -10, 0, -10])
    with_battery = {"load": 10, "batteries": [{"capacity_kwh": 100, "charge_kw": 25}]}
    assert bids(plan(with_battery, **prices))[1:3] == pytest.approx([-35, 15])


def test_one_bid_may_cover_several_steps():
    result = plan({"load": [10, 10, 10, 50, 8, 20, 20, 20]}, horizon=hours(2, "15min"), bid_steps=4)
    assert bids(result) == pytest.approx([-10] * 4 + [-20] * 4)
    assert optimised(result)["penalty"] == pytest.approx(0.05 * (40 + 12) / 4)


@pytest.mark.parametrize(("fine", "voluntary_kw", "involuntary_kw"), [(1.0, 20, 0), (0.2, 18, 2)])
def test_both_kinds_of_shedding_together_stay_within_the_load(fine, voluntary_kw, involuntary_kw):
    shedding = {"voluntary_shedding": {"cost": 0.25}, "involuntary_shedding": {"cost": fine, "share": 0.1}}
    result = plan({"load": 20}, day_ahead_price=2.0, real_time_price=2.0, **shedding)
    assert result.flows["voluntary_shed_kw"].to_numpy() == pytest.approx(voluntary_kw)
    assert result.flows["involuntary_shed_kw"].to_numpy() == pytest.approx(involuntary_kw)
    assert optimised(result)["profit"] == pytest.approx(-4 * (0.25 * voluntary_kw + fine * involuntary_kw))


def test_upkeep_is_charged_on_pv_used_on_the_cells_energy_and_at_the_charger():
    battery = {"capacity_kwh": 8, "charge_kw": 10, "initial_soc": 0, "charge_efficiency": 0.8}
    building = {"pv": 10, "pv_curtailable": True, "vehicles": [vehicle()]}
    prices = [0.1, 0.1, 1.0, -1.0]
    result = plan(
        building | {"batteries": [battery | {"discharge_efficiency": 0.5}]},
        day_ahead_price=prices,
        real_time_price=prices,
        curtailment_penalty=0.03,
        upkeep={"pv": 0.01, "battery": 0.002, "battery_degradation": 0.003, "charger": 0.02},
    )
    figures = optimised(result)
    assert figures["curtailed_kwh"] == pytest.approx(10)
    assert figures["pv_cost"] == pytest.approx(30 * 0.01 + 10 * 0.03)
    # Filled, emptied at the peak, and filled again at the negative price.
    assert figures["battery_cost"] == pytest.approx(3 * 8 * 0.005)
    assert figures["ev_cost"] == pytest.approx(10 * 0.02)


def test_a_generator_and_a_sheddable_load_run_only_above_their_cost():
    building = {
        "load": 10,
        "generators": [{"id": "diesel", "max_kw": 30, "min_kw": 20, "cost": 0.2}],
        "sheddable_loads": [{"id": "pool", "share": 0.5, "cost": 0.4}],
    }
    prices = [0.1, 0.3, 0.5, 0.1]
    result = plan(building, day_ahead_price=prices, real_time_price=prices)
    assert bids(result) == pytest.approx([-10, 20, 25, -10])
    assert (optimised(result)["generation_cost"], optimised(result)["shedding_cost"]) == pytest.approx((12, 2))


def test_uncontrolled_cars_charge_at_once_and_stop_at_their_target():
    prices = [0.3, 0.2, 0.1, 0.1]
    result = plan({"vehicles": [vehicle(discharge_kw=5)]}, day_ahead_price=prices, real_time_price=prices)
    charged = result.devices.groupby("strategy")["charge_kw"].agg(list)
    assert charged["uncontrolled"] == pytest.approx([5, 5, 0])
    assert charged["optimised"] == pytest.approx([0, 5, 5])
    assert [figures["profit"] for figures in result.summary["strategies"].values()] == pytest.approx([-1.5, -2.5])


def test_a_joint_bid_lets_opposite_errors_cancel():
    buildings = [{"id": "a", "load": daily([10, 30])}, {"id": "b", "load": daily([30, 10])}, {"id": "c", "load": 5}]
    result = plan(buildings=buildings, history={"days": 2}, references=["separate_bids"])
    assert optimised(result)["penalty"] == pytest.approx(0, abs=1e-9)
    assert result.summary["references"]["separate_bids"]["penalty"] == pytest.approx(2 * 4 * 0.05 * 10)
    members = result.tables["members"]
    assert members["profit_alone"].tolist() == pytest.approx([-10, -10, -2])
    assert members["profit"].tolist() == pytest.approx([-8, -8, -2])


def test_a_stay_too_short_for_its_target_is_named():
    with pytest.raises(NoPlanError, match="building a, leaf, 2024-06-18 01:00") as error:
        plan({"vehicles": [vehicle(leaves=1)]})
    assert [(short.amount, short.unit) for short in error.value.shortfalls] == [(pytest.approx(5), "kWh")]


def test_a_scenario_that_overloads_the_grid_is_named():
    with pytest.raises(NoPlanError, match=r"scenario 2024-06-15.*\n  grid, .* by 20 kW"):
        plan({"load": daily([120, 50])}, history={"days": 2})


def test_a_baseline_that_breaks_a_limit_has_no_profit(tmp_path):
    scenario = two_settlement({"vehicles": [vehicle()]}, grid={"import_limit_kw": 4, "export_limit_kw": 4})
    with pytest.warns(CommonwattWarning, match="charging on arrival cannot keep within the limits"):
        result = commonwatt.market("two-settlement", scenario, tmp_path)
    assert result.summary["strategies"]["uncontrolled"]["profit"] is None
    assert optimised(result)["profit"] == pytest.approx(-1)
    assert len(result.summary["warnings"]) == 1


def test_a_sweep_point_with_no_plan_is_left_out_and_named():
    with pytest.warns(CommonwattWarning, match="load_scaling_factor 20 is left out"):
        result = plan({"load": 5, "pv": 10}, sweeps={"load_scaling_factor": [2, 20]})
    assert result.tables["sweep_bids"]["bid_kw"].tolist() == pytest.approx([-10] * 4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"import_limit_kw": 5}}, "export_limit_kw"),
        ({"forecast": None}, "exactly one of forecast and history"),
        ({"bid_steps": 3}, "do not divide into bids of 3"),
        ({"realised": {"buildings": [{"id": "b"}]}}, "names 'b'; the buildings are a"),
        ({"mismatch_penalty": -1}, "mismatch_penalty: -1 at 2024-06-18 00:00 is negative"),
        ({"load_scaling_factor": 1}, "lack one of them"),
        ({"history": {"days": 3}, "real_time_price": daily([1, 1])}, "must cover 2024-06-14 to 2024-06-16"),
        (
            {"history": {"days": 2, "day_ahead_price_known": True}, "day_ahead_price": daily([1, 1])},
            "day_ahead_price_known to false",
        ),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(ValueError, match=message):
        plan(**keys)
