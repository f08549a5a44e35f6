"""Scenarios and result folders in format 1 open whole, and everything that takes one still works on them."""

import json

import pandas as pd
import pytest

import commonwatt

from .released import RELEASED

PLANS = ["community/result", *(f"community/comparison/{method}" for method in RELEASED["methods"])]
MARKETS = [f"markets/{kind}/result" for kind in RELEASED["market options"]]
PILOT = ["pilot/sums", "pilot/school/plan"]
# What the first release's planner made of the tabular scenario without control, which leaves no choice to a solver.
TABULAR_COST = 205.58992287043012


def as_written(path):
    """A table read without the product."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    types = json.loads((path.parent / ".commonwatt.json").read_bytes())["columns"][path.stem]
    return pd.read_csv(path, dtype={column: str for column, kind in types.items() if kind == "string"})


def values(column):
    """Times as CSV has them, and None for a blank."""
    return [None if pd.isna(cell) else cell.isoformat() if isinstance(cell, pd.Timestamp) else cell for cell in column]


def holds(opened, written):
    """Whether all that was written is there. A later release may add keys."""
    if isinstance(written, dict):
        return all(key in opened and holds(opened[key], part) for key, part in written.items())
    return opened == written


@pytest.mark.parametrize("name", [*PLANS, *MARKETS, *PILOT])
def test_a_result_opens_whole(stored, name):
    folder = stored / name
    summary = json.loads((folder / "summary.json").read_bytes())
    tables = {path.stem: as_written(path) for path in folder.iterdir() if path.suffix in (".parquet", ".csv")}
    assert summary.pop("format") == 1 and len(tables) >= 2
    result = commonwatt.read_result(folder)
    assert [key for key in summary if not holds(result.summary, {key: summary[key]})] == []
    for table, written in tables.items():
        for column in written:
            assert values(result.tables[table][column]) == values(written[column]), f"{table}.{column}"


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_passes_the_audit_against_its_scenario(stored, name):
    assert commonwatt.check(stored / "community/community.yaml", stored / name).faults == []


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_is_billed_again_as_it_was(stored, name):
    billed = commonwatt.read_result(stored / name).bills
    again = commonwatt.settle(stored / name, stored / "again").bills
    pd.testing.assert_frame_equal(again[billed.columns], billed, check_dtype=False, atol=1e-9)


def test_a_plan_is_billed_under_another_rule(stored):
    plan = commonwatt.read_result(stored / "community/result")
    settled = commonwatt.settle(stored / "community/result", rule="shapley")
    assert settled.bills["cost"].sum() == pytest.approx(plan.cost)
    assert settled.bills["cost"].tolist() != pytest.approx(plan.bills["cost"].tolist())


@pytest.mark.parametrize("name", ["community/result", "community/comparison", *MARKETS])
def test_a_folder_gives_a_report(stored, name):
    summary = next((stored / name).rglob("summary.json"))
    title = json.loads(summary.read_bytes())["name"]
    assert title in commonwatt.report(stored / name).read_text(encoding="utf-8")
    assert commonwatt.figures(stored / name)


def test_a_comparison_still_sets_the_methods_side_by_side(stored):
    assert {"feeder_by_method", "sharing_by_method"} <= commonwatt.figures(stored / "community/comparison").keys()


def test_a_rerun_knows_the_folder_for_its_own(stored):
    folder = stored / "community/result"
    commonwatt.solve(stored / "community/community.yaml", "uncontrolled", output=folder, format="csv", runtime="local")
    assert (folder / "flows.csv").exists() and not list(folder.glob("*.parquet"))


def test_a_scenario_has_the_same_optimum(stored):
    released = commonwatt.read_result(stored / "community/comparison/central")
    planned = commonwatt.solve(stored / "community/community.yaml", "central", runtime="local")
    assert planned.cost == pytest.approx(released.cost, rel=1e-4)


def test_a_tabular_scenario_has_the_same_cost(stored):
    planned = commonwatt.solve(stored / "tabular/community.yaml", "uncontrolled", runtime="local")
    assert planned.cost == pytest.approx(TABULAR_COST)
