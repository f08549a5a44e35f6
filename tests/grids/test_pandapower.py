"""`commonwatt import pandapower`, on small files laid out as `pandapower.to_json` writes them."""

import json
from math import sqrt

import pandas as pd
import pytest
from pytest import approx

import commonwatt
from commonwatt import InputError
from support import SHARED, needs_shared
from support.grids import imported

TRAFO = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 5, "vkr_percent": 3}
TAP = {"tap_side": "hv", "tap_neutral": 1, "tap_pos": 3, "tap_step_percent": 2.5}
RATIO = TAP | {"tap_changer_type": "Ratio"}
LINE_KVA = sqrt(3) * 0.4 * 200


def line(start, end, **cells):
    plate = {"length_km": 0.5, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "max_i_ka": 0.2}
    return {"from_bus": start, "to_bus": end, **plate, **cells}


def switch(bus, element, et, closed, **cells):
    return {"bus": bus, "element": element, "et": et, "closed": closed, **cells}


def buses(count):
    return [{"vn_kv": 20}, *[{"vn_kv": 0.4}] * (count - 1)]


@pytest.fixture
def run(tmp_path):
    """A transformer, two lines in a row and a load at their end, with some tables replaced."""

    def importing(*options, **changed):
        tables = {
            "bus": buses(4),
            "ext_grid": [{"bus": 0, "vm_pu": 1.02}],
            "trafo": [TRAFO],
            "line": [line(1, 2), line(3, 2)],
            "load": [{"bus": 3, "p_mw": 0.04, "q_mvar": 0.03}],
        } | changed
        frames = {
            name: {"_class": "DataFrame", "orient": "split", "_object": pd.DataFrame(rows).to_json(orient="split")}
            for name, rows in tables.items()
        }
        (tmp_path / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": frames}))
        return imported("pandapower", tmp_path / "net.json", tmp_path / "out", *options)

    return importing


def figures(grid, branch):
    return list(grid.branches.loc[branch, ["r_ohm", "x_ohm", "limit_kva"]])


def test_ohms_and_ratings_agree_with_a_calculation_by_hand(run):
    grid = run(line=[line(1, 2, parallel=2, df=0.8, max_loading_percent=50), line(3, 2, parallel=1, df=1)])
    # The transformer's base impedance is 0.4 ohm.
    assert figures(grid, "trafo0") == approx([0.012, 0.016, 400])
    assert figures(grid, "line0") == approx([0.05, 0.02, 2 * 0.8 * 0.5 * LINE_KVA])
    assert figures(grid, "line1") == approx([0.1, 0.04, LINE_KVA])
    assert list(grid.branches.loc["line1", ["from_bus", "to_bus", "length_km"]]) == ["bus2", "bus3", 0.5]
    assert (grid.community.network.source.bus, grid.community.network.source.voltage_pu) == ("bus0", 1.02)


@pytest.mark.parametrize(
    ("cells", "ratio", "ohm_factor"),
    [
        (RATIO, 1.05, 1),
        (RATIO | {"tap_side": "lv"}, 1 / 1.05, 1.05**2),
        (TAP | {"tap_changer_type": "Symmetrical", "tap_step_degree": 90}, sqrt(1.0025), 1),
        (TAP | {"tap_changer_type": "Ideal"}, 1, 1),
        (TAP | {"tap_changer_type": None}, 1, 1),
        (TAP | {"tap_phase_shifter": False}, 1.05, 1),
        (RATIO | {key.replace("tap", "tap2"): value for key, value in RATIO.items()}, 1.05**2, 1),
        ({"vn_lv_kv": 0.42}, 1 / 1.05, 1.05**2),
        ({"tap_side": "hv", "tap_pos": 2, "tap_dependency_table": True, "id_characteristic_table": 7}, 0.97, 2),
    ],
)
def test_taps(run, cells, ratio, ohm_factor):
    steps = [{"id_characteristic": 7, "step": 2, "voltage_ratio": 0.97, "vk_percent": 10, "vkr_percent": 6}]
    grid = run(trafo=[TRAFO | cells], trafo_characteristic_table=steps)
    transformer = grid.community.network.branches[-1]
    assert (transformer.tap_ratio, transformer.r_ohm) == approx((ratio, 0.012 * ohm_factor))
    assert grid.warned("taken as neutral", "trafo 0") == (cells.get("tap_changer_type", "") is None)


def test_a_transformer_fed_from_below_is_referred_to_its_high_side(run):
    grid = run(trafo=[TRAFO | RATIO], ext_grid=[{"bus": 3, "vm_pu": 1}])
    assert list(grid.branches.loc["trafo0", ["from_bus", "tap_ratio"]]) == ["bus1", approx(1 / 1.05)]
    assert figures(grid, "trafo0") == approx([0.03 * 21**2 / 0.4, 0.04 * 21**2 / 0.4, 400])


def test_the_power_flow_of_an_imported_grid_agrees_with_a_calculation_by_hand(run):
    grid = run(trafo=[TRAFO | RATIO])
    # One load behind one impedance: u^2 - (u0 - 2 (r p + x q)) u + |z|^2 |s|^2 = 0, in kV, ohm and MVA.
    r, x, middle = 0.212, 0.096, (0.4 * 1.02 / 1.05) ** 2 / 2 - (0.212 * 0.04 + 0.096 * 0.03)
    expected_pu = sqrt(middle + sqrt(middle**2 - (r**2 + x**2) * 0.05**2)) / 0.4
    with pytest.warns(commonwatt.CommonwattWarning, match="bus3"):
        result = commonwatt.solve(grid.community, "uncontrolled", runtime="local")
    assert result.summary["network"]["min_voltage_pu"] == approx(expected_pu, abs=1e-6)


def test_unlike_parallel_lines_are_full_when_the_first_of_them_is(run):
    grid = run(line=[line(1, 2), line(2, 3), line(3, 2, length_km=1.5)])
    assert figures(grid, "line1") == approx([0.075, 0.03, LINE_KVA / 0.75])
    assert grid.notes.loc["line2", "detail"] == "line1"


def test_switches_join_buses_and_open_branches(run):
    banded = [*buses(3), {"vn_kv": 0.4, "min_vm_pu": 0.92, "max_vm_pu": 2}, {"vn_kv": 0.4, "min_vm_pu": 0.95}]
    grid = run(
        bus=[*banded, {"vn_kv": 0.4}],
        line=[line(1, 2), line(2, 3), line(4, 1)],
        trafo=[TRAFO, TRAFO | {"lv_bus": 2}],
        switch=[
            switch(3, 4, "b", True),
            switch(1, 3, "b", False),
            switch(1, 2, "l", False),
            switch(1, 0, "l", True),
            switch(0, 1, "t", False),
            switch(4, 5, "b", True, z_ohm=sqrt(5), in_ka=0.2),
        ],
        load=[{"bus": 3, "p_mw": 0.001}, {"bus": 4, "p_mw": 0.002}],
    )
    assert list(grid.buses.index) == ["bus0", "bus1", "bus2", "bus3", "bus5"]
    assert grid.community.network.band(grid.community.network.buses[3]) == (0.95, 1.1)
    assert set(grid.branches.index) == {"trafo0", "line0", "line1", "switch5"}
    assert figures(grid, "switch5") == approx([2, 1, LINE_KVA])
    assert [(building.bus, building.load) for building in grid.community.buildings] == [("bus3", 3)]
    assert grid.warned("switch at its end is open", "line 2", "trafo 1")


def test_what_is_left_out_is_named(run):
    grid = run(
        bus=[*buses(4), {"vn_kv": 0.4, "in_service": False}, {"vn_kv": 0.4, "name": "spare"}],
        line=[line(1, 2, c_nf_per_km=200), line(2, 3), line(3, 1, in_service=False), line(3, 4)],
        sgen=[{"bus": 4, "p_mw": 0.01}],
        shunt=[{"bus": 2, "q_mvar": 1, "in_service": True}],
        controller=[{"in_service": True}],
        trafo3w=[{"hv_bus": 0, "mv_bus": 1, "lv_bus": 2, "in_service": False}],
    )
    assert set(grid.notes.index) == {
        "bus4",
        "bus5",
        "line0",
        "line2",
        "line3",
        "sgen0",
        "shunt0",
        "controller0",
        "trafo3w0",
    }
    assert all(grid.warned(place) for place in grid.notes["place"])
    assert grid.warned("no path", "bus 5 (spare)")


def test_customers_become_buildings(run):
    grid = run(
        "--import-price=0.25",
        load=[{"bus": 3, "p_mw": 0.008, "q_mvar": 0.006, "scaling": 0.5}],
        motor=[{"bus": 2, "pn_mech_mw": 0.009, "loading_percent": 50, "efficiency_percent": 90, "cos_phi": 0.9}],
        sgen=[{"bus": 3, "p_mw": 0.007}],
        storage=[{"bus": 3, "p_mw": 0, "sn_mva": 0.005, "max_e_mwh": 0.01, "min_e_mwh": 0.001, "soc_percent": 30}],
    )
    pump, home = grid.community.buildings
    assert (pump.load, pump.power_factor, home.load, home.power_factor, home.pv) == approx((5, 0.9, 4, 0.8, 7))
    (battery,) = home.batteries
    assert (battery.capacity_kwh, battery.charge_kw, battery.min_soc, battery.initial_soc) == (10, 5, 0.1, 0.3)
    assert grid.community.tariff.import_price == 0.25
    assert grid.warned("assumed", "--export-price 0.08")
    assert not grid.warned("--import-price")
    assert [building.load for building in run(load=[]).community.buildings] == [0]


RING = {"line": [line(1, 2), line(2, 3), line(3, 1)]}
ISLAND = {"line": [line(1, 2)]}
SOURCES = {"ext_grid": [{"bus": 0, "vm_pu": 1}, {"bus": 3, "vm_pu": 1}]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (RING, r"--open ID\n  line 1 closes a loop with line0, line2"),
        (ISLAND, r"island.*\n  load 0, at bus 3"),
        (SOURCES, "choose from ext_grid0, ext_grid1 with --source"),
        ({"ext_grid": []}, "no external grid"),
        ({"ext_grid": [{"bus": 0, "vm_pu": 102}]}, "ext_grid 0: its voltage is 102 pu"),
        ({"line": [line(1, 2), line(2, 9)]}, "line 1: to_bus is 9, which is not in the table 'bus'"),
        ({"line": [line(1, 2), line(2, 3, max_i_ka=None, name="far")]}, r"line 1 \(far\): max_i_ka is missing"),
        ({"line": [line(1, 2, length_km="long")]}, "line 0: length_km is 'long', not a number"),
        ({"line": [line(0, 2)]}, "line 0: joins buses of 20 and 0.4 kV"),
        ({"bus": [*buses(3), {"vn_kv": 0}]}, "bus 3: vn_kv is 0"),
        ({"bus": [*buses(3), {"vn_kv": 0.4, "min_vm_pu": 1.2}]}, "bus 3: its band is 1.2 to 1.1"),
        ({"trafo": [TRAFO | {"vkr_percent": 6}]}, "trafo 0: its resistance of 6% exceeds"),
        ({"trafo": [TRAFO | {"hv_bus": 1, "lv_bus": 0}]}, "trafo 0: its windings .* do not fit"),
        ({"trafo": [TRAFO, TRAFO | RATIO]}, "trafo 1: is parallel to trafo 0 at another ratio"),
        ({"trafo3w": [{"hv_bus": 0, "mv_bus": 1, "lv_bus": 2}]}, "trafo3w 0: a network cannot hold three windings"),
        ({"impedance": [{"from_bus": 1, "to_bus": 3}]}, "impedance 0: a network cannot hold"),
        ({"switch": [switch(1, 5, "l", False)]}, "switch 0: element is 5, which is not in the table 'line'"),
        ({"switch": [switch(3, 0, "l", False)]}, "switch 0: bus3 is at neither end of line0"),
    ],
)
def test_a_fault_is_refused_with_its_row_and_nothing_is_written(run, tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        run(**tables)
    assert not (tmp_path / "out").exists()


def test_options_settle_loops_islands_and_sources(run):
    assert set(run("--open=line1", **RING).branches.index) == {"trafo0", "line0", "line2"}
    assert run("--drop-islands", **ISLAND).warned("no path", "bus 3", "load 0")
    assert list(run("--source=ext_grid1", "--open=line0", **SOURCES).buses.index) == ["bus2", "bus3"]
    with pytest.raises(InputError, match="ext_grid 0: feeds the same grid"):
        run("--source=ext_grid1", **SOURCES)
    with pytest.raises(InputError, match="did you mean 'line1'"):
        run("--open=line 1", **RING)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"_class": "pandapo', "not valid JSON"),
        ("[1]", "no table 'bus'"),
        ('{"bus": {"_class": "DataFrame", "_object": "{}"}}', "'bus' is damaged"),
        ('{"bus": {"_class": "DataFrame"}, "version": "1.6.0"}', "other units"),
    ],
)
def test_another_kind_of_file_is_refused(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        imported("pandapower", tmp_path / "net.json", tmp_path / "out")


@needs_shared
def test_a_simbench_village_equals_the_tables_beside_it(tmp_path):
    folder = SHARED / "data/simbench/rural2"
    grid = imported("pandapower", folder / "pandapower.json", tmp_path / "out")
    assert grid.buses["voltage_kv"].equals(pd.read_csv(folder / "buses.csv", index_col=0)["voltage_kv"])
    given = pd.read_csv(folder / "branches.csv", index_col=0).rename({"transformer": "trafo0"})
    assert set(grid.branches.index) == set(given.index)
    assert "tap_ratio" not in grid.branches
    for name, row in given.iterrows():
        assert set(grid.branches.loc[name, ["from_bus", "to_bus"]]) == {row["from_bus"], row["to_bus"]}
        assert figures(grid, name) == approx([row["r_ohm"], row["x_ohm"], row["limit_kva"]], abs=1e-7)


def test_the_commonest_band_is_the_networks_so_that_its_key_has_an_effect(run):
    usual = {"vn_kv": 0.4, "min_vm_pu": 0.92, "max_vm_pu": 1.08}
    community = run(bus=[{"vn_kv": 20}, {"vn_kv": 0.4}, usual, usual]).community

    def bands(network):
        return [network.band(bus) for bus in network.buses[1:]]

    assert bands(community.network) == [(0.9, 1.1), (0.92, 1.08), (0.92, 1.08)]
    assert bands(community.with_changes({"network.min_pu": 0.95}).network) == [(0.9, 1.1), (0.95, 1.08), (0.95, 1.08)]
