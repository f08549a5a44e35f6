"""The real-time market with 250 places: ten PV error levels, and the fast clearing against the genetic algorithm."""

import argparse
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from pv_errors import PV_ERRORS_KW, pv_with_error
from scipy.optimize import differential_evolution

import commonwatt
from commonwatt.community.result import Result
from commonwatt.io.scenario.loading import load_spec
from commonwatt.markets.realtime import example
from commonwatt.markets.realtime.controller import Controller
from commonwatt.markets.realtime.genetic import GENERATIONS, clear_genetic
from commonwatt.markets.realtime.prices import StepPrices
from commonwatt.markets.realtime.rollout import Problem, surplus_at_prices
from commonwatt.markets.realtime.scenario import Scenario
from commonwatt.markets.realtime.search import clear_fast
from commonwatt.markets.realtime.strategies import ActualDay, transactive

COMPARED_HOURS = (8, 11, 14, 17)


class Recorder(Controller):
    """Keeps each clearing's problem, so that both methods can be given the very same ones."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.problems: dict[int, Problem] = {}

    def _price(self, problem: Problem, step: int) -> float:
        self.problems[step] = problem
        return super()._price(problem, step)


def outside_optimum(scenario: Scenario, result: Result, generations: int) -> float:
    """A second opinion on the perfect-information surplus, from SciPy's differential evolution."""
    schedule_kw = result.tables["schedule"]["schedule_kw"].to_numpy()
    problem = ActualDay.of(scenario).problem(StepPrices.of(scenario), schedule_kw)
    found = differential_evolution(
        lambda prices: -surplus_at_prices(problem, np.maximum(prices, 0.0)[None]),
        [(-0.005, 0.03)] * scenario.horizon.steps,
        popsize=4,
        maxiter=generations,
        tol=0.0,
        polish=False,
        rng=0,
    )
    return -float(found.fun)


def error_levels(scenario: Scenario, quick: bool) -> list[float]:
    assert scenario.actual is not None
    print("| PV error (kW) | Market | Perfect | Differential evolution | Share of the better | Penalty cut |")
    print("|---:|---:|---:|---:|---:|---:|")
    shares = []
    for level, rmse_kw in enumerate(PV_ERRORS_KW[: 2 if quick else None]):
        pv_kw = pv_with_error(rmse_kw, 10 * (scenario.seed - 1) + level + 1)
        trial = scenario.model_copy(update={"actual": scenario.actual.model_copy(update={"pv": pv_kw})})
        result = commonwatt.market("realtime", trial)
        market, perfect = (result.summary["strategies"][name]["profit"] for name in ("transactive", "perfect"))
        outside = outside_optimum(trial, result, 5 if quick else 300)
        shares.append(market / max(perfect, outside))
        cut = result.summary["penalty_cut_own_schedule"]
        print(f"| {rmse_kw} | {market:,.1f} | {perfect:,.1f} | {outside:,.1f} | {shares[-1]:.2%} | {cut:.0%} |")
    return shares


def clearings(problems: dict[int, Problem], generations: int) -> tuple[float, float]:
    """How many times quicker the fast clearing is, and its least lead in expected surplus."""
    print("\n| Clearing | Fast (s) | Genetic (s) | Fast surplus | Genetic surplus |\n|---|---:|---:|---:|---:|")
    rows = []
    for hour, problem in problems.items():
        started = perf_counter()
        fast, between = clear_fast(problem)[1], perf_counter()
        genetic = clear_genetic(problem, hour, generations)[1]
        rows.append((between - started, perf_counter() - between, fast - genetic))
        print(f"| {hour:02}:00 | {rows[-1][0]:.3f} | {rows[-1][1]:.1f} | {fast:,.2f} | {genetic:,.2f} |")
    fast_seconds, genetic_seconds, leads = np.array(rows).T
    return genetic_seconds.sum() / fast_seconds.sum(), leads.min()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run, whose figures mean nothing")
    parser.add_argument("--seed", type=int, default=1, help="other drivers and other clouds; 1 or more")
    parser.add_argument("--no-genetic", action="store_true", help="only the figures that do not depend on the machine")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        example.write(Path(folder))
        scenario = load_spec(Path(folder) / "scenario.yaml", Scenario).model_copy(update={"seed": options.seed})
        recorder = Recorder(scenario)
        scenario = scenario.model_copy(update={"schedule": recorder.schedule.to_numpy()})
        transactive(ActualDay.of(scenario), recorder)
        cut = commonwatt.market("realtime", scenario).summary["penalty_cut_own_schedule"]
        shares = error_levels(scenario, options.quick)
    verdicts = [
        ("Least share of perfect information", "98.5%", f"{min(shares):.2%}", min(shares) >= 0.985),
        ("Mean share of perfect information", "99%", f"{np.mean(shares):.2%}", np.mean(shares) >= 0.99),
        ("Penalty cut on the example's day", "77%", f"{cut:.1%}", cut >= 0.77),
    ]
    if not options.no_genetic:
        compared = {hour: recorder.problems[hour] for hour in COMPARED_HOURS}
        speedup, lead = clearings(compared, 3 if options.quick else GENERATIONS)
        verdicts.append(("Fast clearing, times quicker", "50", f"{speedup:,.0f}", speedup >= 50))
        verdicts.append(("Its least lead in expected surplus (DKK)", "0", f"{lead:.2f}", lead >= 0))
    print("\n| Measure | At least | Measured | |\n|---|---:|---:|---|")
    for measure, target, measured, met in verdicts:
        print(f"| {measure} | {target} | {measured} | {'met' if met else 'missed'} |")


if __name__ == "__main__":
    main()
