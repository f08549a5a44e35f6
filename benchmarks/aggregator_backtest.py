"""Backtests the aggregator's bids: made from earlier prices only, then cleared against the real ones.

The fleet is the bundled example's, with drawn trips and no payments to or from owners. Every day starts at 60% and
must end there, so a day's profit is minus the cost of its driving. Both sides of each curve reach the fleet's rating.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from aggregator_prices import denmark, slovakia

import commonwatt
from commonwatt.community.errors import CommonwattWarning
from commonwatt.io.scenario.loading import load_spec
from commonwatt.markets.aggregator.bidding import bid_problem
from commonwatt.markets.aggregator.example import write
from commonwatt.markets.aggregator.extensive import Central
from commonwatt.markets.aggregator.prices import PriceModel
from commonwatt.markets.aggregator.replanning import real_fleet
from commonwatt.markets.aggregator.scenario import Group, Scenario

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PENALTY = 0.02
GAP = 1e-3
ZONES = {"DK1": (denmark, "2021-09-01"), "Slovakia": (slovakia, "2025-11-01")}


def example_fleet(vehicles: int) -> Group:
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
        group = load_spec(Path(folder) / "scenario.yaml", Scenario).fleet[0]
    return group.model_copy(update={"vehicles": vehicles, "owner_price": 0.0})


def scenario(prices: pd.DataFrame, day: pd.Timestamp, fleet: Group, day_ahead_only: bool) -> Scenario:
    """A market that is not traded in still sets the price of an imbalance."""
    closed = {"max_kw": 0} if day_ahead_only else {}
    markets = {"day_ahead": {"price": prices.day_ahead}, "imbalance_penalty": PENALTY, "speculation": True}
    if "intraday" in prices:
        markets["intraday"] = {"price": prices.intraday, "spread": 0.002, **closed}
        markets["balancing"] = {"price": prices.imbalance, "max_kw": 0}
    else:
        markets["balancing"] = {"up": prices.up, "down": prices.down, **closed}
    return Scenario(
        horizon={"start": day, "end": day + pd.Timedelta(days=1), "step": "1h", "timezone": str(prices.index.tz)},
        seed=day.day_of_year,
        fleet=[fleet],
        markets=markets,
        scenarios={"fresh": 0},
        risk={"weight": 0.1},
        replanning={"every": "24h" if day_ahead_only else "6h"},
    )


def bid(case: Scenario) -> dict[str, float]:
    result = commonwatt.market("aggregator", case, method="central", gap=GAP)
    imbalance_kwh = result.tables["delivery"].imbalance_kw.abs().sum()
    summary = result.summary
    return {"realised": summary["realised_profit"], "expected": summary["expected_profit"], "imbalance": imbalance_kwh}


def on_arrival(case: Scenario) -> dict[str, float]:
    """Back to 60% at full power, and beyond only where a trip needs it; at the day-ahead price, with no imbalance."""
    fleet = real_fleet(case)
    packs, needs = fleet.packs, fleet.needs
    gain_kwh = needs.plugged[0] * packs.charge_kw * packs.charge_efficiency
    needed_kwh = needs.low_kwh[0].copy()
    for t in range(fleet.shape[2] - 1, 0, -1):
        before_kwh = needed_kwh[:, t] + needs.driving_kwh[0, :, t] - gain_kwh[:, t]
        needed_kwh[:, t - 1] = np.maximum(needed_kwh[:, t - 1], before_kwh)
    power_kw, level_kwh = np.zeros(fleet.shape), packs.initial_kwh[:, 0]
    for t in range(fleet.shape[2]):
        stored_kwh = np.clip(np.maximum(needed_kwh[:, t], packs.low_kwh[:, -1]) - level_kwh, 0.0, gain_kwh[:, t])
        power_kw[0, :, t] = stored_kwh / packs.charge_efficiency[:, 0]
        level_kwh = level_kwh + stored_kwh - needs.driving_kwh[0, :, t]
    draw_kw, wear = fleet.plan_totals(power_kw)[:, 0]
    return {"realised": -(draw_kw @ PriceModel(case).cleared_day_ahead + wear.sum()), "imbalance": 0.0}


def foresight(case: Scenario) -> dict[str, float]:
    neutral = case.model_copy(update={"risk": case.risk.model_copy(update={"weight": 0.0})})
    fleet, real = real_fleet(case), PriceModel(case).observed(0, case.horizon.steps)
    outcome = Central(GAP)(bid_problem(neutral, real, np.ones(1), fleet), fleet).outcome
    return {"realised": outcome.expected_profit, "imbalance": np.abs(outcome.imbalance_kw).sum()}


def backtest(zone: str, folder: Path, days: int, fleet: Group) -> None:
    read, first = ZONES[zone]
    prices, rows = read(folder), []
    for day in pd.date_range(first, periods=days, tz=prices.index.tz):
        both, alone = (scenario(prices, day, fleet, only) for only in (False, True))
        outcomes = {
            "Charging on arrival": on_arrival(both),
            "Day-ahead only": bid(alone),
            "Day-ahead and " + ("intraday" if "intraday" in prices else "balancing"): bid(both),
            "Perfect foresight": foresight(both),
        }
        base = outcomes["Charging on arrival"]["realised"]
        rows += [{"strategy": name, "ahead": found["realised"] > base, **found} for name, found in outcomes.items()]
    for name, own in pd.DataFrame(rows).groupby("strategy", sort=False):
        expected = f"{own.expected.sum():.2f}" if own.expected.notna().any() else ""
        cells = [f"{own.realised.sum():.2f}", expected, f"{own.realised.min():.2f}", f"{own.ahead.sum()} of {days}"]
        print(f"| {zone} | {name} | {' | '.join(cells)} | {own.imbalance.sum():,.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="holds dk1-2021-spot-regulating and okte-sk-2025")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--vehicles", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="one day with two vehicles")
    options = parser.parse_args()
    if not (options.data / "okte-sk-2025").is_dir():
        print(f"Skipped: the measured prices are not in {options.data}; name their folder with --data.")
        return
    days, vehicles = (1, 2) if options.quick else (options.days, options.vehicles)
    warnings.simplefilter("once", CommonwattWarning)
    print(f"{vehicles} vehicles, {days} days; profits in EUR.\n")
    print("| Zone | Strategy | Realised | Expected | Worst day | Days ahead of arrival | Imbalance (kWh) |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for zone in ZONES:
        backtest(zone, options.data, days, example_fleet(vehicles))


if __name__ == "__main__":
    main()
