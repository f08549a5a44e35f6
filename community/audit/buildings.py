"""The checks on a building that hold in a community and in every market: its load, PV, devices and limits."""

from dataclasses import replace

import numpy as np

from commonwatt.community.audit.dispatch import Dispatch
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.audit.rows import Columns, Rows
from commonwatt.community.building import Building
from commonwatt.community.devices.base import Device
from commonwatt.community.parameters import Limits
from commonwatt.community.series import resolve, resolve_limit
from commonwatt.community.spec import Array, Frozen

DEVICE_COLUMNS = ("charge_kw", "discharge_kw", "energy_kwh")


class AuditedDevice(Frozen):
    device: Device
    charge_kw: Array
    discharge_kw: Array
    account: str
    costs: list[float]


def check_load_and_pv(building: Building, flows: Columns, load_kw: Array, pv_kw: Array, auditor: Auditor) -> None:
    least_pv_kw = np.minimum(pv_kw, 0.0) if building.pv_curtailable else pv_kw
    auditor.equal(flows["load_kw"], load_kw, "load_kw differs from the scenario's", "kW")
    auditor.at_most(flows["pv_kw"], pv_kw, "pv_kw is above the scenario's", "kW")
    auditor.at_least(flows["pv_kw"], least_pv_kw, "pv_kw is curtailed more than allowed", "kW")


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
        # A device's rules have one tolerance everywhere, and every method claims to serve the vehicles.
        strict = replace(own, relative_tolerance=0.0, lenient=own.lenient and not device.is_vehicle)
        trajectory = device.audit(Dispatch(charge_kw, discharge_kw, load_kw, parking, may_be_slowed), strict)
        listed = rows.count(key, trajectory.present, own) > 0
        if trajectory.energy_kwh is not None:
            stated_kwh, due_kwh = rows.read(key, ["energy_kwh"], own)["energy_kwh"], trajectory.energy_kwh * listed
            own.equal(stated_kwh, due_kwh, "energy_kwh is off the path that its powers give", "kWh")
        if device.is_vehicle:
            chargers_kw += charge_kw, discharge_kw
        audited.append(AuditedDevice(device, charge_kw, discharge_kw, trajectory.account, trajectory.costs))
    if building.charger_limit_kw is not None:
        limit_kw = resolve(building.charger_limit_kw, auditor.horizon, "power", "charger_limit_kw")
        auditor.of("chargers").at_most_or_admitted(chargers_kw.max(axis=0), limit_kw, "are over charger_limit_kw", "kW")
    return audited
