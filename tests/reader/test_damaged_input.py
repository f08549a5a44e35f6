"""Damaged and absurd files and scenarios, of kinds that fuzzing turned up, get a refusal that names the cause."""

import json
from datetime import datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commonwatt import InputError, check, read_series
from support.reader import read, saved

HOURS = ["2025-01-06 00:00", "2025-01-06 01:00"]
IN_NO_ZONE = pa.array([0, 3600], pa.timestamp("s", "No/Zone"))
NOT_UTF8 = pa.array([b"\xd3a", b"b"]).view(pa.string())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[{"a":' * 5000, "nests too deeply"),
        ('[{"start": "2025-01-06", "kw": 1' + "0" * 5000 + "}]", "thousands of digits"),
        ("time,kWh | 2025-01-06T00:00Z,1e308 | 2025-01-06T00:01Z,1", "line 2: '1e308' .* not a number"),
        ("a,b | c,d | 1,2,2025-01-06", "has 3 fields"),
    ],
    ids=["deep", "long number", "huge value", "time beyond the header"],
)
def test_a_text_file(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_series(saved(tmp_path, text))


def test_a_mistyped_year_is_filled_in_one_piece(tmp_path):
    rows = [f"{year}-01-06T00:{minute}Z,1" for year, minute in ((2025, 15), (2025, 30), (2025, 45), (2199, 15))]
    printed = read(saved(tmp_path, " | ".join(["start,kW", *rows])), "--csv", "--fill", "zero")
    assert printed.values == [1, 1, 1, 0, 1]


def test_a_parquet_file(tmp_path):
    pq.write_table(pa.table({"time": IN_NO_ZONE, "kw": [1, 2]}), tmp_path / "zone")
    pq.write_table(pa.table({"time": HOURS, "kw_name": [1, 2]}), tmp_path / "name", store_schema=False)
    (tmp_path / "name").write_bytes((tmp_path / "name").read_bytes().replace(b"kw_name", b"kw_n\xebme"))
    for name in ("zone", "name"):
        with pytest.raises(InputError, match="the Parquet file is damaged"):
            read_series(tmp_path / name)


@pytest.mark.parametrize(
    ("cell", "value", "cause"),
    [("A2", datetime(9999, 12, 31, 23, 59, 59, 999000), "not a date"), ("XFD1048576", 1, "reaches to cell XFD1048576")],
)
def test_a_workbook(tmp_path, cell, value, cause):
    book = openpyxl.Workbook()
    for row in (["start", "kW"], *([hour, 1] for hour in HOURS)):
        book.active.append(row)
    book.active[cell] = value
    book.save(tmp_path / "meter.xlsx")
    with pytest.raises(InputError, match=cause):
        read_series(tmp_path / "meter.xlsx", timezone="UTC")


def checked(folder, buildings, **horizon):
    horizon = {"start": HOURS[0], "end": "2025-01-06 02:00", "step": "1h", "timezone": "UTC"} | horizon
    keys = {"horizon": horizon, "tariff": {"import_price": 1, "export_price": 0}, "buildings": buildings}
    (folder / "community.yaml").write_text(json.dumps(keys))
    return check(folder / "community.yaml")


@pytest.mark.parametrize(
    ("buildings", "horizon", "cause"),
    [
        ([{"id": "a", "batteries": [5]}], {}, "5 is not allowed; give keys with values, like {key: value}"),
        ([{"id": "a"}], {"end": "9999-12-31 24:00"}, "is not a date and time"),
        ([{"id": "a"}], {"step": "99999999999999d"}, "longer than any horizon"),
        (["a\0b"], {}, "cannot be read"),
        (["~no-such-user/a.yaml"], {}, "cannot be read"),
    ],
)
def test_a_scenario(tmp_path, buildings, horizon, cause):
    with pytest.raises(InputError, match=cause):
        checked(tmp_path, buildings, **horizon)


def test_a_name_that_is_too_long_for_a_file():
    with pytest.raises(InputError, match="cannot be read"):
        check("a" * 5000)


def with_series(folder, **columns):
    pq.write_table(pa.table({"id": ["a"]}), folder / "b")
    pq.write_table(pa.table({"building": ["a", "a"], "time": HOURS, "load_kw": [1, 2]} | columns), folder / "s")
    return checked(folder, {"file": "b", "series": "s"})


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"time": IN_NO_ZONE}, "cannot be read"),
        ({"load_kw": pa.array([2**62] * 2, pa.timestamp("us"))}, "cannot be read"),
        ({"time": [[1], [2]]}, "holds lists or records"),
        ({"time": NOT_UTF8}, "cannot be read"),
    ],
)
def test_a_table(tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        with_series(tmp_path, **columns)


def test_times_may_be_categories(tmp_path):
    assert with_series(tmp_path, time=pa.array(HOURS).dictionary_encode()).passed
