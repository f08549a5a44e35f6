"""The extensive form: every device in every scenario, with the bids, in one programme."""

from dataclasses import dataclass, replace
from math import inf
from operator import attrgetter
from time import perf_counter

import numpy as np

from commonwatt.community.errors import NoPlanError
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.community.store import Store
from commonwatt.local_solvers.formulation import add_store
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder, Solution
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.markets.aggregator.fleet import Fleet
from commonwatt.markets.aggregator.trading import BidProblem, Plan

_OVERLAP_KW = 1e-7
_MAX_DIVES = 5
_OBJECTIVE = attrgetter("outcome.objective")
# Branch and bound over a whole fleet rarely ends, so it gets this much work where the user sets no time limit.
_BRANCHING_WORK = 60.0


class ExtensiveForm(Frozen):
    """`charge` and `discharge` are columns by scenario, device and step."""

    program: Program
    volumes: list[Indices]
    charge: Indices
    discharge: Indices

    def plan(self, problem: BidProblem, fleet: Fleet, x: Array, bound: float) -> Plan:
        power_kw = fleet.one_way(x[self.charge], x[self.discharge])
        outcome = problem.evaluate([x[volumes] for volumes in self.volumes], fleet.plan_totals(power_kw))
        return Plan(outcome, power_kw, bound)


@dataclass(frozen=True)
class Central:
    """The relaxation first. It is exact unless wasting energy pays; only then do directions need deciding."""

    gap: float
    time_limit: float = inf

    def __call__(self, problem: BidProblem, fleet: Fleet) -> Plan:
        deadline = perf_counter() + self.time_limit
        form = extensive_form(problem, fleet)
        relaxed = _relaxation(form, deadline)
        if relaxed.x is None or not relaxed.proven:
            raise NoPlanError(
                f"the extensive form was not solved in {self.time_limit:g} s; raise --time-limit, or use --method admm"
            )
        best = form.plan(problem, fleet, x := relaxed.x, -relaxed.bound)
        for _ in range(_MAX_DIVES):
            both = np.minimum(x[form.charge], x[form.discharge]) > _OVERLAP_KW
            if best.gap <= self.gap or not both.any():
                break
            high = form.program.high.copy()
            high[np.where(fleet.one_way(x[form.charge], x[form.discharge]) > 0, form.discharge, form.charge)[both]] = 0
            form = replace(form, program=replace(form.program, high=high))
            if (found := _relaxation(form, deadline).x) is None:
                break
            best = max(best, form.plan(problem, fleet, x := found, best.bound), key=_OBJECTIVE)
        return best if best.gap <= self.gap else self._branch(problem, fleet, best, deadline)

    def _branch(self, problem: BidProblem, fleet: Fleet, best: Plan, deadline: float) -> Plan:
        form = extensive_form(problem, fleet, relaxed=False)
        exact = solve(form.program, Effort(self.gap, work=_BRANCHING_WORK).unless_timed(deadline - perf_counter()))
        best = replace(best, bound=best.bound if exact.infeasible else min(best.bound, -exact.bound))
        return best if exact.x is None else max(best, form.plan(problem, fleet, exact.x, best.bound), key=_OBJECTIVE)


def _relaxation(form: ExtensiveForm, deadline: float) -> Solution:
    """The interior-point method beats the simplex method here, and by more as the fleet grows."""
    return solve(form.program, Effort().unless_timed(deadline - perf_counter()), interior_point=True)


def extensive_form(problem: BidProblem, fleet: Fleet, relaxed: bool = True) -> ExtensiveForm:
    builder = ProgramBuilder(relaxed=relaxed)
    rows = problem.add_to(builder, np.stack([np.zeros(fleet.driving_wear.shape), -fleet.driving_wear]))
    charge, discharge = np.empty((2, *fleet.shape), np.int64)
    for scenario, device in np.ndindex(fleet.shape[:2]):
        columns = add_store(builder, _store(fleet, scenario, device), fleet.dt)
        charge[scenario, device], discharge[scenario, device] = columns.charge, columns.discharge

    def spread(values: Array | Indices) -> np.ndarray:
        return np.broadcast_to(values, fleet.shape).ravel()

    for flow, sign, cost in ((charge, 1.0, fleet.charge_cost), (discharge, -1.0, fleet.discharge_cost)):
        builder.add(spread(rows.draw[:, None]), sign, flow.ravel())
        builder.add(spread(rows.cost[:, None]), spread(cost), flow.ravel())
    return ExtensiveForm(builder.build(), rows.volumes, charge, discharge)


def _store(fleet: Fleet, scenario: int, device: int) -> Store:
    """Its costs enter through the profit of each step, which the risk term needs."""
    packs, needs = fleet.packs, fleet.needs
    plugged, free = needs.plugged[scenario, device], np.zeros(fleet.shape[2])
    return Store(
        "device",
        "wear",
        first=0,
        charge_kw=plugged * packs.charge_kw[device],
        discharge_kw=plugged * packs.discharge_kw[device],
        charge_cost=free,
        discharge_cost=free,
        low_kwh=needs.low_kwh[scenario, device],
        high_kwh=free + packs.high_kwh[device],
        initial_kwh=fleet.initial_kwh[device, 0],
        charge_efficiency=packs.charge_efficiency[device, 0],
        discharge_efficiency=packs.discharge_efficiency[device, 0],
        retention=packs.retention[device, 0],
        drain_kwh=needs.driving_kwh[scenario, device],
    )
