"""A meter's own update in the sweep, for the steps in which it runs one way."""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import inlined
from commonwatt.local_solvers.kernel.lane_math import larger, magnitude, smaller, update
from commonwatt.local_solvers.kernel.lanes import Lanes, if_below, load
from commonwatt.local_solvers.kernel.meters import (
    EXCHANGE_PENALTY,
    EXCHANGE_PRICE,
    FEE,
    METER,
    NET_PENALTY,
    NET_PRICE,
)
from commonwatt.local_solvers.kernel.peaks import note_demand
from commonwatt.local_solvers.kernel.response import SITE_ROWS

OVER_RELAXATION = 1.4
_MAX_BOOST = 30.0
# Rows of the site's table: what a round's penalties pull the net load, and its traded part, towards.
NET_BEFORE, EXCHANGE_BEFORE = SITE_ROWS, SITE_ROWS + 1
# The tariff's prices for some steps, the table of the others, the inverse of the building's size, its penalty at no
# boost, and the factor by which that boost may change.
Terms = tuple[Lanes, Lanes, Array, float, float, float]


@inlined
def adapt_boost(meter: Array, t: int, where: Lanes, lag: Lanes, same_way: Lanes, growth: float) -> None:
    """A mismatch that lasts while the meter stands still means that the price has far to go.

    It does so where both `lag` and `same_way` are above zero.
    """
    boost = load(meter, METER.boost, t) * if_below(0.0, smaller(lag, same_way), growth, 1.0 / growth)
    update(meter, METER.boost, t, where, smaller(larger(boost, 1.0), _MAX_BOOST))


@inlined
def one_side(
    wish: Lanes, stiffness: Lanes, span: tuple[Lanes, Lanes], retail: Lanes, trade: tuple[Lanes, Lanes, Lanes, bool]
) -> tuple[Lanes, Lanes, Lanes]:
    """Minimises retail cost + trade cost + both penalties in one direction; returns flow, part traded and cost."""
    trade_price, traded_before, trade_stiffness, trading = trade
    flow, traded = wish - retail * (1.0 / stiffness), 0.0 * wish
    if trading:
        traded = larger(traded_before + (retail - trade_price) * (1.0 / trade_stiffness), 0.0)
        all_traded = (stiffness * flow + trade_stiffness * traded) * (1.0 / (stiffness + trade_stiffness))
        flow = if_below(flow, traded, all_traded, flow)
    flow = smaller(larger(flow, larger(span[0], 0.0)), span[1])
    traded = smaller(traded, flow)
    off, moved = flow - wish, traded - traded_before
    penalties = stiffness * off * off + trade_stiffness * moved * moved
    return flow, traded, retail * (flow - traded) + trade_price * traded + 0.5 * penalties


@inlined
def _pulled(meter: Array, table: Array, t: int, terms: Terms) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Where both penalties pull the meter and how hard; then the building's own penalty, and the draw that it sees."""
    _, _, shared, per_kw, penalty, _ = terms
    old, own_price = load(meter, METER.net, t), load(meter, METER.price, t)
    inner, outer = load(meter, METER.boost, t) * (penalty * per_kw), load(shared, NET_PENALTY, t) * per_kw
    drawn, stiffness = old + OVER_RELAXATION * (load(meter, METER.drawn, t) - old), inner + outer
    pull = inner * drawn + outer * load(table, NET_BEFORE, t) + own_price - load(shared, NET_PRICE, t)
    return pull * (1.0 / stiffness), stiffness, inner, drawn


@inlined
def buying(terms: Terms, t: int, before: Lanes) -> tuple[Lanes, Lanes, Lanes, bool]:
    """The terms on which a meter buys from the community, as `one_side` takes them."""
    shared, per_kw = terms[2], terms[3]
    price = load(shared, EXCHANGE_PRICE, t) + load(shared, FEE, t)
    return price, before, load(shared, EXCHANGE_PENALTY, t) * per_kw, shared[EXCHANGE_PENALTY, 0] > 0.0


@inlined
def note_one_way_demand(meter: Array, table: Array, t: int, where: Lanes, terms: Terms) -> None:
    """Tells the building's peak charge what the meter would import."""
    wish, stiffness, _, _ = _pulled(meter, table, t, terms)
    top = if_below(load(meter, METER.side, t), 0.0, 0.0, load(meter, METER.high, t))
    note_demand(table, t, where, wish, stiffness, top, terms[0], buying(terms, t, load(table, EXCHANGE_BEFORE, t)))


@inlined
def move_one_way(meter: Array, table: Array, t: int, where: Lanes, high: Lanes, terms: Terms) -> None:
    """Minimises the augmented Lagrangian over the meter, in both directions; then updates the price of its balance."""
    buy, sell, shared, _, _, growth = terms
    low, side = load(meter, METER.low, t), load(meter, METER.side, t)
    old, own_price, before = load(meter, METER.net, t), load(meter, METER.price, t), load(table, EXCHANGE_BEFORE, t)
    wish, stiffness, inner, drawn = _pulled(meter, table, t, terms)
    trade = buying(terms, t, before)
    imported, bought, cost_in = one_side(wish, stiffness, (low, high), buy, trade)
    trade = 0.0 - load(shared, EXCHANGE_PRICE, t), 0.0 - before, trade[2], trade[3]
    exported, sold, cost_out = one_side(0.0 - wish, stiffness, (0.0 - high, 0.0 - low), 0.0 - sell, trade)
    # Below zero where the meter exports: because it must, because its side is fixed, or because that is cheaper.
    way = if_below(0.0, side * side, side, cost_out - cost_in)
    way = if_below(low, 0.0, if_below(0.0, high, way, -1.0), 1.0)
    net = if_below(way, 0.0, 0.0 - exported, imported)
    mismatch = drawn - net
    lag = magnitude(mismatch) - 2.0 * magnitude(net - old)
    adapt_boost(meter, t, where, lag, mismatch * load(meter, METER.mismatch, t), growth)
    update(meter, METER.exchange, t, where, if_below(way, 0.0, 0.0 - sold, bought))
    update(meter, METER.net, t, where, net)
    update(meter, METER.mismatch, t, where, mismatch)
    update(meter, METER.price, t, where, own_price + inner * mismatch)
