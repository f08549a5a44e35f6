"""Who gains, and what pays: members' bills, the investment and the ranking, against answers worked out by hand."""

import json

import pandas as pd
import pytest
from pytest import approx

import commonwatt
from commonwatt.api import study as studying
from commonwatt.community.settlement.bills import COST_LINES, LINES
from commonwatt.studies.investment import annuity_factor
from commonwatt.studies.result import read_study
from support import ROOT
from support.studies import NEIGHBOURS, result_of, write_study

BATTERY = "buildings.*.batteries.*"
# Cheap for the first half of each day, and dear for the second.
TWO_RATES = {"tariff": {"import_price": {"bands": [{"price": 0.1, "to": "12:00"}, {"price": 0.3}]}, "export_price": 0}}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(studying, "write_report", lambda folder: None)


def test_two_neighbours_split_their_gain_in_each_month(tmp_path):
    """They trade 48 kWh a day at (0.2 - 0.04) / 2, so each gains 3.84. The study has five days of January."""
    scenario = {"sharing": {"fee": 0.04}, "co2": {"kg_per_kwh": 0.5}}
    result_of(write_study(tmp_path, NEIGHBOURS, 6, scenario), tmp_path / "out")
    members = pd.read_parquet(tmp_path / "out/members.parquet")
    assert members[["building", "days"]].to_numpy().tolist() == [["a", 5], ["b", 5], ["a", 1], ["b", 1]]
    assert members.period.dt.strftime("%m-%d").tolist() == ["01-27", "01-27", "02-01", "02-01"]
    daily = members[["cost", "cost_alone", "saving", "co2_kg"]].div(members.days, axis=0)
    assert daily.to_numpy().ravel() == approx([10.56, 14.4, 3.84, 12, -3.84, 0, 3.84, 0] * 2)
    assert (members.self_consumption[1], members.self_sufficiency[0]) == approx((1, 2 / 3))
    assert read_study(tmp_path / "out").cases.co2_kg.item() == approx(72)


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
@pytest.mark.parametrize("played", [{}, {"replan_every": "12h"}], ids=["planned", "played"])
def test_the_bills_add_up_to_each_cases_cost(tmp_path, played):
    """Every kind of store, two tariffs, a feeder and a peak charge, across one midnight."""
    rules = ["surplus_ratio", "shapley"] if not played else ["shadow_price"]
    keys = {"method": ["admm", "uncontrolled"], "billing_period": "day", "gap": 0.02, "sweep": {"sharing.rule": rules}}
    (tmp_path / "study.yaml").write_text(json.dumps({"scenario": str(ROOT / "examples/street")} | keys | played))
    result = result_of(tmp_path, tmp_path / "out", actors=2)
    cases, bills = result.cases.set_index("case").sort_index(), result.members.groupby("case")
    days = result.days.groupby("case")
    for line in COST_LINES:
        assert bills[line].sum().tolist() == approx(days[line].sum().tolist(), abs=1e-9), line
    assert result.members.cost.tolist() == approx(result.members[list(LINES)].sum(axis=1).tolist())
    keeps_margin = (cases["sharing.rule"] == "surplus_ratio") & (cases.method == "admm")
    assert (bills.cost.sum() - days.cost.sum())[~keeps_margin].tolist() == approx([0] * (~keeps_margin).sum(), abs=1e-9)
    assert bills.cost.sum().tolist() == approx((cases.cost + cases.operator_margin).tolist())
    assert (cases.operator_margin >= 0).all() and result.members.cost_alone.notna().all()


def test_going_alone_keeps_its_own_stores_from_day_to_day(tmp_path):
    """Alone, the battery has nothing to do. So it must not start from what the community left in it."""
    store = {"id": "store", "batteries": [{"capacity_kwh": 12, "charge_kw": 2, "initial_soc": 0}]}
    evening_sun = {"id": "a", "load": ([1] * 12 + [0] * 12) * 3, "pv": ([0] * 12 + [1] * 12) * 3}
    members = result_of(write_study(tmp_path, [evening_sun, store], 3), tmp_path / "out").members
    assert members.cost_alone.tolist() == approx([7.2, 0], abs=1e-3)
    assert members.cost.sum() == approx(2.4, abs=0.02) and (members.saving > -1e-9).all()


def test_a_peak_charge_falls_on_those_who_import_at_the_periods_highest_peak(tmp_path):
    homes = [{"id": "a", "load": [3] + [0] * 47}, {"id": "b", "load": [0] * 47 + [5]}]
    result = result_of(write_study(tmp_path, homes, 2, {"feeder": {"peak_price": 2}}), tmp_path / "out")
    assert result.days.peak.tolist() == approx([6, 4]) and result.members.peak.tolist() == approx([0, 10])


def test_an_annuity_is_that_of_the_textbook():
    assert 1000 * annuity_factor(10, 0.05) == approx(129.5046, abs=5e-5)
    assert annuity_factor(20, 0) == 0.05


def test_cases_are_ranked_with_their_investment_and_pay_back_by_hand(tmp_path):
    """Each kWh up to 12 saves 0.2 a day, or 73 a year. It costs 365, or 47.27 a year over ten years at 5%."""
    home = {"id": "a", "load": 1, "batteries": [{"capacity_kwh": 1, "charge_kw": 1, "initial_soc": 0}]}
    sizes = {"Battery (kWh)": {f"{BATTERY}.capacity_kwh": [0, 12, 24], f"{BATTERY}.charge_kw": [0, 1, 2]}}
    prices = {"battery_per_kwh": 365, "years": 10, "interest": 0.05}
    file = write_study(tmp_path, [home], 2, TWO_RATES, method="central", sweep=sizes, investment=prices)
    result = result_of(file, tmp_path / "out")
    cases = result.cases
    assert cases["Battery (kWh)"].tolist() == [12, 0, 24] and cases["rank"].tolist() == [1, 2, 3]
    assert cases.cost.tolist() == approx([4.8, 9.6, 4.8], abs=1e-4)
    assert cases.investment.tolist() == approx([2 * size * 0.1295046 for size in (12, 0, 24)])
    assert cases.payback_years.tolist() == approx([5, float("nan"), 10], rel=1e-4, nan_ok=True)
    assert result.members.groupby("case").investment.sum().tolist() == approx(
        cases.sort_values("case").investment.tolist()
    )
    assert "cheapest choice is battery 12 kWh" in result.answer and "pays back in 5.0 years" in result.answer


def test_scale_sweeps_pv_whose_size_is_its_highest_output(tmp_path):
    """The file's second day is the sunnier, and the study covers only the first, which has 23 hours."""
    hours = pd.date_range("2025-03-30", periods=47, freq="h", tz="Europe/Lisbon", name="time")
    pd.Series([1.0] * 23 + [4.0] * 24, hours, name="pv_kw").to_csv(tmp_path / "pv.csv")
    homes = [{"id": "a", "load": 9, "pv": {"file": "pv.csv"}}, {"id": "b"}]
    keys = {"start": "2025-03-30", "end": "2025-03-31", "sweep": {"buildings.*.pv.scale": [0, 2]}}
    file = write_study(tmp_path, homes, 1, investment={"pv_per_kw": 730, "years": 20}, **keys)
    result = result_of(file, tmp_path / "out")
    assert result.days.cost.tolist() == approx([23 * 9 * 0.2, 23 * 7 * 0.2])
    assert result.members.pv_kw.tolist() == [0, 0, 8, 0] and result.members.investment.tolist() == approx(
        [0, 0, 0.8, 0]
    )


def test_buildings_are_left_out_and_such_cases_are_ranked_apart(tmp_path):
    homes = [{"id": name, "load": load} for name, load in (("a", 1), ("b", 2), ("c", 4))]
    sweep = {"Who": {"all": None, "no b": {"leave_out": "b"}}, "tariff.import_price": [0.2, 0.1]}
    result = result_of(write_study(tmp_path, homes, 1, leave_out=["c"], sweep=sweep), tmp_path / "out")
    assert result.days.peak_kw.tolist() == [3, 3, 1, 1] and set(result.members.building) == {"a", "b"}
    assert result.cases.sort_values("case")["rank"].tolist() == [2, 1, 2, 1]
    assert "cheapest choice is import price 0.1 EUR/kWh. It costs 7.20 EUR" in result.answer


def test_a_swept_key_may_have_the_name_of_a_column(tmp_path):
    sweep = {"co2": [{"kg_per_kwh": 0.5}, {"kg_per_kwh": 0.5, "price": 1}], "buildings": [NEIGHBOURS[:1]]}
    result = result_of(write_study(tmp_path, NEIGHBOURS, 1, method="alone", sweep=sweep), tmp_path / "out")
    assert result.days.co2.tolist() == approx([0, 36]) and result.days.CO2.nunique() == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"leave_out": ["aa"]}, "did you mean 'a'"),
        ({"leave_out": ["a", "b"]}, "no building would be left"),
        ({"sweep": {"Both": {"sharing.fee": [0, 1], "buildings.a.load": [1]}}}, "equally many"),
        ({"sweep": {"Fee": {"sharing.fee": [0, 1]}, "sharing.fee": [2]}}, "swept twice"),
        ({"sweep": {"cost": {"sharing.fee": [0, 1]}}}, "choose another label"),
        ({"sweep": {"How": {"method": ["admm"]}}}, "a line of its own"),
        ({"sweep": {"sharng": {"fee": 0}}}, "did you mean 'sharing'"),
        ({"investment": {"years": 10}}, "nothing has a price"),
        ({"investment": {"pv_per_kw": 900, "years": 10, "interest": 4}}, "a share is written"),
    ],
)
def test_a_faulty_key_is_refused(tmp_path, keys, message):
    with pytest.raises(commonwatt.InputError, match=message):
        result_of(write_study(tmp_path, NEIGHBOURS, 1, **keys), tmp_path / "out")
