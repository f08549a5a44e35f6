"""A battery pack, in a building or in a vehicle."""

from typing import Self

import numpy as np
from pydantic import model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Device, Site
from commonwatt.community.spec import Array, Efficiency, NonNegative, Positive, Share
from commonwatt.community.store import Store


class Pack(Device):
    """What a stationary battery and a vehicle's battery have in common."""

    capacity_kwh: Positive
    charge_kw: NonNegative
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    min_soc: Share = 0.0
    max_soc: Share = 1.0
    initial_soc: Share = 0.5
    final_soc: Share | None = None
    wear_cost: NonNegative = 0.0
    self_discharge_per_hour: Share = 0.0

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        self._require_at_most("min_soc", "max_soc", "swap them")
        if self.final_soc is not None and self.final_soc > max(self.max_soc, self.initial_soc):
            raise ValueError(f"final_soc {self.final_soc:g} is above max_soc {self.max_soc:g}; lower it")
        if self.self_discharge_per_hour == 1:
            raise ValueError("self_discharge_per_hour must be below 1; it is a share, so 1% is 0.01")
        return self

    def _store(self, site: Site, kind: str, charge_kw: Array, discharge_kw: Array) -> Store:
        steps = site.horizon.steps
        low, high = min(self.min_soc, self.initial_soc), max(self.max_soc, self.initial_soc)
        if (low, high) != (self.min_soc, self.max_soc):
            site.notes.append(
                f"{self.id} starts at {self.initial_soc:.0%}, outside its band of {self.min_soc:.0%} to "
                f"{self.max_soc:.0%}; the band is widened to include the start"
            )
        low_kwh = np.full(steps, low * self.capacity_kwh)
        low_kwh[-1] = self.capacity_kwh * max(low, self.initial_soc if self.final_soc is None else self.final_soc)
        return Store(
            self.id,
            "wear",
            first=0,
            charge_kw=charge_kw,
            discharge_kw=discharge_kw,
            charge_cost=np.zeros(steps),
            discharge_cost=np.full(steps, self.wear_cost),
            low_kwh=low_kwh,
            high_kwh=np.full(steps, high * self.capacity_kwh),
            initial_kwh=self.initial_soc * self.capacity_kwh,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            retention=(1 - self.self_discharge_per_hour) ** site.horizon.dt,
            kind=kind,
        )

    def _audited_floor_kwh(self, steps: int) -> Array:
        floor = np.full(steps, min(self.min_soc, self.initial_soc))
        floor[-1] = max(floor[-1], self.initial_soc if self.final_soc is None else self.final_soc)
        return np.asarray(floor * self.capacity_kwh)

    def _audit_energy(self, dispatch: Dispatch, auditor: Auditor, floor_kwh: Array, driven_kwh: Array) -> Trajectory:
        dt = auditor.horizon.dt
        kept = (1 - self.self_discharge_per_hour) ** dt
        level, levels = self.initial_soc * self.capacity_kwh, []
        for gain in (dt * dispatch.stored_kw(self.charge_efficiency, self.discharge_efficiency) - driven_kwh).tolist():
            level = kept * level + gain
            levels.append(level)
        energy_kwh = np.array(levels)
        auditor.at_most(energy_kwh, max(self.max_soc, self.initial_soc) * self.capacity_kwh, "is above max_soc", "kWh")
        auditor.at_most_or_admitted(floor_kwh, energy_kwh, "is below the state of charge that it must have", "kWh")
        return Trajectory("wear", [self.wear_cost * dt * float(dispatch.discharge_kw.sum())], energy_kwh)
