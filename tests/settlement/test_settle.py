"""Billing a stored result again."""

import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from commonwatt import CommonwattWarning, InputError, NoPlanError, read_result, settle
from commonwatt.cli.reporting import commands
from support.bills import RULES, billed, column, neighbours, stored, with_summary

# The battery of these plans runs at a loss, to make transfers.
pytestmark = pytest.mark.filterwarnings("ignore:flexibility goes unpaid")

LOADS = {
    "007": [3, 1, 2],
    "=SUM(A1)": {"load": [-2, 4, 1], "tariff": {"import_price": [0.4, 0.2, 0.3]}},
    "../../NA": {"load": [-4, -1, 0], "batteries": [{"capacity_kwh": 10, "charge_kw": 5, "wear_cost": 0.3}]},
}


def plan(rule="mid_market", guarantee=True):
    community = neighbours(LOADS, rule, fee=0.02, guarantee=guarantee, feeder={"peak_price": 0.4})
    return billed(community, {("../../NA", "battery"): [1, -1, 0]})


@pytest.fixture
def pair(tmp_path):
    return stored(billed(neighbours({"a": [2, 2], "b": [-1, -1]})), tmp_path / "plan")


@pytest.mark.parametrize(("rule", "format"), list(zip(RULES, ("csv", "parquet") * 3, strict=False)))
def test_settling_again_equals_planning_under_that_rule(tmp_path, rule, format):
    source = stored(plan("shapley" if rule != "shapley" else "surplus_ratio"), tmp_path / "first", format)
    settle(source, tmp_path / "second", rule=rule, format=format)
    again, direct = read_result(tmp_path / "second"), plan(rule)
    pd.testing.assert_frame_equal(again.bills, direct.bills, check_like=True)
    pd.testing.assert_frame_equal(again.prices, direct.prices)
    assert again.summary["operator_margin"] == approx(direct.summary["operator_margin"])
    assert again.cost == approx(direct.cost)


def test_the_command_switches_transfers_off_and_keeps_formulas_as_text(tmp_path):
    assert plan().bills["transfer"].any()
    source, target = stored(plan(), tmp_path / "first"), tmp_path / "second"
    run = CliRunner().invoke(commands, ["settle", str(source), "-o", str(target), "--no-transfers", "--format", "csv"])
    assert run.exit_code == 0, run.output
    assert column(read_result(target)) == approx(column(plan(guarantee=False)))
    assert list(pd.read_csv(target / "bills.csv", dtype=str)["building"]) == ["007", "'=SUM(A1)", "../../NA"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first", "second"]


def test_a_folder_can_be_settled_in_place(pair):
    settle(pair, pair, rule="shadow_price")
    assert list(read_result(pair).prices["sell_price"]) == approx([0.17, 0.17])


METERED = {
    "wide.csv": "time,b,a\n2024-03-12 00:00,-3,1\n2024-03-12 01:00,1,2\n",
    "finer.csv": "time,a,b\n2024-03-12 00:00,0,-3\n2024-03-12 00:30,2,-3\n2024-03-12 01:00,2,1\n2024-03-12 01:30,2,1\n",
    "long.csv": "time,building,net_kw\n2024-03-12 00:00,a,1\n2024-03-12 00:00,b,-3\n"
    "2024-03-12 01:00,a,2\n2024-03-12 01:00,b,1\n",
    "units.csv": "time;a (Wh);b_kw\n2024-03-12 00:00;1000;-3,0\n2024-03-12 01:00;2000;1,0\n",
    "day-first.csv": "time,a [kW],b [kW]\n12/03/2024 00:00,1,-3\n12/03/2024 01:00,2,1\n",
    "meters.yaml": "format: 1\nmeters:\n  a: {file: wide.csv, column: a}\n  b: [-3, 1]\n",
}


@pytest.mark.parametrize("form", [*METERED, "wide frame", "long frame"])
def test_bills_on_metered_actuals(tmp_path, pair, form):
    for name, text in METERED.items():
        (tmp_path / name).write_text(text)
    in_file = tmp_path / form.replace(" frame", ".csv")
    result = settle(pair, actuals=pd.read_csv(in_file, parse_dates=["time"]) if "frame" in form else in_file)
    # First hour: 1 kWh shared at 0.20 and 2 exported at 0.10. Second hour: both import at 0.30.
    assert column(result) == approx({"a": 0.2 + 0.6, "b": -0.2 - 0.2 + 0.3})
    assert column(result, "cost_alone") == approx({"a": 0.9, "b": 0.0})
    assert (result.cost, result.summary["planned_cost"], result.summary["shared_kwh"]) == approx((0.7, 0.6, 1.0))
    assert result.gap is None
    assert list(result.flows["grid_export_kw"]) == approx([0, 0, 2, 0])


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_the_plans_own_flows_as_actuals_change_no_bill(tmp_path, format):
    planned = plan("surplus_ratio")
    metered = settle(planned, actuals=stored(planned, tmp_path, format) / f"flows.{format}")
    for name in ("cost", "cost_alone", "peak"):
        assert column(metered, name) == approx(column(planned, name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a\n2024-03-12 00:00,1\n2024-03-12 01:00,2\n", r"actuals.csv.*'b'"),
        ("time,a,b\n2024-03-12 00:00,1,1\n2024-03-12 00:30,1,1\n", r"building a.*01:00"),
        ("time,a,b annex\n2024-03-12 00:00,1,1\n2024-03-12 01:00,1,1\n", "no meter for building 'b'"),
        ("time,a,b\n2024-03-12 00:00,1,1\n2024-03-12 01:00,1,\n", r"building b.*line 3"),
    ],
)
def test_faulty_actuals_are_refused_and_nothing_is_written(tmp_path, pair, text, message):
    (tmp_path / "actuals.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        settle(pair, tmp_path / "out", actuals=tmp_path / "actuals.csv")
    assert not (tmp_path / "out").exists()


def test_a_guarantee_that_cannot_be_kept_is_said_once():
    wasteful = {"a": {"load": [1], "batteries": [{"capacity_kwh": 10, "charge_kw": 5}]}}
    result = billed(neighbours(wasteful), {("a", "battery"): 1})
    with pytest.warns(CommonwattWarning, match="pay 0.3 more than alone"):
        assert len(settle(result).summary["warnings"]) == 1
    assert settle(result, no_one_worse_off=False).summary["warnings"] == []


def test_refusals(pair):
    with pytest.raises(InputError, match="choose one of mid_market"):
        settle(pair, rule="fair")
    with pytest.raises(NoPlanError, match="no bills"):
        settle(with_summary(plan(), status="infeasible"))
    with pytest.raises(InputError, match="realtime market"):
        settle(with_summary(plan(), market="realtime"))
    (pair / "tariffs.parquet").unlink()
    with pytest.raises(InputError, match="no tariffs table"):
        settle(pair)
