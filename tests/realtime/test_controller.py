"""The controller sees no future, and serves a live building."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt import InputError
from commonwatt.markets.realtime import Controller, Offer, example
from support import ROOT
from support.realtime import PV_KW, at, driver, office, rows

NOON = 5
STAYING = driver("staying", energy_kwh=45, response_rate=800, departure="18:00")
LATE = driver("late", arrival="13:00")
FUTURES = {
    "pv": {"pv": PV_KW[:NOON] + [0] * 7},
    "load": {"load": [30] * NOON + [60] * 7},
    "arrival": {"drivers": [STAYING, LATE | {"arrival": at("12:00")}]},
    "extra car": {"drivers": [STAYING, LATE, driver("extra", arrival="12:00")]},
    "request": {"drivers": [STAYING, LATE | {"energy_kwh": 35}]},
    "departure": {"drivers": [STAYING | {"departure": at("16:30")}, LATE]},
    "curve": {"drivers": [STAYING | {"changes": [{"time": at("12:00"), "response_rate": 0}]}, LATE]},
}


@pytest.fixture(scope="module")
def unchanged():
    return commonwatt.market("realtime", office(actual={"drivers": [STAYING, LATE]}))


@pytest.mark.parametrize("change", FUTURES)
def test_changing_the_future_leaves_earlier_decisions_unchanged(unchanged, change):
    changed = commonwatt.market("realtime", office(actual={"drivers": [STAYING, LATE]} | FUTURES[change]))
    assert changed.tables["schedule"]["schedule_kw"].equals(unchanged.tables["schedule"]["schedule_kw"])
    for table in ("intervals", "charging"):
        one, other = (rows(result, table).reset_index(drop=True) for result in (unchanged, changed))
        pd.testing.assert_frame_equal(*(part[part["time"].dt.hour < 12] for part in (one, other)), check_exact=True)
        assert not one.equals(other)
    assert rows(changed, "intervals")["price"].iloc[:NOON].any()


@pytest.fixture(scope="module")
def live():
    return office().model_copy(update={"actual": None})


def offers():
    return [Offer(id=name, energy_kwh=15 + name, charge_kw=10, response_rate=400) for name in range(12)]


def test_a_clearing_depends_on_neither_earlier_calls_nor_the_order_of_offers(live):
    controller = Controller(live)
    controller.clear(at("08:00"), load_kw=90, pv_kw=0, offers=offers()[:3])
    first = controller.clear(at("09:00"), load_kw=30, pv_kw=8, offers=offers())
    restarted = Controller(live.model_copy(update={"schedule": controller.schedule.to_numpy()}))
    again = restarted.clear(pd.Timestamp("2024-06-18 07:00:04Z"), load_kw=30, pv_kw=8, offers=offers()[::-1])
    assert first.price == again.price > 0
    assert first.charge_kw == again.charge_kw
    assert first.net_kw == pytest.approx(22 + sum(first.charge_kw.values()))
    assert first.deviation_kw == pytest.approx(first.net_kw - controller.schedule.iloc[2])
    assert first.payments["0"] == pytest.approx(0.8 * first.charge_kw["0"] - first.price * first.reduction_kw["0"])


@pytest.mark.parametrize(("ready_by", "least_kw"), [("11:00", 5), ("10:30", 10), ("08:00", 10)])
def test_no_price_overrides_a_deadline(live, ready_by, least_kw):
    pressed = Offer(id="pressed", energy_kwh=15, charge_kw=10, response_rate=1e5, ready_by=at(ready_by))
    clearing = Controller(live).clear(at("09:00"), load_kw=30, pv_kw=8, offers=[pressed, *offers()])
    assert clearing.price > 0
    assert clearing.charge_kw["pressed"] == pytest.approx(least_kw)


def test_an_empty_lot_clears_at_zero(live):
    clearing = Controller(live).clear(at("09:00"), load_kw=30, pv_kw=8, offers=[])
    assert (clearing.price, clearing.charge_kw, clearing.net_kw) == (0, {}, 22)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": at("19:00")}, "outside the horizon"),
        ({"time": "noon"}, "not a date and time"),
        ({"pv_kw": np.nan}, "pv_kw is nan"),
        ({"load_kw": None}, "load_kw is None"),
        ({"offers": offers() * 2}, "duplicate offer id '0'"),
        ({"offers": [Offer(id="x", energy_kwh=1, charge_kw=1, arrival=at("10:00"))]}, "offer x: the car is not parked"),
    ],
)
def test_a_bad_call_is_named(live, keys, message):
    with pytest.raises(InputError, match=message):
        Controller(live).clear(**{"time": at("09:00"), "load_kw": 30, "pv_kw": 8, "offers": []} | keys)


def test_the_manuals_live_example_runs(tmp_path, monkeypatch):
    (tmp_path / "lot").mkdir()
    example.write(tmp_path / "lot")
    monkeypatch.chdir(tmp_path)
    code = re.search(r"```python\n(.*?)```", Path(ROOT, "docs/realtime.md").read_text(encoding="utf-8"), re.S)[1]
    exec(code, names := {})
    assert set(names["clearing"].charge_kw) == {"bay-7", "bay-9"}
