"""Requests that a building cannot meet, and the building with those requests eased."""

from dataclasses import replace

import numpy as np

from commonwatt.community.errors import NoPlanError, Shortfall
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.goals import OVERLOAD_WEIGHT, without_requests
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve

_NOISE = 1e-9


def fullest_kwh(store: Store, dt: float) -> Array:
    """The most energy that a store can hold at each step's end."""
    gains = dt * store.charge_efficiency * store.charge_kw - (0.0 if store.drain_kwh is None else store.drain_kwh)
    if store.retention == 1:
        unbounded = store.initial_kwh + np.cumsum(gains)
        return unbounded - np.maximum.accumulate(np.maximum(unbounded - store.high_kwh, 0.0))
    fullest, energy = np.empty(store.steps), store.initial_kwh
    for t, gain in enumerate(gains):
        fullest[t] = energy = min(store.retention * energy + gain, store.high_kwh[t])
    return fullest


def store_shortfalls(building: str, store: Store, held_kwh: Array, horizon: Horizon, cause: str) -> list[Shortfall]:
    """The worst step of each stretch in which `held_kwh` is under the store's lower bound."""
    missing = store.low_kwh - held_kwh
    return [
        Shortfall(
            building,
            store.device,
            horizon.time_at(store.first + t + 1),
            float(missing[t]),
            "kWh",
            f"needs {store.low_kwh[t]:.6g} kWh by then and can get {held_kwh[t]:.6g} kWh {cause}: "
            f"{missing[t]:.6g} kWh short",
        )
        for t in _worst_steps(missing, _NOISE * store.high_kwh.max())
    ]


def limit_shortfalls(
    building: str | None, device: str, net_kw: Array, limits: tuple[Array, Array], horizon: Horizon
) -> list[Shortfall]:
    """The worst step of each stretch in which `net_kw` exceeds the import or the export limit."""
    excess = np.maximum(net_kw - limits[0], -net_kw - limits[1])
    return [
        Shortfall(
            building,
            device,
            horizon.time_at(t),
            float(excess[t]),
            "kW",
            f"the {'import' if net_kw[t] > 0 else 'export'} of {abs(net_kw[t]):.6g} kW exceeds the limit of "
            f"{abs(net_kw[t]) - excess[t]:.6g} kW by {excess[t]:.6g} kW",
        )
        for t in _worst_steps(excess, min(_NOISE * np.abs(net_kw).max(), 1e-7))
    ]


def _worst_steps(miss: Array, noise: float) -> list[int]:
    edges = np.flatnonzero(np.diff(miss > noise, prepend=False, append=False)).reshape(-1, 2)
    return [int(start + miss[start:stop].argmax()) for start, stop in edges]


def eased(member: Member, horizon: Horizon) -> Member:
    """The member itself if it has a plan; otherwise with its requests, then its connection, eased the least."""
    stores = []
    for store in member.stores:
        if store.holds_energy and (store.low_kwh > (fullest := fullest_kwh(store, horizon.dt))).any():
            if fullest.min() < -_NOISE * store.high_kwh.max():
                shortfalls = store_shortfalls(member.id, store, fullest, horizon, "at full power")
                raise NoPlanError("No plan exists, even at best effort: a trip would run its battery flat.", shortfalls)
            store = replace(store, low_kwh=np.minimum(store.low_kwh, fullest))
        stores.append(store)
    if any(new is not old for new, old in zip(stores, member.stores, strict=True)):
        member = replace(member, stores=tuple(stores))
    return _eased_together(member, horizon.dt) if is_constrained(member) else member


def is_constrained(member: Member) -> bool:
    """Whether a plan for each store on its own may still leave the building with none."""
    limits = (member.import_limit_kw, member.export_limit_kw, member.charger_limit_kw)
    return any(limit.min() < np.inf for limit in limits) or any(store.min_charge_share for store in member.stores)


def _eased_together(member: Member, dt: float) -> Member:
    builder = ProgramBuilder()
    free = replace(member, stores=tuple(without_requests(store) for store in member.stores))
    columns = add_devices(builder, free, dt, weight=0.0)
    steps, size = len(member.load_kw), float(np.abs(member.net_range_kw()).max() + np.abs(member.base_kw).max())
    builder.add(columns.balance, 1.0, builder.columns(steps, -member.export_limit_kw, member.import_limit_kw))
    over_in, over_out = (builder.columns(steps, cost=OVERLOAD_WEIGHT * dt) for _ in range(2))
    builder.add(columns.balance, 1.0, over_in)
    builder.add(columns.balance, -1.0, over_out)
    for store, loose, own in zip(member.stores, free.stores, columns.stores, strict=True):
        asked = np.flatnonzero(store.low_kwh > loose.low_kwh)
        short = builder.columns(len(asked), cost=1.0)
        builder.rows(len(asked), [(1.0, own.energy[asked]), (1.0, short)], low=store.low_kwh[asked])
    solution = solve(builder.build(), Effort(gap=1e-6, absolute_gap=_NOISE * size))
    if solution.x is None:
        raise NoPlanError(f"building {member.id}: its limits leave no way to keep its batteries above min_soc")
    if solution.cost <= _NOISE * size:
        return member
    x = solution.x
    stores = tuple(
        replace(store, low_kwh=np.minimum(store.low_kwh, x[own.energy])) if store.holds_energy else store
        for store, own in zip(member.stores, columns.stores, strict=True)
    )
    limits = member.import_limit_kw + x[over_in], member.export_limit_kw + x[over_out]
    return replace(member, stores=stores, import_limit_kw=limits[0], export_limit_kw=limits[1])


def shortfalls_of(asked: Member, granted: Member, horizon: Horizon) -> list[Shortfall]:
    """What `eased` took from a member."""
    found = []
    for store, eased_store in zip(asked.stores, granted.stores, strict=True):
        if store is not eased_store and store.holds_energy:
            alone = np.minimum(store.low_kwh, fullest_kwh(store, horizon.dt))
            cause = "at full power" if np.allclose(alone, eased_store.low_kwh) else _cause(asked, store)
            found += store_shortfalls(asked.id, store, eased_store.low_kwh, horizon, cause)
    over_in, over_out = granted.import_limit_kw > asked.import_limit_kw, granted.export_limit_kw > asked.export_limit_kw
    net_kw = np.where(over_in, granted.import_limit_kw, np.where(over_out, -granted.export_limit_kw, 0.0))
    return found + limit_shortfalls(
        asked.id, "connection", net_kw, (asked.import_limit_kw, asked.export_limit_kw), horizon
    )


def shortfalls_in(member: Member, schedule: Schedule, horizon: Horizon) -> list[Shortfall]:
    """What a best-effort plan leaves unmet."""
    found = []
    for store, charge_kw, discharge_kw in member.powers(schedule):
        if store.holds_energy:
            held_kwh = store.energy_kwh(charge_kw, discharge_kw, horizon.dt)
            found += store_shortfalls(member.id, store, held_kwh, horizon, "at best")
    limits = member.import_limit_kw, member.export_limit_kw
    return found + limit_shortfalls(member.id, "connection", member.net_kw(schedule), limits, horizon)


def _cause(member: Member, store: Store) -> str:
    limits = {
        "the connection's import limit": member.import_limit_kw.min() < np.inf,
        "charger_limit_kw": store.is_vehicle and member.charger_limit_kw.min() < np.inf,
        "its min_charge_kw": store.min_charge_share > 0,
    }
    return "within " + (" and ".join(name for name, holds in limits.items() if holds) or "the building's limits")
