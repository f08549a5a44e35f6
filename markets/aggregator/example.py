"""The bundled aggregator example: the vehicles of Vardanyan and Madsen's study, on synthetic prices."""

from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.community.spec import Array

_SCENARIO = """\
# {purpose}
# The vehicle and the numbers of scenarios and steps are the paper's. Prices and driving patterns are synthetic.
format: 1
name: EV aggregator
currency: EUR
horizon: {{start: 2024-03-12 00:00, end: 2024-03-13 00:00, step: 1h, timezone: Europe/Copenhagen}}
seed: 1
fleet:
  - id: ev
    vehicles: {vehicles}
    capacity_kwh: 50
    charge_kw: 6
    discharge_kw: 6
    charge_efficiency: 0.9
    discharge_efficiency: 0.93
    min_soc: 0.2
    max_soc: 1.0
    initial_soc: 0.6
    final_soc: 0.6
    battery_cost_per_kwh: 200
    wear_slope: -0.0013
    owner_price: 0.05            # per kWh into a battery, and paid back per kWh out of it
    mobility:                    # value: weight
      travel_probability: 0.8
      start_hour: {{6: 10, 7: 25, 8: 20, 9: 8, 10: 5, 12: 5, 14: 7, 15: 8, 16: 7, 17: 5}}
      distance_km: {{10: 22, 20: 22, 35: 22, 50: 16, 75: 11, 100: 7}}
      stay_hours: {{1: 3, 3: 3, 8: 4}}
      consumption_kwh_per_km: 0.18
markets:
  day_ahead:
    price: {{file: prices.csv, column: day_ahead}}
  intraday:
    price: {{file: prices.csv, column: intraday}}
    spread: 0.002
  balancing:
    up: {{file: prices.csv, column: up}}
    down: {{file: prices.csv, column: down}}
  imbalance_penalty: 0.02
  curve_steps: 3
scenarios: {{drawn: 1000, kept: 30, history_days: 28}}
risk:
  weight: 0.1
  confidence: 0.9
  period: hour
{more}"""
_WHOLE_DAY = """\
  frontier: [0, 0.1, 0.3, 1]
replanning: {every: 6h}
"""


def write(folder: Path) -> None:
    """Writes scenario.yaml, whole-day.yaml and the prices that both read."""
    for name, purpose, vehicles, more in (
        ("scenario.yaml", "Bids for one day. Set the fleet's size with `vehicles`.", 30, ""),
        ("whole-day.yaml", "Bids, the profit-risk frontier, and the day played out with re-planning.", 10, _WHOLE_DAY),
    ):
        (folder / name).write_text(_SCENARIO.format(purpose=purpose, vehicles=vehicles, more=more), encoding="utf-8")
    synthetic_prices().round(5).to_csv(folder / "prices.csv", lineterminator="\n")


def synthetic_prices() -> pd.DataFrame:
    """Five weeks of hourly prices per kWh, up to the end of the example's day."""
    random = np.random.default_rng(2024)
    times = pd.date_range(end="2024-03-12 23:00", periods=35 * 24, freq="h", tz="Europe/Copenhagen", name="time")
    hour = np.asarray(times.hour, np.float64)
    shape = sum(size * np.exp(-(((hour - at) / 2.2) ** 2)) for at, size in ((3, -0.012), (8, 0.022), (18, 0.03)))
    day_ahead = 0.042 + shape + 0.007 * _drifting(random, len(times), 0.92)
    need = _drifting(random, len(times), 0.7)
    premium = 0.012 * np.exp(0.5 * _drifting(random, len(times), 0.6))
    columns = {
        "day_ahead": day_ahead,
        "intraday": day_ahead + 0.002 * need + 0.003 * _drifting(random, len(times), 0.7),
        "up": day_ahead + premium * (need > 0.6),
        "down": day_ahead - 0.8 * premium * (need < -0.4),
    }
    return pd.DataFrame(columns, times)


def _drifting(random: np.random.Generator, count: int, persistence: float) -> Array:
    values = random.standard_normal(count)
    for t in range(1, count):
        values[t] = persistence * values[t - 1] + np.sqrt(1 - persistence**2) * values[t]
    return values
