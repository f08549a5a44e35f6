"""Damaged checkpoints are planned again, and sound ones outlive an upgrade."""

import json
import shutil

import pandas as pd
import pytest
from pydantic import create_model

import commonwatt
from commonwatt.api import study as studying
from commonwatt.studies import declared
from commonwatt.studies.days import DayPlanner
from commonwatt.studies.spec import Generate, Study
from support import ROOT
from support.studies import by_day, run, write_study

RELEASED = ROOT / "tests/promises/format-1/studies"


@pytest.fixture(autouse=True)
def planned(monkeypatch):
    """The case of each day that is planned. No report is drawn, which would take most of the time."""
    plan, seen = DayPlanner.plan, []

    def noted(self, *day):
        seen.extend([self.case.number] * (not self.case.is_baseline))
        return plan(self, *day)

    monkeypatch.setattr(DayPlanner, "plan", noted)
    monkeypatch.setattr(studying, "write_report", lambda folder: None)
    return seen


def small_study(folder, price=0.1):
    sweep = {"buildings.a.load": [1, 2]}
    return write_study(folder, [{"id": "a", "load": 1}], 2, by_day(price, 0.3), method="uncontrolled", sweep=sweep)


@pytest.fixture
def finished(tmp_path, planned):
    run(small_study(tmp_path), tmp_path / "out")
    planned.clear()
    return tmp_path / "out/checkpoints"


def resumed_costs(finished, **options):
    return run(finished.parents[1] / "study.yaml", finished.parent, **options).cost.tolist()


def edit(path, change):
    stored = json.loads(path.read_text())
    change(stored)
    path.write_text(json.dumps(stored))


COSTS = pytest.approx([2.4, 7.2, 4.8, 14.4])
DAMAGES = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:99]),
    "zeros": lambda path: path.write_bytes(bytes(300)),
    "a wrong cost": lambda path: edit(path, lambda stored: stored["rows"][0].update(cost=1.0)),
    "a lost row": lambda path: edit(path, lambda stored: stored["rows"].pop()),
    "no checksum": lambda path: edit(path, lambda stored: stored.pop("checksum")),
    "another case's": lambda path: shutil.copy(path.with_name("case-000001.json"), path),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_only_a_damaged_case_is_planned_again(finished, planned, damage):
    DAMAGES[damage](finished / "case-000002.json")
    with pytest.warns(commonwatt.CommonwattWarning, match="case-000002.json was damaged"):
        assert resumed_costs(finished) == COSTS
    assert planned == [2, 2]


def test_another_studys_case_is_not_taken(finished, tmp_path):
    (tmp_path / "other").mkdir()
    run(small_study(tmp_path / "other", 0.9), tmp_path / "other/out")
    shutil.copy(tmp_path / "other/out/checkpoints/case-000002.json", finished)
    with pytest.warns(commonwatt.CommonwattWarning, match="was damaged"):
        assert resumed_costs(finished) == COSTS


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1, "inputs": 3}', None])
def test_damaged_inputs_lose_no_day_and_block_no_restart(finished, planned, text):
    def damage():
        (finished / "inputs.json").unlink() if text is None else (finished / "inputs.json").write_text(text)
        (finished / ".DS_Store").touch()

    damage()
    assert resumed_costs(finished) == COSTS and not planned
    damage()
    small_study(finished.parents[1], 0.2)
    with pytest.raises(commonwatt.InputError, match=r"inputs\.json is damaged.*--restart"):
        resumed_costs(finished)
    assert resumed_costs(finished, restart=True) == pytest.approx([4.8, 7.2, 9.6, 14.4])


def test_a_users_own_inputs_file_is_left_alone(tmp_path):
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints/inputs.json").write_text("mine")
    with pytest.raises(commonwatt.InputError, match="is not a study's"):
        run(small_study(tmp_path), tmp_path, restart=True)


def test_a_damaged_generated_community_is_generated_again(tmp_path):
    folder = shutil.copytree(RELEASED / "generated", tmp_path / "copy")
    run(folder / "study.yaml", folder / "finished")
    before = pd.read_parquet(series := folder / "finished/checkpoints/seed-0/series.parquet")
    before.head(5).to_parquet(series)
    with pytest.warns(commonwatt.CommonwattWarning, match="generated again"):
        run(folder / "study.yaml", folder / "finished")
    pd.testing.assert_frame_equal(pd.read_parquet(series), before)


@pytest.mark.parametrize("change", [lambda rows: rows[0].update(cost=1.0), lambda rows: rows.append(rows[0])])
def test_wrong_rows_of_the_first_release_are_planned_again(tmp_path, planned, change):
    folder = shutil.copytree(RELEASED / "generated", tmp_path / "copy")
    edit(folder / "interrupted/checkpoints/case-000001.json", lambda stored: change(stored["rows"]))
    with pytest.warns(commonwatt.CommonwattWarning, match="was damaged"):
        run(folder / "study.yaml", folder / "interrupted")
    assert planned == [1, 1]


@pytest.mark.parametrize("name", ["generated", "swept"])
def test_new_keys_with_defaults_change_nothing_until_they_are_set(tmp_path, monkeypatch, planned, name):
    generate = create_model("Generate", __base__=Generate, heat_pumps=(bool, False))
    later = create_model("Study", __base__=Study, generate=(generate | None, None), weather=(str, "measured"))
    monkeypatch.setattr(declared, "Study", later)
    folder = shutil.copytree(RELEASED / name, tmp_path / "copy")
    run(file := folder / "study.yaml", folder / "finished")
    assert not planned
    text = file.read_text()
    for changed in {text + "weather: typical\n", text.replace("{buildings", "{heat_pumps: true, buildings")} - {text}:
        file.write_text(changed)
        with pytest.raises(commonwatt.InputError, match=r"differs from this one in the study's (weather|generate);"):
            run(file, folder / "finished")
