"""ADMM against the central MILP where integers matter: 100 buildings with a parking tariff, and with mixed tariffs."""

import argparse
import math
import tempfile
import time
from pathlib import Path
from typing import Any

from measuring import heading, row, solve_command, verdicts

import commonwatt
from commonwatt.community.matching import TariffGroups
from commonwatt.coordinator.central import central_program
from commonwatt.coordinator.couplings import community_problem
from commonwatt.examples import campus, synthetic
from commonwatt.examples.forms import SCENARIO, write_inline
from commonwatt.local_solvers.programs.highs import highs_with

GAP = 1e-3


def milp(scenario: Path, limit: float) -> tuple[float, float, float]:
    """Seconds, cost and bound of HiGHS on the exact MILP, asked for the same gap. Building it is not timed."""
    community = commonwatt.load(scenario)
    params = community.parameters()
    members = community.buildings.members(params)
    program = central_program(members, community_problem(params, TariffGroups.of(members)), relaxed=False)[0]
    solver = highs_with(program, {"mip_rel_gap": GAP, "time_limit": float(limit), "mip_lp_solver": "ipx"})
    started = time.perf_counter()
    solver.run()
    seconds, info = time.perf_counter() - started, solver.getInfo()
    cost, bound = info.objective_function_value, info.mip_dual_bound
    stopped = ", timed out" if info.mip_gap > GAP else ""
    row(
        "HiGHS MILP",
        f"{seconds:.1f}{stopped}",
        "",
        f"{cost:,.2f}" if cost < math.inf else "no plan",
        f"{bound:,.2f}",
        f"{info.mip_gap:.3%}",
    )
    return seconds, cost, bound


def admm(title: str, scenario: Path) -> dict[str, Any]:
    heading(title, "Seconds", "Rounds", "Cost", "Lower bound", "Proven gap")
    run = solve_command(scenario, scenario.parent / "plan")
    row(
        "commonwatt",
        f"{run['seconds']['solve']:.2f}",
        run["iterations"],
        f"{run['cost']:,.2f}",
        f"{run['lower_bound']:,.2f}",
        f"{run['gap']:.3%}",
    )
    return run


def with_campus_tariffs(folder: Path, buildings: int) -> Path:
    """Generated buildings on the bundled campus's import price and parking tariff."""
    keys = synthetic.heading(buildings, 0) | {"defaults": {"parking": campus.PARKING}}
    keys["tariff"]["import_price"] = campus.IMPORT_PRICE
    folder.mkdir()
    write_inline(folder, keys, list(synthetic.blocks(buildings, 0)), "csv", "Synthetic data.")
    return folder / SCENARIO


def parking(name: str, scenario: Path, limit: float) -> list[tuple[str, str, bool]]:
    run = admm(name, scenario)
    seconds, cost, bound = milp(scenario, limit)
    proven, ratio = run["status"] == "optimal", seconds / run["seconds"]["solve"]
    over = "over " if cost - bound > GAP * abs(cost) or cost == math.inf else ""
    return [
        (f"{name}: a proven 0.1%", f"{run['gap']:.3%}", proven),
        (f"{name}: 50 times sooner than HiGHS", f"{over}{ratio:.0f} times", ratio >= 50 and proven),
    ]


def mixed(scenario: Path) -> list[tuple[str, str, bool]]:
    run = admm("Mixed tariffs", scenario)
    cost = milp(scenario, 10 * run["seconds"]["solve"])[1]
    measured = f"{run['cost']:,.2f} against {f'{cost:,.2f}' if cost < math.inf else 'no plan'}"
    return [("Mixed: a better plan than the MILP's in ten times the time", measured, run["cost"] < cost)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=120, help="seconds for HiGHS under the parking tariff")
    parser.add_argument("--quick", action="store_true", help="a smoke run on 2 buildings")
    options = parser.parse_args()
    buildings = 2 if options.quick else 100
    with tempfile.TemporaryDirectory() as scratch:
        # The kernel compiles once for an installation; mixed tariffs need all of it.
        warm = commonwatt.generate(Path(scratch, "warm"), 3, 0, mixed_tariffs=True)
        solve_command(warm, warm.parent / "plan", "--runtime", "local", "--max-iterations", 200, "--gap", 0)
        targets = parking("Campus parking", with_campus_tariffs(Path(scratch, "campus"), buildings), options.limit)
        # Here the charging rate peaks while the cars are parked, which rewards cycling all morning.
        peaked = commonwatt.generate(Path(scratch, "peaked"), buildings, 0, parking=True)
        targets += parking("Peaked parking", peaked, options.limit)
        targets += mixed(commonwatt.generate(Path(scratch, "mixed"), buildings, 0, mixed_tariffs=True))
    verdicts(targets)


if __name__ == "__main__":
    main()
