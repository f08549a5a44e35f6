"""Cuts one day and its look-ahead out of a whole study, starting from what the days before left.

Limits and targets always come from the study as declared, so a carried state cannot shift them.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.store import Store
from commonwatt.local_solvers.shortfalls import fullest_kwh
from commonwatt.studies.calendar import Day

# By device: the energy that it holds, and the energy that it has discharged so far, in kWh.
Held = Mapping[str, tuple[float, float]]
# A plan is valid to 1e-6, so a carried state that misses a limit by less than this was meant to meet it.
ROUNDING_KWH = 1e-5
_HOURS_OF_REQUESTS = 7 * 24
Arrays = TypeVar("Arrays", Member, Store, Parameters)


def parameters_for(whole: Parameters, day: Day, peak_so_far_kw: float) -> Parameters:
    horizon = whole.horizon.between(whole.horizon.time_at(day.first), whole.horizon.time_at(day.last))
    return _cut(whole, day.window, horizon=horizon, peak_so_far_kw=peak_so_far_kw)


def member_for(whole: Member, day: Day, held: Held, dt: float, aims: bool) -> Member:
    """With `aims`, a store that goes on past the window ends it well placed, not just able to meet its requests."""
    stores = tuple(
        _store_for(store, day, held.get(store.device), dt, aims)
        for store in whole.stores
        if store.first < day.last and store.first + store.steps > day.first
    )
    return _cut(whole, day.window, stores=stores, notes=())


def _cut(whole: Arrays, steps: slice, **changes: Any) -> Arrays:
    values = ((field.name, getattr(whole, field.name)) for field in fields(whole))
    arrays: dict[str, Any] = {name: value[steps] for name, value in values if isinstance(value, np.ndarray)}
    return replace(whole, **arrays, **changes)


def _store_for(whole: Store, day: Day, held: tuple[float, float] | None, dt: float, aims: bool) -> Store:
    start, stop = max(day.first - whole.first, 0), min(day.last - whole.first, whole.steps)
    if held is None and stop == whole.steps and whole.first >= day.first:
        return replace(whole, first=whole.first - day.first)
    energy_kwh, discharged_kwh = held or (whole.initial_kwh, 0.0)
    left_kwh = max(whole.max_discharge_kwh - discharged_kwh, 0.0)
    if held and whole.holds_energy:
        energy_kwh = _without_rounding(whole, start, energy_kwh, left_kwh, dt)
    store = _cut(
        whole,
        slice(start, stop),
        first=whole.first + start - day.first,
        initial_kwh=energy_kwh,
        max_discharge_kwh=left_kwh,
        fixed_cost=fixed_cost_of(whole, slice(start, stop)),
    )
    return _with_open_end(store, whole, stop, dt, aims) if stop < whole.steps and whole.holds_energy else store


def fixed_cost_of(store: Store, steps: slice) -> float:
    """The part of a visit's fixed cost that falls in some steps, by the time that it is plugged in."""
    return store.fixed_cost and store.fixed_cost * float(store.charge_kw[steps].sum() / store.charge_kw.sum())


def _without_rounding(whole: Store, start: int, energy_kwh: float, left_kwh: float, dt: float) -> float:
    least = max(_needed_kwh(whole, start, dt), float(whole.low_kwh[start - 1]))
    most = float(whole.high_kwh[start - 1])
    if _is_visit(whole):
        request = float(whole.high_kwh[-1])
        if abs(energy_kwh - request) < ROUNDING_KWH:
            return request
        most = min(most, request + min(left_kwh, dt * whole.discharge_kw[start:].sum()) / whole.discharge_efficiency)
    meant = min(max(energy_kwh, least), most)
    return float(meant) if abs(meant - energy_kwh) < ROUNDING_KWH else energy_kwh


def _needed_kwh(whole: Store, start: int, dt: float) -> float:
    """The least energy before step `start` from which full power still meets the coming requests."""
    ahead = slice(start, start + max(round(_HOURS_OF_REQUESTS / dt), 1))
    gains = dt * whole.charge_efficiency * whole.charge_kw[ahead]
    if whole.drain_kwh is not None:
        gains = gains - whole.drain_kwh[ahead]
    remaining = np.maximum(whole.retention ** np.arange(1.0, len(gains) + 1), 1e-100)
    return float((whole.low_kwh[ahead] / remaining - np.cumsum(gains / remaining)).max())


def _with_open_end(store: Store, whole: Store, stop: int, dt: float, aims: bool) -> Store:
    """Bounds the energy at the window's end, for a store that is used after it."""
    low_kwh, high_kwh = store.low_kwh.copy(), store.high_kwh.copy()
    wanted = max(_needed_kwh(whole, stop, dt), _aim_kwh(store, whole, stop) if aims else 0.0)
    if _is_visit(whole):
        request = float(whole.high_kwh[-1])
        returnable = min(store.max_discharge_kwh, dt * store.discharge_kw.sum()) / store.discharge_efficiency
        high_kwh[-1] = max(request, store.initial_kwh - returnable)
        if aims and whole.min_charge_share:
            # A rest smaller than one step at the minimum power could never be charged.
            least_rest = dt * whole.charge_efficiency * whole.min_charge_share * whole.charge_kw.max()
            if max(wanted, store.initial_kwh) > request - least_rest:
                wanted = request
            else:
                high_kwh[-1] = request - least_rest
    low_kwh[-1] = max(low_kwh[-1], min(wanted, fullest_kwh(store, dt)[-1], high_kwh[-1]))
    return replace(store, low_kwh=low_kwh, high_kwh=high_kwh)


def _aim_kwh(store: Store, whole: Store, stop: int) -> float:
    """A visit gets its share by time, and a battery that is at home returns to its final state."""
    final_kwh = float(whole.low_kwh[-1])
    if _is_visit(whole):
        share = store.charge_kw.sum() / (store.charge_kw.sum() + whole.charge_kw[stop:].sum())
        return float(store.initial_kwh + share * (final_kwh - store.initial_kwh))
    if whole.present is None:
        return final_kwh
    return (final_kwh if whole.present[-1] else whole.initial_kwh) if whole.present[stop - 1] else 0.0


def _is_visit(store: Store) -> bool:
    return store.account == "parking"
