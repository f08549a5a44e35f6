"""Studies that plan on forecasts, and are costed by what really happened."""

import numpy as np
import pandas as pd
import pytest

from commonwatt import CommonwattWarning, InputError, SolverError
from commonwatt.local_solvers.running import RunningBuilding
from commonwatt.operation import replanning
from commonwatt.studies import jobs
from support.planning import battery
from support.studies import run, write_study

pytestmark = pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
# Two weeks before the studies start, and three days of them.
TIMES = pd.date_range("2025-01-13", "2025-01-30", freq="1h", inclusive="left", tz="Europe/Lisbon", name="time")
START, HOUR = 14 * 24, TIMES.hour.to_numpy()
SUN = np.maximum(np.sin((HOUR - 7) / 10 * np.pi), 0).round(6) * (HOUR > 7)
EVENING = {"bands": [{"from": "17:00", "to": "21:00", "price": 0.5}], "default": 0.2}
EMPTY = battery(10, 5, 1.0, initial_soc=0.0)


def column(name):
    return {"file": "series.csv", "column": name}


def study(folder, series, buildings, days=1, scenario=None, **keys):
    folder.mkdir(exist_ok=True)
    pd.DataFrame(series, TIMES).to_csv(folder / "series.csv")
    usual = {"forecast": "yesterday", "replan_every": "6h", "bills": False}
    return write_study(folder, buildings, days, scenario, **usual | keys)


def car(arrival, departure, energy_kwh, id="ev", **more):
    times = {"arrival": f"2025-01-{arrival}", "departure": f"2025-01-{departure}"}
    return {"id": id, **times, "energy_kwh": energy_kwh, "charge_kw": 7, **more}


def priced(import_price, **more):
    return {"tariff": {"import_price": import_price, "export_price": 0.0}, **more}


@pytest.fixture
def acted(monkeypatch):
    """The powers of each building's devices in each step that is run, in order."""
    steps, close = [], RunningBuilding.close

    def recorded(building, *shares):
        close(building, *shares)
        steps.append((building.net_kw[-1], {run.store.device: run.powers_kw[-1] for run in building._present}))

    monkeypatch.setattr(RunningBuilding, "close", recorded)
    return steps


def street(folder, changed_from, **keys):
    """Everything that can be measured differs from a step of the second day on, and prices from the next midnight."""
    rng, later = np.random.default_rng(3), np.arange(len(TIMES)) >= START + changed_from
    unpublished = later & (np.arange(len(TIMES)) >= START + 48)
    series = {
        "a_kw": 1 + 2 * rng.random(len(TIMES)) + 3 * later,
        "b_kw": 2 * rng.random(len(TIMES)) * (1 - 0.5 * later),
        "pv_kw": 9 * SUN * rng.random(len(TIMES)) * (1 + later),
        "price": 0.1 + 0.3 * rng.random(len(TIMES)) + unpublished,
        "fee": 0.02 + 0.05 * unpublished,
    }
    guests = [car("28 12:20", "28 20:00", 30, "guest"), car("29 20:00", "30 09:00", 40, "late")] * bool(later.any())
    a = {"id": "a", "load": column("a_kw"), "batteries": [battery()], "evs": [car("28 06:00", "29 07:00", 35), *guests]}
    a["sheddable_loads"] = [{"id": "air", "share": 0.3, "cost": 0.3}]
    b = {"id": "b", "load": column("b_kw"), "pv": column("pv_kw"), "pv_curtailable": True, "batteries": [battery()]}
    b["connection"] = {"export_limit_kw": 2}
    scenario = priced(column("price"), sharing={"fee": column("fee")}, feeder={"peak_price": 0.3})
    return study(folder, series, [a, b], 3, scenario, gap=0.02, **keys)


@pytest.mark.parametrize(("method", "forecast"), [("admm", "typical"), ("central", "yesterday")])
def test_nothing_after_a_moment_changes_a_decision_or_a_cost_before_it(tmp_path, acted, method, forecast):
    # The plan at 12:00 on the second day comes before 13:00, when the third day's prices are out.
    moment, tables = 24 + 12, []
    for name, changed_from in (("as it was", 999), ("changed", moment)):
        tables.append(run(street(tmp_path / name, changed_from, method=method, forecast=forecast)))
    first, second = acted[: 2 * 72], acted[2 * 72 :]
    assert first[: 2 * moment] == second[: 2 * moment]
    assert first[2 * moment : 2 * moment + 2] != second[2 * moment : 2 * moment + 2]
    # The car follows the plan of 12:00 until 18:00, and that plan knew of no change.
    assert [own["ev"] for _, own in first[2 * moment : 2 * 42 : 2]] == [own["ev"] for _, own in second[72:84:2]]
    pd.testing.assert_frame_equal(*(table.drop(columns="seconds")[:1] for table in tables), check_exact=True)
    assert tables[0]["failed_plans"].sum() == 0 and tables[0]["cost"][1] != tables[1]["cost"][1]


def test_perfect_foresight_does_see_the_change(tmp_path):
    keys = {"forecast": "perfect", "replan_every": "12h"}
    costs = [run(street(tmp_path / str(step), step, **keys))["cost"][0] for step in (999, 24)]
    assert costs[0] != pytest.approx(costs[1])


def test_perfect_is_the_study_without_the_key(tmp_path):
    home = {"id": "home", "load": column("kw") | {"forecast": "typical"}, "batteries": [EMPTY]}
    series = {"kw": np.random.default_rng(0).random(len(TIMES))}
    table = run(study(tmp_path, series, [home], 2, priced(EVENING), forecast="perfect", replan_every="1d"))
    plain = run(write_study(tmp_path, [home | {"load": column("kw")}], 2, priced(EVENING)))
    pd.testing.assert_frame_equal(table.drop(columns="seconds"), plain.drop(columns="seconds"))


@pytest.mark.parametrize("method", ["admm", "central", "alone"])
def test_days_that_repeat_are_played_as_with_foresight(tmp_path, method):
    home = {"id": "home", "load": column("kw"), "pv": column("pv_kw"), "batteries": [battery(initial_soc=0.0)]}
    series, keys = {"kw": 1 + 2 * (HOUR > 16), "pv_kw": 3 * SUN}, {"forecast": ["perfect", "yesterday", "typical"]}
    table = run(study(tmp_path, series, [home], 2, priced(EVENING), method=method, **keys))
    (best,) = set(run(write_study(tmp_path, [home], 2, priced(EVENING), method="central")).groupby("case").cost.sum())
    assert table.groupby("case")["cost"].sum().tolist() == pytest.approx([best] * 3, rel=3e-3)
    assert table["plans"].tolist() == [4] * 6 and table["load_error_kw"].max() < 1e-9


@pytest.mark.parametrize(("evening_kw", "bought_dear_kwh"), [(0.5, 0), (2.0, 0), (3.0, 4)])
def test_between_plans_a_battery_follows_the_real_load(tmp_path, evening_kw, bought_dear_kwh):
    """Yesterday's evening took 2 kW, so 8 kWh are bought for it. None is exported, and none is left unused."""
    load_kw = np.where((HOUR >= 17) & (HOUR < 21), np.where(np.arange(len(TIMES)) < START, 2.0, evening_kw), 0.0)
    home = {"id": "home", "load": column("kw"), "batteries": [EMPTY | {"wear_cost": 0.001}]}
    (day,) = run(study(tmp_path, {"kw": load_kw}, [home], 1, priced(EVENING), replan_every="1d")).itertuples()
    assert day.grid_purchases == pytest.approx(0.2 * 8 + 0.5 * bought_dear_kwh, abs=0.01)
    assert day.export_kwh == pytest.approx(0, abs=0.01)
    assert day.load_error_kw == pytest.approx(abs(evening_kw - 2) * 4 / 24)


def test_a_battery_serves_a_neighbour_s_real_load(tmp_path):
    load_kw = np.where((HOUR >= 17) & (HOUR < 21), np.where(np.arange(len(TIMES)) < START, 2.0, 1.0), 0.0)
    members = [{"id": "home", "load": column("kw")}, {"id": "store", "batteries": [EMPTY | {"wear_cost": 0.001}]}]
    (day,) = run(study(tmp_path, {"kw": load_kw}, members, 1, priced(EVENING), replan_every="1d")).itertuples()
    assert (day.shared_kwh, day.export_kwh, day.stored_kwh) == pytest.approx((4, 0, 4), abs=0.02)


def test_a_visit_is_unknown_until_it_arrives(tmp_path):
    """It charges at full power from 17:30 until the plan of 18:00, which waits for the cheap hours."""
    home = {"id": "home", "evs": [car("27 17:30", "27 23:00", 10)]}
    table = run(study(tmp_path, {"kw": 0}, [home], 1, priced(EVENING), forecast=["perfect", "typical"]))
    assert table["cost"].tolist() == pytest.approx([0.2 * 10, 0.5 * 3.5 + 0.2 * 6.5], rel=2e-3)
    assert table["shortfalls"].sum() == 0


@pytest.mark.parametrize(("published", "cost"), [("12:00", 0.1 * 5), ("24:00", 0.9 * 5)])
def test_a_price_is_unknown_until_it_is_published(tmp_path, published, cost):
    """Only a plan that knows the dear second day fills the battery on the first, against its losses."""
    second = np.arange(len(TIMES)) >= START + 24
    series = {"price": np.where(second, 0.9, 0.1), "kw": 5.0 * (HOUR == 3)}
    home = {"id": "home", "load": column("kw"), "batteries": [EMPTY | {"wear_cost": 0.001}]}
    table = run(study(tmp_path, series, [home], 2, priced(column("price")), prices_published=published))
    assert table["grid_purchases"].sum() == pytest.approx(0.1 * 5 + cost, abs=0.01)


def test_a_user_s_own_forecast_is_what_the_plans_see(tmp_path):
    series = {"kw": 1.0, "guess_kw": 1.0 + (HOUR < 6)}
    home = {"id": "home", "load": column("kw") | {"forecast": column("guess_kw")}}
    (day,) = run(study(tmp_path, series, [home])).itertuples()
    assert (day.cost, day.load_error_kw) == pytest.approx((0.2 * 24, 0.25))


def test_real_overloads_and_shortfalls_are_counted_and_the_study_goes_on(tmp_path):
    load_kw = 1.0 + 9 * np.isin(np.arange(len(TIMES)), [START + 8, START + 9])
    home = {"id": "home", "load": column("kw"), "connection": {"import_limit_kw": 9}}
    shop = {"id": "shop", "evs": [car("27 14:00", "27 16:00", 20)]}
    file = study(tmp_path, {"kw": load_kw}, [home, shop], 3, {"feeder": {"import_limit_kw": 8}})
    with pytest.warns(CommonwattWarning) as caught:
        table = run(file)
    assert table["shortfalls"].tolist() == [3, 0, 0] and table["failed_plans"].sum() == 0
    assert table.loc[0, ["shortfall_kwh", "overload_kwh", "feeder_overload_kw"]].tolist() == pytest.approx([6, 6, 2])
    assert "shop, ev, 2025-01-27 16:00 WET: needs 20 kWh by then and got 14" in str([str(w.message) for w in caught])


def test_batteries_and_cars_without_a_plan_keep_the_feeder_s_limit(tmp_path):
    load_kw = 1.0 + 6 * (np.arange(len(TIMES)) == START + 8)
    members = [{"id": "home", "load": column("kw"), "evs": [car("27 13:00", "27 17:00", 12)]}]
    members.append({"id": "store", "batteries": [battery(4, 2, 1.0, initial_soc=1.0, wear_cost=0.01)]})
    (day,) = run(study(tmp_path, {"kw": load_kw}, members, 1, {"feeder": {"import_limit_kw": 5}})).itertuples()
    assert (day.peak_kw, day.shortfalls) == pytest.approx((5, 0))


@pytest.mark.parametrize(("failing", "instead"), [(3, "the last plan went on"), (1, "ran without a plan")])
def test_a_plan_that_fails_ends_nothing(tmp_path, monkeypatch, failing, instead):
    calls, run_method = [], replanning.run_method

    def fails_once(own):
        calls.append(own)
        if len(calls) == failing:
            raise SolverError("HiGHS gave up")
        return run_method(own)

    monkeypatch.setattr(replanning, "run_method", fails_once)
    file = study(tmp_path, {"kw": 1}, [{"id": "home", "load": 1, "batteries": [EMPTY]}], 2, priced(EVENING))
    with pytest.warns(CommonwattWarning, match=f"{instead}: HiGHS gave up"):
        table = run(file)
    assert table["failed_plans"].tolist() == [1, 0] and table["status"].tolist() == ["feasible", "optimal"]
    assert table["cost"].sum() == pytest.approx(0.2 * 48, rel=2e-3)


def test_a_resumed_study_and_one_on_two_workers_end_the_same(tmp_path, monkeypatch):
    file, record = street(tmp_path, 30, replan_every="12h"), jobs.Recorder.record

    def stops(recorder, job, outcome):
        record(recorder, job, outcome)
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(jobs.Recorder, "record", stops)
        run(file, tmp_path / "out")
    whole = run(file)
    pd.testing.assert_frame_equal(run(file, tmp_path / "out").drop(columns="seconds"), whole.drop(columns="seconds"))
    assert run(file, actors=2)["cost"].tolist() == pytest.approx(whole["cost"].tolist(), rel=1e-3)
    assert "Load error" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_day_on_which_the_clock_changes_has_a_plan_for_each_hour(tmp_path):
    horizon = {"start": "2025-10-25", "end": "2025-10-27", "step": "30min", "timezone": "Europe/Lisbon"}
    file = write_study(tmp_path, [{"id": "home", "load": [1] * 98}], 1, {"horizon": horizon}, forecast="typical")
    with pytest.warns(CommonwattWarning, match="home, load, have no values before the study's start"):
        table = run(file)
    assert table["plans"].tolist() == [24, 25] and table["cost"].tolist() == pytest.approx([4.8, 5.0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replan_every": "90min"}, "90min is not a whole number of 60min steps"),
        ({"replan_every": "2d"}, "at least once a day"),
        ({"forecast": "tomorrow"}, "'perfect', 'yesterday' or 'typical'"),
        ({"prices_published": "noon"}, "not a time of day"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run(study(tmp_path, {"kw": 1}, [{"id": "home", "load": 1}], **keys))


def test_a_community_in_tables_is_forecast_from_their_earlier_rows(tmp_path):
    (tmp_path / "buildings.csv").write_text("id\nhome\n")
    pd.DataFrame({"building": "home", "load_kw": HOUR / 10}, TIMES).to_csv(tmp_path / "rows.csv")
    file = write_study(
        tmp_path, {"file": "buildings.csv", "series": "rows.csv"}, 1, forecast="typical", replan_every="1d"
    )
    (day,) = run(file).itertuples()
    assert (day.cost, day.load_error_kw) == pytest.approx((0.2 * 27.6, 0), abs=1e-9)


def test_an_overload_that_only_some_cases_share_names_them(tmp_path):
    home = {"id": "home", "evs": [car("27 06:00", "27 18:00", 7)]}
    scenario = priced(0.2, feeder={"import_limit_kw": 4})
    keys = {"forecast": ["perfect", "yesterday"], "method": ["admm", "uncontrolled"]}
    with pytest.warns(CommonwattWarning) as caught:
        run(study(tmp_path, {"kw": 0.0}, [home], scenario=scenario, **keys))
    (overload,) = [str(each.message) for each in caught if "as metered" in str(each.message)]
    assert overload.startswith("cases 2, 4 (uncontrolled): as metered: feeder")
