"""The one numerical form that every device takes, and the only one that solvers see."""

from functools import lru_cache
from itertools import accumulate
from math import inf
from typing import Literal

import numpy as np

from commonwatt.community.spec import Array, Indices, Mask, numerous

# The line of a bill that a device's costs go to.
CostLine = Literal["wear", "parking", "generation", "shedding", "curtailment"]
# The cache of constant arrays outlives a run, so it keeps no long ones.
_LONGEST_SHARED = 1000


@numerous
class Store:
    """A device on steps `first` onwards, with an entry per step in every array.

        energy[t] = retention * energy[t-1] - drain[t]
                    + dt * (charge_efficiency * charge[t] - discharge[t] / discharge_efficiency)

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
    def stays(self) -> Indices:
        """For each step, the number of the unbroken run of steps in which it can charge; -1 outside any."""
        able = self.charge_kw > 0
        return np.where(able, np.cumsum(np.diff(able, prepend=False) & able) - 1, -1)

    def energy_kwh(self, charge_kw: Array, discharge_kw: Array, dt: float) -> Array:
        """The energy at each step's end."""
        change = dt * (self.charge_efficiency * charge_kw - discharge_kw / self.discharge_efficiency)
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
