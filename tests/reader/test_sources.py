"""A file as a scenario uses it: on a horizon, with its keys, its errors and its cache."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from commonwatt import CommonwattWarning, Horizon, InputError, read_series
from commonwatt.io.reader import files
from commonwatt.io.reader.sources import file_series
from support.reader import read, saved

HOURS = "time,load_kw,pv_kw | 2024-05-01 00:00,1,0 | 2024-05-01 01:00,{},x | 2024-05-01 02:00,4,0 | 2024-05-01 03:00,8,"


def hours(first=0, last=4, step="1h"):
    return Horizon(
        start=f"2024-05-01 {first:02}:00", end=f"2024-05-01 {last:02}:00", step=step, timezone="Europe/Lisbon"
    )


def source(folder, text=None, **keys):
    if text:
        saved(folder, text)
    return file_series({"file": "meter.csv", **keys}, folder)


def test_resampling_conserves_energy_and_other_columns_do_no_harm(tmp_path):
    load = pickle.loads(pickle.dumps(source(tmp_path, HOURS.format(2), column="Load kW")))
    assert load.on(hours(), "power").tolist() == [1, 2, 4, 8]
    assert load.on(hours(step="2h"), "power").tolist() == [1.5, 6]
    assert load.on(hours(0, 2, "40min"), "power").tolist() == [1, 1.5, 2]
    whole = read_series(load.file, load.column, timezone="Europe/Lisbon")
    assert (whole.index[0].timestamp(), len(whole)) == (hours().start_epoch, 4)


@pytest.mark.parametrize(
    ("cell", "cause"), [("", "line 3 is blank"), ("n/a", "line 3 holds 'n/a'"), ("inf", "line 3 holds 'inf'")]
)
def test_a_bad_cell_matters_only_inside_the_horizon(tmp_path, cell, cause):
    load = source(tmp_path, HOURS.format(cell), column="load_kw")
    with pytest.raises(InputError, match=f"meter.csv.*load_kw.*2024-05-01 01:00.*{cause}.*fill"):
        load.on(hours(), "power")
    assert load.on(hours(2, 4), "power").tolist() == [4, 8]


@pytest.mark.parametrize(
    "text", [HOURS.format(""), HOURS.replace(" | 2024-05-01 01:00,{},x", "")], ids=["blank", "no row"]
)
@pytest.mark.parametrize(("fill", "value"), [("zero", 0), ("previous", 1), ("linear", 2.5)])
def test_a_gap_is_filled_only_on_request_and_with_a_warning(tmp_path, text, fill, value):
    load = source(tmp_path, text, column="load_kw", fill=fill)
    with pytest.warns(CommonwattWarning, match=f"1 gap.*fill: {fill}.*01:00"):
        assert load.on(hours(), "power").tolist() == [1, value, 4, 8]
    assert np.isnan(read_series(load.file, "load_kw", timezone="UTC").iloc[1])
    options = (load.file, "--csv", "--column", "load_kw", "--timezone", "UTC")
    assert (read(*options).values, read(*options, "--fill", fill).values) == ([1, 4, 8], [1, value, 4, 8])


@pytest.mark.parametrize(
    ("keys", "quantity", "message"),
    [
        ({"file": "metre.csv"}, "power", "metre.csv: no such file; did you mean 'meter.csv'"),
        ({"file": "*.xlsx"}, "power", "no file matches"),
        ({"file": "."}, "power", "is a folder"),
        ({"column": "laod_kw"}, "power", "no column 'laod_kw'; did you mean 'load_kw'"),
        ({}, "power", "2 series; set `column`"),
        ({"column": "load_kw"}, "price", "is in kW, but a price is needed"),
        ({"column": "load_kw", "where": {"pv_kw": 7}}, "power", "no value '7'"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, quantity, message):
    with pytest.raises(InputError, match=message):
        source(tmp_path, HOURS.format(2), **keys).on(hours(), quantity)


def test_a_series_that_is_too_short_gives_both_periods_even_with_fill(tmp_path):
    with pytest.raises(InputError, match=r"too short: it covers .* to 2024-05-01 04:00\+01:00, but .* 05:00\+01:00"):
        source(tmp_path, HOURS.format(2), column="load_kw", fill="zero").on(hours(0, 5), "power")


@pytest.mark.parametrize("keys", [{"unit": "kVA"}, {"timezone": "Lisbon"}, {"label": "middle"}, {"colum": "a"}])
def test_a_bad_key_is_refused_before_the_file_is_opened(tmp_path, keys):
    with pytest.raises(ValidationError):
        source(tmp_path, **keys)
    with pytest.raises(InputError, match=next(iter(keys))):
        read_series(tmp_path / "meter.csv", **keys)


@pytest.mark.parametrize(
    ("header", "keys", "quantity", "value"),
    [
        ("load", {}, "power", 2),
        ("block_w_load", {}, "power", 2),
        ("ron_load", {}, "power", 2),
        ("roof_10kw", {}, "power", 2),
        ("load_w", {}, "power", 0.002),
        ("LoadkW", {}, "power", 2),
        ("load_kwh", {}, "power", 4),
        ("load", {"unit": "kWh"}, "power", 4),
        ("import_price", {}, "price", 2),
        ("price_kwh", {}, "price", 2),
        ("spot_eur_per_mwh", {}, "price", 0.002),
        ("charging_per_hour", {}, "plain", 2),
        ("reserve_kwh", {}, "plain", 2),
    ],
)
def test_a_clean_file_is_in_kw_or_per_kwh_unless_it_says_otherwise(tmp_path, header, keys, quantity, value):
    series = source(tmp_path, f"time,{header} | 2024-05-01 00:00,2 | 2024-05-01 00:30,2", **keys)
    assert series.on(hours(0, 1), quantity).tolist() == [value]


def test_starts_that_are_only_inferred_draw_a_warning(tmp_path):
    with pytest.warns(CommonwattWarning, match="interval's start.*`label`"):
        source(tmp_path, HOURS.format(2).replace("time", "stamp"), column="load_kw").on(hours(), "power")


def test_a_price_that_looks_like_one_per_mwh_draws_a_warning(tmp_path):
    with pytest.warns(CommonwattWarning, match="unit: EUR/MWh"):
        source(tmp_path, "time,spot | 2024-05-01 00:00,85 | 2024-05-01 01:00,90").on(hours(0, 2), "price")


@pytest.mark.parametrize("rows", [96, 6000])
def test_a_wide_parquet_file_is_parsed_once_and_gives_its_values_exactly(tmp_path, monkeypatch, rows):
    times = pd.date_range("2024-05-01", periods=rows, freq="15min", tz="Europe/Lisbon", name="time")
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(rows, 20)), times).add_prefix("b").add_suffix("_kw")
    frame.to_parquet(tmp_path / "wide.parquet")
    opened, tables_of = [], files.tables_of
    monkeypatch.setattr(files, "tables_of", lambda file: opened.append(file) or tables_of(file))
    for name in frame:
        values = file_series({"file": "wide.parquet", "column": name}, tmp_path).on(hours(1, 3, "15min"), "power")
        assert values.tolist() == frame[name].iloc[4:12].tolist()
    assert len(opened) == 1


def test_a_file_that_changes_is_read_again_and_a_caller_cannot_spoil_the_cache(tmp_path):
    load = source(tmp_path, HOURS.format(2), column="load_kw")
    load.on(hours(), "power")[:] = 0
    assert load.on(hours(), "power")[1] == 2
    saved(tmp_path, HOURS.format(2.5))
    assert load.on(hours(), "power")[1] == 2.5


def test_the_cache_drops_what_was_used_longest_ago():
    cache, made = files.Cache(2, lambda value: 1), []
    for key in "abacab":
        cache.get(key, lambda key=key: made.append(key))
    assert made == ["a", "b", "c", "b"]


def test_a_pattern_works_in_a_folder_with_brackets(tmp_path):
    (folder := tmp_path / "site [2]").mkdir()
    saved(folder, HOURS.format(2))
    assert source(folder, file="m*.csv", column="load_kw").on(hours(), "power").tolist() == [1, 2, 4, 8]


def test_the_summary_says_how_the_file_was_understood(tmp_path):
    rows = [f"01.05.2024 {hour:02}:00;{'' if hour == 3 else '500,5'}" for hour in range(1, 25)]
    text = read(saved(tmp_path, " | ".join(["Zeit;Bezug (Wh)", *rows]))).text
    for fact in ("Zeit, Bezug (Wh)", "not stated", "Wh (in the header)", "1 h", "end (", "11.51", "line 4 is blank"):
        assert fact in text
    assert "2024-05-01 00:00 to 2024-05-02 00:00" in text
