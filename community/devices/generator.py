"""A dispatchable generator."""

from typing import Self

import numpy as np
from pydantic import model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory, check_minimum
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Device, Site
from commonwatt.community.series import Series, resolve
from commonwatt.community.spec import NonNegative, Positive
from commonwatt.community.store import Store, memoryless


class Generator(Device):
    """A source that the plan may switch on.

    Attributes:
        id: Its name within the building.
        max_kw: The most power that it gives.
        cost: Currency per kWh generated, as a series.
        min_kw: It is off, or gives at least this.
    """

    max_kw: Positive
    cost: Series
    min_kw: NonNegative = 0.0

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        self._require_at_most("min_kw", "max_kw", "swap them")
        return self

    def store(self, site: Site) -> Store:
        return memoryless(
            self.id,
            "generation",
            kind="generator",
            supply_kw=np.full(site.horizon.steps, self.max_kw),
            cost=resolve(self.cost, site.horizon, "price", "cost"),
            min_supply_share=self.min_kw / self.max_kw,
        )

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        check_minimum(auditor, dispatch.discharge_kw, self.min_kw, "min_kw")
        dispatch.check_powers(auditor, 0.0, self.max_kw)
        return Trajectory("generation", [dispatch.supply_cost(self.cost, auditor.horizon)])
