"""Seeded towns of unlike members: a synthetic one of homes and shops, and one resampled from a measured scenario."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from commonwatt.community.spec import Array
from commonwatt.examples.synthetic import BATTERY, HOURS, bump
from commonwatt.io.scenario.writing import write_scenario

DAY, ZONE, SERIES = datetime(2025, 5, 21), "Europe/Berlin", "series.parquet"
# An hourly market price with a solar dip and an evening peak, with network charges and tax.
SPOT = np.repeat((0.27 + 0.04 * bump(7.5, 1.5) - 0.1 * bump(13.5, 2.5) + 0.09 * bump(20.5, 1.8))[2::4], 4).round(4)
FEED_IN = (0.03, 0.06, 0.08, 0.12)
# Both bind: the first when the cars charge at night, the second at noon.
FEEDER_KW_EACH = {"import_limit_kw": 1.45, "export_limit_kw": 1.65}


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
    keys = {
        "horizon": {"start": DAY, "end": DAY + timedelta(days=1), "step": "15min", "timezone": ZONE},
        "tariff": {"import_price": {"file": SERIES, "column": "price"}, "export_price": 0.08},
        "sharing": {"fee": 0.03},
        "feeder": {key: members * each_kw for key, each_kw in FEEDER_KW_EACH.items() if feeder},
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


def write_resampled(folder: Path, case: Path, members: int) -> Path:
    """The case without its feeder. Each member draws a load, a roof and its cars from different buildings there.

    Loads are moved by up to an hour. Loads, roofs and batteries are scaled by up to a half either way.
    """
    rng, keys = np.random.default_rng(0), yaml.safe_load((case / "community.yaml").read_text())
    series = dict(pd.read_csv(case / "series.csv", parse_dates=["time"]))
    sources, buildings = keys["buildings"], []
    visits = [visit for source in sources for visit in source["evs"]]
    for number in range(members):
        name, (own, roof) = f"m{number:04d}", rng.choice(sources, 2)
        sizes = rng.uniform(0.5, 1.5, 3).round(2).tolist()
        series[f"{name}_load_kw"] = sizes[0] * np.roll(series[own["load"]["column"]], rng.integers(-4, 5))
        series[f"{name}_pv_kw"] = sizes[1] * series[roof["pv"]["column"]]
        ratings = "capacity_kwh", "charge_kw", "discharge_kw"
        buildings.append(
            {key: value for key, value in own.items() if key != "connection"}
            | {key: {"file": "series.csv", "column": f"{name}_{key}_kw"} for key in ("load", "pv")}
            | {
                "id": name,
                "batteries": [each | {key: sizes[2] * each[key] for key in ratings} for each in own["batteries"]],
                "evs": [visit | {"id": f"ev{k}"} for k, visit in enumerate(rng.choice(visits, len(own["evs"])))],
            }
        )
    folder.mkdir()
    pd.DataFrame(series).to_csv(folder / "series.csv", index=False)
    kept = {key: value for key, value in keys.items() if key not in ("format", "feeder")}
    write_scenario(folder / "community.yaml", kept | {"buildings": buildings}, "Resampled from measured data.")
    return folder / "community.yaml"
