"""The released keywords and choices that no signature shows, each held by using it."""

import json

import pandas as pd
import pytest
import yaml

import commonwatt

from .released import RELEASED

LOCAL = {"runtime": "local"}
SETTINGS = {
    "actors": 2,
    "local_solver": "osqp",
    "gap": 0.02,
    "max_iterations": 900,
    "time_limit": 500.0,
    "best_effort": True,
}
MARKET_OPTIONS = {
    "two-settlement": {"gap": 0.02, "time_limit": 500.0, "seed": 7},
    "parking-lot": {"gap": 0.02, "time_limit": 500.0, "seed": 7},
    "realtime": {"method": "genetic", "max_iterations": 1, "seed": 7},
    "aggregator": {"gap": 0.02, "time_limit": 500.0, "max_iterations": 900, "seed": 7},
}


@pytest.fixture
def community(stored):
    return stored / "pilot/community.yaml"


def solved(community, **settings):
    return commonwatt.solve(community, **settings).summary


def compared(community, **settings):
    return commonwatt.compare(community, **settings)["admm"].summary


@pytest.mark.parametrize("planned", [solved, compared])
class TestSettings:
    def test_each_reaches_the_run(self, planned, community):
        assert planned(community, **LOCAL, **SETTINGS)["settings"].items() >= (LOCAL | SETTINGS).items()

    def test_another_solver_is_taken(self, planned, community):
        """Apart from the rest, since only HiGHS takes a time limit."""
        assert planned(community, **LOCAL, solver="SCIPY")["settings"]["solver"] == "SCIPY"

    def test_each_keeps_its_default(self, planned, community):
        spelled_out = planned(community, **RELEASED["settings"] | LOCAL)["settings"]
        assert planned(community, **LOCAL)["settings"] == spelled_out
        assert spelled_out["gap"] == 0.001

    def test_an_unknown_one_is_refused(self, planned, community):
        with pytest.raises((commonwatt.InputError, TypeError), match="patience"):
            planned(community, **LOCAL, patience=None)


@pytest.mark.parametrize("method", RELEASED["methods"])
def test_each_method_plans(community, method):
    assert solved(community, method=method, **LOCAL)["method"] == method


@pytest.mark.parametrize("local_solver", RELEASED["local solvers"])
def test_each_local_solver_plans(community, local_solver):
    assert solved(community, local_solver=local_solver, **LOCAL)["status"] == "optimal"


@pytest.mark.parametrize("example", RELEASED["examples"])
def test_each_example_is_generated(tmp_path, example):
    file = commonwatt.generate(tmp_path, example=example)
    scenario = commonwatt.load(file) if example == "campus" else commonwatt.load_market(example, file)
    assert scenario.horizon.steps > 0


def traded(stored, kind, **options):
    runtime = LOCAL if "runtime" in RELEASED["market options"][kind] else {}
    return commonwatt.market(kind, stored / "markets" / kind / "scenario.yaml", **options | runtime).summary


@pytest.mark.parametrize("kind", RELEASED["market options"])
class TestMarketOptions:
    def test_each_reaches_the_run(self, stored, kind):
        assert traded(stored, kind, **MARKET_OPTIONS[kind])["settings"].items() >= MARKET_OPTIONS[kind].items()

    def test_each_keeps_its_default(self, stored, kind):
        released = json.loads((stored / "markets" / kind / "result/summary.json").read_bytes())
        for options in ({}, RELEASED["market options"][kind]):
            summary = traded(stored, kind, **options)
            # So that plans repeat, a budget of work of the same size has replaced the default time limit.
            budgeted = {"time_limit": None} if "time_limit" in released["settings"] and not options else {}
            assert summary["settings"].items() >= (released["settings"] | budgeted).items()
            assert summary.get("method") == released.get("method")


def test_the_aggregator_takes_a_method_actors_and_an_address(stored, port):
    assert traded(stored, "aggregator", method="central")["method"] == "central"
    assert traded(stored, "aggregator", actors=2)["status"] == "optimal"
    # The refusal of a known option names the clash; that of an unknown one would not.
    with pytest.raises(commonwatt.InputError, match=r"address.*runtime\W+local"):
        traded(stored, "aggregator", address=f"127.0.0.1:{port}")


def test_read_series_takes_all_its_keys(tmp_path):
    readings = [("10:00", "0,0"), ("11:00", "1500,0"), ("12:00", ""), ("13:00", "4500,0"), ("14:00", "5000,0")]
    rows = [f"03/06/2025 {clock};{meter};{total}" for meter in "AB" for clock, total in readings]
    (file := tmp_path / "meter.csv").write_text("\n".join(["time;meter;reading", *rows]))
    keys = {
        "unit": "Wh",
        "timezone": "Europe/Lisbon",
        "dates": "day_first",
        "decimal": "comma",
        "where": {"meter": "A"},
    }
    keys |= {"label": "end", "cumulative": True, "fill": "linear"}
    with pytest.warns(commonwatt.CommonwattWarning):
        series = commonwatt.read_series(file, "reading", **keys)
    assert series.index[0] == pd.Timestamp("2025-06-03 10:00", tz="Europe/Lisbon")
    assert series.tolist() == pytest.approx([1.5, 1.5, 1.5, 0.5])


def test_the_keys_of_read_series_keep_their_defaults(stored):
    file = stored / "community/series.csv"
    spelled_out = commonwatt.read_series(file, "pv_kw", **RELEASED["read_series keys"])
    pd.testing.assert_series_equal(commonwatt.read_series(file, "pv_kw"), spelled_out)
    assert spelled_out.tolist() == [9, 14, 13, 7]


def studied(folder, name, keys):
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(keys))
    commonwatt.study(folder / f"{name}.yaml", folder / name, **LOCAL)
    return json.loads((folder / name / "study.json").read_bytes())


def test_the_keys_of_a_study_keep_their_defaults(stored):
    folder, least = stored / "studies/swept", {"scenario": "community.yaml"}
    defaults = {key: value for key, value in RELEASED["study keys"].items() if value is not None}
    assert studied(folder, "least", least) == studied(folder, "spelled-out", defaults | least)


@pytest.mark.parametrize("period", RELEASED["billing periods"])
def test_the_keys_of_a_study_reach_the_run(stored, period):
    settings = {key: value for key, value in SETTINGS.items() if key != "actors"}
    case = {"method": "uncontrolled", "seed": 7, "sample": 1}
    keys = {"name": "Mine", "generate": {"buildings": 2, "parking": True}, "start": "2025-01-28", "end": "2025-01-29"}
    summary = studied(stored, "mine", keys | settings | case | {"billing_period": period, "look_ahead": "6h"})
    assert (summary["name"], summary["billing_period"]) == ("Mine", period)
    assert (summary["start"][:10], summary["end"][:10]) == (keys["start"], keys["end"])
    assert summary["settings"].items() >= settings.items()
    assert summary["cases"][0].items() >= {"method": "uncontrolled", "seed": 7, "look_ahead_hours": 6}.items()
