"""The community's side of the formulation: sharing, the feeder and the peak charge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from commonwatt.community.matching import TariffGroups, match
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.local_solvers.formulation import MemberColumns, add_devices, add_meter
from commonwatt.local_solvers.programs.program import ProgramBuilder


@dataclass(frozen=True)
class Weight:
    """A plan's cost, the sum of its terms' sizes, and whether it breaks the feeder's or a building's limits."""

    cost: float
    turnover: float
    overloaded: bool
    invalid: bool

    @property
    def valid(self) -> bool:
        return not (self.overloaded or self.invalid)


@dataclass(frozen=True, eq=False)
class Pool:
    """What the members share. A finite `overload_price`, per kWh, makes the feeder's limits soft."""

    params: Parameters
    tariffs: TariffGroups
    overload_price: float = inf

    def costs(self, deficit_kw: Array, surplus_kw: Array) -> Array:
        """The terms of the community's cost, from its sums by tariff group. The last is for overloads."""
        matching, dt = match(self.tariffs, self.params.fee, deficit_kw, surplus_kw), self.params.horizon.dt
        feeder_kw = (deficit_kw - surplus_kw).sum(axis=0)
        overload_kw = np.abs(self.params.overload_kw(feeder_kw))
        noise_kw = min(1e-9 * float((deficit_kw + surplus_kw).sum(axis=0).max()), 1e-7)
        overload = self.overload_price * dt * overload_kw.sum() if overload_kw.max() > noise_kw else 0.0
        energy = (dt * matching.import_cost.sum(), -dt * matching.export_income.sum(), dt * matching.fees.sum())
        return np.array([*energy, self.params.peak_charge(feeder_kw), overload])

    def weigh(self, sums: Mapping[str, Array]) -> "Weight":
        """The community's plan that matching makes of the members' plans."""
        parts = np.concatenate([sums["device_costs"], self.costs(sums["deficit_kw"], sums["surplus_kw"])])
        overloaded = bool(parts[-1] == inf)
        counted = parts[:-1] if overloaded else parts
        return Weight(float(counted.sum()), float(np.abs(counted).sum()), overloaded, float(sums["invalid"]) > 0.5)

    @property
    def price_range(self) -> tuple[Array, Array]:
        """Outside this range of the seller's price, no seller or no buyer would trade."""
        low = self.tariffs.export_price.min(axis=0)
        return low, np.maximum(self.tariffs.import_price.max(axis=0) - self.params.fee, low)

    def direction_matters(self, member: Member) -> Mask:
        """The steps in which a meter would gain from running both ways."""
        low, high = self.price_range
        buy, sell = member.import_price, member.export_price
        return np.asarray((sell > buy) | (high > buy) | (sell > low + self.params.fee))

    def add_to(
        self, builder: ProgramBuilder, members: Sequence[Member], others: tuple[Array, Array] | None = None
    ) -> tuple[list[MemberColumns], Indices]:
        """Adds the members and what joins them; returns their columns and the rows that balance sharing.

        `others` is the deficit and the surplus, by tariff group, of the members whose plans stay as they are.
        """
        params, dt, steps = self.params, self.params.horizon.dt, self.params.horizon.steps
        sharing = builder.rows(steps, [], 0.0, 0.0)
        others_kw = np.zeros(steps) if others is None else self._add_others(builder, sharing, *others)
        feeder_rows = self._add_feeder(builder, others_kw)
        added = []
        for member in members:
            added.append(columns := add_devices(builder, member, dt))
            meter = add_meter(builder, member, columns.balance, dt, params.fee, self.direction_matters(member))
            builder.add(sharing, -1.0, meter.community_import)
            builder.add(sharing, 1.0, meter.community_export)
            for rows in feeder_rows:
                for sign, flow in zip((1.0, -1.0, 1.0, -1.0), vars(meter).values(), strict=True):
                    builder.add(rows, sign, flow)
        return added, sharing

    def _add_others(self, builder: ProgramBuilder, sharing: Indices, deficit_kw: Array, surplus_kw: Array) -> Array:
        dt, tariffs = self.params.horizon.dt, self.tariffs
        builder.offset += dt * float((tariffs.import_price * deficit_kw - tariffs.export_price * surplus_kw).sum())
        for sign, offered_kw, price in (
            (-1.0, deficit_kw, self.params.fee - tariffs.import_price),
            (1.0, surplus_kw, tariffs.export_price),
        ):
            offered = offered_kw > 0
            columns = builder.columns(int(offered.sum()), high=offered_kw[offered], cost=dt * price[offered])
            builder.add(sharing[np.nonzero(offered)[1]], sign, columns)
        return np.asarray((deficit_kw - surplus_kw).sum(axis=0))

    def _add_feeder(self, builder: ProgramBuilder, others_kw: Array) -> list[Indices]:
        """Rows to which each member adds its net load."""
        params, steps, rows = self.params, len(others_kw), []
        if params.has_limits:
            rows.append(
                builder.rows(steps, [], -params.export_limit_kw - others_kw, params.import_limit_kw - others_kw)
            )
            for sign in (-1.0, 1.0) if self.overload_price < inf else ():
                builder.add(rows[-1], sign, builder.columns(steps, cost=params.horizon.dt * self.overload_price))
        if params.peak_price:
            rise = builder.columns(1, cost=params.peak_price)
            rows.append(builder.rows(steps, [(-1.0, rise.repeat(steps))], high=params.peak_so_far_kw - others_kw))
        return rows
