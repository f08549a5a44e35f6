"""Zones and labels as a file's own clock changes show them, and the rarer ways to write a time."""

import pandas as pd
import pytest

from commonwatt import InputError
from support.reader import read, saved

ZONE, QUARTER = "Europe/Vienna", pd.Timedelta("15min")


def days(*dates, step=QUARTER, zone=ZONE):
    each = [pd.date_range(day, f"{day} 23:59", freq=step, tz=zone) for day in dates]
    return each[0].append(each[1:])


SPRING, AUTUMN = days("2025-03-30"), days("2025-10-26")
BOTH = SPRING.append(AUTUMN)


def file_of(folder, header, times):
    return saved(folder, " | ".join([header, *(f"{time};{n}" for n, time in enumerate(times, 1))]))


def assert_counts_up(file, starts, *options):
    printed = read(file, "--csv", *options)
    assert [pd.Timestamp(time) for time in printed.times] == list(starts)
    assert printed.values == list(range(1, len(starts) + 1))
    return [warning for warning in printed.warnings if "gap(s)" not in warning]


def wall(times):
    return times.tz_localize(None)


@pytest.mark.parametrize("by_old_clock", [3, 10])
def test_end_labels_may_name_one_change_by_the_old_clock_and_the_other_by_the_new(tmp_path, by_old_clock):
    ends = (wall(BOTH) + QUARTER).where(BOTH.month == by_old_clock, wall(BOTH + QUARTER))
    assert_counts_up(file_of(tmp_path, "Zeit;kW", ends), BOTH, "--timezone", ZONE)


def written_twice(folder, second):
    rows = [f"{end};{n}" for n, end in enumerate(wall(SPRING + QUARTER), 1)]
    rows[7:8] = ["2025-03-30 02:00;8", *(f"2025-03-30 02:{m};" for m in (15, 30, 45)), f"2025-03-30 03:00;{second}"]
    return saved(folder, " | ".join(["Zeit;kW", *rows]))


def test_an_end_that_is_written_by_both_clocks_counts_once(tmp_path):
    assert_counts_up(written_twice(tmp_path, 8), SPRING, "--timezone", ZONE)
    with pytest.raises(InputError, match=r"skip an hour on 2025-03-30.*by name"):
        read(written_twice(tmp_path, 8), "--csv", "--timezone", "+01:00")


def test_two_values_for_that_end_are_refused_without_the_advice_of_an_offset(tmp_path):
    with pytest.raises(InputError, match="clock changes show local time") as refusal:
        read(written_twice(tmp_path, 99), "--csv", "--timezone", ZONE)
    assert "offset" not in str(refusal.value)


@pytest.mark.parametrize("zone", ["UTC", "+01:00", "+02:00", "America/Chicago"])
def test_a_zone_that_a_repeated_hour_contradicts_is_refused(tmp_path, zone):
    with pytest.raises(InputError, match="repeat an hour on 2025-10-26, just when clocks change in Europe"):
        read(file_of(tmp_path, "Start;kW", wall(AUTUMN)), "--csv", "--timezone", zone)


def test_a_fixed_offset_that_a_range_across_the_change_contradicts_is_refused(tmp_path):
    starts = days("2025-03-09", zone="America/Denver")
    times = [f"{one};{other}" for one, other in zip(wall(starts), wall(starts + QUARTER), strict=True)]
    with pytest.raises(InputError, match=r"skip an hour on 2025-03-09.*North America"):
        read(file_of(tmp_path, "From;To;kW", times), "--csv", "--timezone", "-07:00")


@pytest.mark.parametrize("stand_in", [None, "", "0", "2"], ids=["no row", "blank", "zero", "copy"])
def test_a_skipped_hour_puts_a_fixed_offset_in_doubt_and_none_is_offered(tmp_path, stand_in):
    hours = pd.date_range("2025-03-30", periods=24, freq="1h").append(
        pd.date_range("2025-10-26", periods=24, freq="1h")
    )
    rows = [f"{hour};{stand_in if n == 3 else n}" for n, hour in enumerate(hours, 1) if n != 3 or stand_in is not None]
    file = saved(tmp_path, " | ".join(["Start;EUR/MWh", *rows]))
    assert "skip an hour on 2025-03-30" in read(file, "--csv", "--timezone", "+01:00").warnings[0]
    said = " ".join(read(file, "--csv", "--timezone", ZONE).warnings)
    assert "only once" in said
    assert "offset" not in said


def test_a_file_that_does_keep_one_offset_is_offered_it_and_reads_without_a_warning(tmp_path):
    starts = days("2025-03-30", "2025-10-26", zone="UTC")
    file = file_of(tmp_path, "Start;kW", wall(starts))
    with pytest.raises(InputError, match="keeps one offset all year"):
        read(file, "--csv", "--timezone", ZONE)
    assert assert_counts_up(file, starts, "--timezone", "UTC") == []


@pytest.mark.parametrize(("header", "form"), [("Start (UTC+1)", "{}"), ("Start", "{}Z"), ("Start;Zone", "{};CET")])
def test_a_zone_that_the_clock_bears_out_overrules_the_offset_that_a_file_claims(tmp_path, header, form):
    file = file_of(tmp_path, f"{header};kW", map(form.format, wall(BOTH)))
    assert "which is used" in assert_counts_up(file, BOTH, "--timezone", ZONE)[0]


# {s} and {e} are the start and the end on the clock that holds then, and {o} is the end on the start's clock.
ZONED = {
    "start": ("Start;Zone", "{s:%F %H:%M};{s:%Z}"),
    "under any header": ("Start;Info", "{s:%F %H:%M};{s:%Z}"),
    "end": ("End;Zone", "{e:%F %H:%M};{e:%Z}"),
    "end with the start's zone": ("End;Zone", "{e:%F %H:%M};{s:%Z}"),
    "range with the start's zone": ("Datum;Zeitzone;von;bis", "{s:%F};{s:%Z};{s:%H:%M};{e:%H:%M}"),
    "range on the start's clock": ("Datum;Zeitzone;von;bis", "{s:%F};{s:%Z};{s:%H:%M};{o:%H:%M}"),
    "range with the end's zone": ("Datum;Zeitzone;von;bis", "{s:%F};{e:%Z};{s:%H:%M};{e:%H:%M}"),
    "a zone for each end": ("Datum;von;Zeitzone von;bis;Zeitzone bis", "{s:%F};{s:%H:%M};{s:%Z};{e:%H:%M};{e:%Z}"),
    "name and offset in a column": ("Start;Time zone", "{s:%F %H:%M};{s:%Z} (UTC{s:%z})"),
    "offset and name": ("Start", "{s:%F %T %z %Z}"),
    "name and offset": ("Start", "{s:%F %H:%M %Z%z}"),
    "name and offset in brackets": ("Start", "{s:%d.%m.%Y %H:%M %Z (UTC%z)}"),
    "offset and place": ("Start", "{s:%FT%T%z} Europe/Vienna"),
    "place and offset": ("Start", "{s:%F %T} Europe/Vienna {s:%z}"),
    "place alone": ("Start", "{s:%F %T} Europe/Vienna"),
    "as a browser writes it": ("Start", "{s:%a %b %d %Y %T GMT%z} (Central European Time)"),
    "as the date command writes it": ("Start", "{s:%a %b %d %T %Z %Y}"),
    "as Windows names it": ("Time zone;(UTC+01:00) Amsterdam, Berlin, Wien | | Start", "{s:%F %T}"),
    "both offsets in the header": ("Start (CET/CEST, UTC+1/+2)", "{s:%F %T}"),
}


@pytest.mark.parametrize("name", ZONED)
def test_zones_in_columns_and_cells_hold_across_both_changes(tmp_path, name):
    header, form = ZONED[name]
    times = [form.format(s=start, e=start + QUARTER, o=start.tz_localize(None) + QUARTER) for start in BOTH]
    warnings = assert_counts_up(file_of(tmp_path, f"{header};kW", times), BOTH)
    assert warnings == [] or name == "range with the end's zone"


@pytest.mark.parametrize(
    "form", ["{s:%F} Kl. {s:%H}-{e:%H}", "{s:%d.%m.%Y %H} - {e:%H}", "{s:%F %H}-{e:%H}", "{s:%F};kl. {s:%H}-{e:%H}"]
)
def test_hour_ranges(tmp_path, form):
    starts = days("2025-03-30", "2025-10-26", step="1h")
    times = [form.format(s=start, e=start + pd.Timedelta("1h")) for start in starts]
    file = file_of(tmp_path, "Dato;Tid;kW" if ";" in form else "Dato;kW", times)
    assert assert_counts_up(file, starts, "--timezone", ZONE) == []


@pytest.mark.parametrize(
    "form",
    [
        "keskiviikkona {:%d.%m.%Y %H:%M}",
        "quarta-feira, {:%d/%m/%Y %H:%M}",
        "poniedziałek {:%d.%m.%Y %H:%M}",
        "понедельник, {:%d.%m.%Y %H:%M}",
        "Thứ Tư, {:%d.%m.%Y %H:%M}",
        "बुधवार {:%F %H:%M}",
        "{:%Y/%m/%d(水) %H:%M}",
        "{:%F} Wednesday {:%H:%M}",
    ],
)
def test_weekday_names(tmp_path, form):
    starts = days("2025-01-15", step="1h")
    file = file_of(tmp_path, "Start;kW", [form.format(start, start) for start in starts])
    assert assert_counts_up(file, starts, "--timezone", ZONE) == []


def test_a_day_with_other_periods_than_its_zone_gives_it_is_not_accepted_silently(tmp_path):
    def periods(last_day):
        hours = days(pd.Timestamp(last_day).date() - pd.Timedelta(days=1), last_day, step="1h")
        numbers = pd.Series(1, hours).groupby(hours.day).cumsum()
        return file_of(tmp_path, "Date;Period;kW", [f"{hour:%F};{n}" for hour, n in numbers.items()])

    assert "skip an hour" in read(periods("2025-03-30"), "--csv", "--timezone", "+01:00").warnings[0]
    with pytest.raises(InputError, match="repeat an hour"):
        read(periods("2025-10-26"), "--csv", "--timezone", "+01:00")
