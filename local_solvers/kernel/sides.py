"""The meter of the two-sided relaxation, which imports for a share of a step and exports for the rest.

Each side has its own balance and price. The importing side may draw no more than the devices could during its share,
which `shares.py` works out. Where that limit binds, its price is a rebate on what the devices draw in that share.
"""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, inlined
from commonwatt.local_solvers.kernel.meters import OVER_RELAXATION, MeterPrices, adapt_boost, one_side
from commonwatt.local_solvers.kernel.response import EXCESS, PRICE, REBATE, SITE_ROWS, SOFTNESS

# Rows of the site's table: what a round's penalties pull each side's flow, and its traded part, towards.
_IMPORTED, _BOUGHT, _EXPORTED, _SOLD = range(SITE_ROWS + 2, SITE_ROWS + 6)


@inlined
def remember_sides(sides: Record, table: Array, t: int) -> None:
    """Keeps the flows with which a round begins."""
    table[_IMPORTED, t], table[_BOUGHT, t] = sides.imported, sides.bought
    table[_EXPORTED, t], table[_SOLD, t] = sides.exported, sides.sold


@inlined
def _drawn_by_import(sides: Record, drawn: float, softness: float) -> float:
    """Minimises both balances' prices and penalties over the part of `drawn` that the importing side supplies."""
    free = softness * (sides.export_price - sides.import_price) + drawn + sides.imported + sides.exported
    return float(min(0.5 * free, sides.most_imported))


@inlined
def price_sides(meter: Record, sides: Record, table: Array, t: int) -> None:
    """Has the stores pay the exporting side's price, less a rebate down to the importing side's."""
    softness = table[SOFTNESS, t]
    inward = _drawn_by_import(sides, meter.drawn, softness)
    buy = sides.import_price + (inward - sides.imported) / softness
    sell = sides.export_price + (meter.drawn - inward + sides.exported) / softness
    table[PRICE, t], table[REBATE, t] = sell - table[EXCESS, t] / softness, sell - buy


@inlined
def move_sides(
    meter: Record, sides: Record, prices: MeterPrices, table: Array, t: int, own: tuple[int, float, float]
) -> None:
    """Minimises the augmented Lagrangian over each side, then updates their prices.

    `own` is the building's tariff, the inverse of its size, and the factor by which its penalty may change.
    """
    tariff, per_kw, growth = own
    inner, outer, trading = (
        1.0 / table[SOFTNESS, t],
        prices.net_penalty[t] * per_kw,
        prices.exchange_penalty[t] * per_kw,
    )
    inward, stiffness = _drawn_by_import(sides, meter.drawn, table[SOFTNESS, t]), inner + outer
    wanted_in = sides.imported + OVER_RELAXATION * (inward - sides.imported)
    wanted_out = sides.exported + OVER_RELAXATION * (inward - meter.drawn - sides.exported)
    price, net_price = prices.exchange_price[t], prices.net_price[t]
    wish = (inner * wanted_in + outer * table[_IMPORTED, t] + sides.import_price - net_price) / stiffness
    trade = price + prices.fee[t], table[_BOUGHT, t], trading
    imported, sides.bought, _ = one_side(wish, stiffness, (0.0, meter.high), prices.buy[tariff, t], trade)
    wish = (inner * wanted_out + outer * table[_EXPORTED, t] - sides.export_price + net_price) / stiffness
    trade = -price, table[_SOLD, t], trading
    exported, sides.sold, _ = one_side(wish, stiffness, (0.0, -meter.low), -prices.sell[tariff, t], trade)
    short_in, short_out = wanted_in - imported, exported - wanted_out
    moved = abs(imported - sides.imported) + abs(exported - sides.exported)
    same_way = short_in * sides.import_mismatch + short_out * (meter.mismatch - sides.import_mismatch) > 0.0
    adapt_boost(meter, (abs(short_in) + abs(short_out) > 2.0 * moved) & same_way, growth)
    sides.imported, sides.exported, sides.import_mismatch = imported, exported, short_in
    sides.import_price += inner * short_in
    sides.export_price += inner * short_out
    meter.net, meter.exchange, meter.mismatch = imported - exported, sides.bought - sides.sold, short_in + short_out
    meter.price = sides.import_price if imported > exported else sides.export_price
