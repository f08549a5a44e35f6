"""A seeded synthetic town of unlike homes and shops, on a spring day. Nothing here is measured."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.spec import Array
from commonwatt.examples.synthetic import BATTERY, HOURS, bump
from commonwatt.io.scenario.writing import write_scenario

DAY, ZONE, SERIES = datetime(2025, 5, 21), "Europe/Berlin", "series.parquet"
# An hourly market price with a solar dip and an evening peak, with network charges and tax.
SPOT = np.repeat((0.27 + 0.04 * bump(7.5, 1.5) - 0.1 * bump(13.5, 2.5) + 0.09 * bump(20.5, 1.8))[2::4], 4).round(4)
FEED_IN = (0.03, 0.06, 0.08, 0.12)


def write_town(folder: Path, members: int, tariffs: int = 13, minimum_kw: float = 4.1, feeder: bool = True) -> Path:
    """The same members whatever the other arguments. A third stay on the spot tariff unless each has its own."""
    rng, retail = np.random.default_rng(0), np.random.default_rng(1)
    series: dict[str, Any] = {"time": pd.date_range(DAY, periods=len(HOURS), freq="15min", tz=ZONE), "price": SPOT}
    buildings = [_member(rng, f"m{number:04d}", series, minimum_kw) for number in range(members)]
    offers = [
        {"import_price": round(retail.uniform(0.24, 0.38), 5), "export_price": float(retail.choice(FEED_IN))}
        for _ in range(tariffs - 1)
    ]
    for number, building in enumerate(buildings[1:] if offers else []):
        if tariffs >= members or number % 3:
            building["tariff"] = offers[number % len(offers) if tariffs >= members else retail.integers(len(offers))]
    base_kw = sum(values * (-1 if name.endswith("pv_kw") else 1) for name, values in series.items() if "_kw" in name)
    keys = {
        "horizon": {"start": DAY, "end": DAY + timedelta(days=1), "step": "15min", "timezone": ZONE},
        "tariff": {"import_price": {"file": SERIES, "column": "price"}, "export_price": 0.08},
        "sharing": {"fee": 0.03},
        "feeder": {"import_limit_kw": float(base_kw.max()), "export_limit_kw": -0.7 * float(base_kw.min())}
        if feeder
        else {},
        "buildings": buildings,
    }
    folder.mkdir()
    pd.DataFrame(series).to_parquet(folder / SERIES)
    write_scenario(folder / "community.yaml", keys, "Synthetic data.")
    return folder / "community.yaml"


def _member(rng: np.random.Generator, name: str, series: dict[str, Any], minimum_kw: float) -> dict[str, Any]:
    def filed(column: str, values: Array) -> dict[str, str]:
        series[f"{name}_{column}"] = values.round(3)
        return {"file": SERIES, "column": f"{name}_{column}"}

    is_shop = rng.random() < 1 / 12
    if is_shop:
        load_kw = rng.uniform(6, 25) * (0.2 + np.minimum(1.4 * bump(rng.uniform(11, 14), 3.2), 1.0))
    else:
        routine = 0.3 + rng.random() * bump(rng.uniform(6, 9), 1.0) + 2 * rng.random() * bump(rng.uniform(17, 21), 1.6)
        load_kw = rng.lognormal(0.0, 0.4) * routine + 2.0 * (rng.random(len(HOURS)) < 0.04)
    member: dict[str, Any] = {"id": name, "load": filed("load_kw", load_kw * rng.lognormal(0.0, 0.2, len(HOURS)))}
    if rng.random() < 0.6:
        peak_kw = rng.uniform(20, 70) if is_shop else rng.uniform(4, 12)
        sun = np.maximum(1 - ((HOURS - rng.uniform(12, 15)) / 7.0) ** 2, 0.0) ** 2
        member |= {"pv": filed("pv_kw", peak_kw * sun * rng.beta(5, 2, len(HOURS))), "pv_curtailable": True}
        if rng.random() < 0.6:
            capacity_kwh = round(peak_kw * rng.uniform(0.7, 1.4), 1)
            member["batteries"] = [{"capacity_kwh": capacity_kwh, "charge_kw": capacity_kwh / 2, **BATTERY}]
    if rng.random() < 0.55:
        arrival = DAY + timedelta(minutes=int(rng.integers(0, 60) if rng.random() < 0.5 else rng.integers(480, 1020)))
        stay = {"arrival": arrival, "departure": arrival + timedelta(minutes=int(rng.integers(300, 400)))}
        charger = {"charge_kw": 11.0, "min_charge_kw": minimum_kw, "charge_efficiency": 0.92}
        member["evs"] = [{"id": "ev", **stay, "energy_kwh": round(rng.uniform(4, 25), 1), **charger}]
    return member
