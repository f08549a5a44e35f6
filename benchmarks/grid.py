"""A SimBench grid of about 5,400 buses on its sunniest day, against central solvers of the relaxation; and parts of it.

The data are the CSV files in the `simbench` package: `pip download --no-deps simbench` fetches a wheel that will do.
"""

import argparse
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import peers
from measuring import PeakMemory, heading, row, solve_command, verdicts
from scipy import sparse

import commonwatt
from commonwatt.coordinator.networks import with_network
from commonwatt.coordinator.planner import Planner
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.programs.highs import highs_with
from commonwatt.local_solvers.programs.program import Program

GRID, QUICK_GRID, GAP, REPEATS = "1-MVLV-rural-all-2-sw", "1-MVLV-rural-1.108-2-sw", 0.005, 3
SOLVERS = {
    # At the usual tolerance its dual residual stalls, long after it has the gap.
    "PIQP": partial(peers.piqp, gap=GAP, feasibility=1e-3),
    "Clarabel": partial(peers.clarabel, gap=GAP),
    "HiGHS interior point": partial(peers.highs, solver="ipx", ipm_optimality_tolerance=GAP),
    "HiGHS simplex": partial(peers.highs, solver="simplex"),
}


def imported(data: Path, code: str, folder: Path) -> Path:
    line = [sys.executable, "-P", "-m", "commonwatt", "import", "simbench", data, "--grid", code, "--curtail", "pv"]
    run = subprocess.run([*map(str, line), "-o", str(folder)], capture_output=True, text=True, check=False)
    if run.returncode:
        raise SystemExit(run.stderr)
    return folder / "community.yaml"


def relaxation(community: commonwatt.Community) -> Program:
    """The sparse form, with a column per flow and voltage, less those that no limit within reach depends on."""
    runtime = LocalRuntime()
    problem = Planner(community, runtime, Settings(runtime="local")).problem
    return peers.lean_program(community, with_network(problem, runtime).network)


def presolved(program: Program) -> tuple[Program, float]:
    """By HiGHS, for the solvers that have no presolve of their own; and the seconds that this took."""
    highs, started = highs_with(program, {}), time.perf_counter()
    highs.presolve()
    seconds, lp = time.perf_counter() - started, highs.getPresolvedLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    limits = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
    matrix = sparse.csc_matrix(entries, shape=(lp.num_row_, lp.num_col_))
    return Program(np.array(lp.col_cost_), lp.offset_, matrix, *limits, np.zeros(lp.num_col_, bool)), seconds


def fastest_peer(program: Program, names: Iterable[str], limit: float, presolve_seconds: float = 0.0) -> float:
    """Infinite if none finishes. Only the fastest counts, so a solver is stopped once it is clearly behind."""
    fastest = math.inf
    for name in names:
        allowed, label = min(limit, 1.2 * fastest), name + " after HiGHS's presolve" * (presolve_seconds > 0)
        try:
            timed = peers.within(allowed - presolve_seconds, partial(SOLVERS[name], program))
        except AssertionError:
            row(label, "did not converge", "", "", "")
            continue
        seconds = presolve_seconds + timed[0] if timed else math.inf
        row(label, *((f"{seconds:.1f}", f"{timed[1]:,.1f}") if timed else (f"over {allowed:.0f}", "")), "", "")
        fastest = min(fastest, seconds)
    return fastest


def with_every(community: commonwatt.Community, stride: int) -> commonwatt.Community:
    """The medium-voltage grid with every so-manieth of its low-voltage grids."""
    network, grid = community.network, community.parameters().grid
    assert network is not None and grid is not None
    tree, is_low = grid.tree, grid.tree.voltage_kv < 1
    is_first = is_low & ~is_low[tree.parent]
    kept = {tree.bus_ids[bus] for bus in np.flatnonzero(~is_low | (is_first.cumsum() % stride == 0))}
    tables = {
        "buses": tuple(bus for bus in network.buses if bus.id in kept),
        "branches": tuple(branch for branch in network.branches if {branch.from_bus, branch.to_bus} <= kept),
    }
    buildings = [building for building in community.buildings if building.bus in kept]
    return commonwatt.Community(
        **dict(community) | {"network": network.model_copy(update=tables), "buildings": buildings}
    )


def growth(community: commonwatt.Community) -> float:
    """The exponent of the time to solve in the buses."""
    heading(
        "Buses", "Buildings", "Rounds", "Seconds to solve, in one process", "Milliseconds per round and 1,000 buses"
    )
    points = []
    for stride in (8, 4, 2, 1):
        summary = commonwatt.solve(with_every(community, stride), runtime="local", gap=GAP).summary
        assert summary["status"] == "optimal" and summary["network"]["holds"]
        buses, rounds, seconds = summary["network"]["buses"], summary["iterations"], summary["seconds"]["solve"]
        row(
            f"{buses:,}", f"{summary['buildings']:,}", rounds, f"{seconds:.2f}", f"{1e6 * seconds / rounds / buses:.1f}"
        )
        points.append((buses, seconds))
    return float(np.polyfit(*np.log(points).T, 1)[0])


def main() -> None:
    installed = (spec := find_spec("simbench")) and spec.origin and Path(spec.origin).parent
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("SIMBENCH") or installed,
        help="the simbench package or its wheel; by default $SIMBENCH, or the installed package",
    )
    parser.add_argument("--limit", type=float, default=60, help="seconds for each central solver")
    parser.add_argument("--quick", action="store_true", help="a smoke run on one low-voltage grid")
    options = parser.parse_args()
    if options.data is None:
        print("Skipped: run `pip download --no-deps simbench`, and name the wheel with --data or in $SIMBENCH.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        scenario = imported(options.data, QUICK_GRID if options.quick else GRID, Path(scratch, "grid"))
        plan, medians = Path(scratch, "plan"), {}
        heading("Solver", "Seconds to solve", "Cost", "Proof", "Whole command")
        with PeakMemory() as memory:
            for runtime in ("ray", "local"):
                runs = [solve_command(scenario, plan, "--gap", GAP, "--runtime", runtime) for _ in range(REPEATS)]
                summary, medians[runtime] = runs[-1], statistics.median(run["seconds"]["solve"] for run in runs)
                proof = f"{summary['iterations']} rounds, {summary['gap']:.3%} proven"
                wall = statistics.median(run["wall"] for run in runs)
                row(
                    f"commonwatt, {runtime}", f"{medians[runtime]:.2f}", f"{summary['cost']:,.1f}", proof, f"{wall:.1f}"
                )
        community, audit, figures = commonwatt.load(scenario), commonwatt.check(scenario, plan), summary["network"]
        direct = fastest_peer(program := relaxation(community), SOLVERS, options.limit)
        smaller, presolve_seconds = presolved(program)
        fastest = min(direct, fastest_peer(smaller, ("PIQP", "Clarabel"), options.limit, presolve_seconds))
        exponent = growth(community)
    ratios = {runtime: min(fastest, options.limit) / seconds for runtime, seconds in medians.items()}
    more = "over " * (fastest == math.inf)
    alone = min(direct, options.limit) / min(medians.values())
    print(f"\nBy themselves, the peers take {'over ' * (direct == math.inf)}{alone:.1f} times as long.")
    verdicts(
        [
            (
                "Valid under AC, by the audit too",
                f"{figures['buses']:,} buses, loading up to {figures['max_loading']:.1%}",
                figures["holds"] and audit.passed,
            ),
            ("Proven to 0.5%", f"{summary['gap']:.3%}", summary["gap"] <= GAP),
            ("Under 8 GB", f"{memory.gigabytes:.2f} GB", memory.gigabytes < 8),
            *(
                (f"10 times faster than the fastest peer, {runtime}", f"{more}{ratio:.1f} times", ratio >= 10)
                for runtime, ratio in ratios.items()
            ),
            ("Time about linear in the buses", f"exponent {exponent:.2f}", exponent < 1.2),
        ]
    )


if __name__ == "__main__":
    main()
