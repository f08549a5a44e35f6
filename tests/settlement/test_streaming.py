"""A large result is settled and reported a piece at a time, with the same outcome as in one piece."""

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt.api import settle as settling
from commonwatt.community.settlement import again
from commonwatt.io import csv_tables, results
from commonwatt.io.results import StoredTables, TableParts, staged, write_result
from support.bills import billed, neighbours
from support.planning import battery

pytestmark = pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
STEPS, NAMES = 5, ("007", "NA", "=x", "d", "e", "f", "g")


@pytest.fixture(scope="module")
def whole():
    rng = np.random.default_rng(0)
    loads = {
        name: {"load": rng.normal(0, 3, STEPS), "tariff": {"import_price": 0.2 + k % 3 / 10}, "batteries": [battery()]}
        for k, name in enumerate(NAMES)
    }
    flexible_kw = {(name, "battery"): rng.normal(0, 0.5, STEPS) for name in NAMES}
    return billed(neighbours(loads, fee=0.02, feeder={"peak_price": 0.4}), flexible_kw)


@pytest.fixture(params=["parquet", "parts", "csv"])
def folder(request, whole, tmp_path, monkeypatch):
    """Pieces end in the middle of a building, and reading a large table whole fails."""
    with staged(tmp_path / "plan") as staging:
        for index, rows in enumerate((slice(12), slice(0), slice(12, None)) if request.param == "parts" else ()):
            for name in ("flows", "devices"):
                TableParts(staging).write(name, index, whole.tables[name][rows])
        write_result(whole, staging, "csv" if request.param == "csv" else "parquet")
    for module in (settling, again, results):
        monkeypatch.setattr(module, "PIECE_ROWS", 11)
    monkeypatch.setattr(csv_tables, "_PIECE_BYTES", 700)
    read = StoredTables.__getitem__
    monkeypatch.setattr(
        StoredTables,
        "__getitem__",
        lambda tables, name: (
            pytest.fail(f"{name} is read whole") if name in ("flows", "devices") else read(tables, name)
        ),
    )
    assert len(list(StoredTables(tmp_path / "plan").pieces("flows"))) > 2
    return tmp_path / "plan"


@pytest.mark.parametrize(("rule", "metered"), [("surplus_ratio", False), ("shapley", False), ("shapley", True)])
def test_settling_in_place_gives_the_same_tables(whole, folder, monkeypatch, rule, metered):
    actual_kw = np.random.default_rng(1).normal(0, 3, (STEPS, len(NAMES)))
    options = {"rule": rule, "actuals": pd.DataFrame(actual_kw, whole.prices["time"], NAMES) if metered else None}
    streamed = commonwatt.settle(folder, folder, **options)
    monkeypatch.undo()
    expected = commonwatt.settle(whole, **options)
    assert streamed.cost == expected.cost and set(streamed.tables) == set(expected.tables)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(streamed.tables[name], table, check_dtype=False, check_index_type=False)


def test_the_report_draws_the_same_lines(whole, folder):
    streamed, expected = (commonwatt.figures(source) for source in (folder, whole))
    assert list(streamed) == list(expected)
    for name in ("power", "building/NA/power", "building/g/energy"):
        for line, same in zip(streamed[name].data, expected[name].data, strict=True):
            assert line.name == same.name and list(line.y) == pytest.approx(list(same.y))


@pytest.mark.parametrize("damage", ["gone", "twice", "cut short"])
def test_a_part_that_is_lost_repeated_or_damaged_is_refused(whole, tmp_path, damage):
    with staged(tmp_path / "plan") as staging:
        for index, rows in enumerate((slice(12), slice(12, None))):
            TableParts(staging).write("flows", index, whole.flows[rows])
        write_result(whole, staging)
    first, last = sorted((tmp_path / "plan/flows.parquet").iterdir())
    if damage == "gone":
        last.unlink()
    elif damage == "twice":
        last.with_name("part-9.parquet").write_bytes(first.read_bytes())
    else:
        last.write_bytes(last.read_bytes()[:100])
    with pytest.raises(commonwatt.InputError, match="cannot be read" if damage == "cut short" else "one row for each"):
        commonwatt.settle(tmp_path / "plan", tmp_path / "out")
    assert not (tmp_path / "out").exists()
