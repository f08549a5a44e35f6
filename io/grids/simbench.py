"""A scenario from SimBench: a grid, and a building for each bus that has loads, PV or storage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.io.grids.elements import NO_REACTIVE_CONTROL, NO_STORE, Grid
from commonwatt.io.grids.radial import Switching, Tree, radial
from commonwatt.io.grids.rows import Notes, Row
from commonwatt.io.grids.simbench_files import Files, parse_code
from commonwatt.io.grids.simbench_grid import node, read_grid
from commonwatt.io.grids.simbench_profiles import SUNNIEST, Profiles, chosen_steps, read_profiles
from commonwatt.io.grids.writing import FILES, SCENARIO, Prices, power_factor, write_network
from commonwatt.io.scenario.writing import write_scenario
from commonwatt.io.staging import staged

Curtailing = Literal["none", "pv", "all"]
_BUILDINGS, _SERIES, _BATTERIES = "buildings.parquet", "series.parquet", "batteries.parquet"
# Each table of things that follow a profile: its column of rated MW, and the suffixes of its profiles' columns.
_PROFILED = {"Load": ("pLoad", ("_pload", "_qload")), "RES": ("pRES", ("",)), "PowerPlant": ("pPP", ("",))}
_ROWS_IN_A_GROUP = 50_000
_COMMENT = """Imported from SimBench; its licence (ODbL) and credit apply to the tables beside this file.
Heat pumps and EVs are part of the fixed load. Wind, biomass and water plants are buildings whose output is `pv`."""


@dataclass(frozen=True)
class Choices:
    """What to take from SimBench. `grid` is None for a folder that holds just one."""

    grid: str | None = None
    day: str = SUNNIEST
    days: int = 1
    curtail: Curtailing = "none"
    neutral_taps: bool = False


@dataclass
class _Building:
    """`rows` are its elements by table."""

    id: str
    bus: str
    is_plant: bool
    rows: dict[str, list[Row]] = field(default_factory=dict)

    def power_kw(self, tables: Sequence[str], profiles: dict[str, Profiles], steps: slice) -> Array:
        total_kw = np.zeros(steps.stop - steps.start)
        for table in tables:
            rating, suffixes = _PROFILED[table]
            for row in self.rows.get(table, ()):
                total_kw += (
                    1000 * row.number(rating) * profiles[table].columns[row.text("profile") + suffixes[0]][steps]
                )
        return total_kw


def import_simbench(path: Path, output: Path, choices: Choices, switching: Switching, prices: Prices) -> Path:
    """Writes community.yaml and its tables, and returns the scenario's path."""
    code = parse_code(choices.grid) if choices.grid is not None else None
    files = Files(path, code)
    grid = read_grid(files, code is None or code.has_switches, choices.neutral_taps)
    elements = {table: files.rows(table) for table in (*_PROFILED, "Storage")}
    grid.customers += [(row, node(grid, row)) for rows in elements.values() for row in rows]
    tree = radial(grid, switching)
    buildings = _buildings(grid, tree, elements)
    profiles = _profiles(files, buildings)
    times = next(iter(profiles.values())).times
    steps = chosen_steps(times, choices.day, choices.days, _solar_kw(buildings, profiles, len(times)))
    batteries = [battery for building in buildings for battery in _batteries(building, grid.notes)]
    tables = {"file": _BUILDINGS, "series": _SERIES} | ({"batteries": _BATTERIES} if batteries else {})
    with staged(output, (*FILES, *tables.values()), role="scenario") as target:
        _building_table(buildings, profiles, choices.curtail).to_parquet(target / _BUILDINGS, index=False)
        _write_series(target / _SERIES, buildings, profiles, times, steps)
        if batteries:
            pd.DataFrame(batteries).to_parquet(target / _BATTERIES, index=False)
        keys = {
            "name": code.text if code else path.resolve().name,
            "currency": "EUR",
            "horizon": _horizon(times, steps),
            **prices.scenario_keys(),
            "network": write_network(target, tree, grid.notes),
            "buildings": tables | {"defaults": {"pv_curtailable": choices.curtail != "none"}},
        }
        write_scenario(target / SCENARIO, keys, f"{_COMMENT}\n{prices.comment()}")
    grid.notes.warn()
    prices.warn()
    return output / SCENARIO


def _is_solar(row: Row) -> bool:
    """`lv_RES` stands for all the roofs of a low-voltage grid."""
    return row.text("type").upper().startswith(("PV", "LV_RES"))


def _buildings(grid: Grid, tree: Tree, elements: dict[str, list[Row]]) -> list[_Building]:
    """A bus's loads, PV and storage are behind one meter. Any other plant has a meter of its own."""
    buildings: dict[str, _Building] = {}
    for table, rows in elements.items():
        seen: dict[str, Row] = {}
        for row in rows:
            if seen.setdefault(row.id, row) is not row:
                raise row.fault(f"repeats {seen[row.id].place}; give each its own id")
            if (bus := tree.bus_of.get(row.text("node"))) is None:
                continue
            is_plant = table == "PowerPlant" or (table == "RES" and not _is_solar(row))
            name = row.id if is_plant else bus
            building = buildings.setdefault(name, _Building(name, bus, is_plant))
            if (building.bus, building.is_plant) != (bus, is_plant):
                raise row.fault(f"a plant and a bus or another plant share the id {name!r}; rename one")
            building.rows.setdefault(table, []).append(row)
            if row.number("qRES", 0.0) or row.number("qPP", 0.0) or row.text("calc_type") not in ("", "pq"):
                grid.notes.doubt(row, NO_REACTIVE_CONTROL)
    return list(buildings.values())


def _profiles(files: Files, buildings: list[_Building]) -> dict[str, Profiles]:
    profiles = {
        table: read_profiles(files, f"{table}Profile", users, suffixes)
        for table, (_, suffixes) in _PROFILED.items()
        if (users := [row for building in buildings for row in building.rows.get(table, ())])
    }
    if not profiles:
        raise InputError(f"{files.origin}: the grid has no loads and no plants to make a community of; add Load.csv")
    first, *others = profiles
    for table in others:
        if not profiles[table].times.equals(profiles[first].times):
            raise InputError(f"{files.origin}: {table}Profile.csv and {first}Profile.csv differ in their times")
    return profiles


def _solar_kw(buildings: list[_Building], profiles: dict[str, Profiles], steps: int) -> Array:
    rated_kw: dict[str, float] = {}
    for row in (row for building in buildings if not building.is_plant for row in building.rows.get("RES", ())):
        rated_kw[row.text("profile")] = rated_kw.get(row.text("profile"), 0.0) + 1000 * row.number("pRES")
    return sum((kw * profiles["RES"].columns[name] for name, kw in rated_kw.items()), np.zeros(steps))


def _building_table(buildings: list[_Building], profiles: dict[str, Profiles], curtail: Curtailing) -> pd.DataFrame:
    means = {name: values.mean() for name, values in profiles["Load"].columns.items()} if "Load" in profiles else {}

    def over_the_year(building: _Building) -> float:
        active = reactive = 0.0
        for row in building.rows.get("Load", ()):
            mean = means[f"{row.text('profile')}_pload"]
            active += row.number("pLoad") * mean
            reactive += row.number("qLoad", 0.0) * means.get(f"{row.text('profile')}_qload", mean)
        return power_factor(active, reactive)

    table = pd.DataFrame([(b.id, b.bus, over_the_year(b)) for b in buildings], columns=["id", "bus", "power_factor"])
    if curtail == "pv" and any(building.is_plant for building in buildings):
        table["pv_curtailable"] = pd.array([False if b.is_plant else None for b in buildings], "boolean")
    return table


def _batteries(building: _Building, notes: Notes) -> Iterator[dict[str, Any]]:
    for row in building.rows.get("Storage", ()):
        capacity_kwh, power_kw = 1000 * row.non_negative("eStore"), 1000 * row.non_negative("sR")
        if not capacity_kwh or not power_kw:
            notes.doubt(row, NO_STORE)
            continue
        efficiency, level, lost = (
            row.positive("etaStore"),
            row.non_negative("chargeLevel", 0.0),
            row.non_negative("sdStore", 0.0),
        )
        if efficiency > 1 or level > 1 or lost >= 100:
            raise row.fault(
                "etaStore and chargeLevel are shares up to 1, and sdStore is a percentage a day; correct it"
            )
        yield {
            "building": building.id,
            "id": row.id,
            "capacity_kwh": round(capacity_kwh, 6),
            "charge_kw": round(power_kw, 6),
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
            "initial_soc": level,
            "self_discharge_per_hour": 1 - (1 - lost / 100) ** (1 / 24),
        }


def _write_series(
    path: Path, buildings: list[_Building], profiles: dict[str, Profiles], times: pd.DatetimeIndex, steps: slice
) -> None:
    """A few buildings at a time: a year of a large grid does not fit in memory, and an actor skips others' groups."""
    starts = pa.array(times[steps].as_unit("s"))
    schema = pa.schema({"building": pa.string(), "time": starts.type, "load_kw": pa.float64(), "pv_kw": pa.float64()})
    size = max(_ROWS_IN_A_GROUP // len(starts), 1)
    with parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for group in (buildings[at : at + size] for at in range(0, len(buildings), size)):
            load_kw = np.concatenate([each.power_kw(("Load",), profiles, steps) for each in group])
            pv_kw = np.concatenate([each.power_kw(("RES", "PowerPlant"), profiles, steps) for each in group])
            ids = pa.array([each.id for each in group]).take(np.arange(len(group)).repeat(len(starts)))
            # A turbine at rest draws a little, which is load.
            powers = (load_kw - np.minimum(pv_kw, 0.0)).round(6), np.maximum(pv_kw, 0.0).round(6)
            writer.write_table(pa.table([ids, pa.concat_arrays([starts] * len(group)), *powers], schema=schema))


def _horizon(times: pd.DatetimeIndex, steps: slice) -> dict[str, Any]:
    step = times[1] - times[0]
    start, end = times[steps.start], times[steps.stop - 1] + step
    return {
        "start": start.tz_localize(None).to_pydatetime(),
        "end": end.tz_localize(None).to_pydatetime(),
        "step": f"{step.total_seconds() / 60:g}min",
        "timezone": str(times.tz),
    }
