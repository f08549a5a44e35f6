"""The options that several `pilot` commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from commonwatt.community.community import Community
    from commonwatt.pilot.protocol.terms import Schedule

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


def schedule_of(community: "Community", period: str | None, lead: str) -> "Schedule | None":
    from commonwatt.pilot.periods import Calendar, duration
    from commonwatt.pilot.protocol.terms import Schedule

    if period is None:
        return None
    return Schedule.of(Calendar(community.horizon, duration("period", period)), duration("lead", lead))
