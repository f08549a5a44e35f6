"""A worker that reads its buildings once for a whole study, and then plans one day after another."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from commonwatt.community.community import BuildingSource, ListedBuildings
from commonwatt.community.errors import noted_warnings
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import DEVICE_LINES
from commonwatt.community.spec import Array
from commonwatt.coordinator.worker import Introduction, Worker
from commonwatt.studies.calendar import Day
from commonwatt.studies.windows import Held, fixed_cost_of, member_for


@dataclass(frozen=True)
class _Ready(ListedBuildings):
    ready: list[Member]

    def members(self, params: Parameters) -> list[Member]:
        return self.ready


class DayWorker(Worker):
    """It is a `Worker` from the first `open_day` on."""

    def __init__(self, source: BuildingSource, params: Parameters, local_solver: str) -> None:
        with noted_warnings() as self._notes:
            self._whole = source.members(params)
        self.local_solver = local_solver

    def ids_and_notes(self) -> tuple[list[str], list[str]]:
        notes = self._notes + [note for member in self._whole for note in member.notes]
        return [member.id for member in self._whole], notes

    def open_day(self, day: Day, params: Parameters, held: Mapping[str, Held], aims: bool) -> Introduction:
        members = [member_for(whole, day, held.get(whole.id, {}), params.horizon.dt, aims) for whole in self._whole]
        super().__init__(_Ready((), members), params, self.local_solver)
        return self.introduce()

    def commit(
        self, steps: int, tariffs: TariffGroups, held: Mapping[str, Held]
    ) -> tuple[dict[str, Array], dict[str, Held]]:
        """The sums of the best plans, with the devices' costs in the first `steps`, and the state after those."""
        dt, costs, stored_kwh = self.params.horizon.dt, dict.fromkeys(DEVICE_LINES, 0.0), 0.0
        net_kw, after = [], dict[str, Held]()
        for member, schedule in zip(self.members, self.schedules, strict=True):
            net_kw.append(member.net_kw(schedule))
            before, own = held.get(member.id, {}), {}
            for store, charge_kw, discharge_kw in member.powers(schedule):
                if store.first >= steps or store.account not in costs:
                    continue
                kept = slice(min(steps - store.first, store.steps))
                costs[store.account] += fixed_cost_of(store, kept) + dt * float(
                    store.charge_cost[kept] @ charge_kw[kept] + store.discharge_cost[kept] @ discharge_kw[kept]
                )
                if store.first + store.steps >= steps:
                    energy_kwh = float(store.energy_kwh(charge_kw, discharge_kw, dt)[kept][-1]) * store.holds_energy
                    discharged_kwh = before.get(store.device, (0.0, 0.0))[1] + dt * float(discharge_kw[kept].sum())
                    own[store.device] = energy_kwh, discharged_kwh
                    stored_kwh += energy_kwh if store.account == "wear" else 0.0
            if own:
                after[member.id] = own
        deficit_kw, surplus_kw = tariffs.add_up(tariffs.rows(self.members), np.array(net_kw))
        amounts = {name: np.array(amount) for name, amount in (costs | {"stored_kwh": stored_kwh}).items()}
        return {"deficit_kw": deficit_kw, "surplus_kw": surplus_kw, **amounts}, after
