"""An output folder holds one run's result, whatever is killed or run beside it, and keeps what the user changed."""

import json
import os
import shutil
from itertools import count
from pathlib import Path
from threading import Thread

import pandas as pd
import pytest

import commonwatt
from commonwatt import InputError, Result, read_result
from commonwatt.io import staging
from commonwatt.io.results import TableParts, result_names, staged, write_result
from support.studies import run, write_study


def write(folder, cost, format="parquet"):
    frame = pd.DataFrame({"cost": [cost]})
    TableParts(folder).write("flows", 0, frame)
    write_result(Result({"cost": cost}, {"bills": frame}), folder, format)


def save(target, cost, format="parquet"):
    with staged(target, result_names(format)) as folder:
        write(folder, cost, format)


def costs(folder):
    result = read_result(folder)
    return {result.cost, result.bills["cost"][0], result.flows["cost"][0]}


def test_a_second_run_into_a_folder_is_refused_at_once(tmp_path):
    for cost in (1.0, 2.0):
        with staged(tmp_path / "a/out") as folder:
            with pytest.raises(InputError, match="another run is writing"), staged(tmp_path / "a/out"):
                pytest.fail("the work began")
            save(tmp_path / "a/other", 9.0)
            write(folder, cost)
        assert costs(tmp_path / "a/out") == {cost}


def test_runs_that_start_in_the_same_instant_do_not_mix(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_require_no_other_run", lambda *arguments: None)
    rename, rival = Path.rename, Thread(target=save, args=(tmp_path / "out", 3.0))

    def with_a_rival_half_way(source, place):
        if place == tmp_path / "out/flows.parquet" and rival.ident is None:
            rival.start()
            rival.join(0.2)
        return rename(source, place)

    with staged(tmp_path / "out") as folder:
        write(folder, 2.0)
        save(tmp_path / "out", 1.0)
        monkeypatch.setattr(Path, "rename", with_a_rival_half_way)
    rival.join()
    assert costs(tmp_path / "out") == {3.0}


def test_an_open_result_never_shows_a_later_runs_table(tmp_path):
    save(tmp_path, 1.0)
    earlier = read_result(tmp_path)
    save(tmp_path, 1.0)
    assert earlier.bills["cost"][0] == 1
    save(tmp_path, 2.0)
    with pytest.raises(InputError, match="a later run has replaced"):
        earlier.flows  # noqa: B018


@pytest.mark.parametrize("inner", ["", "admm"], ids=["plan", "comparison"])
def test_a_kill_at_any_move_leaves_one_whole_result(tmp_path, monkeypatch, inner):
    """A kill leaves the disk as it is at that moment, which a copy keeps."""
    rename, kills, moves = Path.rename, [], count()

    def copy_then_rename(source, place):
        kills.append(shutil.copytree(tmp_path / "out", tmp_path / f"killed-{next(moves)}"))
        return rename(source, place)

    for cost in (1.0, 2.0):
        with monkeypatch.context() as patch, staged(tmp_path / "out") as folder:
            write(folder / inner, cost)
            if cost == 2:
                patch.setattr(Path, "rename", copy_then_rename)
    rerun = shutil.copytree(kills[len(kills) // 2], tmp_path / "rerun")
    assert [costs(killed / inner) for killed in kills] == [{1.0}] + [{2.0}] * (len(kills) - 1) and len(kills) > 8
    save(rerun, 3.0, "csv")
    assert costs(rerun) == {3.0} and not list(rerun.glob("**/[bf]*.parquet"))


def test_what_a_killed_run_had_staged_is_cleared_away(tmp_path):
    with staged(tmp_path) as folder:
        write(folder, 1.0)
        left = shutil.copytree(folder.parent, folder.parent.with_name(f"{folder.parent.name}x"))
    save(tmp_path, 2.0)
    assert not left.exists()


def test_a_list_of_moves_cannot_reach_outside_its_folder(tmp_path):
    save(tmp_path / "out", 1.0)
    (tmp_path / "mine").write_text("mine")
    (work := tmp_path / "out/.commonwatt-staging-x").mkdir()
    (work / "moves.json").write_text(json.dumps({"moves": [["../mine", f"{work.name}/old/0"]]}))
    with pytest.raises(InputError, match="lies outside"):
        read_result(tmp_path / "out")
    assert (tmp_path / "mine").exists()


def test_a_plan_and_a_study_do_not_replace_each_other(tmp_path):
    file = write_study(tmp_path, [{"id": "a", "load": 1}], 1, method="uncontrolled")
    table = run(file, tmp_path / "study")
    shutil.copytree(tmp_path / "study/checkpoints", tmp_path / "unfinished/checkpoints")
    shutil.rmtree(tmp_path / "study/checkpoints")
    for name in ("study", "unfinished"):
        with pytest.raises(InputError, match="holds a study"):
            commonwatt.solve(tmp_path / "community.yaml", output=tmp_path / name, runtime="local")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "study/study.parquet"), table, check_dtype=False)
    save(tmp_path / "plan", 1.0)
    with pytest.raises(InputError, match="holds a plan"):
        run(file, tmp_path / "plan")


@pytest.mark.parametrize("first_release", [False, True])
def test_an_edited_table_is_never_deleted(tmp_path, first_release):
    save(tmp_path, 1.0, "csv")
    if first_release:
        record = json.loads((tmp_path / ".commonwatt.json").read_text())
        (tmp_path / ".commonwatt.json").write_text(json.dumps(record | {"result": dict.fromkeys(record["result"])}))
        for file in tmp_path.iterdir():
            os.utime(file, (1e9, 1e9))
    (tmp_path / "bills.csv").write_text(edited := (tmp_path / "bills.csv").read_text().replace("1", "7"))
    with pytest.raises(InputError, match=r"bills\.csv is in the way, and has changed since"):
        save(tmp_path, 2.0, "csv")
    save(tmp_path, 2.0)
    assert (tmp_path / "bills.csv").read_text() == edited and not (tmp_path / "flows.csv").exists()
    assert costs(tmp_path) == {2.0}
    pd.DataFrame({"cost": [7.0]}).to_parquet(tmp_path / "bills.parquet")
    with pytest.raises(InputError, match=r"bills\.parquet is in the way"):
        save(tmp_path, 3.0)


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_an_edit_that_no_checksum_or_date_shows_is_kept(tmp_path, format):
    save(tmp_path, 1.0, "csv")
    (tmp_path / "bills.csv").write_text("mine")
    record = json.loads((tmp_path / ".commonwatt.json").read_text())
    (tmp_path / ".commonwatt.json").write_text(json.dumps(record | {"result": dict.fromkeys(record["result"])}))
    for cost in (2.0, 3.0):
        save(tmp_path, cost, format)
        assert costs(tmp_path) == {cost}
    assert [path.read_text() for path in tmp_path.glob("*/bills.csv")] == ["mine"]


@pytest.mark.parametrize("state", ["damaged", "missing"])
def test_a_lost_record_is_named_with_a_remedy_that_works(tmp_path, state):
    save(tmp_path, 1.0)
    (tmp_path / ".commonwatt.json").write_text("{")
    if state == "missing":
        (tmp_path / ".commonwatt.json").unlink()
    with pytest.raises(InputError, match=rf"\.commonwatt\.json is {state}") as refusal:
        save(tmp_path, 2.0)
    for name in str(refusal.value).split("; move ")[1].split(" out of")[0].split(", "):
        (tmp_path / name).rename(tmp_path / f"{name}.old")
    save(tmp_path, 2.0)
    assert costs(tmp_path) == {2.0}


@pytest.mark.parametrize("name", [".DS_Store", "._part-00000.parquet", "Thumbs.db", "desktop.ini"])
def test_a_file_managers_litter_blocks_nothing(tmp_path, name):
    for cost, format in [(1.0, "parquet"), (2.0, "parquet"), (3.0, "csv")]:
        save(tmp_path, cost, format)
        for folder in (tmp_path, *tmp_path.glob("flows.parquet")):
            (folder / name).write_text("litter")
        assert costs(tmp_path) == {cost}
    assert not (tmp_path / "flows.parquet").exists()
