"""`pilot`: the coordinator and the members as separate parties."""

import signal
import sys
import threading
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from commonwatt.cli.planning import Format, MaxIterations, Output, Scenario, TimeLimit
from commonwatt.community.errors import InputError

commands = typer.Typer()
pilot = typer.Typer(no_args_is_help=True)
commands.add_typer(pilot, name="pilot")

_LIBRARIES = ("cryptography", "fastapi", "httpx", "uvicorn")

Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder for the new files.", show_default=False)]
Minimum = Annotated[int, typer.Option(help="The smallest group whose sum may be opened.")]
AfterDropout = Annotated[
    str, typer.Option(help="protect: a few others go alone to hide a lost member. replan: all share, and it shows.")
]
Gap = Annotated[float, typer.Option(help="The gap to prove.")]
Timeout = Annotated[float, typer.Option(help="Seconds that a member has for an answer before it is dropped.")]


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
def keygen(member: Annotated[str, typer.Argument(help="The building's id.")], output: Folder) -> None:
    """For a member: makes its private key, and the public card to send to the operator."""
    from commonwatt.pilot.enrolment import CARD, MEMBER_KEY, make_key

    make_key(member, output)
    print(f"Send {output / CARD} to the operator, and keep {output / MEMBER_KEY} to yourself.")


@pilot.command()
def init(
    cards: Annotated[list[Path], typer.Argument(help="The members' cards.", show_default=False)],
    output: Folder,
    url: Annotated[str, typer.Option(help="Where members reach the coordinator.")] = "https://127.0.0.1:8443",
    minimum: Minimum = 3,
    after_dropout: AfterDropout = "protect",
) -> None:
    """For the operator: makes the roster, and the coordinator's key and certificate."""
    from commonwatt.pilot.enrolment import ROSTER, make_roster, read_card

    roster = make_roster([read_card(path) for path in cards], output, url, minimum, after_dropout)
    print(f"Send {output / ROSTER} to all {len(cards)} members. Its fingerprint is {roster.fingerprint}")


@pilot.command()
def coordinator(
    scenario: Annotated[Path, typer.Argument(help="The scenario file; its buildings are not read.")],
    output: Output,
    folder: Annotated[Path, typer.Option("--pilot", help="The folder that init wrote.", show_default=False)],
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
) -> None:
    """Serves one run over HTTPS. Started again after a crash, it takes the run up."""
    from commonwatt.coordinator.settings import Settings
    from commonwatt.pilot.enrolment import read_roster
    from commonwatt.pilot.operator.coordinating import coordinate, public_parameters
    from commonwatt.pilot.operator.options import Options
    from commonwatt.pilot.operator.service import listen
    from commonwatt.pilot.protocol.identity import address_of

    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; give the one that `commonwatt pilot init` wrote")
    options = Options(Settings(gap=gap, max_iterations=max_iterations, time_limit=time_limit), wait, timeout, format)
    public, usual_port = public_parameters(scenario), address_of(read_roster(folder).url)[1]
    listener = listen(host, usual_port if port is None else port)
    _print_outcome(coordinate(folder, public, listener, output, options).summary, output)


@pilot.command()
def member(
    building: Annotated[Path, typer.Argument(help="The building's own file.", show_default=False)],
    output: Output,
    roster: Annotated[Path, typer.Option(help="The roster from the operator.", show_default=False)],
    key: Annotated[Path, typer.Option(help="The private key that keygen wrote.", show_default=False)],
    wait: Annotated[float, typer.Option(help="Seconds to keep trying a coordinator that is out of reach.")] = 600.0,
    format: Format = "parquet",
) -> None:
    """Takes part in one run, and writes this building's plan and bill."""
    from commonwatt.pilot.enrolment import read_roster
    from commonwatt.pilot.member.membership import building_in, take_part
    from commonwatt.pilot.operator.options import require_seconds

    require_seconds("wait", wait)
    rules = read_roster(roster)
    print(
        f"Roster {rules.fingerprint}: {len(rules.members)} members at {rules.url}, "
        f"minimum {rules.minimum}, after a dropout: {rules.after_dropout}",
        file=sys.stderr,
    )
    summary = take_part(building_in(building), roster, key, output, wait, format).summary
    print(
        f"{summary['member']}: bill {summary['cost']:,.2f} {summary['currency']}, "
        f"against {summary['cost_alone']:,.2f} alone; see {output}"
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
) -> None:
    """Runs every party as its own process over TLS on loopback, and gathers one result folder."""
    from commonwatt.coordinator.settings import Settings
    from commonwatt.pilot.operator.options import Options
    from commonwatt.pilot.rehearsal import run

    settings = Settings(gap=gap, max_iterations=max_iterations, time_limit=time_limit)
    options = Options(settings, timeout=timeout, format=format)
    _print_outcome(run.rehearse(scenario, output, options, minimum, after_dropout, drop or ()).summary, output)


def _print_outcome(summary: dict[str, Any], output: Path) -> None:
    cost = "" if summary["cost"] is None else f", cost {summary['cost']:,.2f} {summary['currency']}"
    proof = "" if summary["gap"] is None else f", proven gap {summary['gap']:.4%}"
    print(f"pilot: {summary['status']}, {len(summary['pilot']['sharing'])} members share{cost}{proof}; see {output}")
