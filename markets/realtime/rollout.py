"""The market's response and surplus, compiled. Energies are in kWh, and times and rates count in intervals.

A car left alone draws `unmanaged`. At a price it gives up `min(slope * price, room)` of that, so the
total given up is concave and piecewise linear in the price, and can be inverted exactly. A kWh that a car is still
owed after the last step has its WORTH, so a kWh charged before then forgoes that much.
"""

from typing import NamedTuple

import numpy as np

from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.kernel.compiled import cached_njit

# The rows of Problem.cars, Problem.curves and Problem.rates, and of a trace.
ARRIVAL, DEPARTURE, READY, RATE, NEED, WORTH = range(6)
SLOPE, MOST = range(2)
CHARGING, IMPORT, EXPORT, PENALTY, SCHEDULE, TOP_PRICE = range(6)
NET, PRICE, ROOM = range(3)
TINY_KWH = 1e-7
# A target out of all reach. It is finite because the loops are compiled for finite numbers.
UNLIMITED_KWH = 1e18


class Problem(NamedTuple):
    """Equally likely futures over the same steps. Cars are in order of arrival."""

    cars: Array  # future, row, car
    curves: Array  # future, step (or one for all), row, car
    spans: Indices  # future, step: the first car that may be plugged in, and one past the last
    base: Array  # future, step: load less PV
    rates: Array  # row, step
    edges: Array  # where each step starts, and the last ends; a step here may merge several intervals


@cached_njit(fastmath=True, error_model="numpy")
def advance(
    problem: Problem, future: int, step: int, control: float, by_price: bool, left: Array, room: Array, trace: Array
) -> float:
    """Plays one step, takes the energy from `left` and gives the surplus.

    `control` is the price, or else the net exchange to come nearest to. `room` is scratch space.
    """
    cars, curves, rates = problem.cars, problem.curves, problem.rates
    # Unsigned indices spare the check for negative ones, which lets the loops be vectorised.
    first, last = np.uint64(problem.spans[future, step, 0]), np.uint64(problem.spans[future, step, 1])
    row = min(step, curves.shape[1] - 1)
    start, end = problem.edges[step], problem.edges[step + 1]
    length = end - start
    total = total_room = slope = forgone = 0.0
    for car in range(first, last):
        arrival, rate = cars[future, ARRIVAL, car], cars[future, RATE, car]
        plugged = max(min(end, cars[future, DEPARTURE, car]) - max(start, arrival), 0.0)
        unmanaged = min(rate * plugged, left[car])
        due = max(left[car] - rate * max(cars[future, READY, car] - end, 0.0), 0.0)
        own_room = max(min(length * curves[future, row, MOST, car], unmanaged - due), 0.0)
        room[car] = own_room
        left[car] -= unmanaged
        total += unmanaged
        forgone += cars[future, WORTH, car] * unmanaged
        total_room += own_room
        slope += length * curves[future, row, SLOPE, car] * (own_room > 0.0)

    wanted = min(total + problem.base[future, step] - control, total_room)
    price = given_up = 0.0
    if total_room > TINY_KWH and (control > 0.0 if by_price else wanted > TINY_KWH):
        # Newton's method from zero climbs a concave line piece by piece, and never overshoots.
        while True:
            price = control if by_price else min(price + (wanted - given_up) / slope, rates[TOP_PRICE, step])
            given_up = slope = 0.0
            for car in range(first, last):
                own_slope = length * curves[future, row, SLOPE, car]
                given_up += min(own_slope * price, room[car])
                slope += own_slope * (own_slope * price < room[car])
            if by_price or wanted - given_up < TINY_KWH or slope <= 0.0 or price >= rates[TOP_PRICE, step]:
                break
        for car in range(first, last):
            own = min(length * curves[future, row, SLOPE, car] * price, room[car])
            left[car] += own
            forgone -= cars[future, WORTH, car] * own

    net = total - given_up + problem.base[future, step]
    trace[NET, step], trace[PRICE, step], trace[ROOM, step] = net, price, total_room
    surplus = rates[CHARGING, step] * (total - given_up) - price * given_up - forgone
    surplus -= net * rates[IMPORT if net > 0.0 else EXPORT, step]
    return float(surplus - rates[PENALTY, step] * abs(net - rates[SCHEDULE, step]))


@cached_njit()
def play(
    problem: Problem,
    future: int,
    start: int,
    stop: int,
    controls: Array,
    by_price: bool,
    left: Array,
    scratch: Array,
    trace: Array,
) -> float:
    """The surplus of the steps from `start` up to `stop`. `left` is kept; `scratch` has two rows of its size."""
    remaining, room = scratch[0], scratch[1]
    for car in range(np.uint64(problem.spans[future, start, 0]), np.uint64(problem.spans[future, stop - 1, 1])):
        remaining[car] = left[car]
    surplus = 0.0
    for step in range(start, stop):
        surplus += advance(problem, future, step, controls[step], by_price, remaining, room, trace)
    return surplus


@cached_njit()
def play_all(problem: Problem, controls: Array, by_price: bool) -> tuple[float, Array]:
    """The mean surplus under a row of controls per future, and each future's trace."""
    futures, steps = problem.base.shape
    scratch, traces = np.empty((2, problem.cars.shape[2])), np.empty((futures, 3, steps))
    # A literal 0 would have `play` compiled a second time.
    surplus, first = 0.0, int(np.int64(0))
    for future in range(futures):
        left = problem.cars[future, NEED]
        surplus += play(problem, future, first, steps, controls[future], by_price, left, scratch, traces[future])
    return surplus / futures, traces


def surplus_at_prices(problem: Problem, prices: Array) -> float:
    return play_all(problem, prices, True)[0]


def trace_of(problem: Problem, targets: Array | float, row: int) -> Array:
    """One row of the trace of every future, when each steers for its net exchange in `targets`."""
    return np.ascontiguousarray(play_all(problem, np.full(problem.base.shape, targets), False)[1][:, row])
