"""The six flows between microgrid (M), vehicles (V) and grid (G), under weighted objectives."""

from dataclasses import replace

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.member import Schedule
from commonwatt.community.parameters import Feeder, Parameters, Sharing, Tariff
from commonwatt.community.spec import Array, Frozen
from commonwatt.local_solvers.formulation import add_devices, add_meter, tighten
from commonwatt.local_solvers.overhang import with_least_ends
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder
from commonwatt.local_solvers.shortfalls import shortfalls_in
from commonwatt.markets.notes import warn_once_of_each_kind
from commonwatt.markets.parking_lot.fleet import parked_lot
from commonwatt.markets.parking_lot.prices import prices_of
from commonwatt.markets.parking_lot.scenario import Scenario
from commonwatt.markets.proofs import Solver
from commonwatt.markets.requests import least_eased, refusal, shortfalls, with_ends

FLOWS = ("m2v", "v2m", "m2g", "g2m", "g2v", "v2g")
# Ties are the rule where a side has no weight, or internal payments cancel. These weights then break them.
_TIE_BREAKERS = {0.0: 1.0, 0.5: 1.0, 1.0: 0.0}


class Plan(Frozen):
    weight: float
    flows_kw: dict[str, Array]
    microgrid: Schedule
    lot: Schedule
    shortfalls: list[Shortfall]


class Trading:
    """One programme, whose first columns carry the microgrid's cost and whose others carry the drivers'."""

    def __init__(self, scenario: Scenario, best_effort: bool = False) -> None:
        self.horizon, self.prices, self.parked = scenario.horizon, prices_of(scenario), parked_lot(scenario)
        tariff = Tariff(import_price=self.prices.grid_buy, export_price=self.prices.grid_sell)
        self._params = params = Parameters.of(self.horizon, tariff, Sharing(), Feeder())
        self._asked = [with_least_ends(side.member(params), self.horizon) for side in (scenario.microgrid, self.parked)]
        warn_once_of_each_kind(note for side in self._asked for note in side.notes)
        self._best_effort, sides = best_effort, least_eased(self._asked, params)[0] if best_effort else self._asked
        self.microgrid, self.lot = with_ends(sides, params)
        self._build()

    def plan(self, weight: float, solver: Solver) -> Plan:
        program = self._weighted(weight)
        x = solver.solve(program)
        if x is None:
            raise refusal(shortfalls(self._asked, self._params))
        if weight in _TIE_BREAKERS:
            x = solver.break_tie(program, x, self._weighted(_TIE_BREAKERS[weight]).cost)
        flows_kw = {name: np.maximum(x[columns], 0.0) for name, columns in self._flows.items()}
        microgrid, lot = schedules = [columns.schedule(x) for columns in self._columns]
        unmet = [
            short for pair in zip(self._asked, schedules, strict=True) for short in shortfalls_in(*pair, self.horizon)
        ]
        return Plan(weight, flows_kw, microgrid, lot, unmet if self._best_effort else [])

    def _weighted(self, weight: float) -> Program:
        program = self._program
        weights = np.where(np.arange(len(program.cost)) < self._first_lot_column, weight, 1 - weight)
        return replace(program, cost=weights * program.cost, offset=weight * program.offset)

    def _build(self) -> None:
        """The microgrid has one direction in a step, and so has each car. The lot as a whole may buy and sell."""
        builder, price, steps, dt = ProgramBuilder(), self.prices, self.horizon.steps, self.horizon.dt
        microgrid = add_devices(builder, self.microgrid, dt)
        meter = add_meter(builder, self.microgrid, microgrid.balance, dt, price.internal_buy, np.full(steps, True))
        self._first_lot_column = builder.column_count
        lot = add_devices(builder, self.lot, dt)
        rates = price.grid_buy, price.internal_buy, -price.incentive, -price.internal_sell
        g2v, m2v, v2g, v2m = trades = [builder.columns(steps, cost=dt * rate) for rate in rates]
        net = builder.rows(steps, [], -self.lot.export_limit_kw, self.lot.import_limit_kw)
        for sign, trade in zip((1.0, 1.0, -1.0, -1.0), trades, strict=True):
            builder.add(np.append(lot.balance, net), sign, np.tile(trade, 2))
        # The lot buys just what its cars take, so it passes nothing on.
        bought = builder.rows(steps, [(1.0, g2v), (1.0, m2v)], 0.0, 0.0)
        for store, columns in zip(self.lot.stores, lot.stores, strict=True):
            builder.add(bought[store.window], -1.0, columns.charge)
            tighten(builder, store, columns, dt)
        for own, theirs in ((m2v, meter.community_export), (v2m, meter.community_import)):
            builder.rows(steps, [(1.0, own), (-1.0, theirs)], 0.0, 0.0)
        self._program, self._columns = builder.build(), (microgrid, lot)
        self._program.cost[meter.community_export] = -dt * price.internal_sell
        self._flows = dict(zip(FLOWS, (m2v, v2m, meter.grid_export, meter.grid_import, g2v, v2g), strict=True))
