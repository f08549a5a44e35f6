"""A building's own ADMM: each device in turn, then the meter, then the price between them."""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, Records, compiled, inlined
from commonwatt.local_solvers.kernel.meters import OVER_RELAXATION, MeterPrices, Sites, adapt_boost, best_flow
from commonwatt.local_solvers.kernel.response import (
    CHARGERS_IN,
    CHARGERS_OUT,
    EXCESS,
    PRICE,
    REBATE,
    SITE_ROWS,
    SOFTNESS,
    respond,
)
from commonwatt.local_solvers.kernel.shares import move_shares
from commonwatt.local_solvers.kernel.sides import move_sides, price_sides, remember_sides
from commonwatt.local_solvers.kernel.storage import CHARGE, DISCHARGE, Storage

_NET_BEFORE, _EXCHANGE_BEFORE = SITE_ROWS, SITE_ROWS + 1


@inlined
def _move_stores(storage: Storage, sites: Sites, row: int, penalty: float, strict: bool) -> None:
    """Minimises a building's augmented Lagrangian over each store in turn, with the meter held still."""
    building, meters, table = sites.buildings[row], sites.meters[row], sites.table
    for t in range(len(meters)):
        meter = meters[t]
        table[PRICE, t], table[EXCESS, t] = meter.price, meter.drawn - meter.net
        table[SOFTNESS, t], table[REBATE, t] = building.size_kw / (penalty * meter.boost), 0.0
    for t in range(len(meters) * building.two_sided):
        if sites.sides[row, t].is_split:
            price_sides(meters[t], sites.sides[row, t], table, t)
    if building.limits_chargers:
        _load_chargers(storage, building, sites.chargers[row], table)
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        limited = building.limits_chargers * store.is_vehicle > 0
        respond(store, storage.steps, storage.work, storage.stack, table, limited, strict)
    for t in range(len(meters)):
        meters[t].drawn = meters[t].net + table[EXCESS, t]
    if building.two_sided:
        move_shares(storage, building, meters, sites.sides[row], table, penalty)


@inlined
def _load_chargers(storage: Storage, building: Record, chargers: Records, table: Array) -> None:
    """Fills the table's two charger rows: the EVs' power over the limit, shifted by that limit's price."""
    for t in range(len(chargers)):
        table[CHARGERS_IN, t] = chargers[t].charge_price * table[SOFTNESS, t] - chargers[t].limit
        table[CHARGERS_OUT, t] = chargers[t].discharge_price * table[SOFTNESS, t] - chargers[t].limit
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        for t in range(store.steps * store.is_vehicle):
            table[CHARGERS_IN, store.first + t] += storage.steps[CHARGE, store.start + t]
            table[CHARGERS_OUT, store.first + t] += storage.steps[DISCHARGE, store.start + t]


@inlined
def _move_meter(sites: Sites, prices: MeterPrices, row: int, penalty: float, growth: float) -> None:
    """Minimises a building's augmented Lagrangian over its meter, then updates the price of its balance."""
    building, meters, table = sites.buildings[row], sites.meters[row], sites.table
    per_kw = 1.0 / building.size_kw
    buy, sell = prices.buy[building.tariff], prices.sell[building.tariff]
    for t in range(len(meters)):
        meter = meters[t]
        if building.two_sided and sites.sides[row, t].is_split:
            move_sides(meter, sites.sides[row, t], prices, table, t, (building.tariff, per_kw, growth))
            continue
        inner, outer = penalty * meter.boost * per_kw, prices.net_penalty[t] * per_kw
        drawn = meter.net + OVER_RELAXATION * (meter.drawn - meter.net)
        wish = (inner * drawn + outer * table[_NET_BEFORE, t] + meter.price - prices.net_price[t]) / (inner + outer)
        price = prices.exchange_price[t]
        trade = price + prices.fee[t], price, table[_EXCHANGE_BEFORE, t], prices.exchange_penalty[t] * per_kw
        net, meter.exchange = best_flow(meter, wish, inner + outer, (buy[t], sell[t]), trade)
        mismatch = drawn - net
        adapt_boost(meter, (abs(mismatch) > 2.0 * abs(net - meter.net)) & (mismatch * meter.mismatch > 0.0), growth)
        meter.net, meter.mismatch = net, mismatch
        meter.price += inner * mismatch
    if building.limits_chargers:
        chargers = sites.chargers[row]
        for t in range(len(meters)):
            chargers[t].charge_price = max(table[CHARGERS_IN, t], 0.0) / table[SOFTNESS, t]
            chargers[t].discharge_price = max(table[CHARGERS_OUT, t], 0.0) / table[SOFTNESS, t]


@compiled
def sweep(storage: Storage, sites: Sites, prices: MeterPrices, penalty: float, growth: float, sweeps: int) -> None:
    """Minimises each active building's cost plus the coordinator's prices and penalties, as far as `sweeps` get.

    With none, the stores only move onto their own limits. A sweep may change a step's penalty by the factor `growth`.
    """
    for row in range(len(sites.buildings)):
        if not sites.buildings[row].active:
            continue
        meters = sites.meters[row]
        for t in range(len(meters)):
            sites.table[_NET_BEFORE, t], sites.table[_EXCHANGE_BEFORE, t] = meters[t].net, meters[t].exchange
        for t in range(len(meters) * sites.buildings[row].two_sided):
            remember_sides(sites.sides[row, t], sites.table, t)
        for done in range(max(sweeps, 1)):
            _move_stores(storage, sites, row, penalty, done >= sweeps - 1)
            if sweeps:
                _move_meter(sites, prices, row, penalty, growth)
