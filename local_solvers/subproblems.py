"""The buildings' side of one ADMM search: they respond to prices, and improve their candidates in turns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from commonwatt.community.matching import TariffGroups, both_ways_pay
from commonwatt.community.member import Schedule
from commonwatt.community.spec import Array, Indices
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.candidates import Candidates
from commonwatt.local_solvers.community_problem import Others
from commonwatt.local_solvers.dispatch import Responder
from commonwatt.local_solvers.kernel.lattice import lattice_at, lattice_of
from commonwatt.local_solvers.kernel.meters import MeterPrices
from commonwatt.local_solvers.kernel_solver import Plans
from commonwatt.local_solvers.local_milp import best_alone, best_response
from commonwatt.local_solvers.programs.effort import Budget
from commonwatt.local_solvers.ties import IMPORTED


class Subproblems(Responder):
    def __init__(self, candidates: Candidates, start: rq.StartAdmm) -> None:
        self._candidates, self._solver, self._fee, self._start = candidates, candidates.solver, start.fee, start
        self._rows = list(range(len(candidates.groups)))
        self._last: Plans | None = None
        grid = start.grid_prices
        turning = both_ways_pay(grid, start.fee, grid.price_range(start.fee))
        self._solver.restart(candidates.groups, start.first_price, start.trading, turning)

    def reach(self) -> rq.Reach:
        sites, total = self._solver.sites, self._solver.total
        counts = len(self._rows), float(self._solver.is_switched.sum())
        size_kw, low_kw, high_kw = sites.buildings["size_kw"], sites.meters["low"], sites.meters["high"]
        by_bus = self._candidates.by_bus(np.broadcast_to(size_kw[:, None], low_kw.shape))
        return rq.Reach(*counts, float(total(size_kw)), total(low_kw), total(high_kw), by_bus)

    @rq.Respond.handler
    def _respond(self, request: rq.Respond) -> rq.Response:
        solver, net, exchange, grid = self._solver, request.net, request.exchange, self._start.grid_prices
        weight = request.tie_weight if request.settling or solver.can_lean else 0.0
        if weight != solver.tie_weight:
            solver.price_ties(weight)
        if request.fixed:
            solver.turn()
        buy, fee = (price + IMPORTED * weight for price in (grid.import_price, self._fee))
        own = self._at_buses(net.offer, request.buses.offer), self._at_buses(net.penalty, request.buses.penalty)
        prices = MeterPrices(buy, grid.export_price, fee, *own, exchange.offer, exchange.penalty)
        solver.iterate(prices, request.penalty, request.growth, request.sweeps)
        plans = solver.plans()
        unrest_kw = float(solver.total(solver.unrest_kw(self._last, plans))) if request.settling and self._last else 0.0
        self._last = plans
        return rq.Response(
            **vars(self._candidates.propose(plans)),
            unrest_kw=unrest_kw,
            overlap_kw=float(solver.total(solver.overlap_kw())),
            bound=0.0 if request.fixed else self._bound(net.price, exchange.price, request.buses.price),
            net_kw=solver.total(solver.sites.meters["net"]),
            exchange_kw=solver.total(solver.sites.meters["exchange"]),
            bus_net_kw=self._candidates.by_bus(solver.sites.meters["net"]),
        )

    def _bound(self, net_price: Array, exchange_price: Array, bus_price: Array) -> float:
        with self._priced(net_price, exchange_price, bus_price) as (prices, _):
            return float(self._solver.total(self._solver.bounds(prices.import_price, prices.export_price)))

    @rq.Relax.handler
    def _relax(self, request: rq.Relax) -> rq.Done:
        self._solver.relax()
        return rq.Done()

    @rq.PriceOverlap.handler
    def _price_overlap(self, request: rq.PriceOverlap) -> rq.Done:
        self._solver.storage.stores["overlap_price"] = request.price
        return rq.Done()

    @rq.Rethink.handler
    def _rethink(self, request: rq.Rethink) -> rq.PlanSums:
        solver, old = self._solver, self._candidates.latest
        with self._priced(request.net_price, request.exchange_price, request.bus_price) as (prices, groups):
            new = solver.replanned(old, lattice_at(prices, request.friction), np.inf)
        gain = solver.costs_at(old, prices, groups) - solver.costs_at(new, prices, groups)
        worthwhile = gain > request.least_gain * solver.sites.buildings["size_kw"]
        return self._candidates.propose(solver.merged(old, new, worthwhile))

    @rq.ExactBound.handler
    def _exact_bound(self, request: rq.ExactBound) -> rq.Bound:
        solver, budget = self._solver, Budget(request.effort, len(self._rows))
        with self._priced(request.net_price, request.exchange_price, request.bus_price) as (prices, groups):
            buy, sell = prices.import_price, prices.export_price
            bounds = solver.bounds(buy, sell)
        for row, effort in budget.turns(solver.by_id.tolist()):
            group = groups[row]
            member = replace(solver.members[row], import_price=buy[group], export_price=sell[group])
            found = best_alone(member, solver.dt, effort, self._known(row))
            bounds[row], budget.work_left = max(bounds[row], found.bound), budget.work_left - found.work
        return rq.Bound(float(solver.total(bounds)))

    @rq.Replan.handler
    def _replan(self, request: rq.Replan) -> rq.Loads:
        candidates, loads = self._candidates, (request.loads.deficit_kw, request.loads.surplus_kw)
        lattice = lattice_of(candidates.tariffs, self._fee, loads, request.congestion_price, request.blend)
        own = self._at_buses(request.congestion_price, request.bus_price) if request.bus_price.size else None
        candidates.propose(self._solver.replanned(candidates.latest, lattice, request.effort.seconds, own))
        return rq.Loads(lattice.deficit.T, lattice.surplus.T)

    @rq.Polish.handler
    def _polish(self, request: rq.Polish) -> rq.Loads:
        latest, problem, budget = self._candidates.latest, request.problem, Budget(request.effort, len(self._rows))
        loads, bus_kw, improved = (
            np.array([request.loads.deficit_kw, request.loads.surplus_kw]),
            request.loads.bus_kw,
            {},
        )
        for row, effort in budget.turns(self._solver.by_id.tolist()):
            member, group = self._solver.members[row], self._candidates.groups[row : row + 1]
            others = np.maximum(loads - problem.tariffs.add_up(group, latest.net_kw[row : row + 1]), 0.0)
            rest_kw = bus_kw.with_more(member.bus, -latest.net_kw[row])
            found = best_response(member, problem, Others(others[0], others[1], rest_kw), effort, self._known(row))
            budget.work_left -= found.work
            if found.schedule is not None:
                net_kw = member.net_kw(found.schedule)
                new, new_bus_kw = (
                    others + problem.tariffs.add_up(group, net_kw[None]),
                    rest_kw.with_more(member.bus, net_kw),
                )
                cost = problem.costs(new[0], new[1], True, new_bus_kw).sum() + member.device_cost(
                    found.schedule, self._solver.dt
                )
                old_cost = problem.costs(loads[0], loads[1], True, bus_kw).sum() + latest.device_costs[row].sum()
                if cost < old_cost or not latest.valid[row]:
                    loads, bus_kw, improved[row] = new, new_bus_kw, found.schedule
        self._candidates.propose(self._solver.with_schedules(latest, improved))
        return rq.Loads(loads[0], loads[1], bus_kw=bus_kw)

    def _known(self, row: int) -> Schedule | None:
        latest = self._candidates.latest
        return self._solver.schedule(latest, row) if latest.valid[row] else None

    def _at_buses(self, common: Array, by_bus: Array) -> Array:
        """A row for each building, unless no bus adds anything."""
        buses = self._candidates.buses
        return common if buses is None or not by_bus.any() else by_bus.T[buses] + common

    @contextmanager
    def _priced(
        self, net_price: Array, exchange_price: Array, bus_price: Array
    ) -> Iterator[tuple[TariffGroups, Indices]]:
        """What a kWh imported costs, and one exported earns, at the coordinator's prices; and each building's row.

        Where buses differ in price, the kernel has every building on a tariff of its own while the block runs.
        """
        buy, sell, groups = (
            self._start.grid_prices.import_price,
            self._start.grid_prices.export_price,
            self._candidates.groups,
        )
        if self._start.trading:
            buy, sell = np.minimum(buy, exchange_price + self._fee), np.maximum(sell, exchange_price)
        rows, net_price = groups, self._at_buses(net_price, bus_price)
        if net_price.ndim > 1:
            buy, sell, rows = buy[groups], sell[groups], np.arange(len(groups))
        self._solver.sites.buildings["tariff"] = rows
        try:
            yield TariffGroups(buy + net_price, sell + net_price), rows
        finally:
            self._solver.sites.buildings["tariff"] = groups
