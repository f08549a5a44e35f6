"""`commonwatt generate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import commonwatt
from commonwatt.markets import KINDS

commands = typer.Typer()


@commands.command()
def generate(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write into.")],
    buildings: Annotated[int | None, typer.Option(help="How many buildings.", show_default="10")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same community.", show_default="0")] = None,
    example: Annotated[
        str | None, typer.Option(help=f"Write a bundled example: neighbourhood, campus, {', '.join(KINDS)}.")
    ] = None,
    parking: Annotated[bool, typer.Option("--parking", help="Give every building the campus parking tariff.")] = False,
    mixed_tariffs: Annotated[bool, typer.Option("--mixed-tariffs", help="Use three retailers, not one.")] = False,
    heat: Annotated[bool, typer.Option("--heat", help="Add heat pumps, an appliance and an own peak charge.")] = False,
    form: Annotated[
        Literal["inline", "tabular"] | None,
        typer.Option(help="Buildings in the YAML file, or in tables.", show_default="inline up to 200 buildings"),
    ] = None,
    format: Annotated[
        Literal["parquet", "csv"] | None,
        typer.Option(help="The format of series and tables.", show_default="csv up to 200 buildings"),
    ] = None,
) -> None:
    """Writes a synthetic community, or a bundled example, and prints its scenario file."""
    scenario = commonwatt.generate(
        output,
        buildings,
        seed,
        example=example,
        parking=parking,
        mixed_tariffs=mixed_tariffs,
        heat=heat,
        form=form,
        format=format,
    )
    typer.echo(scenario)
