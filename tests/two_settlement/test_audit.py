"""The audit passes a true plan and catches a false one."""

import re

import pytest

import commonwatt
from commonwatt.markets.two_settlement.audit import audit
from support.markets import at, tampered, two_settlement

SCENARIO = two_settlement(
    buildings=[
        {"id": "a", "load": 10, "pv": 30, "batteries": [{"capacity_kwh": 20, "charge_kw": 5}]},
        {
            "id": "b",
            "load": 8,
            "evs": [{"id": "ev", "arrival": at(1), "departure": at(3), "energy_kwh": 6, "charge_kw": 7}],
        },
    ],
    forecast={"scenarios": 2, "pv_error": 0.2, "load_error": 0.1},
    voluntary_shedding={"cost": 1.0, "share": 0.2},
    realised={"dispatch": "hindsight"},
    references=["mean_forecast", "perfect_foresight", "separate_bids"],
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audited")
    commonwatt.market("two-settlement", SCENARIO, folder, format="csv", seed=7)
    return folder


def test_a_stored_plan_passes_under_the_seed_that_it_was_made_with(folder):
    assert audit(SCENARIO, commonwatt.read_result(folder)) == []


@pytest.mark.parametrize(
    ("table", "column", "change", "where", "fault"),
    [
        ("flows", "net_kw", 1, None, "building a, .* UTC: net_kw is off by 1 kW"),
        ("flows", "load_kw", 1, "scenario == 'realised'", "scenario realised, building a, .*: load_kw"),
        ("flows", "pv_kw", -1, None, "pv_kw is"),
        ("flows", "voluntary_shed_kw", 5, None, "voluntary_shed_kw is too high"),
        ("devices", "charge_kw", 9, None, "charges above its limit"),
        ("devices", "charge_kw", -3e-6, "charge_kw == 0", "has a power below zero by 3e-06 kW"),
        ("devices", "energy_kwh", 1, None, "battery, .*: energy_kwh"),
        ("devices", "charge_kw", -1, "device == 'ev' and charge_kw > 1", "leaves short of energy_kwh"),
        ("settlement", "bid_kw", 1, "scenario == '2'", "the bid that all scenarios share"),
        ("settlement", "bid_kw", 500, "strategy == 'perfect_foresight'", "the day-ahead purchase"),
        ("settlement", "delivered_kw", 1, "bidder == 'b'", "delivered_kw"),
        ("profits", "penalty", 0.01, "strategy == 'uncontrolled'", "uncontrolled, scenario 1: penalty"),
        ("profits", "profit", float("nan"), None, "profit is"),
        ("bid", "bid_kw", 1, None, "the bid table"),
        ("members", "profit", 1, None, "the members' profits"),
    ],
)
def test_a_changed_cell_is_caught(folder, table, column, change, where, fault):
    faults = audit(SCENARIO, tampered(commonwatt.read_result(folder), table, column, change, where))
    assert any(re.search(fault, line) for line in faults), faults


def test_a_changed_summary_is_caught(folder):
    result = commonwatt.read_result(folder)
    result.summary["strategies"]["optimised"]["realised_profit"] += 0.01
    assert len(audit(SCENARIO, result)) == 1
