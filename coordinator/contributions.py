"""The values of the rule `contribution`: gathers the members, and spreads their coalitions over the workers."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from hashlib import sha256
from itertools import chain

import numpy as np
import pandas as pd

from commonwatt.community.errors import SolverError
from commonwatt.community.member import Member, Schedule
from commonwatt.community.network.bus_sums import sum_by_bus
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import saving_before_transfer
from commonwatt.community.settlement.coalitions import Coalition, CoalitionGame
from commonwatt.community.spec import Array
from commonwatt.coordinator.coalition_plans import Coalitions, Worth
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, WorkerLost
from commonwatt.local_solvers.dispatch import Request
from commonwatt.local_solvers.requests import Compute, HandOver, HandOverPlans

_COALITIONS_PER_REQUEST = 8
_LABELS = ("id", "notes", "device")
_ROUNDING = 1e-6
# On a non-convex problem the bound lags behind a good plan, so only a wide gap earns a warning.
_WIDE_GAP = 0.01


class Contributions:
    """Keeps each coalition's worth, for another method on the same members and for a run that lost a worker."""

    def __init__(self, runtime: OpenRuntime, params: Parameters, best_effort: bool) -> None:
        self._runtime, self._params, self._best_effort = runtime, params, best_effort
        self._known: dict[bytes, dict[Coalition, Worth]] = {}

    def added_to(self, accounts: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """The incumbents' accounts with each member's contribution, and any warning."""
        members = list(chain(*self._runtime.each(HandOver())))
        schedules, costs, loads = zip(*chain(*self._runtime.each(HandOverPlans())), strict=True)
        cost_alone, alone_kw = np.array(costs), np.array(loads)
        if not (found := np.isfinite(cost_alone)).all():
            raise SolverError(
                f"sharing.rule: contribution needs a stand-alone plan for building {members[found.argmin()].id}, "
                "and none was found; allow the run more time, or choose another rule"
            )
        if self._best_effort:
            members = [_as_served(*pair, self._params.horizon.dt) for pair in zip(members, schedules, strict=True)]
        # Kinds are numbered by content, so that neither the members' order nor their names change anything.
        _, first, kinds = np.unique([_digest(each).hex() for each in members], return_index=True, return_inverse=True)
        feeder_kw = alone_kw[first][np.sort(kinds)].sum(axis=0)
        coalitions = Coalitions(
            self._params, [members[k] for k in first], cost_alone[first], alone_kw[first], feeder_kw
        )
        if self._params.grid is not None:
            everyone = first[np.sort(kinds)]
            buses = np.array([members[row].bus for row in everyone])
            kvar = np.array([members[row].kvar_per_kw * members[row].load_kw for row in everyone])
            coalitions = replace(
                coalitions, bus_kw=sum_by_bus(buses, alone_kw[everyone]), bus_kvar=sum_by_bus(buses, kvar)
            )
        game = CoalitionGame(kinds.tolist(), self._params.horizon.steps)
        worths = self._planned(replace(coalitions, is_sampled=game.is_sampled), game.coalitions)
        value, error = game.values({coalition: worth.saving for coalition, worth in worths.items()})
        rest = saving_before_transfer(accounts).sum() - value.sum()
        value = value + rest * _shares_of_rest(value, alone_kw, coalitions.overload_pressure()[kinds])
        # Stand-alone plans are not unique, and may leave identical members different shares of the peak charge.
        cost = accounts["cost_alone"].to_numpy() - value
        pooled = (np.bincount(kinds, cost) / np.bincount(kinds))[kinds]
        valued = accounts.assign(contribution=accounts["cost_alone"] - pooled, contribution_error=error)
        return valued, _gap_warning([worth.gap for worth in worths.values()])

    def _planned(self, coalitions: Coalitions, needed: Sequence[Coalition]) -> dict[Coalition, Worth]:
        known = self._known.setdefault(_digest(coalitions), {})
        missing = [coalition for coalition in needed if coalition not in known]
        waiting = (missing[k : k + _COALITIONS_PER_REQUEST] for k in range(0, len(missing), _COALITIONS_PER_REQUEST))
        queue: dict[int, Request[list[Worth]]] = {}
        asked: dict[int, list[Coalition]] = {}

        def ask(worker: int) -> None:
            if some := next(waiting, None):
                asked[worker], queue[worker] = some, Compute(partial(coalitions.worths, some))

        for worker in range(min(self._runtime.size, self._runtime.cores)):
            ask(worker)
        for worker, answer in self._runtime.as_answered(queue):
            if isinstance(answer, WorkerLost):
                raise answer
            known.update(zip(asked[worker], answer, strict=True))
            ask(worker)
        return {coalition: known[coalition] for coalition in needed}


def _as_served(member: Member, schedule: Schedule, dt: float) -> Member:
    """Asks only for what the plan delivers, so that the cost of an unmet request is saved by its own member."""
    stores = []
    for store, charge_kw, discharge_kw in member.powers(schedule):
        held_kwh = store.energy_kwh(charge_kw, discharge_kw, dt)
        stores.append(replace(store, low_kwh=np.where(held_kwh < store.low_kwh - _ROUNDING, held_kwh, store.low_kwh)))
    return replace(member, stores=tuple(stores))


def _shares_of_rest(value: Array, alone_kw: Array, overload_kw: Array) -> Array:
    """The plan's saving differs from the game's by the cost of ending an overload, or else just by its gap."""
    causing = np.maximum(alone_kw * overload_kw * (np.abs(overload_kw) > _ROUNDING), 0.0).sum(axis=1)
    weight = next(each for each in (causing, np.maximum(value, 0.0), np.ones(len(value))) if each.any())
    return np.asarray(weight / weight.sum())


def _gap_warning(gaps: list[float]) -> list[str]:
    if not (wide := sum(gap > _WIDE_GAP for gap in gaps)):
        return []
    return [
        f"contribution: the plans of {wide} of {len(gaps)} coalitions are not proven to within {_WIDE_GAP:.0%}, as may "
        "happen where tariffs or minimum powers make the problem non-convex; the bills add up, but their split is less "
        "certain"
    ]


def _digest(value: object) -> bytes:
    """Equal for equal numbers, whatever the names and the order of the devices."""
    if is_dataclass(value):
        parts = [_digest(getattr(value, field.name)) for field in fields(value) if field.name not in _LABELS]
    elif isinstance(value, tuple | list):
        parts = sorted(map(_digest, value))
    else:
        parts = [(value + 0.0).tobytes() if isinstance(value, np.ndarray) else repr(value).encode()]
    return sha256(b"".join(parts)).digest()
