"""What a study tells its reader: the answer, the command's table, and its refusals."""

import shutil

import pytest
import yaml
from typer.testing import CliRunner

import commonwatt
from commonwatt.api import study as studying
from commonwatt.api import study_day as one_day
from commonwatt.cli.main import app
from commonwatt.io.report.study import page
from commonwatt.studies.doubts import doubts_about
from support import ROOT
from support.studies import NEIGHBOURS, result_of, run, write_study

SIZE = "buildings.b.batteries.*.capacity_kwh"
BATTERY = {"capacity_kwh": 12, "charge_kw": 1, "initial_soc": 0}
# Each kWh of battery up to 12 saves 0.2 a day, or 73 a year.
TWO_RATES = {"tariff": {"import_price": {"bands": [{"price": 0.1, "to": "12:00"}, {"price": 0.3}]}, "export_price": 0}}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    for module in (studying, one_day):
        monkeypatch.setattr(module, "write_report", lambda folder: None)


def battery_answer(folder, homes, **prices):
    file = write_study(folder, homes, 1, TWO_RATES, sweep={SIZE: [0, 12]}, investment=prices, gap=1e-6)
    return result_of(file, folder / "out").answer


def test_a_loss_is_put_down_to_interest_or_to_the_lifetime(tmp_path):
    """12 kWh at 876 cost 10,512, and save 876 a year. Over 15 years at 4%, the annuity is 0.0899411 of the price."""
    homes = [{"id": "b", "load": 1, "batteries": [BATTERY]}]
    answer = battery_answer(tmp_path, homes, battery_per_kwh=876, years=15, interest=0.04)
    assert "in 12.0 years, but interest makes it a loss: at 4%, it costs 945.46 EUR a year" in answer
    assert "cheapest choice is no battery at b" in answer and "like this one" in answer
    assert "in 12.0 years, but it lasts 10." in battery_answer(tmp_path, homes, battery_per_kwh=876, years=10)


def test_the_answer_names_an_owner_who_loses_by_the_cheapest_choice(tmp_path):
    """b buys 12 kWh at 0.1 and sells them to a at 0.15, so it earns 0.60 a day. Its battery costs 1.20, or 0.12."""
    homes = [{"id": "a", "load": 1}, {"id": "b", "batteries": [BATTERY]}]
    assert "leaves b 0.60 EUR worse off" in battery_answer(tmp_path, homes, battery_per_kwh=365, years=10)
    assert "leaves nobody worse off" in battery_answer(tmp_path, homes, battery_per_kwh=36.5, years=10)


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
def test_the_answer_counts_the_cases_it_lacks_and_takes_no_repeat_for_a_seed(tmp_path):
    result = result_of(write_study(tmp_path, NEIGHBOURS, 1, sweep={"sharing.fee": [0, 0, -1]}), tmp_path / "out")
    assert "Together the members" in result.answer and result.answer.endswith("1 of the 2 cases.")
    result.summary["finished"] = False
    assert "not finished" in result.answer


def test_cases_with_other_members_are_listed_and_drawn_apart(tmp_path):
    homes = [{"id": "a", "load": 1}, {"id": "b", "load": 9}, {"id": "c", "pv": 1e-5}]
    sweep = {"tariff.import_price": [0.2, 0.1], "leave_out": [[], ["a", "b"]]}
    file = write_study(tmp_path, homes, 1, {"tariff": {"import_price": 1, "export_price": 0.01}}, sweep=sweep)
    said = CliRunner().invoke(app, ["study", str(file), "-o", str(tmp_path / "out"), "--runtime", "local"]).stdout
    assert "Import price (EUR/kWh)" in said and "a + b" in said and "tariff." not in said and "-0.00" not in said
    result = commonwatt.read_study(tmp_path / "out")
    assert result.cases["case"].tolist() == [3, 1, 2, 4] and -0.005 < result.cases["cost"].iloc[-1] < 0
    by_price, _, table = page(result.summary, result.days, result.members).sections[0].blocks
    assert list(by_price.options) == ["All members", "Without a + b"]
    assert table.frame["Total (EUR)"].tolist() == pytest.approx([24, 48, 0, 0], abs=1e-3)


def test_a_case_is_not_cheapest_for_setting_a_building_to_null(tmp_path):
    sweep = {"Who": {"no a": {"buildings.a": None}, "all": None}}
    result = result_of(write_study(tmp_path, NEIGHBOURS, 1, sweep=sweep, bills=False), tmp_path / "out")
    assert result.cases["rank"].tolist() == [1, 1] and "(who: all) is 4.80 EUR" in result.answer


@pytest.mark.parametrize(
    ("sweep", "doubts"),
    [
        ({"sharing.fee": [0, 1], "sharing": {"rule": "shapley"}}, 1),
        ({"sharing": {"rule": "shapley"}, "sharing.fee": [0, 1]}, 0),
        ({SIZE: [0, 1], "buildings.*.batteries": [[BATTERY]]}, 1),
        ({"buildings.*.load": [0, 1], "buildings.a.load": 2}, 0),
        ({"buildings.b.pv.scale": 2}, 0),
    ],
)
def test_a_swept_key_that_a_later_one_replaces_is_doubted(sweep, doubts):
    study = commonwatt.Study(scenario="any.yaml", sweep=sweep, investment={"battery_per_kwh": 1, "years": 1})
    assert len(doubts_about(study)) == doubts


def test_a_swept_size_without_a_price_gets_a_warning(tmp_path):
    keys = {"sweep": {"buildings.b.pv.scale": [1, 2]}, "investment": {"battery_per_kwh": 1, "years": 1}}
    with pytest.warns(commonwatt.CommonwattWarning, match="no pv_per_kw, so the sweep's larger sizes count as free"):
        run(write_study(tmp_path, NEIGHBOURS, 1, method="alone", **keys))


def test_the_classes_take_the_keys_of_their_files(tmp_path):
    write_study(tmp_path, NEIGHBOURS)
    keys = yaml.safe_load((tmp_path / "community.yaml").read_text())
    community = commonwatt.Community(format=1, **keys)
    assert commonwatt.Study(format=1, scenario=community).scenario.buildings.keys() == ["a", "b"]
    with pytest.raises(ValueError, match="only format 1; upgrade"):
        commonwatt.Study(format=2, scenario=community)


def test_a_file_of_the_other_kind_and_a_mistyped_key_are_named(tmp_path):
    file = write_study(tmp_path, NEIGHBOURS, sweep={"methd": ["admm", "alone"]})
    with pytest.raises(commonwatt.InputError, match=r"sweep, methd: .*did you mean 'method'"):
        run(file)
    with pytest.raises(commonwatt.InputError, match="is a scenario, not a study file"):
        run(tmp_path / "community.yaml")
    with pytest.raises(commonwatt.InputError, match="is a study file"):
        commonwatt.load(file)


def test_check_neither_faults_a_studys_day_nor_takes_a_plan_for_a_study(tmp_path):
    file, scenario = write_study(tmp_path, NEIGHBOURS, 2), tmp_path / "community.yaml"
    commonwatt.study_day(file, "2025-01-28", output=tmp_path / "day")
    for declared in (file, scenario):
        with pytest.raises(commonwatt.InputError, match="one day of a study cannot be audited"):
            commonwatt.check(declared, tmp_path / "day")
    commonwatt.solve(
        scenario, output=tmp_path / "plan", runtime="local", start="2025-01-28", changes={"buildings.b": None}
    )
    with pytest.raises(commonwatt.InputError, match="holds one plan, and no study"):
        commonwatt.check(file, tmp_path / "plan")
    said = CliRunner().invoke(app, ["check", str(scenario), str(tmp_path / "plan")]).stdout
    assert "passes the audit: 1 building(s), 24 step(s)" in said


@pytest.mark.parametrize(
    ("key", "said"),
    [
        ("sharing.fee", r"\(after the change of sharing\.fee\)"),
        ("buildings.a.load", r"\(after the change of buildings\.a\.load\)"),
        (SIZE, r"set 'buildings\.b\.batteries' first"),
    ],
)
def test_a_faulty_change_is_not_blamed_on_the_file(tmp_path, key, said):
    write_study(tmp_path, NEIGHBOURS)
    with pytest.raises(commonwatt.InputError, match=said):
        list(commonwatt.load(tmp_path, {key: "0,02"}).buildings)


@pytest.mark.parametrize(("pv", "notes"), [(-2, 1), ([-0.05] * 24, 0), ([-0.5] * 20 + [90] * 4, 0)])
def test_pv_of_the_wrong_sign_is_noted_and_an_inverters_standby_is_not(tmp_path, pv, notes):
    write_study(tmp_path, [{"id": "a", "pv": pv}], 1)
    assert sum("pv is mostly negative" in note for note in commonwatt.check(tmp_path / "community.yaml").notes) == notes


def test_a_study_that_an_earlier_version_left_unfinished_says_how_to_read_it(tmp_path):
    folder = shutil.copytree(ROOT / "tests/promises/format-1/studies/swept/interrupted", tmp_path / "out")
    for opened in (commonwatt.read_study, commonwatt.report):
        with pytest.raises(commonwatt.InputError, match="read only after it has been started again; run `commonwatt"):
            opened(folder)
