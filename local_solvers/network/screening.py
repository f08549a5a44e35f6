"""A quick look at whether a plan holds under AC, which spares a search the full power flow of most of its plans."""

import numpy as np

from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers.network.sweeps import compiled

_MOST_SWEEPS, _PRECISION = 30, 1e-7


@compiled
def surely_holds(
    parent: Indices, branches: Array, source_squared: Array, loads: tuple[Array, Array], limits: Array
) -> bool:
    """Solves the branch flow equations with their losses (Baran and Wu's DistFlow), by sweeps.

    The rows of `branches` are resistance and reactance, in per unit of 1 kVA, and the squared turns. Those of
    `limits` are the squares of the rating, the lowest voltage and the highest.
    """
    count, (r, x, turns) = len(parent), (branches[0], branches[1], branches[2])
    active, reactive, squared, current = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for step in range(len(source_squared)):
        squared[:], current[:], moved = source_squared[step], 0.0, np.inf
        for _ in range(_MOST_SWEEPS):
            for bus in range(count):
                active[bus] = loads[0][step, bus] + r[bus] * current[bus]
                reactive[bus] = loads[1][step, bus] + x[bus] * current[bus]
            for bus in range(count - 1, 0, -1):
                active[parent[bus]] += active[bus]
                reactive[parent[bus]] += reactive[bus]
            moved = 0.0
            for bus in range(1, count):
                near = turns[bus] * squared[parent[bus]]
                current[bus] = (active[bus] ** 2 + reactive[bus] ** 2) / near
                far = (
                    near
                    - 2 * (r[bus] * active[bus] + x[bus] * reactive[bus])
                    + (r[bus] ** 2 + x[bus] ** 2) * current[bus]
                )
                moved, squared[bus] = max(moved, abs(far - squared[bus])), far
            if moved < _PRECISION:
                break
        for bus in range(1, count):
            apparent = current[bus] * max(squared[bus], turns[bus] * squared[parent[bus]])
            if not (
                moved < _PRECISION and apparent <= limits[0, bus] and limits[1, bus] <= squared[bus] <= limits[2, bus]
            ):
                return False
    return True
