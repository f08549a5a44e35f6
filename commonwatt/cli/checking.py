"""`commonwatt check` and `commonwatt schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import commonwatt

commands = typer.Typer()
_LINES_SHOWN = 50


@commands.command()
def check(
    scenario: Annotated[
        Path, typer.Argument(help="A scenario or a study file; or a pilot member's building, or just its folder.")
    ],
    result: Annotated[
        Path | None, typer.Argument(help="A result folder to audit against the scenario, or a study's output folder.")
    ] = None,
) -> None:
    """Validates a scenario, and audits a result folder against it; or validates a study, and sizes its work."""
    from commonwatt.api.check import refuse_pilots_folder
    from commonwatt.api.market_files import market_in
    from commonwatt.api.member_check import member_of
    from commonwatt.api.study_check import is_study
    from commonwatt.community.gathering import gathered_faults
    from commonwatt.io.results import read_json
    from commonwatt.pilot.archive import horizon_of, members_periods

    if is_study(scenario):
        *notes, size, days, duration = commonwatt.check(scenario, result).notes
        _list("note", notes)
        return typer.echo(f"{scenario} is valid: {size}.\nWork: {days}.\nTime: {duration}.")
    if member := member_of(result or scenario):
        audit, size, result = commonwatt.check(scenario, result), f"the bill of {member}", result or scenario
    elif periods := members_periods(result or scenario):
        size = f"{len(periods):,} period(s) of {member_of(periods[0])}"
        audit, result = commonwatt.check(scenario, result), result or scenario
    elif market := market_in(scenario):
        audit, size = commonwatt.check(market, result), f"{market.horizon.steps:,} step(s)"
    else:
        if result is None:
            refuse_pilots_folder(scenario)
        file = result and result.expanduser() / "summary.json"
        summary = read_json(file) if file and file.is_file() else {}
        with gathered_faults():
            # The changes that a result records may be what makes its scenario valid.
            community = None if "changes" in summary else commonwatt.load(scenario)
            audit = commonwatt.check(community or scenario, result)
        if community is None or "pilot" in summary:
            size = f"{summary['buildings']:,} building(s), {horizon_of(summary).steps:,} step(s)"
        else:
            size = f"{len(community.buildings):,} building(s), {community.horizon.steps:,} step(s)"
    _list("note", audit.notes)
    _list("fault", audit.faults)
    if not audit.passed:
        typer.echo(f"{result} fails the audit with {len(audit.faults):,} fault(s).")
        raise typer.Exit(1)
    typer.echo(f"{scenario} is valid: {size}." if result is None else f"{result} passes the audit: {size}.")


@commands.command()
def schema() -> None:
    """Prints the scenario file's JSON Schema, for editors."""
    from commonwatt.io.scenario.schema import scenario_schema

    typer.echo(json.dumps(scenario_schema(), indent=1))


def _list(kind: str, lines: list[str]) -> None:
    for line in lines[:_LINES_SHOWN]:
        typer.echo(f"{kind}: {line}")
    if len(lines) > _LINES_SHOWN:
        typer.echo(f"and {len(lines) - _LINES_SHOWN:,} more {kind}s")
