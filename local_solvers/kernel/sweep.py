"""A building's own ADMM: each device in turn, then the meter, then the price between them."""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, Records, compiled, inlined
from commonwatt.local_solvers.kernel.inverters import load_inverter, reprice_inverter
from commonwatt.local_solvers.kernel.lane_math import smaller, update
from commonwatt.local_solvers.kernel.lanes import WIDTH, first, load, save, spread, total
from commonwatt.local_solvers.kernel.metering import EXCHANGE_BEFORE, NET_BEFORE, move_one_way, note_one_way_demand
from commonwatt.local_solvers.kernel.meters import METER, NET_PENALTY, NET_PRICE, PEAK, SIDES, Sites
from commonwatt.local_solvers.kernel.peaks import shave_peaks
from commonwatt.local_solvers.kernel.response import (
    CHARGERS_IN,
    CHARGERS_OUT,
    EXCESS,
    PRICE,
    REBATE,
    SOFTNESS,
    respond,
)
from commonwatt.local_solvers.kernel.shares import move_shares
from commonwatt.local_solvers.kernel.sides import move_sides, note_import_demand, price_sides, remember_sides
from commonwatt.local_solvers.kernel.storage import CHARGE, DISCHARGE, Storage

# As `MeterPrices.padded` gives them.
Prices = tuple[Array, Array, Array, Array, Array]


@inlined
def _move_stores(storage: Storage, sites: Sites, row: int, penalty: float, strict: bool) -> None:
    """Minimises a building's augmented Lagrangian over each store in turn, with the meter held still."""
    building, meter, sides, table = sites.buildings[row], sites.meter_tables[row], sites.side_tables[row], sites.table
    steps = meter.shape[1]
    for t in range(0, steps, WIDTH):
        save(table, PRICE, t, load(meter, METER.price, t))
        save(table, EXCESS, t, load(meter, METER.drawn, t) - load(meter, METER.net, t))
        save(table, SOFTNESS, t, (building.size_kw / penalty) / first(steps - t, load(meter, METER.boost, t), 1.0))
        save(table, REBATE, t, spread(0.0))
        if building.two_sided:
            price_sides(meter, sides, table, t)
    if building.limits_chargers:
        _load_chargers(storage, building, sites.chargers[row], table)
    if building.inverter_kw:
        load_inverter(storage, building, sites.inverters[row], table)
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        limited = building.limits_chargers * store.is_vehicle > 0
        respond(store, storage.steps, storage.work, storage.stack, table, limited, strict)
    for t in range(0, steps, WIDTH):
        update(meter, METER.drawn, t, first(steps - t, 1.0, 0.0), load(meter, METER.net, t) + load(table, EXCESS, t))
    if building.two_sided:
        move_shares(storage, building, meter, sides, table, penalty)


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


@compiled
def _set_peak(sites: Sites, prices: Prices, row: int, penalty: float) -> None:
    """Minimises a building's augmented Lagrangian over its own peak, with the meter following."""
    building, meter, sides, table = sites.buildings[row], sites.meter_tables[row], sites.side_tables[row], sites.table
    for t in range(0, meter.shape[1], WIDTH):
        buy = load(prices[0], building.tariff, t)
        terms = buy, buy, prices[2], 1.0 / building.size_kw, penalty, 1.0
        note_one_way_demand(meter, table, t, spread(1.0), terms)
        if building.two_sided:
            note_import_demand(meter, sides, table, t, load(sides, SIDES.is_split, t), terms)
    shave_peaks(sites.peak_tables[row], table, building.peak_rate)


@inlined
def _move_meter(sites: Sites, prices: Prices, row: int, penalty: float, growth: float) -> None:
    """Minimises a building's augmented Lagrangian over its meter, then updates the price of its balance."""
    building, meter, sides, table = sites.buildings[row], sites.meter_tables[row], sites.side_tables[row], sites.table
    steps, per_kw = meter.shape[1], 1.0 / building.size_kw
    if building.peak_rate:
        _set_peak(sites, prices, row, penalty)
    for t in range(0, steps, WIDTH):
        high, peak = load(meter, METER.high, t), sites.peak_tables[row]
        if building.peak_rate:
            high = smaller(high, load(peak, PEAK.free, t) + load(peak, PEAK.rise, t))
        buy, sell = load(prices[0], building.tariff, t), load(prices[1], building.tariff, t)
        terms, one_way = (buy, sell, prices[2], per_kw, penalty, growth), first(steps - t, 1.0, 0.0)
        if building.two_sided:
            split = first(steps - t, load(sides, SIDES.is_split, t), 0.0)
            one_way = one_way - split
            if total(split):
                move_sides(meter, sides, table, t, split, high, terms)
        if total(one_way):
            move_one_way(meter, table, t, one_way, high, terms)
    if building.inverter_kw:
        reprice_inverter(building, sites.inverters[row], table)
    if building.limits_chargers:
        chargers = sites.chargers[row]
        for t in range(steps):
            chargers[t].charge_price = max(table[CHARGERS_IN, t], 0.0) / table[SOFTNESS, t]
            chargers[t].discharge_price = max(table[CHARGERS_OUT, t], 0.0) / table[SOFTNESS, t]


@compiled
def sweep(storage: Storage, sites: Sites, prices: Prices, penalty: float, growth: float, sweeps: int) -> None:
    """Minimises each active building's cost plus the coordinator's prices and penalties, as far as `sweeps` get.

    With none, the stores only move onto their own limits. A sweep may change a step's penalty by the factor `growth`.
    """
    for row in range(len(sites.buildings)):
        if not sites.buildings[row].active:
            continue
        meter = sites.meter_tables[row]
        for t in range(meter.shape[1] * (len(prices[3]) > 1)):
            prices[2][NET_PRICE, t], prices[2][NET_PENALTY, t] = prices[3][row, t], prices[4][row, t]
        for t in range(0, meter.shape[1], WIDTH):
            save(sites.table, NET_BEFORE, t, load(meter, METER.net, t))
            save(sites.table, EXCHANGE_BEFORE, t, load(meter, METER.exchange, t))
            if sites.buildings[row].two_sided:
                remember_sides(sites.side_tables[row], sites.table, t)
        for done in range(max(sweeps, 1)):
            _move_stores(storage, sites, row, penalty, done >= sweeps - 1)
            if sweeps:
                _move_meter(sites, prices, row, penalty, growth)
