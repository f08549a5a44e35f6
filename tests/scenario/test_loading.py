import pickle

import pytest

from commonwatt import EV, Building, Horizon, InputError, check, load
from commonwatt.community.spec import Spec
from commonwatt.io.scenario import filed_buildings, yaml_file
from commonwatt.io.scenario.loading import load_spec
from support import SHARED, needs_shared

HEAD = """format: 1
name: São João
horizon: {start: 2025-01-06, end: 2025-01-06 12:00, step: 6h, timezone: UTC}
tariff: {import_price: 0.2, export_price: 0.04}
"""
SCENARIO = f"""{HEAD}buildings:
  - id: lab
    load: [1, 2]
    batteries:
      - {{id: cell, capacity_kwh: 10, charge_kw: 5}}
    evs:
      - {{id: van, arrival: 2025-01-06 08:30, departure: 2025-01-06 11:00, energy_kwh: 4, charge_kw: 7}}
  - {{id: shop, load: 3}}
"""
VISITS = "id,arrival,departure,energy_kwh,charge_kw\nv1,2025-01-06 01:00,2025-01-06 05:00,6,7\n"


@pytest.fixture
def write(tmp_path):
    def write(text, name="community.yaml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def members(community):
    return community.buildings.members(community.parameters())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_in_any_form_with_windows_line_ends(write, encoding):
    community = load(write(SCENARIO.replace("\n", "\r\n"), encoding=encoding))
    assert community.name == "São João"
    assert [member.load_kw.tolist() for member in members(community)] == [[1, 2], [3, 3]]


def test_no_break_spaces_pasted_from_a_web_page(write):
    pasted = SCENARIO.replace("  ", "\xa0\xa0").replace(": ", ":\xa0").replace("- ", "-\xa0")
    assert [len(building.devices) for building in load(write(pasted)).buildings] == [2, 0]


def test_ids_stay_as_they_are_written(write):
    ids = ["no", "007", "7", "1.10", "1e3", "true", "null", "08:30", "2025-01-06", "0x1F", "NA"]
    community = load(write(HEAD + "buildings:\n" + "".join(f"  - id: {name}\n" for name in ids)))
    assert [building.id for building in community.buildings] == ids


def test_numbers_flags_and_times_mean_what_they_look_like(write):
    tariff = "{import_price: {default: 0.1, bands: [{from: 08:30, to: 12:00, price: 1.3}]}}"
    keys = f"id: a, load: 1e3, pv: [010, .5], pv_curtailable: yes, tariff: {tariff}, evs: , connection: "
    (member,) = members(load(write(f"{HEAD}feeder:\nbuildings: [{{{keys}}}]")))
    assert (member.load_kw[0], member.pv_kw.tolist(), len(member.stores)) == (1000, [10, 0.5], 1)
    assert member.import_price == pytest.approx([0.1, (2.5 * 0.1 + 3.5 * 1.3) / 6])


def test_anchors_and_merges(write):
    text = f"{HEAD}x-home: &home {{load: 2, pv: 1}}\nbuildings: [{{<<: *home, id: a}}, {{id: b, pv: 5, <<: *home}}]"
    assert [(building.load, building.pv) for building in load(write(text)).buildings] == [(2, 1), (2, 5)]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("capacity_kwh", "capacity", r"line 9, buildings.lab.batteries.cell.capacity: .*mean 'capacity_kwh'\?$"),
        ("tariff", "tarif", r"line 4, tarif: unknown key 'tarif'; did you mean 'tariff'\?$"),
        ("load: 3", "zzz: 3", "line 12, .*use one of id, load, pv"),
        ("load: 3", "load: {file: a.csv, colum: b}", "line 12, buildings.shop.load.colum: .*'column'"),
        ("load: 3", "load: {bands: [{form: 8, price: 1}]}", "load.bands.0.form: .*'from'"),
        ("capacity_kwh: 10", "capacity_kwh: -10", "line 9, .*-10 is not allowed; give 0 or more"),
        ("capacity_kwh: 10", "capacity_kwh: .nan", "line 9, .*give a number"),
        ("capacity_kwh: 10", "capacity_kwh: true", "line 9, .*not true or false"),
        ("capacity_kwh: 10", "capacity_kwh: 10,5", "line 9, .*decimal comma"),
        ("capacity_kwh: 10", "capacity_kwh: 10, min_soc: 20", r"give 1 or less \(a share is written 0.9 for 90%"),
        (", charge_kw: 5", "", "line 9, buildings.lab.batteries.cell.charge_kw: is missing"),
        ("load: [1, 2]", "load:", "line 7, buildings.lab.load: is blank"),
        ("load: [1, 2]", "load: [1, ~]", "line 7, .*value 2 is blank"),
        ("load: [1, 2]", "load: 1\n    load: 2", "line 8: duplicate key 'load'"),
        ("load: [1, 2]", "load: [1, 2", "line 8: not valid YAML .*from line 7"),
        ("    load: [1, 2]", "\tload: 1", "line 7: .*not tabs"),
        ("load: [1, 2]", "load: !include a.yaml", "line 7: the tag !include"),
        ("load: [1, 2]", "load: &a [*a]", r"line 7: \*a has no finished &a"),
        ("11:00", "08:00", "line 11, buildings.lab.evs.van: departure .* is not after arrival"),
        ("2025-01-06 08:30", "08:30", "line 11, .*'08:30' is not a date and time"),
        ("id: shop", "id: lab", "line 12, .*duplicate building id 'lab'"),
        ("id: van", "id: cell", "line 6, buildings.lab: duplicate device id 'cell'"),
        ("UTC", "Mars", "line 3, horizon.timezone: unknown time zone"),
        ("format: 1", "format: 2", "line 1, format: .*upgrade commonwatt"),
        ("tariff", "---\ntariff", "line 5: a second document"),
        (SCENARIO, "", "is empty"),
        (SCENARIO, "time,load\n1,2", "does not hold keys"),
        (SCENARIO, HEAD, "buildings: is missing"),
        (SCENARIO, HEAD + "buildings: []", "line 5, buildings: .*at least one building"),
    ],
)
def test_a_mistake_is_named_with_its_file_line_and_remedy(write, old, new, expected):
    with pytest.raises(InputError, match=r"community\.yaml[,:] .*" + expected):
        load(write(SCENARIO.replace(old, new)))


def test_a_fault_found_only_on_the_horizon_names_the_scenario_too(write):
    with pytest.raises(InputError, match=r"building lab, load: the list has 3 values .*community\.yaml, line 6"):
        check(write(SCENARIO.replace("[1, 2]", "[1, 2, 3]")))


def test_a_legacy_code_page_is_refused_and_not_guessed(write):
    with pytest.raises(InputError, match=r"line 2: .*UTF-8"):
        load(write(SCENARIO, encoding="cp1252"))


LAUGHS = "x-0: &a0 [1, 1]\n" + "".join(f"x-{k}: &a{k} [{f'*a{k - 1}, ' * 10}]\n" for k in range(1, 12))
CHAIN = "x-0: &a0 [1]\n" + "".join(f"x-{k}: &a{k} [*a{k - 1}]\n" for k in range(1, 99))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a: " + "[" * 100_000, "limit of 32 levels"),
        (CHAIN, "limit of 32 levels"),
        (LAUGHS, "aliases repeat over 5,000,000"),
        (SCENARIO.replace("6h", "1s").replace("end: 2025", "end: 2035"), "limit of 1,000,000"),
    ],
    ids=["nesting", "nesting by aliases", "aliases", "steps"],
)
def test_input_past_a_limit_is_refused(write, text, expected):
    with pytest.raises(InputError, match=expected):
        load(write(text))


def test_too_many_bytes_or_buildings_are_refused(write, monkeypatch):
    path = write(SCENARIO)
    monkeypatch.setattr(filed_buildings, "MAX_BUILDINGS", 1)
    with pytest.raises(InputError, match="over 1, the limit"):
        load(path)
    with path.open("ab") as stream:
        stream.truncate(yaml_file.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MB"):
        load(path)


def test_a_members_file_is_read_only_by_its_own_part_and_from_any_folder(write, tmp_path, monkeypatch):
    write(HEAD + "buildings: [own/library.yaml, own/absent.yaml]")
    write("id: library\nload: {file: meter.csv, column: load_kw}", "own/library.yaml")
    write("time,load_kw\n2025-01-06 00:00,4\n2025-01-06 06:00,5\n", "own/meter.csv")
    monkeypatch.chdir(tmp_path)
    community = load("community.yaml")
    monkeypatch.chdir(tmp_path / "own")
    first, second = (pickle.loads(pickle.dumps(part)) for part in community.buildings.split(2))
    assert first.members(community.parameters())[0].load_kw.tolist() == [4, 5]
    with pytest.raises(InputError, match=r"absent\.yaml: cannot be read"):
        second.members(community.parameters())


def test_faults_in_a_members_file_are_placed_there(write):
    path = write(SCENARIO + "  - library.yaml")
    write("id: library\nlaod: 1", "library.yaml")
    with pytest.raises(InputError, match=r"library\.yaml, line 2, laod: .*'load'"):
        check(path)
    write("id: shop", "library.yaml")
    with pytest.raises(InputError, match="duplicate building id 'shop'"):
        check(path)


@pytest.mark.parametrize(
    ("old", "new", "ids"),
    [
        ("load: 3", "evs: {file: visits.csv}", [["van"], ["v1"]]),
        ("evs:\n", "evs:\n      - {file: visits.csv}\n", [["v1", "van"], []]),
    ],
)
def test_visits_come_from_a_table_or_a_list_or_both(write, old, new, ids):
    write(VISITS, "visits.csv")
    assert [[ev.id for ev in building.evs] for building in load(write(SCENARIO.replace(old, new))).buildings] == ids


def test_an_unusable_visit_is_noted(write):
    write(VISITS + "v2,2025-01-06 05:00,2025-01-06 01:00,6,7\n", "visits.csv")
    (note,) = check(write(SCENARIO.replace("load: 3", "evs: {file: visits.csv}"))).notes
    assert "building shop" in note
    assert "visits.csv" in note


def test_any_spec_loads_with_members_files_and_visit_tables(write):
    class Depot(Spec):
        horizon: Horizon
        site: Building
        evs: tuple[EV, ...]

    write(VISITS, "own/visits.csv")
    member = write("id: library\nevs: {file: visits.csv}", "own/library.yaml")
    depot = load_spec(write(f"{HEAD.splitlines()[2]}\nsite: own/library.yaml\nevs: {{file: own/visits.csv}}"), Depot)
    assert [ev.energy_kwh for ev in depot.evs + depot.site.evs] == [6, 6]
    assert load_spec(member, Building, depot.horizon) == depot.site
    with pytest.raises(InputError, match="needs a horizon"):
        load_spec(member, Building)


def test_overrides_reach_every_level_and_members_files(write):
    write("id: no.5\nbatteries: [{capacity_kwh: 1, charge_kw: 1}]", "library.yaml")
    overrides = {
        "sharing.fee": 0.03,
        "horizon.step": "3h",
        "buildings.*.batteries.*.capacity_kwh": 20,
        "buildings.lab.evs.van.energy_kwh": 1,
        "buildings.1.load": 9,
        "buildings.no.5.batteries.battery.charge_kw": 2,
    }
    community = load(write(SCENARIO + "  - library.yaml"), overrides)
    lab, shop, library = community.buildings
    assert (community.sharing.fee, community.horizon.steps) == (0.03, 4)
    assert (lab.batteries[0].capacity_kwh, lab.batteries[0].charge_kw, lab.evs[0].energy_kwh) == (20, 5, 1)
    assert (shop.load, shop.batteries) == (9, ())
    assert (library.batteries[0].capacity_kwh, library.batteries[0].charge_kw) == (20, 2)


def test_an_override_leaves_an_aliased_twin_alone(write):
    text = HEAD + "buildings: [{id: a, tariff: &t {import_price: 1}}, {id: b, tariff: *t}]"
    community = load(write(text), {"buildings.a.tariff.import_price": 2})
    assert [building.tariff.import_price for building in community.buildings] == [2, 1]


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("buildings.nobody.load", "matches nothing"),
        ("buildings.shop.batteries.*.charge_kw", "matches nothing"),
        ("sharing.fees", "did you mean 'fee'"),
        ("buildings.shop.laod", "did you mean 'load'"),
    ],
)
def test_a_mistaken_override_is_refused(write, key, expected):
    with pytest.raises(InputError, match=expected):
        check(load(write(SCENARIO), {key: 1}))


@needs_shared
def test_every_measured_case_is_valid():
    cases = list(SHARED.glob("cases/*/community.yaml"))
    assert cases
    assert all(check(case).passed for case in cases)
