"""A building on a horizon, as plain arrays, and a plan for it."""

from collections.abc import Iterator
from itertools import pairwise
from math import inf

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
    # Its own peak charge, per kW above `free_import_kw`. That is infinite in the steps that do not count. Steps with
    # one number in `billing_period` share a peak; None means that all do.
    peak_price: float = 0.0
    free_import_kw: Array | None = None
    billing_period: Array | None = None
    standing_charge_per_hour: float = 0.0
    # The most that PV and batteries give, or take, together.
    inverter_limit_kw: float = inf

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
        """All that a plan costs the member apart from energy."""
        devices = sum((store.cost(charge, discharge, dt) for store, charge, discharge in self.powers(schedule)), 0.0)
        return devices + self.peak_charge(self.net_kw(schedule)) + self.standing_charge(dt)

    @property
    def periods(self) -> list[slice]:
        """The steps of each billing period."""
        starts = [] if self.billing_period is None else (np.flatnonzero(np.diff(self.billing_period) > 0) + 1).tolist()
        return [slice(*edges) for edges in pairwise((0, *starts, len(self.load_kw)))]

    def peak_charge(self, net_kw: Array) -> float:
        """`net_kw` may stop before the horizon does."""
        if self.free_import_kw is None:
            return 0.0
        rise_kw = net_kw - self.free_import_kw[: len(net_kw)]
        return self.peak_price * sum(float(rise_kw[period].max(initial=0.0)) for period in self.periods)

    def least_rise_kw(self) -> Array:
        """For each billing period, a rise of the peak that no plan avoids.

        A relaxed appliance may spread itself over all its starts, so this tightens a relaxation.
        """
        assert self.free_import_kw is not None
        over_kw, periods = self.base_kw - self.free_import_kw, self.periods
        for store in self.stores:
            over_kw[store.window] -= store.discharge_kw
        least_kw = np.array([over_kw[period].max(initial=0.0) for period in periods])
        for store in self.stores:
            if store.runs is not None:
                running_kw = np.tile(over_kw, (store.runs.count, 1))
                running_kw[:, store.window] += store.runs.powers_kw(store.steps)
                least_kw = np.maximum(least_kw, [running_kw[:, period].max(axis=1).min() for period in periods])
        return least_kw

    def standing_charge(self, dt: float) -> float:
        return self.standing_charge_per_hour * dt * len(self.load_kw)

    def inverter_range_kw(self) -> tuple[Array, Array]:
        """The least and the most that the batteries and curtailment may draw together."""
        pv_kw = np.maximum(self.pv_kw, 0.0)
        return pv_kw - self.inverter_limit_kw, pv_kw + self.inverter_limit_kw

    def net_range_kw(self) -> tuple[Array, Array]:
        """The lowest and highest net load that the power and connection limits allow in each step."""
        low, high = self.base_kw, self.base_kw
        for store in self.stores:
            low[store.window] -= store.discharge_kw
            high[store.window] += store.charge_kw
        return np.maximum(low, -self.export_limit_kw), np.minimum(high, self.import_limit_kw)
