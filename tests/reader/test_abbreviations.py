"""What a zone's abbreviation means depends on the zone that the user names."""

import pandas as pd
import pytest

from commonwatt.io.reader.sources import FileSeries, VisitTable
from support.reader import read, saved

FORMS = {
    "beside": ("Start;kW", "{t} {z};1"),
    "column": ("Start;Zone;kW", "{t};{z};1"),
    "header": ("Start ({z});kW", "{t};1"),
}


def marked(folder, name, form="beside", first="2025-06-10"):
    header, row = FORMS[form]
    rows = [row.format(t=time, z=name) for time in pd.date_range(first, periods=72, freq="1h")]
    return saved(folder, " | ".join([header.format(z=name), *rows]))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("name", "zone"),
    [("CST", "Asia/Shanghai"), ("EST", "Australia/Brisbane"), ("IST", "Europe/Dublin"), ("IST", "Asia/Kolkata")],
)
def test_a_zones_own_abbreviation_means_that_zone(tmp_path, form, name, zone):
    file, midnight = marked(tmp_path, name, form), pd.Timestamp("2025-06-10", tz=zone)
    printed = read(file, "--csv", "--timezone", zone)
    assert (printed.times[0], printed.warnings) == (midnight.isoformat(), [])
    assert FileSeries(file=str(file)).reading(zone, None).starts[0] == midnight.timestamp()


@pytest.mark.parametrize("form", ["beside", "column"])
@pytest.mark.parametrize(
    ("name", "zone", "offset"), [("CET", "Europe/Rome", "+01:00"), ("PST", "America/Vancouver", "-08:00")]
)
def test_a_winter_name_in_summer_is_local_time_with_a_warning(tmp_path, form, name, zone, offset):
    file = marked(tmp_path, name, form)
    printed = read(file, "--csv", "--timezone", zone)
    assert printed.times[0] == pd.Timestamp("2025-06-10", tz=zone).isoformat()
    assert f"if they keep {offset} all year" in printed.warnings[0]
    fixed = read(file, "--csv", "--timezone", offset)
    assert (fixed.times[0], fixed.warnings) == (f"2025-06-10T00:00:00{offset}", [])


def test_a_winter_name_that_runs_through_a_change_keeps_its_offset(tmp_path):
    printed = read(marked(tmp_path, "CET", first="2025-03-29"), "--csv", "--timezone", "Europe/Rome")
    assert printed.times[-1] == "2025-04-01T00:00:00+02:00" and "read at +01:00" in printed.warnings[0]


def test_a_foreign_abbreviation_overrules_the_zone_with_a_warning(tmp_path):
    printed = read(marked(tmp_path, "BST"), "--csv", "--timezone", "Asia/Dhaka")
    assert printed.times[0] == "2025-06-10T05:00:00+06:00" and "read as +01:00" in printed.warnings[0]


@pytest.mark.filterwarnings("ignore:.*summer dates bear")
@pytest.mark.parametrize("zone", ["Asia/Shanghai", "America/Chicago"])
def test_visits_follow_the_same_rules(tmp_path, zone):
    file = saved(tmp_path, "arrival,departure,kWh | 2025-06-10 08:00 CST,2025-06-10 12:00 CST,5")
    assert VisitTable(file=str(file)).frame(zone).arrival[0] == pd.Timestamp("2025-06-10 08:00", tz=zone)
