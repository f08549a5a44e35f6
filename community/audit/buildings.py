"""Audits one building: its rows, devices, meter and limits, and works out what it costs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.community.audit.devices import Use, follow
from commonwatt.community.audit.findings import Subject
from commonwatt.community.audit.rows import Rows, Steps
from commonwatt.community.building import Building
from commonwatt.community.devices import Battery
from commonwatt.community.evs import EV, Vehicle
from commonwatt.community.horizon import Horizon
from commonwatt.community.parameters import Limits
from commonwatt.community.series import Quantity, Series, resolve
from commonwatt.community.spec import Array, Mask

METER_COLUMNS = ("grid_import_kw", "grid_export_kw", "community_import_kw", "community_export_kw")
FLOW_COLUMNS = ("load_kw", "pv_kw", "net_kw", *METER_COLUMNS)
DEVICE_COLUMNS = ("charge_kw", "discharge_kw", "energy_kwh")


@dataclass(frozen=True, eq=False)
class Evidence:
    """What every building's audit draws on. `subject` names a building, or one of its devices or limits."""

    horizon: Horizon
    flows: Rows
    devices: Rows
    common_prices: dict[str, Array]
    fee: Array
    subject: Callable[[str, str | None], Subject]
    uncontrolled: bool

    def series(self, series: Series, quantity: Quantity, key: str) -> Array:
        return resolve(series, self.horizon, quantity, key)


@dataclass(frozen=True, eq=False)
class Account:
    """A building's flows and costs. `turnover` adds up the sizes of all the terms of both costs."""

    flows: dict[str, Array]
    own_cost: float
    fees: float
    turnover: float


def audit_building(building: Building, evidence: Evidence) -> Account:
    subject = evidence.subject(building.id, None)
    rows = evidence.flows.take(building.id)
    _check_rows(rows, np.ones(evidence.horizon.steps, bool), "flows", subject)
    flows = _finite(rows.values, subject)
    load_kw, pv_kw = evidence.series(building.load, "power", "load"), evidence.series(building.pv, "power", "pv")
    least_pv_kw = np.minimum(pv_kw, 0.0) if building.pv_curtailable else pv_kw
    subject.equal(flows["load_kw"], load_kw, "load_kw differs from the scenario's", "kW")
    subject.within(flows["pv_kw"] - pv_kw, "pv_kw is above the scenario's", "kW")
    subject.within(least_pv_kw - flows["pv_kw"], "pv_kw is curtailed more than allowed", "kW")
    drawn_kw, costs = _audit_devices(building, load_kw, evidence)
    subject.equal(flows["net_kw"], load_kw - flows["pv_kw"] + drawn_kw, "net_kw is off load - pv + devices", "kW")
    _check_meter(flows, subject)
    connection = replace(evidence.subject(building.id, "connection"), lenient=evidence.uncontrolled)
    check_limits(flows["net_kw"], building.connection, connection)
    rates = (
        _price(building, "import_price", evidence) * flows["grid_import_kw"],
        -_price(building, "export_price", evidence) * flows["grid_export_kw"],
    )
    terms = np.concatenate([evidence.horizon.dt * np.concatenate(rates), costs])
    fees = evidence.horizon.dt * float(evidence.fee @ flows["community_import_kw"])
    return Account(flows, float(terms.sum()), fees, float(np.abs(terms).sum()) + abs(fees))


def check_limits(net_kw: Array, limits: Limits, subject: Subject) -> None:
    excess_kw = np.zeros_like(net_kw)
    for sign, key in ((1, "import_limit_kw"), (-1, "export_limit_kw")):
        if (limit := getattr(limits, key)) is not None:
            excess_kw = np.maximum(excess_kw, sign * net_kw - resolve(limit, subject.horizon, "power", key))
    direction = "import" if net_kw[excess_kw.argmax()] > 0 else "export"
    subject.within_or_admitted(excess_kw, f"is over its {direction} limit", "kW")


def _audit_devices(building: Building, load_kw: Array, evidence: Evidence) -> tuple[Array, list[float]]:
    """What the devices draw together, and the terms of their cost."""
    parking = {key: evidence.series(rate, "plain", key) for key, rate in building.parking or ()} or None
    drawn_kw, chargers_kw, costs = np.zeros_like(load_kw), np.zeros((2, len(load_kw))), []
    for device in building.devices:
        subject = evidence.subject(building.id, device.id)
        if evidence.uncontrolled and isinstance(device, Battery):
            subject = replace(subject, lenient=True)
        rows = evidence.devices.take(building.id, device.id)
        powers = _finite({key: rows.values[key] for key in ("charge_kw", "discharge_kw")}, subject)
        course = follow(device, Use(powers["charge_kw"], powers["discharge_kw"], load_kw, parking), subject)
        _check_rows(rows, course.present, "devices", subject)
        if course.energy_kwh is not None:
            stated = _finite({"energy_kwh": rows.values["energy_kwh"]}, subject)["energy_kwh"]
            error_kwh = np.abs(stated - course.energy_kwh) * (rows.count > 0)
            subject.within(error_kwh, "energy_kwh is off the path that its powers give", "kWh")
        drawn_kw += powers["charge_kw"] - powers["discharge_kw"]
        costs += course.costs
        if isinstance(device, EV | Vehicle):
            chargers_kw += powers["charge_kw"], powers["discharge_kw"]
    if building.charger_limit_kw is not None:
        excess_kw = chargers_kw.max(axis=0) - evidence.series(building.charger_limit_kw, "power", "charger_limit_kw")
        chargers = replace(evidence.subject(building.id, "chargers"), lenient=evidence.uncontrolled)
        chargers.within_or_admitted(excess_kw, "are over charger_limit_kw", "kW")
    return drawn_kw, costs


def _check_meter(flows: dict[str, Array], subject: Subject) -> None:
    in_kw = flows["grid_import_kw"] + flows["community_import_kw"]
    out_kw = flows["grid_export_kw"] + flows["community_export_kw"]
    subject.within(-np.min([flows[column] for column in METER_COLUMNS], axis=0), "a meter flow is below zero", "kW")
    subject.within(np.minimum(in_kw, out_kw), "the meter imports and exports at once", "kW")
    subject.equal(flows["net_kw"], in_kw - out_kw, "the meter's flows are off net_kw", "kW")


def _check_rows(rows: Steps, present: Mask, table: str, subject: Subject) -> None:
    if (rows.count != present).any():
        subject.never(present & (rows.count == 0), f"has no row in {table}")
        subject.never(rows.count > 1, f"has a duplicated row in {table}")
        subject.never(~present & (rows.count > 0), f"has a row in {table} while it is absent")


def _finite(values: dict[str, Array], subject: Subject) -> dict[str, Array]:
    """Reports what is not a number, and goes on with zero in its place."""
    for column, numbers in values.items():
        if not (finite := np.isfinite(numbers)).all():
            subject.never(~finite, f"{column} is blank or not finite")
            numbers[~finite] = 0.0
    return values


def _price(building: Building, key: str, evidence: Evidence) -> Array:
    own = getattr(building.tariff, key)
    return evidence.common_prices[key] if own is None else evidence.series(own, "price", f"tariff.{key}")
