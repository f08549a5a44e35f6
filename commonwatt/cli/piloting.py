"""`pilot`: the coordinator and the members as separate parties."""

import signal
import sys
import threading
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from commonwatt.cli import pilot_setup
from commonwatt.cli.pilot_options import (
    AfterDropout,
    Allowances,
    Archive,
    Gap,
    Heading,
    HomeFolder,
    Key,
    Lead,
    Minimum,
    Period,
    PilotFolder,
    Roster,
    Timeout,
    schedule_of,
)
from commonwatt.cli.planning import Format, MaxIterations, Output, Scenario, TimeLimit
from commonwatt.community.errors import InputError

commands = typer.Typer()
pilot = typer.Typer(no_args_is_help=True)
commands.add_typer(pilot, name="pilot")
pilot.add_typer(pilot_setup.commands)

_LIBRARIES = ("cryptography", "fastapi", "httpx", "uvicorn")


@pilot.callback()
def prepare(context: typer.Context) -> None:
    """Plans with separate parties: members keep their data, and the coordinator sees only sums."""
    if missing := [name for name in _LIBRARIES if find_spec(name) is None]:
        raise InputError(f"a pilot needs {', '.join(missing)}; in a clone, run: pip install '.[pilot]'")
    if threading.current_thread() is threading.main_thread():
        # A party that is told to stop unwinds, so that it leaves no process, key or half-written folder behind.
        usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        context.call_on_close(lambda: signal.signal(signal.SIGTERM, usual))


@pilot.command()
def coordinator(
    scenario: Heading,
    output: Output,
    folder: PilotFolder,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(help="The port to listen on; by default that of the roster's URL.")
    ] = None,
    wait: Annotated[float, typer.Option(help="Seconds to wait for members before starting without them.")] = 600.0,
    timeout: Timeout = 60.0,
    gap: Gap = 0.001,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = None,
    format: Format = "parquet",
    period: Period = None,
    lead: Lead = "1h",
    allowance: Allowances = None,
) -> None:
    """Serves one run over HTTPS, or with --period one after another. Started again, it goes on where it was."""
    from commonwatt.coordinator.settings import Settings
    from commonwatt.pilot.enrolment import read_roster
    from commonwatt.pilot.operator.coordinating import coordinate, heading_in
    from commonwatt.pilot.operator.options import Options
    from commonwatt.pilot.operator.scheduling import coordinate_periods
    from commonwatt.pilot.operator.service import listen
    from commonwatt.pilot.protocol.identity import address_of
    from commonwatt.pilot.protocol.terms import allowances_from
    from commonwatt.pilot.running import Clock

    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; give the one that `commonwatt pilot init` wrote")
    settings = Settings(gap=gap, max_iterations=max_iterations, time_limit=time_limit)
    options = Options(settings, wait, timeout, format, allowances_from(allowance or ()))
    community, usual_port = heading_in(scenario), address_of(read_roster(folder).url)[1]
    schedule = schedule_of(community, period, lead)
    with listen(host, usual_port if port is None else port) as listener:
        if schedule is None:
            _print_outcome(coordinate(folder, community, listener, output, options).summary, output)
        else:
            coordinate_periods(folder, community, schedule, listener, output, options, Clock())


@pilot.command()
def member(
    building: Annotated[Path, typer.Argument(help="The building's own file.", show_default=False)],
    output: Output,
    roster: Roster,
    key: Key,
    wait: Annotated[float, typer.Option(help="Seconds to keep trying a coordinator that is out of reach.")] = 600.0,
    format: Format = "parquet",
    serve: Annotated[bool, typer.Option("--serve", help="Run period after period, each into a dated folder.")] = False,
    start: Annotated[
        str | None, typer.Option(help="The start of the period expected; with --serve, the first.")
    ] = None,
    meter: Annotated[Path | None, typer.Option(help="With --serve: the file of the metered net load.")] = None,
    state: Annotated[Path | None, typer.Option(help="With --serve: a file of measured states of charge.")] = None,
    home: HomeFolder = None,
) -> None:
    """Takes part in one run, or with --serve in one after another, and writes this building's plans and bills."""
    from commonwatt.pilot.enrolment import read_roster
    from commonwatt.pilot.member import service
    from commonwatt.pilot.member.home import Home
    from commonwatt.pilot.member.membership import building_in, take_part
    from commonwatt.pilot.member.party import Party
    from commonwatt.pilot.operator.options import require_seconds
    from commonwatt.pilot.periods import moment
    from commonwatt.pilot.running import Clock

    require_seconds("wait", wait)
    if not serve and (meter or state):
        raise InputError("--meter and --state are for a service; add --serve")
    rules, first = read_roster(roster), None if start is None else moment("start", start)
    print(
        f"Roster {rules.fingerprint}: {len(rules.members)} members at {rules.url}, "
        f"minimum {rules.minimum}, after a dropout: {rules.after_dropout}",
        file=sys.stderr,
    )
    if serve:
        party, options = (
            Party(roster, key, Home.beside(key, home), wait),
            service.MemberOptions(format, meter, state, first),
        )
        return service.serve(party, building_in(building), output, options, Clock())
    summary = take_part(building_in(building), roster, key, output, wait, format, home, first).summary
    print(
        f"{summary['member']}: bill {summary['cost']:z,.2f} {summary['currency']}, "
        f"against {summary['cost_alone']:z,.2f} alone; see {output}"
    )


@pilot.command()
def rehearse(
    scenario: Scenario,
    output: Output,
    minimum: Minimum = 3,
    after_dropout: AfterDropout = "protect",
    drop: Annotated[list[str] | None, typer.Option(help="A building whose process dies in mid-run.")] = None,
    timeout: Timeout = 30.0,
    gap: Gap = 0.001,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = None,
    format: Format = "parquet",
    period: Period = None,
    absent: Annotated[list[str] | None, typer.Option(help="A building that never joins.")] = None,
    allowance: Allowances = None,
) -> None:
    """Runs every party as its own process over TLS on loopback, gathers the results, and says what the sums show."""
    from commonwatt.coordinator.settings import Settings
    from commonwatt.pilot.operator.options import Options
    from commonwatt.pilot.periods import duration
    from commonwatt.pilot.protocol.terms import allowances_from
    from commonwatt.pilot.rehearsal import run
    from commonwatt.pilot.rehearsal.leaks import leaks_text

    settings = Settings(gap=gap, max_iterations=max_iterations, time_limit=time_limit)
    options = Options(settings, timeout=timeout, format=format, allowances=allowances_from(allowance or ()))
    cast = minimum, after_dropout, drop or ()
    if period is None:
        results = {"": run.rehearse(scenario, output, options, *cast, absent=absent or ())}
    else:
        results = run.rehearse_periods(scenario, output, options, duration("period", period), *cast, absent or ())
    print(leaks_text([result.tables["leaks"] for result in results.values()]))
    for name, result in results.items():
        _print_outcome(result.summary, output / name)


@pilot.command()
def status(folder: Archive) -> None:
    """Says what a service is doing, and how far its periods are billed."""
    from commonwatt.pilot.statements import status_text

    print(status_text(folder))


@pilot.command()
def statement(
    folder: Archive,
    month: Annotated[str | None, typer.Option(help="Only this month, such as 2025-06.")] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print every line of each bill, unrounded.")] = False,
) -> None:
    """Adds up a member's bills, or the coordinator's takings, month by month."""
    from commonwatt.pilot.statements import statement_table, statement_text

    table = statement_table(folder, month)
    print(table.to_csv(index=False) if csv else statement_text(table) + "\n", end="")


def _print_outcome(summary: dict[str, Any], output: Path) -> None:
    cost = "" if summary["cost"] is None else f", cost {summary['cost']:z,.2f} {summary['currency']}"
    proof = "" if summary["gap"] is None else f", proven gap {summary['gap']:.4%}"
    print(f"pilot: {summary['status']}, {len(summary['pilot']['sharing'])} members share{cost}{proof}; see {output}")
