"""How time, rounds and memory grow with the community, and what a second actor gains."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from measuring import PeakMemory, heading, row, solve_command, verdicts
from starting import compile_bytecode

_PARTS = ("start", "read", "solve", "settle", "write")


def command(*arguments: object) -> tuple[float, float]:
    """Runs a command that needs no Ray in a new process; returns its seconds and its peak resident gigabytes."""
    started, peak = time.perf_counter(), 0
    run = psutil.Popen([sys.executable, "-P", "-m", "commonwatt", *map(str, arguments)], stdout=subprocess.DEVNULL)
    while run.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, run.memory_info().rss)
        time.sleep(0.02)
    if run.returncode:
        raise SystemExit(f"commonwatt {arguments[0]} failed")
    return time.perf_counter() - started, peak / 1e9


def generated(folder: Path, buildings: int) -> Path:
    """In a process of its own, since this one's memory counts towards the peak."""
    command("generate", "-o", folder, "--buildings", buildings, "--seed", 0)
    return folder / "community.yaml"


def measure(scenario: Path, actors: int) -> dict[str, Any]:
    with PeakMemory() as memory:
        run = solve_command(scenario, scenario.parent / "plan", "--actors", actors)
    seconds = run["seconds"]
    rest = (seconds["read"] + seconds["settle"] + seconds["write"]) / seconds["solve"]
    times = *(f"{seconds[part]:.2f}" for part in _PARTS), f"{rest:.2f}", f"{run['wall']:.1f}"
    row(f"{run['buildings']:,}", actors, run["iterations"], f"{run['gap']:.3%}", *times, f"{memory.gigabytes:.1f}")
    return run | {"gigabytes": memory.gigabytes, "solve": seconds["solve"], "rest": rest}


def after_solving(run: dict[str, Any], plan: Path) -> None:
    heading(f"On the result of {run['buildings']:,} buildings", "Seconds", "Peak GB")
    for name, *options in (("settle", "--rule", "surplus_ratio", "-o", plan.with_name("settled")), ("report",)):
        row(name, *(f"{figure:.1f}" for figure in command(name, plan, *options)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run on a hundredth of the buildings")
    sizes = (2, 10, 100, 300, 1000) if parser.parse_args().quick else (2, 1000, 10_000, 30_000, 100_000)
    compile_bytecode()
    with tempfile.TemporaryDirectory() as scratch:
        scenarios = [generated(Path(scratch, str(size)), size) for size in sizes]
        # The kernel compiles once for an installation.
        solve_command(scenarios[0], Path(scratch, "warm"), "--runtime", "local")
        times = *map(str.capitalize, _PARTS), "Read, settle and write over solve", "Whole command"
        heading("Buildings", "Actors", "Rounds", "Gap", *times, "Peak GB")
        _, small, middle = (measure(scenario, 2) for scenario in scenarios[:3])
        single, big, large = measure(scenarios[2], 1), measure(scenarios[3], 2), measure(scenarios[4], 2)
        after_solving(large, scenarios[4].parent / "plan")
    longer, rounds = middle["solve"] / small["solve"], middle["iterations"] / small["iterations"]
    gain, wall, gigabytes = single["solve"] / middle["solve"], large["wall"], large["gigabytes"]
    verdicts(
        [
            ("Ten times the buildings in at most 12 times the time", f"{longer:.1f} times", longer <= 12),
            ("and at most 1.5 times the rounds", f"{rounds:.2f} times", rounds <= 1.5),
            ("Two actors 1.7 times as fast as one", f"{gain:.2f} times", gain >= 1.7),
            *(
                (
                    f"{run['buildings']:,} buildings read, settled and written in no longer than the solve",
                    f"{run['rest']:.2f} times {run['solve']:.1f} s, {run['iterations']} rounds",
                    run["rest"] <= 1,
                )
                for run in (big, large)
            ),
            (f"{sizes[4]:,} buildings in a minute", f"{wall:.0f} s, {large['iterations']} rounds", wall <= 60),
            ("and in under 6 GB", f"{gigabytes:.1f} GB", gigabytes < 6),
        ]
    )


if __name__ == "__main__":
    main()
