"""The building microgrid of Eseye et al. (IEEE Access, 2019), on synthetic curves."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

_DAY = datetime(2024, 6, 18)
_CARS = 10
_SCENARIO = """\
# The parameters are those of Eseye et al., IEEE Access, 2019 (doi:10.1109/ACCESS.2019.2932461).
# The curves in series.csv, the cars' times, the grid limit and the forecast errors are synthetic.
format: 1
name: Campus building (synthetic)
currency: USD
horizon: {start: 2024-06-18 00:00, end: 2024-06-19 00:00, step: 1h, timezone: Europe/Helsinki}
day_ahead_price: {file: series.csv, column: day_ahead_price}
real_time_price: {file: series.csv, column: real_time_price_forecast}
mismatch_penalty: 0.08
curtailment_penalty: 0.02
grid: {import_limit_kw: 400, export_limit_kw: 400}
voluntary_shedding: {cost: 0.25, share: 1.0}
involuntary_shedding: {cost: 1.0, share: 0.1}
load_scaling_factor: 0.6
forecast: {scenarios: 10, load_error: 0.05, pv_error: 0.15, price_error: 0.005}
seed: 1
realised:
  dispatch: rolling
  real_time_price: {file: series.csv, column: real_time_price}
  buildings:
    - id: campus
      load: {file: series.csv, column: load_kw}
      pv: {file: series.csv, column: pv_kw}
sweeps:
  curtailment_penalty: [0.0, 0.02, 0.04, 0.08]
  mismatch_penalty: [0.02, 0.05, 0.08, 0.12]
  load_scaling_factor: [0.3, 0.6, 0.9, 1.2]
buildings:
  - id: campus
    load: {file: series.csv, column: load_forecast_kw}
    pv: {file: series.csv, column: pv_forecast_kw}
    pv_curtailable: true
    batteries:
      - {capacity_kwh: 100, charge_kw: 25, charge_efficiency: 0.9, discharge_efficiency: 0.9,
         min_soc: 0.2, max_soc: 0.9}
    # A car arrives with its initial_soc, and leaves full for a trip of 50 km at 16.5 kWh per 100 km.
    vehicles:
"""
_CAR = """\
      - {{id: leaf{number}, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: {soc:.2f}, final_soc: 0.2,
         trips: [{{departure: 2024-06-18 00:00, arrival: {arrival:%Y-%m-%d %H:%M}, energy_kwh: 0}},
                 {{departure: {departure:%Y-%m-%d %H:%M}, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}}]}}
"""


def write(folder: Path) -> None:
    generator = np.random.default_rng(2019)
    _series(generator).round(4).to_csv(folder / "series.csv")
    cars = [_car(generator, k + 1, soc) for k, soc in enumerate(np.linspace(0.2, 0.9, _CARS))]
    (folder / "scenario.yaml").write_text(_SCENARIO + "".join(cars), encoding="utf-8")


def _car(generator: np.random.Generator, number: int, soc: float) -> str:
    """Arrives around 08:00 and leaves around 17:00. A stay too short to fill the battery is drawn again."""
    while True:
        arrival, departure = np.round(generator.normal([8.0, 17.0], 2.0))
        if arrival > 0 and departure < 24 and (departure - arrival) * 6 * 0.9 >= (0.9 - soc) * 40 + 1:
            times = {"arrival": _DAY + timedelta(hours=arrival), "departure": _DAY + timedelta(hours=departure)}
            return _CAR.format(number=number, soc=soc, **times)


def _series(generator: np.random.Generator) -> pd.DataFrame:
    hours = np.arange(24) + 0.5

    def hump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hours - centre) / width) ** 2)

    pv_kw = 300 * np.maximum(np.cos((hours - 13.3) / 17 * np.pi), 0.0) ** 2 * (np.abs(hours - 13.3) < 8.5)
    load_kw = 40 + 60 * hump(12.5, 3.8)
    load_kw *= 0.6 * pv_kw.sum() / load_kw.sum()
    day_ahead = 0.032 + 0.026 * hump(9.0, 2.2) + 0.008 * hump(14.0, 3.0) + 0.02 * hump(19.0, 2.0)
    real_time = day_ahead + 0.006 * np.sin(hours / 24 * 4 * np.pi)
    columns = {
        "day_ahead_price": day_ahead,
        "real_time_price_forecast": real_time,
        "real_time_price": real_time + generator.normal(0.0, 0.005, 24),
        "load_forecast_kw": load_kw,
        "load_kw": load_kw * generator.normal(1.0, 0.05, 24),
        "pv_forecast_kw": pv_kw,
        "pv_kw": pv_kw * generator.normal(1.0, 0.15, 24),
    }
    return pd.DataFrame(columns, index=pd.date_range(_DAY, periods=24, freq="1h", name="time"))
