"""A worker's share of the fleet. It answers with sums over its devices, until it is asked for their plans."""

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.local_solvers.dispatch import Request, Responder, Sums
from commonwatt.local_solvers.kernel import storage as kernel
from commonwatt.local_solvers.kernel.response import SITE_ROWS
from commonwatt.local_solvers.requests import Accept, Bound, Done
from commonwatt.markets.aggregator.fleet import Fleet
from commonwatt.markets.aggregator.sweeps import least_total, respond_all

_OVERLAP_KW = 1e-7


class Description(Sums):
    """`reach` is how far the totals would move, with no limits in the way, per unit of each pair of prices."""

    reach: Array
    driving_wear: Array


class FleetTotals(Sums):
    totals: Array


class Describe(Request[Description]):
    pass


class RespondToPrices(Request[FleetTotals]):
    prices: Array
    penalties: Array


class LeastCost(Request[Bound]):
    prices: Array


class ProposeOneWay(Request[FleetTotals]):
    """The iterate once no device runs both ways in a step, which makes it a valid plan."""


class FixOverlaps(Request[Done]):
    """Where the iterate runs both ways, allows from now on only the way of the candidate."""


class HandOverPlans(Request[Array]):
    """The incumbents' powers."""


class FleetWorker(Responder):
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        scenarios, devices, steps = fleet.shape
        self.storage = kernel.empty_storage(np.full(scenarios * devices, steps))
        self.table = self.storage.steps[:, : scenarios * devices * steps].reshape(-1, *fleet.shape)
        self.site = kernel.padded(SITE_ROWS, steps)
        self.costs = np.stack([fleet.charge_cost, fleet.discharge_cost])
        self.ratings_kw = np.maximum(np.maximum(fleet.packs.charge_kw, fleet.packs.discharge_kw)[:, 0], 1e-9)
        self._candidate_kw = self._incumbent_kw = np.zeros(0)
        self._fill_storage()
        self._load_code()

    def _load_code(self) -> None:
        """On no devices, so that nothing compiles inside a timed round."""
        nobody, prices = self.storage._replace(stores=self.storage.stores[:0]), np.zeros((2, 1, 1))
        respond_all(nobody, self.site, self.costs, prices, self.ratings_kw, prices[0])
        least_total(nobody, self.site, self.costs, prices)

    def _fill_storage(self) -> None:
        fleet, packs, needs = self.fleet, self.fleet.packs, self.fleet.needs
        stores = self.storage.stores.reshape(*fleet.shape[:2], 1)
        stores["gain"], stores["loss"] = packs.charge_efficiency, 1 / packs.discharge_efficiency
        stores["retention"] = packs.retention
        idle_kwh = fleet.energy_kwh(np.zeros(fleet.shape))
        self.table[kernel.CHARGE_KW] = needs.plugged * packs.charge_kw
        self.table[kernel.DISCHARGE_KW] = needs.plugged * packs.discharge_kw
        self.table[kernel.LOW] = (needs.low_kwh - idle_kwh) / fleet.dt
        self.table[kernel.HIGH] = (packs.high_kwh - idle_kwh) / fleet.dt

    @Describe.handler
    def _describe(self, request: Describe) -> Description:
        packs = self.fleet.packs
        free = (np.stack([packs.charge_kw, packs.discharge_kw]) > 0) * self.ratings_kw[:, None]
        signs = np.broadcast_to(np.array([1.0, -1.0])[:, None, None], self.costs.shape)
        pairs = np.stack([signs * signs, signs * self.costs, self.costs * self.costs])
        # A part step narrows a device's limits, not its stride. Counted as a part, prices can swing for ever.
        reach = np.einsum("skt,pkt->pst", np.ceil(self.fleet.needs.plugged), (free * pairs).sum(axis=1))
        return Description(reach, self.fleet.driving_wear)

    @RespondToPrices.handler
    def _respond(self, request: RespondToPrices) -> FleetTotals:
        prices, penalties = np.array(request.prices), np.array(request.penalties)
        respond_all(self.storage, self.site, self.costs, prices, self.ratings_kw, penalties)
        return FleetTotals(self.fleet.totals(self.table[kernel.CHARGE], self.table[kernel.DISCHARGE]))

    @LeastCost.handler
    def _least_cost(self, request: LeastCost) -> Bound:
        return Bound(least_total(self.storage, self.site, self.costs, np.array(request.prices)))

    @ProposeOneWay.handler
    def _propose(self, request: ProposeOneWay) -> FleetTotals:
        self._candidate_kw = self.fleet.one_way(self.table[kernel.CHARGE], self.table[kernel.DISCHARGE])
        return FleetTotals(self.fleet.plan_totals(self._candidate_kw))

    @Accept.handler
    def _accept(self, request: Accept) -> Done:
        self._incumbent_kw = self._candidate_kw
        return Done()

    @FixOverlaps.handler
    def _fix_overlaps(self, request: FixOverlaps) -> Done:
        both = np.minimum(self.table[kernel.CHARGE], self.table[kernel.DISCHARGE]) > _OVERLAP_KW
        self.table[kernel.MODE][both] = np.where(self._candidate_kw[both] >= 0, kernel.CHARGING, kernel.DISCHARGING)
        return Done()

    @HandOverPlans.handler
    def _hand_over(self, request: HandOverPlans) -> Array:
        return self._incumbent_kw
