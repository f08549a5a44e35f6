"""The checks on a building that hold in a community and in every market: its load, PV, devices and limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.audit.dispatch import Dispatch
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.audit.rows import Columns, Rows
from commonwatt.community.building import Building
from commonwatt.community.connection import Connection
from commonwatt.community.devices.base import Device
from commonwatt.community.devices.battery import Battery
from commonwatt.community.devices.heat_pump import HeatPump
from commonwatt.community.horizon import Horizon
from commonwatt.community.parameters import Limits
from commonwatt.community.series import resolve, resolve_limit
from commonwatt.community.spec import Array, Frozen
from commonwatt.community.time_of_use import within

DEVICE_COLUMNS = ("charge_kw", "discharge_kw", "energy_kwh")


class AuditedDevice(Frozen):
    device: Device
    charge_kw: Array
    discharge_kw: Array
    account: str
    costs: list[float]


def check_load_and_pv(building: Building, flows: Columns, load_kw: Array, pv_kw: Array, auditor: Auditor) -> None:
    least_pv_kw = np.minimum(pv_kw, 0.0 if building.pv_curtailable else building.inverter_limit_kw or np.inf)
    auditor.equal(flows["load_kw"], load_kw, "load_kw differs from the scenario's", "kW")
    auditor.at_most(flows["pv_kw"], pv_kw, "pv_kw is above the scenario's", "kW")
    auditor.at_least(flows["pv_kw"], least_pv_kw, "pv_kw is curtailed more than allowed", "kW")


def check_inverter(building: Building, pv_kw: Array, devices: Sequence[AuditedDevice], auditor: Auditor) -> None:
    if building.inverter_limit_kw is not None:
        given_kw = (each.discharge_kw - each.charge_kw for each in devices if isinstance(each.device, Battery))
        passed_kw = np.abs(np.maximum(pv_kw, 0.0) + sum(given_kw))
        auditor.at_most(passed_kw, building.inverter_limit_kw, "PV and batteries are over inverter_limit_kw", "kW")


def connection_costs(connection: Connection, net_kw: Array, horizon: Horizon) -> list[float]:
    """The building's own peak charge, and its standing charge."""
    counted_kw = net_kw[within(connection.peak_hours, horizon)] if connection.peak_hours else net_kw
    rise_kw = max(float(counted_kw.max(initial=0.0)) - connection.peak_so_far_kw, 0.0)
    return [connection.peak_price * rise_kw, connection.standing_charge_per_day * horizon.steps * horizon.dt / 24]


def check_limits(net_kw: Array, limits: Limits, auditor: Auditor) -> None:
    most_in_kw = resolve_limit(limits.import_limit_kw, auditor.horizon, "import_limit_kw")
    most_out_kw = resolve_limit(limits.export_limit_kw, auditor.horizon, "export_limit_kw")
    carried_kw, most_kw = np.abs(net_kw), np.where(net_kw > 0, most_in_kw, most_out_kw)
    direction = "import" if net_kw[(carried_kw - most_kw).argmax()] > 0 else "export"
    auditor.at_most_or_admitted(carried_kw, most_kw, f"is over its {direction} limit", "kW")


def audit_devices(
    building: Building,
    load_kw: Array,
    rows: Rows,
    owner: tuple[str, ...],
    auditor: Auditor,
    may_be_slowed: bool | None = None,
) -> list[AuditedDevice]:
    """Checks each device, and the chargers together. `owner` and a device's id find its rows."""
    parking = {key: resolve(rate, auditor.horizon, "plain", key) for key, rate in building.parking or ()}
    audited, chargers_kw = [], np.zeros((2, len(load_kw)))
    for device in building.devices:
        own, key = auditor.of(device.id), (*owner, device.id)
        charge_kw, discharge_kw = rows.read(key, ("charge_kw", "discharge_kw"), own).values()
        # A device's rules have one tolerance everywhere, and every method claims to serve vehicles and heat.
        is_served = device.is_vehicle or isinstance(device, HeatPump)
        strict = replace(own, relative_tolerance=0.0, lenient=own.lenient and not is_served)
        trajectory = device.audit(Dispatch(charge_kw, discharge_kw, load_kw, parking, may_be_slowed), strict)
        listed = rows.count(key, trajectory.present, own, trajectory.may_be_listed) > 0
        if trajectory.energy_kwh is not None:
            stated_kwh, due_kwh = rows.read(key, ["energy_kwh"], own)["energy_kwh"], trajectory.energy_kwh * listed
            own.equal(stated_kwh, due_kwh, "energy_kwh is off the path that its powers give", "kWh")
        if trajectory.temperature_c is not None:
            stated_c = rows.read(key, ["temperature_c"], own)["temperature_c"]
            own.equal(stated_c, trajectory.temperature_c, "temperature_c is off the path that its powers give", "K")
        if device.is_vehicle:
            chargers_kw += charge_kw, discharge_kw
        audited.append(AuditedDevice(device, charge_kw, discharge_kw, trajectory.account, trajectory.costs))
    if building.charger_limit_kw is not None:
        limit_kw = resolve(building.charger_limit_kw, auditor.horizon, "power", "charger_limit_kw")
        auditor.of("chargers").at_most_or_admitted(chargers_kw.max(axis=0), limit_kw, "are over charger_limit_kw", "kW")
    return audited
