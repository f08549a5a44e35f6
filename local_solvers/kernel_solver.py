"""Some buildings' state in the kernel, behind plain methods."""

import time
from collections.abc import Sequence
from itertools import accumulate
from typing import get_args
from zlib import crc32

import numpy as np

from commonwatt.community.errors import InputError, SolverError
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.community.store import CostLine, Store
from commonwatt.local_solvers.kernel.bounds import lower_bounds
from commonwatt.local_solvers.kernel.cycling import split_allowances
from commonwatt.local_solvers.kernel.directions import fix_directions, turn_idle_steps
from commonwatt.local_solvers.kernel.lattice import Lattice, replan_stores
from commonwatt.local_solvers.kernel.meters import EITHER_WAY, PEAK, MeterPrices, open_sides, sites_of, split_meters
from commonwatt.local_solvers.kernel.plans import one_way_powers, review
from commonwatt.local_solvers.kernel.runs import follow_powers
from commonwatt.local_solvers.kernel.shares import choose_sides
from commonwatt.local_solvers.kernel.storage import (
    CHARGE,
    CHARGE_KW,
    CHARGING,
    COVER_PRICE,
    DISCHARGE,
    DISCHARGE_KW,
    DISCHARGING,
    EITHER,
    FLOOR_PRICE,
    MODE,
    PART_WAY,
    START_SHARE,
    VALUE,
    padded_copy,
    storage_of,
)
from commonwatt.local_solvers.kernel.sweep import sweep
from commonwatt.local_solvers.local_milp import nearest_valid
from commonwatt.local_solvers.ties import SHORT, tie_prices
from commonwatt.local_solvers.tuning import CUT_PACE

ACCOUNTS = get_args(CostLine)
_OWN_PEAK, _STANDING = ACCOUNTS.index("own_peak"), ACCOUNTS.index("standing_charge")
# The kernel weights each step by the inverse of what self-discharge has left by then.
_LEAST_RETAINED = 1e-100


def _too_leaky(store: Store) -> str:
    loss, keys = "self-discharge", "self_discharge_per_hour"
    if store.heat is not None:
        of_room = "that loss_kw_per_k is in kW, not W, and capacity_kwh_per_k in kWh"
        loss, keys = "its heat loss", of_room if store.heat.kwh_per_k else "loss_per_hour"
    most_steps = int(np.log(_LEAST_RETAINED) / np.log(store.retention)) if store.retention else 0
    shorter = f", or plan periods of at most {most_steps:,} steps as a study" if most_steps else ""
    return f"{loss} leaves nothing of it over this horizon; check {keys}{shorter}"


# Spreads the checksums of like names evenly between 0 and 1.
_GOLDEN = (5**0.5 - 1) / 2


class Plans(Frozen):
    """A plan for each building: signed powers end to end, and per building its net load, costs and validity."""

    power_kw: Array
    net_kw: Array
    # A column per account.
    device_costs: Array
    valid: Mask


class KernelSolver:
    """Iterates the buildings' problems, and turns the iterate into plans and bounds."""

    noise = 1e-9
    tie_weight = 0.0
    can_lean = True

    def __init__(self, members: Sequence[Member], dt: float) -> None:
        self.members, self.dt = members, dt
        stores = [store for member in members for store in member.stores]
        self.storage = storage_of(stores, dt)
        split_allowances(self.storage)
        self.sites = sites_of(members, self.storage, dt)
        buildings, records = self.sites.buildings, self.storage.stores
        self._owner = np.repeat(np.arange(len(members)), buildings["last_store"] - buildings["first_store"])
        self._cells = self._owner * len(ACCOUNTS) + np.array([ACCOUNTS.index(s.account) for s in stores], np.int64)
        self._fixed_costs = np.array([store.fixed_cost for store in stores], np.float64)
        self._standing = np.array([member.standing_charge(dt) for member in members])
        self._appliances = np.flatnonzero(records["starts"])
        # By name, so that the order of the members changes nothing.
        names = (f"{members[self._owner[k]].id}/{stores[k].device}" for k in self._appliances)
        records["lot"][self._appliances] = [crc32(name.encode()) * _GOLDEN % 1 for name in names]
        self._edges = np.append(0, np.cumsum(records["steps"]))[np.append(0, buildings["last_store"])]
        self.step_counts = np.diff(self._edges)
        minimums = records["min_charge_share"] + records["min_discharge_share"] + records["starts"]
        self.is_switched = np.bincount(self._owner, minimums, len(members)) > 0
        # Turns and sums go in this order. Even a rounding that differed could send a non-convex search elsewhere.
        self.by_id = np.array(sorted(range(len(members)), key=lambda row: members[row].id), np.int64)
        self.stalled: set[str] = set()
        self._requested = np.array([store.priced_request_kwh for store in stores], np.float64)
        self._size(trading=False)
        for k in np.flatnonzero(records["retention"] ** records["steps"] < _LEAST_RETAINED):
            raise InputError(f"building {members[self._owner[k]].id}, {stores[k].device}: {_too_leaky(stores[k])}")

    def total(self, by_building: Array) -> Array:
        """The sum over buildings."""
        return np.asarray(by_building[self.by_id].sum(axis=0))

    def _size(self, trading: bool) -> None:
        """Sizes each building by the power that it can shift, or trade."""
        meters = self.sites.meters
        shiftable_kw, base_kw = (meters["high"] - meters["low"]).mean(axis=1) / 2, np.abs(meters["base"]).mean(axis=1)
        self.sites.buildings["size_kw"] = np.maximum(shiftable_kw + (1.0 if trading else 1e-3) * base_kw, 1e-12)

    def restart(
        self, tariff_rows: Indices, price: Array, trading: bool, both_ways_pay: Mask, warm: bool = False
    ) -> None:
        """Idle stores and a first price, so that what follows does not depend on any earlier run.

        `both_ways_pay` says, by tariff and step, where a meter could gain from importing and exporting at once.
        If `warm`, the stores stay where they are instead.
        """
        self.sites.buildings["tariff"], self.sites.buildings["two_sided"] = tariff_rows, 0
        self._size(trading)
        self.price_ties(0.0)
        meters = self.sites.meters
        if not warm:
            self.storage.steps[[CHARGE, DISCHARGE, VALUE]] = self.storage.stores["allowance_price"] = 0.0
            meters["drawn"] = meters["base"]
            follow_powers(self.storage)
            self.sites.peak_tables[self.sites.buildings["peak_rate"] > 0, PEAK.rise :] = 0.0
            if self.storage.stores["has_cuts"].any():
                self.storage.steps[FLOOR_PRICE : COVER_PRICE + 1] = self.storage.stores["has_cuts"] = 0
        meters["net"] = meters["drawn"]
        meters["price"], meters["boost"], meters["mismatch"], meters["exchange"] = price, 1.0, 0.0, 0.0
        if self.sites.buildings["limits_chargers"].any():
            self.sites.chargers["charge_price"] = self.sites.chargers["discharge_price"] = 0.0
        self.sites.inverters["price"][self.sites.buildings["inverter_kw"] > 0] = 0.0
        split_meters(self.sites, self.storage, both_ways_pay[tariff_rows])
        self.relax()

    def iterate(self, prices: MeterPrices, penalty: float, growth: float, sweeps: int) -> None:
        sweep(self.storage, self.sites, prices.padded(), float(penalty), float(growth), int(sweeps))

    def plans(self) -> Plans:
        """The iterate, with charging netted against discharging."""
        power_kw = np.empty(self._edges[-1])
        one_way_powers(self.storage, power_kw)
        return self.reviewed(power_kw)

    def reviewed(self, power_kw: Array) -> Plans:
        shape = self.sites.chargers.shape
        net_kw, rates, valid = np.empty(shape), np.empty(len(self._cells)), np.empty(shape[0], np.bool_)
        review(self.storage, self.sites, power_kw, net_kw, (rates, peak_rates := np.empty(shape[0])), valid)
        costs = np.bincount(self._cells, self.dt * rates + self._fixed_costs, shape[0] * len(ACCOUNTS))
        by_line = costs.astype(np.float64).reshape(shape[0], -1)
        by_line[:, _OWN_PEAK], by_line[:, _STANDING] = self.dt * peak_rates, self._standing
        return Plans(power_kw, net_kw, by_line, valid)

    def unrest_kw(self, before: Plans, after: Plans) -> Array:
        """For each building, how far its powers have moved and how far its meter is from them, added over the steps."""
        moved_kw = np.diff(np.append(0.0, np.cumsum(np.abs(after.power_kw - before.power_kw)))[self._edges])
        return np.asarray(moved_kw + np.abs(self.sites.meters["mismatch"]).sum(axis=1))

    def overlap_kw(self) -> Array:
        """For each building, how much its stores charge and discharge at once, added over the steps."""
        return np.bincount(self._owner, self.storage.stores["overlap"], len(self.members)).astype(np.float64)

    def bounds(self, buy: Array, sell: Array) -> Array:
        """A lower bound on each active building's cost at a price per tariff and step."""
        rates = np.full(len(self.members), -np.inf)
        lower_bounds(self.storage, self.sites, padded_copy(buy), padded_copy(sell), rates)
        return np.asarray(self.dt * rates + np.bincount(self._owner, self._fixed_costs, len(rates)) + self._standing)

    def relax(self) -> None:
        self.storage.steps[MODE] = EITHER
        self.storage.stores["overlap_price"] = 0.0
        # A heat pump cannot run both ways, and the cuts know nothing of its COP.
        self.storage.stores["cut_pace"] = CUT_PACE * (
            self.storage.stores["holds_energy"] > self.storage.stores["has_cop"]
        )
        self.sites.meters["side"] = EITHER_WAY
        open_sides(self.sites)

    def fix(self, plans: Plans, threshold: float, gather: bool = False) -> None:
        """Fixes the stores' directions, by rounding the iterate or, with `threshold` 0, as in `plans`."""
        self.storage.stores["cut_pace"] = 0.0
        choose_sides(self.storage, self.sites)
        fix_directions(self.storage, self.sites, plans.power_kw, float(threshold), bool(gather))

    def power_ranges(self, row: int) -> tuple[Array, Array]:
        """The lowest and highest powers that a building's modes allow: its charging, and then its discharging."""
        steps, stores = self.storage.steps[:, self.part(row)], self.members[row].stores
        shares = np.array([(store.min_charge_share, store.min_discharge_share) for store in stores]).reshape(-1, 2)
        running = steps[MODE] == np.array([[CHARGING], [DISCHARGING]])
        free = np.array([(steps[MODE] == EITHER) | (steps[MODE] == PART_WAY), steps[MODE] == EITHER])
        high = steps[[CHARGE_KW, DISCHARGE_KW]] * (running | free)
        low = high * running * shares.repeat([store.steps for store in stores], axis=0).T
        for store, at in zip(stores, accumulate((store.steps for store in stores), initial=0), strict=False):
            if store.runs is not None and running[0, at]:
                run_kw = steps[START_SHARE, at : at + store.runs.count] @ store.runs.powers_kw(store.steps)
                low[0, at : at + store.steps] = high[0, at : at + store.steps] = run_kw
        return low.ravel(), high.ravel()

    def price_ties(self, weight: float) -> None:
        """Adds the secondary aim to the stores' costs, at a price per kWh."""
        stores, self.tie_weight = self.storage.stores, weight
        prices = tie_prices(stores["holds_energy"], stores["gain"], stores["loss"])
        stores["tie_in"], stores["tie_out"], stores["tie_slope"] = weight * prices[0], weight * prices[1], weight
        stores["end_give"] = self._requested / (self.dt * SHORT * weight) if weight else 0.0

    def move_to(self, plans: Plans) -> None:
        self.set_powers(np.maximum(plans.power_kw, 0.0), np.maximum(-plans.power_kw, 0.0))
        meters = self.sites.meters
        meters["drawn"] = meters["net"] = plans.net_kw
        meters["exchange"] = np.clip(meters["exchange"], np.minimum(plans.net_kw, 0), np.maximum(plans.net_kw, 0))

    def turn(self) -> None:
        """Lets a store or a meter change direction only through zero, which keeps every round convex."""
        turn_idle_steps(self.storage, self.sites, self.noise)
        self.sites.meters["side"] = np.sign(self.sites.meters["net"])

    def part(self, row: int) -> slice:
        """Where a building's steps lie in the flat powers."""
        return slice(self._edges[row], self._edges[row + 1])

    def schedule(self, plans: Plans, row: int) -> Schedule:
        power_kw = plans.power_kw[self.part(row)]
        return Schedule(np.maximum(power_kw, 0.0), np.maximum(-power_kw, 0.0))

    def with_schedules(self, plans: Plans, schedules: dict[int, Schedule]) -> Plans:
        power_kw = plans.power_kw.copy()
        for row, schedule in schedules.items():
            power_kw[self.part(row)] = schedule.charge_kw - schedule.discharge_kw
        return self.reviewed(power_kw)

    def merged(self, old: Plans, new: Plans, take: Mask) -> Plans:
        """The new plans of the buildings that `take` them, and the old ones of the rest."""
        return Plans(
            np.where(take.repeat(self.step_counts), new.power_kw, old.power_kw),
            np.where(take[:, None], new.net_kw, old.net_kw),
            np.where(take[:, None], new.device_costs, old.device_costs),
            np.where(take, new.valid, old.valid),
        )

    def costs_at(self, plans: Plans, prices: TariffGroups, rows: Indices, term: np.ufunc = np.positive) -> Array:
        """What each plan costs at its row of the prices. With `term` as `np.abs`, that is its turnover."""
        per_kwh = np.where(plans.net_kw > 0, prices.import_price[rows], prices.export_price[rows])
        return np.asarray(self.dt * term(per_kwh * plans.net_kw).sum(axis=1) + term(plans.device_costs).sum(axis=1))

    def replanned(self, plans: Plans, lattice: Lattice, seconds: float, net_prices: Array | None = None) -> Plans:
        """The plans after a turn for each active building that the time allows. Updates the lattice's sums.

        `net_prices` gives each building its own row in place of the lattice's.
        """
        power_kw, net_kw, deadline = plans.power_kw.copy(), plans.net_kw.copy(), time.perf_counter() + seconds
        for row in self.by_id.tolist():
            if self.sites.buildings["active"][row] and time.perf_counter() < deadline:
                if net_prices is not None:
                    lattice.net_price[:] = net_prices[row]
                replan_stores(self.storage, self.sites, lattice, row, power_kw, net_kw[row])
        return self.reviewed(power_kw)

    def repaired(self, plans: Plans) -> Plans:
        """The plans, with each that breaks one of its building's limits moved to a valid one nearby."""
        mended = {}
        for row in np.flatnonzero(~plans.valid).tolist():
            has_modes = self.is_switched[row] and (self.storage.steps[MODE, self.part(row)] != EITHER).all()
            ranges = self.power_ranges(row) if has_modes else None
            schedule = nearest_valid(self.members[row], self.dt, self.schedule(plans, row), ranges)
            if schedule is None:
                raise SolverError(f"building {self.members[row].id}: HiGHS found no valid plan near the iterate")
            mended[row] = schedule
        return self.with_schedules(plans, mended) if mended else plans

    def set_powers(self, charge_kw: Array, discharge_kw: Array) -> None:
        self.sites.buildings["two_sided"] = 0
        self.storage.steps[[CHARGE, DISCHARGE], : len(charge_kw)] = charge_kw, discharge_kw
        follow_powers(self.storage)
