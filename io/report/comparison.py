"""The report on a comparison: every method in one table, then the decentralised plan in full."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from commonwatt.community.result import Result
from commonwatt.io.report import charts, network, plan
from commonwatt.io.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE
from commonwatt.io.report.page import Chart, Fact, Page, Section, Table, percent, small_share
from commonwatt.io.report.plan import METHODS

_COLOURS = dict(zip(METHODS.values(), (BLUE, ORANGE, GREY, PURPLE, GREEN), strict=True))
# A distance that rounds to 0.000%.
_SAME = 5e-6
# The MILP's default gap, with room for rounding. A plan proven less tightly is not called the optimum.
_EXACT_GAP = 1.1e-5
BASE_LINE_NOTE = (
    "The base line is not a plan: it prices only each building's load less its PV, with no sharing. It leaves out any "
    "cars, batteries, heat pumps, appliances and other devices, parking income, and peak, standing and CO2 charges. "
    "So it may lie below every plan, and no saving is measured against it."
)


def page(comparison: Mapping[str, Any], results: Mapping[str, Result], buildings: Sequence[str] | None = None) -> Page:
    """`comparison` is the content of comparison.json, and `results` holds each method that found a plan."""
    rows = {row["method"]: row for row in comparison["methods"]}
    shown = next(results[method] for method in METHODS if method in results)
    full = plan.page(shown, buildings)
    facts = list(full.facts)
    if (distance := rows.get("admm", {}).get("distance_from_milp")) is not None:
        proven = f"proven gap {small_share(rows['admm']['gap'])}"
        facts.insert(1, Fact("ADMM from the MILP", percent(distance, 3), proven))
    methods = Section(
        "Methods side by side",
        [_table(rows, results, comparison.get("baseline_cost"), shown.summary["currency"]), *_charts(results)],
        f"The sections after this one show the plan of {METHODS[shown.summary['method']]}.",
    )
    labelled = {label: results[method] for method, label in METHODS.items() if method in results}
    notes = [note for result in results.values() for note in result.summary.get("warnings", ())]
    return replace(
        full,
        headline=f"{plan.saving_sentence(shown)} {_distance_sentence(rows)}" if distance is not None else full.headline,
        facts=facts,
        sections=[*network.comparison_sections(labelled, _COLOURS), methods, *full.sections],
        warnings=list(dict.fromkeys([*full.warnings, *notes])),
    )


def _distance_sentence(rows: Mapping[str, Any]) -> str:
    distance, gap = rows["admm"]["distance_from_milp"], rows["central"]["gap"]
    side = "above" if distance > 0 else "below"
    relation = "matches" if abs(distance) < _SAME else f"is {small_share(abs(distance))} {side}"
    if pd.isna(gap):
        return f"ADMM {relation} the MILP's best plan, which has no proven bound."
    if gap <= _EXACT_GAP and distance > -_SAME:
        return f"ADMM {relation} the exact optimum."
    return f"ADMM {relation} the MILP's best plan, whose proven gap is {small_share(gap)}."


def _table(rows: Mapping[str, Any], results: Mapping[str, Result], baseline: float | None, currency: str) -> Table:
    columns = {
        "cost": (f"Cost ({currency})", ",.2f"),
        "distance_from_milp": ("From the MILP", ".3%"),
        "gap": ("Proven gap", ".3%"),
        "shared_kwh": ("Shared (kWh)", ",.1f"),
        "self_consumption": ("Self-consumption", ".1%"),
        "self_sufficiency": ("Self-sufficiency", ".1%"),
        "peak_kw": ("Peak (kW)", ",.1f"),
        "co2_kg": ("CO2 (kg)", ",.1f"),
        "seconds": ("Seconds", ",.2f"),
    }
    if all(result.summary.get("co2_kg") is None for result in results.values()):
        del columns["co2_kg"]
    lines = []
    for method, row in rows.items():
        known = (results[method].summary if method in results else {}) | row
        figures = {title: known.get(key) for key, (title, _) in columns.items()}
        lines.append({"Method": METHODS.get(method, method), **figures, "Status": row["status"]})
    if baseline is not None:
        lines.append({"Method": "Base line: load less PV only", columns["cost"][0]: baseline, "Status": "not a plan"})
    caption = "" if baseline is None else BASE_LINE_NOTE
    return Table("methods", "Results by method", pd.DataFrame(lines), dict(columns.values()), caption)


def _charts(results: Mapping[str, Result]) -> list[Chart]:
    totals = {label: results[method].tables["totals"] for method, label in METHODS.items() if method in results}
    times = next(iter(totals.values()))["time"]
    drawn = (
        ("feeder_by_method", "Feeder power by method", "feeder_kw", list(totals)),
        ("sharing_by_method", "Power shared, central beside decentralised", "shared_kw", list(METHODS.values())[:2]),
    )
    return [
        charts.time_chart(
            name,
            title,
            times,
            {label: totals[label][column] for label in labels if label in totals},
            "Power (kW)",
            dashed=list(METHODS.values())[2:],
            colours=_COLOURS,
            caption="Several plans can have the same cost, so ADMM and the MILP may differ step by step."
            if column == "feeder_kw"
            else "",
        )
        for name, title, column, labels in drawn
    ]
