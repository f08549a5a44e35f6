"""The bundled aggregator example: the vehicles of Vardanyan and Madsen's study, on synthetic prices."""

from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.markets.examples import copy_scenario
from commonwatt.markets.noise import autoregressive


def write(folder: Path) -> None:
    """Writes scenario.yaml, whole-day.yaml and the prices that both read."""
    for name in ("scenario.yaml", "whole-day.yaml"):
        copy_scenario("aggregator", folder, name)
    synthetic_prices().round(5).to_csv(folder / "prices.csv", lineterminator="\n")


def synthetic_prices() -> pd.DataFrame:
    """Five weeks of hourly prices per kWh, up to the end of the example's day."""
    times = pd.date_range(end="2024-03-12 23:00", periods=35 * 24, freq="h", tz="Europe/Copenhagen", name="time")
    shocks = np.random.default_rng(2024).standard_normal((4, len(times)))
    hour = np.asarray(times.hour, np.float64)
    shape = sum(size * np.exp(-(((hour - at) / 2.2) ** 2)) for at, size in ((3, -0.012), (8, 0.022), (18, 0.03)))
    day_ahead = 0.042 + shape + 0.007 * autoregressive(shocks[0], 0.92)
    need = autoregressive(shocks[1], 0.7)
    premium = 0.012 * np.exp(0.5 * autoregressive(shocks[2], 0.6))
    columns = {
        "day_ahead": day_ahead,
        "intraday": day_ahead + 0.002 * need + 0.003 * autoregressive(shocks[3], 0.7),
        "up": day_ahead + premium * (need > 0.6),
        "down": day_ahead - 0.8 * premium * (need < -0.4),
    }
    return pd.DataFrame(columns, times)
