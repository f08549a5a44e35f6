"""`commonwatt import simbench`, on a small data set laid out as SimBench's complete one."""

import shutil
from math import hypot, sqrt

import pandas as pd
import pytest
from pytest import approx

from commonwatt import InputError
from support.grids import imported

VILLAGE, WHOLE = "--grid=1-LV-rural2--2-no_sw", "--grid=1-MVLV-rural-all-2-sw"
SCENARIO = "simbench/networks/1-complete_data-mixed-all-2-sw"
TABLES = {
    "Node": """id;type;vmSetp;vmR;vmMin;vmMax;subnet
        high;busbar;1.025;110;0.9;1.1;HV1_MV1.101
        bar A;busbar;NULL;20;0.965;1.055;MV1.101
        bar B;busbar;NULL;20;0.965;1.055;MV1.101
        pole_1;auxiliary;NULL;20;0.9;1.1;LV2.101
        pole;busbar;1.01;20;0.965;1.055;MV1.101_LV2.101
        mast;busbar;1.01;20;0.965;1.055;MV1.101_LV1.101
        mast_1;auxiliary;NULL;20;0.965;1.055;MV1.101_Feeder1
        station;busbar;NULL;0.4;0.9;1.1;LV2.101
        farm;busbar;NULL;0.4;0.9;1.1;LV2.101
        barn;busbar;NULL;0.4;0.9;1.1;LV1.101
        elsewhere;busbar;NULL;0.4;0.9;1.1;LV2.201""",
    "Switch": """id;nodeA;nodeB;cond;subnet
        coupler;bar A;bar B;1;MV1.101
        breaker;pole;pole_1;1;LV2.101
        tie;mast;mast_1;0;MV1.101_Feeder1""",
    "Line": """id;nodeA;nodeB;type;length;loadingMax;subnet
        out;bar A;pole;cable;2;100;MV1.101_Feeder1
        on;pole;mast;cable;1;100;MV1.101_Feeder1
        back;bar B;mast_1;cable;3;100;MV1.101_Loop_Line1
        lane;farm;station;cable;0.5;80;LV2.101""",
    "LineType": "id;r;x;b;iMax\ncable;0.2;0.08;260;250",
    "Transformer": """id;nodeHV;nodeLV;type;tappos;autoTap;loadingMax;subnet
        main 1;high;bar A;large;0;1;100;MV1.101
        main 2;high;bar B;large;0;1;100;MV1.101
        village;pole_1;station;small;-1;0;100;LV2.101
        yard;mast;barn;small;0;0;100;LV1.101""",
    "TransformerType": """id;sR;vmHV;vmLV;vmImp;pCu;pFe;tapside;dVm;tapNeutr
        large;20;110;20;10;0;14;HV;1.5;0
        small;0.4;20;0.4;5;12;1;HV;2.5;0""",
    "ExternalNet": """id;node;calc_type;subnet
        above MV;high;vavm;MV1.101_HV1_eq
        above village;pole;vavm;LV2.101_MV1.101_eq
        above yard;mast;vavm;LV1.101_MV1.101_eq""",
    "Load": """id;node;profile;pLoad;qLoad;subnet
        house;farm;H0;0.004;0.002;LV2.101
        heat pump;farm;Air;0.003;0;LV2.101
        stable;barn;H0;0.01;0;LV1.101
        all village;pole;H0;0.1;0;MV1.101_LV2.101_eq
        all yard;mast;H0;0.2;0;MV1.101_LV1.101_eq
        stranger;elsewhere;H0;1;0;LV2.201""",
    "RES": """id;node;type;profile;pRES;subnet
        roof;farm;PV;PV1;0.01;LV2.101
        turbine;bar B;Wind_MV;WP1;2;MV1.101""",
    "Storage": """id;node;profile;pStor;chargeLevel;sR;eStore;etaStore;sdStore;subnet
        cellar;farm;Unread;-0.001;0.2;0.005;0.012;0.95;2.4;LV2.101""",
}


@pytest.fixture
def data(tmp_path):
    """Three days in hours. The clock goes back on the second, the third is the sunniest, and the first the windiest."""
    folder = tmp_path / "package" / SCENARIO
    folder.mkdir(parents=True)
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text("".join(f"{line.strip()}\n" for line in text.splitlines()))
    times = pd.date_range("2016-10-29", "2016-10-31 23:00", freq="h", tz="Europe/Berlin")
    profiles = {
        "Load": {"H0_pload": 0.5, "H0_qload": 0.25, "Air_pload": 1.0 * (times.hour == 2)},
        "RES": {"PV1": (times.hour == 12) * (times.day - 28) / 4, "WP1": (times.day == 29) - 0.001},
    }
    for name, columns in profiles.items():
        frame = pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M"), **columns})
        frame.to_csv(folder / f"{name}Profile.csv", sep=";", index=False)
    return folder


@pytest.fixture
def run(data, tmp_path):
    return lambda *options, source=tmp_path / "package": imported("simbench", source, tmp_path / "out", *options)


def members(grid):
    return {building.id: building for building in grid.community.buildings}


def test_a_village_on_its_sunniest_day(run, tmp_path):
    grid = run(VILLAGE)
    assert list(grid.buses.index) == ["pole", "station", "farm"]
    assert (grid.community.network.source.bus, grid.community.network.source.voltage_pu) == ("pole", 1.01)
    lane, transformer = grid.community.network.branches
    assert (lane.r_ohm, lane.x_ohm, lane.limit_kva) == approx((0.1, 0.04, 0.8 * sqrt(3) * 0.4 * 250))
    assert (transformer.r_ohm, transformer.x_ohm, transformer.tap_ratio) == approx((0.012, 0.016, 0.975))
    series = pd.read_parquet(tmp_path / "out/series.parquet")
    assert series["time"].iloc[0] == pd.Timestamp("2016-10-31", tz="Europe/Berlin")
    assert list(series["load_kw"]) == [2, 2, 5, *[2] * 21]
    assert list(series["pv_kw"]) == [*[0] * 12, 7.5, *[0] * 11]
    farm = members(grid)["farm"]
    mean_kw = 2 + 3 * 4 / 73
    assert (farm.bus, farm.pv_curtailable, farm.power_factor) == ("farm", False, approx(mean_kw / hypot(mean_kw, 0.5)))
    (cellar,) = farm.batteries
    assert (cellar.capacity_kwh, cellar.charge_kw, cellar.discharge_efficiency, cellar.initial_soc) == (
        12,
        5,
        0.95,
        0.2,
    )
    assert (1 - cellar.self_discharge_per_hour) ** 24 == approx(0.976)
    assert "Assumed: import_price, export_price, fee" in (tmp_path / "out/community.yaml").read_text()
    assert "tap_ratio" not in run(VILLAGE, "--neutral-taps").branches


def test_days_follow_the_clock_change(run, tmp_path):
    assert run(VILLAGE, "--day=2016-10-30").community.horizon.steps == 25
    assert list(pd.read_parquet(tmp_path / "out/series.parquet")["load_kw"][:5]) == [2, 2, 5, 5, 2]
    horizon = run(VILLAGE, "--days=2").community.horizon
    assert (horizon.time_at(0).day, horizon.steps) == (30, 49)


@pytest.mark.parametrize(
    ("code", "loads_kw"),
    [
        ("1-MVLV-rural-all-2-sw", {"farm": 2, "barn": 5}),
        ("1-MVLV-rural-2.101-2-no_sw", {"farm": 2, "mast": 100}),
        ("1-MV-rural--2-sw", {"pole": 50, "mast": 100}),
    ],
)
def test_a_low_voltage_grid_is_there_in_full_or_as_its_equivalent(run, tmp_path, code, loads_kw):
    assert run(f"--grid={code}", "--day=2016-10-31").community.network.source.bus == "high"
    first = pd.read_parquet(tmp_path / "out/series.parquet").groupby("building").first()
    # A turbine at rest draws power.
    assert first["load_kw"].to_dict() == loads_kw | {"turbine": 2}
    assert first["pv_kw"].min() == 0


def test_switches_and_twin_transformers_leave_a_tree(run):
    grid = run(WHOLE)
    assert set(grid.branches.index) == {"out", "on", "lane", "main 1", "village", "yard"}
    assert list(grid.branches.loc["main 1", ["to_bus", "x_ohm", "limit_kva"]]) == ["bar A", 1, 40_000]
    assert grid.warned("switch at its end is open", "Line.csv, line 4 (back)")
    assert grid.warned("automatic control", "main 1", "main 2")
    assert members(grid)["turbine"].bus == "bar A"


def test_an_open_coupler_stays_open_in_a_grid_without_switches(run, data):
    replace(data / "Switch.csv", "bar B;1", "bar B;0")
    grid = run("--grid=1-MV-rural--2-no_sw", "--day=2016-10-29")
    assert "bar B" in grid.buses.index
    assert grid.warned("kept open", "coupler")


@pytest.mark.parametrize(("choice", "expected"), [("pv", [True, False]), ("all", [True, True])])
def test_curtailing(run, choice, expected):
    buildings = members(run(WHOLE, f"--curtail={choice}"))
    assert [buildings[name].pv_curtailable for name in ("farm", "turbine")] == expected


def test_the_data_may_be_a_wheel_a_package_or_one_grid(run, data, tmp_path):
    expected = run(VILLAGE).branches
    wheel = shutil.move(
        shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "package"), tmp_path / "simbench-1.whl"
    )
    for source in (wheel, tmp_path, data, data.parent, data.parent.parent):
        assert run(VILLAGE, source=source).branches.equals(expected)
    village = shutil.copytree(data, tmp_path / "village")
    for name in set(TABLES) - {"LineType", "TransformerType"}:
        frame = pd.read_csv(village / f"{name}.csv", sep=";")
        own = frame["subnet"].str.startswith("LV2.101") | (frame["id"] == "pole")
        frame[own].to_csv(village / f"{name}.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    assert run(source=village).branches.equals(expected)


def test_spaces_around_cells_lose_no_row_and_a_lost_table_is_missed(run, data):
    for name in TABLES:
        (data / f"{name}.csv").write_text((data / f"{name}.csv").read_text().replace(";", " ; "))
    assert set(members(run(WHOLE))) == {"farm", "barn", "turbine"}
    (data / "RES.csv").unlink()
    with pytest.raises(InputError, match=r"RES\.csv is missing"):
        run(WHOLE)


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("Switch", "mast_1;0", "mast_1;1", r"Line.csv, line 3 \(on\) closes a loop with out, back"),
        ("Switch", "pole_1;1", "pole_1;0", r"island.*\n  Load.csv, line 2 \(house\)"),
        ("Line", "lane;farm", "lane;form", r"Line.csv, line 5 \(lane\): nodeA 'form' is not among"),
        ("Line", "station;cable", "station;wire", "line 5 .* type 'wire' is not in LineType.csv"),
        ("LineType", ";250", ";NULL", r"LineType.csv, line 2 \(cable\): iMax is missing"),
        ("Node", "farm;busbar;NULL;0.4", "farm;busbar;NULL;0", r"Node.csv, line 10 \(farm\): vmR is 0"),
        ("Load", "farm;Air", "farm;Soil", "line 3 .* profile 'Soil' is not in LoadProfile.csv"),
        ("Load", "heat pump", "house", "line 3 .* repeats Load.csv, line 2"),
        ("Load", "0.003;0;", "0;003;0;", "Load.csv cannot be read"),
        ("Load", "0.004;", "0;004;", "Load.csv, line 2: more cells than the header"),
        ("Load", "0.002;LV2.101", "0.002;", "Load.csv, line 2: subnet is missing"),
        ("Switch", "cond", "closed", "Switch.csv, line 2 .* cond is missing"),
        ("Storage", "0.95", "95", "Storage.csv, line 2 .* shares up to 1"),
        ("LoadProfile", "05:00;0.5", "05:00;", "LoadProfile.csv, line 7: H0_pload is not a number"),
        ("RESProfile", "29.10.2016 05:00", "29.10.2016 06:00", "RESProfile.csv, line 7: .* not one step after"),
    ],
)
def test_a_fault_is_refused_with_its_row_and_nothing_is_written(run, data, tmp_path, table, old, new, message):
    replace(data / f"{table}.csv", old, new)
    with pytest.raises(InputError, match=message):
        run(WHOLE)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "choose one with --grid"),
        (["--grid=rural2"], "not a SimBench code"),
        (["--grid=1-HV-mixed--2-sw"], "meshed"),
        (["--grid=1-LV-rural9--2-sw"], "choose from rural1"),
        (["--grid=1-LV-rural3--2-sw"], "no subnet LV3.101"),
        (["--grid=1-LV-rural2--0-sw"], "has no 1-complete_data-mixed-all-0-sw"),
        (["--grid=1-MVLV-rural-4.101-2-sw"], "choose all, or 1.101, 2.101"),
        (["--grid=1-LV-rural1--2-sw"], "no PV, and so no sunniest day"),
        ([VILLAGE, "--day=2024-10-29"], "run from 2016-10-29 to 2016-10-31"),
        ([VILLAGE, "--day=2016-10-31", "--days=2"], "run from"),
        ([VILLAGE, "--day=29.10.2016"], "give a date such as 2016-10-29"),
        ([VILLAGE, "--days=0"], "give 1 to 3"),
        ([VILLAGE, "--fee=nan"], "give a price"),
    ],
)
def test_a_wrong_option_is_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        run(*options)


def test_a_folder_with_a_pandapower_file_is_sent_to_the_other_importer(run, tmp_path):
    (tmp_path / "net.json").write_text("{}")
    with pytest.raises(InputError, match=r"import pandapower .*net\.json"):
        run(VILLAGE, source=tmp_path)
