"""When each appliance has started: as its caller says, or else as the controller has told it to."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from commonwatt.community.building import Building
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.states import start_in
from commonwatt.local_solvers.running import RunningBuilding


class Starts:
    def __init__(self) -> None:
        self._known: dict[str, dict[str, datetime]] = {}
        self._ordered: dict[str, dict[str, datetime]] = {}

    def of(self, building: Building, said: Mapping[str, datetime | None], horizon: Horizon) -> dict[str, datetime]:
        """Those before the horizon. None says that an appliance has not started, whatever it was told."""
        for name in sorted(said.keys() - {each.id for each in building.appliances}):
            raise InputError(f"started: building {building.id}, {name} is no appliance there")
        for name, start in said.items():
            if start is not None and horizon.position(start) >= 1:
                raise InputError(f"started: building {building.id}, {name}: {start:%Y-%m-%d %H:%M} is still to come")
        ordered = {name: at for name, at in self._ordered.get(building.id, {}).items() if horizon.position(at) < 0}
        starts = {**self._known.get(building.id, {}), **ordered, **said}
        return {name: start for name, start in starts.items() if start is not None}

    def keep(
        self,
        known: dict[str, dict[str, datetime]],
        buildings: Sequence[Building],
        runs: Sequence[RunningBuilding],
        horizon: Horizon,
    ) -> None:
        """Remembers the starts that were `known`, and those in the set points that the `runs` have given."""
        self._known, self._ordered = known, {}
        for building, running in zip(buildings, runs, strict=True):
            appliances = {each.id: each for each in building.appliances if each.id not in known[building.id]}
            for run in running.stores:
                if (appliance := appliances.get(run.store.device)) is not None and run.energy_kwh:
                    step = horizon.time_at(run.store.first + run.energies_kwh.index(1))
                    start = appliance.started or start_in(appliance, step, horizon)
                    self._ordered.setdefault(building.id, {})[appliance.id] = start
