"""What a report says and when it is refused, without a browser."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from commonwatt import Horizon, InputError, NoPlanError, figures, report
from commonwatt.api.report import folder_page, result_page
from commonwatt.cli.reporting import commands
from commonwatt.io.report import charts, comparison, study
from commonwatt.io.report.page import number, small_share
from support.bills import billed, neighbours, stored, with_summary
from support.report import study_folder


@pytest.fixture(scope="module")
def pair():
    return billed(neighbours({"a": [20, 20], "b": {"load": [0, 0], "pv": [10, 10]}}))


def test_the_headline_is_the_saving_and_the_proof(pair):
    assert result_page(with_summary(pair, gap=0.00042)).headline == (
        "The plan costs 6.00 EUR, which is 4.00 EUR (40.0%) less than if each member planned alone. "
        "The proven gap to the exact optimum is 0.042%."
    )
    assert "stopped short" in result_page(with_summary(pair, gap=0.2, status="feasible")).headline
    assert "2.00 EUR (20.0%) more" in result_page(with_summary(pair, cost=12.0)).headline


@pytest.mark.parametrize(
    ("distance", "milp_gap", "sentence"),
    [
        (0.0003, 0.0, "ADMM is 0.030% above the exact optimum."),
        (-1e-9, 1e-5, "ADMM matches the exact optimum."),
        (0.0003, 0.002, "ADMM is 0.030% above the MILP's best plan, whose proven gap is 0.200%."),
        (-0.02, None, "ADMM is 2.0% below the MILP's best plan, which has no proven bound."),
    ],
)
def test_only_a_proven_milp_is_called_the_optimum(pair, distance, milp_gap, sentence):
    rows = [
        {"method": "central", "status": "optimal", "gap": milp_gap},
        {"method": "admm", "status": "optimal", "gap": 0.001, "distance_from_milp": distance},
    ]
    assert comparison.page({"methods": rows}, {"admm": pair, "central": pair}).headline.endswith(sentence)


def test_a_best_effort_says_so_first(pair):
    page = result_page(with_summary(pair, shortfalls=[{"building": "a", "device": "ev", "amount": 2.0}]))
    assert page.headline.startswith("No plan meets every request")
    assert page.sections[0].blocks[0].frame["Amount"].item() == 2.0


def test_figures_hold_the_tables_numbers(pair):
    drawn = figures(pair)
    assert {trace.name: trace.y[0] for trace in drawn["power"].data} == {"Solar": 10, "Grid import": 10, "Load": 20}
    assert [list(trace.y) for trace in drawn["bills"].data] == [approx([10, -4]), approx([12, -2])]
    assert all(figure.layout.xaxis.title.text and "(" in figure.layout.yaxis.title.text for figure in drawn.values())


def test_a_run_without_a_plan_gets_no_report(tmp_path, pair):
    folder = stored(with_summary(pair, status="infeasible", cost=None), tmp_path / "failed")
    with pytest.raises(NoPlanError, match="found no plan"):
        report(folder)
    assert not (folder / "report.html").exists()
    for nothing in (tmp_path / "absent", folder / "summary.json"):
        with pytest.raises(InputError, match="no such folder"):
            report(nothing)


def test_only_a_report_is_overwritten(tmp_path, pair):
    folder = stored(pair, tmp_path / "plan", "csv")
    for _ in range(2):
        assert CliRunner().invoke(commands, ["report", str(folder)]).output.strip() == str(folder / "report.html")
        assert "4.00 EUR" in report(pair, tmp_path / "mine.html").read_text("utf-8")
    notes = stored(pair, tmp_path / "other") / "report.html"
    notes.write_text("my notes")
    for arguments in ((notes.parent,), (pair, notes)):
        with pytest.raises(InputError, match="in the way"):
            report(*arguments)
    assert notes.read_text() == "my notes"


def test_a_large_community_shows_distributions_and_extremes():
    result = billed(neighbours({f"b{k}": [k + 1.0, -k / 3] for k in range(450)} | {"roof": [-9000, 5]}))
    page = result_page(result)
    drawn = {chart.name: chart for chart in page.charts()}
    assert sum(drawn["savings"].data[0]["y"]) == 451
    assert "building/roof/power" in drawn
    assert len(drawn) < 20
    tables = {block.name: block for block in next(each for each in page.sections if each.title == "Bills").blocks}
    assert tables["highest_savings"].frame["Building"].iloc[0] == "roof"
    assert "building/b200/power" in figures(result, buildings=["b200"])
    with pytest.raises(InputError, match="no building 'b999'"):
        figures(result, buildings=["b999"])


def test_a_repeated_hour_is_drawn_twice_and_labelled_in_local_time():
    times = Horizon(start="2024-10-27 00:00", end="2024-10-28 00:00", step="1h", timezone="Europe/Berlin").times
    chart = charts.time_chart("", "", times, {"Load": np.arange(25)}, "kW")
    (trace,), axis = chart.data, chart.layout["xaxis"]
    assert (trace["dx"], trace["y"][:25]) == (3_600_000, list(range(25)))
    assert trace["customdata"][2:4] == ["27 Oct 02:00 CEST", "27 Oct 02:00 CET"]
    noon = pd.Timestamp(axis["tickvals"][axis["ticktext"].index("12:00<br>27 Oct")])
    assert noon - pd.Timestamp(trace["x0"]) == pd.Timedelta(hours=13)


def test_a_lone_step_between_gaps_is_drawn_to_its_end():
    times = pd.date_range("2024-01-01", periods=3, freq="1h", tz="UTC")
    (trace,) = charts.time_chart("", "", times, {"Price": [np.nan, 0.2, np.nan]}, "EUR").data
    assert [(pd.Timestamp(x).hour, y) for x, y in zip(trace["x"], trace["y"], strict=True)] == [
        (1, 0.2),
        (2, 0.2),
        (2, None),
    ]


def test_a_long_series_is_averaged_and_says_so():
    times = pd.date_range("2024-01-01", periods=6000, freq="15min", tz="UTC")
    chart = charts.time_chart("", "", times, {"Load": np.tile([0, 0, 0, 8], 1500)}, "kW")
    assert set(chart.data[0]["y"]) == {2.0}
    assert "mean of 4 steps" in chart.caption


def test_numbers_are_not_flattered():
    assert [number(-1e-9), number(-0.01), number(float("nan"))] == ["0.00", "-0.01", "\N{EN DASH}"]
    assert [small_share(1e-9), small_share(0.0), small_share(0.25)] == ["under 0.001%", "0.000%", "25.0%"]


def test_a_study_has_monthly_totals_and_sweeps(tmp_path):
    drawn = figures(study_folder(tmp_path / "study"))
    cheapest = drawn["monthly_cost"].data[0]
    assert (cheapest.x, cheapest.y) == (("2024-01", "2024-02"), (20, 20))
    assert {trace.name: trace.y for trace in drawn["sweep/battery"].data} == {
        "Sharing fee 0 EUR/kWh": (60, 40),
        "Sharing fee 0.05 EUR/kWh": (80, 60),
    }


def test_no_limit_is_a_swept_value_like_any_other(tmp_path):
    runs = pd.read_parquet(study_folder(tmp_path) / "study.parquet").query("`sharing.fee` == 0")
    runs = runs.assign(battery=runs["battery"].where(runs["battery"] == 5))
    page = study.page({"name": "", "currency": "EUR"}, runs, pd.DataFrame(columns=["case"]))
    (trace,) = next(page.charts()).data
    assert dict(zip(trace["x"], trace["y"], strict=True)) == {"5": 60, "None": 40}


def test_a_case_cannot_look_cheap_by_failing(tmp_path):
    cheapest = "the cheapest choice is sharing fee 0 EUR/kWh, battery 10."
    page = folder_page(study_folder(tmp_path / "one", failing={(2, 31), (2, 1), (2, 2)}))
    assert page.headline.startswith(f"Over 4 days {cheapest} It costs 40.00 EUR.")
    assert list(page.sections[-1].blocks[0].frame["Reason"]) == ["the feeder is too weak"] * 3
    page = folder_page(study_folder(tmp_path / "all", failing={(2, 31), *((case, 2) for case in range(4))}))
    assert page.headline.startswith(f"Over 2 days {cheapest} It costs 20.00 EUR.")
