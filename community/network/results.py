"""What a result says of its network: the tables `buses` and `branches`, and the figures of the summary."""

from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.horizon import Horizon
from commonwatt.community.network.power_flow import AcState
from commonwatt.community.spec import Array, Indices


def network_tables(
    state: AcState, horizon: Horizon, net_kw: Array, price: Array, congestion_price: Array
) -> dict[str, pd.DataFrame]:
    """All arrays have a row per step and a column per bus."""
    tree, steps = state.tree, horizon.steps
    bus_ids, is_source = pd.array(tree.bus_ids, dtype="str"), tree.parent < 0
    referred_ohm = tree.r_ohm * (tree.voltage_kv.min() / tree.voltage_kv) ** 2

    def frame(buses: Indices, columns: dict[str, Any]) -> pd.DataFrame:
        rows = buses.repeat(steps)
        long = {name: each[rows] if each.ndim == 1 else each.T[buses].ravel() for name, each in columns.items()}
        return pd.DataFrame({"time": horizon.times[np.tile(np.arange(steps), len(buses))], **long}, copy=False)

    parent_ids = bus_ids.take(tree.parent, allow_fill=True)
    buses = {
        "bus": bus_ids,
        "voltage_pu": state.voltage_pu,
        "price": price,
        "congestion_price": congestion_price,
        "net_kw": net_kw,
        "min_pu": np.where(is_source, np.nan, tree.min_pu),
        "max_pu": np.where(is_source, np.nan, tree.max_pu),
        "voltage_kv": tree.voltage_kv,
        "parent_bus": parent_ids,
        "distance_ohm": tree.along(referred_ohm),
        "distance_km": tree.along(tree.length_km),
    }
    branches = {
        "branch": pd.array(tree.branch_ids, dtype="str"),
        "from_bus": parent_ids,
        "to_bus": bus_ids,
        "power_kw": state.power_kw,
        "reactive_kvar": state.reactive_kvar,
        "loading": state.apparent_kva / tree.limit_kva,
        "limit_kva": tree.limit_kva,
        "loss_kw": state.loss_kw,
    }
    return {"buses": frame(np.arange(len(tree)), buses), "branches": frame(np.arange(1, len(tree)), branches)}


def network_figures(state: AcState, dt: float) -> dict[str, Any]:
    tree, solved, (overloaded, outside) = state.tree, ~state.collapsed, state.broken()

    def extreme(name: str, owner: str, values: Array, ids: tuple[str, ...], sign: float) -> dict[str, Any]:
        if not solved.any():
            return {name: None, owner: None}
        worst = (sign * values[solved, 1:]).max(axis=0)
        return {name: sign * float(worst.max()), owner: ids[1 + int(worst.argmax())]}

    return {
        "holds": state.holds(),
        **extreme("max_loading", "max_loading_branch", state.apparent_kva / tree.limit_kva, tree.branch_ids, 1.0),
        **extreme("min_voltage_pu", "min_voltage_bus", state.voltage_pu, tree.bus_ids, -1.0),
        **extreme("max_voltage_pu", "max_voltage_bus", state.voltage_pu, tree.bus_ids, 1.0),
        "overloaded_branches": int(overloaded.any(axis=0).sum()),
        "buses_outside_band": int(outside.any(axis=0).sum()),
        "collapsed_steps": int(state.collapsed.sum()),
        "losses_kwh": dt * float(state.loss_kw[solved].sum()),
        "buses": len(tree),
        "branches": len(tree) - 1,
    }
