"""The two halves of the certificate, for each building: a plan that can be run, and a lower bound."""

from commonwatt.community.spec import Array, Mask
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.linear import least_cost
from commonwatt.local_solvers.kernel.meters import Sites
from commonwatt.local_solvers.kernel.response import CHARGERS_IN, CHARGERS_OUT, PRICE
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
)

# A valid plan holds to 1e-6. The kernel asks for far more, on the scale of each quantity.
_RELATIVE_SLACK, _MOST_SLACK = 1e-9, 1e-7


@inlined
def _slack(size: float) -> float:
    return min(_RELATIVE_SLACK * size, _MOST_SLACK)


@compiled
def one_way_powers(storage: Storage, power: Array) -> None:
    """A signed power per step that changes each store's energy just as the iterate does."""
    for k in range(len(storage.stores)):
        store = storage.stores[k]
        charge, discharge = storage.steps[CHARGE, store.start :], storage.steps[DISCHARGE, store.start :]
        own, ratio = power[store.start : store.start + store.steps], store.loss / store.gain
        inverse = store.gain / store.loss
        for t in range(len(own)):
            own[t] = max(charge[t] - ratio * discharge[t], 0.0) - max(discharge[t] - inverse * charge[t], 0.0)


@inlined
def _review_store(store: Record, steps: Array, power: Array, net: Array, size: float) -> tuple[float, bool]:
    """Adds a store's power to the net load; returns its cost and whether it keeps its limits."""
    own = steps[:, store.start :]
    cost = energy = used = worst = 0.0
    for t in range(store.steps):
        charge, discharge = max(power[t], 0.0), max(-power[t], 0.0)
        net[t] += power[t]
        cost += charge * own[CHARGE_COST, t] + discharge * own[DISCHARGE_COST, t]
        energy = store.retention * energy + (store.gain * charge - store.loss * discharge)
        used += discharge
        worst = max(worst, max(own[LOW, t] - energy, energy - own[HIGH, t]))
    if store.min_charge_share + store.min_discharge_share > 0.0:
        for t in range(store.steps):
            least_in, least_out = (
                store.min_charge_share * own[CHARGE_KW, t],
                store.min_discharge_share * own[DISCHARGE_KW, t],
            )
            worst = max(worst, min(power[t], least_in - power[t]), min(-power[t], least_out + power[t]))
    return cost, max(worst, used - store.allowance) <= _slack(size * store.steps) and cost == cost


@inlined
def _keeps_charger_limit(storage: Storage, sites: Sites, row: int, power: Array) -> bool:
    building, table = sites.buildings[row], sites.table
    for t in range(sites.meters.shape[1]):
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
def review(storage: Storage, sites: Sites, power: Array, net: Array, store_costs: Array, valid: Mask) -> None:
    """For signed powers: each building's net load, each store's cost rate, and whether each plan is valid."""
    for row in range(len(sites.buildings)):
        building, meters, own = sites.buildings[row], sites.meters[row], net[row]
        for t in range(len(meters)):
            own[t] = meters[t].base
        sound = True
        for k in range(building.first_store, building.last_store):
            store = storage.stores[k]
            store_costs[k], kept = _review_store(
                store, storage.steps, power[store.start :], own[store.first :], building.size_kw
            )
            sound &= kept
        slack = _slack(building.size_kw)
        for t in range(len(meters)):
            sound &= (meters[t].low - slack <= own[t]) & (own[t] <= meters[t].high + slack)
        valid[row] = sound and (not building.limits_chargers or _keeps_charger_limit(storage, sites, row, power))


@inlined
def _meter_bound(meter: Record, buy: float, sell: float) -> tuple[float, float]:
    """A price for the building's own balance, and the least that the meter and the load cost at it."""
    low, high = meter.low, meter.high
    if sell > buy and low < 0.0 < high:
        price = (buy * high - sell * low) / (high - low)
    elif meter.net > 0.0 or low >= 0.0:
        price = buy
    elif meter.net < 0.0 or high <= 0.0:
        price = sell
    else:
        price = min(max(meter.price, sell), buy)
    # A limit that binds has a price of its own.
    if meter.net >= high:
        price = max(price, meter.price)
    if meter.net <= low:
        price = min(price, meter.price)
    least = min(((buy if low > 0.0 else sell) - price) * low, ((buy if high > 0.0 else sell) - price) * high)
    return price, price * meter.base + (min(least, 0.0) if low < 0.0 < high else least)


@compiled
def lower_bounds(storage: Storage, sites: Sites, buy: Array, sell: Array, bounds: Array) -> None:
    """A dual-feasible cost rate for each active building that pays `buy[tariff]` and earns `sell[tariff]`."""
    table = sites.table
    for row in range(len(sites.buildings)):
        building, meters = sites.buildings[row], sites.meters[row]
        if not building.active:
            continue
        bound = 0.0
        for t in range(len(meters)):
            table[PRICE, t], cost = _meter_bound(meters[t], buy[building.tariff, t], sell[building.tariff, t])
            bound += cost
        if building.limits_chargers:
            for t in range(len(meters)):
                chargers = sites.chargers[row, t]
                table[CHARGERS_IN, t], table[CHARGERS_OUT, t] = chargers.charge_price, chargers.discharge_price
                bound -= chargers.limit * (chargers.charge_price + chargers.discharge_price)
        for k in range(building.first_store, building.last_store):
            store = storage.stores[k]
            bound += least_cost(
                store, storage.steps, storage.stack, table, building.limits_chargers * store.is_vehicle > 0
            )
        bounds[row] = bound
