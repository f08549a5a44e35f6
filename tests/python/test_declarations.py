"""No route around the checks, short reprs, DataFrames in, and wide tables out."""

import inspect
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel, ValidationError
from typer.testing import CliRunner

import commonwatt as cw
from commonwatt.cli.main import app
from commonwatt.community.spec import Spec, keys_of
from commonwatt.markets import KINDS
from support import ROOT

BATTERY = {"capacity_kwh": 10, "charge_kw": 5}
HOURS = pd.date_range("2025-06-03 10:00", periods=2, freq="h")
ROUTES = {
    "call": lambda keys: cw.Battery(**BATTERY | keys),
    "model_copy": lambda keys: cw.Battery(**BATTERY).model_copy(update=keys),
    "copy": lambda keys: cw.Battery(**BATTERY).copy(update=keys),
    "copy.replace": lambda keys: cw.Battery(**BATTERY).__replace__(**keys),
    "model_construct": lambda keys: cw.Battery.model_construct(**BATTERY | keys),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_every_route_is_checked(route):
    assert route({"charge_kw": "7"}).charge_kw == 7
    with pytest.raises(ValidationError, match=r"a share is written 0\.9 for 90%") as refusal:
        route({"charge_efficiency": 90})
    assert [(e["type"], e["loc"]) for e in refusal.value.errors()] == [("less_than_equal", ("charge_efficiency",))]
    with pytest.raises(ValidationError, match="did you mean 'wear_cost'"):
        route({"wearcost": 1})
    with pytest.raises(ValidationError, match="swap them"):
        route({"min_soc": 0.9, "max_soc": 0.1})


def test_a_copy_of_a_horizon_forgets_what_the_old_one_worked_out(in_code):
    horizon = in_code.horizon
    assert (horizon.steps, horizon.dt) == (2, 1)
    for copy in (horizon.model_copy(update={"step": "30min"}), horizon._trusted_copy({"step": horizon.step / 2})):
        assert (copy.steps, copy.dt) == (4, 0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_checked_copy_keeps_every_other_key(tmp_path, kind):
    def compare(spec):
        for key in list(keys_of(spec))[:1]:
            copy = spec.model_copy(update={key: keys_of(spec)[key]})
            for name, value in spec:
                assert (
                    np.array_equal(getattr(copy, name), value)
                    if hasattr(value, "shape")
                    else getattr(copy, name) == value
                )
        for _, value in spec:
            for inner in value[:2] if isinstance(value, tuple) else [value]:
                if isinstance(inner, Spec):
                    compare(inner)

    compare(cw.load_market(kind, cw.generate(tmp_path, example=kind)))


def test_a_declaration_owns_its_values(in_code):
    array = np.array([1.0, 2.0])
    series = pd.Series(array, HOURS, copy=False)
    building = cw.Building(id="a", load=series, pv=array)
    array[0] = 99
    member = building.member(in_code.parameters())
    assert member.load_kw.tolist() == member.pv_kw.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        building.pv[0] = 5
    with pytest.raises(ValueError, match="read-only"):
        building.load.values.iloc[0] = 5


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        (pd.DataFrame({"a": 1.0, "b": 2.0}, HOURS), "has 2 columns; pick one"),
        (pd.Series(HOURS), "holds times"),
        (pd.Series(["1,5", "2"], HOURS), "must hold numbers"),
        (pd.Series([1.0, 2.0], pd.to_datetime(["2025-06-03", None])), "blank time"),
        (np.ma.masked_equal([1.0, -999.0], -999.0), "value 2 is blank"),
        ({"spot": 0.1, "margn": 0.02}, "did you mean 'margin'"),
    ],
)
def test_what_is_no_series_is_refused(load, expected):
    with pytest.raises(ValidationError, match=expected):
        cw.Building(id="a", load=load)


def test_times_as_text_are_not_dropped_in_silence():
    with pytest.warns(cw.CommonwattWarning, match="pd.to_datetime"):
        cw.Building(id="a", load=pd.Series([1.0, 2.0], HOURS.astype(str)))


@pytest.mark.parametrize("verb", [cw.solve, cw.compare, cw.market])
def test_settings_are_in_the_signature(verb):
    assert {"gap", "time_limit", "best_effort"} <= inspect.signature(verb).parameters.keys()
    with pytest.raises(cw.InputError, match="unknown setting 'timelimit'; did you mean 'time_limit'"):
        verb("community.yaml", timelimit=5)


def test_every_public_field_is_documented():
    for name in cw.__all__:
        public = getattr(cw, name)
        assert public.__doc__, name
        if isinstance(public, type) and issubclass(public, BaseModel):
            listed = re.findall(r"^ {4}(\w+): ", inspect.cleandoc(public.__doc__), re.MULTILINE)
            assert sorted(listed) == sorted(public.model_fields), name


def test_reprs_are_short_at_any_size(in_code):
    visits = [cw.EV(id=k, arrival=HOURS[0], departure=HOURS[1], energy_kwh=1, charge_kw=7) for k in range(50)]
    year = pd.Series(1.0, pd.date_range("2025", periods=8760, freq="h"))
    buildings = [cw.Building(id=f"b{k}", load=year, pv=year.to_numpy(), evs=visits) for k in range(30)]
    large = in_code.model_copy(update={"buildings": buildings})
    assert "<30 buildings: b0, b1, b2, b3, b4, ...>" in repr(large) == str(large)
    assert max(len(repr(each)) for each in (large, large.buildings, buildings[0])) < 400
    assert "and 20 more" in large._repr_html_()


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
def test_html_is_escaped(community):
    community = community.with_changes({"name": "<script>", "buildings.lab.id": "<script>"})
    result = cw.solve(community, "uncontrolled", runtime="local")
    for shown in (community, community.buildings, community.buildings[0], result):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script>" not in shown._repr_html_()


def test_rows_of_a_dataframe_are_declarations(in_code):
    visits = pd.DataFrame({"arrival": HOURS, "departure": HOURS + pd.Timedelta("1h"), "energy_kwh": 2, "charge_kw": 7})
    assert [visit.id for visit in cw.Building(id="a", evs=visits).evs] == ["ev1", "ev2"]
    table = pd.DataFrame({"load": [1, 2], "tariff.import_price": [0.3, None]}, ["a", "b"])
    for community in (in_code.model_copy(update={"buildings": table}), in_code.with_changes({"buildings": table})):
        assert [(b.id, b.load, b.tariff.import_price) for b in community.buildings] == [("a", 1, 0.3), ("b", 2, None)]


LOAD = pd.DataFrame({"lab": 1.0, "shop": 2.0}, HOURS)


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ({"pv": LOAD.rename(columns={"lab": "Lab"})}, "pv: there is no building 'Lab'; did you mean 'lab'"),
        ({"table": pd.DataFrame({"id": ["lab", "shop", "barn"]})}, "no column for building 'barn'"),
        ({"table": pd.DataFrame({"id": ["lab", "shop"], "load": 3})}, "building lab: load is given twice"),
        ({"batteries": pd.DataFrame([BATTERY])}, "batteries, row 1: names no building"),
        ({"batteries": pd.DataFrame([BATTERY | {"building": "lab", "minsoc": 0}])}, "did you mean 'min_soc'"),
    ],
)
def test_frames_that_disagree_are_refused(frames, expected):
    with pytest.raises(cw.InputError, match=expected):
        cw.buildings_from(load=LOAD, **frames)


def test_a_wide_table_keeps_the_order_and_never_sums(in_code):
    result = cw.solve(in_code, end="2025-06-03 14:00", runtime="local")
    assert result.wide("flows", "load_kw").iloc[1].to_dict() == {"lab": 2, "shop": 6, "barn": 1}
    assert list(result.wide("flows", ["pv_kw", "load_kw"]))[:2] == [("pv_kw", "lab"), ("pv_kw", "shop")]
    assert result.wide("devices", "charge_kw")["shop", "van"].isna().tolist() == [True, True, False, False]
    assert all(len(result.wide(name)) <= len(table) for name, table in result.tables.items())
    with pytest.raises(cw.InputError, match="did you mean 'net_kw'"):
        result.wide("flows", "net")
    with pytest.raises(cw.InputError, match="several rows"):
        cw.wide(result.flows, "net_kw", columns=[])
    with pytest.raises(cw.InputError, match="only a community with a `network`"):
        _ = result.buses


def test_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/python.md").read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    for line in re.findall(r"^commonwatt (.*)", page, re.MULTILINE):
        assert CliRunner().invoke(app, shlex.split(line), catch_exceptions=False).exit_code == 0
    assert cw.read_result("tuesday").cost == pytest.approx(names["tuesday"].cost)
