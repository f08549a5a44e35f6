"""A worker's share of the fleet. It answers with sums over its devices, until it is asked for their plans."""

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.coordinator.runtimes.runtime import Sums
from commonwatt.local_solvers.kernel import storage as kernel
from commonwatt.local_solvers.kernel.response import SITE_ROWS
from commonwatt.markets.aggregator.fleet import Fleet
from commonwatt.markets.aggregator.sweeps import least_total, respond_all

_OVERLAP_KW = 1e-7


class FleetWorker:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        scenarios, devices, steps = fleet.shape
        self.storage = kernel.empty_storage(np.full(scenarios * devices, steps))
        self.table = self.storage.steps[:, : scenarios * devices * steps].reshape(-1, *fleet.shape)
        self.site = kernel.padded(SITE_ROWS, steps)
        self.costs = np.stack([fleet.charge_cost, fleet.discharge_cost])
        self.ratings_kw = np.maximum(np.maximum(fleet.packs.charge_kw, fleet.packs.discharge_kw)[:, 0], 1e-9)
        self.offered_kw = self.kept_kw = np.zeros(0)
        self._fill_bank()

    def _fill_bank(self) -> None:
        fleet, packs, needs = self.fleet, self.fleet.packs, self.fleet.needs
        stores = self.storage.stores.reshape(*fleet.shape[:2], 1)
        stores["gain"], stores["loss"] = packs.charge_efficiency, 1 / packs.discharge_efficiency
        stores["retention"] = packs.retention
        idle_kwh = fleet.energy_kwh(np.zeros(fleet.shape))
        self.table[kernel.CHARGE_KW] = needs.plugged * packs.charge_kw
        self.table[kernel.DISCHARGE_KW] = needs.plugged * packs.discharge_kw
        self.table[kernel.LOW] = (needs.low_kwh - idle_kwh) / fleet.dt
        self.table[kernel.HIGH] = (packs.high_kwh - idle_kwh) / fleet.dt

    def describe(self) -> Sums:
        """`reach` is how far the sums would move, with no limits in the way, per unit of each pair of prices."""
        packs = self.fleet.packs
        free = (np.stack([packs.charge_kw, packs.discharge_kw]) > 0) * self.ratings_kw[:, None]
        signs = np.broadcast_to(np.array([1.0, -1.0])[:, None, None], self.costs.shape)
        pairs = np.stack([signs * signs, signs * self.costs, self.costs * self.costs])
        reach = np.einsum("skt,pkt->pst", self.fleet.needs.plugged, (free * pairs).sum(axis=1))
        return {"reach": reach, "driving_wear": self.fleet.driving_wear}

    def respond(self, prices: Array, penalties: Array) -> Sums:
        respond_all(self.storage, self.site, self.costs, np.array(prices), self.ratings_kw, np.array(penalties))
        return {"totals": self.fleet.totals(self.table[kernel.CHARGE], self.table[kernel.DISCHARGE])}

    def least_cost(self, prices: Array) -> Sums:
        return {"cost": np.array(least_total(self.storage, self.site, self.costs, np.array(prices)))}

    def offer(self) -> Sums:
        """The totals of the iterate once no device runs both ways in a step, which makes it a valid plan."""
        self.offered_kw = self.fleet.one_way(self.table[kernel.CHARGE], self.table[kernel.DISCHARGE])
        return {"totals": self.fleet.plan_totals(self.offered_kw)}

    def keep(self) -> Sums:
        self.kept_kw = self.offered_kw
        return {}

    def fix_directions(self) -> Sums:
        """Where the iterate runs both ways, allows from now on only the way of the plan offered."""
        both = np.minimum(self.table[kernel.CHARGE], self.table[kernel.DISCHARGE]) > _OVERLAP_KW
        self.table[kernel.MODE][both] = np.where(self.offered_kw[both] >= 0, kernel.CHARGING, kernel.DISCHARGING)
        return {"fixed": np.array(both.sum())}

    def plans(self) -> Array:
        return self.kept_kw
