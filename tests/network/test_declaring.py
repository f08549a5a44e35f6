"""A network's tables in every form, and the refusals that name a row."""

import pandas as pd
import pytest

import commonwatt
from commonwatt.community.network.declared import Network

SCENARIO = """
horizon: {start: 2025-03-10 00:00, end: 2025-03-10 02:00, step: 1h, timezone: UTC}
tariff: {import_price: 0.2, export_price: 0.04}
network: {buses: buses.csv, branches: branches.csv, source: {bus: 1}}
buildings: [{id: home, load: 3, bus: 3, power_factor: 0.8}]
"""
BUSES = "id,voltage_kv,min_pu\n1,20,\n2,0.4,\n3,0.4,0.95\n"
BRANCHES = "id,from_bus,to_bus,r_ohm,x_ohm,limit_kva\nt,1,2,0.01,0.03,250\nl,3,2,0.1,0.04,100\n"


@pytest.fixture
def load(tmp_path):
    def written(scenario=SCENARIO, buses=BUSES, branches=BRANCHES, **overrides):
        for name, text in (("community.yaml", scenario), ("buses.csv", buses), ("branches.csv", branches)):
            (tmp_path / name).write_text(text)
        return commonwatt.load(tmp_path, overrides)

    return written


def test_every_form_gives_the_same_network(load, tmp_path):
    network = load().network
    assert [(bus.id, network.band(bus)) for bus in network.buses[1:]] == [("2", (0.9, 1.1)), ("3", (0.95, 1.1))]
    frames = {name: pd.read_csv(tmp_path / f"{name}.csv") for name in ("buses", "branches")}
    assert Network(**frames, source={"bus": 1}) == network
    assert Network(**{name: frame.set_index("id") for name, frame in frames.items()}, source={"bus": 1}) == network
    for name, frame in frames.items():
        frame.to_parquet(tmp_path / f"{name}.parquet")
    assert load(SCENARIO.replace(".csv", ".parquet")).network == network
    inline = "[{id: 1, voltage_kv: 20}, {id: 2, voltage_kv: 0.4}, {id: 3, voltage_kv: 0.4, min_pu: 0.95}]"
    assert load(SCENARIO.replace("buses.csv", inline)).network == network
    assert load(SCENARIO.replace("buses.csv", "{file: buses.csv}")).network == network
    assert load(branches=BRANCHES.replace(",", ";").replace(".", ",").replace("r_ohm", "R Ohm")).network == network


def test_an_override_reaches_a_row_of_a_file(load):
    network = load(**{"network.branches.l.limit_kva": 50}).network
    assert [branch.limit_kva for branch in network.branches] == [250, 50]


def test_the_tabular_form_places_its_buildings(load, tmp_path):
    (tmp_path / "homes.csv").write_text("id,load,bus,power_factor\na,1,3,0.8\nb,2,2,\n")
    community = load(SCENARIO.split("buildings")[0] + "buildings: {file: homes.csv}")
    members = community.buildings.members(community.parameters())
    assert [(member.bus, member.kvar_per_kw) for member in members] == [(2, pytest.approx(0.75)), (1, 0.0)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"branches": BRANCHES + "ring,1,3,0.1,0,50\n"},
            r"branches.csv, line 4: branch 'ring' closes a loop with l, t",
        ),
        ({"branches": BRANCHES + "twin,2,3,0.1,0,50\n"}, r"branches.csv, line 4: .*merge parallel branches"),
        ({"branches": BRANCHES + "self,3,3,0.1,0,50\n"}, r"branches.csv, line 4: .*to itself"),
        ({"buses": BUSES + "4,0.4,\n"}, r"buses.csv, line 5: bus '4' is an island"),
        ({"buses": BUSES + "3,0.4,\n"}, r"buses.csv, line 5, id: duplicate bus id '3'"),
        ({"branches": BRANCHES.replace("l,3", "l,9")}, r"branches.csv, line 3, from_bus: '9' is not among the buses"),
        ({"branches": BRANCHES.replace(",100", ",")}, r"branches.csv, line 3, limit_kva: is missing"),
        ({"branches": BRANCHES.replace(",100", ",0")}, r"branches.csv, line 3, limit_kva: .*more than 0"),
        ({"branches": BRANCHES.replace("0.1,", "-0.1,")}, r"branches.csv, line 3, r_ohm: .*0 or more"),
        (
            {"branches": BRANCHES.replace("limit_kva", "limit_kw")},
            r"unknown column 'limit_kw'; did you mean 'limit_kva'",
        ),
        ({"branches": BRANCHES.splitlines()[0]}, r"network.branches: has no row"),
        ({"buses": BUSES.replace("2,0.4", "2,0")}, r"buses.csv, line 3, voltage_kv: .*more than 0"),
        ({"buses": BUSES.replace("0.95", "95")}, r"buses.csv, line 4, min_pu: .*per unit"),
        ({"buses": BUSES.replace("0.95", "1.2")}, r"buses.csv, line 4: min_pu 1.2 is not below max_pu 1.1"),
        ({"network.source.bus": "x"}, r"line 4, network.source.bus: 'x' is not among the buses"),
        ({"network.source.voltage_pu": 0}, r"network.source.voltage_pu: 0 at 2025-03-10 00:00 is not allowed"),
        ({"network.other_loads": [{"bus": 7, "load": 1}]}, r"network.other_loads.0.bus: '7' is not among the buses"),
        ({"scenario": SCENARIO.replace("bus: 3", "bus: 33")}, r"building home, bus: '33' is not in the network"),
        ({"scenario": SCENARIO.replace("bus: 3,", "")}, r"building home, bus: missing"),
        ({"scenario": SCENARIO.replace("0.8", "0")}, r"power_factor: .*more than 0"),
    ],
)
def test_a_fault_is_refused_with_its_place(load, change, message):
    with pytest.raises(commonwatt.InputError, match=message):
        commonwatt.check(load(**change))
