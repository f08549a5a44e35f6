"""Central solvers on a community's relaxation. They stop at the same gap as ADMM, and only their own solve is timed.

On one tariff they get its leanest form, in which the community meets the grid in one place and the rows that forbid
running both ways are left out, since nothing there gains from that.
"""

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import commonwatt
from commonwatt.community.matching import TariffGroups
from commonwatt.community.spec import Mask
from commonwatt.coordinator.couplings import community_problem
from commonwatt.local_solvers.formulation import add_devices, add_meter
from commonwatt.local_solvers.network.limits import NetworkLimits
from commonwatt.local_solvers.network.rows import add_network
from commonwatt.local_solvers.programs.highs import highs_with
from commonwatt.local_solvers.programs.program import Program, ProgramBuilder, scaled
from commonwatt.local_solvers.two_sided import add_sides

GAP, FEASIBILITY = 1e-3, 1e-6
# Seconds, and the cost found.
Timed = tuple[float, float]


def lean_program(community: commonwatt.Community, network: NetworkLimits | None = None) -> Program:
    params, builder = community.parameters(), ProgramBuilder(relaxed=True)
    dt, steps = params.horizon.dt, params.horizon.steps
    assert params.import_price is not None and params.export_price is not None
    # Where the fee exceeds the spread nothing is shared, and a meter pays only that spread on top.
    total, fee = builder.rows(steps, [], 0.0, 0.0), np.minimum(params.fee, params.import_price - params.export_price)
    builder.add(total, -1.0, builder.columns(steps, cost=dt * (params.import_price - fee)))
    builder.add(total, 1.0, builder.columns(steps, cost=-dt * params.export_price))
    bus_rows = add_network(builder, network, np.inf) if network else np.full((steps, 1), -1)
    peak_rows: list[int] = []
    for member in community.buildings.members(params):
        balance = add_devices(builder, member, dt).balance
        low_kw, high_kw = member.net_range_kw()
        inward = builder.columns(steps, high=np.maximum(high_kw, 0.0), cost=dt * fee)
        for sign, flow in ((1.0, inward), (-1.0, builder.columns(steps, high=np.maximum(-low_kw, 0.0)))):
            builder.add(balance, sign, flow)
            builder.add(total, sign, flow)
            rows = bus_rows[:, member.bus]
            builder.add(rows[rows >= 0], sign, flow[rows >= 0])
        if member.free_import_kw is not None:
            at = np.flatnonzero(high_kw > member.free_import_kw)
            rise = builder.columns(1, cost=member.peak_price).repeat(len(at))
            peak_rows.extend(builder.rows(len(at), [(1.0, inward[at]), (-1.0, rise)], high=member.free_import_kw[at]))
    program = builder.build()
    kept = (program.row_low == program.row_high) | (program.matrix.tocsr().getnnz(axis=1) > 2)
    kept[peak_rows] = True
    return _without_fixed_columns(program, kept)


def two_sided_program(community: commonwatt.Community) -> Program:
    """The two-sided relaxation of a community with a feeder limit, without the plain one's rows that it implies."""
    params, builder = community.parameters(), ProgramBuilder(relaxed=True)
    members, dt, steps = community.buildings.members(params), params.horizon.dt, params.horizon.steps
    problem = community_problem(params, TariffGroups.of(members))
    sharing, feeder = (
        builder.rows(steps, [], 0.0, 0.0),
        builder.rows(steps, [], -params.export_limit_kw, params.import_limit_kw),
    )
    for member in members:
        columns = add_devices(builder, member, dt)
        meter = add_meter(builder, member, columns.balance, dt, params.fee, np.zeros(steps, bool))
        add_sides(builder, member, columns, meter, problem.direction_matters(member))
        for rows, inward, outward in (
            (sharing, meter.community_import, meter.community_export),
            (feeder, meter.grid_import, meter.grid_export),
        ):
            builder.add(rows, 1.0, inward)
            builder.add(rows, -1.0, outward)
    program = builder.build()
    return _without_fixed_columns(program, np.ones(len(program.row_low), bool))


def _without_fixed_columns(program: Program, kept: Mask) -> Program:
    """Of the `kept` rows. Fixed columns have no interior, which hinders the solvers that have no presolve."""
    free, matrix = program.low < program.high, program.matrix[kept]
    fixed = np.where(free, 0.0, program.low)
    rows = program.row_low[kept] - matrix @ fixed, program.row_high[kept] - matrix @ fixed
    columns = program.low[free], program.high[free], program.integer[free]
    return Program(program.cost[free], program.offset + program.cost @ fixed, matrix[:, free], *rows, *columns)


def piqp(program: Program, gap: float = GAP, feasibility: float = FEASIBILITY) -> Timed:
    import piqp

    # PIQP is about a third faster on the scaled programme, and Clarabel slower.
    program, _, _, cost_unit = scaled(program)
    equal, solver = program.row_low == program.row_high, piqp.SparseSolver()
    equalities, others = program.matrix[equal], program.matrix[~equal]
    tolerances = {"eps_duality_gap_rel": gap, "eps_abs": feasibility, "eps_rel": FEASIBILITY}
    for name, value in tolerances.items():
        setattr(solver.settings, name, value)
    started = time.perf_counter()
    solver.setup(
        *(sparse.csc_matrix((len(program.cost),) * 2), program.cost, equalities, program.row_low[equal]),
        *(others, program.row_low[~equal], program.row_high[~equal], program.low, program.high),
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    return time.perf_counter() - started, cost_unit * (solver.result.info.primal_obj + program.offset)


def clarabel(program: Program, gap: float = GAP) -> Timed:
    import clarabel

    count = len(program.cost)
    rows = sparse.vstack([program.matrix, sparse.eye(count)]).tocsr()
    low, high = np.append(program.row_low, program.low), np.append(program.row_high, program.high)
    equal = low == high
    capped, floored = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    matrix = sparse.vstack([rows[equal], rows[capped], -rows[floored]]).tocsc()
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(capped.sum() + floored.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, gap, FEASIBILITY
    settings.direct_solve_method, settings.iterative_refinement_enable = "qdldl", False
    limits, started = np.concatenate([high[equal], high[capped], -low[floored]]), time.perf_counter()
    answer = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)), program.cost, matrix, limits, cones, settings
    ).solve()
    assert str(answer.status) == "Solved"
    return time.perf_counter() - started, answer.obj_val + program.offset


def highs(program: Program, **options: Any) -> Timed:
    solver = highs_with(program, {"run_crossover": "off", "ipm_optimality_tolerance": GAP, **options})
    started = time.perf_counter()
    solver.run()
    return time.perf_counter() - started, solver.getInfo().objective_function_value


SOLVERS: dict[str, Callable[[Program], Timed]] = {
    "PIQP": piqp,
    "Clarabel": clarabel,
    "HiGHS interior point": partial(highs, solver="ipx"),
    "HiGHS first-order": partial(highs, solver="hipdlp", kkt_tolerance=FEASIBILITY, pdlp_optimality_tolerance=GAP),
    "HiGHS simplex": partial(highs, solver="simplex"),
}


def within(seconds: float, solve: Callable[[], Timed]) -> Timed | None:
    """Runs a solver in a process of its own, since not all of them keep a time limit. None is a time-out."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        # Starting the process and sending it the programme is not the solver's time.
        try:
            timed = pool.apply_async(solve).get(seconds + 5)
        except multiprocessing.TimeoutError:
            return None
    return timed if timed[0] <= seconds else None
