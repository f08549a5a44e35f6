"""Cuts one day and its look-ahead out of a whole study, starting from what the days before left.

Limits and targets always come from the study as declared, so a carried state cannot shift them.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from math import ceil
from typing import Any, TypeVar

import numpy as np

from commonwatt.community.horizon import MOST_DAYS_BEYOND
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.community.thermal import with_reachable_ceiling, with_slow_start
from commonwatt.local_solvers.easing import is_constrained
from commonwatt.local_solvers.overhang import with_band_after
from commonwatt.local_solvers.shortfalls import fullest_kwh, needed_kwh
from commonwatt.studies.appliances import appliance_for
from commonwatt.studies.calendar import Day

# By device: the energy that it holds, and the energy that it has discharged so far, in kWh. An appliance has the steps
# that it has run in place of an energy, and `OWN_PEAK`, which no device can be called, has the meter's peak in kW.
Held = Mapping[str, tuple[float, float]]
OWN_PEAK = ""
# A plan is valid to 1e-6, so a carried state that misses a limit by less than this was meant to meet it.
ROUNDING_KWH = 1e-5
# With less look-ahead than this, a car that is there today may well stay past it.
_HOURS_OF_A_STAY = 23
Arrays = TypeVar("Arrays", Member, Store, Parameters)


def parameters_for(whole: Parameters, day: Day, peak_so_far_kw: float) -> Parameters:
    horizon = whole.horizon.between(whole.horizon.time_at(day.first), whole.horizon.time_at(day.last))
    grid = whole.grid and whole.grid.at(day.window)
    return _cut(whole, day.window, horizon=horizon, peak_so_far_kw=peak_so_far_kw, grid=grid)


def member_for(whole: Member, day: Day, held: Held, params: Parameters, aims: bool, by_rule: bool = False) -> Member:
    """With `aims`, a store that goes on past the window ends it well placed, not just able to meet its requests.

    A heat pump that is run `by_rule` takes that place for its set point, so it needs one in any case.
    """
    dt = params.horizon.dt
    later = (
        _later_stores(whole, day, dt, params.has_limits or is_constrained(whole))
        if aims or day.last == len(whole.load_kw)
        else ()
    )
    staying = {store.device for store in later if _is_visit(store)}

    def own(store: Store) -> Store | None:
        if store.runs is not None:
            return appliance_for(store, day, round(held.get(store.device, (0.0,))[0]))
        if store.heat is not None:
            return _heat_pump_for(store, day, held.get(store.device), dt, aims or by_rule)
        return _store_for(store, day, held.get(store.device), dt, aims and store.device not in staying)

    stores = tuple(filter(None, (own(store) for store in whole.stores if _is_in(store, day))))
    member = _cut(whole, day.window, stores=stores, notes=(), later=later)
    return with_own_peak(member, own_peak_kw(whole, day, held), day.period_starts)


def own_peak_kw(whole: Member, day: Day, held: Held) -> float:
    """The member's highest import in the billing period when a day starts, of the steps that count."""
    if whole.free_import_kw is None or day.opens_period:
        return 0.0
    return held[OWN_PEAK][0] if OWN_PEAK in held else float(whole.free_import_kw.min())


def with_own_peak(member: Member, peak_kw: float, period_starts: tuple[int, ...] = ()) -> Member:
    """Each later billing period starts from 0."""
    if member.free_import_kw is None:
        return member
    period = np.searchsorted(period_starts, np.arange(len(member.load_kw)), "right").astype(np.float64)
    free_kw = np.where(member.free_import_kw < np.inf, np.where(period > 0, 0.0, peak_kw), np.inf)
    return replace(member, free_import_kw=free_kw, billing_period=period if period_starts else None)


def raised_peak_kw(member: Member, net_kw: Array, peak_kw: float) -> float:
    """After some net loads from the member's first step on."""
    assert member.free_import_kw is not None
    return float(net_kw[member.free_import_kw[: len(net_kw)] < np.inf].max(initial=peak_kw))


def member_on(member: Member, steps: slice) -> Member:
    """Without its stores."""
    return _cut(member, steps, stores=(), notes=(), later=())


def store_on(store: Store, steps: slice, day: Day, first: int, initial_kwh: float) -> Store:
    """Some of a store's own steps, which begin at step `first` of a day."""
    visit = store.visit and (store.visit[0] - day.first, store.visit[1] - day.first, store.visit[2])
    return _cut(store, steps, first=first, initial_kwh=initial_kwh, fixed_cost=fixed_cost_of(store, steps), visit=visit)


def _later_stores(whole: Member, day: Day, dt: float, is_limited: bool) -> tuple[Store, ...]:
    """The cars after the window, until today's have left. A long look-ahead needs them only under a limit."""
    if day.last == len(whole.load_kw):
        return whole.later
    per_day, is_short = max(round(24 / dt), 1), dt * (day.last - day.kept) < _HOURS_OF_A_STAY
    cars = [store for store in whole.stores if store.is_vehicle]
    watched = [store for store in cars if is_limited or (is_short and _is_visit(store))]
    beyond = (ceil((_leaves_at(store, day.kept, per_day) - day.last) / per_day) for store in watched)
    days = min(max([int(is_short), *beyond]), MOST_DAYS_BEYOND)
    after = replace(day, first=day.last, last=min(day.last + days * per_day, len(whole.load_kw)))
    return tuple(_store_for(own, after, None, dt, aims=_is_visit(own)) for own in cars if days and _is_in(own, after))


def _leaves_at(store: Store, step: int, per_day: int) -> int:
    """The step by which a car that is there before `step` has left; 0 if it is not there, or has no trip in sight."""
    if store.drain_kwh is None:
        return store.first + store.steps if store.first < step else 0
    driving = store.drain_kwh[step - 1 : step + MOST_DAYS_BEYOND * per_day] > 0
    return step + int(driving.argmax()) if driving.any() else 0


def _is_in(store: Store, day: Day) -> bool:
    return store.first < day.last and store.first + store.steps > day.first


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
    if held and whole.band_kwh is not None and energy_kwh > whole.band_kwh.min() - ROUNDING_KWH:
        whole = replace(whole, low_kwh=np.maximum(whole.low_kwh, whole.band_kwh), band_kwh=None)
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


def _heat_pump_for(whole: Store, day: Day, held: tuple[float, float] | None, dt: float, aims: bool) -> Store:
    """A room's ceiling, and its way back into its band, follow from the temperature that it has now."""
    assert whole.heat is not None and whole.comfort_kwh is not None
    is_outside = held is not None and held[0] < whole.comfort_kwh[day.first - 1] - ROUNDING_KWH
    is_room = bool(whole.heat.kwh_per_k)
    if held and whole.band_kwh is not None:
        whole = replace(whole, low_kwh=whole.band_kwh, band_kwh=None)
    store = _store_for(whole, day, held, dt, aims)
    if not is_room:
        return store
    store = with_reachable_ceiling(store, dt)
    return with_slow_start(store, dt) if is_outside else store


def fixed_cost_of(store: Store, steps: slice) -> float:
    """The part of a visit's fixed cost that falls in some steps, by the time that it is plugged in."""
    return store.fixed_cost and store.fixed_cost * float(store.charge_kw[steps].sum() / store.charge_kw.sum())


def _without_rounding(whole: Store, start: int, energy_kwh: float, left_kwh: float, dt: float) -> float:
    least = max(needed_kwh(whole, start, dt), float(whole.low_kwh[start - 1]))
    most = float(whole.high_kwh[start - 1])
    if _is_visit(whole):
        request = float(whole.high_kwh[-1])
        if abs(energy_kwh - request) < ROUNDING_KWH:
            return request
        most = min(most, request + min(left_kwh, dt * whole.discharge_kw[start:].sum()) / whole.discharge_efficiency)
    meant = min(max(energy_kwh, least), most)
    return float(meant) if abs(meant - energy_kwh) < ROUNDING_KWH else energy_kwh


def _with_open_end(store: Store, whole: Store, stop: int, dt: float, aims: bool) -> Store:
    """Bounds the energy at the window's end, for a store that is used after it."""
    low_kwh, high_kwh = store.low_kwh.copy(), store.high_kwh.copy()
    wanted = max(needed_kwh(whole, stop, dt), _aim_kwh(store, whole, stop) if aims else 0.0)
    if _is_visit(whole):
        request = float(whole.high_kwh[-1])
        returnable = min(store.max_discharge_kwh, dt * store.discharge_kw.sum()) / store.discharge_efficiency
        high_kwh[-1] = max(request, store.initial_kwh - returnable)
    low_kwh[-1] = max(low_kwh[-1], min(wanted, fullest_kwh(store, dt)[-1], high_kwh[-1]))
    store = replace(store, low_kwh=low_kwh, high_kwh=high_kwh, ends_by_default=not store.is_vehicle)
    return with_band_after(store, whole, stop, dt)


def _aim_kwh(store: Store, whole: Store, stop: int) -> float:
    """A visit gets its share by time, and a battery that is at home returns to its final state."""
    final_kwh = float(whole.low_kwh[-1])
    if _is_visit(whole):
        share = store.charge_kw.sum() / (store.charge_kw.sum() + whole.charge_kw[stop:].sum())
        return float(store.initial_kwh + share * (final_kwh - store.initial_kwh))
    if whole.comfort_kwh is not None:
        # A room's band may be another by then, so it keeps its distance from the edge.
        return float(whole.comfort_kwh[stop - 1] + max(final_kwh - whole.comfort_kwh[-1], 0.0))
    if whole.present is None:
        return final_kwh
    return (final_kwh if whole.present[-1] else whole.initial_kwh) if whole.present[stop - 1] else 0.0


def _is_visit(store: Store) -> bool:
    return store.account == "parking"
