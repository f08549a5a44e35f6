"""`compare`: every method on one community, side by side."""

from collections.abc import Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.api.report import write_report
from commonwatt.api.solve import Scenario, parts_in, planner_for
from commonwatt.community.result import FORMAT, Result
from commonwatt.community.spec import Frozen
from commonwatt.coordinator.progress import watched
from commonwatt.coordinator.settings import Settings
from commonwatt.io.results import read_result, result_names, staged, write_json, write_timed
from commonwatt.local_solvers.programs.effort import gap_divisor

_SHOWN = ("central", "admm", "alone", "uncontrolled", "self_consumption")
# `alone` goes first, so that every method's bills use its exact stand-alone costs.
_RUN = ("alone", "admm", "central", "uncontrolled", "self_consumption")


class Comparison(Frozen):
    """A result per method. `baseline_cost` is that of the net loads alone, with no EV and no battery."""

    results: Mapping[str, Result]
    baseline_cost: float

    def __getitem__(self, method: str) -> Result:
        return self.results[method]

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
                "seconds": result.summary["seconds"]["solve"],
            }
            for result in self.results.values()
        ]


def compare(
    community: Scenario,
    *,
    output: str | PathLike[str] | None = None,
    format: str = "parquet",
    progress: bool = False,
    **settings: Any,
) -> Comparison:
    """Runs every method, with the settings of `solve`.

    With `output`, it writes a result folder per method there, with comparison.json and report.html.
    """
    chosen = Settings.of(settings)
    names = [
        "comparison.json",
        "report.html",
        *(f"{method}/{name}" for method in _RUN for name in result_names(format)),
    ]
    results = {}
    with nullcontext(None) if output is None else staged(Path(output), names) as folder:
        with planner_for(community, chosen, progress) as planner:
            for method in _RUN:
                own = folder and folder / method
                with watched(method, progress) as watch:
                    results[method] = planner.plan(method, parts_in(own, planner), watch)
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
