"""Each building's own optimum with no sharing: the kernel first, and a local MILP where that leaves a gap."""

from dataclasses import replace

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Schedule
from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.local_solvers.kernel.lattice import lattice_at
from commonwatt.local_solvers.kernel.meters import MeterPrices
from commonwatt.local_solvers.kernel_solver import KernelSolver, Plans
from commonwatt.local_solvers.local_milp import best_alone
from commonwatt.local_solvers.programs.effort import Budget, Effort, gap_divisor
from commonwatt.local_solvers.ties import FADING_WEIGHTS, IMPORTED, STILL, softness_at
from commonwatt.local_solvers.tuning import INNER_PENALTY, growth_after, tariff_scale

_SWEEPS = 10
_RELAXED_ROUNDS, _FIXED_ROUNDS, _REPLANS = 15, 8, 3
_WARM_SOFTNESS = 0.5
# With less work than this for each building, MILPs go only to those that are so many times their gap from a proof.
AMPLE_WORK, _FAR_FROM_PROOF = 0.125, 20.0
# They then get no more than this, which finds a better plan. The rest would go into its proof.
_SCARCE_WORK = 0.2
_MEMBERS_AT_ONCE = 2000
_TIE_ROUNDS, _LAST_WEIGHTS, _NO_MONEY = 20, (1e-4, 1e-5), 1e-9


class StandAlone:
    """The best stand-alone `plans` found, their `costs`, and a lower bound on each."""

    plans: Plans

    def __init__(
        self, solver: KernelSolver, effort: Effort, warm: bool = False, tariffs: TariffGroups | None = None
    ) -> None:
        """Aims at the effort's relative gap for each building. Overwrites the solver's iterate.

        If `warm`, it starts from that iterate. `tariffs` must include those of the solver's members.
        """
        self._solver, self._gap = solver, effort.gap
        members = solver.members
        self._tariffs = tariffs or TariffGroups.of(members)
        self._rows = self._tariffs.rows(members)
        self.costs, self.bounds = np.full(len(members), np.inf), np.full(len(members), -np.inf)
        self._scale = tariff_scale(self._tariffs.import_price, self._tariffs.export_price) or 1.0
        self._untied = np.ones(len(members), np.bool_)
        if warm:
            self._plan_from_iterate()
            self._plan_open_ones_afresh(replace(effort, work=0.0))
        else:
            self._plan_from_idle()
        self._solve_exactly(effort)
        self.bounds = np.minimum(self.bounds, self.costs)
        solver.sites.buildings["active"] = 1

    def _plan_from_idle(self) -> None:
        solver = self._solver
        self._restart()
        self.plans = solver.plans()
        self._iterate(_RELAXED_ROUNDS, fixed=False)
        solver.fix(solver.plans(), 0.5)
        self._iterate(_FIXED_ROUNDS, fixed=True)
        self._keep_better(solver.repaired(self._merged(solver.plans(), self.costs == np.inf)))
        if (self._tariffs.export_price > self._tariffs.import_price).any() or solver.storage.stores["starts"].any():
            self._replan()

    def _plan_from_iterate(self) -> None:
        """A building's plan in the community is near its plan alone, so a few sweeps prove most of them."""
        solver, buy, sell = self._solver, self._tariffs.import_price, self._tariffs.export_price
        price = np.minimum(np.maximum(solver.sites.meters["price"], sell[self._rows]), buy[self._rows])
        solver.restart(self._rows, price, False, sell > buy, warm=True)
        solver.sites.buildings["active"] = 1
        self._sweep(0, False, _WARM_SOFTNESS)
        self.plans, self.bounds = solver.plans(), solver.bounds(buy, sell)
        self.costs = np.where(self.plans.valid, self._costs(self.plans), np.inf)
        self._iterate(1, fixed=False, softness=_WARM_SOFTNESS)

    def _plan_open_ones_afresh(self, effort: Effort) -> None:
        """So a warm start gives a proven cost, or one as low as without it.

        They get solvers of their own, in which a round costs nothing for the buildings that are done.
        """
        solver, unproven, found = self._solver, self._open(), dict[int, Schedule]()
        for start in range(0, len(unproven), _MEMBERS_AT_ONCE):
            rows = unproven[start : start + _MEMBERS_AT_ONCE]
            own = KernelSolver([solver.members[row] for row in rows], solver.dt)
            fresh = StandAlone(own, effort, tariffs=self._tariffs)
            self.bounds[rows] = np.maximum(self.bounds[rows], fresh.bounds)
            found |= {row: own.schedule(fresh.plans, k) for k, row in enumerate(rows.tolist())}
        if found:
            self._keep_better(solver.with_schedules(self.plans, found))

    def break_ties(self) -> None:
        """Takes each plan that the secondary aim picks, where it costs no more than the gap has room for."""
        solver, allowances = self._solver, self._allowances()
        ceilings = np.maximum(self.bounds + 0.99 * allowances, self.costs + 0.1 * allowances) + _NO_MONEY
        self._restart()
        for threshold in (None, 0.5, 0.0):
            if threshold == 0:
                solver.move_to(self.plans)
            if threshold is not None:
                solver.fix(solver.plans(), threshold, gather=threshold > 0)
            for weight in (*FADING_WEIGHTS, *_LAST_WEIGHTS):
                plans = self._follow_aim(weight, fixed=threshold is not None)
                if weight <= FADING_WEIGHTS[-1]:
                    plans = plans if threshold is None else solver.repaired(self._merged(plans, self._untied))
                    costs = self._costs(plans)
                    take = self._untied & plans.valid & (costs <= ceilings)
                    self.plans, self.costs = self._merged(plans, take), np.where(take, costs, self.costs)
                    self._untied &= ~take
        self._untied[:], self.bounds = False, np.minimum(self.bounds, self.costs)
        solver.sites.buildings["active"] = 1

    def _restart(self) -> None:
        buy, sell = self._tariffs.import_price, self._tariffs.export_price
        self._solver.restart(self._rows, buy[self._rows], False, sell > buy)

    def _follow_aim(self, weight: float, fixed: bool) -> Plans:
        solver, buildings, plans = self._solver, self._solver.sites.buildings, self._solver.plans()
        buildings["active"], softness = self._untied, softness_at(weight) if weight in FADING_WEIGHTS else 1.0
        solver.price_ties(weight * self._scale)
        for done in range(_TIE_ROUNDS):
            if not buildings["active"].any():
                break
            self._sweep(done, fixed, softness)
            before, plans = plans, solver.plans()
            still_kw = STILL * weight * buildings["size_kw"] * plans.net_kw.shape[1]
            buildings["active"] &= solver.unrest_kw(before, plans) > still_kw
        return plans

    def _sweep(self, done: int, fixed: bool, softness: float = 1.0) -> None:
        solver, zero = self._solver, np.zeros_like(self._tariffs.import_price[0])
        if fixed:
            solver.turn()
        buy = self._tariffs.import_price + IMPORTED * solver.tie_weight
        prices = MeterPrices(buy, self._tariffs.export_price, zero, zero, zero, zero, zero)
        penalty = INNER_PENALTY * self._scale * softness
        KernelSolver.iterate(solver, prices, penalty, growth_after(done * _SWEEPS // 3), _SWEEPS)

    def _allowances(self) -> Array:
        turnover = self._solver.costs_at(self.plans, self._tariffs, self._rows, np.abs)
        return self._gap * gap_divisor(self.bounds, turnover)

    def _open(self) -> Indices:
        return np.flatnonzero(~(self.costs - self.bounds <= self._allowances()) | (self.costs == np.inf))

    def _activate_open(self) -> bool:
        self._solver.sites.buildings["active"] = active = np.isin(np.arange(len(self.costs)), self._open())
        return bool(active.any())

    def _iterate(self, rounds: int, fixed: bool, softness: float = 1.0) -> None:
        solver, buy, sell = self._solver, self._tariffs.import_price, self._tariffs.export_price
        for done in range(rounds):
            if not self._activate_open():
                return
            self._sweep(done, fixed, softness)
            self.bounds = np.maximum(self.bounds, solver.bounds(buy, sell))
            self._keep_better(solver.plans())

    def _replan(self) -> None:
        """Finds the steps in which an appliance should start, or a meter change sides because export pays more."""
        solver = self._solver
        for _ in range(_REPLANS):
            self._activate_open()
            plans = solver.replanned(self.plans, lattice_at(self._tariffs), np.inf)
            self._keep_better(plans)
            solver.move_to(plans)
            solver.fix(plans, 0.0)
            self._iterate(_FIXED_ROUNDS, fixed=True)

    def _solve_exactly(self, each: Effort) -> None:
        solver, allowances, rows, found = self._solver, self._allowances(), self._open(), {}
        budget, unproven = Budget(each, len(self.costs)), self.costs - self.bounds
        if is_scarce := each.work < AMPLE_WORK:
            rows = rows[unproven[rows] > _FAR_FROM_PROOF * allowances[rows]]
            rows = rows[np.argsort(allowances[rows] / unproven[rows], kind="stable")]
        for row, effort in budget.turns(rows.tolist()):
            work = min(effort.work, _SCARCE_WORK) if is_scarce else effort.work
            effort = replace(effort, gap=0.0, absolute_gap=0.9 * allowances[row], work=work)
            schedule, bound, work = best_alone(solver.members[row], solver.dt, effort, solver.schedule(self.plans, row))
            self.bounds[row], budget.work_left = max(self.bounds[row], bound), budget.work_left - work
            if schedule is not None:
                found[row] = schedule
        if found:
            self._keep_better(solver.with_schedules(self.plans, found))

    def _costs(self, plans: Plans) -> Array:
        return self._solver.costs_at(plans, self._tariffs, self._rows)

    def _keep_better(self, plans: Plans) -> None:
        costs = self._costs(plans)
        better = plans.valid & (costs < self.costs)
        self.plans, self.costs = self._merged(plans, better), np.where(better, costs, self.costs)

    def _merged(self, plans: Plans, take: Mask) -> Plans:
        return self._solver.merged(self.plans, plans, take)
