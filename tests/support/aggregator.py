"""Small aggregator scenarios."""

from functools import cache

import pandas as pd

import commonwatt
from commonwatt.markets.aggregator.example import synthetic_prices
from commonwatt.markets.aggregator.scenario import Scenario

DAY = {"start": "2024-03-12 00:00", "end": "2024-03-13 00:00", "step": "1h", "timezone": "Europe/Copenhagen"}
MOBILITY = {"travel_probability": 0.8, "start_hour": {7: 2, 15: 1}, "distance_km": {20: 2, 80: 1}, "stay_hours": 4}
CAR = {
    "capacity_kwh": 50,
    "charge_kw": 6,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.93,
    "min_soc": 0.2,
    "initial_soc": 0.6,
    "battery_cost_per_kwh": 200,
    "wear_slope": -0.0013,
    "owner_price": 0.05,
    "mobility": MOBILITY,
}
history = cache(synthetic_prices)


def markets(prices=None, **changes):
    prices = history() if prices is None else prices
    return {
        "day_ahead": {"price": prices.day_ahead},
        "intraday": {"price": prices.intraday, "spread": 0.002},
        "balancing": {"up": prices.up, "down": prices.down},
        "imbalance_penalty": 0.02,
    } | changes


def scenario(vehicles=2, kept=4, drawn=40, car=None, **changes):
    keys = {
        "horizon": DAY,
        "fleet": [{"vehicles": vehicles, **CAR, **(car or {})}],
        "markets": markets(),
        "scenarios": {"drawn": drawn, "kept": kept, "history_days": 14},
        "risk": {"weight": 0.1, "confidence": 0.7},
    }
    keys |= changes
    return Scenario(**keys | {"scenarios": {"fresh": 0} | keys["scenarios"]})


def plan(case, method="central", **options):
    """Every result has passed the audit."""
    return commonwatt.market("aggregator", case, method=method, **{"runtime": "local"} | options)


def repeating(day, end="2024-03-12 23:00", timezone=DAY["timezone"]):
    """A history with the same 24 prices on every day."""
    times = pd.date_range(end=end, periods=20 * 24, freq="h", tz=timezone)
    return pd.Series([day[hour] for hour in times.hour], times)
