"""`study`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import commonwatt
from commonwatt.cli.planning import Address, Output, Runtime

if TYPE_CHECKING:
    import pandas as pd

commands = typer.Typer()
_CASES_SHOWN = 40


@commands.command()
def study(
    study: Annotated[Path, typer.Argument(help="The study file.", show_default=False)],
    output: Output,
    runtime: Runtime = "ray",
    address: Address = None,
    actors: Annotated[int | None, typer.Option(help="How many actors share the cases or the buildings.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard the days that an earlier run finished.")] = False,
) -> None:
    """Plans many days and parameter sweeps; run it again to resume."""
    try:
        table = commonwatt.study(
            study, output, runtime=runtime, address=address, actors=actors, restart=restart, progress=True
        )
    except KeyboardInterrupt:
        again = "Run the command again without --restart" if restart else "Run the same command again"
        print(f"\nStopped; finished days are kept. {again} to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    print(_totals(table))
    print(f"\nTable: {output / 'study.parquet'}\nReport: {output / 'report.html'}")


def _totals(table: "pd.DataFrame") -> str:
    keys = list(table.loc[:, : "seed" if table["seed"].notna().any() else "method"])
    cases = table.groupby(keys)
    totals = cases.agg(days=("cost", "count"), cost=("cost", "sum"), shared_kwh=("shared_kwh", "sum"))
    totals["peak_kw"] = cases["peak_kw"].max()
    if "plans" in table:
        totals[["failed_plans", "shortfalls"]] = cases[["failed_plans", "shortfalls"]].sum()
    totals = totals.map(lambda amount: f"{amount:,.2f}" if isinstance(amount, float) else str(amount))
    totals.loc[cases["error"].count() > 0, ["cost", "shared_kwh", "peak_kw"]] = "failed", "-", "-"
    return totals.reset_index().to_string(index=False, max_rows=_CASES_SHOWN)
