"""Rounds the relaxed charging of a charger that is off or draws a minimum, but may stop part-way once in a stay."""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.storage import CHARGE, CHARGE_KW, CHARGING, DISCHARGE, DISCHARGING, MODE, PART_WAY

# Shares of the minimum power: less is no charging at all, and a block moves only to a place that is this much freer.
_TRICKLE, _WORTH_MOVING = 1e-3, 0.05


@inlined
def _share_of_minimum(store: Record, own: Array, t: int) -> float:
    """The relaxed charging in a step, as a share of that step's minimum."""
    charge = own[CHARGE, t] - own[DISCHARGE, t]
    return float(charge / (store.min_charge_share * own[CHARGE_KW, t])) if charge > 0.0 else 0.0


@inlined
def _freest_place(own: Array, crowding: Array, run: tuple[int, int], count: int, least: float, steps: int) -> int:
    """Minimises the crowding under a block of `count` steps within a run, plus a price on each new start."""
    best, place, crowded = inf, run[0], 0.0
    for t in range(run[0], run[0] + count):
        crowded += crowding[t]
    for start in range(run[0], run[1] - count + 1):
        stop = start + count
        joins = (start > 0 and own[MODE, start - 1] == CHARGING) or (stop < steps and own[MODE, stop] == CHARGING)
        cost = crowded - (0.5 * count * least if joins else 0.0)
        if cost < best - _WORTH_MOVING * count * least:
            best, place = cost, start
        crowded += crowding[stop] - crowding[start]
    return place


@compiled
def gather_charging(store: Record, own: Array, crowding: Array) -> None:
    """Turns each run of steps below the minimum into one block at the minimum, which holds no more energy.

    `crowding` is the power that rounding has so far added to the building in each step. Blocks avoid it, and add to it.
    """
    for t in range(store.steps):
        own[MODE, t] = CHARGING if _share_of_minimum(store, own, t) >= 1.0 - _TRICKLE else DISCHARGING
    start, owed = 0, 0.0
    while start < store.steps:
        stop, least = start, 0.0
        while stop < store.steps and _TRICKLE < _share_of_minimum(store, own, stop) < 1.0 - _TRICKLE:
            owed, least = owed + own[CHARGE, stop], max(least, store.min_charge_share * own[CHARGE_KW, stop])
            stop += 1
        if stop > start:
            count = min(int(owed / least + _TRICKLE), stop - start)
            place = _freest_place(own, crowding, (start, stop), count, least, store.steps)
            for t in range(start, stop):
                drawn = store.min_charge_share * own[CHARGE_KW, t] if place <= t < place + count else 0.0
                own[MODE, t] = CHARGING if drawn else DISCHARGING
                crowding[t], owed = crowding[t] + drawn - own[CHARGE, t], owed - drawn
        elif not own[CHARGE_KW, start]:
            owed = 0.0
        start = max(stop, start + 1)


@inlined
def _part_step(store: Record, own: Array, start: int, stop: int, rounded: bool) -> int:
    """The step of a stay that should be free of the minimum, or -1."""
    weakest, spare, lowest, best, left = -1, -1, inf, 0.0, 0.0
    for t in range(start, stop):
        share = _share_of_minimum(store, own, t)
        left += own[CHARGE, t]
        if own[MODE, t] == CHARGING:
            left -= store.min_charge_share * own[CHARGE_KW, t]
            if share < lowest + _TRICKLE:
                weakest, lowest = t, min(share, lowest)
        elif share > _TRICKLE or (share > 0.0 and weakest < 0 and spare < 0):
            # Next to a block it needs no start of its own, and after one it is the block's natural end.
            after, before = t > start and own[MODE, t - 1] == CHARGING, t + 1 < stop and own[MODE, t + 1] == CHARGING
            merit = share + 2.0 * after + 1.0 * before
            if merit > best * (1.0 + _WORTH_MOVING):
                spare, best = t, merit
    return spare if rounded and left >= 0.0 and spare >= 0 else weakest


@compiled
def allow_part_steps(store: Record, own: Array, rounded: bool) -> None:
    """Frees one step of each stay: an idle one where rounding has left energy over, else the weakest that charges."""
    start = 0
    while store.min_charge_share > 0.0 and start < store.steps:
        stop = start
        while stop < store.steps and own[CHARGE_KW, stop] > 0.0:
            stop += 1
        step = _part_step(store, own, start, stop, rounded)
        if step >= 0:
            own[MODE, step] = PART_WAY
        start = stop + 1
