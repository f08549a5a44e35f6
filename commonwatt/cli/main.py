"""The `commonwatt` command: gathers the commands, and turns errors into messages and exit statuses."""

import sys
import warnings
from typing import Annotated, Any

import typer

from commonwatt import __version__
from commonwatt.cli import checking, exporting, generating, markets, piloting, planning, reading, reporting, studying
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.io.terminal import printable, safe_output

_EXIT_STATUS: dict[type[Exception], int] = {InputError: 2, NoPlanError: 3, SolverError: 1, OSError: 1}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for group in (planning, checking, generating, reading, reporting, studying, exporting, piloting, markets):
    app.add_typer(group.commands)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"commonwatt {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    """Plans energy communities, with a proven gap to the exact optimum."""


def run() -> None:
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, CommonwattWarning):
            print(printable(f"warning: {message}"), file=sys.stderr)
        else:
            show_other(message, category, *place, **more)

    warnings.showwarning = show
    with safe_output():
        try:
            app()
        except tuple(_EXIT_STATUS) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind)))
        except MemoryError:
            sys.exit("error: out of memory; use a longer step, fewer buildings, or a study, which plans day by day")
