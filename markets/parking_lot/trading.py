"""The six flows between microgrid (M), vehicles (V) and grid (G), under weighted objectives."""

import warnings
from dataclasses import replace

import numpy as np

from commonwatt.community.building import Building
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Feeder, Parameters, Sharing, Tariff
from commonwatt.community.spec import Array, Frozen, require_unique
from commonwatt.local_solvers.formulation import MemberColumns, MeterColumns, add_devices, add_meter
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder
from commonwatt.markets.parking_lot.fleet import fleet_of
from commonwatt.markets.parking_lot.prices import prices_of
from commonwatt.markets.parking_lot.scenario import Scenario
from commonwatt.markets.proofs import Solver
from commonwatt.markets.shortfalls import shortfalls

FLOWS = ("m2v", "v2m", "m2g", "g2m", "g2v", "v2g")
# Ties are the rule where a side has no weight, or internal payments cancel. These weights then break them.
_TIE_BREAKERS = {0.0: 1.0, 0.5: 1.0, 1.0: 0.0}


class Plan(Frozen):
    weight: float
    flows_kw: dict[str, Array]
    microgrid: Schedule
    lot: Schedule


class Trading:
    """One programme, whose first columns carry the microgrid's cost and whose others carry the drivers'."""

    def __init__(self, scenario: Scenario) -> None:
        self.horizon = scenario.horizon
        self.prices = prices_of(scenario)
        self.stays = fleet_of(scenario)
        tariff = Tariff(import_price=self.prices.grid_buy, export_price=self.prices.grid_sell)
        self._params = Parameters.of(self.horizon, tariff, Sharing(), Feeder())
        self.microgrid = scenario.microgrid.member(self._params)
        self.lot = self._lot(scenario).member(self._params)
        for note in (*self.microgrid.notes, *self.lot.notes):
            warnings.warn(note, CommonwattWarning, stacklevel=2)
        self._build()

    def plan(self, weight: float, solver: Solver) -> Plan:
        program = self._weighted(weight)
        x = solver.solve(program)
        if x is None:
            found = shortfalls([self.microgrid, self.lot], self._params)
            cause = "" if found else ": within lot.connection, one car would have to charge another; raise the limit"
            raise NoPlanError(f"no plan exists{cause}", found)
        if weight in _TIE_BREAKERS:
            x = solver.break_tie(program, x, self._weighted(_TIE_BREAKERS[weight]).cost)
        flows_kw = {name: np.maximum(x[columns], 0.0) for name, columns in self._flows.items()}
        return Plan(weight, flows_kw, self._microgrid_columns.schedule(x), self._lot_columns.schedule(x))

    def _weighted(self, weight: float) -> Program:
        program = self._program
        weights = np.where(np.arange(len(program.cost)) < self._first_lot_column, weight, 1 - weight)
        return replace(program, cost=weights * program.cost, offset=weight * program.offset)

    def _lot(self, scenario: Scenario) -> Building:
        lot, vehicles = scenario.lot, tuple(stay.vehicle for stay in self.stays)
        try:
            require_unique((car.id for car in (*vehicles, *lot.evs)), "car")
        except ValueError as error:
            raise InputError(f"lot: {error}") from None
        tariff = Tariff(export_price=self.prices.incentive)
        return Building(id="lot", tariff=tariff, connection=lot.connection, vehicles=vehicles, evs=lot.evs)

    def _build(self) -> None:
        builder, dt = ProgramBuilder(), self.horizon.dt
        self._microgrid_columns = add_devices(builder, self.microgrid, dt)
        microgrid = self._add_meter(builder, self.microgrid, self._microgrid_columns, one_way=True)
        self._first_lot_column = builder.column_count
        # The lot's direction below covers every car's, so a car needs binaries only for a least power.
        builder.relaxed = not any(store.min_charge_share for store in self.lot.stores)
        self._lot_columns = add_devices(builder, self.lot, dt)
        builder.relaxed = False
        lot = self._add_meter(builder, self.lot, self._lot_columns, one_way=False)
        self._add_lot_direction(builder, lot)
        for buyer, seller in ((lot, microgrid), (microgrid, lot)):
            builder.rows(self.horizon.steps, [(1.0, buyer.community_import), (-1.0, seller.community_export)], 0.0, 0.0)
        self._program = builder.build()
        for meter in (microgrid, lot):
            self._program.cost[meter.community_export] = -dt * self.prices.internal_sell
        columns = (lot.community_import, lot.community_export, microgrid.grid_export, microgrid.grid_import)
        self._flows = dict(zip(FLOWS, (*columns, lot.grid_import, lot.grid_export), strict=True))

    def _add_meter(self, builder: ProgramBuilder, side: Member, columns: MemberColumns, one_way: bool) -> MeterColumns:
        where = np.full(self.horizon.steps, one_way)
        return add_meter(builder, side, columns.balance, self.horizon.dt, self.prices.internal_buy, where)

    def _add_lot_direction(self, builder: ProgramBuilder, meter: MeterColumns) -> None:
        """In a step the lot buys all that its cars take or sells all that they give, and never does both."""
        steps = self.horizon.steps
        buying = builder.columns(steps, high=1.0, integer=True)
        bought = builder.rows(steps, [(1.0, meter.grid_import), (1.0, meter.community_import)], 0.0, 0.0)
        # Implied for a whole plan; it spares the search many steps that are part buying and part selling.
        lowest_kw, highest_kw = self.microgrid.net_range_kw()
        spare_kw, wanted_kw = np.maximum(-lowest_kw, 0.0), np.maximum(highest_kw, 0.0)
        builder.rows(steps, [(1.0, meter.community_import), (-spare_kw, buying)], high=0.0)
        builder.rows(steps, [(1.0, meter.community_export), (wanted_kw, buying)], high=wanted_kw)
        for store, columns in zip(self.lot.stores, self._lot_columns.stores, strict=True):
            on, most_kw = buying[store.window], store.discharge_kw
            builder.add(bought[store.window], -1.0, columns.charge)
            builder.rows(store.steps, [(1.0, columns.charge), (-store.charge_kw, on)], high=0.0)
            builder.rows(store.steps, [(1.0, columns.discharge), (most_kw, on)], high=most_kw)
