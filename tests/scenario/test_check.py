"""One run of `check` finds the faults of every file, and says like things once."""

import warnings

import pytest
from typer.testing import CliRunner

from commonwatt import CommonwattWarning, InputError, check, load
from commonwatt.cli.checking import commands
from commonwatt.community.messages import merged

HORIZON = "horizon: {start: 2025-01-06 00:00, end: 2025-01-06 02:00, step: 1h, timezone: UTC}\n"
HEAD = HORIZON + "tariff: {import_price: 0.2, export_price: 0.04}\n"
GOOD = "time,kw\n2025-01-06 00:00,1\n2025-01-06 01:00,2\n"


def scenario(folder, text, **files):
    for name, content in files.items():
        (folder / name.replace("_", ".")).write_text(content)
    (folder / "community.yaml").write_text(text)
    return folder / "community.yaml"


def faults_of(path):
    with pytest.raises(InputError) as refusal:
        check(path)
    from_command = CliRunner().invoke(commands, ["check", str(path)]).exception
    assert str(from_command) == str(refusal.value)
    return str(refusal.value).replace(f"{path.parent}/", "").splitlines()


def assert_lists(faults, *starts):
    assert len(faults) == len(starts), faults
    assert all(any(fault.startswith(start) for fault in faults) for start in starts), faults


def test_the_faults_of_all_files_are_listed(tmp_path):
    text = (
        HORIZON
        + """tariff: {import_price: {spot: {file: absent.csv}}, export_price: {file: empty.csv}}
sharing: {fees: 1}
buildings:
  - {id: a, load: {file: gap.csv}, pv: {file: good.csv, column: pv}, evs: {file: empty.csv, charge_kw: 7}}
  - {id: b, load: {file: good.csv}}
  - {id: c, lod: 1}
  - broken.yaml
  - own.yaml
  - {id: e, generators: [{id: g, max_kw: 1, cost: [1, 2, 3]}]}
"""
    )
    members = {"broken_yaml": "id: [", "own_yaml": "id: d\nload: {file: gap.csv}"}
    path = scenario(tmp_path, text, good_csv=GOOD, gap_csv=GOOD.replace(",2", ","), empty_csv="", **members)
    assert_lists(
        faults := faults_of(path),
        "community.yaml, line 3, sharing.fees: unknown key",
        "tariff.import_price: spot: absent.csv: no such file",
        "tariff.export_price: empty.csv: the file is empty",
        "community.yaml, line 5, buildings.a.evs: empty.csv: the file is empty",
        "building a, load: gap.csv: column 'kw' has no value",
        "building a, pv: good.csv: no column 'pv'",
        "community.yaml, line 7, buildings.c.lod: unknown key",
        "broken.yaml, line",
        "building d, load: gap.csv",
        "building e, g: cost: the list has 3 values",
    )
    assert any(fault.endswith("(declared in own.yaml, line 1)") for fault in faults)


def test_the_faults_of_all_tables_are_listed(tmp_path):
    path = scenario(
        tmp_path,
        HEAD + "buildings: {file: b.csv, series: s.csv, batteries: x.csv, evs: absent.csv}",
        b_csv="id,charger_limit_kw\na,\nb,-1\nc,\n",
        s_csv="building,time,load_kw\na,2025-01-06 00:00,many\n",
        x_csv="building,capacity_kwh,charge_kw\na,-1,1\nc,1,\n",
    )
    starts = ["absent.csv: no such", "s.csv, line 2, load_kw", "x.csv, line 2", "x.csv, line 3", "building b, charger"]
    assert_lists(faults_of(path), *starts)


def test_outside_check_the_first_fault_stops_the_reading(tmp_path):
    community = load(scenario(tmp_path, HEAD + "buildings: [{id: a, load: {file: x.csv}, pv: {file: y.csv}}]"))
    with pytest.raises(InputError, match=r"^building a, load: [^\n]*$"):
        community.buildings.members(community.parameters())


def test_a_fault_that_hundreds_share_does_not_hide_another(tmp_path):
    listed = "".join(f"\n- {{id: b{n}, load: {{file: m{n}.csv}}}}" for n in range(150)) + "\n- {id: z, load: [1]}"
    first, last = faults_of(scenario(tmp_path, HEAD + "buildings:" + listed))
    assert first.endswith("(and 149 more like this)")
    assert last.startswith("building z, load: the list")


def test_like_warnings_of_many_files_become_one(tmp_path):
    files = {f"{name}_csv": GOOD.replace("time", "stamp") for name in "abcdef"}
    listed = "".join(f"\n- {{id: {name}, load: {{file: {name}.csv}}}}" for name in "abcdef")
    with pytest.warns(CommonwattWarning, match=r"a\.csv: each time is read .*\(and 5 more like this\)") as caught:
        assert check(scenario(tmp_path, HEAD + "buildings:" + listed, **files)).passed
    assert len(caught) == 1


def test_a_few_like_messages_and_unlike_ones_stay_apart():
    rows = [f"my meters/a.csv, line {n}: left out, since '{n} x' is no date" for n in range(9)]
    assert merged(rows[:3]) == rows[:3]
    assert merged([rows[0], "other", *rows]) == [f"{rows[0]} (and 8 more like this)", "other"]


def loads(folder, table, more="", **files):
    community = load(scenario(folder, HEAD + f"buildings: {{file: b.csv{more}}}", b_csv=table, **files))
    return {member.id: member.load_kw[0] for member in community.buildings.members(community.parameters())}


@pytest.mark.parametrize(
    "rows",
    [
        "a,1\nb,2.5\nTotal,3.5",
        "GRAND TOTAL,3.5\na,1\nb,2.5",
        "a,1\nb,2.5\nSumme (2),3.5\nAverage,1.75",
        "a,1\nSubtotal,1\nb,2.5\nSubtotal,2.5\nI alt,3.5",
    ],
)
def test_rows_of_totals_are_no_buildings(tmp_path, rows):
    with pytest.warns(CommonwattWarning, match="holds the totals of other rows, and is left out"):
        assert loads(tmp_path, f"id,load\n{rows}\n") == {"a": 1, "b": 2.5}


def test_a_row_with_one_sign_of_a_total_stays_with_a_warning(tmp_path):
    with pytest.warns(CommonwattWarning, match="line 4: 'Total' is read as a building"):
        assert len(loads(tmp_path, "id,load\na,1\nb,2\nTotal,7\n")) == 3
    with pytest.warns(CommonwattWarning, match="line 4: 'Street' is the sum of the other rows"):
        assert len(loads(tmp_path, "id,load,pv\na,1,4\nb,2,3\nStreet,3,7\n")) == 3
    with warnings.catch_warnings(action="error"):
        assert len(loads(tmp_path, "id,load\nshop,2\nTotal garage,2\nhall,4\n")) == 3


def test_a_row_of_totals_among_devices_is_left_out(tmp_path):
    with pytest.warns(CommonwattWarning, match="x.csv, line 3: 'Total' is taken for a row of totals"):
        loads(
            tmp_path, "id,load\na,1\n", ", batteries: x.csv", x_csv="building,capacity_kwh,charge_kw\na,5,2\nTotal,5,2"
        )


@pytest.mark.parametrize("cell", ['"1,250.5"', "1 250.5", "1'250.5", '"1.250,5"'])
def test_grouped_digits_that_read_one_way_are_taken(tmp_path, cell):
    assert loads(tmp_path, f"id,load\na,4\nb,{cell}\n") == {"a": 4, "b": 1250.5}


def test_a_number_that_reads_two_ways_is_quoted_with_both(tmp_path):
    with pytest.raises(InputError, match=r"line 2, load: '1,250' is not allowed.*write 1\.250 or 1250"):
        loads(tmp_path, 'id,load\na,"1,250"\n')


@pytest.mark.parametrize("row", ["2025-02-01 01:00,x", "2025-02-01 00:00,9", "2025-02-01 00:07,9", "soon,9"])
@pytest.mark.filterwarnings("ignore:.*far from the horizon")
def test_a_fault_far_from_the_horizon_does_not_refuse_a_series_table(tmp_path, row):
    rows = [
        *(f"2025-01-06 0{hour}:00,{hour + 1}" for hour in range(4)),
        "2025-02-01 00:00,1",
        row,
        "2025-02-01 02:00,1",
    ]
    series = "building,time,load_kw\n" + "".join(f"a,{each}\n" for each in rows)
    assert loads(tmp_path, "id\na\n", ", series: s.csv", s_csv=series) == {"a": 1}


def test_a_list_of_columns_and_another_year_in_a_scenario(tmp_path):
    text = HEAD + "buildings: [{id: a, load: {file: m.csv, column: [oven, 2], from_year: 2019}}]"
    community = load(scenario(tmp_path, text, m_csv="time,oven,2\n2019-01-07 00:00,1,10\n2019-01-07 01:00,2,20\n"))
    assert community.buildings.members(community.parameters())[0].load_kw.tolist() == [11, 22]


@pytest.mark.parametrize("name", ["Gesamtschule", "Mittelschule", "All Saints", "Mean Street"])
def test_a_name_that_only_sounds_like_a_total_is_a_building(tmp_path, name):
    with warnings.catch_warnings(action="error"):
        assert len(loads(tmp_path, f"id,load,charger_limit_kw\na,4,5\n{name},4,10\nb,4,5\n")) == 3
    with pytest.raises(InputError, match=r"is not in b\.csv"):
        loads(tmp_path, "id,load\na,1\n", ", batteries: x.csv", x_csv=f"building,capacity_kwh,charge_kw\n{name},5,2")


@pytest.mark.parametrize("fault", ["lod: 3", "batteries: [{capacity_kwh: -1, charge_kw: 2}]"])
def test_a_fault_in_a_buildings_keys_does_not_hide_those_of_its_files(tmp_path, fault):
    building = f"buildings: [{{id: a, load: {{file: gone.csv}}, pv: {{file: lost.csv}}, {fault}}}]"
    found = faults_of(scenario(tmp_path, HEAD + building))
    assert len(found) == 3 and "gone.csv: no such file" in found[1] and "lost.csv: no such file" in found[2]


@pytest.mark.parametrize("name", ["Gesamtergebnis", "Totale complessivo", "Celkový součet", "Общий итог", "총합계"])
def test_a_pivot_tables_total_is_no_building(tmp_path, name):
    (tmp_path / "b.csv").write_text(f"id,load\nGesamtschule,2\nshop,5\n{name},7\n", encoding="utf-8")
    with pytest.warns(CommonwattWarning, match="holds the totals"):
        assert [each.id for each in load(scenario(tmp_path, HEAD + "buildings: {file: b.csv}")).buildings] == [
            "Gesamtschule",
            "shop",
        ]


@pytest.mark.parametrize(("row", "cause"), [("{},3 kWh", "one kind of unit"), ("\0" * 9, "NUL bytes")])
def test_one_damaged_row_refuses_only_a_horizon_near_it(tmp_path, row, cause):
    def with_damage_at(damaged):
        times = [f"2025-01-{6 + hour // 24:02} {hour % 24:02}:00" for hour in range(96)]
        rows = [(row if at == damaged else "{},1").format(time) for at, time in enumerate(times)]
        return scenario(
            tmp_path, HEAD + "buildings: [{id: a, load: {file: a.csv}}]", a_csv="\n".join(["time,load_kw", *rows])
        )

    community = load(with_damage_at(90))
    with pytest.warns(CommonwattWarning, match=f"far from the horizon.*line 92.*{cause}"):
        assert community.buildings.members(community.parameters())[0].load_kw.tolist() == [1, 1]
    assert cause in faults_of(with_damage_at(5))[0]
