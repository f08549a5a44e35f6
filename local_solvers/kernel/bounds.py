"""The least cost of each building at fixed prices, in the relaxation: its part of the lower bound."""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.cycling import cover_weight, cut_limits
from commonwatt.local_solvers.kernel.meters import Sites
from commonwatt.local_solvers.kernel.response import CHARGERS_IN, CHARGERS_OUT, PRICE, REBATE, SITE_ROWS
from commonwatt.local_solvers.kernel.storage import (
    CEILING_PRICE,
    CHARGE_COST,
    CHARGE_KW,
    COVER_PRICE,
    DISCHARGE_COST,
    DISCHARGE_KW,
    FLOOR_PRICE,
    HIGH,
    LOW,
    PART_IN,
    PART_OUT,
    Storage,
)

# Work rows of the site's table: the importing side's parts of all discharging limits, and of all charging limits.
_UNUSED, _LIMITS = SITE_ROWS, SITE_ROWS + 1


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


@inlined
def step_prices(own: Array, here: Array, t: int, toll: float, limited: bool) -> tuple[float, float]:
    """What a store pays per kWh charged, and per kWh discharged. If `limited`, the charger rows hold surcharges."""
    price_in = own[CHARGE_COST, t] + here[PRICE, t] - here[REBATE, t] * own[PART_IN, t]
    price_out = own[DISCHARGE_COST, t] + toll - here[PRICE, t] + here[REBATE, t] * own[PART_OUT, t]
    return (price_in + here[CHARGERS_IN, t], price_out + here[CHARGERS_OUT, t]) if limited else (price_in, price_out)


@compiled
def least_cost(store: Record, steps: Array, stack: Array, site: Array, limited: bool) -> float:
    """Minimises a relaxed store's cost at PRICE, with allowance and cuts priced in. Times dt, it is money.

    The store starts from discharging all that it can. Every way to hold more energy is an offer,
    and the cheapest are taken when a lower bound forces it.
    """
    gain, loss, retention, toll = store.gain, store.loss, store.retention, store.allowance_price
    cost = -toll * store.allowance if store.allowance < inf else 0.0
    own, here = steps[:, store.start :], site[:, store.first :]
    prices, amounts = stack[0], stack[1]
    head = tail = 0
    lowest = highest = cover_price = 0.0
    for t in range(store.steps):
        price_in, price_out = step_prices(own, here, t, toll, limited)
        holding = 0.0
        if store.has_cuts and own[FLOOR_PRICE, t] + own[CEILING_PRICE, t] > 0.0:
            (floor, ceiling), on_floor, on_ceiling = (
                cut_limits(store, own, t),
                own[FLOOR_PRICE, t],
                own[CEILING_PRICE, t],
            )
            price_in, price_out, holding = (
                price_in + gain * on_floor,
                price_out + loss * on_ceiling,
                on_ceiling - on_floor,
            )
            cost += on_floor * floor - on_ceiling * ceiling
        if store.has_cuts and own[COVER_PRICE, t] > 0.0:
            on_cover = own[COVER_PRICE, t]
            price_in, price_out = price_in + on_cover * cover_weight(store, own, t), price_out + on_cover
            cost, cover_price = cost - on_cover * store.rest, max(cover_price, on_cover)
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
        if holding:
            cost += holding * lowest
            for k in range(head, tail):
                prices[k] += holding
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
    return float(cost - cover_price * store.cover)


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


@inlined
def _side_prices(meter: Record, sides: Record, buy: float, sell: float) -> tuple[float, float]:
    """Picks a price for each side's balance. A connection limit that binds has a price of its own."""
    inward = max(buy, sides.import_price) if sides.highest > meter.high <= sides.imported else buy
    outward = min(sell, sides.export_price) if sides.lowest < meter.low >= -sides.exported else sell
    return inward, outward


@inlined
def _two_sided_bound(storage: Storage, sites: Sites, row: int, buy: Array, sell: Array) -> float:
    """As `_meter_bound` for all steps, with the lower of its two sides wherever selling pays more than buying."""
    building, meters, table, bound = sites.buildings[row], sites.meters[row], sites.table, 0.0
    for t in range(len(meters)):
        table[_UNUSED, t] = table[_LIMITS, t] = 0.0
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        own = storage.steps[:, store.start :]
        for t in range(store.steps):
            table[_UNUSED, store.first + t] += own[PART_OUT, t] * own[DISCHARGE_KW, t]
            table[_LIMITS, store.first + t] += own[PART_IN, t] * own[CHARGE_KW, t]
    for t in range(len(meters)):
        meter, sides = meters[t], sites.sides[row, t]
        inward, outward = _side_prices(meter, sides, buy[t], sell[t])
        if sides.is_split and outward > inward:
            table[PRICE, t], table[REBATE, t] = outward, outward - inward
            beyond = sides.highest - table[_LIMITS, t] - table[_UNUSED, t]
            importing, exporting = (
                (buy[t] - inward) * meter.high - table[REBATE, t] * beyond,
                (sell[t] - outward) * meter.low,
            )
            bound += outward * meter.base - table[REBATE, t] * table[_UNUSED, t] + min(importing, exporting)
        else:
            (table[PRICE, t], cost), table[REBATE, t] = _meter_bound(meter, buy[t], sell[t]), 0.0
            bound += cost
    return bound


@compiled
def lower_bounds(storage: Storage, sites: Sites, buy: Array, sell: Array, bounds: Array) -> None:
    """Minimises each active building's Lagrangian, where it pays `buy[tariff]` and earns `sell[tariff]`."""
    table = sites.table
    for row in range(len(sites.buildings)):
        building, meters = sites.buildings[row], sites.meters[row]
        if not building.active:
            continue
        own_buy, own_sell = buy[building.tariff], sell[building.tariff]
        bound = _two_sided_bound(storage, sites, row, own_buy, own_sell) if building.two_sided else 0.0
        for t in range(len(meters) * (1 - building.two_sided)):
            (table[PRICE, t], cost), table[REBATE, t] = _meter_bound(meters[t], own_buy[t], own_sell[t]), 0.0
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
