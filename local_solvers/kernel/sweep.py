"""A building's own ADMM: each device in turn, then the meter, then the price between them."""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, Records, compiled, inlined
from commonwatt.local_solvers.kernel.meters import Signal, Sites, best_flow
from commonwatt.local_solvers.kernel.response import (
    CHARGERS_IN,
    CHARGERS_OUT,
    EXCESS,
    PRICE,
    SITE_ROWS,
    SOFTNESS,
    respond,
)
from commonwatt.local_solvers.kernel.storage import CHARGE, DISCHARGE, Storage

_NET_BEFORE, _EXCHANGE_BEFORE = SITE_ROWS, SITE_ROWS + 1
_OVER_RELAXATION = 1.4
_MAX_BOOST = 30.0


@inlined
def _move_stores(storage: Storage, sites: Sites, row: int, penalty: float, strict: bool) -> None:
    building, meters, table = sites.buildings[row], sites.meters[row], sites.table
    for t in range(len(meters)):
        meter = meters[t]
        table[PRICE, t], table[EXCESS, t] = meter.price, meter.drawn - meter.net
        table[SOFTNESS, t] = building.size_kw / (penalty * meter.boost)
    if building.limits_chargers:
        _load_chargers(storage, building, sites.chargers[row], table)
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        limited = building.limits_chargers * store.is_vehicle > 0
        respond(store, storage.steps, storage.work, storage.stack, table, limited, strict)
    for t in range(len(meters)):
        meters[t].drawn = meters[t].net + table[EXCESS, t]


@inlined
def _load_chargers(storage: Storage, building: Record, chargers: Records, table: Array) -> None:
    for t in range(len(chargers)):
        table[CHARGERS_IN, t] = chargers[t].charge_price * table[SOFTNESS, t] - chargers[t].limit
        table[CHARGERS_OUT, t] = chargers[t].discharge_price * table[SOFTNESS, t] - chargers[t].limit
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        for t in range(store.steps * store.is_vehicle):
            table[CHARGERS_IN, store.first + t] += storage.steps[CHARGE, store.start + t]
            table[CHARGERS_OUT, store.first + t] += storage.steps[DISCHARGE, store.start + t]


@inlined
def _move_meter(sites: Sites, signal: Signal, row: int, penalty: float, growth: float) -> None:
    building, meters, table = sites.buildings[row], sites.meters[row], sites.table
    per_kw, shrinkage = 1.0 / building.size_kw, 1.0 / growth
    buy, sell = signal.buy[building.tariff], signal.sell[building.tariff]
    for t in range(len(meters)):
        meter = meters[t]
        inner, outer = penalty * meter.boost * per_kw, signal.net_penalty[t] * per_kw
        drawn = meter.net + _OVER_RELAXATION * (meter.drawn - meter.net)
        wish = (inner * drawn + outer * table[_NET_BEFORE, t] + meter.price - signal.net_price[t]) / (inner + outer)
        price = signal.exchange_price[t]
        trade = price + signal.fee[t], price, table[_EXCHANGE_BEFORE, t], signal.exchange_penalty[t] * per_kw
        net, meter.exchange = best_flow(meter, wish, inner + outer, (buy[t], sell[t]), trade)
        mismatch = drawn - net
        # A mismatch that lasts while the meter stands still means that the price has far to go.
        lasting = (abs(mismatch) > 2.0 * abs(net - meter.net)) & (mismatch * meter.mismatch > 0.0)
        meter.boost = min(max(meter.boost * (growth if lasting else shrinkage), 1.0), _MAX_BOOST)
        meter.net, meter.mismatch = net, mismatch
        meter.price += inner * mismatch
    if building.limits_chargers:
        chargers = sites.chargers[row]
        for t in range(len(meters)):
            chargers[t].charge_price = max(table[CHARGERS_IN, t], 0.0) / table[SOFTNESS, t]
            chargers[t].discharge_price = max(table[CHARGERS_OUT, t], 0.0) / table[SOFTNESS, t]


@compiled
def sweep(storage: Storage, sites: Sites, signal: Signal, penalty: float, growth: float, sweeps: int) -> None:
    """One round for every active building. With no sweeps, the stores only move onto their own limits.

    `growth` is the factor by which a step's penalty may change in a sweep.
    """
    for row in range(len(sites.buildings)):
        if not sites.buildings[row].active:
            continue
        meters = sites.meters[row]
        for t in range(len(meters)):
            sites.table[_NET_BEFORE, t], sites.table[_EXCHANGE_BEFORE, t] = meters[t].net, meters[t].exchange
        for done in range(max(sweeps, 1)):
            _move_stores(storage, sites, row, penalty, done >= sweeps - 1)
            if sweeps:
                _move_meter(sites, signal, row, penalty, growth)
