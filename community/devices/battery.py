"""A stationary battery."""

import numpy as np

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Site
from commonwatt.community.devices.pack import Pack
from commonwatt.community.spec import Id, NonNegative
from commonwatt.community.store import Store, constant


class Battery(Pack):
    """A stationary battery. `wear_cost` is per kWh discharged; `discharge_kw` defaults to `charge_kw`."""

    id: Id = "battery"
    discharge_kw: NonNegative | None = None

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
