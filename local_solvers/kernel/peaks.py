"""A building's own peak charge, which ties its meter's steps together.

The meter's update is exact. It finds the peak at which shaving one more kW off every step costs just the peak price.
What each step would pay for that kW is its part of the price, and any parts that add up to no more give a true bound.
"""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import compiled, inlined
from commonwatt.local_solvers.kernel.lane_math import larger, update
from commonwatt.local_solvers.kernel.lanes import WIDTH, Lanes, first, if_below, load, spread, total
from commonwatt.local_solvers.kernel.meters import PEAK
from commonwatt.local_solvers.kernel.response import SITE_ROWS

# Rows of the site's table. At an import of x, below _TOP, a step would pay for one more kW the larger of two lines:
# one for grid power and one for the community's. Each is its worth at zero less its slope times x.
_GRID_WORTH, _GRID_SLOPE, _TRADE_WORTH, _TRADE_SLOPE, _TOP = range(SITE_ROWS + 11, SITE_ROWS + 16)
_TRIALS, _TOLERANCE = 40, 1e-10


@inlined
def note_demand(
    table: Array,
    t: int,
    where: Lanes,
    wish: Lanes,
    stiffness: Lanes,
    top: Lanes,
    retail: Lanes,
    trade: tuple[Lanes, Lanes, Lanes, bool],
) -> None:
    """Takes the terms of `one_side` for an importing meter."""
    trade_price, traded_before, trade_stiffness, trading = trade
    worth = stiffness * wish - retail
    update(table, _GRID_WORTH, t, where, worth)
    update(table, _GRID_SLOPE, t, where, stiffness)
    if trading:
        worth = stiffness * wish - trade_price + trade_stiffness * traded_before
    update(table, _TRADE_WORTH, t, where, worth)
    update(table, _TRADE_SLOPE, t, where, stiffness + trade_stiffness)
    update(table, _TOP, t, where, top)


@inlined
def _pressure(peak: Array, table: Array, t: int, rise: float) -> tuple[Lanes, Lanes]:
    """What some steps would pay for a higher peak, and how fast that falls."""
    cap, grid_slope, trade_slope = (
        load(peak, PEAK.free, t) + rise,
        load(table, _GRID_SLOPE, t),
        load(table, _TRADE_SLOPE, t),
    )
    grid, trade = load(table, _GRID_WORTH, t) - grid_slope * cap, load(table, _TRADE_WORTH, t) - trade_slope * cap
    pressure = if_below(cap, load(table, _TOP, t), larger(larger(grid, trade), 0.0), 0.0)
    return pressure, if_below(0.0, pressure, if_below(grid, trade, trade_slope, grid_slope), 0.0)


@inlined
def _summed_pressure(peak: Array, table: Array, span: tuple[int, int], rise: float) -> tuple[float, float]:
    """As `_pressure`, over a billing period."""
    pressure = slope = spread(0.0)
    for t in range(span[0], span[1], WIDTH):
        own, steepness = _pressure(peak, table, t, rise)
        pressure, slope = pressure + first(span[1] - t, own, 0.0), slope + first(span[1] - t, steepness, 0.0)
    return total(pressure), total(slope)


@inlined
def _shave(peak: Array, table: Array, span: tuple[int, int], rate: float) -> None:
    """Newton's method inside a bracket. The pressure drops at once where a step reaches its most."""
    below, above = peak[PEAK.least_rise, span[0]], inf
    at_below, slope = _summed_pressure(peak, table, span, below)
    rise, at_above = max(peak[PEAK.rise, span[0]], below), 0.0
    if at_below <= rate:
        above, at_above = below, at_below
    for _ in range(_TRIALS * (at_below > rate)):
        pressure, slope = _summed_pressure(peak, table, span, rise)
        if pressure > rate * (1.0 + _TOLERANCE):
            below, at_below = rise, pressure
        else:
            above, at_above = rise, pressure
        if abs(pressure - rate) <= _TOLERANCE * rate or above - below <= _TOLERANCE * below:
            break
        rise += (pressure - rate) / slope
        if not below < rise < above:
            rise = 0.5 * (below + above)
    if above == inf:
        above, at_above = below, 0.0
    blend = max(rate - at_above, 0.0) / (at_below - at_above) if at_below > max(at_above, rate) else 0.0
    for t in range(span[0], span[1], WIDTH):
        price, where = blend * _pressure(peak, table, t, below)[0], first(span[1] - t, 1.0, 0.0)
        if at_above:
            price = price + (1.0 - blend) * min(rate / at_above, 1.0) * _pressure(peak, table, t, above)[0]
        update(peak, PEAK.price, t, where, price)
        update(peak, PEAK.rise, t, where, spread(above))


@compiled
def shave_peaks(peak: Array, table: Array, rate: float) -> None:
    """Minimises the meter's terms plus the peak charge over each period's rise, once every step's demand is noted."""
    start = 0
    while start < peak.shape[1]:
        stop = int(peak[PEAK.period_end, start])
        _shave(peak, table, (start, stop), rate)
        start = stop


@inlined
def peak_bound(peak: Array, rate: float) -> float:
    """What is left of the peak charge in the Lagrangian, once each step's import pays its part."""
    bound = 0.0
    for t in range(peak.shape[1]):
        if peak[PEAK.price, t] > 0.0:
            bound -= peak[PEAK.price, t] * (peak[PEAK.free, t] + peak[PEAK.least_rise, t])
        if peak[PEAK.period_end, t] == t + 1:
            bound += rate * peak[PEAK.least_rise, t]
    return bound


@inlined
def summed_rises(peak: Array, net: Array) -> float:
    """By how much a net load raises the peak, added over the billing periods."""
    summed = rise = 0.0
    for t in range(peak.shape[1]):
        rise = max(rise, net[t] - peak[PEAK.free, t])
        if peak[PEAK.period_end, t] == t + 1:
            summed, rise = summed + rise, 0.0
    return summed
