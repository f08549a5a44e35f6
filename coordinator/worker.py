"""A pack that also reads its own buildings, plans them alone and makes their result tables."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import Shortfall, noted_warnings
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement import Pricing
from commonwatt.community.tables import member_tables
from commonwatt.local_solvers.alone import Alone
from commonwatt.local_solvers.kernel_solver import load_kernel
from commonwatt.local_solvers.pack import Pack, Sums
from commonwatt.local_solvers.shortfalls import eased, shortfalls_in, shortfalls_of
from commonwatt.local_solvers.uncontrolled import uncontrolled_schedule

if TYPE_CHECKING:
    import pandas as pd

# Stores a part of a table: its name, the part's number and its rows.
PartWriter = Callable[[str, int, "pd.DataFrame"], None]
_MEMBERS_PER_PART = 2000


@dataclass(frozen=True)
class Introduction:
    """What the coordinator needs to know of a worker before the first round."""

    ids: list[str]
    tariffs: TariffGroups
    notes: list[str]
    shortfalls: list[Shortfall]
    read_seconds: float


class Worker(Pack):
    """`asked` are the members as declared, and `granted` the same with impossible requests eased."""

    def __init__(self, source: BuildingSource, params: Parameters, local_solver: str) -> None:
        load_kernel()
        started = time.perf_counter()
        # A warning raised in an actor would reach nobody, so it travels with the introduction.
        with noted_warnings() as self._notes:
            self.asked, self._own_params = source.members(params), params
        self.granted = [eased(member, params.horizon) for member in self.asked]
        super().__init__(self.granted, params, local_solver)
        self._alone: Alone | None = None
        self._read_seconds = time.perf_counter() - started

    def introduce(self) -> Introduction:
        pairs = [
            (asked, granted) for asked, granted in zip(self.asked, self.granted, strict=True) if asked is not granted
        ]
        return Introduction(
            [member.id for member in self.asked],
            TariffGroups.of(self.asked),
            self._notes + [note for member in self.asked for note in member.notes],
            [shortfall for pair in pairs for shortfall in shortfalls_of(*pair, self.params.horizon)],
            self._read_seconds,
        )

    def restate(self, change: Callable[[Member], Member], params: Parameters) -> None:
        """Plans changed members from here on, until `restore`."""
        Pack.__init__(self, [change(member) for member in self.granted], params, self.local_solver)

    def restore(self, tariffs: TariffGroups) -> None:
        """Goes back to the members' true costs, with the best plans as they are."""
        best = self.best
        if self.members is not self.granted:
            Pack.__init__(self, self.granted, self._own_params, self.local_solver)
        self.use_tariffs(tariffs)
        self.best = best and self.engine.reviewed(best.power_kw)

    def hand_over(self) -> Sequence[Member]:
        """The members' full data, for a central solve."""
        return self.members

    def take(self, schedules: Sequence[Schedule]) -> Sums:
        """Shows plans made elsewhere, with charging netted against discharging."""
        self.engine.set_powers(*np.hstack([(each.charge_kw, each.discharge_kw) for each in schedules]))
        return self.show(self.engine.plans())

    def show_uncontrolled(self) -> Sums:
        return self.take([uncontrolled_schedule(member, self.engine.dt) for member in self.members])

    def show_alone(self, gap: float, seconds: float) -> Sums:
        """Shows the stand-alone plans, which are worked out once."""
        self._alone = self._alone or Alone(self.engine, gap, seconds)
        return {**self.show(self._alone.plans), "bound": self._alone.bounds.sum()}

    def base_sums(self) -> Sums:
        """The net loads with no device at work, added up by tariff group."""
        deficit_kw, surplus_kw = self._tariffs.add_up(self._rows, self.engine.sites.meters["base"])
        return {"deficit_kw": deficit_kw, "surplus_kw": surplus_kw}

    def stalled(self) -> list[str]:
        return sorted(self.engine.stalled)

    def unmet(self) -> list[Shortfall]:
        pairs = zip(self.asked, self.schedules, strict=True)
        return [shortfall for member, plan in pairs for shortfall in shortfalls_in(member, plan, self.params.horizon)]

    def tables(self, pricing: Pricing, write: PartWriter | None, first_part: int) -> dict[str, list["pd.DataFrame"]]:
        """The best plans as tables in parts. With `write`, all but the accounts are stored from here."""
        assert self._alone is not None and self.best is not None, "plans are settled after they are made"
        parts: dict[str, list[pd.DataFrame]] = {}
        for number, start in enumerate(range(0, len(self.members), _MEMBERS_PER_PART), first_part):
            rows = slice(start, start + _MEMBERS_PER_PART)
            schedules = [self.engine.schedule(self.best, row) for row in range(len(self.members))[rows]]
            alone = self._alone.costs[rows], self._alone.plans.net_kw[rows]
            for name, frame in member_tables(self.params, pricing, self.members[rows], schedules, *alone).items():
                if write is None or name == "accounts":
                    parts.setdefault(name, []).append(frame)
                else:
                    write(name, number, frame)
        return parts


def parts_needed(members: int) -> int:
    return -(-members // _MEMBERS_PER_PART)
