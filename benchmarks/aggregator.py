"""The aggregator's decomposition against the extensive form, on the bundled example with 30 scenarios.

HiGHS runs with each of several settings on a small fleet. The fastest whose plan is within the tolerance then gets a
larger fleet, and last the one that its growth predicts for most of the time limit. Its plan need not be valid to the
last digit and it need prove no bound; the decomposition must do both, and its time includes starting Ray.
"""

import argparse
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import highspy
import numpy as np
from measuring import PeakMemory, heading, verdicts

import commonwatt
from commonwatt.io.scenario.loading import load_spec
from commonwatt.local_solvers.programs.highs import highs_with
from commonwatt.markets.aggregator.bidding import prepare
from commonwatt.markets.aggregator.example import write
from commonwatt.markets.aggregator.extensive import extensive_form
from commonwatt.markets.aggregator.scenario import Scenario

GAP = 0.005
# The example's prices are read lazily, so their folder lasts as long as the run.
SCRATCH = tempfile.TemporaryDirectory()
SETTINGS = {
    "dual simplex": {"solver": "simplex"},
    "interior point": {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": GAP},
    "PDLP 1e-3": {"solver": "hipdlp", "kkt_tolerance": 1e-3},
    "PDLP 5e-4": {"solver": "hipdlp", "kkt_tolerance": 5e-4},
    "PDLP 5e-3": {"solver": "hipdlp", "kkt_tolerance": GAP},
}


@dataclass(frozen=True)
class Measured:
    vehicles: int
    seconds: float
    gap: float
    bound: float = math.nan
    gigabytes: float = math.nan
    timed_out: bool = False


def example(vehicles: int) -> Scenario:
    folder = Path(SCRATCH.name)
    write(folder)
    scenario = load_spec(folder / "scenario.yaml", Scenario)
    fleet = (scenario.fleet[0].model_copy(update={"vehicles": vehicles}),)
    return scenario.model_copy(update={"fleet": fleet, "scenarios": scenario.scenarios.model_copy(update={"fresh": 0})})


def decomposition(vehicles: int, runtime: str, gap: float = GAP) -> Measured:
    with PeakMemory() as memory:
        summary = commonwatt.market("aggregator", example(vehicles), gap=gap, runtime=runtime).summary
    seconds = summary["seconds"]["start"] + summary["seconds"]["solve"]
    cells = f"{seconds:.1f} | {summary['objective']:.3f} | {summary['gap']:.3%} proven | {memory.gigabytes:.1f}"
    print(f"| {vehicles:,} | ADMM, {summary['iterations']} rounds | {cells} |", flush=True)
    return Measured(vehicles, seconds, summary["gap"], summary["bound"], memory.gigabytes)


def extensive(vehicles: int, setting: str, limit: float, bound: float) -> Measured:
    """Building the programme counts, but CVXPY's own overhead is spared. `bound` measures the plan's quality."""
    day = prepare(example(vehicles))
    started = perf_counter()
    form = extensive_form(day.problem, day.fleet)
    highs = highs_with(form.program, {"time_limit": float(limit), **SETTINGS[setting]})
    highs.run()
    seconds = perf_counter() - started
    if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit or seconds > limit:
        print(f"| {vehicles:,} | HiGHS, {setting} | timed out at {limit:.0f} | | | |", flush=True)
        return Measured(vehicles, limit, math.inf, timed_out=True)
    plan = form.plan(day.problem, day.fleet, np.array(highs.getSolution().col_value), bound)
    cells = f"{seconds:.1f} | {plan.outcome.objective:.3f} | {plan.gap:.3%} from ADMM's bound"
    print(f"| {vehicles:,} | HiGHS, {setting} | {cells} | |", flush=True)
    return Measured(vehicles, seconds, plan.gap)


def best_setting(vehicles: int, limit: float, runtime: str) -> tuple[str, Measured]:
    bound = decomposition(vehicles, runtime, GAP / 5).bound
    trials = {setting: extensive(vehicles, setting, limit, bound) for setting in SETTINGS}
    # The bound itself may be a fifth of the tolerance above the optimum.
    return min(trials.items(), key=lambda trial: (trial[1].gap > 1.2 * GAP, trial[1].seconds))


def race(options: argparse.Namespace) -> list[tuple[Measured, Measured]]:
    """The extensive form and the decomposition at growing sizes."""
    setting, small = best_setting(options.trial_size, options.limit, options.runtime)

    def pair(vehicles: int) -> tuple[Measured, Measured]:
        ours = decomposition(vehicles, options.runtime)
        return extensive(vehicles, setting, options.limit, ours.bound), ours

    if options.peer_sizes:
        return [pair(vehicles) for vehicles in options.peer_sizes]
    pairs = [pair(5 * small.vehicles)]
    middle = pairs[0][0]
    exponent = max(math.log(middle.seconds / small.seconds, 5), 1.1)
    largest = int(middle.vehicles * (0.75 * options.limit / middle.seconds) ** (1 / exponent))
    return [*pairs, pair(largest)] if largest > middle.vehicles else pairs


def agreement(vehicles: int, runtime: str) -> tuple[str, str, bool]:
    """Both methods as users run them, each with its audit."""
    exact, ours = (
        commonwatt.market("aggregator", example(vehicles), method=method, runtime=runtime).summary
        for method in ("central", "admm")
    )
    seconds = exact["seconds"]["solve"]
    print(f"| {vehicles:,} | central | {seconds:.1f} | {exact['objective']:.3f} | {exact['gap']:.3%} proven | |")
    distance = abs(ours["objective"] / exact["objective"] - 1)
    return f"The two methods agree within 0.1% at {vehicles} EVs", f"{distance:.3%}", distance <= 0.001


def targets(ours: list[Measured], pairs: list[tuple[Measured, Measured]]) -> list[tuple[str, str, bool]]:
    first, last = ours[0], ours[-1]
    growth = math.log(last.seconds / first.seconds, last.vehicles / first.vehicles)
    rows = [
        (
            "5,000 EVs to a proven 0.5% in under 8 GB",
            f"{last.vehicles:,} EVs, {last.gap:.2%}, {last.gigabytes:.1f} GB",
            last.vehicles >= 5000 and last.gap <= GAP and last.gigabytes < 8,
        ),
        ("Time grows no faster than the fleet (exponent up to 1.1)", f"exponent {growth:.2f}", growth <= 1.1),
    ]
    for peer, own in pairs[-2:] if pairs[-1][0].timed_out else pairs[-1:]:
        ratio = peer.seconds / own.seconds
        found = f"{'over ' * peer.timed_out}{ratio:.1f} times{', as HiGHS timed out' * peer.timed_out}"
        rows.append((f"10 times faster than the extensive form, at {own.vehicles:,} EVs", found, ratio >= 10))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=600, help="seconds for one solve of the extensive form")
    parser.add_argument("--sizes", type=int, nargs="+", default=[500, 1000, 2500, 5000], help="for the decomposition")
    parser.add_argument("--trial-size", type=int, default=40, help="the fleet on which HiGHS's settings compete")
    parser.add_argument("--peer-sizes", type=int, nargs="+", help="for the extensive form, instead of predicted ones")
    parser.add_argument("--runtime", choices=("ray", "local"), default="ray")
    parser.add_argument("--quick", action="store_true", help="a smoke run on a few vehicles")
    options = parser.parse_args()
    if options.quick:
        options.sizes, options.trial_size, options.peer_sizes, options.runtime = [2, 4], 1, [2], "local"
    if len(sizes := sorted(set(options.sizes))) < 2:
        parser.error("--sizes needs two different sizes, to measure growth")
    # The kernel compiles once for an installation.
    commonwatt.market("aggregator", example(1), gap=1.0, runtime="local")
    heading("EVs", "Solver", "Seconds", "Objective", "Gap", "Peak GB")
    ours = [decomposition(vehicles, options.runtime) for vehicles in sizes]
    rows = [agreement(vehicles, options.runtime) for vehicles in ((1,) if options.quick else (10, 100))]
    rows += targets(ours, race(options))
    verdicts(rows)


if __name__ == "__main__":
    main()
