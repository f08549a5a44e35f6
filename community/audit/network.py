"""Audits a plan's network by an AC power flow of its own: a backward and forward sweep on complex currents."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from commonwatt.community.audit.findings import Auditor
from commonwatt.community.audit.rows import Rows, has_table
from commonwatt.community.horizon import Horizon
from commonwatt.community.network.declared import Branch, Network
from commonwatt.community.result import Result
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array, Mask

Phasors = NDArray[np.complexfloating]
_RATING_TOLERANCE, _BAND_TOLERANCE_PU = 0.01, 0.002
_MOST_SWEEPS, _PRECISION_PU = 500, 1e-10
# How far two power flows may differ, as a share of a rating or of the nominal voltage.
_AGREEMENT = 1e-5
_UNSOLVED = "the AC power flow has no solution"


class NetworkAudit:
    """Gathers the buildings' loads, and then checks the whole."""

    def __init__(self, network: Network, horizon: Horizon) -> None:
        self._network, self._horizon, self._buses = network, horizon, {bus.id: bus for bus in network.buses}
        self._load_kva = {name: np.zeros(horizon.steps, complex) for name in self._buses}
        for other in network.other_loads:
            load_kw, pv_kw = (resolve(each, horizon, "power", "other_loads") for each in (other.load, other.pv))
            self.add(other.bus, load_kw - pv_kw, load_kw, other.power_factor)
        ends: dict[str, list[tuple[Branch, str]]] = defaultdict(list)
        for branch in network.branches:
            ends[branch.from_bus].append((branch, branch.to_bus))
            ends[branch.to_bus].append((branch, branch.from_bus))
        # Each branch with its near and its far bus, from the source outwards.
        self._outwards = [(branch, network.source.bus, far) for branch, far in ends[network.source.bus]]
        for feeding, _, near in self._outwards:
            self._outwards += [(branch, near, far) for branch, far in ends[near] if branch is not feeding]

    def add(self, bus: str, net_kw: Array, load_kw: Array, power_factor: float) -> None:
        self._load_kva[bus] += net_kw + 1j * load_kw * np.sqrt(1 / power_factor**2 - 1)

    def check(self, result: Result, auditor: Auditor) -> None:
        """With a lenient `auditor`, overloads are only noted. The tables must be right either way."""
        with np.errstate(all="ignore"):
            voltage, current, solved = self._power_flow()
        near_kva = {
            branch.id: voltage[near] * _turns(branch, far) * current[far].conj() for branch, near, far in self._outwards
        }
        far_kva = {branch.id: voltage[far] * current[far].conj() for branch, _, far in self._outwards}
        loading = {
            each.id: np.maximum(np.abs(near_kva[each.id]), np.abs(far_kva[each.id])) / each.limit_kva
            for each in self._network.branches
        }
        magnitude = {bus: np.abs(own) for bus, own in voltage.items()}
        if not solved.all():
            _check_collapse(~solved, auditor.of("network"))
        holds = self._check_limits(loading, magnitude, solved, auditor) and bool(solved.all())
        strict = replace(auditor, lenient=False, relative_tolerance=_AGREEMENT)
        loss_kw = {name: (own - far_kva[name]).real for name, own in near_kva.items()}
        _check_table(result, "buses", "bus", {"voltage_pu": magnitude}, solved, strict)
        _check_table(result, "branches", "branch", {"loading": loading, "loss_kw": loss_kw}, solved, strict)
        if solved.all() and isinstance(stated := result.summary.get("network"), dict):
            del magnitude[self._network.source.bus]
            due = {
                "max_loading": max(own.max() for own in loading.values()),
                "min_voltage_pu": min(own.min() for own in magnitude.values()),
                "max_voltage_pu": max(own.max() for own in magnitude.values()),
                "losses_kwh": self._horizon.dt * sum(own.sum() for own in loss_kw.values()),
            }
            for key, figure in due.items():
                value = stated[key] if isinstance(stated.get(key), int | float) else np.nan
                strict.of("summary").equal(value, figure, f"network.{key} is off the AC power flow")
        if not holds and isinstance(stated := result.summary.get("network"), dict) and stated.get("holds"):
            auditor.of("summary").fault("network.holds is true, and the AC power flow says otherwise")

    def _power_flow(self) -> tuple[dict[str, Phasors], dict[str, Phasors], Mask]:
        """Each bus's voltage in per unit, the current into it in per unit of 1 kVA, and the steps that converged."""
        source = self._network.source
        voltage = dict.fromkeys(self._buses, resolve(source.voltage_pu, self._horizon, "plain", "voltage_pu") + 0j)
        for _ in range(_MOST_SWEEPS):
            current = {bus: (load_kva / voltage[bus]).conj() for bus, load_kva in self._load_kva.items()}
            for branch, near, far in reversed(self._outwards):
                current[near] += _turns(branch, far) * current[far]
            moved_pu = np.zeros(self._horizon.steps)
            for branch, near, far in self._outwards:
                impedance_pu = complex(branch.r_ohm, branch.x_ohm) / (1000 * self._buses[far].voltage_kv ** 2)
                before, voltage[far] = voltage[far], _turns(branch, far) * voltage[near] - impedance_pu * current[far]
                moved_pu = np.maximum(moved_pu, np.abs(voltage[far] - before))
            if (solved := moved_pu < _PRECISION_PU).all():
                break
        return voltage, current, solved

    def _check_limits(
        self, loading: dict[str, Array], voltage_pu: dict[str, Array], solved: Mask, auditor: Auditor
    ) -> bool:
        """Says whether all hold. Beyond the tolerance, the whole excess counts."""
        holds = True
        for branch, _, far in self._outwards:
            low, high = self._network.band(self._buses[far])
            outside_pu = np.maximum(low - voltage_pu[far], voltage_pu[far] - high)
            for subject, excess, tolerance, size, text, unit in (
                (f"branch {branch.id}", loading[branch.id] - 1, _RATING_TOLERANCE, branch.limit_kva, "rating", "kVA"),
                (f"bus {far}", outside_pu, _BAND_TOLERANCE_PU, 1.0, "voltage band", "pu"),
            ):
                if (broken := solved & (excess > tolerance + _AGREEMENT)).any():
                    holds = False
                    _check_excess(size * np.where(broken, excess, 0.0), size, text, unit, auditor.of(subject))
        return holds


def _turns(branch: Branch, far: str) -> float:
    return branch.tap_ratio if far == branch.from_bus else 1 / branch.tap_ratio


def _check_excess(excess: Array, size: float, limit: str, unit: str, auditor: Auditor) -> None:
    """What the summary lists comes from another power flow, so it may be a little less."""
    listed = [replace(own, amount=own.amount + _AGREEMENT * size) for own in auditor.admitted.get(auditor.subject, ())]
    replace(auditor, admitted={auditor.subject: listed}).at_most_or_admitted(
        excess, 0.0, f"is beyond its {limit} under AC", unit, exactly=False
    )


def _check_collapse(steps: Mask, auditor: Auditor) -> None:
    if auditor.lenient or auditor.subject in auditor.admitted:
        auditor.audit.notes.append(f"network: {_UNSOLVED} in {steps.sum()} step(s)")
    else:
        auditor.never(steps, _UNSOLVED)


def _check_table(
    result: Result, name: str, key: str, due: dict[str, dict[str, Array]], solved: Mask, auditor: Auditor
) -> None:
    if not has_table(result, name, ["time", key], list(due), auditor):
        return
    # Where there is no solution a blank is right.
    frame = result.tables[name]
    frame = frame if solved.all() else frame.fillna(dict.fromkeys(due, 0.0))
    rows = Rows(Result({}, {name: frame}), name, [key], list(due), auditor.of("network"))
    for owner in next(iter(due.values())):
        own = auditor.of(f"{key} {owner}")
        for column, stated in rows.in_every_step((owner,), own).items():
            own.equal(stated, np.where(solved, due[column][owner], stated), f"{column} is off the AC power flow")
    rows.check_all_read()
