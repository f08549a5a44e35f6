"""The audit passes a plan worked out by hand, and catches each way of doctoring it."""

import ast
import re
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from commonwatt import EV, Battery, Generator, Horizon, InputError, Result, SheddableLoad, Vehicle, check, load
from commonwatt.cli.checking import commands
from commonwatt.community.audit.dispatch import Dispatch
from commonwatt.community.audit.findings import MARKET_TOLERANCE, Auditor
from commonwatt.community.audit.money import BILL_COLUMNS
from commonwatt.io.results import write_result
from support import ROOT

SCENARIO = """
horizon: {start: 2025-01-06 00:00, end: 2025-01-06 04:00, step: 1h, timezone: UTC}
tariff: {import_price: 0.2, export_price: 0.04}
sharing: {fee: 0.05}
feeder: {import_limit_kw: 3, peak_price: 0.1, peak_so_far_kw: 2}
buildings:
  - id: roof
    load: 1
    pv: [0, 8, 8, 0]
    pv_curtailable: true
    connection: {export_limit_kw: 5}
    batteries: [{capacity_kwh: 10, charge_kw: 4, wear_cost: 0.01}]
  - id: shop
    load: 3
    charger_limit_kw: 2
    parking: {parked: 0.5, idle: -0.5, charging: 2}
    evs: [{id: van, arrival: 2025-01-06 01:00, departure: 2025-01-06 03:00, energy_kwh: 4, charge_kw: 4}]
"""
HORIZON = Horizon(start="2025-01-06 00:00", end="2025-01-06 04:00", step="1h", timezone="UTC")
# 7 kWh from the grid, 9 kWh of fees, 2 kWh of wear, 1 kW of new peak, less the van's 2.50.
COST = 1.4 + 0.45 + 0.02 + 0.1 - 2.5


def by_hand():
    flows = {
        "time": HORIZON.times[[0, 1, 2, 3, 0, 1, 2, 3]],
        "building": ["roof"] * 4 + ["shop"] * 4,
        "load_kw": [1.0, 1, 1, 1, 3, 3, 3, 3],
        "pv_kw": [0.0, 8, 7, 0, 0, 0, 0, 0],
        "net_kw": [0.0, -5, -4, 0, 3, 5, 5, 3],
        "grid_import_kw": [0.0, 0, 0, 0, 3, 0, 1, 3],
        "grid_export_kw": 0.0,
        "community_import_kw": [0.0, 0, 0, 0, 0, 5, 4, 0],
        "community_export_kw": [0.0, 5, 4, 0, 0, 0, 0, 0],
    }
    devices = {
        "time": HORIZON.times[[0, 1, 2, 3, 1, 2]],
        "building": ["roof"] * 4 + ["shop"] * 2,
        "device": ["battery"] * 4 + ["van"] * 2,
        "charge_kw": [0.0, 2, 2, 0, 2, 2],
        "discharge_kw": [1.0, 0, 0, 1, 0, 0],
        "energy_kwh": [4.0, 6, 8, 7, 2, 4],
    }
    bills = dict.fromkeys(BILL_COLUMNS, 0.0) | {
        "building": ["roof", "shop"],
        "cost": [-0.88, 0.35],
        "grid_purchases": [0, 1.4],
        "community_purchases": [0, 0.9],
        "community_sales": [-0.9, 0],
        "fees": [0, 0.45],
        "wear": [0.02, 0],
        "parking": [0, -2.5],
        "peak": [0, 0.1],
    }
    summary = {"method": "admm", "status": "feasible", "cost": COST, "lower_bound": 2 * COST, "gap": 1.0}
    summary |= {"shared_kwh": 9, "operator_margin": 0, "settings": {"gap": 0.001}}
    return Result(
        summary, {"flows": pd.DataFrame(flows), "devices": pd.DataFrame(devices), "bills": pd.DataFrame(bills)}
    )


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "community.yaml").write_text(SCENARIO)
    return tmp_path / "community.yaml"


def assert_found(faults, expected):
    assert any(re.search(expected, fault) for fault in faults), faults


def test_the_plan_passes_in_any_order_of_rows(scenario):
    plan = by_hand()
    shuffled = {name: frame.sample(frac=1, random_state=1) for name, frame in plan.tables.items()}
    assert check(scenario, plan).faults == check(scenario, Result(plan.summary, shuffled)).faults == []


@pytest.mark.parametrize(
    ("table", "row", "cells", "expected"),
    [
        ("flows", 0, {"load_kw": 1.00001}, "roof, 2025-01-06 00:00 UTC: load_kw differs .* by 1e-05 kW"),
        ("flows", 1, {"pv_kw": 9}, "pv_kw is above"),
        ("flows", 1, {"pv_kw": -1}, "curtailed more"),
        ("flows", 4, {"net_kw": 2, "grid_import_kw": 2}, "net_kw is off load - pv"),
        ("flows", 4, {"grid_import_kw": 2}, "meter's flows are off"),
        ("flows", 4, {"grid_import_kw": 4, "grid_export_kw": 1}, "imports and exports at once"),
        ("flows", 5, {"grid_import_kw": -1, "community_import_kw": 6}, "below zero"),
        ("flows", 6, {"grid_import_kw": 0, "community_import_kw": 5}, "community, .*02:00 UTC: shared .* differ by 1"),
        ("flows", 3, {"net_kw": np.nan}, "net_kw is blank"),
        ("flows", 3, {"time": pd.Timestamp("2025-01-06 03:30Z")}, "no step of the horizon"),
        ("flows", 3, {"building": "ghost"}, "rows for ghost"),
        ("devices", 1, {"energy_kwh": 6.1}, "battery.*energy_kwh is off the path"),
        ("devices", 1, {"energy_kwh": np.nan}, "energy_kwh is blank"),
        ("devices", 1, {"charge_kw": np.inf}, "charge_kw is blank or not finite"),
        ("devices", 1, {"charge_kw": 3, "discharge_kw": 1}, "charges and discharges at once"),
        ("devices", 5, {"time": pd.Timestamp("2025-01-06 03:00Z")}, "van.*while it is absent"),
        ("devices", 5, {"device": "ghost"}, "rows for shop/ghost"),
        ("bills", 0, {"cost": -0.5}, "roof is not the sum of its lines"),
        ("bills", 0, {"cost": -0.78, "transfer": 0.1}, "not to cost \\+ operator_margin"),
        ("bills", 1, {"grid_purchases": 1.0, "transfer": 0.4}, "shop misstates"),
        ("bills", 1, {"cost": np.nan}, "shop has an amount that is blank"),
        ("bills", 1, {"building": "roof"}, "shop has 0 rows"),
    ],
)
def test_a_doctored_cell_is_caught(scenario, table, row, cells, expected):
    plan = by_hand()
    for column, value in cells.items():
        plan.tables[table].loc[row, column] = value
    assert_found(check(scenario, plan).faults, expected)


@pytest.mark.parametrize("table", ["flows", "devices", "bills"])
@pytest.mark.parametrize(
    ("doctor", "expected"),
    [
        (lambda frame: frame.iloc[1:], "no row|0 rows"),
        (lambda frame: frame.iloc[:0], "no row|0 rows"),
        (lambda frame: pd.concat([frame, frame.iloc[:1]]), "duplicated row|2 rows"),
        (lambda frame: frame.drop(columns="building"), "column building is missing"),
        (lambda frame: frame.astype(str), "does not hold numbers"),
    ],
)
def test_a_doctored_table_is_caught(scenario, table, doctor, expected):
    plan = by_hand()
    plan.tables[table] = doctor(plan.tables[table])
    assert_found(check(scenario, plan).faults, expected)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"cost": COST - 1e-5}, "cost is -0.53001, but"),
        ({"cost": None}, "cost is None"),
        ({"lower_bound": COST + 0.01}, "lower_bound .* is above"),
        ({"gap": 0.5}, "gap 0.5 does not follow"),
        ({"gap": 2.0}, "gap 2 does not follow"),
        ({"status": "optimal"}, "status is optimal, but gap"),
        ({"status": "optimal", "lower_bound": None, "gap": None}, "no lower_bound proves it"),
        ({"shared_kwh": 10}, "shared_kwh is 10"),
        ({"operator_margin": 0.1}, "not to cost \\+ operator_margin"),
        ({"method": "alone"}, "shares energy"),
        ({"shortfalls": [{"amount": 1}]}, "each of shortfalls"),
    ],
)
def test_a_doctored_summary_is_caught(scenario, keys, expected):
    plan = by_hand()
    assert_found(check(scenario, Result(plan.summary | keys, plan.tables)).faults, expected)


# A stricter scenario, what the plan then breaks, and the shortfall that would admit it.
STRICTER = [
    ({"feeder.import_limit_kw": [2, 3, 3, 3]}, "feeder, .*00:00 UTC: is over its import", (None, "feeder", 0, 1)),
    (
        {"buildings.roof.connection.export_limit_kw": 4.5},
        "over its export limit by 0.5",
        ("roof", "connection", 1, 0.5),
    ),
    ({"buildings.shop.charger_limit_kw": 1.75}, "over charger_limit_kw by 0.25", ("shop", "chargers", 1, 0.25)),
    ({"buildings.shop.evs.van.energy_kwh": 6}, "van.*short of energy_kwh by 2 kWh", ("shop", "van", 3, 2)),
    ({"buildings.roof.batteries.*.final_soc": 0.8}, "below the state of charge", ("roof", "battery", 4, 1)),
]


@pytest.mark.parametrize(("overrides", "expected", "shortfall"), STRICTER)
def test_a_limit_may_be_missed_only_by_exactly_the_listed_shortfall(scenario, overrides, expected, shortfall):
    community, plan, (building, device, hour, amount) = load(scenario, overrides), by_hand(), shortfall
    assert_found(check(community, plan).faults, expected)
    for listed, passes in ((amount, True), (amount - 0.01, False), (amount + 0.01, False)):
        time = HORIZON.time_at(hour).isoformat()
        plan.summary["shortfalls"] = [{"building": building, "device": device, "time": time, "amount": listed}]
        assert check(community, plan).passed == passes


def test_a_listed_shortfall_is_noted(scenario):
    plan, time = by_hand(), HORIZON.time_at(1).isoformat()
    plan.summary["shortfalls"] = [{"building": "shop", "device": "chargers", "time": time, "amount": 0.25}]
    notes = check(load(scenario, {"buildings.shop.charger_limit_kw": 1.75}), plan).notes
    assert_found(notes, r"shop, chargers, .* by 0.25 kW \(2 steps in all\), as the summary lists$")


def test_curtailing_a_roof_that_cannot_is_caught(scenario):
    assert_found(check(load(scenario, {"buildings.roof.pv_curtailable": False}), by_hand()).faults, "curtailed")


def test_a_feeder_overload_is_only_noted_for_a_method_that_ignores_the_feeder(scenario):
    plan = by_hand()
    plan.summary["method"] = "alone"
    audit = check(load(scenario, {"feeder.import_limit_kw": 2}), plan)
    assert_found(audit.notes, "feeder.*over its import limit by 1 kW")
    assert not any("feeder" in fault for fault in audit.faults)


def visit(arrival="2025-01-06 00:30", departure="2025-01-06 03:00", **keys):
    return EV(**{"id": "ev", "arrival": arrival, "departure": departure, "energy_kwh": 4, "charge_kw": 4} | keys)


def car(back="2025-01-06 03:00", departure_soc=0.0):
    trip = {"departure": "2025-01-06 01:00", "arrival": back, "energy_kwh": 6, "departure_soc": departure_soc}
    return Vehicle(id="car", capacity_kwh=10, charge_kw=4, min_charge_kw=1, trips=[trip])


TWO_WAY = {"discharge_kw": 4, "headroom_kwh": 1}


@pytest.mark.parametrize(
    ("device", "valid", "doctored", "expected"),
    [
        (Battery(capacity_kwh=10, charge_kw=4), [4, -4, 0, 0], [4.1, -4, 0, 0], "charges above its limit"),
        (Battery(capacity_kwh=10, charge_kw=4, discharge_kw=2), [4, -2, 0, 0], [4, -3, 0, 0], "discharges above"),
        (Battery(capacity_kwh=10, charge_kw=4, max_soc=0.8), [3, 0, 0, 0], [4, -1, 0, 0], "above max_soc by 1 kWh"),
        (Battery(capacity_kwh=10, charge_kw=4, min_soc=0.3), [-2, 2, 0, 0], [-3, 3, 0, 0], "00:00 UTC: is below"),
        (Battery(capacity_kwh=10, charge_kw=4, min_soc=0.7), [0, 0, 0, 0], [-1, 1, 0, 0], "is below"),
        (Battery(capacity_kwh=10, charge_kw=4, charge_efficiency=0.5), [-1, 2, 0, 0], [-1, 1, 0, 0], "by 0.5 kWh"),
        (Battery(capacity_kwh=10, charge_kw=4, discharge_efficiency=0.5), [-1, 2, 0, 0], [-1, 1, 0, 0], "by 1 kWh"),
        (Battery(capacity_kwh=8, charge_kw=4, self_discharge_per_hour=0.5), [0, 0, 0, 3.75], [0, 0, 0, 0], "3.75"),
        (visit(), [2, 2, 0, 0], [3, 1, 0, 0], "charges above its limit by 1"),
        (visit(), [0, 0, 4, 0], [0, 0, 0, 4], "03:00 UTC: charges above"),
        (visit(), [0, 4, 0, 0], [2, 4, -2, 0], "discharges above"),
        (visit(**TWO_WAY), [1, 4, -1, 0], [1, 4, 0, 0], "leaves with more"),
        (visit(**TWO_WAY), [1, 4, -1, 0], [2, 4, -2, 0], "plus headroom_kwh by 1"),
        (visit(**TWO_WAY), [1, -1, 4, 0], [-1, 1, 4, 0], "less than it came with"),
        (visit(**TWO_WAY, max_discharge_kwh=0.5), [0.5, 4, -0.5, 0], [1, 4, -1, 0], "more than max_discharge_kwh"),
        (visit(min_charge_kw=2), [0, 3, 1, 0], [2, 1, 1, 0], "below min_charge_kw by 1"),
        (visit("2025-01-05 21:00"), [2, 0, 0, 0], [4, 0, 0, 0], "leaves with more than energy_kwh by 2"),
        (visit("2025-01-05 21:00", delivered_kwh=1), [3, 0, 0, 0], [2, 0, 0, 0], "short of energy_kwh by 1"),
        (visit(departure="2025-01-06 04:30"), [2, 0, 0, 0], [1, 0, 0, 0], "no longer reach"),
        (car(), [2, 0, 0, 4], [2, 1, 0, 3], "01:00 UTC: charges above"),
        (car(), [2, 0, 0, 4], [1, 0, 0, 4], "03:00 UTC: is below"),
        (car(departure_soc=0.8), [3, 0, 0, 3], [2, 0, 0, 4], "00:00 UTC: is below"),
        (car("2025-01-06 02:00", 0.9), [4, 0, 1.5, 0.5], [4, 0, 0.5, 0.5], "below min_charge_kw"),
        (car("2025-01-06 07:00"), [1, 0, 0, 0], [0, 0, 0, 0], "is below .* by 1 kWh"),
        (Generator(id="g", max_kw=5, min_kw=2, cost=1), [0, -2, -5, 0], [0, -1, 0, 0], "below min_kw"),
        (Generator(id="g", max_kw=5, cost=1), [0, -5, 0, 0], [1, 0, 0, 0], "charges above"),
        (SheddableLoad(id="s", share=0.5, cost=1), [-5, 0, 0, 0], [-6, 0, 0, 0], "discharges above"),
        (SheddableLoad(id="s", max_kw=2, cost=1), [-2, 0, 0, 0], [-3, 0, 0, 0], "discharges above"),
        (SheddableLoad(id="s", max_kwh=3, cost=1), [-2, -1, 0, 0], [-2, -2, 0, 0], "more than max_kwh"),
    ],
)
def test_each_rule_of_a_device_holds(device, valid, doctored, expected):
    def faults(power_kw):
        power_kw, auditor = np.array(power_kw, float), Auditor(HORIZON).of(device.id)
        device.audit(Dispatch(power_kw.clip(0), (-power_kw).clip(0), np.full(4, 10.0), parking={}), auditor)
        return auditor.audit.faults

    assert faults(valid) == []
    assert_found(faults(doctored), expected)


@pytest.mark.parametrize(
    ("tolerance", "value", "limit", "passes"),
    [
        (0.0, 100 + 9e-7, 100, True),
        (0.0, 100 + 2e-6, 100, False),
        (0.0, np.nan, 100, False),
        (MARKET_TOLERANCE, 100 + 1e-3, 100, True),
        (MARKET_TOLERANCE, 100 + 1.1e-3, 100, False),
        (MARKET_TOLERANCE, 1.1e-5, 0, False),
        (MARKET_TOLERANCE, np.nan, 100, False),
        (MARKET_TOLERANCE, np.inf, 100, False),
        (MARKET_TOLERANCE, -np.inf, 100, False),
    ],
)
def test_a_limit_is_held_to_the_auditors_tolerance(tolerance, value, limit, passes):
    auditor = Auditor(HORIZON, tolerance).of("feeder")
    auditor.at_most(np.array([0, value, 0, 0]), limit, "is too high", "kW")
    assert auditor.audit.passed == passes
    assert all(fault.startswith("feeder, 2025-01-06 01:00 UTC: is too high by ") for fault in auditor.audit.faults)


def test_the_command_lists_findings_and_exits_1(scenario, tmp_path):
    plan, line = by_hand(), ["check", str(scenario), str(tmp_path / "out")]
    write_result(plan, tmp_path / "out", "csv")
    assert CliRunner().invoke(commands, line).exit_code == 0
    plan.devices.loc[4, "charge_kw"] = 1
    write_result(plan, tmp_path / "out", "csv")
    run = CliRunner().invoke(commands, line)
    assert run.exit_code == 1
    assert "fault: building shop, van, 2025-01-06 02:00 UTC: leaves short of energy_kwh by 1 kWh" in run.output


def test_checking_a_scenario_alone_reads_its_series(scenario):
    with pytest.raises(InputError, match=r"roof, load: .*absent\.csv"):
        check(load(scenario, {"buildings.roof.load": {"file": "absent.csv"}}))


OF_THE_SOLVERS = {"free_import_kw", "store", "Store", "memoryless", "Site", "rates", "overlap"}
OF_THE_SOLVERS |= {"member", "members", "parameters", "Parameters"}


def test_the_audit_uses_nothing_that_the_solvers_build_on():
    declarations = {
        "building",
        "community",
        "connection",
        "time_of_use",
        "devices",
        "errors",
        "horizon",
        "result",
        "series",
        "spec",
        "parameters",
        "audit",
    }
    nodes = [node for file in ROOT.glob("community/audit/*.py") for node in ast.walk(ast.parse(file.read_text()))]
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("commonwatt")]
    # Of the network it may know the declaration, but neither its tree nor its power flow.
    imports = [node for node in imports if node.module != "commonwatt.community.network.declared"]
    assert imports
    assert {tuple(node.module.split(".")[1:3]) for node in imports} <= {("community", name) for name in declarations}
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    used |= {alias.name for node in imports for alias in node.names}
    assert not used & OF_THE_SOLVERS


def test_a_devices_audit_shares_no_code_with_its_store():
    """Functions go by their bare names, so a call counts as reaching every function of that name."""
    files = [*ROOT.glob("community/devices/*.py"), *ROOT.glob("community/audit/*.py")]
    uses = defaultdict(set)
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        if isinstance(node, ast.FunctionDef):
            uses[node.name] |= {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
            uses[node.name] |= {each.attr for each in ast.walk(node) if isinstance(each, ast.Attribute)}

    def reached(start):
        names = {start}
        while more := {name for known in names & uses.keys() for name in uses[known]} - names:
            names |= more
        return names

    assert {"_store", "span_on", "overlap"} <= reached("store")
    assert {"_audit_energy", "check_powers", "share_of_steps"} <= reached("audit")
    assert not reached("audit") & reached("store") & uses.keys()
    assert not reached("audit") & OF_THE_SOLVERS
