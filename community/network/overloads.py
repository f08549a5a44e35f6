"""The ratings and bands that a power flow finds broken, in words."""

from collections.abc import Iterator

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.horizon import Horizon
from commonwatt.community.network.power_flow import AcState
from commonwatt.community.spec import Array, Mask


def overloads_in(state: AcState, estimate: AcState, horizon: Horizon) -> list[Shortfall]:
    """The worst step of each stretch beyond the tolerance: of branches and then of buses, the gravest first.

    Only the first few are shown, so the gravest branch, bus and collapse lead. The linear `estimate` names the
    culprits in a step whose power flow has no solution.
    """
    tree, collapsed = state.tree, state.collapsed[:, None]
    state = AcState(tree, *np.where(collapsed, _tables(estimate), _tables(state))) if collapsed.any() else state
    overloaded, outside = state.broken()
    branches, buses, collapses = kinds = list[Shortfall](), list[Shortfall](), list[Shortfall]()
    for step, bus in _worst(overloaded, state.apparent_kva / tree.limit_kva):
        carried, rating = state.apparent_kva[step, bus], tree.limit_kva[bus]
        reason = (
            f"the {'import' if state.power_kw[step, bus] > 0 else 'export'} of {carried:.4g} kVA exceeds the rating "
            f"of {rating:.4g} kVA by {carried - rating:.4g} kVA ({carried / rating:.1%} loading)"
        )
        name = f"branch {tree.branch_ids[bus]}"
        branches.append(Shortfall(None, name, horizon.time_at(step), float(carried - rating), "kVA", reason))
    outside_pu, taps = state.outside_band_pu, np.exp(tree.along(np.log(tree.turns)))
    for step, bus in _worst(outside, outside_pu):
        voltage, excess = state.voltage_pu[step, bus], float(outside_pu[step, bus])
        side, limit = ("above", tree.max_pu[bus]) if voltage > tree.max_pu[bus] else ("below", tree.min_pu[bus])
        reason = f"the voltage of {voltage:.4f} pu is {side} the limit of {limit:g} pu by {excess:.4f} pu"
        idle_pu = state.voltage_pu[step, 0] * taps[bus]
        if idle_pu > limit if side == "above" else idle_pu < limit:
            reason += f"; the source's voltage and the taps give {idle_pu:.4f} pu there without any load"
        buses.append(Shortfall(None, f"bus {tree.bus_ids[bus]}", horizon.time_at(step), excess, "pu", reason))
    total_kw = np.abs(estimate.power_kw[:, :1])
    for step, _ in _worst(collapsed, total_kw):
        reason = f"the voltage collapses under {total_kw[step, 0]:.4g} kW, so the other figures then leave out losses"
        collapses.append(Shortfall(None, "network", horizon.time_at(step), float(total_kw[step, 0]), "kW", reason))
    return [each for kind in kinds for each in kind[:1]] + [each for kind in kinds for each in kind[1:]]


def _tables(state: AcState) -> list[Array]:
    return [state.voltage_pu, state.power_kw, state.reactive_kvar, state.apparent_kva, state.loss_kw]


def _worst(broken: Mask, gravity: Array) -> list[tuple[int, int]]:
    def stretches() -> Iterator[tuple[int, int]]:
        edges = np.argwhere(np.diff(broken.T, prepend=False, append=False)).tolist()
        for (bus, start), (_, stop) in zip(edges[::2], edges[1::2], strict=True):
            yield start + int(gravity[start:stop, bus].argmax()), bus

    return sorted(stretches(), key=lambda place: -gravity[place])
