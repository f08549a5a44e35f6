"""The two-stage model and its two solvers."""

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt.community.errors import CommonwattWarning, NoPlanError
from commonwatt.community.result import Result
from commonwatt.markets.aggregator.audit import audit
from commonwatt.markets.aggregator.bidding import prepare
from commonwatt.markets.aggregator.coupling import dual_point
from commonwatt.markets.aggregator.extensive import Central
from commonwatt.markets.aggregator.workers import FleetWorker, LeastCost
from support.aggregator import CAR, DAY, history, markets, plan, repeating, scenario

BOTH = pytest.mark.parametrize("method", ["central", "admm"])
BATTERY = {"capacity_kwh": 120, "charge_kw": 60, "charge_efficiency": 0.95, "self_discharge_per_hour": 0.002}
CHARGE_ONLY = {"id": "van", "vehicles": 2, **CAR, "discharge_kw": 0, "owner_price": 0.2}


@pytest.fixture(scope="module")
def solved():
    case = scenario(3, kept=8)
    return case, plan(case)


@pytest.mark.parametrize(
    "changes",
    [
        {"vehicles": 10, "kept": 6},
        {"vehicles": 100, "kept": 3},
        {"fleet": [{"vehicles": 2, **CAR}, CHARGE_ONLY], "batteries": [BATTERY]},
        {"risk": {"weight": 1.0, "confidence": 0.5, "period": "day"}},
        {"horizon": DAY | {"step": "15min", "end": "2024-03-12 09:00"}},
        {"kept": 1, "drawn": 1},
    ],
    ids=["10 EVs", "100 EVs", "mixed fleet", "daily CVaR", "quarter hours", "one scenario"],
)
def test_the_solvers_agree_and_the_bound_is_true(changes):
    case = scenario(**changes)
    exact, ours = plan(case).summary, plan(case, "admm", actors=2).summary
    assert (exact["status"], ours["status"]) == ("optimal", "optimal")
    assert ours["objective"] - 1e-7 <= exact["objective"] <= ours["bound"] + 1e-7
    assert ours["objective"] == pytest.approx(exact["objective"], rel=1e-3)


def test_ray_actors_give_the_same_plan(ray_running):
    case = scenario(kept=2)
    local, remote = (plan(case, "admm", runtime=runtime, actors=2, gap=0.02) for runtime in ("local", "ray"))
    pd.testing.assert_frame_equal(local.tables["devices"], remote.tables["devices"])


def test_the_bound_holds_at_any_prices():
    day, random = prepare(scenario()), np.random.default_rng(0)
    optimum, worker = Central(1e-6)(day.problem, day.fleet).outcome.objective, FleetWorker(day.fleet)
    for noise in (0.0, 0.01, 0.1, 10.0):
        prices = np.stack([day.problem.prices.day_ahead, np.ones((4, 24))]) * random.normal(1, noise, (2, 4, 24))
        weighted, gain = dual_point(day.problem, prices)
        assert gain + (weighted[1] * day.fleet.driving_wear).sum() - worker.answer(LeastCost(weighted)).bound >= optimum


@BOTH
def test_a_day_that_can_be_solved_by_hand(method):
    """The owner's 0.05 beats both cheap hours, so 12 kWh are bought. The wear of the trip's 9 kWh is the owner's."""
    prices = repeating([0.1] * 3 + [0.01, 0.02] + [0.1] * 19)
    car = {"discharge_kw": 0, "mobility": {"start_hour": 8, "distance_km": 50}}
    result = plan(scenario(1, car=car, markets={"day_ahead": {"price": prices}, "imbalance_penalty": 0.02}), method)
    profit = 0.9 * 12 * 0.05 - 6 * 0.01 - 6 * 0.02 - 0.0026 * (12 - 9)
    assert (result.status, result.summary["expected_profit"]) == ("optimal", pytest.approx(profit, rel=1e-3))
    bids = result.tables["bids"].query("volume_kw > 0.05")
    assert list(zip(bids.hour, bids.side, strict=True)) == [(3, "buy"), (4, "buy")]


def test_curves_are_monotone_capped_and_uncrossed(solved):
    bids = solved[1].tables["bids"]
    assert set(bids.market) == {"day_ahead", "intraday", "balancing"}
    for (_, _, side), curve in bids.groupby(["market", "time", "side"]):
        along_price = curve.sort_values("price").total_kw
        assert along_price.is_monotonic_decreasing if side == "buy" else along_price.is_monotonic_increasing
        assert len(curve) <= 3 and along_price.max() <= 18 + 1e-6
    for _, hour in bids[bids.market == "day_ahead"].groupby("time"):
        assert not hour[hour.side == "buy"].price.max() > hour[hour.side == "sell"].price.min()


def test_given_levels_and_caps_are_kept():
    day_ahead = {"price": history().day_ahead, "levels": [0.04, 0.06], "max_kw": 5}
    bids = plan(scenario(markets=markets(day_ahead=day_ahead, intraday=None))).tables["bids"]
    assert set(bids.market) == {"day_ahead", "balancing"}
    own = bids[bids.market == "day_ahead"]
    assert {0.04, 0.06} & set(own.price) and set(own.price) <= {-0.5, 0.04, 0.06, 4.0}
    assert own.total_kw.max() == pytest.approx(5)


def test_prices_beyond_the_default_cap_only_scale_the_result():
    def objective(factor):
        dear = markets(history() * factor, intraday=None, imbalance_penalty=0.02 * factor)
        car = {"owner_price": 0.05 * factor, "battery_cost_per_kwh": 200 * factor}
        return plan(scenario(car=car, markets=dear), "admm").summary["objective"]

    assert objective(400) == pytest.approx(400 * objective(1), rel=2e-3)


def test_risk_weight_zero_is_the_risk_neutral_optimum():
    neutral = plan(scenario(risk={"weight": 0.0})).summary
    # At confidence 0 the CVaR is the mean, so this is the risk-neutral problem by another road.
    doubled = plan(scenario(risk={"weight": 1.0, "confidence": 0.0})).summary
    assert neutral["objective"] == pytest.approx(neutral["expected_profit"])
    assert neutral["expected_profit"] == pytest.approx(doubled["expected_profit"], rel=1e-6)


def test_risk_aversion_trades_expected_profit_for_cvar():
    points = plan(scenario(kept=8, risk={"confidence": 0.8, "frontier": [1, 0, 0.2]})).tables["frontier"]
    assert list(points.weight) == [0, 0.2, 1]
    assert (np.diff(points.expected_profit) < 0).all() and (np.diff(points.cvar) > 0).all()


def test_each_kind_of_cvar_protects_its_own_tail():
    hourly, daily = (plan(scenario(kept=8, risk={"weight": 1, "period": period})) for period in ("hour", "day"))
    assert daily.summary["horizon_cvar"] == pytest.approx(daily.summary["cvar"])
    assert daily.summary["horizon_cvar"] > hourly.summary["horizon_cvar"] > hourly.summary["cvar"]
    assert (len(hourly.tables["risk"]), len(daily.tables["risk"])) == (24, 1)


def test_doubled_volatility_raises_the_expected_profit():
    calm, wild = (
        plan(scenario(risk={}, scenarios={"drawn": 60, "kept": 6, "volatility": size})).summary for size in (1, 2)
    )
    assert wild["expected_profit"] > calm["expected_profit"]


@BOTH
@pytest.mark.parametrize("penalty", [0.0, 0.02])
def test_zero_prices_give_zero_profit(method, penalty):
    zero = {"day_ahead": {"price": 0}, "intraday": {"price": 0}, "balancing": {"price": 0}}
    car = {"owner_price": 0, "battery_cost_per_kwh": 0, "mobility": {"start_hour": 8, "distance_km": 50}}
    result = plan(scenario(car=car, markets=zero | {"imbalance_penalty": penalty}), method)
    assert (result.status, result.summary["objective"]) == ("optimal", pytest.approx(0, abs=1e-6))


@pytest.mark.filterwarnings("ignore:the proof stopped")
def test_no_device_wastes_energy_when_prices_would_pay_for_it():
    case = scenario(1, kept=2, markets=markets(history() - 0.2), horizon=DAY | {"end": "2024-03-12 10:00"})
    exact, ours = plan(case), plan(case, "admm")
    assert exact.status == "optimal" and ours.tables["iterations"].stage.iloc[-1] == "fix"
    assert 0.9 * exact.summary["objective"] < ours.summary["objective"] <= exact.summary["bound"] + 1e-7
    assert exact.summary["objective"] <= ours.summary["bound"]


def test_a_limit_gives_a_valid_plan_that_is_not_called_optimal():
    with pytest.warns(CommonwattWarning, match="the proof stopped"):
        result = plan(scenario(), "admm", max_iterations=3)
    assert (result.status, result.summary["iterations"]) == ("feasible", 3)


@BOTH
def test_a_trip_beyond_the_battery_is_counted_and_named(method):
    """It leaves full with 40 usable kWh for a trip of 54."""
    with pytest.warns(CommonwattWarning, match="left to charging elsewhere"):
        result = plan(scenario(1, kept=2, car={"mobility": {"start_hour": 8, "distance_km": 300}}), method)
    assert result.summary["unmet_kwh"] == pytest.approx(14)


def test_an_unreachable_final_level_has_no_plan():
    with pytest.raises(NoPlanError, match=r"ev, 2024-03-13 00:00 CET: needs 50 kWh by then and can get 40.8 kWh"):
        plan(scenario(car={"charge_kw": 0.5, "final_soc": 1.0}))


@pytest.mark.parametrize(
    ("table", "column", "fault"),
    [
        ("devices", "charge_kw", "a device's energy"),
        ("devices", "discharge_kw", "at once"),
        ("devices", "driving_kwh", "driving"),
        ("bids", "volume_kw", "position"),
        ("scenarios", "imbalance_income", "settlement"),
        ("scenarios", "wear_cost", "the wear"),
        ("scenarios", "profit", "the CVaR"),
    ],
)
def test_the_audit_finds_a_changed_table(solved, table, column, fault):
    case, result = solved
    changed = result.tables[table].assign(**{column: result.tables[table][column] + 0.01})
    assert fault in "\n".join(audit(case, Result(result.summary, {**result.tables, table: changed})))


def test_a_fleet_that_cannot_discharge_sells_only_by_speculation():
    """Intraday power is always cheaper, so selling day-ahead and buying back pays."""
    dear = {"day_ahead": {"price": 0.1}, "intraday": {"price": 0.08}, "imbalance_penalty": 0.02}
    for speculation, sold_kw in ((False, 0), (True, 12)):
        bids = plan(scenario(car={"discharge_kw": 0}, markets=dear | {"speculation": speculation})).tables["bids"]
        assert np.max(bids.query("side == 'sell'").total_kw.to_numpy(), initial=0) == pytest.approx(sold_kw)


def test_no_curve_exceeds_what_is_plugged_in():
    away = {"mobility": {"start_hour": 8, "distance_km": 40, "stay_hours": 3}}
    hours = plan(scenario(car=away)).tables["bids"].hour
    assert hours.between(8, 11).sum() == 0 < len(hours)


def test_fresh_draws_give_the_true_mean_and_tail_of_a_bid_made_on_one_scenario():
    """A trip takes 9 kWh on half the days. The bid is for whichever it saw, and the other day pays the penalty."""
    mobility = {"travel_probability": 0.5, "start_hour": 8, "distance_km": 50}
    car = {"discharge_kw": 0, "owner_price": 0, "battery_cost_per_kwh": 0, "mobility": mobility}
    flat = {"day_ahead": {"price": 0.1}, "imbalance_penalty": 0.05}
    result = plan(scenario(1, car=car, markets=flat, scenarios={"drawn": 1, "kept": 1, "fresh": 60}))
    summary, profit = result.summary, result.tables["out_of_sample"].profit
    days = [-1.0, -0.5] if summary["expected_profit"] < -0.5 else [-1.5, 0.0]
    assert np.abs(profit.to_numpy()[:, None] - days).min(axis=1).max() < 0.01
    assert summary["out_of_sample"]["horizon_cvar"] == pytest.approx(days[0], abs=0.01)
    assert summary["out_of_sample"]["expected_profit"] == pytest.approx(np.mean(days), abs=0.25)


def test_the_planned_tail_flatters_and_the_report_leads_with_fresh_draws(tmp_path):
    case = scenario(3, scenarios={"drawn": 40, "kept": 4, "history_days": 14, "fresh": 40})
    result = commonwatt.market("aggregator", case, tmp_path, runtime="local", gap=0.01)
    fresh = result.summary["out_of_sample"]
    assert fresh["gap"] <= 0.01 and fresh["horizon_cvar"] < result.summary["horizon_cvar"]
    headline = f"On 40 fresh draws, the bids are expected to make {fresh['expected_profit']:.2f} EUR"
    assert headline in (tmp_path / "report.html").read_text(encoding="utf-8")
    first = result.tables["bids"].query("time == time.min()").groupby(["market", "side"]).volume_kw.sum()
    assert [np.abs(trace.y).max() for trace in commonwatt.figures(tmp_path)["curves_0"].data] == pytest.approx(
        list(first), abs=1e-4
    )
