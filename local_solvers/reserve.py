"""A battery or room that starts below its band: it returns as fast as the limits allow, and then stays inside."""

from dataclasses import replace

import numpy as np

from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.community.thermal import thermostat
from commonwatt.local_solvers.easing import is_constrained
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.goals import costless
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.shortfalls import fullest_kwh

# As shares of the reserve: how far a slowed floor stays under the best pace, and the lag that earns a warning.
_SLACK, _NOTICEABLE = 1e-4, 5e-3
# What stands for the reserve of a room.
_ROOM_RESERVE_K = 10.0


def is_recovering(member: Member) -> bool:
    return any(store.band_kwh is not None for store in member.stores)


def with_firm_floors(member: Member, dt: float) -> Member:
    """All that such a store must do at any cost is meet its requests, and give nothing while it is below its start."""

    def firm(store: Store) -> Store:
        idle_kwh = np.maximum(store.energy_kwh(np.zeros(store.steps), np.zeros(store.steps), dt), 0.0)
        requested = store.low_kwh > store.low_kwh.min()
        return replace(store, low_kwh=np.where(requested, store.low_kwh, np.minimum(store.low_kwh, idle_kwh)))

    if not is_recovering(member):
        return member
    return replace(
        member, stores=tuple(store if store.band_kwh is None or store.heat else firm(store) for store in member.stores)
    )


def paced(member: Member, dt: float) -> tuple[Member, list[str]]:
    """Raises the floors to the fastest way back that the building's own limits allow. Also gives any warnings."""
    if not is_recovering(member):
        return member, []
    fastest = [None if store.band_kwh is None else fullest_kwh(store, dt) for store in member.stores]
    if not is_constrained(member):
        return _raised(member, fastest, dt, 0.0)
    builder = ProgramBuilder()
    columns = add_devices(builder, member, dt, weight=0.0)
    builder.add(columns.balance, 1.0, builder.columns(len(member.load_kw), *member.net_range_kw()))
    for store, own in zip(member.stores, columns.stores, strict=True):
        if store.band_kwh is not None:
            builder.rows(
                store.steps, [(1.0, own.energy), (1.0, builder.columns(store.steps, cost=1.0))], store.band_kwh
            )
    program = builder.build()
    for store, own in zip(member.stores, columns.stores, strict=True):
        if store.band_kwh is not None:
            # Dearer than any time in the band is worth, so that it does not reach the band only to leave it again.
            program.cost[own.discharge] = 2 * store.steps * dt / store.discharge_efficiency
    x = solve(program, Effort(gap=1e-4, work=2.0)).x
    return (
        following(member, columns.schedule(x), dt) if x is not None else _raised(member, [None] * len(fastest), dt, 0.0)
    )


def rewarding_haste(member: Member, dt: float, capped: bool) -> Member:
    """The member with no costs but one: energy in a recovering store is worth the more, the sooner it is there.

    If `capped`, such a store takes no more than its band and its trips need, which leaves the rest to the others.
    """

    def hasty(store: Store, band_kwh: Array) -> Store:
        idle_kwh = store.energy_kwh(np.zeros(store.steps), np.zeros(store.steps), dt)
        lacking_kwh = np.maximum(band_kwh, store.low_kwh) - idle_kwh
        enough_kwh = (
            idle_kwh + max(lacking_kwh.max(), 0.0) if store.heat is None else thermostat(store, dt, band_kwh)[1]
        )
        return replace(
            store,
            charge_cost=-np.linspace(1.0, 0.1, store.steps) * store.charge_efficiency,
            # Giving energy back never pays, however early it was taken.
            discharge_cost=np.full(store.steps, 2.0 / store.discharge_efficiency),
            high_kwh=np.minimum(store.high_kwh, enough_kwh) if capped else store.high_kwh,
        )

    free = costless(member)
    return replace(free, stores=tuple(own if own.band_kwh is None else hasty(own, own.band_kwh) for own in free.stores))


def following(member: Member, schedule: Schedule, dt: float) -> tuple[Member, list[str]]:
    """Raises the floors to the way back that a plan takes. Below its band, a store gives only where that plan must."""
    paths: list[Array | None] = []
    stores = []
    for store, charge_kw, discharge_kw in member.powers(schedule):
        if store.band_kwh is None:
            paths.append(None)
        else:
            paths.append(path_kwh := store.energy_kwh(charge_kw, discharge_kw, dt))
            below = path_kwh < (1 - _NOTICEABLE) * store.band_kwh.min()
            store = replace(store, discharge_kw=np.where(below & (discharge_kw == 0), 0.0, store.discharge_kw))
        stores.append(store)
    return _raised(replace(member, stores=tuple(stores)), paths, dt, _SLACK)


def _reserve_kwh(store: Store) -> float:
    assert store.band_kwh is not None
    if store.heat is not None:
        return _ROOM_RESERVE_K * abs(store.heat.kwh_per_k)
    return float(store.band_kwh.min() or store.band_kwh.max())


def _raised(member: Member, paths: list[Array | None], dt: float, slack: float) -> tuple[Member, list[str]]:
    stores, notes = [], []
    for store, path_kwh in zip(member.stores, paths, strict=True):
        if store.band_kwh is not None:
            best_kwh, reserve_kwh = np.minimum(fullest_kwh(store, dt), store.band_kwh), _reserve_kwh(store)
            floor_kwh = store.low_kwh if path_kwh is None else np.minimum(path_kwh, best_kwh)
            lag = (best_kwh - floor_kwh) / reserve_kwh
            if lag.max() > _NOTICEABLE:
                notes.append(
                    f"building {member.id}: a limit keeps {store.device} from returning to "
                    + (
                        "its band at full power, or from staying in it"
                        if store.heat
                        else "min_soc at full power, or from staying above it"
                    )
                )
            store = replace(store, low_kwh=np.maximum(store.low_kwh, floor_kwh - slack * reserve_kwh * (lag > 1e-9)))
        stores.append(store)
    return replace(member, stores=tuple(stores)), notes
