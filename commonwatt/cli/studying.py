"""`study`."""

import sys
import textwrap
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli.planning import Address, Output, Runtime

if TYPE_CHECKING:
    from commonwatt.studies.result import StudyResult

commands = typer.Typer()
_CASES_SHOWN, _WIDTH = 40, 110
_FIGURES = ("total_cost", "cost", "investment", "payback_years", "saving", "shared_kwh", "peak_kw", "co2_kg")


@commands.command()
def study(
    study: Annotated[Path, typer.Argument(help="The study file.", show_default=False)],
    output: Output,
    runtime: Runtime = "ray",
    address: Address = None,
    actors: Annotated[int | None, typer.Option(help="How many actors share the cases or the buildings.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard the days that an earlier run finished.")] = False,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only write this day in full, into days/ in the folder.")
    ] = None,
    case: Annotated[int | None, typer.Option(help="The number of the case whose --day is written.")] = None,
) -> None:
    """Plans many days and parameter sweeps; run it again to resume, or after adding values to a sweep."""
    from commonwatt.api.study import run_study
    from commonwatt.community.errors import InputError
    from commonwatt.coordinator.settings import Settings
    from commonwatt.io.terminal import printable
    from commonwatt.studies.declared import Declared

    if day is not None or case is not None:
        if day is None or restart:
            raise InputError("--case goes with --day DATE, and neither with --restart; they only write one day in full")
        return _write_day(study, output, day, case)
    try:
        declared = Declared(study)
        settings = Settings(runtime=runtime, address=address, actors=actors, **declared.keys.settings)
        result = run_study(declared, output, settings, restart, progress=True)
    except KeyboardInterrupt:
        again = "Run the command again without --restart" if restart else "Run the same command again"
        print(f"\nStopped; finished days are kept. {again} to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    print(_totals(result), end="\n\n")
    print(textwrap.fill(printable(result.answer), _WIDTH), end="\n\n")
    print(f"Table: {output / 'study.parquet'}")
    if result.summary["bills"]:
        print(f"Members: {output / 'members.parquet'}")
    print(f"Report: {output / 'report.html'}")


def _write_day(study: Path, output: Path, day: str, case: int | None) -> None:
    from commonwatt.api.study_day import study_day
    from commonwatt.io.report.page import money

    folder = output / "days" / f"case-{case or 1}-{day}"
    result = study_day(study, day, case, results=output, output=folder)
    print(f"The day costs {money(result.cost, result.summary['currency'])}; written to {folder}")


def _totals(result: "StudyResult") -> str:
    """The cheapest first, with the swept keys in words."""
    from commonwatt.io.report.study_names import Names
    from commonwatt.io.terminal import printable

    cases, days = result.cases.set_index("case"), result.days.groupby("case")
    names = list(cases.loc[:, : "seed" if cases["seed"].notna().any() else "method"].columns)
    unused = () if cases["investment"].any() else ("total_cost", "investment")
    figures = [name for name in _FIGURES if name in cases and name not in unused and cases[name].notna().any()]
    shown = (
        cases[figures]
        .map(lambda amount: "never" if amount == inf else f"{amount:z,.2f}", na_action="ignore")
        .astype(object)
        .fillna("-")
    )
    shown.loc[days["error"].count() > 0, "cost"] = "failed"
    if "plans" in result.days:
        shown[["failed_plans", "shortfalls"]] = days[["failed_plans", "shortfalls"]].sum()
    table, words = cases[[*names, "days"]].join(shown).reset_index(), Names(result.summary)
    swept = [name for name in names if name in result.summary["sweep"]]
    for name in swept:
        table[name] = [printable(words.value(name, value)) for value in table[name]]
    heads = {name: printable(words.title(name)) for name in swept if name in result.summary["sweep"][name]}
    return table.rename(columns=heads).to_string(index=False, max_rows=_CASES_SHOWN)
