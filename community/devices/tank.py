"""A tank of hot or chilled water, from which a known demand is drawn."""

from dataclasses import replace

import numpy as np
from pydantic import field_validator

from commonwatt.community.audit.dispatch import Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, resolve, resolve_non_negative
from commonwatt.community.spec import Array, NonNegative, Share, Spec
from commonwatt.community.store import Heat, Store, filled


class Tank(Spec):
    """The heat store of a heat pump. All its energies are heat, not electricity.

    Attributes:
        capacity_kwh: The heat that it holds between empty and full. With 0, the pump follows the demand.
        demand_kw: The heat that is drawn from it.
        loss_per_hour: The share of its heat that it loses in an hour.
        initial_soc: How full it starts, from 0 to 1.
        final_soc: How full it must end. The default is `initial_soc`.
    """

    capacity_kwh: NonNegative
    demand_kw: Series
    loss_per_hour: Share = 0.0
    initial_soc: Share = 0.5
    final_soc: Share | None = None

    @field_validator("loss_per_hour")
    @classmethod
    def _keeps_some(cls, share: float) -> float:
        if share == 1:
            raise ValueError("must be below 1; it is a share, so 1% is 0.01")
        return share

    def heated_by(self, pump: Store, horizon: Horizon) -> Store:
        low_kwh = np.zeros(horizon.steps)
        low_kwh[-1] = self.capacity_kwh * (self.initial_soc if self.final_soc is None else self.final_soc)
        return replace(
            pump,
            heat=Heat(),
            low_kwh=low_kwh,
            high_kwh=filled(horizon.steps, self.capacity_kwh),
            initial_kwh=self.initial_soc * self.capacity_kwh,
            retention=(1 - self.loss_per_hour) ** horizon.dt,
            drain_kwh=horizon.dt * resolve_non_negative(self.demand_kw, horizon, "power", "tank.demand_kw"),
            comfort_kwh=np.zeros(horizon.steps),
            ends_by_default=self.final_soc is None,
        )

    def audit(self, heat_kw: Array, auditor: Auditor) -> Trajectory:
        dt, level, levels = auditor.horizon.dt, self.initial_soc * self.capacity_kwh, []
        for change in (dt * (heat_kw - resolve(self.demand_kw, auditor.horizon, "power", "demand_kw"))).tolist():
            # Heat that an empty tank cannot give is missed then, and not owed later.
            levels.append(level := (1 - self.loss_per_hour) ** dt * max(level, 0.0) + change)
        held_kwh, missing_kwh = np.maximum(levels, 0.0), -np.array(levels)
        missing_kwh[-1] += self.capacity_kwh * (self.initial_soc if self.final_soc is None else self.final_soc)
        auditor.at_most(held_kwh, self.capacity_kwh, "fills its tank above capacity_kwh", "kWh")
        auditor.at_most_or_admitted(
            missing_kwh, 0.0, "leaves its tank short of the demand or of its final state", "kWh"
        )
        return Trajectory("wear", [], held_kwh)
