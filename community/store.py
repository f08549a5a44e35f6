"""The one numerical form that every device takes, and the only one that solvers see."""

from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from math import inf
from typing import Literal

import numpy as np

from commonwatt.community.spec import Array, Frozen, Indices, Mask, numerous

# The lines of a bill that a building's own plan decides, apart from energy. The last two are its connection's.
CostLine = Literal["wear", "parking", "generation", "shedding", "curtailment", "own_peak", "standing_charge"]
# The cache of constant arrays outlives a run, so it keeps no long ones.
_LONGEST_SHARED = 1000


class Heat(Frozen):
    """What a heat pump's store holds: a tank's heat, or a room's, which has so many kWh for each degree.

    Under cooling that number is negative. A room's energy counts from 100 degrees away, which keeps it above zero.
    """

    kwh_per_k: float = 0.0

    def energy_kwh(self, temperature_c: Array) -> Array:
        return self.kwh_per_k * temperature_c + 100.0 * abs(self.kwh_per_k)

    def temperature_c(self, energy_kwh: Array) -> Array:
        return (energy_kwh - 100.0 * abs(self.kwh_per_k)) / self.kwh_per_k


class Runs(Frozen):
    """An appliance's choice: its profile starts in one of the first `count` steps. The store's end may cut it short."""

    profile_kw: Array
    count: int

    def powers_kw(self, steps: int) -> Array:
        """A row for each start."""
        padded = np.concatenate([np.zeros(self.count - 1), self.profile_kw, np.zeros(steps)])
        return np.lib.stride_tricks.sliding_window_view(padded, steps)[: self.count][::-1]


@numerous
class Store:
    """A device on steps `first` onwards, with an entry per step in every array.

        energy[t] = retention * energy[t-1] - drain[t]
                    + dt * (charge_efficiency * cop[t] * charge[t] - discharge[t] / discharge_efficiency)

    It never charges and discharges in one step. A device without memory, such as a generator or
    curtailment, has infinite energy bounds. Costs are per kWh at the building's side.
    """

    device: str
    account: CostLine
    first: int
    charge_kw: Array
    discharge_kw: Array
    charge_cost: Array
    discharge_cost: Array
    low_kwh: Array
    high_kwh: Array
    initial_kwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    retention: float = 1.0
    drain_kwh: Array | None = None
    max_discharge_kwh: float = inf
    # A power that is on is at least this share of the step's limit. Charging may stop part-way once in each stay.
    min_charge_share: float = 0.0
    min_discharge_share: float = 0.0
    fixed_cost: float = 0.0
    # Counts towards the building's shared charger limit, and charges on arrival when uncontrolled.
    is_vehicle: bool = False
    # The steps in which it is there at all; None means every step.
    present: Mask | None = None
    # What the devices table calls it.
    kind: str = ""
    # The part of `discharge_cost` that is billed as wear, where the account is another.
    wear_cost: float = 0.0
    # For a store that starts below its band: the lower bounds of a start inside, which a community's plan returns to.
    band_kwh: Array | None = None
    # Whether its last lower bound is only the default, and so no request of anybody's.
    ends_by_default: bool = False
    # At best effort, the request for which a reward per kWh has replaced its last lower bound.
    priced_request_kwh: float = 0.0
    # Of a visit: the positions on its horizon at which it arrives and leaves, and its charger's least power.
    visit: tuple[float, float, float] | None = None
    # Of a heat pump, which never discharges: what it holds, its COP, and its lower bounds without the one for its end.
    heat: Heat | None = None
    cop: Array | None = None
    comfort_kwh: Array | None = None
    # Of an appliance, whose powers are one of these runs.
    runs: Runs | None = None

    @property
    def steps(self) -> int:
        return len(self.charge_kw)

    @property
    def window(self) -> slice:
        return slice(self.first, self.first + self.steps)

    @property
    def holds_energy(self) -> bool:
        return bool(self.high_kwh[0] < inf)

    @property
    def is_on_inverter(self) -> bool:
        """Whether it counts towards the building's limit on PV and batteries together."""
        return self.kind == "battery" or self.account == "curtailment"

    @property
    def stored_per_kwh(self) -> Array:
        """In each step, the energy that it gains from a kWh drawn."""
        return constant(self.steps, self.charge_efficiency) if self.cop is None else self.charge_efficiency * self.cop

    @property
    def drained_kwh(self) -> Array:
        return constant(self.steps, 0.0) if self.drain_kwh is None else self.drain_kwh

    @property
    def stays(self) -> Indices:
        """For each step, the number of the unbroken run of steps in which it can charge; -1 outside any."""
        able = self.charge_kw > 0
        return np.where(able, np.cumsum(np.diff(able, prepend=False) & able) - 1, -1)

    def energy_kwh(self, charge_kw: Array, discharge_kw: Array, dt: float) -> Array:
        """The energy at each step's end."""
        change = dt * (self.stored_per_kwh * charge_kw - discharge_kw / self.discharge_efficiency)
        if self.drain_kwh is not None:
            change -= self.drain_kwh
        if self.retention == 1:
            return self.initial_kwh + np.cumsum(change)
        levels = accumulate(change, lambda level, gain: self.retention * level + gain, initial=self.initial_kwh)
        return np.array(list(levels)[1:])

    def cost(self, charge_kw: Array, discharge_kw: Array, dt: float) -> float:
        return self.fixed_cost + dt * float(self.charge_cost @ charge_kw + self.discharge_cost @ discharge_kw)


def filled(steps: int, value: float) -> Array:
    """`np.full`, which takes three times as long on so few values."""
    values = np.empty(steps)
    values.fill(value)
    return values


def constant(steps: int, value: float) -> Array:
    """One value in every step. Stores share these arrays, so they cannot be written to."""
    return _shared(steps, value) if steps <= _LONGEST_SHARED else _shared.__wrapped__(steps, value)


@lru_cache(maxsize=1024)
def _shared(steps: int, value: float) -> Array:
    values = filled(steps, value)
    values.flags.writeable = False
    return values


def memoryless(
    device: str,
    account: CostLine,
    *,
    kind: str = "",
    draw_kw: Array | None = None,
    supply_kw: Array | None = None,
    cost: Array | None = None,
    min_supply_share: float = 0.0,
    max_supply_kwh: float = inf,
) -> Store:
    """A device that can draw, or else supply, up to some power in each step at a cost per kWh."""
    limit = draw_kw if draw_kw is not None else supply_kw
    assert limit is not None, "a device must be able to draw or supply"
    zeros = constant(len(limit), 0.0)
    return Store(
        device,
        account,
        first=0,
        charge_kw=zeros if draw_kw is None else draw_kw,
        discharge_kw=zeros if supply_kw is None else supply_kw,
        charge_cost=zeros if cost is None else cost,
        discharge_cost=zeros if cost is None else cost,
        low_kwh=constant(len(limit), -inf),
        high_kwh=constant(len(limit), inf),
        min_discharge_share=min_supply_share,
        max_discharge_kwh=max_supply_kwh,
        kind=kind,
    )


def running_once(device: str, runs: Runs, first: int, most_steps: int) -> Store:
    """An appliance from step `first` until its last run ends, or for `most_steps` if that is sooner."""
    draw_kw = runs.powers_kw(min(len(runs.profile_kw) + runs.count - 1, most_steps)).max(axis=0)
    return replace(memoryless(device, "wear", kind="appliance", draw_kw=draw_kw), first=first, runs=runs)
