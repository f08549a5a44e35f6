import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from commonwatt import InputError, Result, read_result
from commonwatt.io.results import TableParts, result_names, staged, write_json, write_result

IDS = ["007", "NA", "no", "=SUM(A1)", "'=1", "-5", "@x", 'a,"b"', "1e3", "São\nJoão", " padded "]


def plan(cost=1.0, ids=IDS):
    times = pd.date_range("2024-10-27", "2024-10-28", freq="h", tz="Europe/Lisbon", inclusive="left", unit="us")
    flows = pd.MultiIndex.from_product([ids, times], names=["building", "time"]).to_frame(index=False)
    flows["net_kw"] = np.random.default_rng(0).normal(size=len(flows))
    bills = pd.DataFrame({"building": ids, "cost": 2.0, "rounds": 3, "blank": np.nan, "flag": True})
    summary = {"cost": cost, "horizon": {"timezone": "Europe/Lisbon"}}
    return Result(summary, {"flows": flows, "bills": bills, "devices": flows.iloc[:0]})


def save(target, format="parquet", result=None):
    with staged(target, result_names(format)) as folder:
        write_result(result or plan(), folder, format)


def listing(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*") if path.is_file())


@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize("ids", [IDS, ["007", "1"]])
def test_tables_read_back_exactly_on_a_clock_change_day(tmp_path, format, ids):
    save(tmp_path / "out", format, plan(ids=ids))
    stored = read_result(tmp_path / "out")
    assert set(stored.tables) == {"flows", "bills", "devices"}
    for name, frame in plan(ids=ids).tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], frame, check_exact=True)


def test_csv_keeps_offsets_and_starts_no_cell_with_a_formula(tmp_path):
    save(tmp_path, "csv")
    cells = pd.read_csv(tmp_path / "flows.csv", dtype=str, keep_default_na=False)
    assert {"2024-10-27T01:00:00+01:00", "2024-10-27T01:00:00+00:00"} <= set(cells.time)
    assert not cells.building.str.match(r"[=+\-@]").any()


def test_csv_copied_without_the_hidden_record_keeps_ids_and_zone(tmp_path):
    save(tmp_path, "csv", plan(ids=["007", "1"]))
    (tmp_path / ".commonwatt.json").unlink()
    pd.testing.assert_frame_equal(read_result(tmp_path).flows, plan(ids=["007", "1"]).flows, check_exact=True)


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_parts_read_back_as_one_table(tmp_path, format):
    flows = plan(ids=[f"b{k}" for k in range(200)]).flows
    with staged(tmp_path) as folder:
        for index, part in enumerate([flows.iloc[:0], flows.iloc[:25], flows.iloc[25:]]):
            TableParts(folder).write("flows", index, part.astype({"building": "category"}))
        write_result(Result({}, {}), folder, format)
    pd.testing.assert_frame_equal(read_result(tmp_path).flows, flows, check_exact=True)
    save(tmp_path)
    assert listing(tmp_path) == ["bills.parquet", "devices.parquet", "flows.parquet", "summary.json"]


def test_a_rerun_keeps_the_users_files_and_drops_our_stale_ones(tmp_path):
    with staged(tmp_path) as folder:
        write_result(plan(), folder / "admm")
        write_result(plan(), folder / "alone")
    save(tmp_path / "admm", "csv")
    for name in ("notes.txt", "prices.csv", "admm/notes.txt"):
        (tmp_path / name).write_text("mine")
    save(tmp_path)
    with staged(tmp_path, add=True) as folder:
        (folder / "report.html").write_text("old")
    assert read_result(tmp_path).cost == 1
    save(tmp_path, result=plan(2.0))
    ours = ["bills.parquet", "devices.parquet", "flows.parquet", "summary.json"]
    assert listing(tmp_path) == sorted([*ours, "admm/notes.txt", "notes.txt", "prices.csv"])
    assert not (tmp_path / "alone").exists()
    assert read_result(tmp_path).cost == 2
    assert "prices" not in read_result(tmp_path).tables


@pytest.mark.parametrize("name", ["summary.json", "prices.csv"])
def test_a_foreign_file_in_the_way_is_refused_before_the_work(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} is in the way"), staged(tmp_path, result_names("csv")):
        pytest.fail("the work began")
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_unforeseen_clash_changes_nothing(tmp_path):
    save(tmp_path)
    (tmp_path / "extras.csv").write_text("mine")
    with pytest.raises(InputError, match=r"extras\.csv is in the way"):
        save(tmp_path, "csv", Result({"cost": 2.0}, {"extras": plan().bills}))
    assert (tmp_path / "extras.csv").read_text() == "mine"
    assert read_result(tmp_path).cost == 1


def test_a_failed_run_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "a" / "b") as folder:
        write_result(plan(), folder)
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_failure_while_publishing_restores_the_earlier_result(tmp_path, monkeypatch):
    save(tmp_path)
    before, rename = listing(tmp_path), Path.rename

    def disk_fills(source, place):
        if place.name == "flows.csv":
            raise OSError("no space left")
        return rename(source, place)

    monkeypatch.setattr(Path, "rename", disk_fills)
    with pytest.raises(OSError, match="no space"):
        save(tmp_path, "csv", plan(2.0))
    assert listing(tmp_path) == before
    assert read_result(tmp_path).cost == 1


def test_a_file_is_not_an_output_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        save(tmp_path / "out" / "deeper")


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"gap": np.inf, "rounds": np.int64(3), "path": np.array([np.nan, 1.0])})
    assert json.loads((tmp_path / "a.json").read_text()) == {"gap": None, "rounds": 3, "path": [None, 1.0]}


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 2}', "upgrade"), ("{}", "no format"), ("{", "not valid JSON"), (None, "cannot")]
)
def test_a_folder_that_is_not_a_result_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "summary.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_result(tmp_path)


def test_a_damaged_table_is_named(tmp_path):
    save(tmp_path)
    (tmp_path / "flows.parquet").write_text("cut short")
    with pytest.raises(InputError, match=r"flows\.parquet: cannot be read"):
        read_result(tmp_path).flows  # noqa: B018
