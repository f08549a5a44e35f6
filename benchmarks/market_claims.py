"""What the docs claim of the markets' examples, over several seeds. No figure here depends on the machine."""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pv_errors import PV_ERRORS_KW, pv_with_error

import commonwatt
from commonwatt.markets.realtime.controller import Controller
from commonwatt.markets.realtime.genetic import clear_genetic
from commonwatt.markets.realtime.prices import StepPrices
from commonwatt.markets.realtime.rollout import Problem, surplus_at_prices
from commonwatt.markets.realtime.strategies import ActualDay, transactive

SEEDS = (1, 2, 3, 4, 5, 6, 100)
# A day by the genetic algorithm takes time in proportion to these.
GENETIC_FUTURES = 4
Figures = Iterator[tuple[str, float]]


def changed(spec: Any, **keys: Any) -> Any:
    """A copy. A key whose value is a dict changes that section's keys."""
    inner = {key: changed(getattr(spec, key), **value) for key, value in keys.items() if isinstance(value, dict)}
    return spec.model_copy(update=keys | inner)


def two_settlement(scenario: Any, seed: int) -> Figures:
    ends = {key: values[:: len(values) - 1] for key, values in scenario.sweeps if key != "gap"}
    result = commonwatt.market(
        "two-settlement", changed(scenario, sweeps=ends, realised=None, references=()), seed=seed
    )
    for name, figures in result.summary["strategies"].items():
        yield from ((f"{name}: {key}", figures[key]) for key in ("profit", "curtailed_kwh"))
    for row in result.tables["sweeps"].query("strategy == 'optimised' and batteries").to_dict("records"):
        for key in ("bid_kwh",) if row["parameter"] == "load_scaling_factor" else ("profit", "curtailed_kwh"):
            yield f"{row['parameter']} {row['value']:g}: {key}", row[key]


def parking_lot(scenario: Any, seed: int) -> Figures:
    """A study's draws take consecutive seeds, so each seed has one."""
    result = commonwatt.market("parking-lot", changed(scenario, weights=(0.5,), fleet_study={"draws": 1}), seed=seed)
    study = result.tables["fleet_study"].set_index("size")
    study["traded_kwh"] = study[["m2v_kwh", "v2m_kwh", "g2v_kwh", "v2g_kwh"]].sum(axis=1)
    for key in ("microgrid_cost", "ev_revenue", "traded_kwh"):
        yield f"30 cars: {key}", study[key][30]
        yield from ((f"{size - 10} to {size} cars: change of {key}", study[key].diff()[size]) for size in (40, 50))


def realtime(scenario: Any, seed: int) -> Figures:
    result = commonwatt.market("realtime", scenario, seed=seed)
    summary, drivers = result.summary, result.tables["drivers"].query("strategy == 'transactive'").set_index("driver")
    market, direct = (summary["strategies"][name] for name in ("transactive", "direct"))
    yield "profit over the fair baseline", market["profit"] - summary["unmanaged_own_schedule"]["profit"]
    for key in ("penalty_cut_own_schedule", "penalty_cut", "share_of_perfect", "share_of_bound"):
        yield f"{key} (%)", 100 * summary[key]
    yield from (
        (f"direct less market: {key}", direct[key] - market[key]) for key in ("penalty", "reimbursement", "profit")
    )
    yield from ((f"payment of {name}", drivers["payment"][name]) for name in ("ev1", "ev2", "ev3"))


def pv_errors(scenario: Any, seed: int) -> Figures:
    scenario = scenario.with_seed(seed)
    scenario, summaries = changed(scenario, schedule=Controller(scenario).schedule.to_numpy()), []
    for level, rmse_kw in enumerate(PV_ERRORS_KW):
        trial = changed(scenario, actual={"pv": pv_with_error(rmse_kw, 10 * (seed - 1) + level + 1)})
        summaries.append(commonwatt.market("realtime", trial).summary)
    for key in ("share_of_perfect", "share_of_bound"):
        shares = [100 * summary[key] for summary in summaries]
        yield from ((f"least {key} (%)", min(shares)), (f"mean {key} (%)", float(np.mean(shares))))


class Genetic(Controller):
    """The algorithm's own seed changes, while the drivers and the futures stay."""

    def __init__(self, scenario: Any, seed: int) -> None:
        super().__init__(scenario)
        self._own_seed = seed

    def _price(self, problem: Problem, step: int) -> float:
        return clear_genetic(problem, 1000 * self._own_seed + step)[0]


def genetic(scenario: Any, seed: int) -> Figures:
    schedule_kw = Controller(scenario).schedule.to_numpy()
    scenario = changed(scenario, schedule=schedule_kw, control={"scenarios": GENETIC_FUTURES})
    day = ActualDay.of(scenario)
    controllers = {"genetic": Genetic(scenario, seed), "fast": Controller(scenario)}
    for name, controller in controllers.items():
        prices = transactive(day, controller).price[None]
        yield f"the day's profit, {name}", surplus_at_prices(day.problem(StepPrices.of(scenario), schedule_kw), prices)


def bid(scenario: Any, seed: int, **keys: Any) -> commonwatt.Result:
    return commonwatt.market("aggregator", changed(scenario, **keys), seed=seed, runtime="local", actors=1, gap=0.005)


def aggregator(scenario: Any, seed: int) -> Figures:
    settings = {
        "the example": {},
        "kept 100": {"scenarios": {"kept": 100}},
        "curve_steps 1": {"markets": {"curve_steps": 1}},
        "risk weight 1": {"risk": {"weight": 1.0}},
    }
    for name, keys in settings.items():
        summary = bid(scenario, seed, **keys).summary
        for key in ("expected_profit", "horizon_cvar", "cvar"):
            yield f"{name}: {key}, planned", summary[key]
            yield f"{name}: {key}, out of sample", summary["out_of_sample"][key]


def volatility(scenario: Any, seed: int) -> Figures:
    """The paper's Table 4: a risk-neutral bidder's trade in each market, before and after volatility doubles."""
    trades = []
    for size in (1.0, 2.0):
        steps = bid(scenario, seed, risk={"weight": 0.0}, scenarios={"volatility": size, "fresh": 0}).tables[
            "scenarios"
        ]
        columns = [f"{market}_{what}" for what in ("kw", "income") for market in ("day_ahead", "intraday", "balancing")]
        amounts = steps[columns].apply(lambda column: column.abs() if column.name.endswith("_kw") else column)
        trades.append((steps["probability"] @ amounts).rename(lambda name: name.replace("_kw", " kWh traded")))
    for name in trades[0].index:
        yield from ((f"{name}, base", trades[0][name]), (f"{name}, change", trades[1][name] - trades[0][name]))


EXPERIMENTS: dict[str, tuple[str, Callable[[Any, int], Figures]]] = {
    "two-settlement": ("two-settlement", two_settlement),
    "parking-lot": ("parking-lot", parking_lot),
    "realtime": ("realtime", realtime),
    "pv-errors": ("realtime", pv_errors),
    "genetic": ("realtime", genetic),
    "aggregator": ("aggregator", aggregator),
    "volatility": ("aggregator", volatility),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", default=EXPERIMENTS, metavar="NAME", help=f"any of {', '.join(EXPERIMENTS)}"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    parser.add_argument(
        "--quick", action="store_true", help="a smoke run of one experiment, whose figures mean nothing"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", commonwatt.CommonwattWarning)
    for name in ["parking-lot"] if options.quick else options.names:
        kind, experiment = EXPERIMENTS[name]
        with tempfile.TemporaryDirectory() as folder:
            scenario = commonwatt.load_market(kind, commonwatt.generate(Path(folder), example=kind))
            seeds = options.seeds[: 1 if options.quick else None]
            table = pd.DataFrame([dict(experiment(scenario, seed)) for seed in seeds])
        print(f"\n| {name}, {len(seeds)} seeds | Least | Mean | Most | Deviation | Above zero |")
        print("|---|--:|--:|--:|--:|--:|")
        for label, values in table.items():
            cells = " | ".join(f"{value:,.2f}" for value in values.agg(["min", "mean", "max", "std"]))
            print(f"| {label} | {cells} | {np.sum(values > 1e-6)} |", flush=True)


if __name__ == "__main__":
    main()
