"""The paths that a heat pump's store can take, and the bounds that follow from them."""

from dataclasses import replace

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.community.store import Store

_ROUNDING = 1e-9


def set_points_kwh(store: Store) -> Array:
    """What a pump holds when nobody plans for it: a room at the edge of its band, and a tank at its final level."""
    assert store.heat is not None
    if store.heat.kwh_per_k:
        return store.low_kwh if store.band_kwh is None else store.band_kwh
    return np.asarray(np.clip(store.low_kwh[-1], store.low_kwh, store.high_kwh))


def due_kwh(store: Store, dt: float, floor_kwh: Array) -> Array:
    """The floor, raised ahead of any that full power would else miss, but never past the ceiling."""
    due, high = floor_kwh.tolist(), store.high_kwh.tolist()
    gains = (dt * store.stored_per_kwh * store.charge_kw - store.drained_kwh).tolist()
    for t in range(store.steps - 1, 0, -1):
        due[t - 1] = max(due[t - 1], min((due[t] - gains[t]) / store.retention, high[t - 1]))
    return np.array(due)


def thermostat(store: Store, dt: float, floor_kwh: Array | None = None) -> tuple[Array, Array]:
    """The powers that heat as late and as little as the floor allows, and the energy that they lead to."""
    per_kw, kept = (dt * store.stored_per_kwh).tolist(), store.retention
    drains, most_kw = store.drained_kwh.tolist(), store.charge_kw.tolist()
    due = due_kwh(store, dt, store.low_kwh if floor_kwh is None else floor_kwh).tolist()
    level, powers, levels = store.initial_kwh, [], []
    for t in range(store.steps):
        level = kept * level - drains[t]
        powers.append(min(max((due[t] - level) / per_kw[t], 0.0), most_kw[t]))
        levels.append(level := max(level + per_kw[t] * powers[-1], 0.0))
    return np.array(powers), np.array(levels)


def heated_path(store: Store, charge_kw: Array, dt: float, capped: bool = False) -> tuple[Array, Array]:
    """The energy at each step's end, and the demand that an empty tank leaves unmet in each step.

    If `capped`, the pump turns down at the ceiling.
    """
    level, levels = store.initial_kwh, []
    changes = dt * store.stored_per_kwh * charge_kw - store.drained_kwh
    for change, most in zip(changes.tolist(), store.high_kwh.tolist(), strict=True):
        level = store.retention * max(level, 0.0) + change
        levels.append(level := min(level, most) if capped else level)
    return np.maximum(levels, 0.0), np.maximum(np.negative(levels), 0.0)


def with_reachable_ceiling(store: Store, dt: float) -> Store:
    """Warmth that the pump did not cause is no fault, so the ceiling gives way to the coolest path in the band."""
    assert store.drain_kwh is not None
    high_kwh = store.high_kwh
    # With the pump off, a room at its ceiling stays under it on all but mild days.
    if (store.retention * np.append(store.initial_kwh, high_kwh[:-1]) - store.drain_kwh <= high_kwh).all():
        return store
    return replace(store, high_kwh=np.maximum(high_kwh, thermostat(store, dt)[1]))


def with_slow_start(store: Store, dt: float) -> Store:
    """A room that starts outside its band returns to it as a battery does, at a pace that a limit may slow.

    The bounds stay firm only where the pump is too small, and would miss them even from a start inside.
    """
    assert store.comfort_kwh is not None
    band_kwh, inside = store.low_kwh, replace(store, initial_kwh=float(store.comfort_kwh[0]))
    is_too_small = heated_path(inside, store.charge_kw, dt, capped=True)[0] < band_kwh - _ROUNDING * band_kwh
    unheated_kwh = heated_path(store, np.zeros(store.steps), dt)[0]
    low_kwh = np.where(is_too_small, band_kwh, np.minimum(band_kwh, unheated_kwh))
    return replace(store, low_kwh=low_kwh, band_kwh=band_kwh)


def asking_only(store: Store, charge_kw: Array, dt: float) -> Store:
    """The store with no more asked of it than these powers give under its ceiling."""
    held_kwh, unmet_kwh = heated_path(store, charge_kw, dt, capped=True)
    return replace(
        store,
        low_kwh=np.minimum(store.low_kwh, held_kwh),
        # Demand goes unmet only while the tank is empty.
        high_kwh=np.where(unmet_kwh > 0, 0.0, store.high_kwh),
        drain_kwh=store.drained_kwh - unmet_kwh,
    )
