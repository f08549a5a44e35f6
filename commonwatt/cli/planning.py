"""`solve` and `compare`."""

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any

import typer

import commonwatt
from commonwatt.community.collector import gc_paused
from commonwatt.community.errors import InputError

if TYPE_CHECKING:
    from commonwatt.api.compare import Comparison

commands = typer.Typer()

Scenario = Annotated[Path, typer.Argument(help="The scenario file.", show_default=False)]
Output = Annotated[Path, typer.Option("--output", "-o", help="The result folder.", show_default=False)]
Runtime = Annotated[str, typer.Option(help="ray, or local to run in this process.")]
Address = Annotated[str | None, typer.Option(help="A running Ray cluster; without it Ray starts embedded.")]
Actors = Annotated[int | None, typer.Option(help="How many actors share the buildings.")]
LocalSolver = Annotated[str, typer.Option(help="auto, fast (the compiled kernel) or osqp.")]
Solver = Annotated[str, typer.Option(help="The solver of the central method: HIGHS, or another that CVXPY has.")]
Gap = Annotated[float | None, typer.Option(help="The gap to prove: 0.001 for admm, 0.00001 otherwise.")]
MaxIterations = Annotated[int | None, typer.Option(help="Stop ADMM after this many rounds.")]
TimeLimit = Annotated[float | None, typer.Option(help="Stop with the best plan after this many seconds of solving.")]
BestEffort = Annotated[bool, typer.Option("--best-effort", help="If no plan exists, give the least-shortfall one.")]
Start = Annotated[str | None, typer.Option(help="Plan from this date or time, in place of the horizon's start.")]
End = Annotated[str | None, typer.Option(help="Plan up to, but not including, this date or time.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the scenario, as in sharing.fee=0.02. Repeatable."
    ),
]
Format = Annotated[str, typer.Option(help="parquet or csv.")]


@commands.command()
def solve(
    context: typer.Context,
    scenario: Scenario,
    output: Output,
    method: Annotated[str, typer.Option(help="admm, central, alone, self_consumption or uncontrolled.")] = "admm",
    runtime: Runtime = "ray",
    address: Address = None,
    actors: Actors = None,
    local_solver: LocalSolver = "auto",
    solver: Solver = "HIGHS",
    gap: Gap = None,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = None,
    best_effort: BestEffort = False,
    format: Format = "parquet",
    start: Start = None,
    end: End = None,
    changes: Changes = None,
) -> None:
    """Plans the community and writes a result folder."""
    with _ray_ahead(context):
        summary = commonwatt.solve(scenario, progress=True, **_options(context)).summary
    proof = "" if summary["gap"] is None else f", proven gap {summary['gap']:.4%}"
    print(f"{method}: {summary['status']}, cost {_money(summary['cost'])} {summary['currency']}{proof}; see {output}")


@commands.command()
def compare(
    context: typer.Context,
    scenario: Scenario,
    output: Output,
    runtime: Runtime = "ray",
    address: Address = None,
    actors: Actors = None,
    local_solver: LocalSolver = "auto",
    solver: Solver = "HIGHS",
    gap: Gap = None,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = None,
    best_effort: BestEffort = False,
    format: Format = "parquet",
    start: Start = None,
    end: End = None,
    changes: Changes = None,
) -> None:
    """Runs every method, prints one table and writes a report."""
    with _ray_ahead(context):
        comparison = commonwatt.compare(scenario, progress=True, **_options(context))
    from commonwatt.io.report.comparison import BASE_LINE_NOTE

    print(f"{_table(comparison)}\n\n{fill(BASE_LINE_NOTE, 110)}")
    print(f"\nReport: {output / 'report.html'}")


def _ray_ahead(context: typer.Context) -> AbstractContextManager[None]:
    """Importing takes about as long as Ray's start, so a command that will need Ray does both at once."""
    options = context.params
    needs_ray = options["runtime"] == "ray" and options["address"] is None and options.get("method") != "central"
    if not needs_ray or "commonwatt.api.solve" in sys.modules or not os.path.exists(options["scenario"]):
        return nullcontext()
    from commonwatt.coordinator.runtimes.head_start import head_start

    return head_start(_import_planner)


def _import_planner() -> None:
    # A broken installation is reported by the import that the command itself makes, and not as a fault of Ray.
    with suppress(Exception), gc_paused():
        import_module("commonwatt.api.solve")
        # What has been imported stays, so no collection need look at it, least of all the one at exit.
        gc.freeze()


def _options(context: typer.Context) -> dict[str, Any]:
    options = {name: value for name, value in context.params.items() if name != "scenario"}
    return options | {"changes": _changes(options["changes"] or ())}


def _changes(settings: Sequence[str]) -> dict[str, Any]:
    """Each value is YAML, as in the scenario's file."""
    from commonwatt.io.scenario.yaml_file import read_value

    changes = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in sharing.fee=0.02; null removes a value")
        if key in changes:
            raise InputError(f"--set {key}: is given twice; keep one")
        changes[key] = read_value(text, f"--set {key}")
    return changes


def _money(amount: float) -> str:
    return f"{amount:,.2f}" if abs(amount) >= 1 else f"{amount:z.4g}"


def _table(comparison: "Comparison") -> str:
    def percent(decimals: int) -> Any:
        return lambda share: f"{round(share, decimals + 2) + 0.0:.{decimals}%}"

    columns = {
        "cost": (f"cost {comparison['central'].summary['currency']}", _money),
        "distance_from_milp": ("from MILP", percent(3)),
        "gap": ("proven gap", percent(3)),
        "shared_kwh": ("shared kWh", "{:z,.1f}".format),
        "self_consumption": ("self-consumption", percent(1)),
        "peak_kw": ("peak kW", "{:z,.1f}".format),
        "co2_kg": ("CO2 kg", "{:z,.1f}".format),
        "seconds": ("seconds", "{:.2f}".format),
    }
    table = comparison.table.set_index("method")
    if "co2_kg" not in table:
        del columns["co2_kg"]
    table = table[list(columns)].astype(float)
    table.loc["base line", "cost"] = comparison.baseline_cost
    for name, (_, written) in columns.items():
        table[name] = table[name].map(written, na_action="ignore")
    table.columns = [f" {title}" for title, _ in columns.values()]
    return table.rename_axis(index=None, columns="method").to_string(na_rep="-")
