"""A building that has no plan, with its requests eased as little and as evenly as can be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.errors import NoPlanError
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member
from commonwatt.community.series import is_limit
from commonwatt.community.spec import Array, Indices
from commonwatt.community.store import Store
from commonwatt.community.store_columns import StoreColumns
from commonwatt.community.thermal import asking_only, heated_path
from commonwatt.local_solvers.formulation import StoreColumns as Columns
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.goals import OVERLOAD_WEIGHT, without_requests
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.shortfalls import NOISE, fullest_kwh, store_shortfalls

# For each step of sharing a shortage. It matters only where minimum powers make that a hard MILP.
_SHARING_EFFORT = Effort(gap=1e-3, work=2.0)
_MEMBERS_AT_ONCE = 500
# Comfort comes before the other requests, but after the connection's limit.
_COMFORT_WEIGHT = 10.0


def all_eased(members: Sequence[Member], horizon: Horizon) -> list[Member]:
    """`eased` for each member. Most have no limit and no request out of reach, which shows for many at once."""
    granted = list(members)
    for start in range(0, len(members), _MEMBERS_AT_ONCE):
        some = members[start : start + _MEMBERS_AT_ONCE]
        stores = StoreColumns(some)
        out_of_reach = np.flatnonzero(stores.by_step("low_kwh") > stores.fullest_kwh(horizon.dt))
        short = set(stores.owner[np.searchsorted(stores.starts, out_of_reach, "right") - 1].tolist())
        for row, member in enumerate(some):
            if row in short or is_constrained(member):
                granted[start + row] = eased(member, horizon)
    return granted


def eased(member: Member, horizon: Horizon) -> Member:
    """The member itself if it has a plan; otherwise with its requests, then its connection, eased the least."""
    stores = []
    for store in member.stores:
        if store.heat is not None:
            held_kwh, unmet_kwh = heated_path(store, store.charge_kw, horizon.dt, capped=True)
            if (store.low_kwh > held_kwh - unmet_kwh).any():
                store = asking_only(store, store.charge_kw, horizon.dt)
        elif store.holds_energy and (store.low_kwh > (fullest := fullest_kwh(store, horizon.dt))).any():
            if fullest.min() < -NOISE * store.high_kwh.max():
                shortfalls = store_shortfalls(member.id, store, fullest, horizon, "can get {} at full power")
                raise NoPlanError("No plan exists, even at best effort: a trip would run its battery flat.", shortfalls)
            store = replace(store, low_kwh=np.minimum(store.low_kwh, fullest))
        stores.append(store)
    changed = any(new is not old for new, old in zip(stores, member.stores, strict=True))
    each_alone = replace(member, stores=tuple(stores)) if changed else member
    if not is_constrained(member) or Shortage(each_alone, horizon.dt).is_none:
        return each_alone
    return Shortage(member, horizon.dt).shared()


def is_constrained(member: Member) -> bool:
    """Whether a plan for each store on its own may still leave the building with none."""
    limits = (member.import_limit_kw, member.export_limit_kw, member.charger_limit_kw)
    needs_topping_up = any(store.min_charge_share and store.retention < 1 for store in member.stores)
    return needs_topping_up or member.inverter_limit_kw < np.inf or any(map(is_limit, limits))


def _comfort_kwh(store: Store) -> Array:
    """A heat pump's lower bounds, without any for its end."""
    assert store.comfort_kwh is not None
    return np.minimum(store.low_kwh, store.comfort_kwh)


def _add_discomfort(builder: ProgramBuilder, store: Store, own: Columns) -> Indices:
    """For each step, the demand that a tank leaves unmet, or the heat that a room lacks."""
    assert store.heat is not None
    cost = _COMFORT_WEIGHT / store.stored_per_kwh.max()
    if not store.heat.kwh_per_k:
        unmet = builder.columns(store.steps, high=np.maximum(store.drained_kwh, 0.0), cost=cost)
        builder.add(own.dynamics, -1.0, unmet)
        return unmet
    # A kWh warms a room in all later steps.
    lacking = builder.columns(store.steps, cost=cost / (store.retention ** np.arange(store.steps)).sum())
    builder.rows(store.steps, [(1.0, own.energy), (1.0, lacking)], low=_comfort_kwh(store))
    return lacking


class Shortage:
    """A building's programme in which each request may fall short, and its connection may be overloaded.

    It is first solved for the least of both. A heat pump's discomfort then stays as it is.
    """

    def __init__(self, member: Member, dt: float) -> None:
        builder, steps = ProgramBuilder(), len(member.load_kw)
        free = replace(member, stores=tuple(without_requests(store, dt) for store in member.stores))
        self._member, self._dt, self._columns = member, dt, add_devices(builder, free, dt, weight=0.0)
        builder.add(self._columns.balance, 1.0, builder.columns(steps, -member.export_limit_kw, member.import_limit_kw))
        self._over = np.array([builder.columns(steps, cost=OVERLOAD_WEIGHT * dt) for _ in range(2)])
        for sign, over in zip((1.0, -1.0), self._over, strict=True):
            builder.add(self._columns.balance, sign, over)
        requests = [
            (own.energy[t], store.low_kwh[t], store.ends_by_default and t == store.steps - 1)
            for store, loose, own in zip(member.stores, free.stores, self._columns.stores, strict=True)
            for t in np.flatnonzero(store.low_kwh > (loose.low_kwh if store.heat is None else _comfort_kwh(store)))
        ]
        pumps = [(store, own) for store, own in zip(member.stores, self._columns.stores, strict=True) if store.heat]
        self._discomfort = np.concatenate([np.zeros(0, np.int64), *(_add_discomfort(builder, *pump) for pump in pumps)])
        energy, asked_kwh, by_default = np.array(requests).reshape(-1, 3).T
        self._short, self._by_default = builder.columns(len(requests), cost=1.0), by_default > 0
        builder.rows(len(requests), [(1.0, energy.astype(np.int64)), (1.0, self._short)], low=asked_kwh)
        # Once given an upper limit, these rows keep each shortfall to one share of its request.
        self._level = builder.columns(1)
        shares = -asked_kwh / asked_kwh.max(initial=0.0), self._level.repeat(len(requests))
        self._share_rows = builder.rows(len(requests), [(1.0, self._short), shares])
        self._program = builder.build()
        self._noise = NOISE * float(np.abs(member.net_range_kw()).max() + np.abs(member.base_kw).max())
        least = solve(self._program, Effort(gap=1e-6, absolute_gap=self._noise))
        if least.x is None:
            raise NoPlanError(f"building {member.id}: its limits leave no way to keep its batteries above min_soc")
        self._x, self.is_none = least.x, least.cost <= self._noise

    def shared(self) -> Member:
        """Requests that compete lose equal shares. A default final state of charge gives way to all others."""
        self._program.high[self._over], self._program.cost[:] = self._x[self._over], 0.0
        self._program.high[self._discomfort] = np.maximum(self._x[self._discomfort], 0.0)
        self._program.cost[self._level] = 1.0
        for rank in (~self._by_default, self._by_default):
            self._share_evenly(np.flatnonzero(rank))
        return self.granted()

    def granted(self) -> Member:
        member, x = self._member, self._x

        def served(store: Store, own: Columns) -> Store:
            if store.heat is not None:
                return asking_only(store, np.clip(x[own.charge], 0.0, store.charge_kw), self._dt)
            return replace(store, low_kwh=np.minimum(store.low_kwh, x[own.energy])) if store.holds_energy else store

        stores = tuple(map(served, member.stores, self._columns.stores))
        over_in, over_out = x[self._over]
        limits = {
            "import_limit_kw": member.import_limit_kw + over_in,
            "export_limit_kw": member.export_limit_kw + over_out,
        }
        return replace(member, stores=stores, **limits)

    def _share_evenly(self, requests: Indices) -> None:
        """Minimises the largest share lost, holds the requests that cannot lose less, and goes on with the others."""
        program = self._program
        while len(requests):
            program.row_high[self._share_rows[requests]] = 0.0
            found = solve(program, _SHARING_EFFORT, hint=(np.flatnonzero(program.integer), self._x[program.integer]))
            program.row_high[self._share_rows[requests]] = np.inf
            held = np.ones(len(requests), np.bool_)
            if found.x is not None:
                self._x = found.x
                if found.row_duals is not None and found.cost > self._noise:
                    pressure: Array = np.abs(found.row_duals[self._share_rows[requests]])
                    held = pressure >= 1e-6 * pressure.max()
            program.high[self._short[requests[held]]] = np.maximum(self._x[self._short[requests[held]]], 0.0)
            requests = requests[~held]
