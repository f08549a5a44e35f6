"""A study that is extended, stopped, checked, opened for one day, or declared in Python."""

import shutil

import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import commonwatt
from commonwatt.api import study as studying
from commonwatt.api.report import folder_page
from commonwatt.api.study_day import study_day
from commonwatt.cli.main import app
from commonwatt.studies.days import DayPlanner
from commonwatt.studies.result import read_study
from commonwatt.studies.spec import Study
from support import ROOT
from support.studies import NEIGHBOURS, by_day, result_of, run, write_study

STORING = [{"id": "a", "load": 1, "batteries": [{"capacity_kwh": 10, "charge_kw": 5}]}, {"id": "b", "pv": 0.5}]
SIZE = "buildings.a.batteries.*.capacity_kwh"


@pytest.fixture(autouse=True)
def planned(monkeypatch):
    """The case and the day of the month of every plan, with 0 for going alone. No report is drawn."""
    plan, seen = DayPlanner.plan, []

    def noted(self, day, carry):
        seen.append((0 if self.case.is_baseline else self.case.number, day.date.day))
        return plan(self, day, carry)

    monkeypatch.setattr(DayPlanner, "plan", noted)
    monkeypatch.setattr(studying, "write_report", lambda folder: None)
    return seen


def test_an_extended_sweep_plans_only_the_new_cases_and_equals_a_fresh_one(tmp_path, planned):
    def swept(sizes, fees, output, **keys):
        sweep = {SIZE: sizes, "sharing.fee": fees}
        return result_of(write_study(tmp_path, STORING, 2, by_day(0.1, 0.3), sweep=sweep, **keys), tmp_path / output)

    swept([10], [0.02], "out")
    planned.clear()
    wider = {"sizes": [0, 10.0], "fees": [0.02, 0], "investment": {"battery_per_kwh": 100, "years": 10}}
    extended = swept(output="out", **wider)
    assert [case for case, day in planned if day == 27] == [1, 0, 2, 4]
    fresh = swept(output="fresh", **wider)
    pd.testing.assert_frame_equal(extended.days.drop(columns="seconds"), fresh.days.drop(columns="seconds"))
    pd.testing.assert_frame_equal(extended.members, fresh.members, check_exact=True)
    assert extended.summary["cases"] == fresh.summary["cases"]
    planned.clear()
    assert len(swept([0], [0], "out").cases) == 1 and len(swept(output="out", **wider).cases) == 4 and not planned


@pytest.mark.filterwarnings("ignore:.*an earlier version")
def test_a_sweep_of_the_first_release_is_extended_too(tmp_path, planned):
    folder = shutil.copytree(ROOT / "tests/promises/format-1/studies/swept", tmp_path / "copy")
    before = pd.read_parquet(folder / "finished/study.parquet")
    assert read_study(folder / "finished").cases.cost.sum() == approx(before.cost.sum())
    with (folder / "study.yaml").open("a") as file:
        file.write("method: [uncontrolled, admm]\n")
    days = run(folder / "study.yaml", folder / "finished")
    assert {case for case, _ in planned} == {0, 1, 3, 5}
    assert days[days.method == "admm"].seconds.dropna().tolist() == before.seconds.dropna().tolist()


def test_checkpoints_with_checksums_but_no_accounts_resume_and_bill_the_later_periods(tmp_path, planned):
    """They were stopped after three of four days, each of which is a billing period."""
    folder = shutil.copytree(ROOT / "tests/studies/without-accounts", tmp_path / "copy")
    with pytest.warns(commonwatt.CommonwattWarning, match="an earlier version"):
        result = result_of(folder, folder / "out")
    assert [each for each in planned if each[0]] == [(1, 2), (2, 30), (2, 31), (2, 1), (2, 2)]
    assert result.days.cost.tolist() == approx([4.8] * 4 + [6.72] * 4)
    assert result.members.groupby("case").days.sum().tolist() == [2, 8]


@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit], ids=["Ctrl-C", "killed"])
def test_a_stopped_study_is_read_and_reported(tmp_path, planned, monkeypatch, stop):
    file, plan = write_study(tmp_path, NEIGHBOURS, 2, sweep={"sharing.fee": [0, 0.04]}), DayPlanner.plan

    def stopping(self, day, carry):
        if len(planned) == 5:
            raise stop
        return plan(self, day, carry)

    with monkeypatch.context() as patch, pytest.raises(stop):
        patch.setattr(DayPlanner, "plan", stopping)
        run(file, tmp_path / "out")
    assert (tmp_path / "out/members.parquet").exists() == (stop is KeyboardInterrupt)
    result, page = read_study(tmp_path / "out"), folder_page(tmp_path / "out")
    assert result.days.status.tolist() == ["optimal"] * 3 + ["pending"] and not result.is_finished
    assert result.cases.cost.tolist() == approx([9.6, float("nan")], nan_ok=True)
    assert result.members.saving[:2].tolist() == approx([9.6, 9.6])
    assert "1 of its 4 days" in page.warnings[0] and "9.60 EUR" in page.headline
    said = CliRunner().invoke(app, ["check", str(file), str(tmp_path / "out")]).stdout
    assert "2 cases of 2 buildings over 2 days, and 1 more" in said and "1 day to plan, after the 5" in said
    assert result_of(file, tmp_path / "out").is_finished


def test_going_alone_stops_with_its_case_and_blocks_no_mended_study(tmp_path, planned):
    with pytest.raises(commonwatt.NoPlanError):
        run(write_study(tmp_path, NEIGHBOURS, 4, {"feeder": {"import_limit_kw": 0.5}}), tmp_path / "out")
    assert len(planned) <= 2 and not (tmp_path / "out").exists()


def test_a_damaged_month_of_accounts_is_planned_again(tmp_path):
    before = result_of(file := write_study(tmp_path, NEIGHBOURS, 6, method="alone"), tmp_path / "out")
    (tmp_path / "out/checkpoints/accounts-000001-000001.json").write_text("{")
    with pytest.warns(commonwatt.CommonwattWarning, match="accounts-000001-000001.json was damaged"):
        pd.testing.assert_frame_equal(result_of(file, tmp_path / "out").members, before.members)


def test_check_names_the_cases_whose_files_are_at_fault(tmp_path):
    file = write_study(tmp_path, NEIGHBOURS, 1, sweep={"buildings.a.load": [1, {"file": "lost.csv"}]})
    with pytest.raises(commonwatt.InputError, match=r"case 2 .*lost\.csv: no such file"):
        commonwatt.check(file)
    file = write_study(tmp_path, NEIGHBOURS, 3, method="alone", replan_every="12h")
    assert commonwatt.check(file).notes[-2] == "3 days to plan, in 6 plans"


def test_one_day_in_full_is_the_studys_own(tmp_path, planned):
    file = write_study(tmp_path, STORING, 7, by_day(*[0.3] * 5, 0.1, 0.3), billing_period="year")
    days = run(file, tmp_path / "out")
    planned.clear()
    done = CliRunner().invoke(app, ["study", str(file), "-o", str(tmp_path / "out"), "--day", "2025-02-02"])
    assert done.exit_code == 0, done.output
    assert planned == [(1, 1), (1, 2), (0, 1), (0, 2)]
    day = commonwatt.read_result(tmp_path / "out/days/case-1-2025-02-02")
    assert day.cost == approx(days.cost[6]) == day.bills.cost.sum() and len(day.flows) == 48
    battery = day.devices.iloc[0]
    assert battery.energy_kwh - battery.charge_kw + battery.discharge_kw == approx(days.stored_kwh[5])
    assert day.bills.cost_alone[0] == approx(19 * 0.3, rel=1e-3)
    with pytest.raises(commonwatt.InputError, match="from 2025-01-27 to 2025-02-02"):
        study_day(file, "2025-02-03")


def test_a_study_in_python_resumes_only_on_the_same_data(tmp_path, planned):
    load = pd.Series(3.0, pd.date_range("2025-01-27", periods=48, freq="h"))
    community = commonwatt.Community(
        horizon={"start": "2025-01-27", "end": "2025-01-28", "step": "1h", "timezone": "UTC"},
        tariff={"import_price": 0.2, "export_price": 0},
        buildings=[{"id": "a", "load": load}, {"id": "<b>", "pv": 2}],
    )
    keys = {"end": "2025-01-29", "sweep": {"buildings.a.load.scale": range(1, 3)}}
    result = run(Study(scenario=community, **keys), tmp_path / "out")
    assert result.cases.cost.tolist() == approx([9.6, 38.4]) and result.members.saving.tolist() == approx([9.6] * 4)
    assert repr(result) == "StudyResult('Community', cases=2, days=2, members=2)"
    assert len(html := result._repr_html_()) < 2000 and "(<b>)" not in html
    planned.clear()
    run(Study(scenario=community, **keys), tmp_path / "out")
    assert not planned
    load.iloc[-1] = 4
    with pytest.raises(commonwatt.InputError, match="differs from this one in the community's buildings"):
        run(Study(scenario=community.with_changes({"buildings.a.load": load}), **keys), tmp_path / "out")
