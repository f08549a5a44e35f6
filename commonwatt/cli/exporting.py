"""`export`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import commonwatt
from commonwatt.community.errors import InputError

commands = typer.Typer()
_export = typer.Typer(no_args_is_help=True, help="Hands a plan to other systems.")
commands.add_typer(_export, name="export")


@_export.command()
def ocpp(
    result: Annotated[Path, typer.Argument(help="A folder that solve wrote.", show_default=False)],
    version: Annotated[str, typer.Option(help="1.6, 2.0.1 or 2.1. Only 2.1 can discharge.")] = "1.6",
    scenario: Annotated[Path | None, typer.Option(help="The plan's scenario, for when cars come and leave.")] = None,
    unit: Annotated[str, typer.Option(help="W or A.")] = "W",
    voltage: Annotated[float, typer.Option(help="For amperes: from phase to neutral.")] = 230.0,
    phases: Annotated[int, typer.Option(help="For amperes: 1, 2 or 3.")] = 3,
    max_periods: Annotated[int, typer.Option(help="The most periods that a charger takes in one schedule.")] = 24,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file, in place of standard output.")] = None,
) -> None:
    """Prints a SetChargingProfile message for each stay of a car, as JSON."""
    from commonwatt.community.result import FORMAT

    messages = commonwatt.export_ocpp(
        result, version, scenario=scenario, unit=unit, voltage=voltage, phases=phases, max_periods=max_periods
    )
    text = json.dumps({"format": FORMAT, "ocpp": version, "messages": messages}, indent=2)
    if output is None:
        return print(text)
    if output.exists() and not _is_export(output):
        raise InputError(f"{output} is in the way, and is not an earlier export; choose another file")
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(text + "\n", encoding="utf-8")
    print(f"{len(messages)} message(s) for OCPP {version}; see {output}")


def _is_export(file: Path) -> bool:
    try:
        return list(json.loads(file.read_bytes())) == ["format", "ocpp", "messages"]
    except (OSError, ValueError, TypeError):
        return False
