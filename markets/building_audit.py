"""Audits the buildings behind a market's plan, from their declarations and the plan's tables alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.audit.devices import Use, follow
from commonwatt.community.audit.findings import Audit, Subject
from commonwatt.community.building import Building
from commonwatt.community.devices import Device
from commonwatt.community.evs import EV, Vehicle
from commonwatt.community.parameters import Limits
from commonwatt.community.series import resolve, resolve_limit
from commonwatt.community.spec import Array
from commonwatt.markets.auditing import Findings


class Sheet:
    """A table of rows in time, taken apart by its key columns."""

    def __init__(self, table: pd.DataFrame, keys: Sequence[str], findings: Findings) -> None:
        self._findings = findings
        self._steps = findings.horizon.times.get_indexer(pd.DatetimeIndex(table["time"]))
        self._columns = {str(key): column.to_numpy() for key, column in table.select_dtypes("number").items()}
        self._rows: dict[Any, Any] = {}
        if len(table):
            self._rows = {key if len(keys) > 1 else (key,): at for key, at in table.groupby(list(keys)).indices.items()}

    def take(self, *key: object) -> dict[str, Array]:
        """Each column on the horizon, with zero in steps that have no row. "rows" counts them."""
        steps, rows = self._findings.horizon.steps, self._rows.get(key, np.zeros(0, np.int64))
        rows = rows[self._steps[rows] >= 0]
        at = self._steps[rows]
        columns = {name: np.bincount(at, values[rows], steps).astype(float) for name, values in self._columns.items()}
        return defaultdict(lambda: np.zeros(steps), columns | {"rows": np.bincount(at, minlength=steps).astype(float)})


@dataclass(frozen=True, eq=False)
class DeviceUse:
    device: Device
    charge_kw: Array
    discharge_kw: Array
    cost: float


def audit_devices(
    findings: Findings, place: str, building: Building, load_kw: Array, sheet: Sheet, key: Sequence[object]
) -> list[DeviceUse]:
    """Checks every device's limits, state of charge and request. `key` finds the building's rows in `sheet`."""
    horizon, uses = findings.horizon, []
    rates = {name: resolve(rate, horizon, "plain", name) for name, rate in building.parking or ()}
    for device in building.devices:
        rows, name = sheet.take(*key, device.id), f"{place}, {device.id}"
        use = Use(rows["charge_kw"], rows["discharge_kw"], load_kw, rates or None)
        course = follow(device, use, Subject(name, horizon, Audit(findings.faults)))
        findings.equal(f"{name}: the number of rows", rows["rows"], course.present * 1.0)
        if course.energy_kwh is not None:
            findings.equal(f"{name}: energy_kwh", rows["energy_kwh"], course.energy_kwh * course.present)
        uses.append(DeviceUse(device, use.charge_kw, use.discharge_kw, sum(course.costs)))
    if building.charger_limit_kw is not None:
        cars = [use for use in uses if isinstance(use.device, EV | Vehicle)]
        most_kw = np.maximum(sum(use.charge_kw for use in cars), sum(use.discharge_kw for use in cars))
        findings.at_most(
            f"{place}: the chargers' power", most_kw, resolve_limit(building.charger_limit_kw, horizon, place)
        )
    return uses


def audit_pv(findings: Findings, place: str, building: Building, used_kw: Array, made_kw: Array) -> None:
    findings.within(
        f"{place}: pv_kw", used_kw, np.minimum(made_kw, 0.0) if building.pv_curtailable else made_kw, made_kw
    )


def audit_limits(findings: Findings, what: str, import_kw: Array, limits: Limits) -> None:
    most_in, most_out = (
        resolve_limit(limit, findings.horizon, what) for limit in (limits.import_limit_kw, limits.export_limit_kw)
    )
    findings.within(what, import_kw, -most_out, most_in)
