"""A building on a horizon, as plain arrays, and a plan for it."""

from collections.abc import Iterator

import numpy as np

from commonwatt.community.spec import Array, numerous
from commonwatt.community.store import Store


@numerous
class Schedule:
    """The powers of a member's stores, laid end to end in the order of `Member.stores`."""

    charge_kw: Array
    discharge_kw: Array


@numerous
class Member:
    """What the solvers and the bills know of a building. A missing limit is infinite.

    Curtailable PV is a store on the account "curtailment" that draws the power not used.
    """

    id: str
    load_kw: Array
    pv_kw: Array
    import_price: Array
    export_price: Array
    import_limit_kw: Array
    export_limit_kw: Array
    charger_limit_kw: Array
    stores: tuple[Store, ...]
    notes: tuple[str, ...] = ()
    # The cars that are there after the horizon, with `first` counted from its end.
    later: tuple[Store, ...] = ()
    # Its bus as a row of the network's tree, and the reactive power that each kW of its load draws.
    bus: int = 0
    kvar_per_kw: float = 0.0

    @property
    def base_kw(self) -> Array:
        """The net load before any flexibility."""
        return self.load_kw - self.pv_kw

    def powers(self, schedule: Schedule) -> Iterator[tuple[Store, Array, Array]]:
        """Each store with its charge and discharge."""
        start = 0
        for store in self.stores:
            part = slice(start, start + store.steps)
            yield store, schedule.charge_kw[part], schedule.discharge_kw[part]
            start = part.stop

    def net_kw(self, schedule: Schedule) -> Array:
        net = self.base_kw
        for store, charge, discharge in self.powers(schedule):
            net[store.window] += charge - discharge
        return net

    def device_cost(self, schedule: Schedule, dt: float) -> float:
        return sum((store.cost(charge, discharge, dt) for store, charge, discharge in self.powers(schedule)), 0.0)

    def net_range_kw(self) -> tuple[Array, Array]:
        """The lowest and highest net load that the power and connection limits allow in each step."""
        low, high = self.base_kw, self.base_kw
        for store in self.stores:
            low[store.window] -= store.discharge_kw
            high[store.window] += store.charge_kw
        return np.maximum(low, -self.export_limit_kw), np.minimum(high, self.import_limit_kw)
