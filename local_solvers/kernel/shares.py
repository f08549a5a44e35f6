"""The share of a step in which a two-sided meter imports, and how much the devices can draw in it.

Call a store's charging, and the discharging that it leaves unused, its two *draws*. With an importing share `z`, each
draw can put `min(draw, z * its limit)` on that side. The most that the side can import, over all `z`, equals the least
of `parts . draws + max(highest net load - parts . limits, 0)` over all parts between 0 and 1. So any parts give a true
limit, and those at the optimum give the exact one.
"""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.lane_math import clipped, larger, update
from commonwatt.local_solvers.kernel.lanes import WIDTH, Lanes, first, if_below, load, save, spread
from commonwatt.local_solvers.kernel.meters import METER, SIDES, Sites
from commonwatt.local_solvers.kernel.response import REBATE, SITE_ROWS, SOFTNESS
from commonwatt.local_solvers.kernel.storage import (
    CHARGE,
    CHARGE_KW,
    DISCHARGE,
    DISCHARGE_KW,
    PART_IN,
    PART_OUT,
    Storage,
)

# Rows of the site's table: the share, how fast a part moves per kW, and three sums over the draws.
_SHARE, _PACE, _LIMITS, _SLOPE, _DRAWS = range(SITE_ROWS + 6, SITE_ROWS + 11)
# Parts move no faster than under a rebate of this share of the penalty. One at 0 or 1 damps Newton's method this much.
_LEAST_REBATE, _DAMPING, _NEWTON_STEPS = 0.3, 0.2, 2
# A meter runs both ways if each side carries this share of its building's size.
_OVERLAP = 0.01


@inlined
def _moved_part(part: Lanes, draw: Lanes, limit: Lanes, table: Array, step: int) -> tuple[Lanes, Lanes]:
    """A draw that fits into the importing share counts there more; also gives 1 where the part is still free."""
    return clipped(part + load(table, _PACE, step) * (load(table, _SHARE, step) * limit - draw), 0.0, 1.0)


@inlined
def _add_up_parts(store: Record, steps: Array, table: Array, keep: bool) -> None:
    """Adds a store's parts, moved for the present share, to the three sums. With `keep` they stay moved."""
    for t in range(0, store.steps, WIDTH):
        column, step, count = store.start + t, store.first + t, store.steps - t
        most_in, most_out = load(steps, CHARGE_KW, column), load(steps, DISCHARGE_KW, column)
        charge, unused = load(steps, CHARGE, column), most_out - load(steps, DISCHARGE, column)
        old_in, old_out = load(steps, PART_IN, column), load(steps, PART_OUT, column)
        part_in, free_in = _moved_part(old_in, charge, most_in, table, step)
        part_out, free_out = _moved_part(old_out, unused, most_out, table, step)
        save(
            table,
            _LIMITS,
            step,
            load(table, _LIMITS, step) + first(count, part_in * most_in + part_out * most_out, 0.0),
        )
        if keep:
            save(
                table, _DRAWS, step, load(table, _DRAWS, step) + first(count, part_in * charge + part_out * unused, 0.0)
            )
            save(steps, PART_IN, column, first(count, part_in, old_in))
            save(steps, PART_OUT, column, first(count, part_out, old_out))
        else:
            slope = if_below(0.0, free_in, 1.0, _DAMPING) * most_in * most_in
            slope = slope + if_below(0.0, free_out, 1.0, _DAMPING) * most_out * most_out
            save(table, _SLOPE, step, load(table, _SLOPE, step) + first(count, slope, 0.0))


@compiled
def move_shares(storage: Storage, building: Record, meter: Array, sides: Array, table: Array, penalty: float) -> None:
    """Minimises the limit on each step's import over the parts, by one projected gradient step."""
    steps, zero = meter.shape[1], spread(0.0)
    for t in range(0, steps, WIDTH):
        rebate = larger(load(table, REBATE, t), _LEAST_REBATE * penalty)
        save(table, _SHARE, t, load(sides, SIDES.share, t))
        save(table, _PACE, t, 1.0 / (load(table, SOFTNESS, t) * rebate))
        for row in (_LIMITS, _SLOPE, _DRAWS):
            save(table, row, t, zero)
    for done in range(_NEWTON_STEPS + 1):
        for k in range(building.first_store, building.last_store):
            _add_up_parts(storage.stores[k], storage.steps, table, done == _NEWTON_STEPS)
        for t in range(0, steps * (done < _NEWTON_STEPS), WIDTH):
            missing = load(sides, SIDES.highest, t) - load(table, _LIMITS, t)
            change = missing / (load(table, _PACE, t) * load(table, _SLOPE, t) + 1e-300)
            save(table, _SHARE, t, clipped(load(table, _SHARE, t) + change, 0.0, 1.0)[0])
            save(table, _LIMITS, t, zero)
            save(table, _SLOPE, t, zero)
    for t in range(0, steps, WIDTH):
        share, where = load(table, _SHARE, t), first(steps - t, 1.0, 0.0)
        most = load(table, _DRAWS, t) + share * (load(sides, SIDES.highest, t) - load(table, _LIMITS, t))
        update(sides, SIDES.share, t, where, share)
        update(sides, SIDES.most_imported, t, where, larger(larger(most, load(meter, METER.drawn, t)), 0.0))


@inlined
def _stretched(draw: float, limit: float, share: float, importing: bool) -> float:
    """A draw during one side's share, kept up for the whole step."""
    inward = min(draw, share * limit)
    return inward / share if importing else (draw - inward) / (1.0 - share)


@inlined
def _take_turns(meter: Array, sides: Array, table: Array, size_kw: float) -> None:
    """Gives each step that runs both ways to one side, and a later step what that drops. Others get a share of 0."""
    owed = 0.0
    for t in range(meter.shape[1]):
        share, both_kw = sides[SIDES.share, t], min(sides[SIDES.imported, t], sides[SIDES.exported, t])
        table[_SHARE, t] = 0.0
        if sides[SIDES.is_split, t] and both_kw > _OVERLAP * size_kw and 0.0 < share < 1.0:
            owed += share
            importing = owed > 0.5
            owed -= importing
            table[_SHARE, t], table[_PACE, t] = share, importing
            meter[METER.price, t] = sides[SIDES.import_price if importing else SIDES.export_price, t]
            bought_kw, sold_kw = sides[SIDES.bought, t] / share, sides[SIDES.sold, t] / (1.0 - share)
            meter[METER.exchange, t] = bought_kw if importing else -sold_kw


@compiled
def choose_sides(storage: Storage, sites: Sites) -> None:
    """Ends the two-sided relaxation: importing and exporting take turns, each with the powers of its own share."""
    table = sites.table
    for row in range(len(sites.buildings)):
        building, meter = sites.buildings[row], sites.meter_tables[row]
        if not building.two_sided:
            continue
        building.two_sided = 0
        _take_turns(meter, sites.side_tables[row], table, building.size_kw)
        for k in range(building.first_store, building.last_store):
            store = storage.stores[k]
            own = storage.steps[:, store.start :]
            for t in range(store.steps):
                step = store.first + t
                share, importing = table[_SHARE, step], table[_PACE, step] > 0.0
                if share > 0.0:
                    most_out = own[DISCHARGE_KW, t]
                    charge = _stretched(own[CHARGE, t], own[CHARGE_KW, t], share, importing)
                    discharge = most_out - _stretched(most_out - own[DISCHARGE, t], most_out, share, importing)
                    meter[METER.drawn, step] += (charge - own[CHARGE, t]) - (discharge - own[DISCHARGE, t])
                    meter[METER.net, step] = meter[METER.drawn, step]
                    own[CHARGE, t], own[DISCHARGE, t] = charge, discharge
