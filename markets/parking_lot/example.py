"""The microgrid and the 20 cars of Khan et al. (Energies, 2023; CC BY 4.0), on synthetic curves."""

from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.community.spec import Array

# Tables 1 and 2 of the paper: capacity in kWh, range in km, hour of arrival and of departure, percent on arrival.
_CARS = (
    (54, 360, 9, 17, 52),
    (74, 370, 11, 17, 71),
    (28.9, 180, 6, 24, 60),
    (57.5, 380, 11, 17, 53),
    (74, 385, 13, 18, 78),
    (91, 425, 1, 19, 66),
    (28.5, 170, 8, 21, 33),
    (58, 350, 8, 13, 84),
    (45, 235, 8, 17, 48),
    (83.7, 400, 12, 22, 57),
    (39, 235, 9, 24, 49),
    (39.2, 230, 4, 19, 44),
    (78, 410, 10, 12, 51),
    (25, 165, 10, 21, 59),
    (50.8, 300, 10, 16, 72),
    (90.6, 525, 6, 18, 66),
    (85, 405, 14, 17, 72),
    (46.3, 210, 12, 18, 70),
    (74, 350, 8, 20, 74),
    (21.3, 130, 11, 16, 24),
)
_SCENARIO = """\
# The cars, generators and battery are from Khan et al., Energies 16, 6359, 2023 (CC BY 4.0), and the commuters'
# spreads are close to its Table 2. The curves in series.csv, the power ratings and the targets are synthetic.
format: 1
name: Commercial microgrid and parking lot (synthetic)
currency: KRW
horizon: {start: 2024-05-14 00:00, end: 2024-05-15 00:00, step: 1h, timezone: Asia/Seoul}
prices:
  grid_buy: {file: series.csv, column: grid_buy, unit: KRW/kWh}
  grid_sell: {file: series.csv, column: grid_sell, unit: KRW/kWh}
  internal_buy: {file: series.csv, column: internal_buy, unit: KRW/kWh}
  internal_sell: {file: series.csv, column: internal_sell, unit: KRW/kWh}
incentive:
  grid_demand: {file: series.csv, column: grid_demand_kw}
  peak_above_kw: 6500
weights: [0.9, 0.7, 0.5, 0.3, 0.1]
fleet_study: {sizes: [30, 40, 50], weight: 0.5, draws: 3}
seed: 25
microgrid:
  load: {file: series.csv, column: load_kw}
  pv: {file: series.csv, column: pv_kw}
  generators:
    - {id: dg1, max_kw: 100, cost: 80}
    - {id: dg2, max_kw: 150, cost: 100}
  batteries:
    - {capacity_kwh: 100, charge_kw: 50, charge_efficiency: 0.95, discharge_efficiency: 0.95, initial_soc: 0.2}
lot:
  charge_kw: 11
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  min_soc: 0.2
  max_soc: 0.9
  target_soc: 0.6
"""
_COMMUTERS = """\
  commuters:
    arrival: {mean: "09:00", deviation_hours: 3}
    departure: {mean: "18:00", deviation_hours: 3}
    distance: {median_km: 48, sigma: 0.4}
    start_soc: [0.6, 0.9]
    models:
"""


def write(folder: Path) -> None:
    _series().round(2).to_csv(folder / "series.csv")
    cars = [
        f"    - {{id: ev{number}, capacity_kwh: {kwh}, arrival: 2024-05-14 {arrival:02}:00, "
        f"departure: 2024-05-14 {departure:02}:00, initial_soc: {percent / 100}}}\n"
        for number, (kwh, _, arrival, departure, percent) in enumerate(_CARS, 1)
    ]
    models = [f"      - {{capacity_kwh: {kwh}, range_km: {km}}}\n" for kwh, km, *_ in _CARS]
    (folder / "scenario.yaml").write_text("".join([_SCENARIO, "  cars:\n", *cars, _COMMUTERS, *models]), "utf-8")


def _series() -> pd.DataFrame:
    """Shaped after the paper's account: spare generators at night, a deficit by day, and a peak from 09:00 to 19:00."""
    hours = np.arange(24) + 0.5

    def hump(centre: float, width: float) -> Array:
        return np.exp(-0.5 * ((hours - centre) / width) ** 2)

    buy = 112 + 48 * hump(14.0, 3.5)
    sell = buy - 25
    columns = {
        "grid_buy": buy,
        "grid_sell": sell,
        "internal_buy": sell + 15,
        "internal_sell": sell + 10,
        "grid_demand_kw": 5000 + 3000 * hump(14.0, 4.3),
        "load_kw": 130 + 380 * hump(14.0, 3.8),
        "pv_kw": 100 * np.maximum(np.cos((hours - 12.5) / 13 * np.pi), 0.0) ** 2 * (np.abs(hours - 12.5) < 6.5),
    }
    return pd.DataFrame(columns, index=pd.date_range("2024-05-14", periods=24, freq="1h", name="time"))
