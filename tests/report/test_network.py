"""The report's sections on the network."""

import json
import warnings

import pandas as pd
import pytest
from pytest import approx

from commonwatt import Community, solve
from commonwatt.community.pieces import PiecewiseTables
from commonwatt.community.result import Result
from commonwatt.io.report.network import comparison_sections, plan_sections
from commonwatt.io.report.page import Page
from commonwatt.io.report.rendering import html, plotly_figures
from support.report import PHONE, chromium, opened

FAR = "<b>far</b>"


def planned(branches, buildings, method="uncontrolled"):
    """Each branch is its ends and its rating. A bus whose id starts with mv is at 20 kV."""
    ids = ["mv", *(end for _, end, _ in branches)]
    network = {
        "buses": [{"id": name, "voltage_kv": 20 if name.startswith("mv") else 0.4} for name in ids],
        "branches": [
            {"id": f"to {end}", "from_bus": start, "to_bus": end, "r_ohm": 0.05, "x_ohm": 0.01, "limit_kva": kva}
            for start, end, kva in branches
        ],
        "source": {"bus": "mv"},
        "min_pu": 0.97,
    }
    community = Community(
        horizon={"start": "2024-03-12 00:00", "end": "2024-03-12 04:00", "step": "1h", "timezone": "UTC"},
        tariff={"import_price": [0.1, 0.2, 0.3, 0.4], "export_price": 0},
        network=network if branches else None,
        buildings=[{"id": f"b{at}", **keys} for at, keys in enumerate(buildings)],
    )
    with warnings.catch_warnings(action="ignore"):
        return solve(community, method, runtime="local", local_solver="osqp")


@pytest.fixture(scope="module")
def street():
    """A car at the far end overloads its line, unless it charges slowly."""
    car = {
        "id": "car",
        "arrival": "2024-03-12 00:00",
        "departure": "2024-03-12 04:00",
        "energy_kwh": 40,
        "charge_kw": 40,
    }
    branches = [("mv", "station", 250), ("station", "near", 60), ("near", FAR, 20), ("station", "side", 10)]
    buildings = [{"bus": FAR, "evs": [car]}, {"bus": "side", "load": [1, 2, 9, 1]}]
    return {method: planned(branches, buildings, method) for method in ("central", "uncontrolled")}


def page(*sections):
    return Page("Grid", "", sections=sections)


def points(chart, group):
    """The hover texts of one legend entry."""
    return [text for trace in chart.data if trace["name"].startswith(group) for text in trace.get("text", ())]


def test_the_tree_is_coloured_by_each_branch_s_worst_loading(street):
    result = street["uncontrolled"]
    (section,) = plan_sections(result)
    tree, voltage, branches, buses = section.blocks
    worst = result.tables["branches"].groupby("branch")["loading"].max()
    for group, name in {"Under 50%": "station", "50 to 80%": "near", "80 to 100%": "side"}.items():
        (text,) = points(tree, group)
        assert text.startswith(f"to {name}<br>{worst[f'to {name}']:.1%}")
    assert "12 Mar 02:00" in points(tree, "80 to 100%")[0]
    assert [text.split("<br>")[0] for text in points(tree, "Overloaded")] == ["to &lt;b&gt;far&lt;/b&gt;"]
    assert "overloads 1 branch (up to 20" in section.text
    assert list(branches.frame["Loading"]) == sorted(worst, reverse=True)
    assert buses.frame["Bus"].iloc[0] == FAR
    (low,) = (trace for trace in voltage.data if trace["name"] == "Too low")
    figures = result.summary["network"]
    assert (len(low["y"]), low["x"][0]) == (figures["buses_outside_band"], approx(0.15))
    assert low["y"][0] == approx(figures["min_voltage_pu"], abs=1e-5)


def test_tables_read_in_pieces_give_the_same_section(street):
    class InThrees(PiecewiseTables, dict):
        __getitem__, __iter__, __len__ = dict.__getitem__, dict.__iter__, dict.__len__

        def pieces(self, name, columns=None):
            return (self[name][columns].iloc[at : at + 3] for at in range(0, len(self[name]), 3))

    whole = street["uncontrolled"]
    sections = (plan_sections(result)[0] for result in (whole, Result(whole.summary, InThrees(whole.tables))))
    assert len({json.dumps([chart.data for chart in page(section).charts()]) for section in sections}) == 1


def test_the_comparison_shows_what_coordination_avoids(street):
    (section,) = comparison_sections({"MILP": street["central"], "Left alone": street["uncontrolled"]}, {})
    table, loading, *_ = section.blocks
    assert table.frame[["Holds", "Overloaded branches"]].values.tolist() == [["yes", 0], ["no", 1]]
    assert section.text.startswith("MILP: the plan keeps every rating and voltage band. Left alone: the plan overloads")
    by_step = street["uncontrolled"].tables["branches"].groupby("time")["loading"].max()
    assert loading.data[1]["y"][:4] == approx(list(100 * by_step), abs=1e-3)
    assert list(section.blocks[-1].options) == ["Left alone"]
    assert len(plotly_figures(page(section, *plan_sections(street["central"])))) == 7


def test_a_plan_without_a_network_has_no_section():
    result = planned([], [{"load": 1}])
    assert not plan_sections(result)
    assert not comparison_sections({"Uncontrolled": result}, {})


@pytest.mark.parametrize("load", [[1, 5000, 1, 1], 5000])
def test_steps_without_a_power_flow_are_named(load):
    result = planned([("mv", "end", 100)], [{"bus": "end", "load": load}])
    sections = *plan_sections(result), *comparison_sections({"Uncontrolled": result}, {})
    assert all("more than the network can carry" in section.text for section in sections)
    assert "Steps without a power flow" in html(page(*sections))


@pytest.fixture(scope="module")
def region():
    """Twelve villages of 40 buses along one line. One cable in village 7 is overloaded."""
    branches = []
    for village in range(12):
        above = f"mv{village - 1}" if village else "mv"
        branches += [(above, f"mv{village}", 5000), (f"mv{village}", f"v{village}-0", 250)]
        branches += [
            (f"v{village}-{(bus - 1) // 2}", f"v{village}-{bus}", 5 if bus == 39 else 100) for bus in range(1, 40)
        ]
    return planned(branches, [{"bus": "v7-39", "load": 8}])


def test_a_large_network_is_folded_by_transformer(region):
    options = plan_sections(region)[0].blocks[0].options
    assert list(options)[:2] == ["Overview", "Behind to v7-0"]
    overview, village, whole = (options[name][0] for name in ("Overview", "Behind to v7-0", "Every branch"))
    assert len(points(overview, "Under 50%")) == 12 + 11
    (folded,) = points(overview, "Overloaded")
    assert folded.startswith("to v7-39<br>16")
    assert folded.endswith("the worst of 40 branches here")
    assert {trace["name"] for trace in whole.data} == {"Under 50% (491)", "Overloaded (1)", "Start"}
    markers = [trace for trace in village.data if trace["mode"] == "markers"]
    places = pd.concat(pd.DataFrame({"x": trace["x"], "y": trace["y"]}) for trace in markers)
    assert len(places.drop_duplicates()) == 41


def test_the_sections_are_drawn_on_a_phone(street, region, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(html(page(*plan_sections(region), *comparison_sections(street, {}))), encoding="utf-8")
    with chromium() as browser, opened(browser, path, PHONE) as shown:
        shown.select_option(".choice select", index=1)
        shown.wait_for_selector("body[data-drawn]")
        marks = shown.eval_on_selector_all(
            ".chart:visible", "all => all.map(one => one.querySelectorAll('.trace path').length)"
        )
        assert len(marks) == 7
        assert all(marks)
        assert shown.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert shown.locator("main b").count() == 0
        with shown.expect_download() as download:
            shown.click('[data-name="network_uncontrolled_loading"] [data-save="data"]')
        saved = pd.read_csv(download.value.path(), index_col="Branch")
    assert saved.loc[f"to {FAR}", ["From bus", "To bus", "Rating (kVA)"]].tolist() == ["near", FAR, 20]
    loadings = street["uncontrolled"].tables["branches"].groupby("branch", observed=True)["loading"].max()
    assert saved["Highest loading (%)"].to_dict() == approx((100 * loadings).to_dict(), rel=1e-4)
    assert saved.at["to side", "At"] == "2024-03-12 02:00:00+00:00"


def test_the_saved_rows_name_their_buses_and_branches(region):
    tree, voltages = (
        pd.DataFrame(chart.rows[1:], columns=chart.rows[0]).set_index(chart.rows[0][0])
        for chart in plan_sections(region)[0].blocks[0].options["Overview"]
    )
    assert tree.loc["to v7-39", ["From bus", "To bus", "Worst of (branches)"]].tolist() == ["v7-19", "v7-39", 40]
    lowest = region.tables["buses"].groupby("bus", observed=True)["voltage_pu"].min()
    assert voltages["Lowest (pu)"].to_dict() == approx(lowest.to_dict(), abs=1e-4)
