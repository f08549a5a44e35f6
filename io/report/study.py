"""The report on a study: the answer in words, then its cases, its members and its months."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from commonwatt.io.report import charts, terms
from commonwatt.io.report.page import Chart, Fact, Page, Section, Table, counted, money, number, percent, small_share
from commonwatt.io.report.study_answer import answer, best_choice, by_other_key, choice_name, years_text
from commonwatt.io.report.study_cases import cases_section
from commonwatt.io.report.study_members import members_section
from commonwatt.io.report.study_names import Names, sentence_case
from commonwatt.io.study_totals import Totals, swept_columns

_MOST_SERIES = 8


def page(study: Mapping[str, Any], days: pd.DataFrame, members: pd.DataFrame) -> Page:
    """The arguments are the contents of study.json, study.parquet and members.parquet."""
    totals = Totals(study, days, members)
    runs, (headline, *findings) = totals.runs, answer(totals)
    parts = (cases_section, members_section, _as_metered, _network, _months) if totals.days else ()
    period = f"{runs['date'].min():%d %b %Y} to {runs['date'].max():%d %b %Y}"
    subtitle = f"A study of {counted(len(totals.values), 'case')} · {period}"
    if left_out := study.get("leave_out"):
        subtitle += f" · without {', '.join(left_out) if len(left_out) < 6 else counted(len(left_out), 'building')}"
    return Page(
        study["name"],
        headline,
        _facts(totals),
        [*(part(totals) for part in parts), _failures(totals)],
        subtitle,
        _notes(totals),
        findings,
        by_other_key(totals),
        terms.of_study(study.get("investment"), totals.currency, "co2_kg" in runs),
    )


def _facts(totals: Totals) -> list[Fact]:
    runs, currency, facts = totals.runs, totals.currency, []
    if totals.days:
        best = totals.table.loc[[best_choice(totals)]].iloc[0]
        facts.append(
            Fact(
                "Lowest cost" if len(totals.peers) > 1 else "Cost",
                money(best["total_cost"], currency),
                "with equipment" * totals.has_investment,
            )
        )
        if pd.notna(best["payback_years"]):
            facts.append(Fact("Payback", years_text(best["payback_years"]), "without interest"))
        if pd.notna(saving := best.get("saving")):
            facts.append(Fact("Members' saving", money(saving, currency), "against going alone"))
        if pd.notna(share := best.get("self_consumption")):
            facts.append(Fact("Self-consumption", percent(share), "of local generation"))
        if pd.notna(emitted := best.get("co2_kg")):
            facts.append(Fact("CO2", f"{number(emitted, ',.0f')} kg", "from the grid's power"))
    cases, days = f"{len(totals.table):,} of {len(totals.values):,}", f"{totals.days:,} of {runs['date'].nunique():,}"
    return [
        *facts,
        Fact("Cases compared", cases, f"on {days} days"),
        Fact("Widest proven gap", small_share(runs["gap"].max()), "of any day's plan"),
    ]


def _notes(totals: Totals) -> list[str]:
    runs, names = totals.runs, Names(totals.study)
    # The failures have a table of their own.
    errors = tuple(runs["error"].dropna().unique())
    notes = [note for note in totals.study.get("warnings", ()) if not note.endswith(errors)]
    notes = [names.without_paths(note, swept_columns(runs)) for note in notes]
    if errors:
        notes.insert(0, "Some days have no plan; see Failures. Totals cover only what can be compared in full.")
    if "network_overload_hours" in runs and (over := runs.loc[runs["network_overload_hours"] > 0, "choice"]).size:
        which = (
            "The cheapest case is one of them"
            if totals.days and best_choice(totals) in set(over)
            else "The cheapest keeps them"
        )
        notes.insert(0, f"The network's limits are broken in {counted(over.nunique(), 'case')}; see Network. {which}.")
    if not totals.study.get("finished", True):
        pending = int((runs["status"] == "pending").sum())
        left = f"{pending:,} of its {len(runs):,} days are" if pending else "the cost of going alone is"
        notes.insert(0, f"This study is not finished: {left} still to be planned, so the answer may change.")
    return notes


def _labels(totals: Totals, choices: "pd.Series[int] | pd.Index") -> list[str]:
    known = {choice: sentence_case(choice_name(totals, choice)) for choice in dict.fromkeys(choices)}
    return [known[choice] for choice in choices]


def _as_metered(totals: Totals) -> Section:
    if "plans" not in totals.compared or (played := totals.compared[totals.compared["plans"].notna()]).empty:
        return Section("Operation", [])
    figures = {
        "plans": ("Plans", "sum", ",.0f"),
        "failed_plans": ("Failed plans", "sum", ",.0f"),
        "shortfalls": ("Requests and limits missed", "sum", ",.0f"),
        "shortfall_kwh": ("Short (kWh)", "sum", ",.1f"),
        "overload_kwh": ("Over limits (kWh)", "sum", ",.1f"),
        "load_error_kw": ("Load error (kW)", "mean", ",.2f"),
        "pv_error_kw": ("PV error (kW)", "mean", ",.2f"),
    }
    caption = "An error is the mean distance of the community's forecast from what happened. Seeds are added up."
    text = "These cases were planned again and again, and their cost is that of what really happened."
    return Section(
        "Operation", [_by_choice(totals, played, "metered", "What the meters showed", figures, caption)], text
    )


def _network(totals: Totals) -> Section:
    if "losses_kwh" not in totals.compared or (runs := totals.compared.dropna(subset="losses_kwh")).empty:
        return Section("Network", [])
    seeds = runs.groupby("choice")["case"].transform("nunique")
    runs = runs.assign(**{name: runs[name] / seeds for name in ("losses_kwh", "network_overload_hours")})
    figures = {
        "network_overload_hours": ("Beyond a limit (h)", "sum", ",.2f"),
        "max_loading": ("Highest loading", "max", ".1%"),
        "min_voltage_pu": ("Lowest voltage (pu)", "min", ".3f"),
        "max_voltage_pu": ("Highest voltage (pu)", "max", ".3f"),
        "losses_kwh": ("Losses (kWh)", "sum", ",.1f"),
    }
    caption = "Loading is a line's or transformer's power over its rating. A voltage of 1 pu is the nominal one."
    text = "Each day's power flow through the lines and transformers. Losses are in no cost and on no bill."
    return Section("Network", [_by_choice(totals, runs, "network", "Limits and losses", figures, caption)], text)


def _by_choice(
    totals: Totals, runs: pd.DataFrame, name: str, title: str, figures: Mapping[str, tuple[str, str, str]], caption: str
) -> Table:
    """`figures` gives each column its title, the way to sum it up, and its format."""
    by_choice = runs.groupby("choice")
    frame = pd.DataFrame({head: by_choice[column].agg(how) for column, (head, how, _) in figures.items()}).astype(float)
    frame.insert(0, "Case", _labels(totals, frame.index))
    return Table(name, title, frame, {head: form for head, _, form in figures.values()}, caption)


def _months(totals: Totals) -> Section:
    ranked, text, unit = list(totals.ranked.index), "", f"Cost ({totals.currency})"
    days = totals.compared.groupby(["choice", "date"])[["cost", "shared_kwh"]].mean().reset_index()
    days = days.assign(month=days["date"].dt.strftime("%Y-%m"))
    monthly = days.pivot_table("cost", "month", "choice", "sum")[ranked]
    table = monthly.T.set_axis(_labels(totals, monthly.columns)).rename_axis("Case").reset_index()
    if len(ranked) > _MOST_SERIES and len(totals.peers) < len(ranked):
        ranked, text = list(totals.peers.index), "The charts leave out the cases that plan other buildings. "
    if len(ranked) > _MOST_SERIES:
        ranked = ranked[: _MOST_SERIES // 2] + ranked[-_MOST_SERIES // 2 :]
        text += f"The charts show the {_MOST_SERIES // 2} cheapest and the {_MOST_SERIES // 2} dearest cases. "
    daily, shared = days.pivot_table("cost", "date", "choice"), days.pivot_table("shared_kwh", "month", "choice", "sum")

    def shown(frame: pd.DataFrame) -> dict[str, "pd.Series"]:
        return dict(zip(_labels(totals, pd.Index(ranked)), (frame[choice] for choice in ranked), strict=True))

    # On a date axis, a few days would get ticks at hours.
    dates = pd.DatetimeIndex(daily.index).strftime("%d %b" if len(daily) < 15 else "%Y-%m-%d")
    mode = "lines+markers" if len(daily) < 62 else "lines"
    blocks: list[Chart | Table] = [
        charts.bar_chart("monthly_cost", "Cost by month", monthly.index, shown(monthly), unit, x_unit="Month"),
        Table("months", f"Monthly totals ({totals.currency})", table, folded=len(table) > _MOST_SERIES),
        charts.bar_chart(
            "monthly_sharing", "Energy shared by month", shared.index, shown(shared), "Energy (kWh)", x_unit="Month"
        ),
        charts.line_chart("daily_cost", "Cost by day", dates, shown(daily), "Day", unit, mode=mode),
    ]
    return Section("Months and days", blocks, (text + "These are running costs." * totals.has_investment).strip())


def _failures(totals: Totals) -> Section:
    runs = totals.runs
    failed = runs[runs["cost"].isna() & ~runs["status"].isin(["skipped", "pending"])]
    columns = {
        "Case": _labels(totals, failed["choice"]),
        "Day": failed["date"].astype(str),
        "Status": failed["status"],
        "Reason": failed["error"],
    }
    return Section("Failures", [Table("failures", "Runs without a plan", pd.DataFrame(columns))] if len(failed) else [])
