"""A winter town with heat pumps and members' own peak charges: ADMM against PIQP, and what appliances add."""

import argparse
import tempfile
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
import yaml
from measuring import heading, solve_command, verdicts
from tariffs import ours, piqp

import commonwatt
from commonwatt.io.scenario.writing import write_scenario

MEASURED = Path(__file__).resolve().parents[2] / "shared" / "cases" / "extended" / "winter"
SERIES = "series.parquet"
PROGRAMMES = {"dishes": [2.0, 0.2, 0.2, 1.5], "washing": [2.1, 0.4, 0.3], "dryer": [0.9, 0.9, 0.8]}


def write_winter_town(folder: Path, case: Path, members: int, appliances: bool = False) -> Path:
    """Each member draws its load, its roof with any battery, its heating, its cars and its connection separately.

    Load and heat demand are moved by up to an hour. Every size is scaled by up to 30% either way.
    """
    rng, keys = np.random.default_rng(0), yaml.safe_load((case / "community.yaml").read_text())
    series, sources, buildings = dict(pd.read_parquet(case / SERIES)), keys["buildings"], []

    def varied(declared: dict[str, Any], column: str, size: float, most_shift: int) -> dict[str, str]:
        series[column] = size * np.roll(series[declared["column"]], rng.integers(-most_shift, most_shift + 1))
        return {"file": SERIES, "column": column}

    def sized(declared: dict[str, Any], size: float, *names: str) -> dict[str, Any]:
        return declared | {name: round(size * declared[name], 3) for name in names}

    for number in range(members):
        name, (home, roof, heated, cars, meter) = f"m{number:04d}", rng.choice(sources, 5)
        load, pv, battery, heat, mass = rng.uniform(0.7, 1.3, 5).tolist()
        member = {"id": name, "load": varied(home["load"], f"{name}_load_kw", load, 4), "heat_pumps": []}
        if "pv" in roof:
            member |= {"pv": varied(roof["pv"], f"{name}_pv_kw", pv, 0), "pv_curtailable": True}
        ratings = "capacity_kwh", "charge_kw", "discharge_kw"
        member["batteries"] = [sized(each, battery, *ratings) for each in roof.get("batteries", [])]
        for pump in (sized(each, heat, "power_kw") for each in heated.get("heat_pumps", [])):
            if "tank" in pump:
                demand = varied(pump["tank"]["demand_kw"], f"{name}_heat_kw", heat, 4)
                pump["tank"] = sized(pump["tank"], heat * mass, "capacity_kwh") | {"demand_kw": demand}
            else:
                pump["room"] = sized(sized(pump["room"], heat, "loss_kw_per_k"), mass, "capacity_kwh_per_k")
            member["heat_pumps"].append(pump)
        buildings.append(member | {"evs": cars.get("evs", []), "connection": meter.get("connection", {})})
    for member in buildings if appliances else ():
        member["appliances"] = [
            _appliance(rng, pd.Timestamp(keys["horizon"]["start"]), kind) for kind in PROGRAMMES if rng.random() < 0.5
        ]
    folder.mkdir()
    pd.DataFrame(series).to_parquet(folder / SERIES)
    kept = {key: value for key, value in keys.items() if key != "format"}
    write_scenario(folder / "community.yaml", kept | {"buildings": buildings}, "Resampled from measured data.")
    return folder / "community.yaml"


def _appliance(rng: np.random.Generator, day: pd.Timestamp, kind: str) -> dict[str, Any]:
    earliest = day.to_pydatetime() + timedelta(minutes=int(rng.integers(360, 840)))
    window = {"earliest": earliest, "latest": earliest + timedelta(minutes=int(rng.integers(180, 600)))}
    return {"id": kind, "power_kw": PROGRAMMES[kind], "step": "30min", **window}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=180, help="seconds for PIQP")
    parser.add_argument("--quick", action="store_true", help="a smoke run on 60 members")
    parser.add_argument("--measured", type=Path, default=MEASURED, help="a scenario folder to resample")
    options = parser.parse_args()
    if not options.measured.exists():
        print(f"Not run: no scenario in {options.measured}; name its folder with --measured.")
        return
    members = 60 if options.quick else 1000
    with tempfile.TemporaryDirectory() as scratch:
        town = write_winter_town(Path(scratch, "town"), options.measured, members)
        # The kernel compiles once for an installation.
        solve_command(town, Path(scratch, "warm"), "--runtime", "local")
        heading(f"{members:,} members", "Seconds to solve", "Rounds", "Cost", "Proven gap", "Whole command")
        own = ours("Heat pumps and own peaks", town, peers.GAP)
        peer = piqp("PIQP, lean", peers.lean_program(commonwatt.load(town)), peers.GAP, options.limit)
        busy = write_winter_town(Path(scratch, "busy"), options.measured, members, appliances=True)
        ours("The same with appliances", busy, peers.GAP)
    verdicts([("A winter town 20 times below PIQP", f"{peer / own:.1f} times", peer >= 20 * own)])


if __name__ == "__main__":
    main()
