"""Requests and limits that a building or a plan does not meet, in words."""

from dataclasses import replace

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.horizon import MOST_DAYS_BEYOND, Horizon
from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array, Mask
from commonwatt.community.store import Store
from commonwatt.community.store_columns import spilling
from commonwatt.community.thermal import heated_path

NOISE = 1e-9
# A plan that the kernel calls valid may miss a bound by this many kWh.
_LEAST_KWH = 2e-7


def fullest_kwh(store: Store, dt: float) -> Array:
    """The most energy that a store can hold at each step's end."""
    if store.heat is not None:
        return heated_path(store, store.charge_kw, dt, capped=True)[0]
    gains = dt * store.charge_efficiency * store.charge_kw - store.drained_kwh
    if store.retention == 1:
        return spilling(store.initial_kwh + np.cumsum(gains), store.high_kwh)
    fullest, energy = np.empty(store.steps), store.initial_kwh
    for t, gain in enumerate(gains):
        fullest[t] = energy = min(store.retention * energy + gain, store.high_kwh[t])
    return fullest


def needed_kwh(store: Store, start: int, dt: float) -> float:
    """The least energy before step `start` from which full power still meets the coming week's requests."""
    ahead = slice(start, start + max(round(MOST_DAYS_BEYOND * 24 / dt), 1))
    gains = dt * store.stored_per_kwh[ahead] * store.charge_kw[ahead] - store.drained_kwh[ahead]
    remaining = np.maximum(store.retention ** np.arange(1.0, len(gains) + 1), 1e-100)
    return float((store.low_kwh[ahead] / remaining - np.cumsum(gains / remaining)).max())


def store_shortfalls(building: str, store: Store, held_kwh: Array, horizon: Horizon, outcome: str) -> list[Shortfall]:
    """The worst step of each stretch in which `held_kwh` is under the store's lower bound.

    `outcome` says what the store gets, with braces for the amount.
    """
    missing = store.low_kwh - held_kwh
    return [
        Shortfall(
            building,
            store.device,
            horizon.time_at(store.first + t + 1),
            float(missing[t]),
            "kWh",
            f"needs {store.low_kwh[t]:.6g} kWh by then and {outcome.format(f'{round(held_kwh[t], 6):z.6g} kWh')}: "
            f"{missing[t]:.6g} kWh short",
        )
        for t in _worst_steps(missing, max(NOISE * store.high_kwh.max(), _LEAST_KWH))
    ]


def heat_shortfalls(
    building: str, store: Store, path: tuple[Array, Array], horizon: Horizon, how: str
) -> list[Shortfall]:
    """The worst step of each stretch in which a room is outside its band, or a tank short of heat.

    `path` is as `heated_path` gives it, and `how` says under what conditions.
    """
    assert store.heat is not None and store.comfort_kwh is not None
    (held_kwh, unmet_kwh), per_k, found = path, store.heat.kwh_per_k, []
    missing = store.low_kwh - held_kwh + unmet_kwh
    for t in _worst_steps(missing, max(NOISE * store.high_kwh.max(), _LEAST_KWH)):
        amount, to_end = float(missing[t] / (abs(per_k) or 1.0)), store.low_kwh[t] > store.comfort_kwh[t]
        aim = "by the end" + ", as it began," * store.ends_by_default if to_end else "by then"
        if per_k:
            due_c, held_c = store.heat.temperature_c(np.array([store.low_kwh[t], held_kwh[t]]))
            side = "cold" if per_k > 0 else "warm"
            reason = (
                f"the room must be at {due_c:.4g} °C {aim} and is at {held_c:.4g} °C{how}: {amount:.4g} K too {side}"
            )
        elif unmet_kwh[t]:
            reason = f"the tank runs empty{how}: {amount:.6g} kWh short in this step, of {unmet_kwh.sum():.6g} in all"
        else:
            needs = f"the tank needs {store.low_kwh[t]:.6g} kWh {aim}"
            reason = f"{needs} and holds {round(held_kwh[t], 6):z.6g} kWh{how}: {amount:.6g} kWh short"
        moment = horizon.time_at(store.first + t + 1)
        found.append(Shortfall(building, store.device, moment, amount, "K" if per_k else "kWh", reason))
    return found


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
        for t in _worst_steps(excess, min(NOISE * np.abs(net_kw).max(), 1e-7))
    ]


def _worst_steps(miss: Array, noise: float) -> list[int]:
    edges = np.flatnonzero(np.diff(miss > noise, prepend=False, append=False)).reshape(-1, 2)
    return [int(start + miss[start:stop].argmax()) for start, stop in edges]


def shortfalls_of(asked: Member, granted: Member, horizon: Horizon) -> list[Shortfall]:
    """What `eased` took from a member."""
    found = []
    for store, eased_store in zip(asked.stores, granted.stores, strict=True):
        if store is not eased_store and store.heat is not None:
            path = eased_store.low_kwh, store.drained_kwh - eased_store.drained_kwh
            alone, unmet_kwh = heated_path(store, store.charge_kw, horizon.dt, capped=True)
            is_small = np.allclose(path, (np.minimum(store.low_kwh, alone), unmet_kwh), rtol=0.0, atol=1e-5)
            how = " at full power" if is_small else " within the connection's import limit"
            found += heat_shortfalls(asked.id, store, path, horizon, how)
        elif store is not eased_store and store.holds_energy:
            alone = np.minimum(store.low_kwh, fullest_kwh(store, horizon.dt))
            cause = "can get {} at full power" if np.allclose(alone, eased_store.low_kwh) else _cause(asked, store)
            found += store_shortfalls(asked.id, store, eased_store.low_kwh, horizon, cause)
    over_in, over_out = granted.import_limit_kw > asked.import_limit_kw, granted.export_limit_kw > asked.export_limit_kw
    net_kw = np.where(over_in, granted.import_limit_kw, np.where(over_out, -granted.export_limit_kw, 0.0))
    over = limit_shortfalls(asked.id, "connection", net_kw, (asked.import_limit_kw, asked.export_limit_kw), horizon)
    return found + [_with_appliances(each, asked, over_in, horizon) for each in over]


def _with_appliances(overload: Shortfall, member: Member, is_import: Mask, horizon: Horizon) -> Shortfall:
    """An appliance is never cut, so it has no shortfall of its own to name it by."""
    step = round(horizon.position(overload.time))
    names = [
        each.device for each in member.stores if each.runs is not None and each.first <= step < each.first + each.steps
    ]
    if not names or not is_import[step]:
        return overload
    return replace(overload, reason=f"{overload.reason}, in the window of the appliance run(s) {', '.join(names)}")


def shortfalls_in(member: Member, schedule: Schedule, horizon: Horizon) -> list[Shortfall]:
    """What a best-effort plan leaves unmet."""
    found = []
    for store, charge_kw, discharge_kw in member.powers(schedule):
        if store.heat is not None:
            found += heat_shortfalls(member.id, store, heated_path(store, charge_kw, horizon.dt), horizon, "")
        elif store.holds_energy:
            held_kwh = store.energy_kwh(charge_kw, discharge_kw, horizon.dt)
            found += store_shortfalls(member.id, store, held_kwh, horizon, "gets {}")
    limits = member.import_limit_kw, member.export_limit_kw
    return found + limit_shortfalls(member.id, "connection", member.net_kw(schedule), limits, horizon)


def _cause(member: Member, store: Store) -> str:
    limits = {
        "the connection's import limit": member.import_limit_kw.min() < np.inf,
        "charger_limit_kw": store.is_vehicle and member.charger_limit_kw.min() < np.inf,
        "inverter_limit_kw": store.is_on_inverter and member.inverter_limit_kw < np.inf,
        "its min_charge_kw": store.min_charge_share > 0,
    }
    return "would get {} within " + (
        " and ".join(name for name, holds in limits.items() if holds) or "the building's limits"
    )
