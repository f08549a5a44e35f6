"""Rows that are not one to an interval: totals, coarser values, samples, and a wrong time among right ones."""

import numpy as np
import pandas as pd
import pytest

from commonwatt import CommonwattWarning, InputError, read_series
from support.reader import read, saved

QUARTER = pd.Timedelta("15min")
STARTS = pd.date_range("2025-01-14", periods=192, freq=QUARTER)
KWH = np.array([(1 + (3 * n) % 11) / 4 for n in range(192)])


def as_read(folder, lines, *options):
    return read(saved(folder, " | ".join(lines)), "--csv", "--timezone", "UTC", *options)


def assert_whole(printed):
    assert (printed.times[0], printed.values) == ("2025-01-14T00:00:00+00:00", (4 * KWH).tolist())


# The header, an interval's row and a day's total.
TOTALS = {
    "from and to": ("From;To;kWh", "{s};{e};{v}", "{s};{d};{v}"),
    "to 23:59": ("From;To;kWh", "{s};{e};{v}", "{s};{s:%F} 23:59:59;{v}"),
    "no clocks": ("Date;From;To;kWh", "{s:%F};{s:%H:%M};{e:%H:%M};{v}", "{s:%F};;;{v}"),
    "bare date": ("Start;kWh", "{s};{v}", "{s:%F};{v}"),
    "bare date among ends": ("End;kWh", "{e};{v}", "{s:%F};{v}"),
    "midnight": ("Start;kWh", "{s};{v}", "{s};{v}"),
    "midnight under any header": ("Zeit;kWh", "{s};{v}", "{s};{v}"),
    "midnight among ends": ("End;kWh", "{e};{v}", "{s};{v}"),
    "last minute": ("Start;kWh", "{s};{v}", "{s:%F} 23:59;{v}"),
    "last second among ends": ("End;kWh", "{e};{v}", "{s:%F} 23:59:59;{v}"),
    "word for the clock": ("Date;Start;kWh", "{s:%F};{s:%H:%M};{v}", "{s:%F};Summe;{v}"),
    "word before the date": ("Start;kWh", "{s};{v}", "Total {s:%F};{v}"),
    "word after the date": ("Start;kWh", "{s};{v}", "{s:%F} total;{v}"),
    "word in a note": ("From;To;kWh;Note", "{s};{e};{v};", "{s};{d};{v};Tagessumme"),
    "word for the period": ("Date;Period;kWh", "{s:%F};{n};{v}", "{s:%F};Total;{v}"),
}


@pytest.mark.parametrize("form", TOTALS)
@pytest.mark.parametrize("place", [0, 96], ids=["before", "after"])
def test_day_totals_are_left_out(tmp_path, form, place):
    header, row, total = TOTALS[form]
    lines = [header]
    for day in (slice(0, 96), slice(96, 192)):
        pairs = enumerate(zip(STARTS[day], KWH[day], strict=True), 1)
        rows = [row.format(s=start, e=start + QUARTER, v=kwh, n=n) for n, (start, kwh) in pairs]
        rows.insert(place, total.format(s=STARTS[day][0], d=STARTS[day][-1] + QUARTER, v=KWH[day].sum()))
        lines += rows
    printed = as_read(tmp_path, lines)
    assert_whole(printed)
    assert [warning for warning in printed.warnings if "(inferred" not in warning] == []


def ranges():
    return ["From;To;kWh", *(f"{start};{start + QUARTER};{kwh}" for start, kwh in zip(STARTS, KWH, strict=True))]


def test_a_total_that_disagrees_draws_a_warning_and_a_day_with_only_its_total_counts(tmp_path):
    printed = as_read(
        tmp_path, [*ranges(), "2025-01-14 00:00;2025-01-15 00:00;7", "2025-01-16 00:00;2025-01-17 00:00;48"]
    )
    assert printed.values == [*(4 * KWH), 2]
    assert "line 194: the total 7 is not that of the rows" in printed.warnings[0]


@pytest.mark.parametrize(
    ("times", "options"),
    [
        *((f"2025-01-14 02:15;{end}", ()) for end in ("2025-01-14 01:30", "2025-01-14 02:15", "2025-01-14 03:30", "")),
        ("2025-01-14 02:15;2026-01-14 02:30", ()),
        ("2025-01-14 02:15;2025-01-14 02:20", ("--label", "start")),
        ("2025-01-14 01:15;2025-01-14 02:30", ()),
        ("2025-01-14 05:15;2025-01-14 02:30", ()),
    ],
)
def test_one_wrong_time_is_taken_from_the_rows_around_it(tmp_path, times, options):
    lines = ranges()
    lines[10] = f"{times};{KWH[9]}"
    printed = as_read(tmp_path, lines, *options)
    assert_whole(printed)
    assert "line 11: one of its two times" in printed.warnings[0]


@pytest.mark.parametrize("row", [0, 96, 191])
@pytest.mark.parametrize("hours", [(-24, 0), (-1, 0), (0, 1), (0, 24)])
def test_one_wrong_time_is_mended_at_the_edge_of_a_file_or_a_day(tmp_path, row, hours):
    lines, (early, late) = ranges(), pd.to_timedelta(hours, "h")
    lines[row + 1] = f"{STARTS[row] + early};{STARTS[row] + QUARTER + late};{KWH[row]}"
    printed = as_read(tmp_path, lines)
    assert_whole(printed)
    assert f"line {row + 2}: one of its two times" in printed.warnings[0]


@pytest.mark.parametrize("step", ["5min", "1h", "24h"])
def test_an_intervals_last_second_is_its_end(tmp_path, step):
    starts = pd.date_range(STARTS[0], periods=48, freq=step, tz="UTC")
    ends = starts + pd.Timedelta(step) - pd.Timedelta("1s")
    printed = as_read(tmp_path, ["Zeit;kW", *(f"{end:%F %T};{kw}" for end, kw in zip(ends, KWH, strict=False))])
    assert printed.times == [start.isoformat() for start in starts]


@pytest.mark.parametrize("weekday", ["(火), ", "(Di.) ", "[Tue] "])
def test_a_weekday_in_brackets_may_lead(tmp_path, weekday):
    rows = [f"{weekday}{start:%d/%m/%Y %H:%M};{kwh}" for start, kwh in zip(STARTS, KWH, strict=True)]
    assert_whole(as_read(tmp_path, ["Start;kWh", *rows]))


def test_a_short_interval_may_be_true(tmp_path):
    lines = ranges()
    lines[10] = "2025-01-14 02:15;2025-01-14 02:20;1"
    printed = as_read(tmp_path, lines)
    assert printed.values[9] == 12
    assert "02:20+00:00 to 2025-01-14 02:30" in printed.warnings[0]


@pytest.mark.parametrize(("label", "place"), [("Start", 0), ("Start", 3), ("End", 3)])
@pytest.mark.parametrize("options", [(), ("--fill", "previous")])
def test_hourly_values_among_quarter_hour_rows_are_hourly(tmp_path, label, place, options):
    times = STARTS + QUARTER * int(label == "End")
    rows = [f"{time};{KWH[n // 4] if n % 4 == place else '-'}" for n, time in enumerate(times)]
    printed = as_read(tmp_path, [f"{label};kWh", *rows], *options)
    assert (printed.times[:2], printed.values) == ([f"2025-01-14T0{n}:00:00+00:00" for n in (0, 1)], KWH[:48].tolist())
    assert "read by the hour" in printed.warnings[0]


def test_hourly_values_may_give_way_to_finer_ones_and_a_missing_hour_stays_a_gap(tmp_path):
    cells = ["" if n < 96 and (n % 4 or n == 20) else KWH[n] for n in range(192)]
    printed = as_read(tmp_path, ["Start;kWh", *(f"{time};{cell}" for time, cell in zip(STARTS, cells, strict=True))])
    assert printed.values == [*np.delete(KWH[:96:4], 5), *(4 * KWH[96:])]
    assert "05:00+00:00 to 2025-01-14 06:00" in printed.warnings[1]


def test_a_daily_value_among_hourly_rows_covers_a_short_day_too(tmp_path):
    hours = pd.date_range("2025-03-29", "2025-04-01", freq="1h", tz="Europe/Rome", inclusive="left")
    rows = [f"{hour:%F %H:%M};{'' if hour.hour else 46 if hour.day == 30 else 24}" for hour in hours]
    printed = read(saved(tmp_path, " | ".join(["Start;kWh", *rows])), "--csv", "--timezone", "Europe/Rome")
    assert printed.values == [1, 2, 1]


@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 3]], ids=["rows left out", "value repeated"])
def test_a_column_of_lengths_says_which_rows_are_hourly(tmp_path, rows):
    lines = [
        f"{STARTS[n]};8;PT1H" if 8 <= n < 12 else f"{STARTS[n]};1;PT15M"
        for n in range(20)
        if n // 4 != 2 or n % 4 in rows
    ]
    printed = as_read(tmp_path, ["Start;kWh;Resolution", *lines])
    assert (printed.values, printed.warnings) == ([4] * 8 + [8] + [4] * 8, [])


@pytest.mark.parametrize("switch", ["2025-01-14 23:50", "2025-01-14 22:00"])
def test_23_59_after_23_58_is_a_minute_like_any_other(tmp_path, switch):
    times = pd.date_range("2025-01-14", switch, freq="10min").union(
        pd.date_range(switch, "2025-01-14 23:59", freq="1min")
    )
    printed = as_read(tmp_path, ["Timestamp;kW", *(f"{time};2" for time in times)])
    assert printed.times == [f"{time.isoformat()}+00:00" for time in times]


def test_23_59_after_23_45_is_the_end_of_the_day(tmp_path):
    ends = [end - pd.Timedelta(minutes=int(end == end.normalize())) for end in STARTS + QUARTER]
    assert_whole(as_read(tmp_path, ["Zeit;kWh", *(f"{end};{kwh}" for end, kwh in zip(ends, KWH, strict=True))]))


def samples(folder, seconds, values, header="Power (kW)"):
    times = pd.Timestamp("2025-01-14", tz="UTC") + pd.to_timedelta(seconds, unit="s")
    rows = [f"{time.isoformat()},{value}" for time, value in zip(times, values, strict=True)]
    return saved(folder, " | ".join([f"Timestamp,{header}", *rows]))


def test_uneven_samples_are_weighted_by_time(tmp_path):
    seconds = [0, 50, 120, 165, 240, 310, 360, 415, 480, 540]
    file = samples(tmp_path, seconds, [6, 0, 4, 8, 1, 1, 12, 0, 3, 3])
    with pytest.warns(CommonwattWarning, match="uneven times, so each value holds until the next"):
        assert read_series(file).tolist() == pytest.approx([5, 0, 5, 8, 1, 1, 11, 0, 3, 3])
    assert read(file, "--csv", "--label", "end").values == pytest.approx([6, 2 / 3, 4, 6.25, 1, 1, 61 / 6, 0.25, 3, 3])


def test_a_logger_that_falls_silent_leaves_a_gap_but_one_that_logs_changes_stays_at_zero(tmp_path):
    polled = np.cumsum([0, 290, 310, 100, 200, 305, 295, 7200, 300, 310, 290])
    assert "00:30+00:00 to 2025-01-14 02:25" in read(samples(tmp_path, polled, [2] * 11), "--csv").warnings[1]
    changes = np.cumsum([0, 7, 95, 31, 260, 14, 30000, 48, 3, 170])
    printed = read(samples(tmp_path, changes, [1, 2, 1, 2, 1, 0, 1, 2, 1, 2]), "--csv")
    assert (len(printed.warnings), set(printed.values[8:500])) == (1, {0})


def test_energies_at_uneven_times_are_refused(tmp_path):
    with pytest.raises(InputError, match="off the file's step"):
        read_series(samples(tmp_path, [0, 50, 120, 165, 240, 310, 360, 415, 480], [1] * 9, "kWh"), label="start")


def test_the_total_of_a_single_day_is_left_out_though_no_row_shares_its_label(tmp_path):
    rows = [f"{start + QUARTER};{kwh}" for start, kwh in zip(STARTS[:96], KWH, strict=False)]
    assert as_read(tmp_path, ["End;kWh", f"{STARTS[0]};{KWH[:96].sum()}", *rows]).values == (4 * KWH[:96]).tolist()


@pytest.mark.parametrize(("kwh", "gaps"), [(4, 0), (1, 3)], ids=["hourly rows", "missing rows"])
def test_a_few_hourly_rows_are_told_from_missing_ones_by_their_size(tmp_path, kwh, gaps):
    rows = [f"{STARTS[n]};{kwh if 16 <= n < 28 else 1}" for n in range(48) if not (16 <= n < 28 and n % 4)]
    printed = as_read(tmp_path, ["Start;kWh", *rows])
    assert printed.values == [4] * 39
    assert (f"{gaps} gap(s)" if gaps else "read by the hour") in printed.warnings[-1]


def test_hourly_energies_among_zeros_draw_a_warning(tmp_path):
    printed = as_read(tmp_path, ["Start;kWh", *(f"{start};{int(not start.minute)}" for start in STARTS)])
    assert printed.values == [4, 0, 0, 0] * 48
    assert "once an hour and zeros between" in printed.warnings[0]
