"""Load that may be dropped."""

from math import inf

import numpy as np

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Device, Site
from commonwatt.community.series import Series, resolve, resolve_limit
from commonwatt.community.spec import NonNegative, Share
from commonwatt.community.store import Store, memoryless


class SheddableLoad(Device):
    """A part of the building's load that may be dropped.

    Attributes:
        id: Its name within the building.
        cost: Currency per kWh dropped, as a series.
        share: The share of the load that may be dropped, from 0 to 1.
        max_kw: A cap in each step, as a series. The default is none.
        max_kwh: A cap on the whole horizon. The default is none.
    """

    cost: Series
    share: Share = 1.0
    max_kw: Series | None = None
    max_kwh: NonNegative | None = None

    def store(self, site: Site) -> Store:
        cap_kw = resolve_limit(self.max_kw, site.horizon, "max_kw")
        return memoryless(
            self.id,
            "shedding",
            kind="sheddable_load",
            supply_kw=np.minimum(self.share * np.maximum(site.load_kw, 0.0), cap_kw),
            cost=resolve(self.cost, site.horizon, "price", "cost"),
            max_supply_kwh=inf if self.max_kwh is None else self.max_kwh,
        )

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        cap_kw = inf if self.max_kw is None else resolve(self.max_kw, auditor.horizon, "power", "max_kw")
        dispatch.check_total(auditor, self.max_kwh, "max_kwh")
        dispatch.check_powers(auditor, 0.0, np.clip(self.share * dispatch.load_kw, 0.0, cap_kw))
        return Trajectory("shedding", [dispatch.supply_cost(self.cost, auditor.horizon)])
