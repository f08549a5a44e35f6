"""Small functions of lanes."""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import inlined
from commonwatt.local_solvers.kernel.lanes import Lanes, if_below, load, save


@inlined
def larger(a: Lanes, b: Lanes) -> Lanes:
    """The maximum, lane by lane."""
    return if_below(b, a, a, b)


@inlined
def smaller(a: Lanes, b: Lanes) -> Lanes:
    """The minimum, lane by lane."""
    return if_below(a, b, a, b)


@inlined
def magnitude(lanes: Lanes) -> Lanes:
    """The absolute values."""
    return larger(lanes, 0.0 - lanes)


@inlined
def clipped(lanes: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """The clipped lanes, and 1 where they were left free."""
    return smaller(larger(lanes, low), high), if_below(low, lanes, if_below(lanes, high, 1.0, 0.0), 0.0)


@inlined
def update(table: Array, row: int, column: int, where: Lanes, lanes: Lanes) -> None:
    """Saves the lanes in which `where` is above zero, and leaves the others as they are."""
    save(table, row, column, if_below(0.0, where, lanes, load(table, row, column)))
