"""The model of a store and of a building's meter, written once for every matrix solver."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.community.store import Store
from commonwatt.local_solvers.programs.program import ProgramBuilder, Term


class StoreColumns(Frozen):
    charge: Indices
    discharge: Indices
    energy: Indices
    allowance_row: Indices
    dynamics: Indices
    # Of an appliance: whether it starts in each step.
    starts: Indices


class MemberColumns(Frozen):
    """Where a member sits in a programme. Its `balance` rows read `imports - exports - devices = base`."""

    stores: Sequence[StoreColumns]
    balance: Indices
    charger_rows: Sequence[Indices]
    inverter_rows: Indices
    meter: "MeterColumns | None" = None

    @property
    def charge(self) -> Indices:
        return np.concatenate([np.zeros(0, np.int64), *(store.charge for store in self.stores)])

    @property
    def discharge(self) -> Indices:
        return np.concatenate([np.zeros(0, np.int64), *(store.discharge for store in self.stores)])

    def schedule(self, x: Array) -> Schedule:
        return Schedule(np.maximum(x[self.charge], 0.0), np.maximum(x[self.discharge], 0.0))


class MeterColumns(Frozen):
    grid_import: Indices
    grid_export: Indices
    community_import: Indices
    community_export: Indices


def add_store(builder: ProgramBuilder, store: Store, dt: float, weight: float = 1.0) -> StoreColumns:
    """Adds a store's powers, energy and costs. `weight` scales the costs, as a scenario's probability does."""
    steps = store.steps
    charge = builder.columns(steps, high=store.charge_kw, cost=weight * dt * store.charge_cost)
    discharge = builder.columns(steps, high=store.discharge_kw, cost=weight * dt * store.discharge_cost)
    builder.offset += weight * store.fixed_cost
    energy = allowance_row = dynamics = starts = np.zeros(0, np.int64)
    if store.holds_energy:
        energy = builder.columns(steps, store.low_kwh, store.high_kwh)
        inflow = np.zeros(steps) if store.drain_kwh is None else -store.drain_kwh
        inflow[0] += store.retention * store.initial_kwh
        dynamics = builder.rows(
            steps,
            [(1.0, energy), (-dt * store.stored_per_kwh, charge), (dt / store.discharge_efficiency, discharge)],
            inflow,
            inflow,
        )
        builder.add(dynamics[1:], -store.retention, energy[:-1])
    if store.max_discharge_kwh < dt * store.discharge_kw.sum():
        allowance_row = builder.rows(1, [(dt, discharge, np.zeros(steps, np.int64))], high=store.max_discharge_kwh)
    one_direction(
        builder,
        ([charge], store.charge_kw),
        ([discharge], store.discharge_kw),
        min_shares=(store.min_charge_share, store.min_discharge_share),
        stays=store.stays if store.min_charge_share else None,
    )
    if store.runs is not None:
        starts = builder.columns(store.runs.count, high=1.0, integer=not builder.relaxed)
        builder.rows(1, [(1.0, starts, np.zeros(len(starts), np.int64))], 1.0, 1.0)
        start, step = np.nonzero(powers_kw := store.runs.powers_kw(steps))
        builder.rows(steps, [(-1.0, charge), (powers_kw[start, step], starts[start], step)], 0.0, 0.0)
    return StoreColumns(charge, discharge, energy, allowance_row, dynamics, starts)


def tighten(builder: ProgramBuilder, store: Store, columns: StoreColumns, dt: float) -> None:
    """Charging must fit in the room that the last step left, and discharging in its energy.

    Every valid plan meets this already. It keeps the relaxation from burning energy in a full or empty store.
    """
    if not store.holds_energy or store.retention < 1:
        return
    drain_kwh = np.zeros(store.steps) if store.drain_kwh is None else store.drain_kwh
    now = np.flatnonzero((store.charge_kw > 0) & (store.discharge_kw > 0))
    now = now[now > 0]
    before = (1.0, columns.energy[now - 1])
    high = np.maximum(store.high_kwh[now] + drain_kwh[now], store.high_kwh[now - 1])
    low = np.minimum(store.low_kwh[now] + drain_kwh[now], store.low_kwh[now - 1])
    builder.rows(len(now), [before, (dt * store.charge_efficiency, columns.charge[now])], high=high)
    builder.rows(len(now), [before, (-dt / store.discharge_efficiency, columns.discharge[now])], low=low)


def one_direction(
    builder: ProgramBuilder,
    forward: tuple[Sequence[Indices], Array],
    backward: tuple[Sequence[Indices], Array],
    where: Mask | None = None,
    min_shares: tuple[float, float] = (0.0, 0.0),
    stays: Indices | None = None,
) -> None:
    """Lets only one of two flows run in a step. Each is a list of columns to add up, with its finite limit.

    A flow with a minimum share is off, or at least that share of its limit. Given `stays`, the forward one may
    be less in one step of each. Limits are not enforced where only one flow is possible.
    The relaxation is `forward / limit + backward / limit <= 1`.
    """
    both = (forward[1] > 0) & (backward[1] > 0) & (True if where is None else where)
    if builder.relaxed:
        # Multiplied through to kW, which keeps the row on the scale of its neighbours.
        size = np.maximum(forward[1], backward[1])[both]
        terms = [(size / limit[both], flow[both]) for flows, limit in (forward, backward) for flow in flows]
        builder.rows(len(size), terms, high=size)
        return
    if not any(min_shares):
        on = builder.columns(int(both.sum()), high=1.0, integer=True)
        builder.rows(len(on), [*((1.0, flow[both]) for flow in forward[0]), (-forward[1][both], on)], high=0.0)
        limit = backward[1][both]
        builder.rows(len(on), [*((1.0, flow[both]) for flow in backward[0]), (limit, on)], high=limit)
        return
    switches = []
    for (flows, limit), min_share in zip((forward, backward), min_shares, strict=True):
        able = limit > 0
        on = builder.columns(int(able.sum()), high=1.0, integer=True)
        total: list[Term] = [(1.0, flow[able]) for flow in flows]
        builder.rows(len(on), [*total, (-limit[able], on)], high=0.0)
        if min_share and stays is not None and flows is forward[0]:
            part_way = builder.columns(len(on), high=1.0, integer=True)
            builder.rows(int(stays.max()) + 1, [(1.0, part_way, stays[able])], high=1.0)
            total.append((min_share * limit[able], part_way))
        if min_share:
            builder.rows(len(on), [*total, (-min_share * limit[able], on)], low=0.0)
        switches.append((1.0, on[both[able]]))
    builder.rows(int(both.sum()), switches, high=1.0)


def add_devices(builder: ProgramBuilder, member: Member, dt: float, weight: float = 1.0) -> MemberColumns:
    """Adds a member's stores and its balance rows, to which the caller adds a meter."""
    base_kw = member.base_kw
    balance = builder.rows(len(base_kw), [], base_kw, base_kw)
    stores = [add_store(builder, store, dt, weight) for store in member.stores]
    for store, columns in zip(member.stores, stores, strict=True):
        builder.add(balance[store.window], -1.0, columns.charge)
        builder.add(balance[store.window], 1.0, columns.discharge)
    charger_rows = []
    if np.isfinite(member.charger_limit_kw).any():
        drawn, fed = charger_rows = [builder.rows(len(base_kw), [], high=member.charger_limit_kw) for _ in range(2)]
        for store, columns in zip(member.stores, stores, strict=True):
            if store.is_vehicle:
                builder.add(drawn[store.window], 1.0, columns.charge)
                builder.add(fed[store.window], 1.0, columns.discharge)
    inverter_rows = np.zeros(0, np.int64)
    if member.inverter_limit_kw < np.inf:
        inverter_rows = builder.rows(len(base_kw), [], *member.inverter_range_kw())
        for store, columns in zip(member.stores, stores, strict=True):
            if store.is_on_inverter:
                builder.add(inverter_rows[store.window], 1.0, columns.charge)
                builder.add(inverter_rows[store.window], -1.0, columns.discharge)
    return MemberColumns(stores, balance, charger_rows, inverter_rows)


def add_meter(
    builder: ProgramBuilder, member: Member, balance: Indices, dt: float, fee: Array | None, direction_matters: Mask
) -> MeterColumns:
    """Adds the four meter flows. With `fee` None the member shares nothing."""
    low_kw, high_kw = member.net_range_kw()
    most_in, most_out = np.maximum(high_kw, 0.0), np.maximum(-low_kw, 0.0)
    steps, shares = len(balance), float(fee is not None)
    meter = MeterColumns(
        builder.columns(steps, high=most_in, cost=dt * member.import_price),
        builder.columns(steps, high=most_out, cost=-dt * member.export_price),
        builder.columns(steps, high=shares * most_in, cost=0.0 if fee is None else dt * fee),
        builder.columns(steps, high=shares * most_out),
    )
    imports, exports = ([meter.grid_import, meter.community_import], [meter.grid_export, meter.community_export])
    for flows, sign, limit in ((imports, 1.0, member.import_limit_kw), (exports, -1.0, member.export_limit_kw)):
        capped = np.isfinite(limit)
        builder.rows(int(capped.sum()), [(1.0, flow[capped]) for flow in flows], high=limit[capped])
        for flow in flows:
            builder.add(balance, sign, flow)
    one_direction(builder, (imports, most_in), (exports, most_out), direction_matters)
    builder.offset += member.standing_charge(dt)
    return meter


def add_peak(builder: ProgramBuilder, member: Member, meter: MeterColumns) -> Indices:
    """Adds the member's own peak charge. Returns a row for each step that counts."""
    if member.free_import_kw is None:
        return np.zeros(0, np.int64)
    counts, lengths = member.free_import_kw < np.inf, [period.stop - period.start for period in member.periods]
    rise = builder.columns(len(lengths), member.least_rise_kw(), cost=member.peak_price).repeat(lengths)
    terms = [(1.0, meter.grid_import[counts]), (1.0, meter.community_import[counts]), (-1.0, rise[counts])]
    return builder.rows(int(counts.sum()), terms, high=member.free_import_kw[counts])
