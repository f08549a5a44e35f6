"""A town of unlike members: ADMM against PIQP, and what minimum powers and many tariffs cost."""

import argparse
import math
import statistics
import tempfile
from functools import partial
from pathlib import Path

import peers
from measuring import heading, row, solve_command, verdicts
from towns import write_resampled, write_town

import commonwatt
from commonwatt.local_solvers.programs.program import Program

WIDE_GAP, REPEATS = 0.0025, 3
MEASURED = Path(__file__).resolve().parents[2] / "shared" / "cases" / "feeder"


def ours(name: str, scenario: Path, gap: float) -> float:
    """The median of `seconds.solve`, or infinity if the gap is not proven."""
    runs = [solve_command(scenario, scenario.parent / "plan", "--gap", gap) for _ in range(REPEATS)]
    solve, last = statistics.median(run["seconds"]["solve"] for run in runs), runs[-1]
    wall = statistics.median(run["wall"] for run in runs)
    row(name, f"{solve:.2f}", last["iterations"], f"{last['cost']:,.2f}", f"{last['gap']:.3%}", f"{wall:.1f}")
    return solve if last["status"] == "optimal" else math.inf


def piqp(name: str, program: Program, gap: float, limit: float) -> float:
    """Its seconds, or the limit if it needs more."""
    timed = peers.within(limit, partial(peers.piqp, program, gap))
    row(name, *((f"{timed[0]:.2f}", "", f"{timed[1]:,.2f}") if timed else (f"timed out at {limit:g}", "", "")), "", "")
    return timed[0] if timed else limit


def resampled(folder: Path, case: Path, members: int, limit: float) -> list[tuple[str, str, bool]]:
    if not case.exists():
        print(f"Not run: no scenario in {case}; name its folder with --measured.")
        return []
    scenario = write_resampled(folder, case, members)
    own = ours("Measured buildings, one tariff", scenario, peers.GAP)
    peer = piqp("PIQP, lean", peers.lean_program(commonwatt.load(scenario)), peers.GAP, limit)
    return [("Measured buildings 50 times below PIQP", f"{peer / own:.1f} times", peer >= 50 * own)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=180, help="seconds for PIQP")
    parser.add_argument("--quick", action="store_true", help="a smoke run on 60 and 50 members")
    parser.add_argument("--measured", type=Path, default=MEASURED, help="a scenario folder to resample")
    options = parser.parse_args()
    large, small = (60, 50) if options.quick else (1000, 300)
    columns = "Seconds to solve", "Rounds", "Cost", "Proven gap", "Whole command"
    with tempfile.TemporaryDirectory() as scratch:
        town = write_town(Path(scratch, "town"), large)
        plain = write_town(Path(scratch, "plain"), large, tariffs=1, minimum_kw=0.0, feeder=False)
        # The kernel compiles once for an installation.
        solve_command(plain, Path(scratch, "warm"), "--runtime", "local")
        heading(f"{large:,} members", *columns)
        real = ours("13 tariffs, minimum powers, feeder", town, WIDE_GAP)
        real_peer = piqp("PIQP, two-sided", peers.two_sided_program(commonwatt.load(town)), WIDE_GAP, options.limit)
        smooth = ours("The same without minimums", write_town(Path(scratch, "smooth"), large, minimum_kw=0.0), WIDE_GAP)
        one = ours("One tariff, no limit", plain, peers.GAP)
        one_peer = piqp("PIQP, lean", peers.lean_program(commonwatt.load(plain)), peers.GAP, options.limit)
        measured = resampled(Path(scratch, "resampled"), options.measured, large, options.limit)
        heading(f"{small:,} members", *columns)
        few, many = (
            ours(f"{count} tariffs", write_town(Path(scratch, f"{count}"), small, count), WIDE_GAP)
            for count in (13, small)
        )
    verdicts(
        [
            ("Real tariffs 10 times below PIQP", f"{real_peer / real:.1f} times", real_peer >= 10 * real),
            ("One tariff 50 times below PIQP", f"{one_peer / one:.1f} times", one_peer >= 50 * one),
            *measured,
            ("Minimum powers at most triple the time", f"{real / smooth:.2f} times", real / smooth <= 3),
            ("A tariff each at most triples it", f"{many / few:.2f} times", many / few <= 3),
        ]
    )


if __name__ == "__main__":
    main()
