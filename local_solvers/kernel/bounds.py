"""The least cost of each building at fixed prices, in the relaxation: its part of the lower bound."""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.cycling import cover_weight, cut_limits
from commonwatt.local_solvers.kernel.inverters import inverter_bound
from commonwatt.local_solvers.kernel.lane_math import clipped, larger, smaller
from commonwatt.local_solvers.kernel.lanes import WIDTH, Lanes, first, if_below, load, save, spread, total
from commonwatt.local_solvers.kernel.meters import METER, PEAK, SIDES, Sites
from commonwatt.local_solvers.kernel.peaks import peak_bound
from commonwatt.local_solvers.kernel.response import CHARGERS_IN, CHARGERS_OUT, INVERTER, PRICE, REBATE, SITE_ROWS
from commonwatt.local_solvers.kernel.runs import priced_run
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
    gain_at,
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
    loss, retention, toll = store.loss, store.retention, store.allowance_price
    cost = -toll * store.allowance if store.allowance < inf else 0.0
    own, here = steps[:, store.start :], site[:, store.first :]
    prices, amounts = stack[0], stack[1]
    head = tail = 0
    lowest = highest = cover_price = 0.0
    for t in range(store.steps):
        price_in, price_out = step_prices(own, here, t, toll, limited)
        gain, holding = gain_at(store, own, t), 0.0
        if store.inverter_kw:
            price_in, price_out = price_in + here[INVERTER, t], price_out - here[INVERTER, t]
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


@compiled
def _cheapest_run(store: Record, steps: Array, stack: Array, site: Array) -> float:
    """Minimises an appliance's cost at PRICE."""
    own, here, least = steps[:, store.start :], site[:, store.first :], inf
    for t in range(store.steps):
        stack[0, t] = step_prices(own, here, t, 0.0, False)[0]
    for start in range(store.starts):
        least = min(least, priced_run(store, own, stack[0], start))
    return least


@inlined
def _one_way_bound(meter: Array, t: int, buy: Lanes, sell: Lanes) -> tuple[Lanes, Lanes]:
    """Picks a price for the building's own balance, and minimises what the meter and the load cost at it."""
    low, high, net = load(meter, METER.low, t), load(meter, METER.high, t), load(meter, METER.net, t)
    own = load(meter, METER.price, t)
    price = if_below(net, 0.0, sell, if_below(0.0, high, clipped(own, sell, buy)[0], sell))
    price = if_below(0.0, net, buy, if_below(low, 0.0, price, buy))
    # Above zero where the meter can run either way.
    turning = smaller(0.0 - low, high)
    price = if_below(0.0, smaller(turning, sell - buy), (buy * high - sell * low) / (high - low), price)
    # A limit that binds has a price of its own.
    price = if_below(net, high, price, larger(price, own))
    price = if_below(low, net, price, smaller(price, own))
    least = smaller((if_below(0.0, low, buy, sell) - price) * low, (if_below(0.0, high, buy, sell) - price) * high)
    return price, price * load(meter, METER.base, t) + if_below(0.0, turning, smaller(least, 0.0), least)


@inlined
def _two_sided_bound(
    meter: Array, sides: Array, table: Array, t: int, buy: Lanes, sell: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Picks a price for each side's balance, and minimises over the sides; returns price, rebate and cost.

    A connection limit that binds has a price of its own. The cost holds only where the rebate is above zero.
    """
    low, high, highest = load(meter, METER.low, t), load(meter, METER.high, t), load(sides, SIDES.highest, t)
    limited = if_below(load(sides, SIDES.imported, t), high, buy, larger(buy, load(sides, SIDES.import_price, t)))
    inward = if_below(high, highest, limited, buy)
    own = smaller(sell, load(sides, SIDES.export_price, t))
    limited = if_below(load(sides, SIDES.exported, t), 0.0 - low, sell, own)
    outward = if_below(load(sides, SIDES.lowest, t), low, limited, sell)
    rebate, unused = load(sides, SIDES.is_split, t) * larger(outward - inward, 0.0), load(table, _UNUSED, t)
    importing = (buy - inward) * high - rebate * (highest - load(table, _LIMITS, t) - unused)
    cost = outward * load(meter, METER.base, t) - rebate * unused + smaller(importing, (sell - outward) * low)
    return outward, rebate, cost


@inlined
def _add_up_limits(storage: Storage, building: Record, table: Array) -> None:
    """Fills the rows _UNUSED and _LIMITS."""
    steps = storage.steps
    for t in range(table.shape[1]):
        table[_UNUSED, t] = table[_LIMITS, t] = 0.0
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        for t in range(0, store.steps, WIDTH):
            column, step = store.start + t, store.first + t
            unused = first(store.steps - t, load(steps, PART_OUT, column) * load(steps, DISCHARGE_KW, column), 0.0)
            limits = first(store.steps - t, load(steps, PART_IN, column) * load(steps, CHARGE_KW, column), 0.0)
            save(table, _UNUSED, step, load(table, _UNUSED, step) + unused)
            save(table, _LIMITS, step, load(table, _LIMITS, step) + limits)


@inlined
def _meter_bound(storage: Storage, sites: Sites, row: int, buys: Array, sells: Array) -> float:
    """Minimises the meter's part of the Lagrangian, and fills PRICE and REBATE for the stores."""
    building, meter, table, bound = sites.buildings[row], sites.meter_tables[row], sites.table, spread(0.0)
    if building.two_sided:
        _add_up_limits(storage, building, table)
    for t in range(0, meter.shape[1], WIDTH):
        buy, sell = load(buys, building.tariff, t), load(sells, building.tariff, t)
        if building.peak_rate:
            buy = buy + load(sites.peak_tables[row], PEAK.price, t)
        (price, cost), rebate = _one_way_bound(meter, t, buy, sell), spread(0.0)
        if building.two_sided:
            outward, rebate, split_cost = _two_sided_bound(meter, sites.side_tables[row], table, t, buy, sell)
            price, cost = if_below(0.0, rebate, outward, price), if_below(0.0, rebate, split_cost, cost)
        save(table, PRICE, t, price)
        save(table, REBATE, t, rebate)
        bound = bound + first(meter.shape[1] - t, cost, 0.0)
    return float(total(bound)) + (peak_bound(sites.peak_tables[row], building.peak_rate) if building.peak_rate else 0.0)


@compiled
def lower_bounds(storage: Storage, sites: Sites, buy: Array, sell: Array, bounds: Array) -> None:
    """Minimises each active building's Lagrangian, where it pays `buy[tariff]` and earns `sell[tariff]`."""
    table = sites.table
    for row in range(len(sites.buildings)):
        building = sites.buildings[row]
        if not building.active:
            continue
        bound = _meter_bound(storage, sites, row, buy, sell)
        for t in range(sites.chargers.shape[1] * building.limits_chargers):
            chargers = sites.chargers[row, t]
            table[CHARGERS_IN, t], table[CHARGERS_OUT, t] = chargers.charge_price, chargers.discharge_price
            bound -= chargers.limit * (chargers.charge_price + chargers.discharge_price)
        if building.inverter_kw:
            bound += inverter_bound(building, sites.inverters[row], table)
        for k in range(building.first_store, building.last_store):
            store = storage.stores[k]
            if store.starts:
                bound += _cheapest_run(store, storage.steps, storage.stack, table)
            else:
                limited = building.limits_chargers * store.is_vehicle > 0
                bound += least_cost(store, storage.steps, storage.stack, table, limited)
        bounds[row] = bound
