"""The part of a study's report that says who gains: each member's saving, bills and statement."""

import pandas as pd

from commonwatt.io.report import charts
from commonwatt.io.report.members import SIGNS, statements
from commonwatt.io.report.page import Block, Chart, Choice, Section, Table
from commonwatt.io.report.rendering import MOST_ROWS
from commonwatt.io.report.study_answer import best_choice, choice_name
from commonwatt.io.report.study_names import sentence_case
from commonwatt.io.study_totals import Totals, with_shares

_MOST_BARS, _MOST_CHOICES, _EXTREMES = 40, 24, 10
# Choices times members, which decides the page's size.
_MOST_CELLS = 4000


def members_section(totals: Totals) -> Section:
    """The cheapest choice comes first."""
    best, options = best_choice(totals), dict[str, list[Chart | Table]]()
    room, shown = 1, dict[str, pd.DataFrame]()
    for choice in totals.ranked.index:
        if len(options) < room and len(bills := totals.bills(choice)):
            name = sentence_case(choice_name(totals, choice))
            shown[name] = members = _by_member(bills)
            room = min(_MOST_CHOICES, _MOST_CELLS // len(members))
            options[name] = _blocks(members, totals, f"/{bills['case'].iloc[0]}" if options else "")
    if not options:
        return Section("Who gains", [])
    text = "A saving is against going alone with the same equipment, so the equipment's price does not change it."
    if totals.seeds(best) > 1:
        text += " These are the members of the first seed."
    if len(options) == _MOST_CHOICES < len(totals.table) or len(options) == room < len(totals.table):
        text += f" The {len(options):,} cheapest of {len(totals.table):,} cases are shown; members.parquet has all."
    first, members = next(iter(shown.items()))
    blocks: list[Block] = [Choice("Case", options)] if len(totals.values) > 1 else [*options[first]]
    title = f"Statement over all days{f': {first}' * (len(totals.values) > 1)}"
    return Section("Who gains", [*blocks, statements(members, title, totals.currency)], text)


def _by_member(bills: pd.DataFrame) -> pd.DataFrame:
    amounts = bills.loc[:, "cost":].drop(columns=["battery_kwh", "pv_kw", "capital"], errors="ignore")
    by_member = amounts.groupby(bills["building"], sort=False).sum(skipna=False)
    sizes = bills.groupby("building")[[name for name in ("battery_kwh", "pv_kw") if name in bills]].first()
    return with_shares(by_member).join(sizes)


def _blocks(members: pd.DataFrame, totals: Totals, suffix: str) -> list[Chart | Table]:
    currency, ranked = totals.currency, members.sort_values("saving", ascending=False, kind="stable")
    name, title, unit = f"member_savings{suffix}", "Saving of each member against going alone", f"Saving ({currency})"
    chart = (
        charts.bar_chart(name, title, ranked.index, {"Saving": ranked["saving"]}, unit, x_unit="Member")
        if len(ranked) <= _MOST_BARS
        else charts.histogram(name, title, {"Saving": ranked["saving"]}, unit, "Members")
    )
    columns = {
        "saving": (unit, ",.2f"),
        "share": ("Of the cost alone", ".1%"),
        "cost": (f"Bill ({currency})", ",.2f"),
        "cost_alone": (f"Alone ({currency})", ",.2f"),
        "investment": (f"Equipment ({currency})", ",.2f"),
        "battery_kwh": ("Battery (kWh)", ",.1f"),
        "pv_kw": ("PV (kW)", ",.1f"),
        "self_consumption": ("Self-consumption", ".1%"),
        "self_sufficiency": ("Self-sufficiency", ".1%"),
        "co2_kg": ("CO2 (kg)", ",.0f"),
    }
    ranked = ranked.assign(share=ranked["saving"] / ranked["cost_alone"].where(ranked["cost_alone"] > 0))
    ranked, heading = ranked if totals.has_investment else ranked.drop(columns="investment"), "Members' totals"
    if len(ranked) > MOST_ROWS:
        ranked, heading = pd.concat([ranked.head(_EXTREMES), ranked.tail(_EXTREMES)]), "Highest and lowest savings"
    frame = pd.DataFrame({own: ranked[column] for column, (own, _) in columns.items() if column in ranked})
    table = Table(f"members{suffix}", heading, frame.rename_axis("Member").reset_index(), dict(columns.values()), SIGNS)
    return [chart, table] if members["saving"].round(2).fillna(0).any() else [table]
