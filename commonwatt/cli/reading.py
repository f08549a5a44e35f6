"""`commonwatt read` and `commonwatt import`."""

import sys
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from commonwatt.cli.importing import importers
from commonwatt.community.errors import InputError

commands = typer.Typer()
commands.add_typer(importers, name="import")


@commands.command()
def read(
    files: Annotated[
        list[str], Argument(metavar="FILE", help="A file, several files, or a pattern such as 'prices/*'.")
    ],
    column: Annotated[
        list[str] | None, Option(help="The series to read, where the file has several. Repeat it to add some up.")
    ] = None,
    unit: Annotated[str | None, Option(help="W, kW, MW, Wh, kWh, MWh, or a price such as EUR/MWh or ct/kWh.")] = None,
    timezone: Annotated[str | None, Option(help="The zone of times without an offset, such as Europe/Lisbon.")] = None,
    label: Annotated[Literal["start", "end"] | None, Option(help="Which end of its interval a time marks.")] = None,
    dates: Annotated[
        Literal["day_first", "month_first", "year_first"] | None, Option(help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[Literal["point", "comma"] | None, Option(help="The decimal mark.")] = None,
    cumulative: Annotated[bool | None, Option(help="Whether the values are a meter's running total.")] = None,
    fill: Annotated[Literal["zero", "previous", "linear"] | None, Option(help="How to close gaps.")] = None,
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Only the rows with this value.")] = None,
    columns: Annotated[list[str] | None, Option(metavar="KEY=COLUMN", help="For visits, as in arrival=Start.")] = None,
    csv: Annotated[
        bool, Option("--csv", help="Print the file clean: interval starts, and kW or prices per kWh.")
    ] = False,
) -> None:
    """Shows how a meter, price or charging file is understood."""
    from commonwatt.io.reader import describing
    from commonwatt.io.reader.files import find_files
    from commonwatt.io.reader.measures import given_unit
    from commonwatt.io.reader.series import Hints
    from commonwatt.io.reader.visits import holds_visits
    from commonwatt.io.reader.zones import zone_named

    if unit is not None:
        given_unit(unit)
    if timezone is not None:
        zone_named(timezone)
    chosen = None if not column else column[0] if len(column) == 1 else tuple(column)
    hints = Hints(chosen, unit, timezone, label, dates, decimal, cumulative, _pairs("--where", where))
    found, mapping = find_files(files), dict(_pairs("--columns", columns))
    if mapping or (label is None and holds_visits(found)):
        _print((describing.visits_csv if csv else describing.visits_summary)(found, hints, mapping))
    elif csv:
        _print(describing.series_csv(found, hints, fill))
    else:
        summary, question = describing.series_summary(found, hints, fill)
        _print(summary)
        if question:
            raise question


def _pairs(option: str, texts: list[str] | None) -> tuple[tuple[str, str], ...]:
    if bad := [text for text in texts or () if "=" not in text]:
        raise InputError(f"{option} {bad[0]}: expected two names with = between them")
    return tuple((name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in texts or ()))


def _print(text: str) -> None:
    # A header in another script must not break a terminal that cannot show it.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.rstrip("\n").encode(encoding, "replace").decode(encoding))
