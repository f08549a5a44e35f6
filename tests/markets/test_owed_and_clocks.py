"""Energy owed at the horizon's end, and days on which the clock changes."""

import numpy as np
import pytest

import commonwatt
from commonwatt.community.horizon import Horizon, after_end
from commonwatt.markets.aggregator.fleet import draw_fleet
from commonwatt.markets.aggregator.mobility import TRIP, away_and_driving, clock_slots
from support import aggregator
from support.markets import at, hours, two_settlement


def day(date, start="00:00"):
    return Horizon(start=f"{date} {start}", end=f"{date} 24:00", step="1h", timezone="Europe/Oslo")


@pytest.mark.parametrize(("arrival", "efficiency", "owed_cost"), [(18, 1, 0), (22, 1, 1), (18, 0.75, 0)])
def test_uncontrolled_charges_on_arrival_and_both_strategies_book_what_is_owed(arrival, efficiency, owed_cost):
    visit = {"id": "v", "arrival": at(arrival), "departure": at(32), "energy_kwh": 30 * efficiency, "charge_kw": 10}
    prices = dict.fromkeys(("day_ahead_price", "real_time_price"), [0.1] * 7 + [0.4] * 17)
    case = two_settlement(
        {"evs": [visit | {"charge_efficiency": efficiency}]},
        horizon=hours(24),
        realised={"dispatch": "hindsight"},
        **prices,
    )
    optimised, uncontrolled = commonwatt.market("two-settlement", case).summary["strategies"].values()
    keys = ("profit", "realised_profit", "owed_cost")
    assert [optimised[key] for key in keys] == pytest.approx([-3, -3, 3], abs=1e-3)
    assert [uncontrolled[key] for key in keys] == pytest.approx([3 * owed_cost - 12] * 2 + [owed_cost])


@pytest.mark.parametrize(
    ("date", "next_hours"),
    [
        ("2021-03-28", [0, 1, 1, 3, 4]),
        ("2021-10-31", [0, 1, 2, 3, 4]),
        ("2021-03-27", [0, 1, 3, 4, 5]),
        ("2021-10-30", [0, 1, 2, 2, 3]),
    ],
)
def test_the_last_day_repeats_by_the_local_clock(date, next_hours):
    assert after_end(day(date).times.hour.to_numpy(), day(date), 5).tolist() == next_hours


@pytest.mark.parametrize("date", ["2021-03-28", "2021-04-04", "2021-10-31"])
def test_a_trip_uses_its_energy_whatever_the_days_length(date):
    trips = np.array([[[(12, 22, 19.5)], [(2, 1, 19.5)], [(2.25, 0.5, 19.5)], [(1.5, 2, 19.5)]]], TRIP)
    assert away_and_driving(trips, *clock_slots(day(date)), 1.0)[1].sum(axis=2)[0] == pytest.approx([19.5] * 4)


def test_part_of_a_day_has_its_part_of_a_trip():
    trips = np.array([[[(10, 4, 8)]]], TRIP)
    assert away_and_driving(trips, *clock_slots(day("2021-04-04", "12:00")), 1.0)[1].sum() == pytest.approx(4)


def test_a_fleets_chargers_limit_the_aggregators_vehicles():
    fleet = {"id": "s", "count": 2, "arrival": "22:00", "stay": "8h", "charge_kw": 3, "capacity_kwh": 50}
    case = aggregator.scenario(car={"mobility": {"fleet": fleet | {"arrival_soc": 0.5, "target_soc": 0.8}}})
    assert draw_fleet(case, 1, case.random(0)).packs.charge_kw.ravel().tolist() == [3, 3]
