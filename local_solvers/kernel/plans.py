"""Turns the iterate into a plan that can be run, and checks that plan against its building's limits."""

from commonwatt.community.spec import Array, Mask
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.inverters import pass_through
from commonwatt.local_solvers.kernel.meters import METER, Sites
from commonwatt.local_solvers.kernel.peaks import summed_rises
from commonwatt.local_solvers.kernel.response import CHARGERS_IN, CHARGERS_OUT, INVERTER
from commonwatt.local_solvers.kernel.runs import distance_to_run, drawn_start, write_run
from commonwatt.local_solvers.kernel.storage import (
    CHARGE,
    CHARGE_COST,
    CHARGE_KW,
    DISCHARGE,
    DISCHARGE_COST,
    DISCHARGE_KW,
    HIGH,
    LOW,
    Storage,
    gain_at,
)

# A valid plan holds to 1e-6. The kernel asks for far more, on the scale of each quantity.
_RELATIVE_SLACK, _MOST_SLACK = 1e-9, 1e-7


@inlined
def _slack(size: float) -> float:
    """How far a quantity of this size may miss a limit."""
    return min(_RELATIVE_SLACK * size, _MOST_SLACK)


@compiled
def one_way_powers(storage: Storage, power: Array) -> None:
    """A signed power per step that changes each store's energy just as the iterate does. An appliance takes one run."""
    for k in range(len(storage.stores)):
        store = storage.stores[k]
        charge, discharge = storage.steps[CHARGE, store.start :], storage.steps[DISCHARGE, store.start :]
        own, ratio = power[store.start : store.start + store.steps], store.loss / store.gain
        inverse = store.gain / store.loss
        for t in range(len(own)):
            own[t] = max(charge[t] - ratio * discharge[t], 0.0) - max(discharge[t] - inverse * charge[t], 0.0)
        if store.starts:
            steps = storage.steps[:, store.start :]
            write_run(store, steps, own, drawn_start(store, steps))


@inlined
def _review_store(store: Record, steps: Array, power: Array, net: Array, size: float) -> tuple[float, bool]:
    """Adds a store's power to the net load; returns its cost and whether it keeps its limits."""
    own = steps[:, store.start :]
    cost = energy = used = worst = 0.0
    for t in range(store.steps):
        charge, discharge = max(power[t], 0.0), max(-power[t], 0.0)
        net[t] += power[t]
        cost += charge * own[CHARGE_COST, t] + discharge * own[DISCHARGE_COST, t]
        energy = store.retention * energy + (gain_at(store, own, t) * charge - store.loss * discharge)
        used += discharge
        worst = max(worst, max(own[LOW, t] - energy, energy - own[HIGH, t]))
    if store.starts:
        worst = distance_to_run(store, own, power)
    if store.min_charge_share + store.min_discharge_share > 0.0:
        part_way = 0.0
        for t in range(store.steps):
            below = min(power[t], store.min_charge_share * own[CHARGE_KW, t] - power[t])
            # The step of a stay that is furthest below the minimum may stop part-way.
            worst, part_way = max(worst, min(below, part_way)), max(below, part_way) if own[CHARGE_KW, t] else 0.0
            worst = max(worst, min(-power[t], store.min_discharge_share * own[DISCHARGE_KW, t] + power[t]))
    return cost, max(worst, used - store.allowance) <= _slack(size * store.steps) and cost == cost


@inlined
def _keeps_charger_limit(storage: Storage, sites: Sites, row: int, power: Array) -> bool:
    """Whether a building's EVs together draw and feed within `charger_limit_kw`."""
    building, table = sites.buildings[row], sites.table
    for t in range(sites.chargers.shape[1]):
        table[CHARGERS_IN, t] = table[CHARGERS_OUT, t] = sites.chargers[row, t].limit + _slack(building.size_kw)
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        for t in range(store.steps * store.is_vehicle):
            side = CHARGERS_IN if power[store.start + t] > 0.0 else CHARGERS_OUT
            table[side, store.first + t] -= abs(power[store.start + t])
            if table[side, store.first + t] < 0.0:
                return False
    return True


@compiled
def review(storage: Storage, sites: Sites, power: Array, net: Array, costs: tuple[Array, Array], valid: Mask) -> None:
    """For signed powers: each building's net load, the cost rates of the stores and the peaks, and what is valid."""
    store_costs, peak_costs = costs
    for row in range(len(sites.buildings)):
        building, meter, own = sites.buildings[row], sites.meter_tables[row], net[row]
        for t in range(len(own)):
            own[t] = meter[METER.base, t]
        sound = True
        for k in range(building.first_store, building.last_store):
            store = storage.stores[k]
            store_costs[k], kept = _review_store(
                store, storage.steps, power[store.start :], own[store.first :], building.size_kw
            )
            sound &= kept
        slack = _slack(building.size_kw)
        for t in range(len(own)):
            sound &= (meter[METER.low, t] - slack <= own[t]) & (own[t] <= meter[METER.high, t] + slack)
        peak_costs[row] = building.peak_rate * summed_rises(sites.peak_tables[row], own) if building.peak_rate else 0.0
        if building.inverter_kw:
            pass_through(storage, building, sites.inverters[row], sites.table, power)
            for t in range(len(own)):
                sound &= abs(sites.table[INVERTER, t]) <= building.inverter_kw + slack
        valid[row] = sound and (not building.limits_chargers or _keeps_charger_limit(storage, sites, row, power))
