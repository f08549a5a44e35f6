"""What the markets' examples share: scenario files that ship with the package, and one day of hourly curves."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.community.spec import Array

# The middle of each hour.
HOURS = np.arange(24) + 0.5


def copy_scenario(market: str, folder: Path, name: str = "scenario.yaml") -> None:
    (folder / name).write_text((files("commonwatt.markets") / market / name).read_text("utf-8"), "utf-8")


def write_series(folder: Path, day: str, columns: dict[str, Array], decimals: int) -> None:
    times = pd.date_range(day, periods=len(HOURS), freq="1h", name="time")
    pd.DataFrame(columns, times).round(decimals).to_csv(folder / "series.csv")


def bell(centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((HOURS - centre) / width) ** 2)


def clear_sky(noon: float, daylight_hours: float) -> Array:
    """PV output as a share of its peak."""
    height: Array = np.cos(np.clip((HOURS - noon) / daylight_hours, -0.5, 0.5) * np.pi)
    return height.round(12) ** 2
