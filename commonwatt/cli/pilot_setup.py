"""The `pilot` commands that set one up: keys, the roster, the terms and the members' files."""

from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli.pilot_options import (
    AfterDropout,
    Allowances,
    Folder,
    Heading,
    HomeFolder,
    Key,
    Lead,
    Minimum,
    Period,
    PilotFolder,
    Roster,
    schedule_of,
)
from commonwatt.cli.planning import Scenario
from commonwatt.community.errors import InputError

commands = typer.Typer()


@commands.command()
def keygen(member: Annotated[str, typer.Argument(help="The building's id.")], output: Folder) -> None:
    """For a member: makes its private key, and the public card to send to the operator."""
    from commonwatt.pilot.enrolment import CARD, MEMBER_KEY, make_key

    make_key(member, output)
    print(f"Send {output / CARD} to the operator, and keep {output / MEMBER_KEY} to yourself.")


@commands.command()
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


@commands.command()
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


@commands.command()
def renew(folder: PilotFolder) -> None:
    """For the operator: renews the certificate. Members keep their keys and their roster."""
    from commonwatt.pilot.enrolment import certificate_expiry, renew_certificate

    renew_certificate(folder)
    print(f"The certificate lasts until {certificate_expiry(folder):%Y-%m-%d}.")


@commands.command()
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
    offered = Terms.of(community, allowances_from(allowance or ()), schedule_of(community, period, lead))
    output.write_bytes(signed_by_coordinator(read_service_key(folder), offered).encoded())
    print(f"Send {output} to all members, for `commonwatt pilot accept`.")


@commands.command()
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


@commands.command()
def split(scenario: Scenario, output: Folder) -> None:
    """Writes a scenario as a folder for each member, with only its own data, and a file for the operator."""
    from commonwatt.pilot.splitting import split_scenario

    folders = split_scenario(scenario, output)
    print(f"Give each of the {len(folders)} members its folder in {output}, and the operator {output / 'operator'}.")
