"""Each building's round solved as one quadratic programme by OSQP: the kernel's reference."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.local_solvers.formulation import add_devices, add_meter, add_peak
from commonwatt.local_solvers.kernel.meters import EITHER_WAY, IMPORTING, PEAK, MeterPrices
from commonwatt.local_solvers.kernel.storage import CHARGE, DISCHARGE, START_SHARE
from commonwatt.local_solvers.kernel_solver import KernelSolver
from commonwatt.local_solvers.programs.program import ProgramBuilder, scaled

MAX_ITERATIONS = 50_000
_TOLERANCE = 1e-5
# A light pull of every power towards its last value, without which OSQP crawls on a near-linear problem.
_DAMPING = 0.05


class BuildingQP:
    """One building's convex round, set up once and warm-started."""

    def __init__(self, member: Member, dt: float, buy: Array, sell: Array, fee: Array | None) -> None:
        builder, steps = ProgramBuilder(relaxed=True), len(buy)
        self.devices = add_devices(builder, member, dt)
        priced = replace(member, import_price=buy, export_price=sell)
        self.turning = np.ones(steps, bool) if fee is not None else sell > buy
        self.meter = meter = add_meter(builder, priced, self.devices.balance, dt, fee, self.turning)
        self.peak_rows = add_peak(builder, member, meter)
        self.net, self.exchange = (builder.columns(steps, low=-np.inf) for _ in range(2))
        trade = [(1.0, meter.community_import), (-1.0, meter.community_export)]
        builder.rows(steps, [(-1.0, self.exchange), *trade], 0.0, 0.0)
        builder.rows(steps, [(-1.0, self.net), (1.0, meter.grid_import), (-1.0, meter.grid_export), *trade], 0.0, 0.0)
        self.powers = np.concatenate([self.devices.charge, self.devices.discharge])
        self.program = builder.build()
        self._scaled, self._column_unit, self._row_unit, self._cost_unit = scaled(self.program)
        self._solver: Any = None

    def solve(
        self, cost: Array, stiffness: Array, anchor: Array, low: Array, high: Array
    ) -> tuple[Array, Array] | None:
        """Minimises `cost . x + stiffness / 2 * (x - anchor)^2`; gives x and the rows' duals, or None on a stall."""
        import osqp

        unit, count = self._column_unit, len(cost)
        diagonal = stiffness * unit**2 / self._cost_unit
        vectors = {
            "q": (cost - stiffness * anchor) * unit / self._cost_unit,
            "l": np.concatenate([self._scaled.row_low, low / unit]),
            "u": np.concatenate([self._scaled.row_high, high / unit]),
        }
        if self._solver is None:
            self._solver = osqp.OSQP()
            self._solver.setup(
                P=sparse.csc_matrix((diagonal, np.arange(count), np.arange(count + 1))),
                A=sparse.csc_matrix(sparse.vstack([self._scaled.matrix, sparse.eye(count)])),
                **vectors,
                eps_abs=_TOLERANCE,
                eps_rel=_TOLERANCE,
                max_iter=MAX_ITERATIONS,
                verbose=False,
            )
        else:
            self._solver.update(Px=diagonal, **vectors)
        answer = self._solver.solve(raise_error=False)
        if answer.info.status != "solved":
            return None
        return answer.x * unit, -answer.y[: len(self._row_unit)] * self._cost_unit / self._row_unit


class OsqpSolver(KernelSolver):
    """Replaces the kernel's sweeps by OSQP. The kernel only moves stores exactly onto their limits, and breaks ties."""

    noise = 1e-3
    can_lean = False

    def restart(
        self, tariff_rows: Indices, price: Array, trading: bool, both_ways_pay: Mask, warm: bool = False
    ) -> None:
        super().restart(tariff_rows, price, trading, np.zeros_like(both_ways_pay), warm)
        self._trading = trading
        self._problems: dict[int, BuildingQP] = {}

    def iterate(self, prices: MeterPrices, penalty: float, growth: float, sweeps: int) -> None:
        if self.tie_weight:
            return super().iterate(prices, penalty, growth, sweeps)
        for row in np.flatnonzero(self.sites.buildings["active"]).tolist():
            if row not in self._problems:
                tariff, fee = self.sites.buildings["tariff"][row], prices.fee if self._trading else None
                self._problems[row] = BuildingQP(
                    self.members[row], self.dt, prices.buy[tariff], prices.sell[tariff], fee
                )
            problem = self._problems[row]
            answer = problem.solve(*self._objective(problem, row, prices, penalty), *self._limits(problem, row, prices))
            if answer is None:
                self.stalled.add(self.members[row].id)
            else:
                self._take(problem, row, *answer)
        return super().iterate(prices, penalty, growth, 0)

    def _objective(
        self, problem: BuildingQP, row: int, prices: MeterPrices, penalty: float
    ) -> tuple[Array, Array, Array]:
        meters, scale = self.sites.meters[row], self.dt / self.sites.buildings["size_kw"][row]
        cost = problem.program.cost.copy()
        stiffness, anchor = np.zeros_like(cost), np.zeros_like(cost)
        net_price, net_penalty = (each[row] if each.ndim > 1 else each for each in prices[3:5])
        for columns, price, weight, before in (
            (problem.net, net_price, net_penalty, meters["net"]),
            (problem.exchange, prices.exchange_price, prices.exchange_penalty, meters["exchange"]),
            (problem.powers, 0.0, _DAMPING * penalty, self.storage.steps[[CHARGE, DISCHARGE], self.part(row)].ravel()),
        ):
            cost[columns] += self.dt * price
            stiffness[columns], anchor[columns] = scale * weight, before
        return cost, stiffness, anchor

    def _limits(self, problem: BuildingQP, row: int, prices: MeterPrices) -> tuple[Array, Array]:
        """The columns' bounds, with the directions that the integer stage has fixed."""
        low, high = problem.program.low.copy(), problem.program.high.copy()
        low[problem.powers], high[problem.powers] = self.power_ranges(row)
        side, meter = self.sites.meters["side"][row], problem.meter
        fixed = problem.turning & (side != EITHER_WAY)
        for columns in (meter.grid_import, meter.community_import):
            high[columns[fixed & (side != IMPORTING)]] = 0.0
        for columns in (meter.grid_export, meter.community_export):
            high[columns[fixed & (side == IMPORTING)]] = 0.0
        return low, high

    def _take(self, problem: BuildingQP, row: int, x: Array, duals: Array) -> None:
        building, meters, prices = self.sites.buildings[row], self.sites.meters[row], duals / self.dt
        self.storage.steps[[CHARGE, DISCHARGE], self.part(row)] = x[problem.powers].reshape(2, -1)
        # The bound and the integer stage must see that a meter stands at zero, or at a limit.
        net, noise = x[problem.net], 10 * _TOLERANCE * building["size_kw"]
        for level in (0.0, meters["low"], meters["high"]):
            net = np.where(np.abs(net - level) < noise, level, net)
        meters["drawn"] = meters["net"] = net
        meters["exchange"], meters["price"] = x[problem.exchange], prices[problem.devices.balance]
        tolls = [-duals[columns.allowance_row].sum() for columns in problem.devices.stores]
        self.storage.stores["allowance_price"][building["first_store"] : building["last_store"]] = np.maximum(
            tolls, 0.0
        )
        for name, rows in zip(("charge_price", "discharge_price"), problem.devices.charger_rows, strict=False):
            self.sites.chargers[name][row] = np.maximum(-prices[rows], 0.0)
        if len(problem.devices.inverter_rows):
            self.sites.inverters["price"][row] = -prices[problem.devices.inverter_rows]
        if building["peak_rate"]:
            self._take_peak(row, np.maximum(-prices[problem.peak_rows], 0.0))
        firsts = self.storage.stores["start"][building["first_store"] : building["last_store"]]
        for first, own in zip(firsts.tolist(), problem.devices.stores, strict=True):
            if len(own.starts):
                shares = np.where(x[own.starts] > 10 * _TOLERANCE, x[own.starts], 0.0)
                self.storage.steps[START_SHARE, first : first + len(shares)] = shares / shares.sum()

    def _take_peak(self, row: int, parts: Array) -> None:
        """The bound holds only if a period's parts add up to no more than the peak's price."""
        peak, rate = self.sites.peak_tables[row], self.sites.buildings["peak_rate"][row]
        peak[PEAK.price, peak[PEAK.free] < np.inf] = parts
        for period in self.members[row].periods:
            peak[PEAK.price, period] *= rate / max(peak[PEAK.price, period].sum(), rate)
            peak[PEAK.rise, period] = (self.sites.meters["net"][row] - peak[PEAK.free])[period].max(initial=0.0)
