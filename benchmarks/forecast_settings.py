"""Chooses the settings of the `typical` forecast on the first half of the CityLearn year alone."""

import argparse
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from citylearn_year import DATA, FIRST_HALF_DAYS, forecast_errors_kw, imported, loads_and_pv
from measuring import heading, row

from commonwatt.community.forecasts import Tuning

GRID = (3.0, 5.0, 7.0, 10.0, 14.0), (0.6, 0.8, 1.0), (3.0, 8.0, 12.0, 18.0, 24.0, 48.0)
# Prime, so that the forecasts start at every hour of the day.
EVERY_HOURS, SHOWN = 7, 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the CityLearn 2022 folder, with schema.json")
    parser.add_argument("--quick", action="store_true", help="a few forecasts only")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        if (scenario := imported(options.data, Path(folder))) is None:
            return
        horizon, real_kw = loads_and_pv(scenario)
    hours = range(7 * 24, (8 if options.quick else FIRST_HALF_DAYS - 1) * 24, EVERY_HOURS)
    errors = {}
    for tuning in (Tuning(*values) for values in product(*GRID)):
        load_kw, pv_kw = forecast_errors_kw(horizon, real_kw, hours, "typical", tuning)
        errors[tuning] = float(np.sqrt(np.mean((load_kw - pv_kw) ** 2)))
    heading(*Tuning._fields, "RMS error of the summed net load over the next 24 h (kW)", "")
    for tuning in dict.fromkeys([*sorted(errors, key=errors.get)[:SHOWN], Tuning()]):
        row(*tuning, f"{errors[tuning]:.3f}", "in use" * (tuning == Tuning()))


if __name__ == "__main__":
    main()
