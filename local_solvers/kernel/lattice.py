"""One store's best plan against the community's true, non-convex cost: a dynamic programme on an energy lattice.

ADMM cannot leave the side of a meter that it starts on when, say, export pays more than import. This
finds the steps in which to switch sides. Its plans are approximate; ADMM then makes the best of them.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.inverters import pass_through
from commonwatt.local_solvers.kernel.meters import METER, PEAK, Sites
from commonwatt.local_solvers.kernel.response import INVERTER
from commonwatt.local_solvers.kernel.runs import nearest_start, run_steps, write_run
from commonwatt.local_solvers.kernel.storage import (
    CHARGE_COST,
    CHARGE_KW,
    DISCHARGE_COST,
    DISCHARGE_KW,
    HIGH,
    LOW,
    PROFILE,
    Storage,
    gain_at,
)

# The lattice's points: energies held, and discharge allowances left; and the powers tried from each.
LEVELS, ALLOWANCES, POWERS = 40, 7, 10
# The columns of `Lattice.table`: the feasible energies, the energy changes tried, their costs, the cost to go.
_FLOOR, _CEILING, _CHANGES = 0, 1, 2
_COSTS = _CHANGES + POWERS
_TO_GO = _COSTS + POWERS
_COLUMNS = _TO_GO + LEVELS * ALLOWANCES


class Lattice(NamedTuple):
    """The community by step and tariff group, with the groups in merit order. `table` is work space.

    `blend` is the weight of a building's own ADMM price beside the true cost. That price knows that the
    other devices can make room, which the true cost of one store's move does not. Each kWh by which
    a power changes pays `friction`. Where the fee is infinite, nothing is shared and the sums play no part.
    """

    buy: Array
    sell: Array
    deficit: Array
    surplus: Array
    buyers: Indices
    sellers: Indices
    fee: Array
    net_price: Array
    blend: float
    friction: float
    table: Array


def lattice_of(
    tariffs: TariffGroups, fee: Array, sums: tuple[Array, Array], net_price: Array, blend: float, friction: float = 0.0
) -> Lattice:
    """`sums` is the community's deficit and surplus, by tariff group and step."""
    buy, sell, deficit, surplus = (np.array(rows.T, order="C") for rows in (*vars(tariffs).values(), *sums))
    order, table = (np.argsort(-buy), np.argsort(sell)), np.zeros((len(fee), _COLUMNS))
    return Lattice(
        buy, sell, deficit, surplus, *order, np.array(fee), np.array(net_price), float(blend), float(friction), table
    )


def lattice_at(prices: TariffGroups, friction: float = 0.0) -> Lattice:
    """For buildings that each answer their own prices, whatever the others do."""
    nobody = np.zeros_like(prices.import_price)
    return lattice_of(prices, nobody[0] + inf, (nobody, nobody), nobody[0], 0.0, friction)


@inlined
def _shift(lattice: Lattice, t: int, group: int, net: float, sign: float) -> None:
    """Adds a meter's net load to its tariff's sums, or with `sign` -1 takes it out."""
    lattice.deficit[t, group] += sign * max(net, 0.0)
    lattice.surplus[t, group] += sign * max(-net, 0.0)


@inlined
def _community_cost(lattice: Lattice, t: int, group: int, net: float) -> float:
    """Minimises, by merit order, what the community pays with one more meter at this net load, up to a constant."""
    cost = net * (lattice.net_price[t] + (lattice.buy[t, group] if net > 0.0 else lattice.sell[t, group]))
    if lattice.fee[t] == inf:
        return float(cost)
    _shift(lattice, t, group, net, 1.0)
    rank, offered = -1, 0.0
    for buyer in lattice.buyers[t]:
        wanted = lattice.deficit[t, buyer]
        while wanted > 0.0 and (offered > 0.0 or rank + 1 < lattice.sellers.shape[1]):
            if offered <= 0.0:
                rank += 1
                offered = lattice.surplus[t, lattice.sellers[t, rank]]
                continue
            traded = min(wanted, offered)
            cost -= traded * max(
                lattice.buy[t, buyer] - lattice.fee[t] - lattice.sell[t, lattice.sellers[t, rank]], 0.0
            )
            wanted, offered = wanted - traded, offered - traded
    _shift(lattice, t, group, net, -1.0)
    return float(cost)


@compiled
def _meter_cost(sites: Sites, lattice: Lattice, row: int, step: int, rest: float, power: float) -> float:
    """What one store's power costs at the meter. Only a peak above that of the iterate counts."""
    building, net = sites.buildings[row], rest + power
    cost = (1.0 - lattice.blend) * _community_cost(lattice, step, building.tariff, net)
    if building.peak_rate:
        peak = sites.peak_tables[row]
        cost += building.peak_rate * max(net - peak[PEAK.free, step] - peak[PEAK.rise, step], 0.0)
    return float(cost + lattice.blend * sites.meter_tables[row, METER.price, step] * power)


@inlined
def _tabulate(
    store: Record, own: Array, sites: Sites, lattice: Lattice, site: int, t: int, rest: float, now: float
) -> None:
    """Some rising powers for step `t`, the kinks among them, as energy changes with their costs."""
    row, step = lattice.table[t], store.first + t
    low = max(-own[DISCHARGE_KW, t], sites.meter_tables[site, METER.low, step] - rest)
    high = min(own[CHARGE_KW, t], sites.meter_tables[site, METER.high, step] - rest)
    if store.inverter_kw:
        others = sites.table[INVERTER, step] - now
        low, high = max(low, -store.inverter_kw - others), min(high, store.inverter_kw - others)
    low, high = min(low, now), max(high, now)
    least = store.min_charge_share * own[CHARGE_KW, t]
    for k in range(POWERS):
        power = low + (high - low) * k / (POWERS - 4)
        if k > POWERS - 4:
            power = min(max((0.0, -rest, now)[k - POWERS + 3], low), high)
        # Less than the minimum is then charged only to meet a bound exactly, which is the part-step's use.
        if 0.0 < power < least and k < POWERS - 1:
            power = least if least <= high else max(low, 0.0)
        place = k
        while place > 0 and row[_CHANGES + place - 1] > power:
            row[_CHANGES + place] = row[_CHANGES + place - 1]
            place -= 1
        row[_CHANGES + place] = power
    for k in range(POWERS):
        power = row[_CHANGES + k]
        rate = own[CHARGE_COST, t] if power > 0.0 else -own[DISCHARGE_COST, t]
        row[_CHANGES + k] = power * (gain_at(store, own, t) if power > 0.0 else store.loss)
        row[_COSTS + k] = rate * power + _meter_cost(sites, lattice, site, step, rest, power)
        row[_COSTS + k] += lattice.friction * abs(power - now)


@inlined
def _cost_to_go(row: Array, energy: float, left: float, budget: tuple[float, float]) -> float:
    """Interpolates between the lattice's points. `left` is the energy that may still be discharged."""
    end, per_allowance = budget
    span = min(row[_CEILING], end + left) - row[_FLOOR]
    place = min(max(energy - row[_FLOOR], 0.0) / span, 1.0) * (LEVELS - 1) if span > 0.0 else 0.0
    level = min(int(place), LEVELS - 2)
    if per_allowance == 0.0:
        return float(row[_TO_GO + level] + (place - level) * (row[_TO_GO + level + 1] - row[_TO_GO + level]))
    height = max(left, 0.0) * per_allowance
    layer = min(int(height), ALLOWANCES - 2)
    cell = _TO_GO + layer * LEVELS + level
    lower = row[cell] + (place - level) * (row[cell + 1] - row[cell])
    upper = row[cell + LEVELS] + (place - level) * (row[cell + LEVELS + 1] - row[cell + LEVELS])
    return float(lower + (height - layer) * (upper - lower))


@compiled
def _best_move(row: Array, energy: float, left: float, budget: tuple[float, float]) -> tuple[float, float]:
    """Minimises this step's cost plus the cost to go, over the energy changes; returns the change and that cost."""
    least, most = max(row[_FLOOR] - energy, -left), min(row[_CEILING], budget[0] + left) - energy
    best, move = inf, 0.0
    for k in range(POWERS):
        tried, cost = row[_CHANGES + k], row[_COSTS + k]
        change = min(max(tried, least), most)
        if change != tried:
            # Out of bounds: the bound itself counts, if it lies before the next change tried.
            beside = k + 1 if change > tried else k - 1
            if 0 <= beside < POWERS:
                if abs(row[_CHANGES + beside] - tried) < abs(change - tried):
                    continue
                cost += (row[_COSTS + beside] - cost) * (change - tried) / (row[_CHANGES + beside] - tried)
        elif k > 0 and tried == row[_CHANGES + k - 1]:
            continue
        cost += _cost_to_go(row, energy + change, left + min(change, 0.0), budget)
        if cost < best:
            best, move = cost, change
    return move, best


@compiled
def _replan(store: Record, own: Array, table: Array, power: Array) -> None:
    """Minimises a store's tabulated costs over its stay: the cost to go backwards, then the powers forwards."""
    last, allowance = store.steps - 1, store.allowance * store.loss
    layers = ALLOWANCES if 0.0 < allowance < inf else 1
    # Energy above the last step's bound must be discharged again, out of what is left.
    budget = own[HIGH, last], (layers - 1) / allowance if layers > 1 else 0.0
    table[last, _FLOOR], table[last, _CEILING] = own[LOW, last], own[HIGH, last]
    for cell in range(LEVELS * layers):
        table[last, _TO_GO + cell] = 0.0
    for t in range(last, 0, -1):
        row, before = table[t], table[t - 1]
        before[_FLOOR] = max(own[LOW, t - 1], (row[_FLOOR] - row[_COSTS - 1]) / store.retention)
        before[_CEILING] = min(own[HIGH, t - 1], (row[_CEILING] - row[_CHANGES]) / store.retention)
        for layer in range(layers):
            left = layer / budget[1] if layers > 1 else allowance
            span = min(before[_CEILING], budget[0] + left) - before[_FLOOR]
            for level in range(LEVELS):
                energy = store.retention * (before[_FLOOR] + span * level / (LEVELS - 1))
                before[_TO_GO + layer * LEVELS + level] = _best_move(row, energy, left, budget)[1]
    energy, left = 0.0, allowance
    for t in range(store.steps):
        change = _best_move(table[t], store.retention * energy, left, budget)[0]
        energy, left = store.retention * energy + change, left + min(change, 0.0)
        power[t] = min(
            max(change / (gain_at(store, own, t) if change > 0.0 else store.loss), -own[DISCHARGE_KW, t]),
            own[CHARGE_KW, t],
        )


@compiled
def _restart(store: Record, own: Array, sites: Sites, lattice: Lattice, row: int, rest: Array, power: Array) -> None:
    """Minimises an appliance's cost over the starts that fit under the connection's limit."""
    now = nearest_start(store, own, power)
    least, chosen = inf, now
    for start in range(store.starts):
        cost = 0.0
        for k in range(run_steps(store, start)):
            t, step, drawn = start + k, store.first + start + k, own[PROFILE, k]
            cost += _meter_cost(sites, lattice, row, step, rest[t], drawn) - _meter_cost(
                sites, lattice, row, step, rest[t], 0.0
            )
            if start != now:
                cost += (
                    lattice.friction * drawn if rest[t] + drawn <= sites.meter_tables[row, METER.high, step] else inf
                )
        if cost < least or (cost == least and start == now):
            least, chosen = cost, start
    write_run(store, own, power, chosen)


@compiled
def replan_stores(storage: Storage, sites: Sites, lattice: Lattice, row: int, power: Array, net: Array) -> None:
    """Minimises the community's cost over each of a building's stores in turn; updates the powers and all sums."""
    building = sites.buildings[row]
    for t in range(len(net)):
        _shift(lattice, t, building.tariff, net[t], -1.0)
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        if not (store.holds_energy or store.starts) or building.limits_chargers * store.is_vehicle:
            continue
        own, powers, rest = storage.steps[:, store.start :], power[store.start :], net[store.first :]
        if store.inverter_kw:
            pass_through(storage, building, sites.inverters[row], sites.table, power)
        for t in range(store.steps):
            rest[t] -= powers[t]
        if store.starts:
            _restart(store, own, sites, lattice, row, rest, powers)
        else:
            for t in range(store.steps):
                _tabulate(store, own, sites, lattice, row, t, rest[t], powers[t])
            _replan(store, own, lattice.table, powers)
        for t in range(store.steps):
            rest[t] += powers[t]
    for t in range(len(net)):
        _shift(lattice, t, building.tariff, net[t], 1.0)
