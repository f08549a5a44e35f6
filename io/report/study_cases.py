"""The part of a study's report that compares its cases: one table, and the cost against each swept key."""

from math import inf

import pandas as pd

from commonwatt.io.report import charts
from commonwatt.io.report.page import Block, Chart, Choice, Section, Table
from commonwatt.io.report.study_answer import choice_name
from commonwatt.io.report.study_names import Names, sentence_case
from commonwatt.io.study_totals import Totals

_MOST_LINES, _MOST_CHARTS = 12, 40


def cases_section(totals: Totals) -> Section:
    varied = [key for key in totals.keys if totals.table[key].nunique(dropna=False) > 1]
    sweeps = [_sweep(totals, key) for key in sorted(varied, key=lambda key: key not in totals.investing)]
    text = "Cases that plan different buildings are ranked apart." * bool(totals.choosing)
    return Section("Cases compared", [*sweeps, _table(totals), *_costs_by_part(totals)], text)


def _table(totals: Totals) -> Table:
    table, names, currency = totals.ranked, Names(totals.study), totals.currency
    columns = {"rank": ("Rank", ".0f"), "total_cost": (f"Total ({currency})", ",.2f")}
    if totals.has_investment:
        columns |= {
            "cost": (f"Running cost ({currency})", ",.2f"),
            "investment": (f"Equipment ({currency})", ",.2f"),
            "capital": (f"Price to buy ({currency})", ",.0f"),
            "payback_years": ("Payback (years)", ",.1f"),
        }
    columns |= {
        "saving": (f"Members' saving ({currency})", ",.2f"),
        "worse_off": ("Members worse off", ",.3g"),
        "shared_kwh": ("Shared (kWh)", ",.0f"),
        "import_kwh": ("Imported (kWh)", ",.0f"),
        "export_kwh": ("Exported (kWh)", ",.0f"),
        "self_consumption": ("Self-consumption", ".1%"),
        "co2_kg": ("CO2 (kg)", ",.0f"),
        "peak_kw": ("Peak (kW)", ",.1f"),
        "gap": ("Widest gap", ".3%"),
    }
    table = table.assign(payback_years=table["payback_years"].astype(object).replace(inf, "never"))
    frame = pd.DataFrame(
        {"Case": [sentence_case(choice_name(totals, choice)) for choice in table.index]}
        | {
            title: table[key].to_numpy()
            for key, (title, _) in columns.items()
            if key in table and table[key].notna().any()
        }
    )
    caption = "A case run with several seeds shows their mean, and their highest peak and gap."
    caption *= any(totals.seeds(choice) > 1 for choice in table.index[:1])
    if totals.investing:
        things = " and ".join(map(names.thing, totals.investing))
        caption += f" Payback is against the case that differs only in {things} and costs least to buy."
    return Table("cases", "Totals by case", frame, dict(columns.values()), caption.strip())


def _costs_by_part(totals: Totals) -> list[Chart]:
    table = totals.peers.head(_MOST_LINES)
    if not totals.has_investment or len(table) < 2:
        return []
    keys = [key for key in totals.keys if key not in totals.choosing]
    labels = [", ".join(Names.value(key, row[key]) for key in keys) for _, row in table.astype(object).iterrows()]
    parts = {"Running cost": table["cost"], "Equipment": table["investment"]}
    x_unit, unit = ", ".join(map(Names(totals.study).title, keys)), f"Cost ({totals.currency})"
    title = "Running cost and equipment, the cheapest first"
    return [charts.bar_chart("cost_parts", title, labels, parts, unit, x_unit=x_unit, stacked=True)]


def _sweep(totals: Totals, key: str) -> Block:
    """A line for each value of the other keys. Where those are too many, a list chooses all of them but one.

    The list also chooses who takes part: on one scale, the costs of other buildings would flatten every line.
    """
    table, others = totals.table.sort_index(), [other for other in totals.keys if other != key]
    lines = [other for other in others if other not in totals.choosing]
    if len(lines) > 1 and table.groupby(lines, dropna=False).ngroups > _MOST_LINES:
        lines = lines[:1]
    if not (listed := [other for other in others if other not in lines]):
        return _chart(totals, table, key, lines, f"sweep/{key}")
    options: dict[str, list[Chart]] = {}
    groups = (rows for _, rows in table.groupby(listed, dropna=False, sort=False))
    for rows in sorted(groups, key=lambda rows: not rows.index.isin(totals.peers.index).any()):
        if len(options) < _MOST_CHARTS:
            name = f"sweep/{key}/{len(options) + 1}" if options else f"sweep/{key}"
            label = sentence_case(choice_name(totals, rows.index[0], listed))
            options[label] = [_chart(totals, rows, key, lines, name)]
    return Choice("Show", options)


def _chart(totals: Totals, table: pd.DataFrame, key: str, others: list[str], name: str) -> Chart:
    names, numeric = Names(totals.study), pd.to_numeric(table[key], errors="coerce")
    is_number = bool(numeric.notna().all()) and not pd.api.types.is_bool_dtype(numeric)
    across = numeric if is_number else table[key].map(lambda value: sentence_case(names.value(key, value)))
    lines = [sentence_case(choice_name(totals, choice, others)) if others else "Total cost" for choice in table.index]
    cost = table.assign(across=across, line=lines).pivot_table("total_cost", "across", "line", sort=False)
    cost, caption = cost.sort_index() if is_number else cost, ""
    if len(cost.columns) > _MOST_LINES:
        caption = f"Of {len(cost.columns):,} lines, {_MOST_LINES} are shown at even distances; the table has all."
        cost = cost.iloc[:, [round(k * (len(cost.columns) - 1) / (_MOST_LINES - 1)) for k in range(_MOST_LINES)]]
    series, unit = {str(label): cost[label] for label in cost}, f"Cost ({totals.currency})"
    title = f"Total cost by {names.thing(key)}{', with equipment' * totals.has_investment}"
    if is_number:
        return charts.line_chart(
            name, title, cost.index, series, names.title(key), unit, mode="lines+markers", caption=caption
        )
    return charts.bar_chart(name, title, cost.index, series, unit, x_unit=names.title(key), caption=caption)
