"""What holds back a relaxed store that gains by charging and discharging at once.

A real store does one or the other in a step. So it discharges only what it held before the step, and charges only into
the room that it had. The relaxation would borrow both from the step itself, so these two cuts are priced in:

    energy[t] - gain * charge[t] >= floor[t]        energy[t] + loss * discharge[t] <= ceiling[t]

Nor does it charge in the step that uses the `rest` of its allowance, after the whole steps at full power:

    sum of max(discharge[t] + rest * charge[t] / limit[t] - rest, 0) <= whole steps * (full power - rest)

Any prices on these give a true bound.
"""

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.projection import GIVE, NEW_IN, NEW_OUT, WISH_IN, WISH_OUT
from commonwatt.local_solvers.kernel.storage import (
    CEILING_PRICE,
    CHARGE,
    CHARGE_KW,
    COVER_PRICE,
    DISCHARGE,
    DISCHARGE_KW,
    FLOOR_PRICE,
    HIGH,
    LOW,
    Storage,
)

# The third cut's terms hold one step each, not a whole path, so its prices can move this much faster.
_COVER_PACE = 12.0


def split_allowances(storage: Storage) -> None:
    """Sets `rest` and `cover` of the stores that have an allowance."""
    stores = storage.stores
    if len(stores):
        full_kw = np.maximum.reduceat(storage.steps[DISCHARGE_KW], stores["start"])
        limited = (stores["allowance"] < np.inf) & (full_kw > 0)
        whole, stores["rest"] = np.divmod(np.where(limited, stores["allowance"], 0.0), np.where(limited, full_kw, 1.0))
        stores["cover"] = whole * (full_kw - stores["rest"])


@inlined
def cut_limits(store: Record, own: Array, t: int) -> tuple[float, float]:
    """The floor and the ceiling: the wider of a step's bounds and of those before it."""
    low, high = (own[LOW, t - 1], own[HIGH, t - 1]) if t else (0.0, 0.0)
    return min(own[LOW, t], store.retention * low), max(own[HIGH, t], store.retention * high)


@inlined
def cover_weight(store: Record, own: Array, t: int) -> float:
    """What a kW of charging counts in the third cut."""
    return float(store.rest / own[CHARGE_KW, t]) if own[CHARGE_KW, t] else 0.0


@inlined
def _reprice_cover(store: Record, own: Array, pace: float) -> float:
    """A proximal step on the third cut's prices: each moves by its own term, and all are capped at a level."""
    prices, level = own[COVER_PRICE], 0.0
    for t in range(store.steps):
        term = own[DISCHARGE, t] + cover_weight(store, own, t) * own[CHARGE, t] - store.rest
        prices[t] = max(prices[t] + pace * term, 0.0)
    # Newton's method, for the level that cuts off `pace * cover` in all.
    for _ in range(store.steps):
        excess, above = -pace * store.cover, 0
        for t in range(store.steps):
            excess, above = excess + max(prices[t] - level, 0.0), above + (prices[t] > level)
        if excess <= 1e-9 * level:
            break
        level += excess / above
    for t in range(store.steps):
        prices[t] = min(prices[t], level)
    return level


@compiled
def discourage_cycling(store: Record, own: Array, work: Array) -> None:
    """Moves the cuts' prices by how far the iterate breaks them, and shifts the store's wishes by those prices.

    The wishes also pay the slope of `overlap_price` times the product of both flows' shares.
    """
    energy = priced = 0.0
    for t in range(store.steps):
        gained, lost, pace = store.gain * own[CHARGE, t], store.loss * own[DISCHARGE, t], store.cut_pace / work[GIVE, t]
        energy, (floor, ceiling) = store.retention * energy + gained - lost, cut_limits(store, own, t)
        below, above = pace * (floor - energy + gained), pace * (energy + lost - ceiling)
        own[FLOOR_PRICE, t] = on_floor = max(own[FLOOR_PRICE, t] + below, 0.0)
        own[CEILING_PRICE, t] = on_ceiling = max(own[CEILING_PRICE, t] + above, 0.0)
        work[NEW_IN, t], work[NEW_OUT, t] = max(on_floor + below, 0.0), max(on_ceiling + above, 0.0)
        priced += on_floor + on_ceiling
    if store.rest:
        priced += _reprice_cover(store, own, _COVER_PACE * store.cut_pace / work[GIVE, 0])
    store.has_cuts, held = priced > 0.0, 0.0
    for t in range(store.steps - 1, -1, -1):
        on_floor, on_ceiling = work[NEW_IN, t], work[NEW_OUT, t]
        held = store.retention * held + on_ceiling - on_floor
        price_in, price_out = store.gain * (on_floor + held), store.loss * (on_ceiling - held)
        if store.rest:
            price_in += own[COVER_PRICE, t] * cover_weight(store, own, t)
            price_out += own[COVER_PRICE, t]
        if store.overlap_price:
            price_in += store.overlap_price * own[DISCHARGE, t] / (own[DISCHARGE_KW, t] + 1e-300)
            price_out += store.overlap_price * own[CHARGE, t] / (own[CHARGE_KW, t] + 1e-300)
        work[WISH_IN, t] -= work[GIVE, t] * price_in
        work[WISH_OUT, t] -= work[GIVE, t] * price_out
