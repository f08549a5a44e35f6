"""The rules of a car with a battery, stated again for the audit."""

import numpy as np

from commonwatt.community.audit.dispatch import Dispatch, Trajectory, share_of_steps
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.visit import EV
from commonwatt.community.spec import Array


def audit_battery(visit: EV, levels_kwh: Array, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
    """`levels_kwh` are the band's floor, the energy on arrival, the target and the band's ceiling."""
    horizon, (floor_kwh, came_kwh, target_kwh, ceiling_kwh) = auditor.horizon, levels_kwh
    plugged = share_of_steps(horizon, visit.arrival, visit.departure)
    dispatch.check_powers(auditor, visit.charge_kw * plugged, visit.discharge_kw * plugged)
    if not plugged.any():
        return Trajectory("parking", [], present=plugged > 0)
    arrival, departure = horizon.position(visit.arrival), horizon.position(visit.departure)
    before_kwh = visit.energy_kwh * max(-arrival, 0.0) / (departure - arrival)
    start_kwh = came_kwh + (before_kwh if visit.delivered_kwh is None else visit.delivered_kwh)
    stored_kw = dispatch.stored_kw(visit.charge_efficiency, visit.discharge_efficiency)
    energy_kwh = start_kwh + horizon.dt * np.cumsum(stored_kw)
    auditor.at_most(energy_kwh, max(ceiling_kwh, start_kwh), "is above max_soc", "kWh")
    due_kwh = np.full(horizon.steps, min(floor_kwh, came_kwh))
    later_kwh = max(departure - horizon.steps, 0.0) * horizon.dt * visit.charge_kw * visit.charge_efficiency
    due_kwh[np.flatnonzero(plugged)[-1]] = max(due_kwh[0], target_kwh - later_kwh)
    auditor.at_most_or_admitted(due_kwh, energy_kwh, "is below the state of charge that it must have", "kWh")
    wear = visit.wear_cost * horizon.dt * float(dispatch.discharge_kw.sum())
    return Trajectory("parking", [wear], energy_kwh, plugged > 0)
