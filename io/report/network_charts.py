"""A network's tree coloured by loading, and its voltages along the way from the source.

Each function takes rows of `Extremes.buses`, of which the first is the root.
"""

import html
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.network.power_flow import BAND_TOLERANCE_PU, RATING_TOLERANCE
from commonwatt.community.spec import Array, Indices
from commonwatt.io.report import charts
from commonwatt.io.report.charts import BLACK, BLUE, GREY, ORANGE, RED
from commonwatt.io.report.page import Chart, number, percent

# Up to this many buses are drawn with a point each. Beyond it, only that many of the worst have one.
MOST_POINTS = 400
# A label, a colour and a line's width for each class of loading. The width tells them apart without colour.
_CLASSES = (
    ("Under 50%", "#B0B4BA", 1.5),
    ("50 to 80%", BLUE, 2.2),
    ("80 to 100%", ORANGE, 3.0),
    ("Overloaded", RED, 4.2),
)
_CLASS_EDGES = (0.5, 0.8, 1 + RATING_TOLERANCE)
_MOST_BANDS = 4


def parents(buses: pd.DataFrame) -> Indices:
    """Each row's parent by position, and -1 for the root."""
    return np.asarray(buses.index.get_indexer(pd.Index(buses["from_bus"])), np.int64)


def tree_chart(name: str, title: str, buses: pd.DataFrame, caption: str = "") -> Chart:
    """A row with a count in `folded` stands for that many buses, and has the worst loading among them."""
    parent, loading = parents(buses), buses["loading"].fillna(0.0).to_numpy()
    x, y = _places(parent)
    level, kind = buses["voltage_kv"].to_numpy(), np.digitize(loading, _CLASS_EDGES, right=True)
    symbols = np.where(level != level[parent], "diamond", "circle")
    sizes = np.where(symbols == "diamond", 10, 4.5)
    is_crowded = len(buses) > MOST_POINTS
    pointed = np.zeros(len(buses), bool)
    pointed[np.argsort(-loading, kind="stable")[:MOST_POINTS]] = True
    data = []
    for index, (label, colour, width) in enumerate(_CLASSES):
        if not len(rows := np.flatnonzero((kind == index) & (parent >= 0))):
            continue
        # A branch leaves its parent sideways and then runs level, so that no two cross.
        corner_y = np.where(x[rows] % 1, y[parent[rows]], y[rows])
        across = np.column_stack([x[parent[rows]], x[parent[rows]], x[rows], np.full(len(rows), np.nan)])
        up = np.column_stack([y[parent[rows]], corner_y, y[rows], np.full(len(rows), np.nan)])
        group = f"{label} ({len(rows):,})"
        data.append(
            _lines(group, across.ravel(), up.ravel(), {"color": colour, "width": width / (2 if is_crowded else 1)})
        )
        shown = rows[pointed[rows]]
        marker = {
            "color": colour,
            "symbol": symbols[shown].tolist(),
            "size": (sizes[shown] / (2 if is_crowded else 1)).tolist(),
        }
        data.append(_points(group, x[shown], y[shown], map(_branch_text, buses.iloc[shown].itertuples()), marker))
    data.append(
        _points("Start", x[:1], y[:1], [_plain(buses.index[0])], {"color": BLACK, "symbol": "square", "size": 10})
    )
    layout = _layout("Branches from the black square", "")
    layout["xaxis"] |= {"showgrid": False, "zeroline": False}
    layout["yaxis"] = {"visible": False, "autorange": "reversed"}
    return Chart(name, title, data, layout, caption, _branch_rows(buses.iloc[1:]))


def _branch_rows(buses: pd.DataFrame) -> list[list[Any]]:
    """A folded row has the ends of its worst branch in `worst_from` and `worst_to`."""
    columns: dict[str, Iterable[Any]] = {
        "Branch": buses["branch"],
        "From bus": buses.get("worst_from", buses["from_bus"]),
        "To bus": buses.get("worst_to", buses.index),
        "Rating (kVA)": _rounded(buses["limit_kva"]),
        "Highest loading (%)": _rounded(100 * buses["loading"]),
        "At": [time.isoformat(" ") for time in buses["time"]],
    }
    if "folded" in buses and buses["folded"].any():
        columns["Worst of (branches)"] = [max(int(count), 1) for count in buses["folded"]]
    return _rows(columns)


def _bus_rows(buses: pd.DataFrame, distance: Array, unit: str) -> list[list[Any]]:
    titles = {"lowest": "Lowest (pu)", "highest": "Highest (pu)", "min_pu": "Band from (pu)", "max_pu": "Band to (pu)"}
    voltages = {title: _rounded(buses[column]) for column, title in titles.items()}
    return _rows({"Bus": buses.index, unit: _rounded(distance), **voltages})


def _rows(columns: Mapping[str, Iterable[Any]]) -> list[list[Any]]:
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _places(parent: Indices) -> tuple[Array, Array]:
    """The depth and lane of each bus. The longest way on keeps its lane, and one end bus hangs off it as a stub."""
    children: list[list[int]] = [[] for _ in parent]
    reach = np.zeros(len(parent), np.int64)
    for bus in range(len(parent) - 1, 0, -1):
        children[parent[bus]].append(bus)
        reach[parent[bus]] = max(reach[parent[bus]], reach[bus] + 1)
    x, y, lanes = np.zeros(len(parent)), np.zeros(len(parent)), 0
    waiting = [(0, False)]
    while waiting:
        bus, needs_lane = waiting.pop()
        lanes += needs_lane
        if bus:
            x[bus], y[bus] = x[parent[bus]] + 1, lanes if needs_lane else y[parent[bus]]
        onward = sorted(children[bus], key=lambda child: (-reach[child], child))
        if len(onward) > 1 and not reach[onward[-1]]:
            stub = onward.pop()
            x[stub], y[stub] = x[bus] + 0.5, y[bus] + 0.45
        waiting += [(child, child != onward[0]) for child in reversed(onward)]
    return x, y


def _branch_text(row: Any) -> str:
    peak = f"{percent(row.loading)} of {number(row.limit_kva, ',.0f')} kVA at {row.time:%d %b %H:%M}"
    folded = getattr(row, "folded", 0)
    place = f"the worst of {folded:,} branches here" if folded else f"to {_plain(row.Index)}"
    return f"{_plain(row.branch)}<br>{peak}<br>{place}"


def voltage_chart(name: str, title: str, buses: pd.DataFrame) -> Chart:
    by_length = bool(buses["distance_km"].max() > 0)
    distance = buses["distance_km" if by_length else "distance_ohm"].to_numpy()
    is_crowded, path = len(buses) > MOST_POINTS, _paths(parents(buses))
    data = []
    for label, column, colour, excess in (
        ("Highest", "highest", ORANGE, buses["highest"] - buses["max_pu"]),
        ("Lowest", "lowest", BLUE, buses["min_pu"] - buses["lowest"]),
    ):
        voltage = buses[column].to_numpy()
        across, up = (np.where(path < 0, np.nan, values[path]) for values in (distance, voltage))
        data.append(_lines(label, across, up, {"color": colour, "width": 0.6 if is_crowded else 1.3}))
        worst = np.argsort(-excess.fillna(-np.inf).to_numpy(), kind="stable")[:MOST_POINTS]
        outside = excess.to_numpy()[worst] > BAND_TOLERANCE_PU
        for group, rows, marker in (
            (label, worst[~outside], {"color": colour, "size": 2.5 if is_crowded else 4.5}),
            (f"Too {column.removesuffix('est')}", worst[outside], {"color": BLACK, "size": 6, "symbol": "x"}),
        ):
            texts = (f"{_plain(buses.index[row])}<br>{voltage[row]:.4f} pu" for row in rows)
            if len(rows):
                data.append(
                    _points(group, distance[rows], voltage[rows], texts, marker) | {"showlegend": group != label}
                )
    unit = "Distance from the source (km)" if by_length else "Resistance from the source (ohm)"
    caption = "Each bus's highest and lowest voltage in the period, joined along the branches."
    data += _bands(buses, distance)
    return Chart(name, title, data, _layout(unit, "Voltage (pu)"), caption, _bus_rows(buses, distance, unit))


def _paths(parent: Indices) -> Indices:
    """Every branch once, as runs of buses with -1 between them."""
    runs: list[list[int]] = []
    ending_at: dict[int, list[int]] = {}
    for bus, above in enumerate(parent.tolist()[1:], 1):
        if (run := ending_at.pop(above, None)) is None:
            runs.append(run := [-1, above])
        run.append(bus)
        ending_at[bus] = run
    return np.array([bus for run in runs for bus in run][1:], np.int64)


def _bands(buses: pd.DataFrame, distance: Array) -> list[dict[str, Any]]:
    """The commonest bands, each named by its voltage level where there are several."""
    keys = ["voltage_kv", "min_pu", "max_pu"]
    bands = buses[keys].dropna().groupby(keys[1:])["voltage_kv"].agg(["size", "unique"]).nlargest(_MOST_BANDS, "size")
    ends, traces = [np.nanmin(distance), np.nanmax(distance), np.nan] * 2, []
    for (low, high), levels, dash in zip(
        bands.index, bands["unique"], ("dash", "dot", "dashdot", "longdash"), strict=False
    ):
        label = "Band" if len(bands) == 1 else f"Band at {', '.join(f'{kv:g}' for kv in levels)} kV"
        traces.append(
            _lines(label, np.array(ends), np.repeat([low, high], 3), {"color": GREY, "width": 1.5, "dash": dash})
        )
    return traces


def _lines(group: str, x: Array, y: Array, line: dict[str, Any]) -> dict[str, Any]:
    return _trace(group, x, y) | {"mode": "lines", "line": line, "hoverinfo": "skip"}


def _points(group: str, x: Array, y: Array, texts: Iterable[str], marker: dict[str, Any]) -> dict[str, Any]:
    shown = {"marker": marker | {"opacity": 1, "line": {"width": 0}}, "text": list(texts), "hoverinfo": "text"}
    return _trace(group, x, y) | {"mode": "markers", "showlegend": False} | shown


def _trace(group: str, x: Array, y: Array) -> dict[str, Any]:
    return {"type": "scatter", "name": group, "legendgroup": group, "x": _rounded(x), "y": _rounded(y)}


def _rounded(values: Array | pd.Series) -> list[float | None]:
    return [float(f"{value:.5g}") if value == value else None for value in values.tolist()]


def _layout(x_unit: str, unit: str) -> dict[str, Any]:
    layout = charts.line_chart("", "", [], {}, x_unit, unit).layout
    return layout | {"showlegend": True, "hovermode": "closest", "legend": layout["legend"] | {"tracegroupgap": 0}}


def _plain(name: object) -> str:
    """Plotly reads some HTML in its labels."""
    return html.escape(str(name), quote=False)
