"""Each rule against figures worked by hand. Unless a test says otherwise, import costs 0.30 and export earns 0.10."""

from itertools import permutations

import numpy as np
import pytest
from pytest import approx

from commonwatt import InputError
from commonwatt.community.matching import TariffGroups, match
from commonwatt.community.settlement import shapley
from commonwatt.community.settlement.bills import bill, saving_before_transfer
from commonwatt.community.settlement.guarantee import Transfers
from support.bills import RULES, billed, column, cost_rate, neighbours

THREE = {"a": [0.5], "b": [-0.4], "c": [-0.4]}
BATTERY = {"capacity_kwh": 100, "charge_kw": 10}


def prices(result):
    return tuple(result.prices.loc[0, ["buy_price", "sell_price"]])


@pytest.mark.parametrize("rule", RULES)
def test_half_a_kwh_against_two_surpluses(rule):
    flows = billed(neighbours(THREE, rule)).flows
    assert list(flows["community_import_kw"]) == approx([0.5, 0, 0])
    assert list(flows["community_export_kw"]) == approx([0, 0.25, 0.25])
    assert list(flows["grid_export_kw"]) == approx([0, 0.15, 0.15])
    assert list(flows["grid_import_kw"]) == approx([0, 0, 0])


def test_mid_market_splits_the_fee_evenly():
    result = billed(neighbours(THREE, fee=0.04))
    assert prices(result) == approx((0.22, 0.18))
    assert column(result) == approx({"a": 0.11, "b": -0.06, "c": -0.06})
    assert column(result, "fees")["a"] == approx(0.02)
    assert column(result, "saving") == approx({"a": 0.04, "b": 0.02, "c": 0.02})


def test_surplus_ratio_uses_net_loads_before_flexibility():
    # r = 1 / 4; sell = 0.75 * 0.26 + 0.25 * 0.10; buy = 0.30 + 0.25 * (0.04 + 0.22 - 0.30)
    loads = {"a": [3], "b": {"load": [-1], "batteries": [BATTERY]}}
    result = billed(neighbours(loads, "surplus_ratio", fee=0.04), {("b", "battery"): -1})
    assert prices(result) == approx((0.29, 0.22))
    assert result.summary["operator_margin"] == approx(2 * 0.03)


@pytest.mark.parametrize(
    ("supply", "export_price", "price"),
    [(1, 0.10, 0.15), (2, 0.10, 0.10), (5, 0.10, 0.10), (1, 0.0, 0.0), (1, -0.3, -0.3)],
)
def test_supply_demand_ratio(supply, export_price, price):
    result = billed(neighbours({"a": [2], "b": [-supply]}, "supply_demand_ratio", prices=(0.30, export_price)))
    assert prices(result) == approx((price, price))
    # The published buying price covers the whole deficit, shared or not.
    ratio = min(supply / 2, 1)
    assert column(result)["a"] == approx(2 * (price * ratio + 0.30 * (1 - ratio)))


def test_shadow_price_is_the_sellers():
    assert prices(billed(neighbours(THREE, "shadow_price", fee=0.04), shadow_price=0.12)) == approx((0.16, 0.12))
    with pytest.raises(InputError, match="no shadow price"):
        billed(neighbours(THREE, "shadow_price"), shadow_price=None)


def test_shapley_of_three():
    # v(ab) = v(ac) = 0.08, v(bc) = 0, v(abc) = 0.10. Over the six orders b adds 0.08 once and 0.02 twice.
    result = billed(neighbours(THREE, "shapley"))
    assert column(result, "saving") == approx({"a": 0.06, "b": 0.02, "c": 0.02})
    assert not result.bills["shapley_error"].any()


def mixed_game(members):
    rng = np.random.default_rng(members)
    tariffs = TariffGroups(rng.uniform(0.1, 0.4, (3, 6)), rng.uniform(-0.05, 0.2, (3, 6)))
    return shapley.Game(rng.normal(0, 2, (members, 6)), np.arange(members) % 3, tariffs, np.full(6, 0.03))


def test_shapley_is_the_mean_gain_on_joining_a_merit_order():
    game = mixed_game(4)

    def worth(coalition):
        sums = game.tariffs.add_up(game.tariff[list(coalition)], game.net_kwh[list(coalition)])
        return (cost_rate(match(game.tariffs, None, *sums)) - cost_rate(match(game.tariffs, game.fee, *sums))).sum()

    expected = np.zeros(4)
    for order in permutations(range(4)):
        expected[list(order)] += np.diff([worth(order[:size]) for size in range(5)]) / 24
    assert expected.min() > 0
    assert shapley.shapley_values(game)[0] == approx(expected)


def test_sampled_shapley_lies_within_its_error_bars(monkeypatch):
    game = mixed_game(12)
    exact, _ = shapley.shapley_values(game)
    monkeypatch.setattr(shapley, "EXACT_MEMBERS", 0)
    sampled, error = shapley.shapley_values(game)
    assert sampled.sum() == approx(exact.sum())
    assert 0.3 < np.sqrt(np.mean(((sampled - exact) / error) ** 2)) < 2
    assert error.max() < 0.03 * exact.mean()


def test_different_tariffs_trade_by_merit_order_at_one_price():
    loads = {
        "dear": {"load": [1], "tariff": {"import_price": 0.40}},
        "usual": [2],
        "cheap": {"load": [2], "tariff": {"import_price": 0.20}},
        "roof": [-2],
        "premium": {"load": [-3], "tariff": {"export_price": 0.35}},
    }
    result = billed(neighbours(loads))
    assert list(result.flows["community_import_kw"]) == approx([1, 1, 0, 0, 0])
    assert prices(result) == approx((0.20, 0.20))
    assert column(result, "saving") == approx({"dear": 0.2, "usual": 0.1, "cheap": 0, "roof": 0.2, "premium": 0})


def test_rounding_noise_sets_no_price():
    loads = {"a": [1], "noise": {"load": [1e-9], "tariff": {"import_price": 0.12}}, "roof": [-2]}
    assert prices(billed(neighbours(loads))) == approx((0.20, 0.20))


def test_the_peak_is_paid_by_those_who_import_in_it():
    loads = {"a": [6, 1, 2], "b": [4, 1, 6], "night": [0, 5, 0], "roof": [-2, 0, 0]}
    result = billed(neighbours(loads, feeder={"peak_price": 9, "peak_so_far_kw": 6}))
    assert column(result, "peak") == approx({"a": 8, "b": 10, "night": 0, "roof": 0})


def test_shaving_the_peak_counts_as_a_saving():
    loads = {"a": [10, 0], "store": {"load": [0, 0], "batteries": [BATTERY]}}
    result = billed(neighbours(loads, feeder={"peak_price": 1}), {("store", "battery"): np.array([-4, 4])})
    assert column(result, "cost_alone") == approx({"a": 3 + 10, "store": 0})
    # The battery buys at 0.30 and sells at 0.20; the member whose peak it shaved makes that good.
    assert column(result, "transfer") == approx({"a": 0.4, "store": -0.4})
    assert column(result, "saving") == approx({"a": 4, "store": 0})


@pytest.mark.parametrize(
    ("margin", "savings", "transfers", "from_margin"),
    [
        (5, [6, 2, -3], [0, 0, -3], 3),
        (1, [6, 2, -3], [1.5, 0.5, -3], 1),
        (1, [1, -1, -3], [1, -0.5, -1.5], 1),
        (0, [0, 0, 0], [0, 0, 0], 0),
    ],
)
def test_transfers_come_from_the_margin_and_then_from_the_winners(margin, savings, transfers, from_margin):
    pool = Transfers.of(np.array(savings, float), margin)
    assert list(pool.transfer(np.array(savings, float))) == approx(transfers)
    assert pool.from_margin == approx(from_margin)


def test_a_member_can_work_out_its_own_bill():
    loads = {"a": [10, 0], "b": [3, 1], "store": {"load": [0, 0], "batteries": [BATTERY]}}
    bills = billed(neighbours(loads, feeder={"peak_price": 1}), {("store", "battery"): np.array([-4, 4])}).bills
    accounts = bills.drop(columns=["cost", "saving", "transfer"])
    pool = Transfers.of(saving_before_transfer(accounts), margin=0.0)
    assert pool.losses > 0
    assert [bill(accounts.iloc[[row]], pool)["cost"].item() for row in range(3)] == approx(list(bills["cost"]))


@pytest.mark.parametrize("rule", RULES)
def test_without_sharing_there_are_retail_bills_and_no_transfers(rule):
    loads = {"a": {"load": [1], "batteries": [BATTERY]}, "b": [-1]}
    result = billed(neighbours(loads, rule), {("a", "battery"): 1}, sharing=False)
    assert column(result) == approx({"a": 0.6, "b": -0.1})
    assert prices(result) == approx((0.30, 0.10))
    assert result.summary["operator_margin"] == 0
