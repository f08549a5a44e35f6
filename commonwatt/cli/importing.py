"""`commonwatt import`."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

importers = typer.Typer(help="Turns a public data set or a grid into a scenario.", no_args_is_help=True)

_Output = Annotated[Path, Option("--output", "-o", help="The folder for community.yaml and its tables.")]
_Opened = Annotated[
    list[str] | None, Option("--open", metavar="ID", help="Open this branch or bus switch. Repeat it for several.")
]
_Source = Annotated[str | None, Option(metavar="ID", help="The external grid to keep, where there are several.")]
_DropIslands = Annotated[bool, Option("--drop-islands", help="Leave out customers with no path to the source.")]
_ImportPrice = Annotated[float | None, Option(help="EUR per kWh. Without it, 0.30 is assumed.")]
_ExportPrice = Annotated[float | None, Option(help="EUR per kWh. Without it, 0.08 is assumed.")]
_Fee = Annotated[float | None, Option(help="EUR per shared kWh. Without it, 0.03 is assumed.")]


@importers.command()
def citylearn(
    folder: Annotated[Path, Argument(metavar="DIR", help="The data set's folder, with its schema.json.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder for community.yaml and its series.")],
) -> None:
    """Writes a ready scenario from a CityLearn data set."""
    from commonwatt.io.citylearn import import_citylearn

    print(import_citylearn(folder, output))


@importers.command()
def pandapower(
    file: Annotated[Path, Argument(metavar="FILE", help="A grid that pandapower.to_json saved.")],
    output: _Output,
    import_price: _ImportPrice = None,
    export_price: _ExportPrice = None,
    fee: _Fee = None,
    opened: _Opened = None,
    source: _Source = None,
    drop_islands: _DropIslands = False,
) -> None:
    """Writes a network, and a scenario to start from, from a pandapower grid."""
    from commonwatt.io.grids.pandapower import import_pandapower
    from commonwatt.io.grids.radial import Switching
    from commonwatt.io.grids.writing import Prices

    switching = Switching(opened or (), source, drop_islands)
    print(import_pandapower(file, output, switching, Prices(import_price, export_price, fee)))


@importers.command()
def simbench(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="The simbench package or its wheel, or the CSV files of one grid.")
    ],
    output: _Output,
    grid: Annotated[str | None, Option(metavar="CODE", help="A code such as 1-LV-rural2--2-no_sw.")] = None,
    day: Annotated[str, Option(metavar="DATE", help="The first day, such as 2016-01-20, or sunniest.")] = "sunniest",
    days: Annotated[int, Option(help="How many days.")] = 1,
    curtail: Annotated[
        Literal["none", "pv", "all"], Option(help="What a plan may curtail: PV, or all plants.")
    ] = "none",
    neutral_taps: Annotated[bool, Option("--neutral-taps", help="Set every transformer's tap to neutral.")] = False,
    import_price: _ImportPrice = None,
    export_price: _ExportPrice = None,
    fee: _Fee = None,
    opened: _Opened = None,
    source: _Source = None,
    drop_islands: _DropIslands = False,
) -> None:
    """Writes a ready scenario from a SimBench grid and its profiles."""
    from commonwatt.io.grids.radial import Switching
    from commonwatt.io.grids.simbench import Choices, import_simbench
    from commonwatt.io.grids.writing import Prices

    choices, switching = Choices(grid, day, days, curtail, neutral_taps), Switching(opened or (), source, drop_islands)
    print(import_simbench(folder, output, choices, switching, Prices(import_price, export_price, fee)))
