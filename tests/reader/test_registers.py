"""Running totals, the usage beside them, and series that are added up."""

import warnings

import numpy as np
import pandas as pd
import pytest

from commonwatt import CommonwattWarning, InputError, read_series
from support.reader import read, saved

HOURS = pd.date_range("2025-02-03", periods=25, freq="1h", tz="UTC")
USAGE = np.array([1 + (5 * hour) % 7 for hour in range(24)], dtype=float)
BY_DAY = (HOURS.hour[:24] >= 7) & (HOURS.hour[:24] < 22)


def table(folder, header, *columns, times=HOURS):
    rows = [";".join([time.isoformat(), *map(str, cells)]) for time, *cells in zip(times, *columns, strict=False)]
    return saved(folder, " | ".join([header, *rows]))


def register(usage, first=7300.0):
    return first + np.append(0, np.cumsum(usage))


@pytest.mark.parametrize("header", ["Zählerstand (kWh)", "Import (kWh)"])
@pytest.mark.parametrize("zeros", [1, 2, 9])
def test_zeros_before_the_first_reading_are_left_out(tmp_path, header, zeros):
    totals = register(USAGE)
    totals[:zeros] = 0
    printed = read(table(tmp_path, f"Zeit;{header}", totals), "--csv")
    assert (printed.times[0], printed.values) == (HOURS[zeros].isoformat(), USAGE[zeros:].tolist())
    assert f"line 2: {zeros} zero(s) stand before" in printed.warnings[0]


def test_a_new_meter_starts_at_a_true_zero(tmp_path):
    printed = read(table(tmp_path, "Zeit;Zählerstand (kWh)", register(USAGE, 0)), "--csv")
    assert (printed.values, printed.warnings) == (USAGE.tolist(), [])


@pytest.mark.parametrize(("zeros", "unknown"), [(slice(15, 19), slice(14, 19)), (slice(20, 25), slice(19, 24))])
def test_a_run_of_zeros_in_a_register_is_a_gap_and_not_no_energy(tmp_path, zeros, unknown):
    totals = register(USAGE)
    totals[zeros] = 0
    assert read(table(tmp_path, "Zeit;kWh", totals), "--csv").values == np.delete(USAGE, unknown).tolist()


@pytest.mark.parametrize(("header", "scale"), [("Verbrauch (kWh)", 1), ("Verbrauch (Wh)", 1000), ("Verbrauch (kW)", 1)])
@pytest.mark.parametrize(("readings", "first"), [(slice(1, None), -1), (slice(None), 0)], ids=["ends", "starts"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_register_shows_how_the_usage_beside_it_is_labelled(tmp_path, header, scale, readings, first, order):
    columns = (each[:24][::order] for each in (register(USAGE)[readings], USAGE * scale))
    file = table(tmp_path, f"Zeit;Stand;{header}", *columns, times=HOURS[:24][::order])
    series = read_series(file, "Verbrauch")
    assert (series.index[0], series.tolist()) == (HOURS[0] + pd.Timedelta(hours=first), USAGE.tolist())
    assert read_series(file, "Verbrauch", label="start").index[0] == HOURS[0]


def test_a_register_in_rows_of_its_own_and_with_few_decimals_shows_the_label_too(tmp_path):
    times, usage = pd.date_range(HOURS[0], periods=120, freq="1h"), np.tile(USAGE, 5) * 0.77
    values = np.column_stack([register(usage)[1:].round(), usage]).ravel()
    file = table(tmp_path, "Zeit;Typ;kWh", ["Stand", "Verbrauch"] * 120, values, times=times.repeat(2))
    assert read_series(file, "Verbrauch").index[0] == HOURS[0] - pd.Timedelta("1h")


def test_a_sum_worked_out_from_the_usage_shows_no_label(tmp_path):
    file = table(tmp_path, "time;load_kwh;cumulative_kwh", USAGE, np.cumsum(USAGE))
    assert read_series(file, "load_kwh").index[0] == HOURS[0]


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("time;Import T1 kWh;Import T2 kWh", "Import"),
        ("time;import_day_kwh;import_night_kwh", "import"),
        ("Zeit;Bezug HT (kWh);Bezug NT (kWh)", None),
        ("Tijd;Levering tarief 1 [kWh];Levering tarief 2 [kWh]", "Levering"),
        ("Zeit;1.8.1 (kWh);1.8.2 (kWh)", None),
        ("Date;Heures pleines (kWh);Heures creuses (kWh)", None),
        ("time;delivered_1_kwh;delivered_2_kwh", "delivered"),
        ("Time;Peak kWh;Off-peak kWh", None),
    ],
)
def test_running_totals_that_take_turns_are_joined(tmp_path, header, column):
    file = table(tmp_path, header, register(USAGE * BY_DAY), register(USAGE * ~BY_DAY, 4100))
    assert read_series(file, column).tolist() == USAGE.tolist()
    assert read(file, "--csv").values == USAGE.tolist()


@pytest.mark.parametrize("idle", ["0", ""])
def test_usage_that_takes_turns_is_joined_and_keeps_its_gaps(tmp_path, idle):
    day, night = (np.where(turn, USAGE.astype(str), idle) for turn in (BY_DAY, ~BY_DAY))
    day[12] = ""
    series = read_series(table(tmp_path, "Start;Day kWh;Night kWh", day, night))
    np.testing.assert_array_equal(series, np.where(np.arange(24) == 12, np.nan, USAGE))


def test_import_and_export_are_joined_each_by_itself(tmp_path):
    columns = [register(USAGE * turn * size) for size in (1, 2) for turn in (BY_DAY, ~BY_DAY)]
    file = table(tmp_path, "time;Import T1 kWh;Import T2 kWh;Export T1 kWh;Export T2 kWh", *columns)
    assert read_series(file, "Export").tolist() == (2 * USAGE).tolist()
    assert list(read(file, "--csv").rows[0]) == ["time", "Import kWh", "Export kWh"]


def test_one_register_alone_draws_a_warning_unless_it_is_listed(tmp_path):
    file = table(tmp_path, "time;T1 kWh;T2 kWh", register(USAGE * BY_DAY), register(USAGE * ~BY_DAY))
    with pytest.warns(CommonwattWarning, match=r"takes turns with 'T2 kWh'.*\['T1 kWh', 'T2 kWh'\]"):
        assert read_series(file, "T1 kWh").tolist() == (USAGE * BY_DAY).tolist()
    with warnings.catch_warnings(action="error"):
        assert read_series(file, ["T1 kWh"]).sum() == USAGE[BY_DAY].sum()


def test_series_that_run_at_once_are_added_only_when_listed(tmp_path):
    file = table(tmp_path, "Start;P1 (kW);P2 (W);Preis (EUR/kWh)", USAGE, [500] * 23 + [""], USAGE)
    with pytest.raises(InputError, match=r"3 series.*\(EUR/kWh\)'$"):
        read_series(file)
    with pytest.raises(InputError, match=r"2 series.*or to a list"):
        read_series(saved(tmp_path, "time,T1 kW,T2 kW | 2025-02-03T00:00Z,1,2 | 2025-02-03T01:00Z,1,2", "both.csv"))
    assert read_series(file, ["P1", "P2"]).tolist() == (USAGE[:23] + 0.5).tolist()
    assert read(file, "--csv", "--column", "P1", "--column", "P2").values == (USAGE[:23] + 0.5).tolist()
    assert "sum of    P1 (kW), P2 (W)" in read(file, "--column", "P1", "--column", "P2").text
    for columns, cause in ((["P1", "p1"], "twice"), (["P1", "Preis"], "price to a power"), (["P1", "P9"], "no column")):
        with pytest.raises(InputError, match=cause):
            read_series(file, columns)


def test_old_coarse_readings_and_recent_fine_ones_keep_their_energy(tmp_path):
    old = pd.date_range("2022-01-03", periods=20, freq="35D", tz="UTC")
    recent = pd.DatetimeIndex([old[-1] + pd.Timedelta(seconds=11 * n + n % 3) for n in range(1, 11)])
    totals = np.append(900 + 70.0 * np.arange(20), 2230 + 0.01 * np.arange(1, 11))
    with pytest.warns(CommonwattWarning) as caught:
        series = read_series(table(tmp_path, "last_changed;Stand", totals, times=old.append(recent)), unit="kWh")
    assert "means over 1 min" in str(caught[-1].message)
    assert series.sum() / 60 == pytest.approx(1330.1)


def in_three_turns(folder, names):
    turns = np.where(BY_DAY, HOURS.hour[:24] >= 18, 2)
    return table(
        folder, ";".join(["Start", *(f"{name} (kWh)" for name in names)]), *(USAGE * (turns == n) for n in range(3))
    )


@pytest.mark.parametrize("third", ["mid-peak", "super off-peak", "on-peak", "evening", "weekend"])
def test_three_registers_are_joined(tmp_path, third):
    file = in_three_turns(tmp_path, ["Import peak", "Import off-peak", f"Import {third}"])
    assert read_series(file, "Import").tolist() == USAGE.tolist()


@pytest.mark.parametrize(
    ("names", "column"),
    [
        (["Import day", "Import night", "Import sauna"], "Import"),
        (["Verbrauch", "Verbrauch NT", "Verbrauch T3"], "Verbrauch"),
        (["Strøm dag", "Strøm", "Strøm T3"], "Strøm"),
        (["E1 Import", "E2 Import", "E3 Import"], "E1"),
    ],
)
def test_a_like_named_register_that_is_left_out_draws_a_warning(tmp_path, names, column):
    (warning,) = read(in_three_turns(tmp_path, names), "--csv", "--column", column).warnings
    assert "takes turns" in warning and all(f"'{name} (kWh)'" in warning.split("`")[1] for name in names)


def test_neither_an_export_nor_a_part_is_offered_for_the_sum(tmp_path):
    peak = USAGE * (HOURS.hour[:24] == 18)
    file = table(tmp_path, "Start;Import kWh;Import peak kWh;Export night kWh", USAGE * BY_DAY, peak, USAGE * ~BY_DAY)
    assert [read(file, "--csv", "--column", name).warnings for name in ("Import", "Import peak")] == [[], []]


@pytest.mark.parametrize(
    ("header", "column"), [("E1 Import kWh;E2 Import kWh", None), ("Odběr A kWh;Odběr B kWh", "Odběr")]
)
def test_advice_among_like_named_series_mentions_a_list(tmp_path, header, column):
    with pytest.raises(InputError, match="or to a list"):
        read_series(table(tmp_path, f"Start;{header}", USAGE, USAGE), column)


def test_a_doubtful_leap_from_zero_draws_a_warning(tmp_path):
    totals = np.append(0, register(USAGE, 20)[1:])
    printed = read(table(tmp_path, "Zeit;Zählerstand (kWh)", totals), "--csv")
    assert printed.values[0] == 21 and "leaps from 0 to 21, 3.0 times" in printed.warnings[0]
