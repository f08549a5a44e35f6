"""One rule for visits in every market: short stays, the horizon's edges, and drawn fleets."""

import warnings

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt import CommonwattWarning, NoPlanError
from support import aggregator
from support.markets import at, car, hours, parking_lot, two_settlement
from support.realtime import FLEET, office

KINDS = ["two-settlement", "parking-lot", "realtime"]


def visit(name="a", arrival=0, departure=2, energy_kwh=10, **keys):
    times = {"arrival": at(arrival), "departure": at(departure)}
    return {"id": name, **times, "energy_kwh": energy_kwh, "charge_kw": 5} | keys


def with_visits(kind, visits, price=0.3, steps=4):
    horizon = hours(steps)
    if kind == "two-settlement":
        return two_settlement({"evs": visits}, horizon=horizon, day_ahead_price=price, real_time_price=price)
    if kind == "parking-lot":
        return parking_lot(lot={"evs": visits}, horizon=horizon, prices={"grid_buy": price, "grid_sell": 0})
    day = {"pv": None, "fleets": [], "visits": visits}
    free = {"charging_price": 0, "deviation_price": 0, "response_rate": 3000}
    return office(day | {"load": 0}, day, horizon=horizon, tariff={"import_price": price, "export_price": 0}, **free)


def charged_kwh(result):
    """By the first strategy, in steps of an hour."""
    table = result.tables.get("charging", result.tables.get("devices"))
    table = table[table["strategy"] == table["strategy"].iloc[0]] if "strategy" in table else table
    return table.groupby("driver" if "driver" in table else "device")["charge_kw"].sum().to_dict()


@pytest.mark.parametrize("kind", KINDS)
def test_short_visits_are_refused_or_get_full_power_with_one_warning(kind, tmp_path):
    case = with_visits(kind, [visit("a", energy_kwh=11), visit("b", 1, 3, 12), visit("c", 0, 4)])
    with pytest.raises(NoPlanError, match="--best-effort") as refused:
        commonwatt.market(kind, case)
    assert [short.amount for short in refused.value.shortfalls] == pytest.approx([1, 2])
    with pytest.warns(CommonwattWarning, match="best effort: 2 request") as caught:
        result = commonwatt.market(kind, case, tmp_path, best_effort=True)
    assert (len(caught), result.status) == (1, "feasible")
    assert charged_kwh(result) == pytest.approx({"a": 10, "b": 10, "c": 10})
    assert commonwatt.check(case, tmp_path).passed
    result.summary["shortfalls"] = []
    assert not commonwatt.check(case, result).passed


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
def test_requests_that_compete_for_a_limit_lose_equal_shares():
    visits, limits = [visit("a"), visit("b", energy_kwh=5)], {"import_limit_kw": 6, "export_limit_kw": 6}
    buildings = [{"id": one["id"], "evs": [one]} for one in visits]
    cases = {
        "two-settlement": two_settlement(buildings=buildings, grid=limits),
        "parking-lot": parking_lot(lot={"evs": visits, "connection": limits}),
    }
    for kind, case in cases.items():
        assert charged_kwh(commonwatt.market(kind, case, best_effort=True)) == pytest.approx({"a": 8, "b": 4})


def test_a_load_beyond_the_grid_is_planned_at_best_effort():
    with pytest.warns(CommonwattWarning, match="grid, .* by 20 kW"):
        result = commonwatt.market("two-settlement", two_settlement({"load": [120, 5, 5, 5]}), best_effort=True)
    assert result.tables["bid"]["bid_kw"].tolist() == pytest.approx([-100, -5, -5, -5])


def test_the_aggregator_plans_an_unreachable_final_level_at_best_effort():
    case = aggregator.scenario(1, kept=1, car={"charge_kw": 0.5, "final_soc": 1, "mobility": {"travel_probability": 0}})
    with pytest.warns(CommonwattWarning):
        summary = aggregator.plan(case, best_effort=True).summary
    assert [summary["unmet_kwh"], summary["shortfalls"][0]["amount"]] == pytest.approx([9.2, 9.2])


def test_a_logged_visit_counts_its_part_steps_in_the_aggregator():
    log = pd.DataFrame({"arrival": ["2024-03-05 08:30"], "departure": ["2024-03-05 09:45"], "energy_kwh": [6.75]})
    result = aggregator.plan(aggregator.scenario(1, kept=1, car={"mobility": {"visits": log}}))
    assert result.summary["unmet_kwh"] == pytest.approx(0)
    assert result.tables["devices"].query("plugged_in")["charge_kw"].tolist() == pytest.approx([3, 4.5])


@pytest.mark.parametrize("kind", KINDS)
def test_visits_that_began_earlier_have_their_share_and_one_warning(kind):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = commonwatt.market(kind, with_visits(kind, [visit(name, -2, 2) for name in "abc"]))
    assert charged_kwh(result) == pytest.approx(dict.fromkeys("abc", 5))
    sections = 2 if kind == "realtime" else 1
    assert [str(each.message).endswith("and 2 more like it") for each in caught] == [True] * sections


@pytest.mark.parametrize("kind", ["two-settlement", "parking-lot"])
def test_a_stay_past_the_end_takes_now_what_is_cheaper_now(kind):
    """Of its hours at 0.4, 0.1, then 0.2, 0.3 and 0.5, it needs the cheapest three."""
    prices = [0.2, 0.3] + [0.5] * 20 + [0.4, 0.1]
    result = commonwatt.market(kind, with_visits(kind, [visit("a", 22, 27, 15)], prices, 24))
    assert charged_kwh(result) == pytest.approx({"a": 5}, abs=1e-4)


def test_what_a_limit_leaves_no_room_for_later_is_charged_now():
    lot = {"evs": [visit(name, 22, 26) for name in "ab"], "connection": {"import_limit_kw": 6}}
    prices = {"grid_buy": [0.1] * 22 + [0.5] * 2, "grid_sell": 0}
    result = commonwatt.market("parking-lot", parking_lot(lot=lot, horizon=hours(24), prices=prices))
    assert sum(charged_kwh(result).values()) == pytest.approx(20 - 2 * 6, abs=1e-4)


def test_a_battery_that_stays_past_the_end_is_not_cut_to_the_horizon():
    """It needs 40 kWh in four hours at 10 kW, so it has 20 by the end."""
    result = commonwatt.market("parking-lot", parking_lot([car(departure=at(4), target_soc=0.9)]))
    assert charged_kwh(result) == pytest.approx({"car": 20})


def test_energy_still_owed_at_the_end_saves_nothing_at_a_flat_price():
    summary = commonwatt.market("realtime", with_visits("realtime", [visit("a", 2, 10, 20)], 0.25)).summary
    for figures in (summary["strategies"][name] for name in ("transactive", "unmanaged", "perfect")):
        assert (figures["profit"], figures["delivered_kwh"], figures["owed_kwh"]) == pytest.approx((-5, 10, 10))
    assert summary["upper_bound"] == pytest.approx(-5)


def test_energy_is_left_owed_only_where_the_night_is_cheaper():
    case = with_visits("realtime", [visit("a", 22, 30, 10)], [0.1] * 6 + [0.3] * 18, 24)
    figures = commonwatt.market("realtime", case).summary["strategies"]
    # Stopping 5 kW costs 5 / 3000 per kWh.
    assert figures["transactive"]["profit"] == pytest.approx(-10 * 0.1 - 10 * 5 / 3000, abs=1e-3)
    assert (figures["transactive"]["owed_kwh"], figures["unmanaged"]["profit"]) == pytest.approx((10, -3), abs=0.01)


def test_one_fleet_serves_every_market():
    """Three drivers a day stay from 08:00 to 16:00, for 24 kWh each."""
    fleet = FLEET | {"count": 3, "arrival_sd": "0h", "stay_sd": "0h", "arrival_soc_sd": 0}
    day = {"pv": None, "fleets": [fleet]}
    cases = {
        "two-settlement": two_settlement(fleets={"a": [fleet]}, horizon=hours(24)),
        "parking-lot": parking_lot(lot={"fleets": [fleet]}, horizon=hours(24)),
        "realtime": office(day, day),
    }
    for kind, case in cases.items():
        assert list(charged_kwh(commonwatt.market(kind, case)).values()) == pytest.approx([24] * 3), kind
    devices = aggregator.plan(aggregator.scenario(3, kept=1, car={"mobility": {"fleet": fleet}})).tables["devices"]
    assert devices.groupby("device", observed=True)["driving_kwh"].sum().tolist() == pytest.approx([24] * 3)
    assert (devices["plugged_in"] == np.isin(devices["time"].dt.hour, range(8, 16))).all()
