"""Each market on measured prices and charging logs, on an ordinary day and on one on which the clock goes back."""

import pytest
import yaml

import commonwatt
from support import SHARED, needs_shared

DATA = SHARED / "data"
LOG = {"file": str(DATA / "ev-norway-apartments/Dataset 1_EV charging reports.csv"), "charge_kw": 11}
GARAGE = LOG | {"where": {"Garage_ID": "Bl2"}}
pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")]
DAYS = pytest.mark.parametrize(("day", "steps"), [("10-22", 24), ("10-27", 25)])


def meter(column):
    return {"file": str(DATA / "aew-2019/A.csv"), "column": column, "label": "end"}


def danish(file, column):
    return {"file": str(DATA / "energinet-dk2-2024" / file), "column": column, "unit": "EUR/MWh"}


SITE = {"load": meter("Overall_Consumption_Calc_kW"), "pv": meter("Generation_kW")}
SPOT = danish("Elspotprices.csv", "SpotPriceEUR")


def planned(folder, kind, day, keys, **options):
    """The stored result has passed `check`. Meters and logs are of 2019, and the Danish prices of 2024."""
    horizon = {"start": f"{day} 00:00", "end": f"{day} 24:00", "step": "1h", "timezone": "Europe/Oslo"}
    (folder / "scenario.yaml").write_text(yaml.safe_dump({"horizon": horizon, **keys}))
    result = commonwatt.market(kind, folder / "scenario.yaml", folder / "out", best_effort=True, **options)
    assert commonwatt.check(folder / "scenario.yaml", folder / "out").faults == []
    return result


def spot_of(day):
    prices = commonwatt.read_series(**SPOT, timezone="Europe/Oslo")
    return prices[f"2024-{day}"].tolist()


@DAYS
def test_two_settlement(tmp_path, day, steps):
    keys = {
        "day_ahead_price": spot_of(day),
        "real_time_price": spot_of(day),
        "mismatch_penalty": 0.03,
        "grid": {"import_limit_kw": 100, "export_limit_kw": 100},
        "history": {"days": 3},
        "realised": {"dispatch": "hindsight"},
        "references": ["perfect_foresight"],
        "buildings": [{"id": "site", **SITE, "evs": GARAGE}],
    }
    result = planned(tmp_path, "two-settlement", f"2019-{day}", keys)
    ours, best = result.summary["strategies"]["optimised"], result.summary["references"]["perfect_foresight"]
    assert len(result.tables["bid"]) == steps
    assert ours["realised_profit"] < best["realised_profit"] and best["penalty"] == pytest.approx(0, abs=1e-6)


@DAYS
def test_parking_lot(tmp_path, day, steps):
    prices = {"grid_buy": {"spot": spot_of(day), "margin": 0.1}, "grid_sell": spot_of(day)}
    keys = {"prices": prices, "microgrid": SITE, "lot": {"evs": GARAGE}, "weights": [0.7, 0.3]}
    result = planned(tmp_path, "parking-lot", f"2019-{day}", keys)
    ours, theirs = result.summary["cases"]
    assert len(result.prices) == steps and result.summary["cars"] > 5
    assert (
        ours["microgrid_cost"] <= theirs["microgrid_cost"] + 1e-6 and ours["ev_revenue"] <= theirs["ev_revenue"] + 1e-6
    )


@DAYS
def test_realtime_saves_nothing_at_a_flat_price_and_something_at_the_spot_price(tmp_path, day, steps):
    keys = {"charging_price": 0, "deviation_price": 0, "response_rate": 3000, "control": {"scenarios": 4}}
    keys |= {"expected": {"load": 0, "history": GARAGE}, "actual": {"visits": GARAGE}}
    for price, saves in ((0.25, False), (spot_of(day), True)):
        result = planned(
            tmp_path, "realtime", f"2019-{day}", keys | {"tariff": {"import_price": price, "export_price": 0}}
        )
        ours, theirs = (result.summary["strategies"][name] for name in ("transactive", "unmanaged"))
        assert len(result.tables["schedule"]) == steps
        assert ours["delivered_kwh"] + ours["owed_kwh"] == pytest.approx(theirs["delivered_kwh"] + theirs["owed_kwh"])
        assert ours["profit"] > theirs["profit"] + 0.1 if saves else ours["profit"] == pytest.approx(theirs["profit"])


@DAYS
def test_aggregator(tmp_path, day, steps):
    sides = {
        side: danish("RegulatingBalancePowerdata.csv", f"BalancingPowerPrice{side.title()}EUR")
        for side in ("up", "down")
    }
    keys = {
        "fleet": [{"vehicles": 4, "capacity_kwh": 80, "charge_kw": 11, "discharge_kw": 0, "mobility": {"visits": LOG}}],
        "markets": {"day_ahead": {"price": SPOT}, "balancing": sides, "imbalance_penalty": 0.02},
        "scenarios": {"drawn": 30, "kept": 4, "fresh": 10, "history_days": 14},
    }
    result = planned(tmp_path, "aggregator", f"2024-{day}", keys, runtime="local", gap=0.01)
    assert len(result.tables["scenarios"]) == 4 * steps and set(result.tables["bids"]["side"]) == {"buy"}
    assert result.summary["out_of_sample"]["horizon_cvar"] < result.summary["out_of_sample"]["expected_profit"]
