"""The vehicles and batteries as arrays: small enough to send to a worker, which expands its own part."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from commonwatt.community.devices.base import Site
from commonwatt.community.devices.battery import Battery
from commonwatt.community.errors import Shortfall
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.local_solvers.shortfalls import fullest_kwh, store_shortfalls
from commonwatt.markets.aggregator.mobility import TRIP, Trips, away_and_driving, clock_slots
from commonwatt.markets.aggregator.scenario import Group, Scenario


class Packs(Frozen):
    """A row per device; a single column, or a column per step."""

    charge_kw: Array
    discharge_kw: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    retention: Array
    low_kwh: Array
    high_kwh: Array
    initial_kwh: Array
    throughput_cost: Array
    discharge_wear_cost: Array
    owner_price: Array

    def __getitem__(self, index: slice | Indices) -> "Packs":
        return Packs(*(getattr(self, field.name)[index] for field in fields(self)))


class Needs(Frozen):
    """By scenario, device and step. `unmet_kwh` is what no charging can give a vehicle, by scenario and device."""

    plugged: Array
    driving_kwh: Array
    low_kwh: Array
    unmet_kwh: Array


class Fleet(Frozen):
    """`trips` is by scenario, device and day. The plan starts at step `first`, from `start_kwh` if that is given."""

    packs: Packs
    trips: Trips
    days: Indices
    slots: Indices
    dt: float
    first: int = 0
    start_kwh: Array | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.trips.shape[0], self.trips.shape[1], len(self.slots) - self.first

    @property
    def rating_kw(self) -> float:
        return float(max(self.packs.charge_kw.sum(), self.packs.discharge_kw.sum()))

    @property
    def reach_kw(self) -> Array:
        """The most that the devices can draw, and the most that they can give, by step, in any scenario."""
        powers = np.hstack([self.packs.charge_kw, self.packs.discharge_kw])
        return np.asarray(np.einsum("skt,kp->spt", self.needs.plugged, powers).max(axis=0))

    @property
    def initial_kwh(self) -> Array:
        return self.packs.initial_kwh if self.start_kwh is None else self.start_kwh

    def parts(self, count: int) -> list["Fleet"]:
        edges = np.linspace(0, self.shape[1], min(count, self.shape[1]) + 1).astype(int)
        return [
            replace(self, packs=self.packs[part], trips=self.trips[:, part], start_kwh=self.initial_kwh[part])
            for part in map(slice, edges, edges[1:])
        ]

    def resumed(self, first: int, start_kwh: Array, scenarios: int) -> "Fleet":
        """The rest of the first scenario's day, the same in each of some price scenarios."""
        return replace(self, trips=self.trips[:1].repeat(scenarios, axis=0), first=first, start_kwh=start_kwh)

    @cached_property
    def needs(self) -> Needs:
        """A trip or final level that even charging at full power cannot serve is cut to what it can."""
        packs = self.packs
        away, driving_kwh = away_and_driving(self.trips, self.days, self.slots, self.dt)
        wanted_kwh = driving_kwh.sum(axis=2)
        gain_kwh = (1 - away) * (self.dt * packs.charge_kw * packs.charge_efficiency)
        low_kwh, floor_kwh = np.empty(away.shape), packs.low_kwh.min(axis=1)
        fullest = packs.initial_kwh[:, 0]
        for t in range(len(self.slots)):
            fullest = np.minimum(packs.retention[:, 0] * fullest + gain_kwh[:, :, t], packs.high_kwh[:, 0])
            driving_kwh[:, :, t] = np.clip(fullest - floor_kwh, 0.0, driving_kwh[:, :, t])
            fullest = fullest - driving_kwh[:, :, t]
            low_kwh[:, :, t] = np.minimum(packs.low_kwh[:, t], fullest)
        unmet_kwh = wanted_kwh - driving_kwh.sum(axis=2) + packs.low_kwh[:, -1] - low_kwh[:, :, -1]
        rest = np.s_[:, :, self.first :]
        return Needs(1 - away[rest], driving_kwh[rest], low_kwh[rest], unmet_kwh)

    @cached_property
    def charge_cost(self) -> Array:
        """What the aggregator bears per kWh drawn, by device and step: wear, less the owner's payment."""
        return self.packs.throughput_cost - self.packs.owner_price[:, self.first :] * self.packs.charge_efficiency

    @cached_property
    def discharge_cost(self) -> Array:
        payment = self.packs.owner_price[:, self.first :] / self.packs.discharge_efficiency
        return self.packs.throughput_cost + self.packs.discharge_wear_cost + payment

    @cached_property
    def driving_wear(self) -> Array:
        """The wear that owners cause by driving, and so bear themselves: per hour, by scenario and step."""
        wear: Array = (self.needs.driving_kwh * self.packs.throughput_cost).sum(axis=1) / self.dt
        return wear

    def totals(self, charge_kw: Array, discharge_kw: Array) -> Array:
        """All that the markets see of a plan: its draw in kW and its cost per hour, each by scenario and step."""
        cost = np.einsum("skt,kt->st", charge_kw, self.charge_cost)
        cost += np.einsum("skt,kt->st", discharge_kw, self.discharge_cost)
        return np.stack([charge_kw.sum(axis=1) - discharge_kw.sum(axis=1), cost - self.driving_wear])

    def plan_totals(self, power_kw: Array) -> Array:
        return self.totals(np.maximum(power_kw, 0.0), np.maximum(-power_kw, 0.0))

    def one_way(self, charge_kw: Array, discharge_kw: Array) -> Array:
        """The signed power that stores as much as charging and discharging in the same step would."""
        inward, outward = self.packs.charge_efficiency, self.packs.discharge_efficiency
        stored_kw = inward * charge_kw - discharge_kw / outward
        return stored_kw * np.where(stored_kw > 0, 1 / inward, outward)

    def stored_kw(self, power_kw: Array) -> Array:
        return power_kw * np.where(power_kw > 0, self.packs.charge_efficiency, 1 / self.packs.discharge_efficiency)

    def energy_kwh(self, power_kw: Array) -> Array:
        """The energy at each step's end."""
        energy_kwh = self.dt * self.stored_kw(power_kw) - self.needs.driving_kwh
        before = self.initial_kwh[:, 0]
        for t in range(self.shape[2]):
            energy_kwh[:, :, t] += self.packs.retention[:, 0] * before
            before = energy_kwh[:, :, t]
        return energy_kwh


def draw_fleet(scenario: Scenario, scenarios: int, random: np.random.Generator) -> Fleet:
    """The fleet with its trips in each of some scenarios."""
    horizon = scenario.horizon
    site = _site(scenario)
    days, slots = clock_slots(horizon)
    kinds = [_pack(device, site) for device in (*scenario.fleet, *scenario.batteries)]
    counts = [group.vehicles for group in scenario.fleet] + [1] * len(scenario.batteries)
    packs = Packs(*(np.vstack(column).astype(np.float64).repeat(counts, axis=0) for column in zip(*kinds, strict=True)))
    trips = [
        group.mobility.trips(horizon, scenario.gate, (scenarios, group.vehicles), random) for group in scenario.fleet
    ]
    trips.append(np.zeros((scenarios, len(scenario.batteries), days[-1] + 1), TRIP))
    return Fleet(packs, np.concatenate(trips, axis=1), days, slots, horizon.dt)


def _pack(device: Battery, site: Site) -> tuple[float | Array, ...]:
    """One row of `Packs`."""
    store, group = device.store(site), device if isinstance(device, Group) else None
    chargers = group.mobility.fleet if group else None
    return (
        min(store.charge_kw[0], chargers.charge_kw if chargers else np.inf),
        store.discharge_kw[0],
        store.charge_efficiency,
        store.discharge_efficiency,
        store.retention,
        store.low_kwh,
        store.high_kwh[0],
        store.initial_kwh,
        group.throughput_cost if group else 0.0,
        device.wear_cost,
        resolve(group.owner_price if group else 0.0, site.horizon, "price", f"fleet {device.id}, owner_price"),
    )


def _site(scenario: Scenario) -> Site:
    return Site(scenario.horizon, np.zeros(scenario.horizon.steps), np.zeros(scenario.horizon.steps))


def notes_and_shortfalls(scenario: Scenario) -> tuple[list[str], list[Shortfall]]:
    """What each kind of device warns of, and what it cannot reach even if it never leaves."""
    site, horizon, found = _site(scenario), scenario.horizon, []
    for store in (device.store(site) for device in (*scenario.fleet, *scenario.batteries)):
        found += store_shortfalls("", store, fullest_kwh(store, horizon.dt), horizon, "can get {} at full power")
    return site.notes, [replace(short, building=None) for short in found]
