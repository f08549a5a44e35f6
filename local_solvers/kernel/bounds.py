"""The least cost of each building at fixed prices, in the relaxation: its part of the lower bound."""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.meters import Sites
from commonwatt.local_solvers.kernel.response import CHARGERS_IN, CHARGERS_OUT, PRICE
from commonwatt.local_solvers.kernel.storage import (
    CHARGE_COST,
    CHARGE_KW,
    DISCHARGE_COST,
    DISCHARGE_KW,
    HIGH,
    LOW,
    Storage,
)


@inlined
def _insert(prices: Array, amounts: Array, head: int, tail: int, price: float, amount: float) -> int:
    """Adds an offer to those between `head` and `tail`, which stay sorted by price; returns the new tail."""
    place = tail
    while place > head and prices[place - 1] > price:
        place -= 1
    if place > head and prices[place - 1] == price:
        amounts[place - 1] += amount
        return tail
    for k in range(tail, place, -1):
        prices[k], amounts[k] = prices[k - 1], amounts[k - 1]
    prices[place], amounts[place] = price, amount
    return tail + 1


@compiled
def least_cost(store: Record, steps: Array, stack: Array, site: Array, limited: bool) -> float:
    """Minimises a relaxed store's cost at the site's PRICE, with its allowance priced in. Times dt, it is money.

    If `limited`, the site's two charger rows hold surcharges per kWh. The store starts from
    discharging all that it can. Every way to hold more energy is an offer, and the cheapest are
    taken when a lower bound forces it.
    """
    gain, loss, retention, toll = store.gain, store.loss, store.retention, store.allowance_price
    cost = -toll * store.allowance if store.allowance < inf else 0.0
    own, here = steps[:, store.start :], site[:, store.first :]
    prices, amounts = stack[0], stack[1]
    head = tail = 0
    lowest = highest = 0.0
    for t in range(store.steps):
        price_in = own[CHARGE_COST, t] + here[PRICE, t] + (here[CHARGERS_IN, t] if limited else 0.0)
        price_out = own[DISCHARGE_COST, t] + toll - here[PRICE, t] + (here[CHARGERS_OUT, t] if limited else 0.0)
        full_in, full_out = own[CHARGE_KW, t] * price_in, own[DISCHARGE_KW, t] * price_out
        if not store.holds_energy:
            cost += min(0.0, full_in, full_out)
            continue
        if retention != 1.0:
            lowest, highest = lowest * retention, highest * retention
            for k in range(head, tail):
                prices[k], amounts[k] = prices[k] / retention, amounts[k] * retention
        gained, lost = gain * own[CHARGE_KW, t], loss * own[DISCHARGE_KW, t]
        cost, lowest, highest = cost + full_out, lowest - lost, highest + gained
        if full_in * lost + full_out * gained < 0.0:
            # Running both ways pays, so the step never idles.
            tail = _insert(prices, amounts, head, tail, (full_in - full_out) / (gained + lost), gained + lost)
        else:
            if lost > 0.0:
                tail = _insert(prices, amounts, head, tail, -price_out / loss, lost)
            if gained > 0.0:
                tail = _insert(prices, amounts, head, tail, price_in / gain, gained)
        while lowest < own[LOW, t] and head < tail:
            taken = min(amounts[head], own[LOW, t] - lowest)
            cost, amounts[head] = cost + prices[head] * taken, amounts[head] - taken
            lowest, head = (own[LOW, t], head) if amounts[head] > 0.0 else (lowest + taken, head + 1)
        while highest > own[HIGH, t] and head < tail:
            dropped = min(amounts[tail - 1], highest - own[HIGH, t])
            amounts[tail - 1] -= dropped
            highest, tail = (own[HIGH, t], tail) if amounts[tail - 1] > 0.0 else (highest - dropped, tail - 1)
    for k in range(head, tail):
        cost += min(prices[k], 0.0) * amounts[k]
    return float(cost)


@inlined
def _meter_bound(meter: Record, buy: float, sell: float) -> tuple[float, float]:
    """Picks a price for the building's own balance, and minimises what the meter and the load cost at it."""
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
    """Minimises each active building's Lagrangian, where it pays `buy[tariff]` and earns `sell[tariff]`."""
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
