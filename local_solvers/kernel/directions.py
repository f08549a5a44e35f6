"""The integer stage's moves: fix each step's direction, and turn the idle steps that would gain."""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.meters import METER, Sites
from commonwatt.local_solvers.kernel.minimum_power import allow_part_steps, gather_charging
from commonwatt.local_solvers.kernel.runs import nearest_start, take_start
from commonwatt.local_solvers.kernel.storage import (
    CHARGE,
    CHARGE_COST,
    CHARGE_KW,
    CHARGING,
    DISCHARGE,
    DISCHARGE_COST,
    DISCHARGE_KW,
    DISCHARGING,
    EITHER,
    HIGH,
    LOW,
    MODE,
    OFF,
    PART_WAY,
    VALUE,
    Storage,
)


@inlined
def _idle_mode(store: Record) -> float:
    """The mode in which a store can stand still."""
    if store.min_charge_share == 0.0:
        return CHARGING
    return DISCHARGING if store.min_discharge_share == 0.0 else OFF


@inlined
def _has_plan(store: Record, own: Array) -> bool:
    """Whether the energy bounds can be kept in the modes as they stand."""
    lowest = highest = forced = 0.0
    for t in range(store.steps):
        lowest, highest = lowest * store.retention, highest * store.retention
        gained, lost = store.gain * own[CHARGE_KW, t], store.loss * own[DISCHARGE_KW, t]
        if own[MODE, t] == CHARGING:
            lowest, highest = lowest + store.min_charge_share * gained, highest + gained
        elif own[MODE, t] == PART_WAY:
            highest += gained
        elif own[MODE, t] == DISCHARGING:
            lowest, highest = lowest - lost, highest - store.min_discharge_share * lost
            forced += store.min_discharge_share * own[DISCHARGE_KW, t]
        lowest, highest = max(lowest, own[LOW, t]), min(highest, own[HIGH, t])
        if lowest > highest + 1e-11 * abs(highest):
            return False
    return bool(forced <= store.allowance)


@inlined
def _round_in_time(store: Record, own: Array, threshold: float) -> None:
    """Turns running both ways, or below a minimum, into taking turns: what a step drops, a later one makes up."""
    owed_in = owed_out = energy = 0.0
    for t in range(store.steps):
        most_in, most_out = own[CHARGE_KW, t], own[DISCHARGE_KW, t]
        owed_in, owed_out = owed_in + own[CHARGE, t], owed_out + own[DISCHARGE, t]
        energy *= store.retention
        out = min(owed_out, most_out, (energy - own[LOW, t]) / store.loss)
        into = min(owed_in, most_in, (own[HIGH, t] - energy) / store.gain)
        least_in, least_out = store.min_charge_share * most_in, store.min_discharge_share * most_out
        wants_in, wants_out = (
            into > 0.5 * least_in and own[CHARGE, t] > 0.0,
            out > 0.5 * least_out and own[DISCHARGE, t] > 0.0,
        )
        if wants_out and (not wants_in or threshold * out * most_in > (1.0 - threshold) * into * most_out):
            out = max(out, least_out)
            own[MODE, t], owed_out, energy = DISCHARGING, owed_out - out, energy - store.loss * out
        elif wants_in:
            into = max(into, least_in)
            own[MODE, t], owed_in, energy = CHARGING, owed_in - into, energy + store.gain * into
        else:
            own[MODE, t] = _idle_mode(store)


@compiled
def _gathers(store: Record, own: Array, crowding: Array) -> bool:
    """Rounds the iterate of a charger with a minimum into blocks, and says whether those leave it a plan."""
    if store.min_charge_share == 0.0:
        return False
    gather_charging(store, own, crowding)
    allow_part_steps(store, own, True)
    return _has_plan(store, own)


@compiled
def _fix_store(store: Record, own: Array, power: Array, threshold: float, gather: bool, crowding: Array) -> None:
    """As `fix_directions`, for one store."""
    if store.starts:
        take_start(store, own, nearest_start(store, own, power))
    if store.starts or store.has_cop:
        for t in range(store.steps):
            own[MODE, t] = CHARGING
        return
    if gather and _gathers(store, own, crowding):
        return
    if threshold > 0.0:
        _round_in_time(store, own, threshold)
        allow_part_steps(store, own, True)
        if _has_plan(store, own):
            return
    for t in range(store.steps):
        idle = abs(power[t]) <= 1e-7 * (own[CHARGE_KW, t] + own[DISCHARGE_KW, t])
        own[MODE, t] = _idle_mode(store) if idle else CHARGING if power[t] > 0.0 else DISCHARGING
    allow_part_steps(store, own, False)
    # A plan from the lattice may stop part-way twice in a stay. The iterate then still has modes that work.
    if not _has_plan(store, own) and (gather or not _gathers(store, own, crowding)):
        for t in range(store.steps):
            own[MODE, t] = EITHER


@compiled
def fix_directions(storage: Storage, sites: Sites, power: Array, threshold: float, gather: bool) -> None:
    """Fixes every step's mode: by rounding the iterate if `threshold` is above 0, else from the signed `power`.

    With `gather`, a charger with a minimum runs in few blocks. A store that would be left with no plan stays relaxed.
    """
    crowding = sites.table[0]
    for row in range(len(sites.buildings)):
        for t in range(len(crowding)):
            crowding[t] = 0.0
        for k in range(sites.buildings[row].first_store, sites.buildings[row].last_store):
            store = storage.stores[k]
            own = storage.steps[:, store.start :]
            _fix_store(store, own, power[store.start :], threshold, gather, crowding[store.first :])


@compiled
def turn_idle_steps(storage: Storage, sites: Sites, noise: float) -> None:
    """Opens the other direction of each idle step in which it pays. The iterate stays feasible.

    A step is idle if its power is under the share `noise` of its limit.
    """
    for row in range(len(sites.buildings)):
        building = sites.buildings[row]
        for k in range(building.first_store, building.last_store):
            store = storage.stores[k]
            if store.min_charge_share + store.min_discharge_share > 0.0 or store.starts or store.has_cop:
                continue
            own, prices = storage.steps[:, store.start :], sites.meter_tables[row, METER.price, store.first :]
            for t in range(store.steps):
                if own[MODE, t] == EITHER or own[CHARGE, t] + own[DISCHARGE, t] > noise * own[CHARGE_KW, t]:
                    continue
                price, value = prices[t], own[VALUE, t]
                gain_in = store.gain * value - own[CHARGE_COST, t] - store.tie_in - price
                gain_out = price - store.loss * value - own[DISCHARGE_COST, t] - store.tie_out - store.allowance_price
                if own[MODE, t] == CHARGING and gain_out > 0.0:
                    own[MODE, t] = DISCHARGING
                elif own[MODE, t] == DISCHARGING and gain_in > 0.0:
                    own[MODE, t] = CHARGING
