"""The report's sections on the network: what a plan does to it, and what coordination avoids."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.result import Result
from commonwatt.io.report import charts
from commonwatt.io.report.network_charts import MOST_POINTS, parents, tree_chart, voltage_chart
from commonwatt.io.report.network_extremes import Extremes, extremes
from commonwatt.io.report.page import Chart, Choice, Section, Table, number, percent

_COORDINATED = ("admm", "central")
_AREAS_SHOWN, _ROWS_SHOWN = 8, 10
_TREE_TITLE = "Each branch's highest loading"
_TREE_CAPTION = "A diamond is a transformer. The legend counts what is drawn in each class."
_FOLDED_CAPTION = "A diamond at an end is a transformer with all its branches, in the colour of the worst of them."
# The figures of a summary that the comparison shows, each with its title and format.
_FIGURES = {
    "max_loading": ("Highest loading", ".1%"),
    "overloaded_branches": ("Overloaded branches", ",d"),
    "min_voltage_pu": ("Lowest voltage (pu)", ".3f"),
    "max_voltage_pu": ("Highest voltage (pu)", ".3f"),
    "buses_outside_band": ("Buses outside their band", ",d"),
    "collapsed_steps": ("Steps without a power flow", ",d"),
    "losses_kwh": ("Losses (kWh)", ",.1f"),
}


def plan_sections(result: Result) -> list[Section]:
    """One section, or none for a plan without a network."""
    if not _has_network(result):
        return []
    buses, figures = extremes(result).buses, result.summary["network"]
    areas = _areas(buses)
    overview = _views("network", buses, areas)
    drawn: list[Chart | Choice] = [*overview]
    if areas:
        options = {"Overview": overview}
        for head in _most_strained(areas):
            part = buses.loc[[buses.at[head, "from_bus"], *areas[head].index]]
            options[f"Behind {areas[head]['branch'].iloc[0]}"] = [
                tree_chart(f"network/{head}/loading", _TREE_TITLE, part, _TREE_CAPTION),
                voltage_chart(f"network/{head}/voltage", "Voltage along the network", areas[head]),
            ]
        options["Every branch"] = [tree_chart("network_whole", _TREE_TITLE, buses, "A mouse can drag to zoom.")]
        drawn = [Choice("Show", options)]
    text = f"Under an AC power flow, this plan {_verdict(figures)}."
    if figures["max_loading"] is not None:
        text += (
            f" The highest loading is {percent(figures['max_loading'])}, on {figures['max_loading_branch']}."
            f" Voltages run from {figures['min_voltage_pu']:.3f} pu at {figures['min_voltage_bus']}"
            f" to {figures['max_voltage_pu']:.3f} pu at {figures['max_voltage_bus']}."
            f" The network loses {number(figures['losses_kwh'], ',.1f')} kWh, which nobody is billed for."
        )
    return [Section("The network", [*drawn, *_tables(buses, result.summary["currency"])], text)]


def comparison_sections(results: Mapping[str, Result], colours: Mapping[str, str]) -> list[Section]:
    """One section, or none without a network. `results` and `colours` are by each method's label."""
    results = {label: result for label, result in results.items() if _has_network(result)}
    if not results:
        return []
    figures = {label: result.summary["network"] for label, result in results.items()}
    worst = {label: extremes(result) for label, result in results.items()}
    apart = [label for label, result in results.items() if result.summary["method"] not in _COORDINATED]
    times = next(iter(worst.values())).steps["time"]
    by_time = [
        charts.time_chart(
            f"{name}_by_method",
            title,
            times,
            {label: scale * each.steps[column] for label, each in worst.items()} | limit,
            unit,
            dashed=apart,
            colours={**colours, **dict.fromkeys(limit, charts.BLACK)},
        )
        for name, title, column, unit, scale, limit in (
            ("loading", "Highest loading of any branch", "loading", "Loading (%)", 100, {"Rating": [100] * len(times)}),
            ("lowest_voltage", "Lowest voltage of any bus", "lowest", "Voltage (pu)", 1, _edge(worst, "min_pu")),
            ("highest_voltage", "Highest voltage of any bus", "highest", "Voltage (pu)", 1, _edge(worst, "max_pu")),
        )
    ]
    blocks: list[Chart | Table | Choice] = [_methods_table(figures), *by_time]
    if apart:
        ranked = sorted(apart, key=lambda label: (figures[label]["holds"], -(figures[label]["max_loading"] or np.inf)))
        views = {
            label: _views(f"network_{results[label].summary['method']}", worst[label].buses, _areas(worst[label].buses))
            for label in ranked
        }
        blocks.append(Choice("The network without coordination", views))
    by_verdict: dict[str, list[str]] = {}
    for label, each in figures.items():
        by_verdict.setdefault(_verdict(each), []).append(label)
    text = " ".join(f"{', '.join(labels)}: the plan {verdict}." for verdict, labels in by_verdict.items())
    return [Section("What coordination avoids", blocks, text)]


def _has_network(result: Result) -> bool:
    return bool(result.summary.get("network")) and all(name in result.tables for name in ("buses", "branches"))


def _edge(worst: Mapping[str, Extremes], column: str) -> dict[str, list[float]]:
    """The edge of the band that no bus may pass, as a series."""
    first = next(iter(worst.values()))
    edges = first.buses[column].dropna()
    label = "Band" if edges.nunique() == 1 else "Widest band"
    return {label: [edges.min() if column == "min_pu" else edges.max()] * len(first.steps)}


def _verdict(figures: Mapping[str, Any]) -> str:
    def several(count: int, thing: str, ending: str) -> str:
        return f"{count:,} {thing}{'' if count == 1 else ending}"

    faults = []
    if count := figures["overloaded_branches"]:
        faults.append(f"overloads {several(count, 'branch', 'es')} (up to {percent(figures['max_loading'], 0)})")
    if count := figures["buses_outside_band"]:
        faults.append(f"takes {several(count, 'bus', 'es')} out of the voltage band")
    if count := figures["collapsed_steps"]:
        faults.append(f"asks more than the network can carry at any voltage in {several(count, 'step', 's')}")
    return " and ".join(faults) or "keeps every rating and voltage band"


def _areas(buses: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """In a large network, the buses behind each last transformer, by the first of them."""
    if len(buses) <= MOST_POINTS:
        return {}
    parent, level = parents(buses), buses["voltage_kv"].to_numpy()
    head, feeding = np.zeros(len(buses), np.int64), {0}
    for bus in range(1, len(buses)):
        head[bus] = head[parent[bus]]
        if level[bus] != level[parent[bus]]:
            feeding.add(int(head[bus]))
            head[bus] = bus
    is_last = ~np.isin(head, list(feeding))
    areas = (area for _, area in buses[is_last].groupby(head[is_last]))
    return {area.index[0]: area for area in areas if 1 < len(area) <= len(buses) / 2}


def _most_strained(areas: Mapping[str, pd.DataFrame]) -> list[str]:
    """By turns, the area with the highest loading and the one with the worst voltage."""
    loaded = pd.Series({head: area["loading"].max() for head, area in areas.items()}).sort_values(ascending=False)
    strayed = pd.Series({head: area["beyond_band"].max() for head, area in areas.items()}).sort_values(ascending=False)
    by_turns = dict.fromkeys(head for pair in zip(loaded.index, strayed.index, strict=True) for head in pair)
    return list(by_turns)[:_AREAS_SHOWN]


def _views(name: str, buses: pd.DataFrame, areas: Mapping[str, pd.DataFrame]) -> list[Chart]:
    overview = buses.drop([bus for area in areas.values() for bus in area.index[1:]]).assign(folded=0)
    if areas:
        peaks = pd.concat([area.iloc[[int(area["loading"].fillna(0.0).argmax())]] for area in areas.values()])
        overview, peaks = (rows.assign(worst_from=rows["from_bus"], worst_to=rows.index) for rows in (overview, peaks))
        peaks = peaks.assign(folded=[len(area) for area in areas.values()]).set_axis(list(areas))
        overview.update(peaks[["branch", "loading", "limit_kva", "time", "folded", "worst_from", "worst_to"]])
    return [
        tree_chart(f"{name}_loading", _TREE_TITLE, overview, _FOLDED_CAPTION if areas else _TREE_CAPTION),
        voltage_chart(f"{name}_voltage", "Voltage along the network", buses),
    ]


def _tables(buses: pd.DataFrame, currency: str) -> list[Table]:
    loaded = buses.iloc[1:].nlargest(_ROWS_SHOWN, "loading")
    titles = {"branch": "Branch", "loading": "Loading", "time": "At", "limit_kva": "Rating (kVA)"}
    branches = loaded[list(titles)].rename(columns=titles)
    price = f"Largest congestion price ({currency}/kWh)"
    titles = {
        "bus": "Bus",
        "lowest": "Lowest (pu)",
        "highest": "Highest (pu)",
        "min_pu": "Band from",
        "max_pu": "Band to",
    }
    titles |= {"price": price} if buses["price"].notna().any() else {}
    strayed = buses.iloc[1:].nlargest(_ROWS_SHOWN, "beyond_band").reset_index()[list(titles)].rename(columns=titles)
    return [
        Table(
            "branches", "The most loaded branches", branches, {"Loading": ".1%", "Rating (kVA)": ",.0f"}, folded=True
        ),
        Table(
            "buses",
            "The buses with the worst voltages",
            strayed,
            dict.fromkeys(strayed.columns[1:], ".3f"),
            folded=True,
        ),
    ]


def _methods_table(figures: Mapping[str, Mapping[str, Any]]) -> Table:
    keys = [key for key in _FIGURES if key != "collapsed_steps" or any(each[key] for each in figures.values())]
    rows = [
        {"Method": label, "Holds": "yes" if each["holds"] else "no"} | {_FIGURES[key][0]: each[key] for key in keys}
        for label, each in figures.items()
    ]
    return Table(
        "network_by_method",
        "The network by method, under an AC power flow",
        pd.DataFrame(rows),
        dict(_FIGURES.values()),
    )
