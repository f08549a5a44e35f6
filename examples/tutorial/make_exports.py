"""Writes the tutorial's four meter files for 2024, each in the style of another portal.

They are synthetic: nothing in them is measured, and every run writes the same values.

    python examples/tutorial/make_exports.py FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]

TIMES = pd.date_range("2024-01-01", "2025-01-01", freq="30min", tz="Europe/Vienna", inclusive="left")
STEP, STEP_HOURS = pd.Timedelta("30min"), 0.5
HOUR = (TIMES.hour + TIMES.minute / 60).to_numpy()
DAY, WEEKDAY = TIMES.day_of_year.to_numpy(), TIMES.day_of_week.to_numpy()
LATITUDE, LONGITUDE_DEGREES, ROOF_KW = np.radians(48.2), 16.4, 60
NOTICE = "Synthetic data for the commonwatt tutorial: nothing here is measured"


def between(start: float, end: float) -> Array:
    return ((start <= HOUR) & (end > HOUR)).astype(float)


def varied(load_kw: Array, random: np.random.RandomState) -> Array:
    """With noise, and higher in winter."""
    return load_kw * (1 + 0.15 * np.cos(2 * np.pi * (DAY - 15) / 366)) * random.uniform(0.85, 1.15, len(TIMES))


def roof_kw(random: np.random.RandomState) -> Array:
    middles = (TIMES + STEP / 2).tz_convert("UTC")
    angle = np.radians(15 * (middles.hour + middles.minute / 60 - 12).to_numpy() + LONGITUDE_DEGREES)
    declination = np.radians(23.44) * np.sin(2 * np.pi * (DAY - 81) / 366)
    height = np.sin(LATITUDE) * np.sin(declination) + np.cos(LATITUDE) * np.cos(declination) * np.cos(angle)
    clear_sky = random.uniform(0.3, 1.0, 367)[DAY]
    return ROOF_KW * clear_sky * np.maximum(height, 0)


def grid_operator_export(load_kw: Array) -> str:
    """Semicolons, decimal commas, and kWh from one local time to the next."""
    table = {"Datum": TIMES.strftime("%d.%m.%Y"), "von": TIMES.strftime("%H:%M")}
    table |= {"bis": (TIMES + STEP).strftime("%H:%M"), "Verbrauch (kWh)": load_kw * STEP_HOURS}
    return pd.DataFrame(table).to_csv(index=False, sep=";", decimal=",", float_format="%.3f", lineterminator="\n")


def inverter_export(pv_kw: Array) -> str:
    """Watts, by UTC."""
    table = {"Interval start (UTC)": TIMES.tz_convert("UTC").strftime("%Y-%m-%d %H:%M"), "AC power (W)": pv_kw * 1000}
    return pd.DataFrame(table).to_csv(index=False, float_format="%.0f", lineterminator="\n")


def retailer_export(load_kw: Array) -> str:
    """kWh by the end of each interval, with two hours missing."""
    table = {"Interval end": (TIMES + STEP).strftime("%d/%m/%Y %H:%M"), "Usage (kWh)": load_kw * STEP_HOURS}
    is_lost = (TIMES.strftime("%m-%d") == "06-12") & (between(14, 16) > 0)
    return pd.DataFrame(table)[~is_lost].to_csv(index=False, float_format="%.3f", lineterminator="\n")


def register_export(load_kw: Array) -> str:
    """The meter's running total, read every hour."""
    times = TIMES.append(TIMES[-1:] + STEP).strftime("%Y-%m-%dT%H:%M%z")
    table = {"Read at": times, "Meter reading (kWh)": 182_400 + np.append(0, np.cumsum(load_kw * STEP_HOURS))}
    return pd.DataFrame(table)[::2].to_csv(index=False, float_format="%.2f", lineterminator="\n")


EXPORTS = {
    "school": grid_operator_export,
    "school-roof": inverter_export,
    "bakery": retailer_export,
    "flats": register_export,
}


def drawn_kw() -> dict[str, Array]:
    # Unlike the newer generators, this one keeps its numbers from one NumPy version to the next.
    random = np.random.RandomState(1)
    return {
        "school": varied(2 + 9 * between(7.5, 16) * (WEEKDAY < 5), random),
        "school-roof": roof_kw(random),
        "bakery": varied(2.5 + (11 * between(3, 8) + 4 * between(8, 18)) * (WEEKDAY < 6), random),
        "flats": varied(3 + 3 * between(6, 8.5) + 1.5 * between(11, 14) + 7 * between(17.5, 22.5), random),
    }


def write_exports(folder: Path) -> None:
    paths = {name: folder / f"{name}.csv" for name in EXPORTS}
    for path in paths.values():
        if path.exists() and not path.read_bytes().startswith(NOTICE.encode()):
            raise SystemExit(f"{path} is in the way, and this script did not write it; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name, kw in drawn_kw().items():
        paths[name].write_text(f"{NOTICE}\n\n{EXPORTS[name](kw)}", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    write_exports(parser.parse_args().folder)
