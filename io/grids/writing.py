"""What both importers write: the network's tables, the notes, and the keys that no grid gives."""

import warnings
from collections import Counter
from dataclasses import dataclass
from math import hypot, isclose, isfinite
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.io.grids.elements import Branch, Bus
from commonwatt.io.grids.radial import MAX_PU, MIN_PU, Tree
from commonwatt.io.grids.rows import NOTES, Notes

SCENARIO, _BUSES, _BRANCHES = "community.yaml", "buses.csv", "branches.csv"
FILES = (SCENARIO, _BUSES, _BRANCHES, NOTES)
_ASSUMED_PRICES = {"import_price": 0.30, "export_price": 0.08, "fee": 0.03}


@dataclass(frozen=True)
class Prices:
    """Per kWh. None is a price that the user has not set."""

    import_price: float | None = None
    export_price: float | None = None
    fee: float | None = None

    def __post_init__(self) -> None:
        for key, price in vars(self).items():
            if price is not None and not isfinite(price):
                raise InputError(f"{_option(key)} {price}: give a price per kWh, such as {_ASSUMED_PRICES[key]}")
        if self.fee is not None and self.fee < 0:
            raise InputError(f"--fee {self.fee:g}: give 0 or more")

    def scenario_keys(self) -> dict[str, Any]:
        prices = _ASSUMED_PRICES | {key: price for key, price in vars(self).items() if price is not None}
        fee = prices.pop("fee")
        return {"tariff": prices, "sharing": {"fee": fee}}

    def comment(self) -> str:
        assumed = f" Assumed: {', '.join(self._unset())}." if self._unset() else ""
        return f"The prices do not come from the grid's data.{assumed}"

    def warn(self) -> None:
        if assumed := ", ".join(f"{_option(key)} {_ASSUMED_PRICES[key]:g}" for key in self._unset()):
            message = f"a grid has no prices, so these are assumed, in EUR per kWh: {assumed}"
            warnings.warn(message, CommonwattWarning, stacklevel=3)

    def _unset(self) -> list[str]:
        return [key for key, price in vars(self).items() if price is None]


def _option(key: str) -> str:
    return "--" + key.replace("_", "-")


def power_factor(active: float, reactive: float) -> float:
    """A building's load cannot lead, so one that does gets 1."""
    return round(active / hypot(active, reactive), 6) if active > 0 and reactive > 0 else 1.0


def write_network(folder: Path, tree: Tree, notes: Notes) -> dict[str, Any]:
    """Writes the tables and returns the scenario's `network` key.

    The commonest band is the network's, and only other bands are in the table, so that changing the key has an effect.
    """
    bands = Counter(_band(bus) for bus in tree.buses if bus.row.id != tree.source.bus)
    usual = max(bands, key=bands.__getitem__, default=(MIN_PU, MAX_PU))
    buses = [_bus_cells(bus, usual if bus.row.id == tree.source.bus else _band(bus), usual) for bus in tree.buses]
    tables = {
        _BUSES: pd.DataFrame(buses).dropna(axis=1, how="all"),
        _BRANCHES: pd.DataFrame(map(_branch_cells, tree.branches)).dropna(axis=1, how="all"),
        NOTES: notes.table(),
    }
    for name, table in tables.items():
        table.to_csv(folder / name, index=False, float_format="%.10g", lineterminator="\n")
    return {
        "buses": _BUSES,
        "branches": _BRANCHES,
        "source": {"bus": tree.source.bus, "voltage_pu": tree.source.voltage_pu},
        "min_pu": usual[0],
        "max_pu": usual[1],
    }


def _band(bus: Bus) -> tuple[float, float]:
    return bus.min_pu or MIN_PU, bus.max_pu or MAX_PU


def _bus_cells(bus: Bus, band: tuple[float, float], usual: tuple[float, float]) -> dict[str, Any]:
    low, high = (None if own == common else own for own, common in zip(band, usual, strict=True))
    return {
        "id": bus.row.id,
        "voltage_kv": bus.voltage_kv,
        "min_pu": low,
        "max_pu": high,
        "name": bus.row.text("name") or None,
    }


def _branch_cells(branch: Branch) -> dict[str, Any]:
    return {
        "id": branch.row.id,
        "from_bus": branch.from_bus,
        "to_bus": branch.to_bus,
        "r_ohm": branch.ohm.real,
        "x_ohm": branch.ohm.imag,
        "limit_kva": branch.limit_kva,
        "tap_ratio": None if isclose(branch.ratio, 1) else branch.ratio,
        "length_km": branch.length_km,
        "name": branch.row.text("name") or None,
    }
