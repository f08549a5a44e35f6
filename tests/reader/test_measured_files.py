# ruff: noqa: E501
"""Real exports. Each total is worked out here from the raw fields, without the reader."""

import csv
import json
import re
from datetime import datetime

import pytest
from python_calamine import CalamineWorkbook

from commonwatt import InputError
from support import SHARED, needs_shared
from support.reader import read

pytestmark = needs_shared
DATA = SHARED / "data"


def fields(pattern, separator):
    lines = [line for path in sorted(DATA.glob(pattern)) for line in path.read_text("latin-1").splitlines()]
    return list(csv.reader(lines, delimiter=separator))


def numbers(cells, comma=True):
    for cell in cells:
        try:
            yield float(cell.replace(",", "." if comma else ""))
        except ValueError:
            continue


def column(at, separator=",", keep=lambda row: True, comma=True):
    return lambda pattern: list(
        numbers((row[at] for row in fields(pattern, separator) if len(row) > at and keep(row)), comma)
    )


def workbook(pattern):
    return [row[3] for row in CalamineWorkbook.from_path(DATA / pattern).get_sheet_by_index(0).to_python()[8:]]


def day_rows(pattern):
    return list(numbers(cell for row in fields(pattern, ";")[1:] for cell in row[1:]))


def second_block(pattern):
    return column(1, keep=lambda row: " to " in row[0])(pattern)[48:96]


def portuguese_row(pattern):
    return list(numbers(fields(pattern, ";")[4][1:]))


MADRID, PRAGUE = "--timezone Europe/Madrid", "--timezone Europe/Bratislava"
OMIE = f"{MADRID} --unit EUR/MWh --column"
REPORT = f"{MADRID} --column precio_portugués"
# The file, the options, its raw values, what one of them is in kW or per kWh, and the first and last start.
SERIES = [
    ("meter-exports/at-netz-noe/*", "--timezone Europe/Vienna", column(1, ";"), 4, "2023-01-01T00:00+01", "2023-04-08T23:45+02"),
    ("meter-exports/be-fluvius/*", "--timezone Europe/Brussels --column Afname", column(8, ";", lambda row: "Afname" in row[7]), 4, "2021-10-12T07:30+02", "2021-10-29T15:30+02"),
    ("meter-exports/fr-enedis/*", "", column(1, ";"), 1e-3, "2023-08-09T00:00+02", "2024-07-24T23:30+02"),
    ("meter-exports/ie-esb/*", "--timezone Europe/Dublin --column import", column(2, keep=lambda row: "Import" in row[3]), 1, "2022-12-08T23:30+00", "2023-10-11T18:00+01"),
    ("meter-exports/it-e-distribuzione/*", "--timezone Europe/Rome --unit kWh", day_rows, 4, "2024-09-01T00:00+02", "2024-09-30T23:45+02"),
    ("meter-exports/pt-e-redes/e-redes-sample.xlsx", "--timezone Europe/Lisbon", workbook, 1, "2024-09-13T00:00+01", "2025-09-12T23:45+01"),
    ("meter-exports/us-united-power/*", "--timezone America/Denver --column 2", second_block, 1, "2025-10-19T00:00-06", "2025-10-20T23:00-06"),
    *((f"aew-2019/{site}.csv", "--timezone Europe/Zurich --column Grid_Supply_kW", column(at), 1, "2018-12-31T23:45+01", "2019-12-31T23:30+01") for site, at in (("A", 3), ("B", 3), ("C", 2))),
    *((f"cambridge-2019/b{n}/2019.csv", "--timezone UTC", column(1), 1, "2019-01-01T00:00+00", "2019-12-31T23:00+00") for n in range(12)),
    ("entsoe-day-ahead/FR/*", "", column(1), 1e-3, "2020-01-01T00:00+01", "2020-12-31T23:00+01"),
    ("entsoe-day-ahead/DE-LU/*", "", column(1), 1e-3, "2024-01-01T00:00+01", "2024-10-03T23:00+02"),
    ("entsoe-day-ahead/DE-LU-15min/*", "", column(1, keep=lambda row: not row[0].startswith("26.03.2023 02")), 1e-3, "2023-01-01T00:00+01", "2023-12-31T23:45+01"),
    ("omie/marginalpdbc-2024/*", f"{OMIE} 5", column(4, ";"), 1e-3, "2024-01-01T00:00+01", "2024-12-31T23:00+01"),
    ("omie/marginalpdbc-2025-10/*", f"{OMIE} 6", column(5, ";"), 1e-3, "2025-09-29T00:00+02", "2025-10-31T23:45+01"),
    ("omie/report-format/INT*", REPORT, portuguese_row, 1e-3, "2025-10-01T00:00+02", "2025-10-01T23:45+02"),
    ("omie/report-format/*20200329*", REPORT, portuguese_row, 1e-3, "2020-03-29T00:00+01", "2020-03-29T23:00+02"),
    ("omie/report-format/*20223010*", REPORT, portuguese_row, 1e-3, "2022-10-30T00:00+02", "2022-10-30T23:00+01"),
    ("dk1-*/*.csv", "--timezone Europe/Copenhagen --unit EUR/MWh --column SM_cleared", column(4, keep=lambda row: row[0] != "3/28/2021 2:00"), 1e-3, "2021-01-01T00:00+01", "2021-12-31T23:00+01"),
    ("okte-sk-2025/Celkove*", f"{PRAGUE} --column Cena", column(4, ";"), 1e-3, "2025-01-01T00:00+01", "2025-12-31T23:45+01"),
    ("okte-sk-2025/Odchylka*", f"{PRAGUE} --column zuctovacia_cena_odchylky", column(6, ";"), 1e-3, "2025-09-01T00:00+02", "2025-12-31T23:45+01"),
    ("okte-sk-2025/IDM*/15 min.csv", f"{PRAGUE} --column price", column(8, ";", comma=False), 1e-3, "2025-09-01T00:00+02", "2025-12-31T23:45+01"),
    ("okte-sk-2025/IDM*/60 min.csv", f"{PRAGUE} --column Buy_Orders", column(3, ";", comma=False), 1e3, "2025-09-01T00:00+02", "2025-12-31T23:00+01"),
    ("energinet-dk2-2024/Elspot*", "--column SpotPriceEUR", column(4, ";"), 1e-3, "2024-08-28T22:00+00", "2024-11-06T22:00+00"),
    ("energinet-dk2-2024/Regul*", "--column ImbalancePriceDKK", column(9, ";"), 1e-3, "2024-10-02T22:00+00", "2024-11-06T22:00+00"),
]  # fmt: skip


@pytest.mark.parametrize(
    ("pattern", "options", "raw", "scale", "first", "last"), SERIES, ids=[case[0] for case in SERIES]
)
def test_series(pattern, options, raw, scale, first, last):
    printed, expected = read(DATA / pattern, "--csv", *options.split()), raw(pattern)
    values, times = printed.values, [datetime.fromisoformat(time) for time in printed.times]
    assert len(values) == len(expected)
    assert sum(values) == pytest.approx(sum(expected) * scale, rel=1e-9)
    assert (times[0], times[-1]) == (datetime.fromisoformat(first), datetime.fromisoformat(last))
    assert times == sorted(set(times))


@pytest.mark.parametrize(
    ("pattern", "zone", "cause"),
    [
        ("meter-exports/it-e-distribuzione/*", "Europe/Rome", "names no unit"),
        ("cambridge-2019/b0/2019.csv", "Europe/London", "keeps one offset all year"),
    ],
)
def test_refusals(pattern, zone, cause):
    with pytest.raises(InputError, match=cause):
        read(DATA / pattern, "--csv", "--timezone", zone)


def visits(pattern):
    if "acn" in pattern:
        return [visit["kWhDelivered"] for visit in json.loads(next(DATA.glob(pattern)).read_text())]
    if "norway" in pattern:
        return column(9, ";", lambda row: row[7] not in ("NA", row[5]))(pattern)
    return column(1)(pattern)


@pytest.mark.parametrize(
    ("pattern", "zone", "rows", "first", "last"),
    [
        ("ev-acn-caltech/*.json", "America/Los_Angeles", 2114, "2021-05-01", "2021-09-13"),
        ("ev-norway-apartments/*.csv", "Europe/Oslo", 6878, "2018-12-21", "2020-01-31"),
        ("ev-workplace-gatech/*.csv", "America/New_York", 3395, "2014-11-18", "2015-10-04"),
    ],
)
def test_visits(pattern, zone, rows, first, last):
    printed, expected = read(DATA / pattern, "--csv", "--timezone", zone), visits(pattern)
    assert [float(row["energy_kwh"]) for row in printed.rows] == pytest.approx(expected)
    assert len(expected) + sum(map(int, re.findall(r"(\d+) unusable", " ".join(printed.warnings)))) == rows
    arrivals = sorted(row["arrival"][:10] for row in printed.rows)
    assert (arrivals[0], arrivals[-1]) == (first, last)
