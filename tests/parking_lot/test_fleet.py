"""The Monte Carlo fleet."""

import numpy as np
import pytest

import commonwatt
from commonwatt.markets.parking_lot.fleet import parked_lot
from support.markets import at, hours, parking_lot


def scenario(count, arrival="09:00", departure="18:00", deviation=1, target_soc=None, **keys):
    commuters = {
        "count": count,
        "models": [{"capacity_kwh": 50, "range_km": 400}],
        "arrival": {"mean": arrival, "deviation_hours": deviation},
        "departure": {"mean": departure, "deviation_hours": deviation},
        "distance": {"median_km": 40, "sigma": 0.5},
        "start_soc": [0.8, 0.8],
    }
    return parking_lot(lot={"commuters": commuters, "target_soc": target_soc}, **{"horizon": hours(24)} | keys)


def fleet_of(case):
    """Each car's arrival and departure, in steps, and its charge on arrival."""
    position = case.horizon.position
    return [(position(car.arrival), position(car.departure), car.soc) for car in parked_lot(case).cars]


def test_times_are_normal_and_distances_log_normal():
    stays = fleet_of(scenario(1000))
    times = np.array([stay[:2] for stay in stays])
    assert times.mean(axis=0) == pytest.approx([9, 18], abs=0.1)
    assert times.std(axis=0) == pytest.approx([1, 1], abs=0.1)
    logarithms = np.log([(0.8 - stay[2]) * 400 for stay in stays])
    assert (logarithms.mean(), logarithms.std()) == pytest.approx((np.log(40), 0.5), abs=0.05)


def test_times_wrap_at_midnight():
    arrivals = np.array([stay[0] for stay in fleet_of(scenario(400, arrival="00:00", departure="12:00"))])
    assert len(arrivals) == 400
    assert ((arrivals < 4) | (arrivals > 20)).all()
    assert (arrivals > 20).mean() == pytest.approx(0.5, abs=0.08)


def test_cars_may_stay_overnight_on_every_day():
    horizon = hours(60) | {"start": at(12)}
    stays = fleet_of(scenario(1, arrival="18:00", departure="07:00", deviation=0, horizon=horizon))
    assert [stay[:2] for stay in stays] == [(6, 19), (30, 43)]


def test_a_seed_gives_one_fleet_which_a_larger_one_holds():
    assert fleet_of(scenario(8, seed=3))[:5] == fleet_of(scenario(5, seed=3))
    assert fleet_of(scenario(5, seed=4)) != fleet_of(scenario(5, seed=3))


def test_a_drawn_stay_too_short_for_the_target_gets_full_power_and_a_warning():
    with pytest.warns(commonwatt.CommonwattWarning, match=r"2 drawn stay.* too short"):
        result = commonwatt.market("parking-lot", scenario(2, departure="09:30", deviation=0, target_soc=1), seed=5)
    assert result.tables["drivers"]["charged_kwh"].tolist() == pytest.approx([5, 5])
    assert result.summary["settings"]["seed"] == 5
