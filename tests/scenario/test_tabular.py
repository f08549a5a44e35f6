import pickle

import pandas as pd
import pyarrow.parquet as pq
import pytest

from commonwatt import CommonwattWarning, InputError, check, generate, load

FILES = {
    "community.yaml": """
horizon: {start: 2025-01-06 00:00, end: 2025-01-06 02:00, step: 1h, timezone: Europe/Berlin}
tariff: {import_price: 0.2, export_price: 0.04}
buildings:
  file: buildings.csv
  series: series.csv
  batteries: batteries.csv
  evs: visits.csv
  defaults: {pv: 0, connection: {export_limit_kw: 9}}
""",
    "buildings.csv": "id,load,connection.import_limit_kw,notes\n007,,20,corner\nNA,,,\nstore,0,,\n",
    "series.csv": (
        "building,time,load_kw,pv_kw\n"
        "NA,2025-01-06 01:00,4,\nNA,2025-01-06 00:00,3,\n"
        "007,2025-01-05T23:00Z,1,5\n007,2025-01-05T23:30Z,2,5\n007,2025-01-06T00:00Z,2,6\n007,2025-01-06T00:30Z,2,6\n"
    ),
    "batteries.csv": "building,capacity_kwh,charge_kw,min_soc\nstore,10.5,5,\n007,8,4,0.1\n",
    "visits.csv": "building,id,arrival,departure,energy_kwh,charge_kw\nNA,1,2025-01-06 00:30,2025-01-06 02:00,4,7\n",
}


def write(folder, name="", old="", new=""):
    assert old in FILES.get(name, "")
    for file, text in FILES.items():
        (folder / file).write_text(text.replace(old, new) if file == name else text)
    return folder / "community.yaml"


def assert_as_declared(path):
    community = load(path)
    first, second, store = community.buildings.members(community.parameters())
    assert [member.id for member in (first, second, store)] == ["007", "NA", "store"]
    assert (first.load_kw.tolist(), first.pv_kw.tolist()) == ([1.5, 2], [5, 6])
    assert (second.load_kw.tolist(), second.pv_kw.tolist(), store.load_kw.tolist()) == ([3, 4], [0, 0], [0, 0])
    assert (first.import_limit_kw[0], first.export_limit_kw[0], second.import_limit_kw[0]) == (20, 9, float("inf"))
    assert (first.stores[0].low_kwh[0], store.stores[0].high_kwh[0]) == (0.8, 10.5)
    assert (second.stores[0].device, second.stores[0].charge_kw.tolist()) == ("1", [3.5, 7])


def test_rows_in_any_order_with_blanks_offsets_and_another_step(tmp_path):
    assert_as_declared(write(tmp_path))


def test_tables_as_a_german_spreadsheet_saves_them(tmp_path):
    path = write(tmp_path)
    for file in tmp_path.glob("*.csv"):
        header, *rows = file.read_text().replace(",", "; ").replace(".5", ",5").replace(".1", ",1").splitlines()
        text = "\r\n".join(["Übersicht", "", header.upper(), *(row + ";" for row in rows), ";;", ""])
        file.write_bytes(text.replace("2025-01-06 ", "06.01.2025 ").encode("cp1252"))
    with pytest.warns(CommonwattWarning, match="read as CP1252"):
        assert_as_declared(path)


def test_a_table_with_only_its_header_adds_nothing(tmp_path):
    community = load(write(tmp_path, "batteries.csv", "store,10.5,5,\n007,8,4,0.1\n", ""))
    assert [building.batteries for building in community.buildings] == [(), (), ()]


def test_parquet_tables_as_pandas_writes_them(tmp_path):
    path = write(tmp_path, "community.yaml", ".csv", ".parquet")
    for file in tmp_path.glob("*.csv"):
        frame = pd.read_csv(file, dtype={"building": "category"}, keep_default_na=False, na_values=[""])
        frame.index = [f"row {k}" for k in frame.index]
        frame.to_parquet(file.with_suffix(".parquet"), row_group_size=2)
    assert_as_declared(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("buildings.csv", "NA,,", "007,,", r"buildings\.csv, line 3: duplicate building id '007'"),
        ("buildings.csv", "NA,,", ",1,", r"buildings\.csv, line 3: the id is blank"),
        ("buildings.csv", "store,0", "store,", r"buildings\.csv, line 4, load: store has no load"),
        ("buildings.csv", "NA,,", "NA,2,", r"buildings\.csv, line 3, load: is in the series table too"),
        ("buildings.csv", "id,", "house,", r"buildings\.csv: has no column 'id'"),
        ("batteries.csv", "007,8", "007,-8", r"batteries\.csv, line 3, capacity_kwh: '-8' is not allowed"),
        ("batteries.csv", "007,8", "007,", r"batteries\.csv, line 3, capacity_kwh: is missing"),
        ("batteries.csv", "007,8", "7,8", r"batteries\.csv, line 3: building '7' is not in buildings\.csv"),
        ("batteries.csv", "min_soc", "minsoc", r"batteries\.csv, line 3, minsoc: .*'min_soc'"),
        ("batteries.csv", "007,8,4,0.1", "\n007,8,4,0,1", r"batteries\.csv, line 4: a cell has no column name"),
        ("batteries.csv", "10.5", '"1,050"', r"batteries\.csv, line 2, capacity_kwh: '1,050' is not allowed"),
        ("batteries.csv", "min_soc", "Charge kW", r"batteries\.csv: has two columns named 'charge_kw'"),
        ("visits.csv", "2025-01-06", "06/01/2025", r"visits\.csv, line 2, arrival: .*write it like"),
        ("visits.csv", "02:00", "00:10", r"visits\.csv, line 2: departure .* is not after"),
        ("series.csv", "01:00,4", "01:00,", r"NA, load: .*series\.csv, column load_kw: has no value for .* 01:00"),
        ("series.csv", "01:00,4", "00:00,4", r"series\.csv, column load_kw: has two values"),
        ("series.csv", "01:00,4", "01:00,four", r"series\.csv, line 2, load_kw: 'four' is not a number"),
        ("series.csv", "2025-01-06 00:00", "soon", r"series\.csv, line 3, time: 'soon' is not a date"),
        ("series.csv", "pv_kw", "pv", r"series\.csv, header: .*'pv_kw'"),
        ("community.yaml", "pv: 0, ", "", r"buildings\.csv, line 3, pv: NA has no pv .*`pv: 0` under defaults"),
        ("community.yaml", "visits.csv", "absent.csv", r"absent\.csv: no such file"),
        ("community.yaml", "evs:", "ev:", r"line 8, buildings\.ev: .*'evs'"),
        ("community.yaml", "defaults: {", "defaults: {pv_curtail: yes, ", r"line 9, buildings\.defaults\.pv_curtail"),
    ],
)
def test_a_mistake_is_named_with_its_table_and_line(tmp_path, name, old, new, expected):
    with pytest.raises(InputError, match=expected):
        check(write(tmp_path, name, old, new))


def test_overrides_reach_the_rows(tmp_path):
    community = load(write(tmp_path), {"buildings.*.batteries.*.charge_kw": 1, "buildings.NA.pv": 2})
    first, second, store = community.buildings
    assert (first.batteries[0].charge_kw, second.pv, store.batteries[0].charge_kw) == (1, 2, 1)


def test_a_part_is_small_and_reads_only_its_own_row_groups(tmp_path, monkeypatch):
    community = load(generate(tmp_path, 2003))
    sent, read, read_row_group = pickle.dumps(community.buildings.part(2000, 2003)), [], pq.ParquetFile.read_row_group

    def counted(file, index, *more):
        read.append(index)
        return read_row_group(file, index, *more)

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", counted)
    assert [building.id for building in pickle.loads(sent)] == ["b2001", "b2002", "b2003"]
    assert read == [2, 2, 2, 2]
    assert len(sent) < 3000
