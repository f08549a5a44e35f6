"""Some buildings that answer the coordinator together, with sums."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.lattice import lattice_of
from commonwatt.local_solvers.kernel.meters import Signal
from commonwatt.local_solvers.kernel_solver import KernelSolver, Plans, load_kernel
from commonwatt.local_solvers.local_milp import Effort, best_alone, best_response, efforts
from commonwatt.local_solvers.osqp_solver import OsqpSolver
from commonwatt.local_solvers.pool import Pool

Sums = dict[str, Array]


class Pack:
    """The ADMM worker. Its operations take numbers and arrays, and their answers add up over packs.

    It holds two sets of plans: the `latest` that it has shown, and the `best`, which it was told to keep.
    """

    def __init__(self, members: Sequence[Member], params: Parameters, local_solver: str = "auto") -> None:
        load_kernel()
        self.members, self.params, self.local_solver = members, params, local_solver
        self.engine = (OsqpSolver if local_solver == "osqp" else KernelSolver)(members, params.horizon.dt)
        self.best: Plans | None = None
        self._fixed = False
        self._next_turn = 0

    @property
    def schedules(self) -> list[Schedule]:
        """The best plan of each member."""
        assert self.best is not None, "no plan has been kept"
        return [self.engine.schedule(self.best, row) for row in range(len(self.members))]

    def use_tariffs(self, tariffs: TariffGroups) -> None:
        """Sets the groups by which this pack adds up, and forgets the best plans."""
        self._tariffs, self._rows, self.best = tariffs, tariffs.rows(self.members), None
        self.engine.prepare(self._rows, trading=False)

    def begin(
        self, import_price: Array, export_price: Array, buy: Array, sell: Array, trading: bool, price: Array
    ) -> Sums:
        """Starts a search. The first four have a row per tariff group; `price` is a first guess, per step."""
        self._buy, self._sell, self._trading = buy, sell, trading
        self.use_tariffs(TariffGroups(import_price, export_price))
        self.engine.restart(self._rows, price)
        self.engine.prepare(self._rows, trading)
        self._fixed, meters = False, self.engine.sites.meters
        return {
            "buildings": np.array(float(len(self.members))),
            "size_kw": self.engine.sites.buildings["size_kw"].sum(),
            "low_kw": meters["low"].sum(axis=0),
            "high_kw": meters["high"].sum(axis=0),
        }

    def respond(
        self, offers: Array, penalties: Array, prices: Array, penalty: float, growth: float, sweeps: int, keep: bool
    ) -> Sums:
        """One round. The three arrays have a row for the net load and one for the exchange.

        `keep` says that the plans shown last are the best so far. The bound is taken at `prices`.
        """
        if keep:
            self.keep()
        if self._fixed:
            self.engine.turn()
        signal = Signal(self._buy, self._sell, self.params.fee, offers[0], penalties[0], offers[1], penalties[1])
        self.engine.iterate(signal, penalty, growth, sweeps)
        meters = self.engine.sites.meters
        return {
            "coupled_kw": np.array([meters["net"].sum(axis=0), meters["exchange"].sum(axis=0)]),
            "bound": np.array(0.0) if self._fixed else self.engine.bounds(*self._prices_at(prices)).sum(),
            **self.show(self.engine.plans()),
        }

    def keep(self) -> Sums:
        self.best = self.latest
        return {}

    def relax(self) -> Sums:
        self._fixed = False
        self.engine.relax()
        return {}

    def fix(self, threshold: float) -> Sums:
        """Fixes directions: by rounding the iterate, or with `threshold` 0 as in the latest plans."""
        self._fixed = True
        if not threshold:
            self.engine.move_to(self.latest)
        self.engine.fix(self.latest, threshold)
        return {}

    def resume(self) -> Sums:
        """Makes the best plans, if there are any, the latest."""
        return self.show(self.best or self.latest)

    def repair(self) -> Sums:
        """Replaces each latest plan that breaks one of its building's limits."""
        return self.show(self.engine.repaired(self.latest))

    def exact_bound(self, prices: Array, tolerance: float, seconds: float) -> Sums:
        """The bound at `prices`, tightened by local MILPs for as many buildings as the time allows."""
        buy, sell = self._prices_at(prices)
        bounds = self.engine.bounds(buy, sell)
        for row, effort in self._turns(tolerance, seconds):
            member = replace(self.members[row], import_price=buy[self._rows[row]], export_price=sell[self._rows[row]])
            bounds[row] = max(bounds[row], best_alone(member, self.engine.dt, effort, self._known(row))[1])
        return {"bound": bounds.sum()}

    def replan(self, deficit_kw: Array, surplus_kw: Array, seconds: float, net_price: Array, blend: float) -> Sums:
        """Each store in turn replans against the community's true cost. The sums given include this pack's."""
        lattice = lattice_of(self._tariffs, self.params.fee, (deficit_kw, surplus_kw), net_price, blend)
        self.show(self.engine.replanned(self.latest, lattice, seconds))
        return {"deficit_kw": lattice.deficit.T, "surplus_kw": lattice.surplus.T}

    def polish(
        self, deficit_kw: Array, surplus_kw: Array, overload_price: float, tolerance: float, seconds: float
    ) -> Sums:
        """Each building in turn takes its best response to the others. The sums given include this pack's."""
        pool, dt = Pool(self.params, self._tariffs, overload_price), self.engine.dt
        totals, improved = np.array([deficit_kw, surplus_kw]), {}
        for row, effort in self._turns(tolerance, seconds):
            member, group = self.members[row], self._rows[row : row + 1]
            others = np.maximum(totals - self._tariffs.add_up(group, self.latest.net_kw[row : row + 1]), 0.0)
            schedule = best_response(member, pool, (others[0], others[1]), effort, self._known(row))
            if schedule is not None:
                new = others + self._tariffs.add_up(group, member.net_kw(schedule)[None])
                before = pool.costs(*totals).sum() + self.latest.device_costs[row].sum()
                if pool.costs(*new).sum() + member.device_cost(schedule, dt) < before or not self.latest.valid[row]:
                    totals, improved[row] = new, schedule
        self.show(self.engine.with_schedules(self.latest, improved))
        return {"deficit_kw": totals[0], "surplus_kw": totals[1]}

    def _known(self, row: int) -> Schedule | None:
        return self.engine.schedule(self.latest, row) if self.latest.valid[row] else None

    def _turns(self, tolerance: float, seconds: float) -> Iterator[tuple[int, Effort]]:
        """The buildings, from where the last turns stopped, each with a share of the time left."""
        for effort in efforts(len(self.members), tolerance, seconds):
            row, self._next_turn = self._next_turn, (self._next_turn + 1) % len(self.members)
            yield row, effort

    def _prices_at(self, prices: Array) -> tuple[Array, Array]:
        """What a kWh imported costs, and one exported earns, for each tariff at the coordinator's prices."""
        buy, sell = self._buy, self._sell
        if self._trading:
            buy, sell = np.minimum(buy, prices[1] + self.params.fee), np.maximum(sell, prices[1])
        return buy + prices[0], sell + prices[0]

    def show(self, plans: Plans) -> Sums:
        """Makes some plans the latest, and adds them up."""
        self.latest = plans
        deficit_kw, surplus_kw = self._tariffs.add_up(self._rows, plans.net_kw)
        return {
            "deficit_kw": deficit_kw,
            "surplus_kw": surplus_kw,
            "device_costs": plans.device_costs.sum(axis=0),
            "invalid": np.array(float((~plans.valid).sum())),
        }
