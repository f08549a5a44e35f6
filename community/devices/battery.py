"""A stationary battery."""

import numpy as np

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Site
from commonwatt.community.devices.pack import Pack
from commonwatt.community.spec import Id, NonNegative
from commonwatt.community.store import Store, constant


class Battery(Pack):
    """A stationary battery.

    Attributes:
        id: Its name within the building.
        capacity_kwh: The energy that it holds. With 0 there is no battery.
        charge_kw: The most power that it draws.
        discharge_kw: The most power that it delivers. The default is `charge_kw`.
        charge_efficiency: The share of the drawn energy that is stored, such as 0.95.
        discharge_efficiency: The share of the released energy that is delivered.
        min_soc: The lowest state of charge, as a share of the capacity. It may be a series.
        max_soc: The highest state of charge.
        initial_soc: The state of charge at the start.
        final_soc: The least state of charge at the end. The default is `initial_soc`, moved into the band.
        wear_cost: Currency per kWh discharged.
        self_discharge_per_hour: The share of the stored energy that it loses in an hour.
    """

    id: Id = "battery"
    capacity_kwh: NonNegative
    discharge_kw: NonNegative | None = None

    @property
    def is_installed(self) -> bool:
        return self.capacity_kwh > 0

    def store(self, site: Site) -> Store:
        steps = site.horizon.steps
        discharge_kw = self.charge_kw if self.discharge_kw is None else self.discharge_kw
        return self._store(site, "battery", constant(steps, self.charge_kw), constant(steps, discharge_kw))

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        steps, most_out_kw = auditor.horizon.steps, self.charge_kw if self.discharge_kw is None else self.discharge_kw
        dispatch.check_powers(auditor, self.charge_kw, most_out_kw)
        return self._audit_energy(
            dispatch, auditor, self._audited_floor_kwh(auditor.horizon), np.zeros(steps), self.charge_kw
        )
