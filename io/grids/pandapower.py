"""A scenario from a pandapower grid: its network, and a building for each bus that has loads, plants or storage."""

import warnings
from dataclasses import dataclass, field
from math import acos, tan
from pathlib import Path
from typing import Any

from commonwatt.community.errors import CommonwattWarning
from commonwatt.io.grids.elements import NO_EQUIVALENT, NO_REACTIVE_CONTROL, NO_STORE, Source
from commonwatt.io.grids.pandapower_file import Net
from commonwatt.io.grids.pandapower_grid import TABLES, Reader
from commonwatt.io.grids.radial import Switching, radial
from commonwatt.io.grids.rows import Notes, Row
from commonwatt.io.grids.writing import FILES, SCENARIO, Prices, power_factor, write_network
from commonwatt.io.scenario.writing import write_scenario
from commonwatt.io.staging import staged

_LOADS, _PLANTS = ("load", "asymmetric_load", "motor", "ward", "xward"), ("sgen", "asymmetric_sgen", "gen")
_CUSTOMERS = (*_LOADS, *_PLANTS, "storage")
_HORIZON = {"start": "2025-01-01 00:00", "end": "2025-01-02 00:00", "step": "60min", "timezone": "UTC"}
_COMMENT = """Imported from pandapower. An id is a table and an index there, as in line12.
The file holds one moment, so the horizon is a placeholder, and each load and pv is constant: give them series."""


@dataclass
class _Building:
    load_kva: complex = 0j
    pv_kw: float = 0.0
    batteries: list[dict[str, Any]] = field(default_factory=list)

    def scenario_keys(self, bus: str) -> dict[str, Any]:
        # A plant that draws power is a load.
        load_kw, pv_kw = self.load_kva.real - min(self.pv_kw, 0.0), max(self.pv_kw, 0.0)
        keys: dict[str, Any] = {"id": bus, "bus": bus, "load": round(load_kw, 6)}
        keys |= {"power_factor": factor} if (factor := power_factor(load_kw, self.load_kva.imag)) < 1 else {}
        keys |= {"pv": round(pv_kw, 6)} if pv_kw else {}
        return keys | ({"batteries": self.batteries} if self.batteries else {})


def import_pandapower(path: Path, output: Path, switching: Switching, prices: Prices) -> Path:
    """Writes community.yaml and the network's tables, and returns the scenario's path."""
    net = Net(path)
    reader = Reader(net)
    grid, customers = reader.grid, []
    for table in _CUSTOMERS:
        for row, (bus,) in reader.in_service(table, "bus"):
            if table == "gen" and row.flag("slack", False):
                grid.sources.append(Source(row, bus, row.positive("vm_pu", 1.0)))
            else:
                customers.append((table, row, bus))
    grid.customers += [(row, bus) for _, row, bus in customers]
    for table in (table for table in net.tables() if table not in (*TABLES, *_CUSTOMERS)):
        # Only what can be in service acts on a power flow: shunts, converters and controllers, but no costs or places.
        for row in (row for row in net.rows(table) if "in_service" in row.cells):
            grid.notes.doubt(row, NO_EQUIVALENT)
    tree = radial(grid, switching)
    buildings: dict[str, _Building] = {}
    for table, row, bus in customers:
        if bus in tree.bus_of:
            _add(buildings.setdefault(tree.bus_of[bus], _Building()), table, row, grid.notes)
    with staged(output, FILES, role="scenario") as target:
        # A scenario needs a building, even where the grid has no load.
        placed = buildings or {tree.branches[-1].to_bus: _Building()}
        order = (bus.row.id for bus in tree.buses)
        keys = {
            "name": net.name or path.stem,
            "currency": "EUR",
            "horizon": _HORIZON,
            **prices.scenario_keys(),
            "network": write_network(target, tree, grid.notes),
            "buildings": [building.scenario_keys(bus) for bus in order if (building := placed.get(bus))],
        }
        write_scenario(target / SCENARIO, keys, f"{_COMMENT}\n{prices.comment()}")
    grid.notes.warn()
    prices.warn()
    unread = (
        "; its profiles are not read, but `commonwatt import simbench` reads SimBench's" if net.has_profiles else ""
    )
    held = "constant powers" if buildings else "one empty building"
    message = f"{SCENARIO} has {held} on a placeholder day; give it your own horizon and series{unread}"
    warnings.warn(message, CommonwattWarning, stacklevel=2)
    return output / SCENARIO


def _add(building: _Building, table: str, row: Row, notes: Notes) -> None:
    if table == "storage":
        building.batteries += _batteries(row, notes)
        return
    power_kva = 1000 * _power_mva(table, row, notes) * row.number("scaling", 1.0)
    if table in _PLANTS:
        building.pv_kw += power_kva.real
        if power_kva.imag or table == "gen":
            notes.doubt(row, NO_REACTIVE_CONTROL)
        return
    building.load_kva += power_kva
    if power_kva.imag < 0 or (power_kva.imag and power_kva.real <= 0):
        notes.doubt(row, "a building's reactive power is kept only where its summed load draws power and lags")
    if any(row.number(key, 0.0) for key in row.cells if key.startswith("const_")):
        notes.doubt(row, "loads are imported as constant power, whatever the voltage")


def _power_mva(table: str, row: Row, notes: Notes) -> complex:
    if table.startswith("asymmetric"):
        notes.doubt(row, "the three phases are added up, since a network is balanced")
        return sum(complex(row.number(f"p_{phase}_mw", 0.0), row.number(f"q_{phase}_mvar", 0.0)) for phase in "abc")
    if table == "motor":
        drawn_mw = (
            row.number("pn_mech_mw") * row.number("loading_percent", 100.0) / row.positive("efficiency_percent", 100.0)
        )
        if (cos_phi := row.positive("cos_phi")) > 1:
            raise row.fault(f"cos_phi is {cos_phi:g}; give at most 1")
        return complex(drawn_mw, drawn_mw * tan(acos(cos_phi)))
    if table.endswith("ward"):
        notes.doubt(row, "a ward is imported as the load that it draws at nominal voltage, without voltage control")
        return sum(complex(row.number(f"p{part}_mw", 0.0), row.number(f"q{part}_mvar", 0.0)) for part in "sz")
    return complex(row.number("p_mw"), row.number("q_mvar", 0.0))


def _batteries(row: Row, notes: Notes) -> list[dict[str, Any]]:
    capacity_mwh = row.non_negative("max_e_mwh", 0.0)
    power_mw = row.non_negative("sn_mva", 0.0) or max(
        abs(row.number(key, 0.0)) for key in ("max_p_mw", "min_p_mw", "p_mw")
    )
    if not capacity_mwh or not power_mw:
        notes.doubt(row, NO_STORE)
        return []
    lowest = row.non_negative("min_e_mwh", 0.0) / capacity_mwh
    level = row.non_negative("soc_percent", 100 * max(lowest, 0.5)) / 100
    if lowest > 1 or level > 1:
        raise row.fault("min_e_mwh or soc_percent is more than it holds; lower it")
    notes.doubt(row, "storage becomes a battery without losses, whose power the plan sets")
    sizes = {"capacity_kwh": 1000 * capacity_mwh, "charge_kw": 1000 * power_mw, "min_soc": lowest, "initial_soc": level}
    return [{"id": row.id} | {key: round(value, 6) for key, value in sizes.items()}]
