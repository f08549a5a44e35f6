"""A battery pack, in a building or in a vehicle."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor, Values
from commonwatt.community.devices.base import Device, Site
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import ShareSeries, require_within, resolve, resolve_non_negative
from commonwatt.community.spec import Array, Efficiency, NonNegative, Positive, Share
from commonwatt.community.store import Store, constant


class Pack(Device):
    """What a stationary battery and a vehicle's battery have in common."""

    capacity_kwh: Positive
    charge_kw: NonNegative
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    min_soc: ShareSeries = 0.0
    max_soc: Share = 1.0
    initial_soc: Share = 0.5
    final_soc: Share | None = None
    wear_cost: NonNegative = 0.0
    self_discharge_per_hour: Share = 0.0

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if isinstance(self.min_soc, float):
            self._require_at_most("min_soc", "max_soc", "swap them")
        if self.final_soc is not None and self.final_soc > max(self.max_soc, self.initial_soc):
            raise ValueError(f"final_soc {self.final_soc:g} is above max_soc {self.max_soc:g}; lower it")
        if self.self_discharge_per_hour == 1:
            raise ValueError("self_discharge_per_hour must be below 1; it is a share, so 1% is 0.01")
        return self

    def _min_soc_on(self, horizon: Horizon) -> Array:
        if isinstance(self.min_soc, float):
            return constant(horizon.steps, self.min_soc)
        shares = resolve_non_negative(self.min_soc, horizon, "plain", "min_soc")
        cause = f"is above max_soc {self.max_soc:g}; it is a share, so 80% is 0.8"
        require_within(shares > self.max_soc + 1e-12, shares, horizon, "min_soc", cause)
        return np.minimum(shares, self.max_soc)

    def _store(self, site: Site, kind: str, charge_kw: Array, discharge_kw: Array) -> Store:
        steps, min_soc, high = site.horizon.steps, self._min_soc_on(site.horizon), max(self.max_soc, self.initial_soc)
        starts_low, low_kwh = self.initial_soc < min_soc[0], min_soc * self.capacity_kwh
        if starts_low or high > self.max_soc:
            band = f"its band of {min_soc[0]:.0%} to {self.max_soc:.0%}"
            site.notes.append(f"{self.id} starts at {self.initial_soc:.0%}, outside {band}")
        if starts_low:
            # A target above the band that it returns to is still a request.
            low_kwh = self.capacity_kwh * np.where(min_soc > min_soc[0], min_soc, np.minimum(min_soc, self.initial_soc))
        final_soc = min(self.initial_soc, self.max_soc) if self.final_soc is None else self.final_soc
        low_kwh[-1] = max(low_kwh[-1], self.capacity_kwh * final_soc)
        return Store(
            self.id,
            "wear",
            first=0,
            charge_kw=charge_kw,
            discharge_kw=discharge_kw,
            charge_cost=constant(steps, 0.0),
            discharge_cost=constant(steps, self.wear_cost),
            low_kwh=low_kwh,
            high_kwh=constant(steps, high * self.capacity_kwh),
            initial_kwh=self.initial_soc * self.capacity_kwh,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            retention=(1 - self.self_discharge_per_hour) ** site.horizon.dt,
            kind=kind,
            band_kwh=np.maximum(low_kwh, min_soc * self.capacity_kwh) if starts_low else None,
            ends_by_default=self.final_soc is None,
        )

    def _audited_floor_kwh(self, horizon: Horizon) -> Array:
        floor = resolve(self.min_soc, horizon, "plain", "min_soc").copy()
        if self.initial_soc < floor[0]:
            floor[(floor <= floor[0]) & (floor > self.initial_soc)] = self.initial_soc
        floor[-1] = max(floor[-1], min(self.initial_soc, self.max_soc) if self.final_soc is None else self.final_soc)
        return np.asarray(floor * self.capacity_kwh)

    def _audit_energy(
        self,
        dispatch: Dispatch,
        auditor: Auditor,
        floor_kwh: Array,
        driven_kwh: Array,
        most_in_kw: Values,
        to_drive_kwh: float = 0.0,
    ) -> Trajectory:
        """`to_drive_kwh` is what a trip that is under way at the end will still take."""
        dt, start_kwh = auditor.horizon.dt, self.initial_soc * self.capacity_kwh
        ceiling_kwh = np.maximum(self.max_soc * self.capacity_kwh, start_kwh - np.cumsum(driven_kwh))

        def path_kwh(stored_kw: Values, capped: bool = False) -> Array:
            kept, level, levels = (1 - self.self_discharge_per_hour) ** dt, start_kwh, []
            for gain, ceiling in zip((dt * stored_kw - driven_kwh).tolist(), ceiling_kwh.tolist(), strict=True):
                level = min(kept * level + gain, ceiling) if capped else kept * level + gain
                levels.append(level)
            return np.array(levels)

        energy_kwh = path_kwh(dispatch.stored_kw(self.charge_efficiency, self.discharge_efficiency))
        auditor.at_most(energy_kwh, ceiling_kwh, "is above max_soc", "kWh")
        band_kwh = resolve(self.min_soc, auditor.horizon, "plain", "min_soc") * self.capacity_kwh
        if dispatch.may_be_slowed is not None and start_kwh < band_kwh[0]:
            band_kwh[-1] += to_drive_kwh
            due_kwh = np.minimum(path_kwh(self.charge_efficiency * most_in_kw, True), band_kwh)
            pace = replace(auditor, admitted={}, lenient=auditor.lenient or dispatch.may_be_slowed)
            pace.at_most_or_admitted(due_kwh, energy_kwh, "is further below min_soc than at full power", "kWh")
            floor_kwh = np.where(floor_kwh > start_kwh, floor_kwh, path_kwh(0.0).clip(0.0, floor_kwh))
        auditor.at_most_or_admitted(floor_kwh, energy_kwh, "is below the state of charge that it must have", "kWh")
        return Trajectory("wear", [self.wear_cost * dt * float(dispatch.discharge_kw.sum())], energy_kwh)
