"""Looking buildings up, `with_changes`, and the `start`, `end` and `changes` of a run."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import commonwatt as cw
from commonwatt.api.changes import as_planned
from commonwatt.cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
LATER = {"horizon.start": "2025-06-03 12:00", "horizon.end": "2025-06-03 14:00"}


def test_a_building_is_found_by_id_or_position(community):
    buildings = community.buildings
    assert buildings.keys() == ["lab", "shop", "barn"]
    assert [buildings["shop"].id, buildings[0].id, buildings[-1].id] == ["shop", "lab", "barn"]
    assert [each.id for each in buildings[::-2]] == ["barn", "lab"]
    assert ("lab" in buildings, "lap" in buildings) == (True, False)
    with pytest.raises(KeyError, match="did you mean 'lab'"):
        buildings["lap"]
    with pytest.raises(IndexError, match="no position 3"):
        buildings[3]


def test_changes_reach_the_plan_and_leave_the_original(community, members):
    changes = {"sharing.fee": 0.02, "buildings.*.batteries.*.capacity_kwh": 30, "buildings.*.pv.scale": 2}
    changed = community.with_changes(changes | {"buildings.shop.load": [9, 9]})
    assert changed.parameters().fee.tolist() == [0.02, 0.02]
    lab, shop = members(changed)["lab"], members(changed)["shop"]
    assert (lab.pv_kw.tolist(), lab.stores[0].high_kwh[0], shop.load_kw.tolist()) == ([16, 12], 30, [9, 9])
    lab = members(community)["lab"]
    assert (lab.pv_kw.tolist(), lab.stores[0].high_kwh[0]) == ([8, 6], 10)


def test_a_later_change_sees_an_earlier_one(community):
    added = {"buildings.barn.batteries": [cw.Battery(capacity_kwh=1, charge_kw=1)]}
    resized = {"buildings.barn.batteries.0.charge_kw": 3}
    for changed in (community.with_changes(added | resized), community.with_changes(added).with_changes(resized)):
        assert changed.buildings["barn"].batteries[0].charge_kw == 3


def test_buildings_are_renamed_removed_and_added(community, members):
    changed = community.with_changes({"buildings.lab.batteries.battery": None, "buildings.shop": None})
    assert changed.buildings["lab"].batteries == ()
    changed = changed.with_changes({"buildings.1.id": "stable"})
    assert changed.buildings.keys() == list(members(changed)) == ["lab", "stable"]
    changed = changed.with_changes({"buildings": [*changed.buildings, {"id": "new", "load": 2}]})
    assert list(members(changed)) == ["lab", "stable", "new"]


def test_load_takes_the_same_changes(in_files, tmp_path):
    loaded = cw.load(tmp_path / "scenario", {"buildings.lab": None, "buildings.2.load": 7})
    assert (loaded.buildings.keys(), loaded.buildings["barn"].load) == (["shop", "barn"], 7)


@pytest.mark.parametrize("route", ["with_changes", "model_copy"])
def test_a_new_horizon_brings_its_own_values_and_visits(community, members, route):
    assert community.horizon.steps == 2
    horizon = community.horizon.model_copy(update={"start": "2025-06-03 11:00", "end": "2025-06-03 14:00"})
    changes = {"horizon": horizon}
    later = community.with_changes(changes) if route == "with_changes" else community.model_copy(update=changes)
    assert members(later)["shop"].load_kw.tolist() == [6, 7, 8]
    assert [visit.id for visit in later.buildings["shop"].evs] == ["van"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"sharing.fees": 1}, "sharing.fees: unknown key 'fees'; did you mean 'fee'"),
        ({"tarif.import_price": 1}, "did you mean 'tariff'"),
        ({"building.*.load": 1}, "did you mean 'buildings'"),
        ({"buildings.lap.load": 1}, "matches nothing; there is no building 'lap'; did you mean 'lab'"),
        ({"buildings.lap": None}, "did you mean 'lab'"),
        ({"buildings.*.bateries.*.charge_kw": 1}, "did you mean 'batteries'"),
        ({"buildings.barn.batteries.*.charge_kw": 1}, "matches nothing"),
        ({"buildings.barn.lode": 1}, "buildings.barn.lode: unknown key"),
        ({"buildings.*.batteries.*.charge_efficiency": 90}, r"buildings.lab.batteries.0.charge_efficiency: 90 .*0\.9"),
        ({"buildings.barn.id": "lab"}, "duplicate building id 'lab'"),
        ({"buildings.*": None}, "leave out every building"),
        ({"horizon.end": "2025-06-03 09:00"}, "end must come after start"),
    ],
)
def test_a_mistake_is_refused_at_once(community, changes, expected):
    with pytest.raises(cw.InputError, match=expected):
        community.with_changes(changes)


def test_later_edits_of_a_value_do_not_reach_the_change(community, members):
    values, series = [3, 4], pd.Series([5.0, 6.0], community.horizon.times)
    changed = community.with_changes({"buildings.lab.load": values, "buildings.shop.load": series})
    values[0] = series.iloc[0] = 99
    assert [members(changed)[name].load_kw.tolist() for name in ("lab", "shop")] == [[3, 4], [5, 6]]


def test_a_file_in_a_change_lies_beside_the_scenario(in_files, members):
    changed = in_files.with_changes({"buildings.shop.pv": {"file": "meters.csv", "column": "roof_kw"}})
    assert members(changed)["shop"].pv_kw.tolist() == [8, 6]


def test_a_band_keeps_its_hours_when_its_price_changes(in_code):
    bands = {"bands": [{"price": 0.3, "days": "tue", "from": "00:15", "to": "11:00"}], "default": 0.1}
    changed = in_code.with_changes({"tariff.import_price": bands})
    changed = changed.with_changes({"tariff.import_price.bands.0.price": 0.5})
    assert changed.parameters().import_price.tolist() == [0.5, 0.1]


def test_a_period_cuts_lists_and_refuses_to_move_them(community):
    community = community.with_changes({"tariff.import_price": [0.1, 0.3], "buildings.barn.load": [2, 3]})
    result = cw.solve(community, "uncontrolled", start="2025-06-03 11:00", runtime="local")
    assert result.wide("flows", "load_kw").to_numpy().tolist() == [[2, 6, 3]]
    assert result.tables["tariffs"]["import_price"].tolist() == [0.3]
    with pytest.raises(cw.InputError, match="has a list with a value for each step from 2025-06-03 10:00"):
        cw.solve(community, start="2025-06-03 11:00", end="2025-06-03 13:00", runtime="local")
    with pytest.raises(cw.InputError, match="start and end: end must come after start"):
        cw.solve(community, start="2025-06-04", runtime="local")


def test_a_stored_result_holds_all_that_its_changes_need(community, tmp_path):
    changes = {
        "buildings.barn.load": pd.Series([2.0, 3.0], pd.date_range("2025-06-03 12:00", periods=2, freq="h")),
        "buildings.barn.batteries": [cw.Battery(capacity_kwh=4, charge_kw=2)],
    }
    period = {"start": pd.Timestamp("2025-06-03 12:00"), "end": "2025-06-03 14:00"}
    result = cw.solve(community, **period, changes=changes, runtime="local", output=tmp_path / "plan")
    again = cw.solve(as_planned(community, result), runtime="local")
    assert again.wide("flows", "load_kw")["barn"].tolist() == [2, 3]
    assert again.cost == pytest.approx(result.cost)
    assert [message["device"] for message in cw.export_ocpp(result, scenario=community)] == ["van"]


@pytest.mark.parametrize(("command", "summary"), [("solve", "summary.json"), ("compare", "admm/summary.json")])
def test_the_commands_take_a_period_and_changes(in_files, tmp_path, command, summary):
    options = ["--start", "2025-06-03 12:00", "--end", "2025-06-03 14:00", "--runtime", "local"]
    options += ["--set", "sharing.fee=0.02", "--set", "buildings.barn.load = 2"]
    arguments = [command, str(tmp_path / "scenario"), "-o", str(tmp_path / "plan"), *options]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    written, changes = json.loads((tmp_path / "plan" / summary).read_text()), {"sharing.fee": 0.02}
    changes["buildings.barn.load"] = 2
    assert written["changes"] == {"start": "2025-06-03 12:00", "end": "2025-06-03 14:00", "set": changes}
    expected = cw.solve(in_files.with_changes(LATER | changes), runtime="local")
    assert written["cost"] == pytest.approx(expected.cost, rel=2e-3)


@pytest.mark.parametrize(
    ("setting", "expected"), [("sharing.fee", "write KEY=VALUE"), ("sharing.fee=[1", "not valid YAML")]
)
def test_a_faulty_set_is_refused(in_files, tmp_path, setting, expected):
    arguments = ["solve", str(tmp_path / "scenario"), "-o", str(tmp_path / "plan"), "--runtime", "local"]
    with pytest.raises(cw.InputError, match=expected):
        CliRunner().invoke(app, [*arguments, "--set", setting], catch_exceptions=False)


def test_check_makes_a_results_changes_again(community, tmp_path):
    changes = {"buildings.*.pv.scale": 2, "buildings.barn": None, "buildings.lab.batteries.*.capacity_kwh": 30}
    period = {"start": "2025-06-03 11:00", "end": "2025-06-03 14:00"}
    cw.solve(community, **period, changes=changes, runtime="local", output=tmp_path / "plan")
    audit = cw.check(community._file or community, tmp_path / "plan")
    assert audit.passed and "buildings.*.pv.scale = 2" in audit.notes[0]
    assert not cw.check(community.with_changes({"buildings.lab.load": 0}), tmp_path / "plan").passed
