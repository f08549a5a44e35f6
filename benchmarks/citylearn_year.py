"""The CityLearn year, as the benchmarks that use it share it."""

import warnings
from pathlib import Path

import numpy as np

import commonwatt
from commonwatt.community.forecasts import HISTORY_DAYS, clock_of, forecast_by_clock
from commonwatt.io.citylearn import import_citylearn

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "citylearn-2022"
# August to January.
FIRST_HALF_DAYS = 184


def imported(data: Path, folder: Path) -> Path | None:
    """The scenario file. Without the data set it says so, and gives None."""
    if not (data / "schema.json").exists():
        print(f"Not run: no CityLearn data set in {data}; name its folder with --data.")
        return None
    with warnings.catch_warnings():
        # The data set's dead meters are known, and every method gets the same data.
        warnings.filterwarnings("ignore", ".*suspect data", commonwatt.CommonwattWarning)
        return import_citylearn(data, folder)


def loads_and_pv(scenario: Path):
    """The horizon, and the loads and the PV by home and hour."""
    community = commonwatt.load(scenario)
    members = community.buildings.members(community.parameters())
    return community.horizon, np.array([[each.load_kw for each in members], [each.pv_kw for each in members]])


def forecast_errors_kw(horizon, real_kw, hours, method, tuning=None):
    """Of the summed load and of the summed PV: by the hour at which a forecast is made, and by the 24 that follow."""
    clock, errors = clock_of(horizon), []
    for now in hours:
        since = max(now - 24 * HISTORY_DAYS, 0)
        past, ahead = clock.part(since, now), clock.part(now, now + 24)
        expected_kw = forecast_by_clock(real_kw[..., since:now], past, ahead, horizon.dt, method, tuning)
        errors.append((expected_kw - real_kw[..., now : now + 24]).sum(axis=1))
    return np.stack(errors, axis=1)
