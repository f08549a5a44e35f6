"""NEM12, Green Button, PVGIS and loggers' stacked headers, and archives of them."""

import gzip
import zipfile

import openpyxl
import pytest

from commonwatt import InputError, read_series
from commonwatt.io.reader import archives
from support.reader import read, saved


def day(date, value, count=48, quality="A", updated="20250501000000"):
    return f"300,{date},{','.join([str(value)] * count)},{quality},,,{updated},"


def channel(suffix, unit="kWh", minutes=30, meter="6000000001"):
    return f"200,{meter},E1B1,1,{suffix},N1,42,{unit},{minutes},"


def nem12(folder, *records):
    return saved(folder, " | ".join(["100,NEM12,202505010000,FROM,TO", *records, "900"]))


def test_nem12_channels_units_and_a_change_of_step(tmp_path):
    imports = [channel("E1"), day(20250405, 0.5), channel("E1", minutes=5), day(20250406, 0.25, 288)]
    file = nem12(tmp_path, *imports, channel("B1", "WH"), day(20250405, 100), channel("Q1", "kVArh"), day(20250405, 9))
    printed = read(file, "--csv", "--column", "import")
    assert (printed.times[0], printed.values) == ("2025-04-05T00:00:00+10:00", [1] * 48 + [3] * 288)
    assert read(file, "--csv", "--column", "B1").values == [0.2] * 48
    assert "as the format prescribes" in read(file).text


@pytest.mark.parametrize(
    ("zone", "first"),
    [("Australia/Sydney", "01:00:00+11:00"), ("UTC", "14:00:00+00:00"), ("Australia/Perth", "00:00:00+08:00")],
)
def test_nem12_keeps_market_time_unless_a_neighbour_without_summer_time_is_given(tmp_path, zone, first):
    file = nem12(tmp_path, channel("E1"), day(20250115, 1))
    assert read(file, "--csv", "--timezone", zone).times[0].endswith(first)


def test_nem12_null_data_is_a_gap_and_a_corrected_day_counts(tmp_path):
    corrected = [day(20250101, 2, updated="20250601000000"), day(20250101, 1)]
    varied = [day(20250103, 3, quality="V"), "400,1,10,N,,", "400,11,48,A,,"]
    file = nem12(tmp_path, channel("E1"), *corrected, day(20250102, 0, quality="N"), *varied)
    assert read(file, "--csv").values == [4] * 48 + [6] * 38


def test_nem12_may_be_saved_as_a_workbook(tmp_path):
    records = [record.split(",") for record in (channel("E1"), day(20250101, 2))]
    book = openpyxl.Workbook()
    for record in records:
        book.active.append([int(cell) if cell.isdigit() else cell for cell in record])
    book.save(tmp_path / "meter.xlsx")
    assert read_series(tmp_path / "meter.xlsx").tolist() == [4] * 48


def test_nem12_tells_meters_apart_and_takes_a_title_for_the_100_record(tmp_path):
    records = ["My usage", channel("E1"), day(20250101, 1), channel("E1", meter="6000000002"), day(20250101, 2)]
    assert set(read_series(saved(tmp_path, " | ".join(records)), "6000000002")) == {4}


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([channel("E1"), day(20250101, 1), day(20250102, 1, 47)], "line 4: a 300 record needs .* 48 values"),
        ([channel("E1"), day(20250101, 1, 96)], "line 3: a 300 record needs .* 48 values"),
        ([channel("E1"), day(20251301, 1)], "line 3: a 300 record needs a date"),
        ([day(20250101, 1)], "line 2: no 200 record"),
        ([channel("E1", minutes=0), day(20250101, 1)], "line 2: a 200 record needs"),
        (["250,6000000001,11,1,11"], "not NEM13"),
    ],
)
def test_broken_nem12_is_refused(tmp_path, records, cause):
    with pytest.raises(InputError, match=cause):
        read_series(nem12(tmp_path, *records))


MIDNIGHT = 1736899200  # 2025-01-15 in UTC


def entry(content, own, *related):
    links = f'<link rel="self" href="{own}"/>' + "".join(f'<link rel="related" href="{each}"/>' for each in related)
    return f"<entry>{links}<content>{content}</content></entry>"


def meter(number, values, flow=1, power=0, seconds=3600, first=MIDNIGHT, unit=72):
    """The entries of one series: its readings, what links them to their type, and that type."""
    readings = "".join(
        f"<g:IntervalReading><g:cost>7</g:cost><g:timePeriod><g:duration>{seconds}</g:duration>"
        f"<g:start>{first + n * seconds}</g:start></g:timePeriod><g:value>{value}</g:value></g:IntervalReading>"
        for n, value in enumerate(values)
    )
    fields = {"flowDirection": flow, "powerOfTenMultiplier": power, "uom": unit}
    kind = "".join(f"<g:{name}>{value}</g:{name}>" for name, value in fields.items())
    return [
        entry(f"<g:IntervalBlock>{readings}</g:IntervalBlock>", f"Point/1/Reading/{number}/Block/1"),
        entry("<g:MeterReading/>", f"Point/1/Reading/{number}", f"Type/{number}"),
        entry(f"<g:ReadingType>{kind}</g:ReadingType>", f"Type/{number}"),
    ]


def feed(*meters, before=""):
    entries = "".join(each for kind in zip(*meters, strict=True) for each in kind)
    return f'<?xml version="1.0"?>{before}<feed xmlns="http://www.w3.org/2005/Atom" xmlns:g="http://naesb.org/espi">{entries}</feed>'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_green_button_follows_its_links_to_each_unit_and_direction(tmp_path, encoding):
    text = feed(meter(1, [1500, 250]), meter(10, [2, 1], 19, 3, 900), meter(2, [9], unit=169))
    file = saved(tmp_path, text, "usage.xml", encoding)
    printed = read(file, "--csv", "--column", "Import")
    assert (printed.times[0], printed.values) == ("2025-01-15T00:00:00+00:00", [1.5, 0.25])
    assert read_series(file, "Export").tolist() == [8, 4]


def test_green_button_keeps_daily_readings_apart_from_hourly_ones(tmp_path):
    file = saved(tmp_path, feed(meter(1, [1000] * 24), meter(2, [24000], seconds=86400)), "usage.xml")
    assert read_series(file, "60 min Import").tolist() == [1] * 24


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (feed(meter(1, ["&e;"]), before='<!DOCTYPE feed [<!ENTITY e "5">]>'), "entities is not read"),
        (feed(meter(1, [1]))[:-20], "not valid XML"),
        (feed(meter(1, [1])[:2]), "unit is unknown"),
        (feed(meter(1, [1], unit=5)), "none of its readings is in Wh"),
        (feed(meter(1, [1], power=400)), "powerOfTenMultiplier"),
        (feed(meter(1, [1], seconds=0)), "reading 1: its timePeriod"),
    ],
    ids=["entity", "cut short", "no type", "volts", "multiplier", "no length"],
)
def test_broken_green_button_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_series(saved(tmp_path, text, "usage.xml"))


def zipped(folder, members):
    with zipfile.ZipFile(folder / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "export.zip"


def test_the_files_of_an_archive_are_joined_and_what_is_no_table_is_passed_over(tmp_path):
    members = {"data/b.xml": feed(meter(1, [3000], first=MIDNIGHT + 7200)), "data/a.xml": feed(meter(1, [1000, 2000]))}
    members |= {"style.xslt": "<xsl/>", "terms.pdf": "%PDF-1.4", "__MACOSX/._a.xml": b"\0\5", "readme.txt": "Hello"}
    printed = read(zipped(tmp_path, members), "--csv")
    assert (printed.values, printed.warnings) == ([1, 2, 3], [])
    damaged = read(zipped(tmp_path, members | {"data/b.xml": members["data/b.xml"][:-9]}), "--csv")
    assert "left out: " + str(tmp_path / "export.zip/data/b.xml") in damaged.warnings[0]


TWO_HOURS = "start,kW\n2025-01-15T00:00Z,1\n2025-01-15T01:00Z,2\n"


def test_archives_and_workbooks_have_a_size_limit(tmp_path, monkeypatch):
    (tmp_path / "meter.gz").write_bytes(gzip.compress(TWO_HOURS.encode()))
    book = openpyxl.Workbook()
    for line in TWO_HOURS.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "meter.xlsx")
    files = [tmp_path / "meter.gz", tmp_path / "meter.xlsx", zipped(tmp_path, {"meter.csv": TWO_HOURS})]
    for file in files:
        assert read_series(file).tolist() == [1, 2]
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", len(TWO_HOURS) - 1)
    for file in files:
        with pytest.raises(InputError, match="unpacks to over"):
            read_series(file.rename(file.with_stem("again")))


def test_an_archive_that_understates_its_size_or_holds_no_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no table"):
        read_series(zipped(tmp_path, {"terms.pdf": "%PDF-1.4"}))
    data = zipped(tmp_path, {"meter.csv": TWO_HOURS * 100}).read_bytes()
    (tmp_path / "small.zip").write_bytes(data.replace((100 * len(TWO_HOURS)).to_bytes(4, "little"), b"\x09\0\0\0"))
    with pytest.raises(InputError, match="archive that can be read"):
        read_series(tmp_path / "small.zip")


def test_pvgis_is_in_utc_and_watts_whatever_the_zone(tmp_path):
    rows = [f"20200701:{hour}11,{500 * hour}.0,80.5,20.25,19.5,1.5,0.0" for hour in (10, 11, 12)]
    lines = ["Latitude (decimal degrees):\t38.700", "", "time,P,G(i),H_sun,T2m,WS10m,Int", *rows, "", "P: power (W)"]
    printed = read(saved(tmp_path, " | ".join(lines)), "--csv", "--timezone", "Europe/Lisbon")
    assert (printed.times[0], printed.values) == ("2020-07-01T11:11:00+01:00", [5, 5.5, 6])


ROWS = " | 2025-01-15T00:00Z;{0}1000{1} | 2025-01-15T01:00Z;{0}2000{1}"


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (";Box;Box | ;77;77 | ;Pdc;Pac | ;Analog;Analog | Start;W;W" + ROWS.format("9;", ""), "Pac"),
        (";Box;Box | ;Yield;Pac | ;Counter;Analog | Start;kWh;W" + ROWS.format("9;", ""), "Pac"),
        (";North;South | ;Pac;Pac | ;Analog;Analog | Start;W;W" + ROWS.format("9;", ""), "South Pac"),
        ("Start;Standort;Wert;Einheit" + ROWS.format("5004711;", ";W"), None),
        ("Year's total in kWh;80 | Unit;W | | Start;Value" + ROWS.format("", ""), None),
    ],
    ids=["channels", "kinds", "devices", "constant id", "unit above"],
)
def test_names_and_units_around_the_header_need_no_question(tmp_path, text, column):
    assert read_series(saved(tmp_path, text), column).tolist() == [1, 2]
