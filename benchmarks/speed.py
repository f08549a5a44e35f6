"""ADMM on Ray against central solvers of the relaxation: 1,000 generated buildings, and 100 for the slower peers."""

import argparse
import math
import statistics
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import peers
import pypsa_peer
from measuring import heading, row, solve_command, verdicts
from starting import bare_start_seconds, compile_bytecode

import commonwatt

REPEATS = 3


def ours(name: str, scenario: Path, *options: object, repeats: int = REPEATS) -> tuple[float, float, int]:
    """The medians of `seconds.solve` and of the whole command, and the rounds."""
    runs: list[dict[str, Any]] = [solve_command(scenario, scenario.parent / "plan", *options) for _ in range(repeats)]
    assert all(run["status"] == "optimal" for run in runs)
    solve, wall = (
        statistics.median(run["seconds"]["solve"] for run in runs),
        statistics.median(run["wall"] for run in runs),
    )
    last = runs[-1]
    row(
        name,
        f"{solve:.2f}",
        f"{last['cost']:,.1f}",
        f"{last['iterations']} rounds, {last['gap']:.3%} proven",
        f"{wall:.1f}",
    )
    return solve, wall, last["iterations"]


def peer(name: str, timed: peers.Timed | None, limit: float) -> float:
    row(name, *((f"{timed[0]:.2f}", f"{timed[1]:,.1f}") if timed else (f"timed out at {limit:g}", "")), "", "")
    return timed[0] if timed else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=60, help="seconds for the first central solver")
    parser.add_argument("--quick", action="store_true", help="a smoke run on 20 and 4 buildings")
    options = parser.parse_args()
    large, small = (20, 4) if options.quick else (1000, 100)
    columns = "Seconds to solve", "Cost", "Proof", "Whole command"
    compile_bytecode()
    with tempfile.TemporaryDirectory() as scratch:
        forms = {
            form: commonwatt.generate(Path(scratch, form), large, 0, form=form, format="parquet")
            for form in ("tabular", "inline")
        }
        few = commonwatt.generate(Path(scratch, "few"), small, 0)
        # The kernel compiles once for an installation.
        solve_command(few, few.parent / "plan", "--runtime", "local")
        heading(f"{large:,} buildings", *columns)
        times = {form: ours(f"commonwatt, {form} scenario", scenario) for form, scenario in forms.items()}
        bare = statistics.median(bare_start_seconds() for _ in range(REPEATS))
        row("A bare start of Ray, two idle actors", "", "", "", f"{bare:.1f}")
        program = peers.lean_program(commonwatt.load(forms["tabular"]))
        fastest = options.limit
        for name, solve in peers.SOLVERS.items():
            # Only the fastest counts, so a solver is stopped once it is clearly behind.
            limit = min(options.limit, math.ceil(1.2 * fastest))
            fastest = min(fastest, peer(name, peers.within(limit, partial(solve, program)), limit))
        heading(f"{small:,} buildings", *columns)
        ours("commonwatt, kernel", few, repeats=1)
        ours("commonwatt, OSQP", few, "--local-solver", "osqp", repeats=1)
        peer("PyPSA with HiGHS, model building included", pypsa_peer.solve(commonwatt.load(few), peers.GAP), math.inf)
    targets = []
    for form, (solve, wall, rounds) in times.items():
        targets += [
            (f"{target}, {form}", f"{measured}, {rounds} rounds", met)
            for target, measured, met in (
                ("Solve 15 times below the fastest peer", f"{fastest / solve:.1f} times", fastest >= 15 * solve),
                ("Whole command below that peer's solve", f"{wall:.1f} s against {fastest:.1f} s", wall < fastest),
                ("Whole command at most 1.5 times Ray's bare start", f"{wall / bare:.2f} times", wall <= 1.5 * bare),
            )
        ]
    verdicts(targets)


if __name__ == "__main__":
    main()
