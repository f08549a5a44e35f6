"""The meter of the two-sided relaxation, which imports for a share of a step and exports for the rest.

Each side has its own balance and price. The importing side may draw no more than the devices could during its share,
which `shares.py` works out. Where that limit binds, its price is a rebate on what the devices draw in that share.
"""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import inlined
from commonwatt.local_solvers.kernel.lane_math import magnitude, smaller, update
from commonwatt.local_solvers.kernel.lanes import Lanes, if_below, load, save
from commonwatt.local_solvers.kernel.metering import OVER_RELAXATION, Terms, adapt_boost, buying, one_side
from commonwatt.local_solvers.kernel.meters import (
    EXCHANGE_PRICE,
    METER,
    NET_PENALTY,
    NET_PRICE,
    SIDES,
)
from commonwatt.local_solvers.kernel.peaks import note_demand
from commonwatt.local_solvers.kernel.response import EXCESS, PRICE, REBATE, SITE_ROWS, SOFTNESS

# Rows of the site's table: what a round's penalties pull each side's flow, and its traded part, towards.
_IMPORTED, _BOUGHT, _EXPORTED, _SOLD = range(SITE_ROWS + 2, SITE_ROWS + 6)


@inlined
def remember_sides(sides: Array, table: Array, t: int) -> None:
    """Keeps the flows with which a round begins."""
    save(table, _IMPORTED, t, load(sides, SIDES.imported, t))
    save(table, _BOUGHT, t, load(sides, SIDES.bought, t))
    save(table, _EXPORTED, t, load(sides, SIDES.exported, t))
    save(table, _SOLD, t, load(sides, SIDES.sold, t))


@inlined
def _drawn_by_import(sides: Array, t: int, drawn: Lanes, softness: Lanes) -> Lanes:
    """Minimises both balances' prices and penalties over the part of `drawn` that the importing side supplies."""
    rebate = load(sides, SIDES.export_price, t) - load(sides, SIDES.import_price, t)
    free = softness * rebate + drawn + load(sides, SIDES.imported, t) + load(sides, SIDES.exported, t)
    return smaller(0.5 * free, load(sides, SIDES.most_imported, t))


@inlined
def price_sides(meter: Array, sides: Array, table: Array, t: int) -> None:
    """Has the stores pay the exporting side's price, less a rebate down to the importing side's."""
    softness, drawn, split = load(table, SOFTNESS, t), load(meter, METER.drawn, t), load(sides, SIDES.is_split, t)
    inward, inner = _drawn_by_import(sides, t, drawn, softness), 1.0 / softness
    buy = load(sides, SIDES.import_price, t) + (inward - load(sides, SIDES.imported, t)) * inner
    sell = load(sides, SIDES.export_price, t) + (drawn - inward + load(sides, SIDES.exported, t)) * inner
    update(table, PRICE, t, split, sell - load(table, EXCESS, t) * inner)
    update(table, REBATE, t, split, sell - buy)


@inlined
def _pulled_in(
    meter: Array, sides: Array, table: Array, t: int, terms: Terms
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Where the penalties pull the importing side, both penalties, its part of the draw, and that part over-relaxed."""
    _, _, shared, per_kw, penalty, _ = terms
    inner, outer = load(meter, METER.boost, t) * (penalty * per_kw), load(shared, NET_PENALTY, t) * per_kw
    inward = _drawn_by_import(sides, t, load(meter, METER.drawn, t), load(table, SOFTNESS, t))
    wanted = load(sides, SIDES.imported, t) + OVER_RELAXATION * (inward - load(sides, SIDES.imported, t))
    pull = inner * wanted + outer * load(table, _IMPORTED, t) + load(sides, SIDES.import_price, t)
    return (pull - load(shared, NET_PRICE, t)) * (1.0 / (inner + outer)), inner, outer, inward, wanted


@inlined
def note_import_demand(meter: Array, sides: Array, table: Array, t: int, where: Lanes, terms: Terms) -> None:
    """Tells the building's peak charge what the importing side would take."""
    wish, inner, outer, _, _ = _pulled_in(meter, sides, table, t, terms)
    trade = buying(terms, t, load(table, _BOUGHT, t))
    note_demand(table, t, where, wish, inner + outer, load(meter, METER.high, t), terms[0], trade)


@inlined
def move_sides(meter: Array, sides: Array, table: Array, t: int, where: Lanes, high: Lanes, terms: Terms) -> None:
    """Minimises the augmented Lagrangian over each side, then updates their prices."""
    buy, sell, shared, _, _, growth = terms
    wish, inner, outer, inward, wanted_in = _pulled_in(meter, sides, table, t, terms)
    drawn, old_in, old_out = load(meter, METER.drawn, t), load(sides, SIDES.imported, t), load(sides, SIDES.exported, t)
    stiffness, zero, wanted_out = inner + outer, 0.0 * inner, old_out + OVER_RELAXATION * (inward - drawn - old_out)
    price, net_price = load(shared, EXCHANGE_PRICE, t), load(shared, NET_PRICE, t)
    price_in, price_out = load(sides, SIDES.import_price, t), load(sides, SIDES.export_price, t)
    trade = buying(terms, t, load(table, _BOUGHT, t))
    imported, bought, _ = one_side(wish, stiffness, (zero, high), buy, trade)
    wish = (inner * wanted_out + outer * load(table, _EXPORTED, t) - price_out + net_price) * (1.0 / stiffness)
    trade = 0.0 - price, load(table, _SOLD, t), trade[2], trade[3]
    exported, sold, _ = one_side(wish, stiffness, (zero, 0.0 - load(meter, METER.low, t)), 0.0 - sell, trade)
    short_in, short_out, was_short_in = (
        wanted_in - imported,
        exported - wanted_out,
        load(sides, SIDES.import_mismatch, t),
    )
    moved = magnitude(imported - old_in) + magnitude(exported - old_out)
    same_way = short_in * was_short_in + short_out * (load(meter, METER.mismatch, t) - was_short_in)
    adapt_boost(meter, t, where, magnitude(short_in) + magnitude(short_out) - 2.0 * moved, same_way, growth)
    price_in, price_out = price_in + inner * short_in, price_out + inner * short_out
    update(sides, SIDES.imported, t, where, imported)
    update(sides, SIDES.bought, t, where, bought)
    update(sides, SIDES.import_price, t, where, price_in)
    update(sides, SIDES.exported, t, where, exported)
    update(sides, SIDES.sold, t, where, sold)
    update(sides, SIDES.export_price, t, where, price_out)
    update(sides, SIDES.import_mismatch, t, where, short_in)
    update(meter, METER.net, t, where, imported - exported)
    update(meter, METER.exchange, t, where, bought - sold)
    update(meter, METER.mismatch, t, where, short_in + short_out)
    update(meter, METER.price, t, where, if_below(exported, imported, price_in, price_out))
