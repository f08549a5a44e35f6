"""One colour for each flow, market and strategy, on every chart of a report."""

from collections.abc import Mapping

from commonwatt.io.report.page import Page


def coloured(page: Page, colours: Mapping[str, str]) -> Page:
    """Paints each series whose label has a colour. A chart would otherwise colour its series by their order."""
    for trace in (trace for chart in page.charts() for trace in chart.data if trace["name"] in colours):
        colour = colours[trace["name"]]
        trace["marker" if trace["type"] == "bar" else "line"]["color"] = colour
        if "fillcolor" in trace:
            trace["fillcolor"] = "rgba({},{},{},0.6)".format(*bytes.fromhex(colour[1:]))
    return page
