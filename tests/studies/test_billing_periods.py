"""A look-ahead that crosses into new billing periods."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from commonwatt import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.methods import Run, run_method
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.worker import Worker
from commonwatt.studies.calendar import days_of
from support.planning import BOTH_METHODS, community, random_community
from support.studies import by_day, run, write_study


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_car_charges_under_the_peak_that_is_paid_for_and_not_in_the_new_month(tmp_path, method):
    car = {"id": "car", "arrival": "2025-01-31 18:00", "departure": "2025-02-01 04:00", "energy_kwh": 20}
    home = {"id": "a", "load": 1, "evs": [car | {"charge_kw": 7}]}
    scenario = by_day(0.2, 0.1) | {"feeder": {"peak_price": 3, "peak_so_far_kw": 8}}
    table = run(write_study(tmp_path, [home], 6, scenario, start="2025-01-31", method=method))
    assert table.cost.tolist() == approx([0.2 * (24 + 20), 0.1 * 24 + 3], rel=1e-3)
    assert set(table.status) == {"optimal"}


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_each_day_in_sight_has_its_own_peak(tmp_path, method):
    """A kW of peak buys 24 kWh on the second day, but only 2 on the first or the cheaper third."""
    car = {"id": "car", "arrival": "2025-01-27 22:00", "departure": "2025-01-29 02:00", "energy_kwh": 24}
    scenario = by_day(0.2, 0.2, 0.1) | {"feeder": {"peak_price": 1}}
    keys = {"billing_period": "day", "look_ahead": "48h", "method": method}
    table = run(write_study(tmp_path, [{"id": "a", "evs": [car | {"charge_kw": 7}]}], 3, scenario, **keys))
    assert table.cost.tolist() == approx([0, 0.2 * 24 + 1, 0], abs=0.01)


def test_periods_start_at_local_midnight_and_inside_the_look_ahead():
    horizon = Horizon(start="2025-03-29", end="2025-04-02", step="1h", timezone="Europe/Lisbon")

    def starts(hours, period):
        return [day.period_starts for day in days_of(horizon, timedelta(hours=hours), period)]

    assert starts(47, "day") == [(24, 47), (23, 47), (24,), ()]
    assert starts(47, "month") == [(), (47,), (24,), ()]
    assert starts(0, "day") == [()] * 4


def test_the_last_period_grows_with_the_horizon():
    feeder = {"peak_price": 2, "peak_so_far_kw": 4}
    short, long = (community([{"id": "a"}], hours, feeder=feeder).parameters() for hours in (3, 5))
    params = replace(short, period_starts=(1, 2), horizon=long.horizon)
    assert params.peak_charge(np.array([5.0, -1, 2, 0, 3])) == 2 * (1 + 0 + 3)
    assert params.peak_charge(np.array([5.0])) == 2


def certificate_of(method, members, params):
    runtime, settings = LocalRuntime(), Settings()
    runtime.load([lambda: Worker(members, params)])
    problem, certificate = community_problem(params, TariffGroups.of(members)), settings.certificate(method)
    run_method(Run(method, runtime, problem, len(members), settings, certificate))
    return certificate


@pytest.mark.parametrize(("seed", "mixed"), [(0, False), (1, False), (2, False), (0, True), (2, True)])
def test_bounds_are_true_across_periods(seed, mixed):
    scenario = random_community(seed, ("feeder", "mixed") if mixed else ("feeder",))
    params = replace(scenario.parameters(), period_starts=(3, 8), peak_price=0.4)
    admm, central, alone = (
        certificate_of(method, scenario.buildings.members(params), params) for method in (*BOTH_METHODS, "alone")
    )
    assert admm.lower_bound - 1e-7 <= central.cost and central.lower_bound - 1e-7 <= admm.cost
    assert admm.closed and central.closed and alone.closed and alone.lower_bound <= alone.cost + 1e-7
