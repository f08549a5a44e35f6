"""No measured input moves a bid from after gate closure, and each of them does from before it.

The real-time market's later clearings are in its own tests. The parking lot makes no bid.
"""

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt import EV
from commonwatt.markets.aggregator.prices import PriceModel
from commonwatt.markets.realtime import Controller
from support import aggregator
from support.markets import at, hours, two_settlement
from support.realtime import office

DAYS = pd.date_range("2024-06-10", "2024-06-19")


def changed(series, since):
    return series.mask(series.index >= since, 1.5 * series + 0.01)


def log(days=DAYS, since=None):
    """Two visits a day, the second overnight. Those that end after `since` take more."""
    stays = [(day + pd.Timedelta(hours=a), day + pd.Timedelta(hours=b)) for day in days for a, b in ((1, 5), (20, 38))]
    return [
        EV(id=k, arrival=a, departure=b, charge_kw=7, energy_kwh=12 if since is not None and b > since else 6)
        for k, (a, b) in enumerate(stays)
    ]


def day_ahead_bid(key=None, since=None):
    index = pd.date_range(DAYS[0], DAYS[-1], freq="1h", tz="UTC")
    data = pd.DataFrame(np.random.default_rng(0).uniform(size=(len(index), 4)), index, ["load", "pv", "spot", "real"])
    if key in data:
        data[key] = changed(data[key], since.tz_localize("UTC"))
    building = {"load": 9 * data["load"], "pv": 9 * data["pv"], "evs": log(since=since if key == "evs" else None)}
    prices = {"day_ahead_price": 0.2 * data["spot"], "real_time_price": 0.2 * data["real"]}
    history = {"days": 3, "gate_closure": "12:00"}
    case = two_settlement(building, horizon=hours(24), history=history, **prices)
    return commonwatt.market("two-settlement", case).tables["bid"]


def fleet_bids(key=None, since=None, lead="12h"):
    prices, days = aggregator.history().copy(), pd.date_range("2024-03-04", "2024-03-13")
    if key in prices:
        prices[key] = changed(prices[key], since.tz_localize(prices.index.tz))
        prices["up"], prices["down"] = (
            np.maximum(prices.up, prices.day_ahead),
            np.minimum(prices.down, prices.day_ahead),
        )
    car = {"mobility": {"visits": log(days, since if key == "visits" else None)}}
    sampling = {"drawn": 6, "kept": 3, "history_days": 14, "lead": lead}
    case = aggregator.scenario(car=car, markets=aggregator.markets(prices), scenarios=sampling)
    return aggregator.plan(case).tables["bids"]


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
@pytest.mark.parametrize(
    ("bid", "keys", "gate"),
    [
        (day_ahead_bid, ["load", "pv", "spot", "real", "evs"], "2024-06-17 12:00"),
        (fleet_bids, ["intraday", "up", "down", "visits"], "2024-03-11 12:00"),
        # The day's own auction has cleared by then, and the next has not.
        (fleet_bids, ["day_ahead"], "2024-03-12 00:00"),
        (lambda *change: fleet_bids(*change, lead="36h"), ["day_ahead"], "2024-03-11 00:00"),
    ],
)
def test_only_what_is_known_at_the_gate_shapes_a_bid(bid, keys, gate):
    usual, gate = bid(), pd.Timestamp(gate)
    for key in keys:
        assert bid(key, gate).equals(usual), key
        assert not bid(key, gate - pd.Timedelta(days=4)).equals(usual), key


def test_the_pre_schedule_knows_no_visit_that_is_still_under_way():
    def schedule(since=None):
        expected = {"pv": None, "fleets": [], "history": log(since=since)}
        return Controller(office(expected, {"pv": None}, horizon=hours(24))).schedule

    assert schedule(at(0)).equals(schedule())
    assert not schedule(at(-96)).equals(schedule())


def test_past_visits_in_a_file_make_the_bid_and_the_days_own_are_settled_against_it(tmp_path):
    rows = [f"2024-06-{day} 01:00,2024-06-{day} 02:00,{kwh}" for day, kwh in ((15, 4), (16, 4), (17, 9), (18, 7))]
    (tmp_path / "visits.csv").write_text("\n".join(["arrival,departure,energy_kwh", *rows]))
    text = """
horizon: {start: 2024-06-18 00:00, end: 2024-06-19 00:00, step: 1h, timezone: UTC}
day_ahead_price: 0.1
real_time_price: 0.1
mismatch_penalty: 0.05
grid: {import_limit_kw: 50, export_limit_kw: 50}
history: {days: 2}
realised: {}
buildings: [{id: a, evs: {file: visits.csv, charge_kw: 11}}]
"""
    for booked, bought_kwh in (("", 4), (", visits_known: true", 7)):
        (tmp_path / "scenario.yaml").write_text(text.replace("days: 2", f"days: 2{booked}"))
        figures = commonwatt.market("two-settlement", tmp_path).summary["strategies"]["optimised"]
        assert figures["bid_kwh"] == pytest.approx(-bought_kwh)
        assert figures["realised_profit"] == pytest.approx(-7 * 0.1 - (7 - bought_kwh) * 0.05)


@pytest.mark.filterwarnings("ignore:no visit of")
def test_a_rolling_dispatch_does_not_see_a_car_before_it_comes():
    def battery_kw(energy_kwh):
        late = EV(id="late", arrival=at(2), departure=at(3), charge_kw=9, energy_kwh=energy_kwh)
        building = {"evs": [late], "batteries": [{"capacity_kwh": 10, "charge_kw": 9, "initial_soc": 0}]}
        prices = {"day_ahead_price": 0.3, "real_time_price": 0.3, "realised": {"real_time_price": [0.1, 0.3, 0.3, 0.3]}}
        result = commonwatt.market("two-settlement", two_settlement(building, history={"days": 1}, **prices))
        return result.devices.query("strategy == 'optimised' and scenario == 'realised' and device == 'battery'")

    assert battery_kw(1)[:2].equals(battery_kw(9)[:2])


def test_a_gap_is_not_filled_from_after_the_gate(tmp_path):
    times = pd.date_range("2024-06-01", "2024-06-19", freq="1h", tz="UTC", name="time")
    values = pd.Series(np.where(times < "2024-06-17", 2.0, 50.0), times, name="value")
    values.drop(times[(times >= "2024-06-16 20:00") & (times < "2024-06-17 14:00")]).to_csv(tmp_path / "a.csv")
    head = "horizon: {start: 2024-06-18 00:00, end: 2024-06-19 00:00, step: 1h, timezone: UTC}\n"
    (tmp_path / "bid.yaml").write_text(
        head + "day_ahead_price: 0.1\nreal_time_price: 0.1\nmismatch_penalty: 0.05\nhistory: {days: 1}\n"
        "grid: {import_limit_kw: 99, export_limit_kw: 99}\n"
        "buildings: [{id: a, load: {file: a.csv, unit: kW, label: start, fill: linear}}]"
    )
    (tmp_path / "fleet.yaml").write_text(
        head + "batteries: [{capacity_kwh: 1, charge_kw: 1}]\nscenarios: {history_days: 14}\n"
        "markets: {imbalance_penalty: 0.1, day_ahead: {price: 2},\n"
        "  intraday: {price: {spot: {file: a.csv, unit: EUR/kWh, label: start, fill: linear}}}}"
    )
    with pytest.warns(commonwatt.CommonwattWarning, match="fill: linear"):
        bid = commonwatt.market("two-settlement", tmp_path / "bid.yaml").tables["bid"]
        model = PriceModel(commonwatt.load_market("aggregator", tmp_path / "fleet.yaml"))
        assert model.observed(model.first, model.gate).intraday == pytest.approx(2)
    assert bid["bid_kw"].to_numpy() == pytest.approx(-2)
