"""A finished day in its network: the AC power flow of what the meters did, and the figures that a study keeps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.network.power_flow import AcState
from commonwatt.community.network.results import network_figures
from commonwatt.community.spec import Array
from commonwatt.local_solvers.network.linear import LinearModel
from commonwatt.studies.billing import ClosedDay
from commonwatt.studies.kept import SumDayByBus

_KEPT = ("losses_kwh", "max_loading", "min_voltage_pu", "max_voltage_pu")


@dataclass(frozen=True)
class DayFlow:
    """`net_kw` has a row per step and a column per bus."""

    model: LinearModel
    net_kw: Array
    state: AcState

    @classmethod
    def of(cls, day: ClosedDay) -> Self | None:
        """None without a network."""
        if (grid := day.params.grid) is None:
            return None
        sums = day.runtime.total(SumDayByBus())
        model = LinearModel(grid, day.params.horizon, sums.reactive_kvar)
        return cls(model, net_kw := model.loads(sums.net_kw), model.ac(net_kw))

    @property
    def figures(self) -> dict[str, float | None]:
        dt, broken = self.model.horizon.dt, np.hstack(self.state.broken()).any(axis=1) | self.state.collapsed
        found = network_figures(self.state, dt)
        return {key: found[key] for key in _KEPT} | {"network_overload_hours": dt * float(broken.sum())}

    @property
    def overloads(self) -> list[Shortfall]:
        return self.model.overloads(self.net_kw, self.state)
