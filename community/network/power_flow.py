"""The balanced AC power flow of a tree, by power-grid-model. Every load has a constant power."""

from typing import Any

import numpy as np

from commonwatt.community.network.grid import Tree
from commonwatt.community.spec import Array, Frozen, Mask

# A plan holds if it is within this share of every rating, and within this much of every band.
RATING_TOLERANCE, BAND_TOLERANCE_PU = 0.01, 0.002
# The library needs some impedance in every branch. This much, in per unit of 1 MVA, shows in no result.
_LEAST_IMPEDANCE_PU = 1e-8
_STIFF_SOURCE_VA = 1e20
_PRECISION_PU, _MOST_ITERATIONS = 1e-9, 50
_STEPS_AT_ONCE = 96


def tolerated(tree: Tree, share: float) -> tuple[Array, Array, Array]:
    """The ratings and the lowest and highest voltages, with a `share` of the tolerances added."""
    band_pu = share * BAND_TOLERANCE_PU
    return (1 + share * RATING_TOLERANCE) * tree.limit_kva, tree.min_pu - band_pu, tree.max_pu + band_pu


class AcState(Frozen):
    """A row per step, and a column per bus or for the branch that feeds it. A step with no solution is NaN.

    `power_kw` and `reactive_kvar` enter at the source's end. `apparent_kva` is that of the end where it is higher.
    """

    tree: Tree
    voltage_pu: Array
    power_kw: Array
    reactive_kvar: Array
    apparent_kva: Array
    loss_kw: Array

    @property
    def collapsed(self) -> Mask:
        return np.isnan(self.voltage_pu[:, 0])

    @property
    def outside_band_pu(self) -> Array:
        return np.maximum(self.tree.min_pu - self.voltage_pu, self.voltage_pu - self.tree.max_pu)

    def broken(self, share: float = 1.0) -> tuple[Mask, Mask]:
        """Where a branch, and where a bus, passes its limit by more than a `share` of the tolerance."""
        limit_kva, min_pu, max_pu = tolerated(self.tree, share)
        return self.apparent_kva > limit_kva, (self.voltage_pu < min_pu) | (self.voltage_pu > max_pu)

    def holds(self, share: float = 1.0) -> bool:
        return not any(each.any() for each in (self.collapsed, *self.broken(share)))


def power_flow(tree: Tree, source_pu: Array, net_kw: Array, reactive_kvar: Array) -> AcState:
    """The loads have a row per step and a column per bus."""
    model, state = _model(tree), np.zeros((5, *net_kw.shape))
    # The quick method serves all but the steps that are near collapse.
    waiting = np.arange(len(net_kw))
    for method in ("iterative_current", "newton_raphson"):
        for start in range(0, len(waiting), _STEPS_AT_ONCE):
            steps = waiting[start : start + _STEPS_AT_ONCE]
            state[:, steps] = _solved(model, method, source_pu[steps], net_kw[steps], reactive_kvar[steps])
        waiting = np.flatnonzero(np.isnan(state[0, :, 0]))
    return AcState(tree, *state)


def _model(tree: Tree) -> Any:
    """Ids run through the buses, their loads, the branches and the source."""
    from power_grid_model import LoadGenType, PowerGridModel, initialize_array

    def table(kind: Any, first_id: int, count: int, **columns: Any) -> Any:
        rows = initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            rows[name] = values
        return rows

    count, buses, least_ohm = len(tree), np.arange(len(tree)), _LEAST_IMPEDANCE_PU * tree.voltage_kv**2
    r_ohm = np.where(np.hypot(tree.r_ohm, tree.x_ohm) < least_ohm, least_ohm, tree.r_ohm)
    ends = {"from_node": tree.parent[1:], "to_node": buses[1:], "from_status": 1, "to_status": 1}
    series = {"r1": r_ohm[1:], "x1": tree.x_ohm[1:], "g1": 0.0, "b1": 0.0, "k": 1 / tree.turns[1:], "theta": 0.0}
    idle = {"type": LoadGenType.const_power, "p_specified": 0.0, "q_specified": 0.0}
    tables: Any = {
        "node": table("node", 0, count, u_rated=1e3 * tree.voltage_kv),
        "sym_load": table("sym_load", count, count, node=buses, status=1, **idle),
        "generic_branch": table("generic_branch", 2 * count, count - 1, **ends, **series),
        "source": table("source", 3 * count, 1, node=0, status=1, u_ref=1.0, sk=_STIFF_SOURCE_VA),
    }
    return PowerGridModel(tables)


def _solved(model: Any, method: str, source_pu: Array, net_kw: Array, reactive_kvar: Array) -> Array:
    loads = {"p_specified": 1e3 * net_kw, "q_specified": 1e3 * reactive_kvar}
    found = model.calculate_power_flow(
        update_data={"sym_load": loads, "source": {"u_ref": source_pu[:, None].copy()}},
        calculation_method=method,
        error_tolerance=_PRECISION_PU,
        max_iterations=_MOST_ITERATIONS,
        output_component_types={"node": ["u_pu"], "generic_branch": ["p_from", "q_from", "s_from", "p_to", "s_to"]},
        continue_on_batch_error=True,
    )
    state, branch = np.zeros((5, *net_kw.shape)), found["generic_branch"]
    state[0] = found["node"]["u_pu"]
    state[1, :, 1:], state[2, :, 1:] = branch["p_from"], branch["q_from"]
    state[3, :, 1:], state[4, :, 1:] = np.maximum(branch["s_from"], branch["s_to"]), branch["p_from"] + branch["p_to"]
    state[1:] /= 1e3
    if model.batch_error is not None:
        state[:, model.batch_error.failed_scenarios] = np.nan
    return state
