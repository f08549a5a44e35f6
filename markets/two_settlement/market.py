"""The market's rules as arrays, and the buildings as stores that carry its costs."""

from dataclasses import replace

import numpy as np

from commonwatt.community.building import Building
from commonwatt.community.devices.visit import EV
from commonwatt.community.member import Member
from commonwatt.community.parameters import Feeder, Parameters, Sharing, Tariff
from commonwatt.community.series import Series, resolve_non_negative
from commonwatt.community.spec import Array, Frozen
from commonwatt.community.store import Store, memoryless
from commonwatt.local_solvers.overhang import with_least_ends
from commonwatt.markets.requests import least_eased, with_ends
from commonwatt.markets.two_settlement.outcomes import Outcome, buildings_in
from commonwatt.markets.two_settlement.owed import staying
from commonwatt.markets.two_settlement.scenario import Scenario, Shedding

# Every member's stores end with these, after the building's own devices.
MARKET_STORES = ("pv", "voluntary shedding", "involuntary shedding")


class Day(Frozen):
    """An outcome with its buildings as `asked`, and as they are planned: as `members`, behind the limits in `grid`."""

    outcome: Outcome
    asked: list[Member]
    members: list[Member]
    grid: Parameters
    # For each member, the visits that go on past the horizon.
    staying: list[dict[str, EV]]


class Market:
    def __init__(self, scenario: Scenario, best_effort: bool = False) -> None:
        self.scenario, self.best_effort = scenario, best_effort
        self.horizon = scenario.horizon
        grid = scenario.grid
        limits = {key: resolve_non_negative(limit, self.horizon, "power", f"grid.{key}") for key, limit in grid}
        self.params = Parameters.of(self.horizon, Tariff(), Sharing(), Feeder.model_validate(limits))
        self.penalty = self._rate(scenario.mismatch_penalty, "mismatch_penalty")
        self._curtailment_penalty = self._rate(scenario.curtailment_penalty, "curtailment_penalty")
        self._upkeep = {key: self._rate(cost, f"upkeep.{key}") for key, cost in scenario.upkeep}
        self._voluntary = self._offer(scenario.voluntary_shedding, "voluntary_shedding")
        self._involuntary = self._offer(scenario.involuntary_shedding, "involuntary_shedding")

    def day(self, outcome: Outcome) -> Day:
        asked = self.members(outcome)
        members, grid = least_eased(asked, self.params) if self.best_effort else (asked, self.params)
        visits = [staying(one.evs, self.horizon) for one in buildings_in(self.scenario, outcome)]
        return Day(outcome, asked, with_ends(members, grid), grid, visits)

    def charging_price(self, outcome: Outcome) -> Array:
        return outcome.day_ahead_price + self._upkeep["charger"]

    def members(self, outcome: Outcome) -> list[Member]:
        """The day-ahead price guides only what a car that stays past the horizon must have by its end."""
        return [self._member(one, outcome.day_ahead_price) for one in buildings_in(self.scenario, outcome)]

    def _rate(self, series: Series, place: str) -> Array:
        return resolve_non_negative(series, self.horizon, "price", place)

    def _offer(self, shedding: Shedding | None, key: str) -> tuple[float, Array]:
        if shedding is None:
            return 0.0, np.zeros(self.horizon.steps)
        return shedding.share, self._rate(shedding.cost, f"{key}.cost")

    def _member(self, building: Building, price: Array) -> Member:
        changes = {"pv_curtailable": False, "tariff": Tariff(import_price=price, export_price=price)}
        member = with_least_ends(building._trusted_copy(changes).member(self.params), self.horizon)
        own, later = ([self._with_upkeep(store) for store in stores] for stores in (member.stores, member.later))
        return replace(
            member, stores=(*own, self._pv(building, member.pv_kw), *self._shedding(member)), later=(*later,)
        )

    def _with_upkeep(self, store: Store) -> Store:
        if store.is_vehicle:
            inward = outward = self._upkeep["charger"].take(store.first + np.arange(store.steps), mode="wrap")
        elif store.account == "wear":
            per_kwh = self._upkeep["battery"] + self._upkeep["battery_degradation"]
            inward, outward = per_kwh * store.charge_efficiency, per_kwh / store.discharge_efficiency
        else:
            return store
        return replace(store, charge_cost=store.charge_cost + inward, discharge_cost=store.discharge_cost + outward)

    def _pv(self, building: Building, pv_kw: Array) -> Store:
        """Upkeep is charged on all the PV, and given back on what is curtailed."""
        made_kw, upkeep = np.maximum(pv_kw, 0.0), self._upkeep["pv"]
        cost = self._curtailment_penalty - upkeep
        store = memoryless(MARKET_STORES[0], "curtailment", draw_kw=building.pv_curtailable * made_kw, cost=cost)
        return replace(store, fixed_cost=self.horizon.dt * float(upkeep @ made_kw))

    def _shedding(self, member: Member) -> list[Store]:
        """The cheaper kind has the first claim on the load, so that together they stay within it."""
        load_kw = np.maximum(member.load_kw, 0.0)
        claimed_kw = sum(store.discharge_kw for store in member.stores if store.account == "shedding")
        free_kw = np.maximum(load_kw - claimed_kw, 0.0)
        (voluntary, incentive), (involuntary, fine) = self._voluntary, self._involuntary
        ahead_of_voluntary = np.where(fine < incentive, involuntary * load_kw, 0.0)
        voluntary_kw = np.minimum(voluntary * load_kw, np.maximum(free_kw - ahead_of_voluntary, 0.0))
        involuntary_kw = np.minimum(involuntary * load_kw, free_kw - voluntary_kw)
        return [
            memoryless(MARKET_STORES[1], "shedding", supply_kw=voluntary_kw, cost=incentive),
            memoryless(MARKET_STORES[2], "shedding", supply_kw=involuntary_kw, cost=fine),
        ]
