"""The report of a real comparison, in a real browser. `opened` fails on any console error or request."""

from xml.etree import ElementTree

import pandas as pd
import pytest
from pytest import approx

from commonwatt import compare, figures, report
from support.bills import neighbours
from support.report import PHONE, chromium, month_of_homes, opened, study_folder

HOSTILE = "</script><script>alert(1)</script>"
NAMES = ("<a href=x>y</a>", "=SUM(A1)", "../../007", HOSTILE)
TABLE = "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
MARKS = "charts => charts.map(chart => chart.querySelectorAll('.trace path[d]').length)"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    visit = {
        "id": "<img src=x>",
        "arrival": "2024-03-12 00:30",
        "departure": "2024-03-12 03:00",
        "energy_kwh": 30,
        "charge_kw": 22,
    }
    buildings = (
        {"load": [40, 50, 60, 90], "evs": [visit], "parking": {"parked": 1.0}},
        {"load": [10, 10, 10, 10], "pv": [90, 160, 40, 0]},
        {"load": [5, 5, 5, 5], "batteries": [{"capacity_kwh": 80, "charge_kw": 40, "wear_cost": 0.01}]},
        {"load": [20, 10, 30, 40]},
    )
    community = neighbours(dict(zip(NAMES, buildings, strict=True)), fee=0.02, name=HOSTILE, currency="<b>")
    folder = tmp_path_factory.mktemp("compared") / "results"
    return compare(community, output=folder, runtime="local", local_solver="osqp"), folder / "report.html"


def rows(page, name):
    header, *lines = page.eval_on_selector(f'details[data-name="{name}"] table', TABLE)
    return [dict(zip(header, line, strict=True)) for line in lines]


def test_the_figures_are_drawn_and_the_numbers_are_the_tables(browser, compared):
    comparison, path = compared
    plan, bills = comparison["admm"], comparison["admm"].bills
    with opened(browser, path) as page:
        marks = page.eval_on_selector_all(".chart:visible", MARKS)
        assert len(marks) == 11
        assert all(marks)
        headline = page.inner_text(".headline")
        assert f"costs {plan.cost:.2f} <b>, which is {bills['saving'].sum():.2f} <b>" in headline
        assert "exact optimum" in headline
        costs = [*comparison.table["cost"], comparison.baseline_cost]
        assert [float(row["Cost (<b>)"]) for row in rows(page, "methods")] == approx(costs, abs=0.00501)
        for title, column in (("Bill", "cost"), ("Alone", "cost_alone"), ("Sharing fees", "fees")):
            assert [float(row[title]) for row in rows(page, "bills")] == approx(list(bills[column]), abs=0.00501)
        assert float(rows(page, "drivers")[0]["Pays"]) == 2.5
        drawn = page.eval_on_selector('[data-name="feeder"] .chart', "chart => chart.data[1].y")
        assert drawn[:-1] == approx(list(plan.flows.groupby("time")["net_kw"].sum()), abs=1e-4)

        page.select_option(".choice select", index=2)
        page.wait_for_selector("body[data-drawn]")
        battery = page.locator(f'[data-name="building/{NAMES[2]}/energy"] .chart:visible')
        stored = plan.devices.loc[plan.devices["device"] == "battery", "energy_kwh"]
        assert battery.evaluate("chart => chart.data[0].y") == approx(list(stored), abs=1e-4)


def test_names_stay_text_and_the_page_fits_a_phone(browser, compared):
    _, path = compared
    with opened(browser, path, PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert page.title() == page.inner_text("h1") == HOSTILE
        assert tuple(row["Building"] for row in rows(page, "bills")) == NAMES
        assert tuple(page.locator('[data-name="savings"] .xtick').all_text_contents()[:3]) == NAMES[:3]
        assert page.text_content('[data-name="prices"] .ytitle') == "Price (<b>/kWh)"
        assert page.locator("main a, main img, header b").count() == 0
    assert [entry.name for entry in path.parent.parent.iterdir()] == ["results"]


def test_a_comparison_in_memory_has_the_same_figures(compared):
    comparison, path = compared
    assert figures(comparison) == figures(path.parent)


def test_a_study_is_drawn(browser, tmp_path):
    with opened(browser, report(study_folder(tmp_path / "study")), PHONE) as page:
        marks = page.eval_on_selector_all(".chart", MARKS)
        assert len(marks) == 5
        assert all(marks)
        assert [row["2024-01"] for row in rows(page, "months")] == ["20.00", "30.00", "30.00", "40.00"]


def saved(page, name, kind):
    with page.expect_download() as download:
        page.click(f'[data-name="{name}"] [data-save="{kind}"]')
    return download.value.path()


def test_a_figure_and_its_data_are_saved_and_any_statement_is_shown(browser, tmp_path):
    plan = month_of_homes(61, "2024-10-20", "2024-10-29")
    with opened(browser, report(plan, tmp_path / "plan.html")) as page:
        data = pd.read_csv(saved(page, "feeder", "data"), index_col=0)
        assert data.index.tolist() == plan.prices["time"].astype(str).tolist()
        assert data["Feeder (kW)"].tolist() == approx(plan.tables["totals"]["feeder_kw"].tolist())
        assert "A typical day" in ElementTree.parse(saved(page, "typical_day", "svg")).getroot().itertext()
        assert pd.read_csv(saved(page, "bills", "table"))["Building"][0] == "'=1"
        page.select_option(".lookup select", "=30")
        statement = pd.read_csv(saved(page, "statement", "table"), index_col="Line")
        assert statement["EUR"]["Bill"] == approx(plan.bills["cost"][29], abs=0.00501)
