"""The coordinator's update in a network: the loads nearest to a wish that keep every limit.

In each step it minimises `sum (load - wish)^2 / (2 * give)` over the buses, where `load = wish - give * price`. A limit
enters by its augmented Lagrangian: its rent is the last one plus `weight * excess`, between 0 and a cap. The weight is
so high that the result is all but exact, and limits that say the same thing need no special care. Newton's method
guesses which limits bind, and solves for them by one pass up the tree and one down.
"""

import numpy as np

from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.network.sweeps import DROP, FLOW, compiled, fill_values

# A limit's weight, as a multiple of the rent that would remove a unit of its excess if it were the only one.
_WEIGHT = 1e3
# Full steps are quick but may cycle. Those after them go only as far as the objective falls.
_FULL_STEPS, _MOST_STEPS, _BISECTIONS = 20, 200, 40
# A limit's state is one of these, with the sign of its rent.
_SLACK, _BINDING, _CAPPED = 0, 1, 2
# The rows of one step's table of limits.
_LOW, _HIGH, _LAST, _WEIGHTS, _CAP = range(5)


@compiled
def _rent(limits: Array, kind: int, bus: int, value: float) -> float:
    last, weight, cap = limits[_LAST, kind, bus], limits[_WEIGHTS, kind, bus], limits[_CAP, kind, bus]
    upward = last + weight * (value - limits[_HIGH, kind, bus])
    return float(
        min(upward, cap) if upward > 0.0 else max(min(last + weight * (value - limits[_LOW, kind, bus]), 0.0), -cap)
    )


@compiled
def _state(rent: float, cap: float) -> int:
    size = _SLACK if rent == 0.0 else _CAPPED if abs(rent) >= cap else _BINDING
    return size if rent > 0.0 else -size


@compiled
def _line(limits: Array, states: Indices, kind: int, bus: int) -> tuple[float, float]:
    """A rent in its guessed state, as `constant + weight * value`."""
    state, weight = states[kind, bus], limits[_WEIGHTS, kind, bus]
    if abs(state) == _BINDING:
        return limits[_LAST, kind, bus] - weight * limits[_HIGH if state > 0 else _LOW, kind, bus], weight
    return (0.0 if state == _SLACK else limits[_CAP, kind, bus] * (state / _CAPPED)), 0.0


@compiled
def _solve(
    parent: Indices, slope: Array, wish: Array, give: Array, limits: Array, states: Indices, work: Array, point: Array
) -> None:
    """Fills `point` with the flows, the drops and the prices that are best if the states are right.

    All beyond a bus answers the price p and the drop v there with the flow `flow - a p - b v`, and with the summed
    rent on its drops `rent - b p + d v`. The way up carries these five numbers over each branch.
    """
    for bus in range(len(parent)):
        constant, weight = _line(limits, states, DROP, bus)
        work[bus, 0], work[bus, 1], work[bus, 2], work[bus, 3], work[bus, 4] = wish[bus], constant, give[bus], 0, weight
    for bus in range(len(parent) - 1, 0, -1):
        flow, rent, a, b, d, r = work[bus, 0], work[bus, 1], work[bus, 2], work[bus, 3], work[bus, 4], slope[bus]
        constant, s = _line(limits, states, FLOW, bus)
        flow, rent, e = flow - a * constant, rent - b * constant, 1.0 + b * r
        inverse = 1.0 / (e * e + a * s + a * d * r * r)
        work[bus, 0] = (e * flow - a * r * rent) * inverse
        work[bus, 1] = ((e + a * s) * rent - (b * s - d * r) * flow) * inverse
        work[bus, 2], work[bus, 3] = a * inverse, (e * b + a * r * d) * inverse
        work[bus, 4] = (d + a * s * d + b * b * s) * inverse
        for column in range(5):
            work[parent[bus], column] += work[bus, column]
    point[FLOW, 0], point[DROP, 0], point[2, 0] = work[0, 0], 0.0, 0.0
    for bus in range(1, len(parent)):
        price, drop = point[2, parent[bus]], point[DROP, parent[bus]]
        flow = work[bus, 0] - work[bus, 2] * price - work[bus, 3] * drop
        rent = work[bus, 1] - work[bus, 3] * price + work[bus, 4] * drop
        constant, s = _line(limits, states, FLOW, bus)
        point[FLOW, bus], point[DROP, bus] = flow, drop + slope[bus] * flow
        point[2, bus] = price + constant + s * flow + slope[bus] * rent


@compiled
def _guess_again(limits: Array, point: Array, states: Indices, gently: bool) -> bool:
    """Says whether a state changed. If `gently`, none skips the narrow range in which its limit binds."""
    changed = False
    for kind in range(2):
        for bus in range(states.shape[1]):
            old, new = states[kind, bus], _state(_rent(limits, kind, bus, point[kind, bus]), limits[_CAP, kind, bus])
            if new != old:
                changed, states[kind, bus] = True, min(max(new, old - 1), old + 1) if gently else new
    return changed


@compiled
def _descend(give: Array, limits: Array, point: Array, goal: Array) -> None:
    """Moves `point` towards `goal` as far as the objective falls."""
    near, far, share = 0.0, 1.0, 1.0
    for _ in range(_BISECTIONS):
        rise = 0.0
        for bus in range(len(give)):
            move = goal[2, bus] - point[2, bus]
            rise += give[bus] * (point[2, bus] + share * move) * move
            for kind in range(2):
                move = goal[kind, bus] - point[kind, bus]
                rise += _rent(limits, kind, bus, point[kind, bus] + share * move) * move
        near, far = (near, share) if rise > 0.0 else (share, far)
        if near == 1.0:
            break
        share = (near + far) / 2
    for row in range(3):
        for bus in range(len(give)):
            point[row, bus] += far * (goal[row, bus] - point[row, bus])


@compiled
def _set_weights(parent: Indices, per_kw: Array, give: Array, least_give: float, weights: Array) -> None:
    """A unit of rent moves a quantity by the sum of each bus's give times the square of its part in that quantity."""
    for bus in range(len(parent)):
        weights[FLOW, bus] = give[bus]
    for bus in range(len(parent) - 1, 0, -1):
        weights[FLOW, parent[bus]] += weights[FLOW, bus]
    weights[DROP, 0] = 0.0
    for bus in range(1, len(parent)):
        own_part = per_kw[DROP, bus] ** 2 - per_kw[DROP, parent[bus]] ** 2
        weights[DROP, bus] = weights[DROP, parent[bus]] + own_part * weights[FLOW, bus]
    for kind in range(2):
        for bus in range(len(parent)):
            weights[kind, bus] = _WEIGHT / (weights[kind, bus] + least_give * per_kw[kind, bus] ** 2)


@compiled
def project(
    tree: tuple[Indices, Array, Array],
    wish: Array,
    give: Array,
    aims: tuple[Array, Array, Array, Array],
    cap: float,
    last: Array,
    least_give: float,
) -> Array:
    """The new rents, by step, quantity and bus. `tree` is the parents, the slopes and each quantity's unit per kW.

    `aims` are the lowest and the highest values, the width between them that is within reach, and the margin to keep
    from them. `cap` is the price of a kW beyond them.
    """
    parent, slope, per_kw = tree
    count, rents = len(parent), np.zeros(last.shape)
    limits, states, work = np.empty((5, 2, count)), np.empty((2, count), np.int64), np.empty((count, 5))
    point, goal = np.empty((3, count)), np.empty((3, count))
    for step in range(len(wish)):
        fill_values(parent, slope, wish[step], point[:2])
        is_idle = True
        for kind in range(2):
            for bus in range(count):
                margin, rent = min(aims[3][kind, bus], aims[2][step, kind, bus] / 2), last[step, kind, bus]
                low, high = aims[0][step, kind, bus] + margin, aims[1][step, kind, bus] - margin
                rent = rent if abs(high if rent > 0.0 else low) < np.inf else 0.0
                limits[_LOW, kind, bus], limits[_HIGH, kind, bus], limits[_LAST, kind, bus] = low, high, rent
                limits[_CAP, kind, bus] = cap / per_kw[kind, bus]
                states[kind, bus] = _state(rent, limits[_CAP, kind, bus])
                is_idle = is_idle and rent == 0.0 and low <= point[kind, bus] <= high
        if is_idle:
            continue
        _set_weights(parent, per_kw, give[step], least_give, limits[_WEIGHTS])
        for done in range(_MOST_STEPS):
            is_full = done < _FULL_STEPS
            _solve(parent, slope, wish[step], give[step], limits, states, work, point if is_full else goal)
            if not is_full:
                _descend(give[step], limits, point, goal)
            if not _guess_again(limits, point, states, done < _FULL_STEPS - 1):
                break
        for kind in range(2):
            for bus in range(count):
                rents[step, kind, bus] = _rent(limits, kind, bus, point[kind, bus])
    return rents
