"""Runs a market model: load the scenario, plan, audit the plan, write the result folder."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

from commonwatt.api.keywords import suggesting_keywords
from commonwatt.api.market_files import load_market
from commonwatt.api.report import write_report
from commonwatt.community.audit.findings import require_clean
from commonwatt.community.currencies import currency_of
from commonwatt.community.errors import CommonwattWarning, InputError, noted_warnings
from commonwatt.community.result import Result
from commonwatt.community.spec import Spec
from commonwatt.io.results import staged, write_result
from commonwatt.markets import market_module
from commonwatt.markets.declaration import MarketScenario


@suggesting_keywords
def market(
    kind: str,
    scenario: Spec | str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    format: Literal["parquet", "csv"] = "parquet",
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    runtime: str | None = None,
    actors: int | None = None,
    address: str | None = None,
    seed: int | None = None,
    best_effort: bool | None = None,
) -> Result:
    """Plans one market and audits the plan. An option left at None keeps that market's default.

    Args:
        kind: `two-settlement`, `parking-lot`, `realtime` or `aggregator`.
        scenario: The path of a scenario file, or what `load_market` returns.
        output: A folder for the tables, `summary.json` and `report.html`, which appear whole or not at all.
        format: That of the tables: `parquet` or `csv`.
        method: How to solve, where the market offers a choice.
        gap: The relative gap to prove.
        time_limit: The seconds that one solve may take.
        max_iterations: The most rounds of an iterative method.
        runtime: Where the aggregator's ADMM runs: `ray` or `local`.
        actors: How many processes share the aggregator's cars.
        address: That of a running Ray cluster.
        seed: Replaces the scenario's seed.
        best_effort: Whether to return the plan with the least shortfall where no plan meets everything.

    Raises:
        InputError: The scenario is faulty, or this market has no such option.
        NoPlanError: No valid plan exists, or none was found within the limits.
    """
    options: dict[str, Any] = {"method": method, "gap": gap, "time_limit": time_limit, "max_iterations": max_iterations}
    options |= {"runtime": runtime, "actors": actors, "address": address, "seed": seed, "best_effort": best_effort}
    if format not in ("parquet", "csv"):
        raise InputError(f"unknown format {format!r}; choose parquet or csv")
    run = market_module(kind, "run").run
    given = _checked_options(kind, run, options)
    with nullcontext() if output is None else staged(Path(output), ["report.html"]) as folder:
        result = _audited_plan(kind, scenario, run, given)
        if folder is not None:
            write_result(result, folder, format)
            write_report(folder)
    return result


def _checked_options(kind: str, run: Callable[..., Result], options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    known = [*list(inspect.signature(run).parameters)[1:], "seed"]
    for name, value in given.items():
        if name not in known:
            raise InputError(f"{kind} has no option {_flag(name)}; it takes {', '.join(map(_flag, known))}")
        if name in ("gap", "seed") and not 0 <= value < float("inf"):
            raise InputError(f"{_flag(name)} is {value}; give zero or more")
        if name in ("time_limit", "max_iterations", "actors") and not value > 0:
            raise InputError(f"{_flag(name)} is {value}; give more than zero")
    return given


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _audited_plan(
    kind: str, source: Spec | str | PathLike[str], run: Callable[..., Result], options: dict[str, Any]
) -> Result:
    with noted_warnings() as notes:
        started = perf_counter()
        scenario = _scenario(kind, source).with_seed(options.pop("seed", None))
        currency_of(scenario, scenario.horizon)
        loaded = perf_counter()
        result = run(scenario, **options)
        solved = perf_counter()
    for note in dict.fromkeys(notes):
        warnings.warn(note, CommonwattWarning, stacklevel=3)
    # The audit reads the same files again, and would repeat what was said of them.
    with noted_warnings():
        require_clean(f"the {kind} plan", market_module(kind, "audit").audit(scenario, result))
    summary = result.summary
    seconds = {"read": loaded - started, "solve": solved - loaded, "audit": perf_counter() - solved}
    summary["seconds"] = seconds | summary.get("seconds", {})
    summary["warnings"] = list(dict.fromkeys([*summary.get("warnings", []), *notes]))
    summary["versions"] = {name: version(name) for name in ("commonwatt", "cvxpy", "highspy", "numpy")}
    return result


def _scenario(kind: str, source: Spec | str | PathLike[str]) -> MarketScenario:
    model: type[MarketScenario] = market_module(kind, "scenario").Scenario
    if isinstance(source, model):
        return source
    if isinstance(source, str | PathLike):
        loaded: MarketScenario = load_market(kind, source)
        return loaded
    raise InputError(f"{kind} needs a scenario file or a {model.__module__}.Scenario, not {type(source).__name__}")
