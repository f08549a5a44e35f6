"""The `report` and `settle` commands."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import commonwatt

commands = typer.Typer()


@commands.command()
def report(
    result: Annotated[Path, typer.Argument(help="A folder that solve, compare, study, market or pilot wrote.")],
) -> None:
    """Writes report.html, one file that works offline, into a result folder."""
    typer.echo(commonwatt.report(result))


@commands.command()
def settle(
    result: Annotated[Path, typer.Argument(help="A folder that solve wrote, or one method's folder of a comparison.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the result with its new bills.")],
    rule: Annotated[
        Literal["mid_market", "surplus_ratio", "shadow_price", "supply_demand_ratio", "shapley", "contribution"] | None,
        typer.Option(help="The settlement rule; by default the result's own."),
    ] = None,
    no_one_worse_off: Annotated[
        bool | None,
        typer.Option("--no-one-worse-off/--no-transfers", help="Lift each member to its stand-alone result, or not."),
    ] = None,
    actuals: Annotated[Path | None, typer.Option(help="A file with every building's metered net load.")] = None,
    format: Annotated[Literal["parquet", "csv"], typer.Option(help="The tables' file format.")] = "parquet",
) -> None:
    """Bills a result again, under another rule or on metered actuals, without solving."""
    from commonwatt.api.member_check import member_of
    from commonwatt.community.errors import InputError
    from commonwatt.io.report.page import money, number

    if member := member_of(result):
        raise InputError(
            f"{result} holds the bill of {member} alone, and settling takes every member's load. `check` works this "
            "bill out again, and `pilot member --serve` bills on the meters"
        )
    settled = commonwatt.settle(
        result, output, rule=rule, no_one_worse_off=no_one_worse_off, actuals=actuals, format=format
    )
    bills, summary = settled.bills[["building", "cost", "cost_alone", "saving", "transfer"]], settled.summary
    typer.echo(bills.to_string(index=False, float_format=number, max_rows=20))
    cost, margin = (money(summary[key], summary["currency"]) for key in ("cost", "operator_margin"))
    typer.echo(f"{summary['settings']['rule']}: cost {cost}, operator's margin {margin}; written to {output}")
