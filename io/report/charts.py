"""The kinds of chart in a report, with units on the axes, local time and colour-blind-safe colours."""

import html
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from commonwatt.io.report.page import Chart

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY, BLACK = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#8C8C8C",
    "#222222",
)
MOST_POINTS = 1500
_DASHES = ("solid", "dash", "dot", "dashdot")
_DIGITS = 7
# By the milliseconds between two ticks.
_TICK_FORMATS = [
    {"dtickrange": [None, 59_999], "value": "%H:%M:%S"},
    {"dtickrange": [60_000, 86_399_999], "value": "%H:%M\n%-d %b"},
    {"dtickrange": [86_400_000, None], "value": "%-d %b\n%Y"},
]


def time_chart(
    name: str,
    title: str,
    times: Iterable[Any],
    series: Mapping[str, ArrayLike],
    unit: str,
    *,
    areas: Collection[str] = (),
    dashed: Collection[str] = (),
    colours: Mapping[str, str] | None = None,
    levels: bool = False,
    caption: str = "",
) -> Chart:
    """Series over equal steps that start at `times`. `unit` titles the axis, as in "Power (kW)".

    Those named in `areas` are stacked, upwards or downwards by their sign. A value holds for its whole step, or
    with `levels` is reached at the step's end, as stored energy is. A long period is averaged over several steps.
    """
    starts = pd.DatetimeIndex(times if isinstance(times, pd.Series | pd.Index) else list(times))
    step = starts[1] - starts[0] if len(starts) > 1 else pd.Timedelta(hours=1)
    if (merged := ceil(len(starts) / MOST_POINTS)) > 1:
        caption = f"{caption} Each point is the mean of {merged} steps.".strip()
    edges = pd.DatetimeIndex(starts[::merged].append(starts[-1:] + step))
    x, axis, hover = _clock(edges[1:] if levels else edges)
    data = []
    for index, (label, values) in enumerate(series.items()):
        y = pd.Series(np.asarray(values, float)).groupby(np.arange(len(starts)) // merged).mean().to_numpy()
        trace = _line(label, index, dashed, colours) | x | hover
        trace["y"] = _rounded(y if levels else np.append(y, y[-1]))
        if not levels and np.isnan(y).any():
            trace = _with_whole_steps(trace, edges)
        trace["line"]["shape"] = "linear" if levels else "hv"
        if label in areas:
            side = "down" if np.nansum(y) < 0 else "up"
            trace |= {"stackgroup": side, "fillcolor": _faded(trace["line"]["color"])}
            trace["line"]["width"] = 0
        data.append(trace)
    # What the page needs to turn the axis back into local times, when it saves the data.
    zone, end = edges.tz and str(edges.tz), None if levels else str(_steady(edges)[-1])
    clock = {
        "zone": zone,
        "offset_ms": 1000 * (edges[int(levels)].utcoffset() or timedelta()).total_seconds(),
        "end": end,
    }
    return Chart(name, title, data, _layout(axis, _axis(unit), len(data)) | {"meta": clock}, caption)


def by_time_of_day(chart: Chart) -> Chart:
    """A time chart of one day, with no date on its axis."""
    axis = _axis("Time of day") | {"type": "date", "tickformat": "%H:%M", "hoverformat": "%H:%M"}
    return replace(chart, layout=chart.layout | {"xaxis": axis, "meta": chart.layout["meta"] | {"dateless": True}})


def line_chart(
    name: str,
    title: str,
    x: ArrayLike,
    series: Mapping[str, ArrayLike],
    x_unit: str,
    unit: str,
    *,
    mode: str = "lines",
    dashed: Collection[str] = (),
    log: bool = False,
    caption: str = "",
) -> Chart:
    """Series against numbers or dates. `mode` is "lines", "markers" or "lines+markers"."""
    across = np.asarray(x)
    shown = _rounded(across) if across.dtype.kind in "iuf" else [_text(value) for value in across]
    data = [
        _line(label, index, dashed, None) | {"x": shown, "y": _rounded(values), "mode": mode, "connectgaps": False}
        for index, (label, values) in enumerate(series.items())
    ]
    scale = {"type": "log", "tickformat": "~g", "dtick": 1} if log else {}
    return Chart(name, title, data, _layout(_axis(x_unit), _axis(unit) | scale, len(data)), caption)


def bar_chart(
    name: str,
    title: str,
    labels: Iterable[Any],
    series: Mapping[str, ArrayLike],
    unit: str,
    *,
    x_unit: str = "",
    stacked: bool = False,
    colours: Mapping[str, str] | None = None,
    caption: str = "",
) -> Chart:
    """A group of bars for each label."""
    full = [str(label) for label in labels]
    data = _bars([_text(text) for text in full], {label: _rounded(values) for label, values in series.items()}, colours)
    axis = _axis(x_unit) | {"type": "category", "showgrid": False}
    axis["labelalias"] = {_text(text): _text(f"{text[:10]}…{text[-9:]}") for text in full if len(text) > 20}
    layout = _layout(axis, _axis(unit), len(data)) | {"barmode": "relative" if stacked else "group"}
    return Chart(name, title, data, layout, caption)


def histogram(
    name: str, title: str, series: Mapping[str, ArrayLike], unit: str, counted: str, *, caption: str = ""
) -> Chart:
    """Distributions on common bins, counted here so that the page's size does not grow with the data."""
    finite = {label: (array := np.asarray(values, float))[np.isfinite(array)] for label, values in series.items()}
    every = np.concatenate(list(finite.values()))
    low, high = (every.min(), every.max()) if len(every) else (0.0, 0.0)
    pad = 0.5 * np.isclose(low, high, rtol=1e-9, atol=1e-12) * max(abs(high), 1.0)
    edges = np.linspace(low - pad, high + pad, 41)
    counts = {label: np.histogram(values, edges)[0].tolist() for label, values in finite.items()}
    data = _bars(_rounded((edges[:-1] + edges[1:]) / 2), counts, None)
    return Chart(name, title, data, _layout(_axis(unit), _axis(counted), len(data)) | {"bargap": 0.05}, caption)


def _with_whole_steps(trace: dict[str, Any], edges: pd.DatetimeIndex) -> dict[str, Any]:
    """Plotly stops a stepped line at its last point, so the step before each gap gets a point at its end."""
    points: list[tuple[int, float | None]] = []
    for at, value in enumerate(trace["y"]):
        if value is not None:
            points.append((at, value))
        elif points and points[-1][1] is not None:
            points += [(at, points[-1][1]), (at, None)]
    lists = {"x": _steady(edges).astype(str)} | {key: trace[key] for key in ("customdata",) if key in trace}
    kept = {key: value for key, value in trace.items() if key not in ("x0", "dx")}
    picked = {key: [values[at] for at, _ in points] for key, values in lists.items()}
    return kept | picked | {"y": [value for _, value in points]}


def _steady(moments: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The moments on a clock that starts at local time and never changes."""
    return pd.DatetimeIndex(moments[0].tz_localize(None) + (moments - moments[0]))


def _clock(moments: pd.DatetimeIndex) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """A trace's x, the axis and its hover text. Plotly knows no zones, so a clock change gets its own labels."""
    local, steady = moments.tz_localize(None), _steady(moments)
    axis = _axis("Time" if moments.tz is None else f"Local time ({moments.tz})") | {"type": "date"}
    gaps = np.unique((steady[1:] - steady[:-1]).total_seconds())
    x: dict[str, Any] = {"x": [str(moment) for moment in steady]}
    if len(gaps) == 1:
        x = {"x0": str(steady[0]), "dx": 1000 * float(gaps[0])}
    if (steady == local).all():
        axis["tickformatstops"] = _TICK_FORMATS
        return x, axis | {"hoverformat": "%a %d %b %H:%M" + (":%S" if local.second.any() else "")}, {}
    hours = pd.date_range(moments[0].tz_convert("UTC").ceil("15min"), moments[-1].tz_convert("UTC"), freq="15min")
    hours = hours.tz_convert(moments.tz)
    span_hours = (moments[-1] - moments[0]) / pd.Timedelta(hours=1)
    every = next((n for n in (1, 3, 6, 12) if span_hours <= 5 * n), 24)
    ticks = hours[(hours.minute == 0) & (hours.hour % every == 0)]
    ticks = ticks[:: max(1, ceil(len(ticks) / 6))]
    axis |= {
        "tickvals": [str(moment) for moment in local[0] + (ticks - moments[0])],
        "ticktext": list(ticks.strftime("%H:%M<br>%d %b" if every < 24 else "%d %b")),
        "unifiedhovertitle": {"text": "%{customdata}"},
    }
    return x, axis, {"customdata": list(moments.strftime("%d %b %H:%M %Z"))}


def _line(label: str, index: int, dashed: Collection[str], colours: Mapping[str, str] | None) -> dict[str, Any]:
    dash = "dot" if label in dashed else _DASHES[index // len(COLOURS) % len(_DASHES)]
    line = {"color": _colour(label, index, colours), "width": 2, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": _text(label), "line": line}


def _bars(x: list[Any], heights: Mapping[str, list[Any]], colours: Mapping[str, str] | None) -> list[dict[str, Any]]:
    return [
        {"type": "bar", "name": _text(label), "x": x, "y": y, "marker": {"color": _colour(label, index, colours)}}
        for index, (label, y) in enumerate(heights.items())
    ]


def _colour(label: str, index: int, colours: Mapping[str, str] | None) -> str:
    return (colours or {}).get(label, COLOURS[index % len(COLOURS)])


def _faded(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},0.6)"


def _axis(title: str) -> dict[str, Any]:
    return {
        "title": {"text": _text(title), "standoff": 8},
        "automargin": True,
        "ticklabelstandoff": 5,
        "gridcolor": "#E8EAED",
        "zerolinecolor": "#B0B4BA",
    }


def _layout(across: dict[str, Any], up: dict[str, Any], traces: int) -> dict[str, Any]:
    return {
        "xaxis": across,
        "yaxis": {"hoverformat": ",.5~r"} | up,
        "showlegend": traces > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": BLACK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
    }


def _text(value: Any) -> str:
    """Plotly reads some HTML in its labels."""
    return html.escape(str(value), quote=False)


def _rounded(values: ArrayLike) -> list[float | None]:
    """Short in JSON: seven digits of the largest value, with null for a gap."""
    array = np.asarray(values, float)
    known = np.isfinite(array)
    sizes = np.abs(array[known])
    if len(sizes) and sizes.min() > 0:  # a series that never touches zero may be on a log axis
        return [float(f"{value:.{_DIGITS}g}") if shown else None for value, shown in zip(array, known, strict=True)]
    decimals = _DIGITS - ceil(np.log10(sizes.max())) if sizes.any() else 0
    return [
        value if shown else None for value, shown in zip((array.round(decimals) + 0.0).tolist(), known, strict=True)
    ]
