"""The CityLearn year planned again each hour on forecasts: what it really costs, and what a warm start saves."""

import argparse
import time
import warnings
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import yaml
from citylearn_year import DATA, FIRST_HALF_DAYS, forecast_errors_kw, imported, loads_and_pv
from measuring import heading, row, verdicts

import commonwatt
from commonwatt.operation import replanning

CASES = (
    *(("admm", forecast) for forecast in ("perfect", "typical", "yesterday")),
    ("self_consumption", "perfect"),
    ("uncontrolled", "perfect"),
    ("alone", "typical"),
)
TIMED = "admm", "typical"
KEPT_SHARE, WARM_SHARE, MOST_MINUTES = 0.8, 1 / 3, 10
# Rounds are counted on some days of each month in the second half.
ROUND_DAYS, MONTH_DAYS = 4, 30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the CityLearn 2022 folder, with schema.json")
    parser.add_argument("--quick", action="store_true", help="one day of each half")
    options = parser.parse_args()
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        # The data set has nothing before its first day, which lies in the half that is not reported.
        warnings.filterwarnings("ignore", ".*no values before", commonwatt.CommonwattWarning)
        if (scenario := imported(options.data, Path(folder))) is None:
            return
        days = range(FIRST_HALF_DAYS - 1, FIRST_HALF_DAYS + 1) if options.quick else range(365)
        targets = show_rounds(scenario, days)
        show_errors(scenario, days)
        verdicts([*show_costs(scenario, days), *targets])


def played(scenario: Path, days: range, method: str, forecast: str):
    start = commonwatt.load(scenario).horizon.start
    dates = {"start": start + timedelta(days=days.start), "end": start + timedelta(days=days.stop)}
    keys = {"scenario": scenario.name, "method": method, "forecast": forecast, "replan_every": "1h", "bills": False}
    scenario.with_name("study.yaml").write_text(yaml.safe_dump(keys | dates))
    return commonwatt.study(scenario.parent, runtime="local")


def show_costs(scenario: Path, days: range):
    heading("Method", "Forecast", "Second half (USD)", "Days played", "Failed plans", "Shortfalls", "Seconds")
    costs, seconds = {}, {}
    for case in CASES:
        started = time.perf_counter()
        # One case plays the whole year, to time it. The others need only a day to fill their batteries.
        own = days if case == TIMED else range(FIRST_HALF_DAYS - 1, days.stop)
        table = played(scenario, own, *case)
        seconds[case] = time.perf_counter() - started
        costs[case] = table.cost[FIRST_HALF_DAYS - own.start :].sum(skipna=False)
        sums = f"{costs[case]:,.2f}", len(table)
        row(*case, *sums, table.failed_plans.sum(), table.shortfalls.sum(), f"{seconds[case]:.0f}")
    worst, baseline = costs["uncontrolled", "perfect"], costs["self_consumption", "perfect"]
    for method, forecast in CASES:
        if forecast != "perfect":
            cost, name = costs[method, forecast], f"{method} on {forecast}"
            if method == "admm":
                kept = (worst - cost) / (worst - costs[method, "perfect"])
                yield f"{name} keeps {KEPT_SHARE:.0%} of perfect foresight's saving", f"{kept:.1%}", kept >= KEPT_SHARE
            yield f"{name} costs less than self_consumption", f"{cost / baseline - 1:+.1%}", cost < baseline
    minutes = seconds[TIMED] / 60
    yield f"The year on typical takes under {MOST_MINUTES} minutes", f"{minutes:.1f} min", minutes < MOST_MINUTES


def show_errors(scenario: Path, days: range) -> None:
    horizon, real_kw = loads_and_pv(scenario)
    hours = range(24 * FIRST_HALF_DAYS, 24 * days.stop - 23)
    heading("Mean absolute error (kW)", "Load, next hour", "Load, next 24 h", "PV, next hour", "PV, next 24 h")
    for method in ("typical", "yesterday"):
        errors_kw = np.abs(forecast_errors_kw(horizon, real_kw, hours, method))
        row(method, *(f"{part.mean():.2f}" for own in errors_kw for part in (own[:, 0], own)))
    load_kw, pv_kw = real_kw[..., hours.start :].sum(axis=1).mean(axis=1)
    print(f"\nThe homes' summed load has a mean of {load_kw:.1f} kW, and their PV of {pv_kw:.1f} kW.")


def rounds_by_plan(scenario: Path, days: range, forecast: str, is_warm: bool):
    """A row per plan but each day's first, which is always cold: all its rounds, and those before the tie stage."""
    counts, run_method, replan = [], replanning.run_method, replanning.Replanner.replan

    def counted(run):
        price = run_method(run)
        stages = [each.stage for each in run.certificate.log]
        if run.problem.params.horizon.time_at(0).hour:
            counts.append((len(stages), len(stages) - stages.count("ties")))
        return price

    def forgetting(replanner, *arguments):
        replanner.plan = replanner._price = None
        return replan(replanner, *arguments)

    with (
        patch.object(replanning, "run_method", counted),
        patch.object(replanning.Replanner, "replan", replan if is_warm else forgetting),
    ):
        for first in range(FIRST_HALF_DAYS, max(days.stop - ROUND_DAYS, FIRST_HALF_DAYS + 1), MONTH_DAYS):
            played(scenario, range(first, min(first + ROUND_DAYS, days.stop)), "admm", forecast)
    return np.array(counts)


def show_rounds(scenario: Path, days: range):
    heading("Mean rounds of a plan", "Plans", "Warm", "Cold", "Cold, before its tie stage")
    targets = []
    for forecast in ("typical", "perfect"):
        warm, cold = (rounds_by_plan(scenario, days, forecast, is_warm) for is_warm in (True, False))
        warm_rounds, (whole, to_proof) = warm[:, 0].mean(), cold.mean(axis=0)
        row(forecast, len(warm), f"{warm_rounds:.1f}", f"{whole:.1f}", f"{to_proof:.1f}")
        for name, rounds in (("a cold one's rounds", whole), ("those before a cold one's tie stage", to_proof)):
            share = warm_rounds / rounds
            targets.append((f"On {forecast}, a warm plan takes a third of {name}", f"{share:.2f}", share <= WARM_SHARE))
    return targets


if __name__ == "__main__":
    main()
