"""The commercial building of Liu et al. (IEEE Transactions on Smart Grid, 2019), on synthetic curves."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from commonwatt.community.spec import Array

# The root mean squared errors of the PV forecast in the paper's ten trials.
PV_ERRORS_KW = (19.2, 34.6, 23.8, 45.2, 57.3, 77.4, 65.8, 82.5, 103.6, 106.3)
_HOURS = np.arange(24) + 0.5
_SCENARIO = """\
# The cars, the lot and the two flat prices are those of Liu et al., IEEE Transactions on Smart Grid, 2019
# (doi:10.1109/TSG.2018.2871171). The curves in series.csv and the drivers' habits are synthetic.
format: 1
name: Commercial building (synthetic)
currency: DKK
horizon: {start: 2024-06-18 00:00, end: 2024-06-19 00:00, step: 1h, timezone: Europe/Copenhagen}
seed: 1
tariff:
  import_price: {file: series.csv, column: import_price}
  export_price: {file: series.csv, column: export_price}
charging_price: 0.8
deviation_price: 0.3
places: 250
expected:
  load: {file: series.csv, column: load_kw}
  pv: {file: series.csv, column: pv_forecast_kw}
  pv_error: 0.2
  fleets:
    - &staff {id: staff, count: 200, arrival: "08:00", arrival_sd: 75min, stay: 8.5h, stay_sd: 75min,
              charge_kw: 10, capacity_kwh: 60, arrival_soc: 0.45, arrival_soc_sd: 0.1, min_soc: 0.2,
              target_soc: 0.85, response_rates: [0, 400, 800]}
    - &visitors {<<: *staff, id: visitor, count: 80, arrival: "12:00", arrival_sd: 2.5h, stay: 4h, stay_sd: 1h}
actual:
  pv: {file: series.csv, column: pv_kw}
  fleets:
    - {<<: *staff, arrival: "07:50"}
    - *visitors
  # One driver who does not respond, one who does, and one whose plans change at 11:00.
  drivers:
    - &driver {id: ev1, arrival: 2024-06-18 08:00, departure: 2024-06-18 17:00, charge_kw: 10,
               capacity_kwh: 60, arrival_soc: 0.5, target_soc: 0.85, response_rate: 0}
    - {<<: *driver, id: ev2, response_rate: 800}
    - {<<: *driver, id: ev3, response_rate: 400, changes: [{time: 2024-06-18 11:00, response_rate: 0}]}
"""


def write(folder: Path) -> None:
    # At this level unmanaged charging has about the paper's import bill.
    import_price = 0.35 + 0.1 * _bell(8.5, 2.5) + 0.05 * _bell(13.0, 3.0) + 0.12 * _bell(18.5, 2.0)
    forecast_kw = _clear_sky_kw(13.0)
    # As in the paper, the peak comes at another time and the output swings around the forecast.
    pv_kw = _clear_sky_kw(13.5) * (1 + 0.1 * _clouds(0))
    columns = {
        "import_price": import_price,
        "export_price": 0.7 * import_price,
        "load_kw": 110 + 330 * _bell(13.0, 3.5),
        "pv_forecast_kw": forecast_kw,
        "pv_kw": pv_kw * forecast_kw.sum() / pv_kw.sum(),
    }
    times = pd.date_range("2024-06-18", periods=24, freq="1h", name="time")
    pd.DataFrame(columns, index=times).round(4).to_csv(folder / "series.csv")
    (folder / "scenario.yaml").write_text(_SCENARIO, encoding="utf-8")


def pv_with_error(rmse_kw: float, seed: int) -> Array:
    """A day of PV that lies `rmse_kw` from the example's forecast."""
    forecast_kw, clouds = _clear_sky_kw(13.0), _clouds(seed)

    def pv_kw(size: float) -> Array:
        return forecast_kw * np.maximum(1 + size * clouds, 0.0)

    return pv_kw(brentq(lambda size: np.sqrt(np.mean((pv_kw(size) - forecast_kw) ** 2)) - rmse_kw, 0.0, 100.0))


def _bell(centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((_HOURS - centre) / width) ** 2)


def _clear_sky_kw(noon: float) -> Array:
    height: Array = np.cos(np.clip((_HOURS - noon) / 16, -0.5, 0.5) * np.pi)
    return 600 * height.round(12) ** 2


def _clouds(seed: int) -> Array:
    """Noise of unit variance that takes about two hours to change."""
    noise = np.random.default_rng(seed).normal(size=24)
    for hour in range(1, 24):
        noise[hour] = 0.6 * noise[hour - 1] + 0.8 * noise[hour]
    return noise
