"""`compare`: every method on one community, side by side."""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.api.changes import Scenario, When, opened, record_of
from commonwatt.api.keywords import suggesting_keywords
from commonwatt.api.report import write_report
from commonwatt.api.solve import parts_in, planner_for
from commonwatt.community.display import html_table
from commonwatt.community.faults import unknown_name
from commonwatt.community.result import FORMAT, Result
from commonwatt.community.spec import Frozen
from commonwatt.coordinator.progress import watched
from commonwatt.coordinator.settings import Settings
from commonwatt.io.results import read_result, result_names, staged, write_json, write_timed
from commonwatt.local_solvers.programs.effort import gap_divisor

_SHOWN = ("central", "admm", "alone", "uncontrolled", "self_consumption")
# `alone` goes first, so that every method's bills use its exact stand-alone costs.
_RUN = ("alone", "admm", "central", "uncontrolled", "self_consumption")
_OF_NETWORK = ("holds", "max_loading", "min_voltage_pu", "max_voltage_pu", "losses_kwh")


class Comparison(Frozen):
    """What `compare` returns. `comparison["admm"]` is that method's `Result`.

    Attributes:
        results: The result of each method, by its name.
        baseline_cost: The retail cost of each building's load less its PV. It leaves out all devices, and peak,
            standing and CO2 charges, so its distance from a plan's cost is no saving.
    """

    results: Mapping[str, Result]
    baseline_cost: float

    def __getitem__(self, method: str) -> Result:
        if method not in self.results:
            raise KeyError(unknown_name("method", method, self.results))
        return self.results[method]

    def __repr__(self) -> str:
        return f"Comparison({', '.join(f'{method}={result.cost:.6g}' for method, result in self.results.items())})"

    def _repr_html_(self) -> str:
        rows = self._rows()
        cells = ([f"{cell:.6g}" if isinstance(cell, float) else cell or "" for cell in row.values()] for row in rows)
        return html_table("Comparison", cells, list(rows[0]))

    @property
    def table(self) -> pd.DataFrame:
        """A row per method. `distance_from_milp` is relative to the central cost."""
        return pd.DataFrame(self._rows())

    def _rows(self) -> list[dict[str, Any]]:
        central = self["central"]
        divisor = float(gap_divisor(central.cost, sum(map(abs, central.summary["cost_parts"].values())))) or 1.0
        return [
            {
                **{key: result.summary[key] for key in ("method", "status", "cost")},
                "distance_from_milp": (result.cost - central.cost) / divisor,
                **{key: result.summary[key] for key in ("gap", "shared_kwh", "self_consumption", "peak_kw")},
                **({} if (co2_kg := result.summary.get("co2_kg")) is None else {"co2_kg": co2_kg}),
                **{key: value for key, value in result.summary.get("network", {}).items() if key in _OF_NETWORK},
                "seconds": result.summary["seconds"]["solve"],
            }
            for result in self.results.values()
        ]


@suggesting_keywords
def compare(
    community: Scenario,
    *,
    output: str | PathLike[str] | None = None,
    format: str = "parquet",
    progress: bool = False,
    start: When | None = None,
    end: When | None = None,
    changes: Mapping[str, Any] | None = None,
    runtime: str = "ray",
    address: str | None = None,
    actors: int | None = None,
    local_solver: str = "auto",
    solver: str = "HIGHS",
    gap: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    best_effort: bool = False,
) -> Comparison:
    """Runs every method on one community. The other arguments are those of `solve`.

    Args:
        community: A `Community`, or the path of a scenario file.
        output: A folder for a result folder per method, with `comparison.json` and `report.html`.

    Raises:
        InputError: The scenario or a setting is faulty.
        NoPlanError: No valid plan exists, or none was found within the limits.
    """
    chosen = Settings(runtime, address, actors, local_solver, solver, gap, max_iterations, time_limit, best_effort)
    names = [
        "comparison.json",
        "report.html",
        *(f"{method}/{name}" for method in _RUN for name in result_names(format)),
    ]
    results = {}
    with nullcontext(None) if output is None else staged(Path(output), names) as folder:
        with planner_for(partial(opened, community, start, end, changes), chosen, progress) as planner:
            for method in _RUN:
                own = folder and folder / method
                with watched(method, progress) as watch:
                    results[method] = planner.plan(method, parts_in(own, planner), watch)
                results[method].summary.update(record_of(start, end, changes))
                if own is not None:
                    write_timed(results[method], own, format)
        comparison = Comparison({method: results[method] for method in _SHOWN}, planner.baseline_cost)
        if folder is not None:
            facts = {"format": FORMAT, "baseline_cost": comparison.baseline_cost, "methods": comparison._rows()}
            write_json(folder / "comparison.json", facts)
            write_report(folder)
    if output is None:
        return comparison
    return Comparison({method: read_result(Path(output) / method) for method in _SHOWN}, comparison.baseline_cost)
