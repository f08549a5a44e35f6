"""`commonwatt market`: the four market models."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import commonwatt
from commonwatt.io.terminal import printable
from commonwatt.markets import Kind

commands = typer.Typer()

_COLUMNS_SHOWN = 5
_FIGURES = {"horizon_cvar": "CVaR of the whole profit", "cvar": "sum of each period's CVaR"}


@commands.command()
def market(
    context: typer.Context,
    kind: Annotated[Kind, typer.Argument(help="The market model.")],
    scenario: Annotated[Path, typer.Argument(help="Its scenario file; `generate --example KIND` writes one.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The result folder.")],
    method: Annotated[str | None, typer.Option(help="How to solve, where the market offers a choice.")] = None,
    gap: Annotated[float | None, typer.Option(help="Stop at this proven relative gap.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds that a solve may take.")] = None,
    max_iterations: Annotated[int | None, typer.Option(help="The most rounds of an iterative method.")] = None,
    runtime: Annotated[Literal["ray", "local"] | None, typer.Option(help="Where ADMM runs.")] = None,
    actors: Annotated[int | None, typer.Option(help="The number of actors.")] = None,
    address: Annotated[str | None, typer.Option(help="A running Ray cluster.")] = None,
    seed: Annotated[int | None, typer.Option(help="Replaces the scenario's seed.")] = None,
    best_effort: Annotated[
        bool, typer.Option("--best-effort", help="If no plan exists, give the least-shortfall one.")
    ] = False,
    format: Annotated[Literal["parquet", "csv"], typer.Option(help="The tables' format.")] = "parquet",
) -> None:
    """Plans a market model, audits the plan and writes a result folder."""
    from rich.console import Console

    with Console(stderr=True).status(f"Planning the {kind} market"):
        result = commonwatt.market(**context.params)
    typer.echo(f"{kind}: {result.status}, audited")
    _print_table(_headline_rows(result.summary))
    typer.echo(f"Written to {output}; open {output / 'report.html'}")


def _headline_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row per strategy or case; for a market with neither, a row per figure."""
    if "strategies" in summary:
        (name, ours), *others = summary["strategies"].items()
        fair = {"unmanaged, own schedule": own} if (own := summary.get("unmanaged_own_schedule")) else {}
        return [{"strategy": name, **figures} for name, figures in ({name: ours} | fair | dict(others)).items()]
    if "cases" in summary:
        return list(summary["cases"])
    fresh = summary.get("out_of_sample") or {}
    return [
        {"figure": _FIGURES.get(key, _label(key)), "out_of_sample": fresh.get(key), "as_planned": summary[key]}
        for key in dict.fromkeys([*fresh, *summary])
        if isinstance(summary.get(key), float)
    ]


def _print_table(rows: list[dict[str, Any]]) -> None:
    from rich.console import Console
    from rich.table import Table

    plain = (key for row in rows for key, value in row.items() if isinstance(value, str | int | float))
    keys = list(dict.fromkeys(plain))[:_COLUMNS_SHOWN]
    table = Table(box=None)
    for position, key in enumerate(keys):
        table.add_column(_label(key), justify="right" if position else "left")
    for row in rows:
        table.add_row(*(printable(_cell(row.get(key))) for key in keys))
    Console(markup=False, highlight=False).print(table)


def _label(key: str) -> str:
    return key.replace("_kwh", " kWh").replace("_kw", " kW").replace("_", " ")


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{value:.3g}" if 1e-9 < abs(value) < 0.01 else f"{value:z,.2f}"
