"""A study goes on after a kill, and only if it is still the same study."""

import json
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest
from filelock import FileLock
from typer.testing import CliRunner

import commonwatt
from commonwatt.cli.main import app
from commonwatt.studies.days import DayPlanner
from support.studies import by_day, run, write_study

# Dies without warning while it stores the fourth day.
KILLED = """
import os, signal, sys, commonwatt
flush, calls = os.fsync, []
def flush_or_die(descriptor):
    calls.append(descriptor)
    if len(calls) == 6:
        os.ftruncate(descriptor, 20)
        os.kill(os.getpid(), signal.SIGKILL)
    flush(descriptor)
os.fsync = flush_or_die
commonwatt.study(sys.argv[1], sys.argv[2], runtime="local")
"""


@pytest.fixture
def file(tmp_path):
    (folder := tmp_path / "in").mkdir()
    hours = pd.date_range("2025-01-27", periods=96, freq="h", name="time")
    pd.Series([1, 2, 3] * 32, hours, name="load_kw").to_csv(folder / "load.csv")
    visit = "{id: ev, arrival: 2025-01-29 20:00, departure: 2025-01-30 06:00, energy_kwh: 9, charge_kw: 2}"
    (folder / "a.yaml").write_text(
        f"id: a\nload: {{file: load.csv}}\nbatteries: [{{capacity_kwh: 10, charge_kw: 5}}]\nevs: [{visit}]\n"
    )
    scenario = by_day(0.1, 0.3, 0.1, 0.3) | {"feeder": {"peak_price": 0.5}}
    return write_study(folder, ["a.yaml"], 4, scenario, method=["admm", "alone"])


@pytest.fixture
def planned(monkeypatch):
    """The case and the day of the month of every plan made in this process."""
    plan, seen = DayPlanner.plan, []

    def noted(self, day, carry):
        seen.append((self.case.number, day.date.day))
        return plan(self, day, carry)

    monkeypatch.setattr(DayPlanner, "plan", noted)
    return seen


def test_a_killed_study_goes_on_without_redoing_or_losing_a_day(file, tmp_path, planned):
    output = tmp_path / "out"
    killed = subprocess.run([sys.executable, "-P", "-c", KILLED, file, output], timeout=300, check=False)
    assert killed.returncode == -signal.SIGKILL
    assert [entry.name for entry in output.iterdir()] == ["checkpoints"]
    resumed = run(file, output)
    assert planned == [(1, 30), (2, 27), (2, 28), (2, 29), (2, 30)]
    pd.testing.assert_frame_equal(resumed.drop(columns="seconds"), run(file).drop(columns="seconds"))


def test_ctrl_c_keeps_the_finished_days(file, tmp_path, planned, monkeypatch):
    line, plan = ["study", str(file), "-o", str(tmp_path / "out"), "--runtime", "local"], DayPlanner.plan

    def interrupted(self, day, carry):
        if len(planned) == 6:
            raise KeyboardInterrupt
        return plan(self, day, carry)

    with monkeypatch.context() as patch:
        patch.setattr(DayPlanner, "plan", interrupted)
        stopped = CliRunner().invoke(app, line)
    assert stopped.exit_code == 130 and "Run the same command again" in stopped.stderr
    assert "resuming after 6 of 8 days" in CliRunner().invoke(app, line).stderr
    assert len(planned) == len(set(planned)) == 8


@pytest.mark.parametrize(
    ("name", "old", "new", "blamed"),
    [
        ("study.yaml", "- admm\n- alone", "- uncontrolled", "the study's method"),
        ("community.yaml", "0.5", "0.6", "community.yaml"),
        ("a.yaml", "energy_kwh: 9", "energy_kwh: 8", "a.yaml"),
        ("load.csv", ",3\n", ",4\n", "load.csv"),
    ],
)
def test_a_changed_study_is_not_resumed(file, tmp_path, name, old, new, blamed):
    before = run(file, tmp_path / "out")
    (file.parent / name).write_text((file.parent / name).read_text().replace(old, new))
    with pytest.raises(commonwatt.InputError, match=f"differs from this one in {blamed};.*--restart"):
        run(file, tmp_path / "out")
    assert run(file, tmp_path / "out", restart=True).cost.sum() != pytest.approx(before.cost.sum())


def test_a_changed_file_that_only_a_table_names_is_noticed(file, tmp_path):
    (file.parent / "homes.csv").write_text("id,load.file\na,load.csv\n")
    run(write_study(file.parent, {"file": "homes.csv"}, 1), tmp_path / "out")
    (file.parent / "load.csv").write_text((file.parent / "load.csv").read_text().replace(",3\n", ",4\n"))
    with pytest.raises(commonwatt.InputError, match=r"differs from this one in load\.csv"):
        run(file, tmp_path / "out")


def test_a_case_whose_file_was_missing_is_tried_again(file, tmp_path, planned):
    write_study(file.parent, [{"id": "a"}], 1, bills=False, sweep={"buildings.a.load.file": ["load.csv", "late.csv"]})
    with pytest.warns(commonwatt.CommonwattWarning, match="late.csv: no such file"):
        run(file, tmp_path / "out")
    shutil.copy(file.parent / "load.csv", file.parent / "late.csv")
    assert run(file, tmp_path / "out").cost.tolist() == pytest.approx([9.6, 9.6], rel=1e-3)
    assert planned == [(1, 27), (2, 27)]


def test_a_comment_a_move_or_other_actors_change_nothing(file, tmp_path, planned):
    before = run(file, tmp_path / "out")
    moved = shutil.copytree(file.parent, tmp_path / "moved", copy_function=shutil.copy)
    for name in ("study.yaml", "a.yaml"):
        (moved / name).write_text("# A remark.\n" + (moved / name).read_text())
    pd.testing.assert_frame_equal(run(moved, tmp_path / "out", actors=2), before)
    assert len(planned) == 8


@pytest.mark.parametrize("name", ["inputs.json", "case-000002.json"])
def test_checkpoints_of_a_later_format_are_refused(file, tmp_path, name):
    run(file, tmp_path / "out")
    path = tmp_path / "out" / "checkpoints" / name
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    with pytest.raises(commonwatt.InputError, match="has format 2"):
        run(file, tmp_path / "out")


def test_two_runs_do_not_share_a_folder(file, tmp_path):
    (tmp_path / "checkpoints").mkdir()
    with FileLock(tmp_path / "checkpoints" / "lock"), pytest.raises(commonwatt.InputError, match="another study"):
        run(file, tmp_path)


@pytest.mark.parametrize("name", ["study.parquet", "checkpoints/case-1.json"])
def test_a_users_file_is_never_replaced(file, tmp_path, planned, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(commonwatt.InputError, match="in the way"):
        run(file, tmp_path, restart=True)
    assert (tmp_path / name).read_text() == "mine" and not planned
