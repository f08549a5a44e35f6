"""Breaks the central method's ties: the relaxed programme with the secondary aim added, as a quadratic programme."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.formulation import MemberColumns
from commonwatt.local_solvers.programs.program import Program
from commonwatt.local_solvers.programs.quadratic import solve_quadratic
from commonwatt.local_solvers.ties import IMPORTED, SHORT, tie_prices


class TieProgram:
    def __init__(
        self, problem: CommunityProblem, members: Sequence[Member], relaxed: Program, columns: Sequence[MemberColumns]
    ) -> None:
        self._problem, self._pairs = problem, list(zip(members, columns, strict=True))
        self._relaxed = self._program = relaxed
        self._linear, self._curvature = np.zeros((2, len(relaxed.cost)))
        dt = problem.params.horizon.dt
        for member, own in self._pairs:
            assert own.meter is not None, "every member of a community has a meter"
            self._linear[own.meter.grid_import] = self._linear[own.meter.community_import] = dt * IMPORTED
            for store, at in zip(member.stores, own.stores, strict=True):
                prices = tie_prices(store.holds_energy, store.charge_efficiency, 1 / store.discharge_efficiency)
                rating_kw = np.maximum(store.charge_kw, store.discharge_kw)
                for flow, price in zip((at.charge, at.discharge), prices, strict=True):
                    self._linear[flow], self._curvature[flow] = dt * price, dt / np.where(rating_kw, rating_kw, np.inf)
                if store.priced_request_kwh:
                    self._curvature[at.energy[-1]] = slope = SHORT / store.priced_request_kwh
                    self._linear[at.energy[-1]] = -slope * store.high_kwh[-1]

    def solve(self, weight: float) -> Array | None:
        program = replace(self._program, cost=self._program.cost + weight * self._linear)
        return solve_quadratic(program, weight * self._curvature)

    def restrict(self, power_ranges: Sequence[tuple[Array, Array, Array]]) -> None:
        """Fixes the stores' directions by their ranges, and the meters' by their net loads wherever they matter."""
        low, high = self._relaxed.low.copy(), self._relaxed.high.copy()
        for (member, own), (least_kw, most_kw, net_kw) in zip(self._pairs, power_ranges, strict=True):
            assert own.meter is not None
            powers = np.concatenate([own.charge, own.discharge])
            low[powers], high[powers] = least_kw, most_kw
            matters, exporting = self._problem.direction_matters(member), net_kw < 0
            exporting = np.where(high[own.meter.grid_import] > 0, exporting & (high[own.meter.grid_export] > 0), True)
            for flow in (own.meter.grid_import, own.meter.community_import):
                high[flow[matters & exporting]] = 0.0
            for flow in (own.meter.grid_export, own.meter.community_export):
                high[flow[matters & ~exporting]] = 0.0
        self._program = replace(self._relaxed, low=low, high=high)
