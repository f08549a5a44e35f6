"""Moves the linear limits to where an AC power flow would just meet the ratings and bands."""

import numpy as np

from commonwatt.community.network.power_flow import AcState
from commonwatt.community.spec import Array
from commonwatt.local_solvers.network.linear import LinearModel, Range
from commonwatt.local_solvers.network.sweeps import FLOW

# Below this share of a limit, a plan says little about the losses at that limit.
_TELLING_SHARE = 0.5
# A step whose power flow has no solution may keep this share of its load.
_AFTER_COLLAPSE = 0.85


def ac_limits(model: LinearModel, values: Array, state: AcState, leeway: float = 0.0) -> Range:
    """As far as a plan with these `values` and this `state` tells. They use up a `leeway` share of the tolerances."""
    true = model.limits(leeway)
    # What the linear model would have had to give, for its apparent powers and voltages to be the true ones.
    flow_kw = np.copysign(model.active_kw(state.apparent_kva), values[:, FLOW])
    errors = np.stack([flow_kw, model.drop_to(state.voltage_pu)], 1) - values
    low, high = -_highest(-values, -errors, -true.low), _highest(values, errors, true.high)
    for step in np.flatnonzero(state.collapsed):
        kept = _AFTER_COLLAPSE * values[step]
        low[step] = np.where(kept < 0, np.maximum(kept, true.low[step]), true.low[step])
        high[step] = np.where(kept > 0, np.minimum(kept, true.high[step]), true.high[step])
    low[:, :, 0], high[:, :, 0] = -np.inf, np.inf
    return Range(np.minimum(low, high), high)


def _highest(values: Array, errors: Array, limit: Array) -> Array:
    """Solves `value + error = limit`, for an error that grows with the square of the value, as losses do."""
    with np.errstate(all="ignore"):
        curvature = 4 * errors * limit / values**2
        is_telling = (limit > 0) & (values > _TELLING_SHARE * limit) & (np.abs(curvature) < 0.9)
        is_broken = values + errors > limit
        found = np.where(is_telling, 2 * limit / (1 + np.sqrt(1 + curvature)), limit - errors)
        # Load that is pushed out of some steps will meet the same losses in the others.
        mildest = np.where(is_broken, limit - found, np.inf).min(axis=0)
        return np.where(is_telling | is_broken, found, limit - np.where(mildest < np.inf, np.maximum(mildest, 0), 0))
