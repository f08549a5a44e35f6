"""A battery that starts below its band: it is charged back as fast as the limits allow, and then stays inside."""

from dataclasses import replace

import numpy as np

from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.local_solvers.easing import is_constrained
from commonwatt.local_solvers.formulation import add_devices
from commonwatt.local_solvers.goals import costless
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.local_solvers.shortfalls import fullest_kwh

# As shares of the reserve: how far a slowed floor stays under the best pace, and the lag that earns a warning.
_SLACK, _NOTICEABLE = 1e-4, 5e-3


def is_recovering(member: Member) -> bool:
    return any(store.reserve_kwh for store in member.stores)


def with_firm_floors(member: Member, dt: float) -> Member:
    """All that such a store must do at any cost is meet its requests, and give nothing while it is below its start."""

    def firm(store: Store) -> Store:
        idle_kwh = np.maximum(store.energy_kwh(np.zeros(store.steps), np.zeros(store.steps), dt), 0.0)
        requested = store.low_kwh > store.low_kwh.min()
        return replace(store, low_kwh=np.where(requested, store.low_kwh, np.minimum(store.low_kwh, idle_kwh)))

    if not is_recovering(member):
        return member
    return replace(member, stores=tuple(firm(store) if store.reserve_kwh else store for store in member.stores))


def paced(member: Member, dt: float) -> tuple[Member, list[str]]:
    """Raises the floors to the fastest way back that the building's own limits allow. Also gives any warnings."""
    if not is_recovering(member):
        return member, []
    fastest = [fullest_kwh(store, dt) if store.reserve_kwh else None for store in member.stores]
    if not is_constrained(member):
        return _raised(member, fastest, dt, 0.0)
    builder = ProgramBuilder()
    columns = add_devices(builder, member, dt, weight=0.0)
    builder.add(columns.balance, 1.0, builder.columns(len(member.load_kw), *member.net_range_kw()))
    for store, own in zip(member.stores, columns.stores, strict=True):
        if store.reserve_kwh:
            builder.rows(
                store.steps, [(1.0, own.energy), (1.0, builder.columns(store.steps, cost=1.0))], store.reserve_kwh
            )
    x = solve(builder.build(), Effort(gap=1e-4, work=2.0)).x
    return (
        following(member, columns.schedule(x), dt) if x is not None else _raised(member, [None] * len(fastest), dt, 0.0)
    )


def rewarding_haste(member: Member, dt: float) -> Member:
    """The member with no costs but one: energy in a recovering store is worth the more, the sooner it is there."""

    def hasty(store: Store) -> Store:
        worth, needed_kwh = np.linspace(1.0, 0.1, store.steps), max(store.reserve_kwh, store.initial_kwh)
        return replace(
            store,
            charge_cost=-worth * store.charge_efficiency,
            discharge_cost=worth / store.discharge_efficiency,
            high_kwh=store.high_kwh
            if store.is_vehicle
            else np.minimum(store.high_kwh, max(needed_kwh, store.low_kwh.max())),
            reserve_kwh=0.0,
        )

    free = costless(member)
    return replace(free, stores=tuple(hasty(store) if store.reserve_kwh else store for store in free.stores))


def following(member: Member, schedule: Schedule, dt: float) -> tuple[Member, list[str]]:
    """Raises the floors to the way back that a plan takes."""
    paths = [
        store.energy_kwh(charge_kw, discharge_kw, dt) if store.reserve_kwh else None
        for store, charge_kw, discharge_kw in member.powers(schedule)
    ]
    return _raised(member, paths, dt, _SLACK)


def _raised(member: Member, paths: list[Array | None], dt: float, slack: float) -> tuple[Member, list[str]]:
    stores, notes = [], []
    for store, path_kwh in zip(member.stores, paths, strict=True):
        if store.reserve_kwh:
            best_kwh = np.minimum(fullest_kwh(store, dt), store.reserve_kwh)
            floor_kwh = store.low_kwh if path_kwh is None else np.minimum(path_kwh, best_kwh)
            lag = (best_kwh - floor_kwh) / store.reserve_kwh
            if lag.max() > _NOTICEABLE:
                notes.append(
                    f"building {member.id}: a limit keeps {store.device} from returning to min_soc at full power"
                )
            floor_kwh = floor_kwh - slack * store.reserve_kwh * (lag > 1e-9)
            store = replace(store, low_kwh=np.maximum(store.low_kwh, floor_kwh), reserve_kwh=0.0)
        stores.append(store)
    return replace(member, stores=tuple(stores)), notes
