"""`pilot`: the coordinator and the members as separate parties."""

import signal
import sys
import threading
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from commonwatt.cli.planning import Format, MaxIterations, Output, Scenario, TimeLimit
from commonwatt.community.errors import InputError

if TYPE_CHECKING:
    from commonwatt.community.community import Community
    from commonwatt.pilot.protocol.terms import Schedule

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
PilotFolder = Annotated[Path, typer.Option("--pilot", help="The folder that init wrote.", show_default=False)]
Roster = Annotated[Path, typer.Option(help="The roster from the operator.", show_default=False)]
Key = Annotated[Path, typer.Option(help="The private key that keygen wrote.", show_default=False)]
HomeFolder = Annotated[Path | None, typer.Option(help="The folder for the ledger and the terms; by default the key's.")]
Archive = Annotated[Path, typer.Argument(help="A member's or the coordinator's output folder.", show_default=False)]
Heading = Annotated[Path, typer.Argument(help="The scenario file; its buildings are not read.")]
Period = Annotated[
    str | None, typer.Option(help="Run the horizon period by period, such as 1d, each into a dated folder.")
]
Lead = Annotated[str, typer.Option(help="How long before its start a period is planned.")]
Allowances = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[ID=]KW[/KW]", help="The feeder's import, and export, reserved for a member outside the sums."
    ),
]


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
def amend(
    folder: PilotFolder,
    add: Annotated[list[Path] | None, typer.Option(help="The card of a member who joins.")] = None,
    remove: Annotated[list[str] | None, typer.Option(help="The id of a member who leaves.")] = None,
) -> None:
    """For the operator: lets members join or leave, from the next period on. Nobody needs a new key."""
    from commonwatt.pilot.enrolment import ROSTER, amend_roster, read_card

    if not add and not remove:
        raise InputError("name a card with --add, or a member with --remove")
    roster = amend_roster(folder, [read_card(path) for path in add or ()], remove or ())
    action = "Send it to all of them; each plans alone until it has it." if add else "They need no new file."
    print(f"{folder / ROSTER} has {len(roster.members)} members. {action} Its fingerprint is {roster.fingerprint}")


@pilot.command()
def renew(folder: PilotFolder) -> None:
    """For the operator: renews the certificate. Members keep their keys and their roster."""
    from commonwatt.pilot.enrolment import certificate_expiry, renew_certificate

    renew_certificate(folder)
    print(f"The certificate lasts until {certificate_expiry(folder):%Y-%m-%d}.")


@pilot.command()
def terms(
    scenario: Heading,
    folder: PilotFolder,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file for the signed terms.", show_default=False)],
    period: Period = None,
    lead: Lead = "1h",
    allowance: Allowances = None,
) -> None:
    """For the operator: signs the terms that `coordinator` will run under, for members to accept beforehand."""
    from commonwatt.pilot.enrolment import read_service_key
    from commonwatt.pilot.operator.coordinating import heading_in
    from commonwatt.pilot.protocol.identity import signed_by_coordinator
    from commonwatt.pilot.protocol.terms import Terms, allowances_from

    if output.exists():
        raise InputError(f"{output} exists; name a new file")
    community = heading_in(scenario)
    offered = Terms.of(community, allowances_from(allowance or ()), _schedule(community, period, lead))
    output.write_bytes(signed_by_coordinator(read_service_key(folder), offered).encoded())
    print(f"Send {output} to all members, for `commonwatt pilot accept`.")


@pilot.command()
def accept(
    offered: Annotated[Path, typer.Argument(help="The operator's signed terms.", show_default=False)],
    roster: Roster,
    key: Key,
    home: HomeFolder = None,
) -> None:
    """For a member: agrees to terms, and pins them. It joins no run under others."""
    from commonwatt.pilot.enrolment import read_key, read_roster, read_signed
    from commonwatt.pilot.member.home import Home
    from commonwatt.pilot.protocol.terms import Terms

    rules, signed = read_roster(roster), read_signed(offered)
    own, _ = read_key(key, rules)
    try:
        agreed = rules.opened(signed, Terms)
    except ValueError as error:
        raise InputError(f"{offered}: {str(error).splitlines()[0]}; ask the operator for the terms again") from None
    Home.beside(key, home).pin(signed)
    print(f"{own} has pinned:", *(f"  {name}: {value}" for name, value in agreed.for_member(own).items()), sep="\n")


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
    schedule = _schedule(community, period, lead)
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
def split(scenario: Scenario, output: Folder) -> None:
    """Writes a scenario as a folder for each member, with only its own data, and a file for the operator."""
    from commonwatt.pilot.splitting import split_scenario

    folders = split_scenario(scenario, output)
    print(f"Give each of the {len(folders)} members its folder in {output}, and the operator {output / 'operator'}.")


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


def _schedule(community: "Community", period: str | None, lead: str) -> "Schedule | None":
    from commonwatt.pilot.periods import Calendar, duration
    from commonwatt.pilot.protocol.terms import Schedule

    if period is None:
        return None
    return Schedule.of(Calendar(community.horizon, duration("period", period)), duration("lead", lead))


def _print_outcome(summary: dict[str, Any], output: Path) -> None:
    cost = "" if summary["cost"] is None else f", cost {summary['cost']:,.2f} {summary['currency']}"
    proof = "" if summary["gap"] is None else f", proven gap {summary['gap']:.4%}"
    print(f"pilot: {summary['status']}, {len(summary['pilot']['sharing'])} members share{cost}{proof}; see {output}")
