"""Checks a result from its tables: every device in every scenario, the bids' clearing, and the money."""

from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.audit.findings import MARKET_TOLERANCE, Auditor
from commonwatt.community.audit.rows import Columns
from commonwatt.community.result import Result
from commonwatt.community.spec import Array
from commonwatt.markets.aggregator.bidding import TRIPS, prepare
from commonwatt.markets.aggregator.curves import MARKETS
from commonwatt.markets.aggregator.fleet import Fleet, draw_fleet
from commonwatt.markets.aggregator.prices import PriceModel
from commonwatt.markets.aggregator.replanning import real_fleet
from commonwatt.markets.aggregator.risk import aversion
from commonwatt.markets.aggregator.scenario import Scenario


def read_inputs(scenario: Scenario) -> None:
    day = prepare(scenario)
    if scenario.replanning:
        day.model.cleared_day_ahead  # noqa: B018 (reading it is the check)


def audit(scenario: Scenario, result: Result) -> list[str]:
    """What is wrong with a result. The trips are drawn again from its seed."""
    summary, tables = result.summary, result.tables
    # The first release always speculated.
    markets = scenario.markets._trusted_copy({} if "speculation" in summary else {"speculation": True})
    scenario = scenario.with_seed(summary["settings"]["seed"])._trusted_copy({"markets": markets})
    # The default has changed, so only a stated number of scenarios binds a result.
    count = scenario.scenarios.kept if "kept" in scenario.scenarios.model_fields_set else summary["scenarios"]
    auditor = Auditor(scenario.horizon, MARKET_TOLERANCE)
    fleet = draw_fleet(scenario, count, scenario.random(TRIPS))
    if len(tables["devices"]) != np.prod(fleet.shape) or len(tables["scenarios"]) != count * fleet.shape[2]:
        return ["the tables do not hold a row for every scenario, device and step"]
    steps = _columns(tables["scenarios"], (count, -1))
    _check_operation(auditor.of("plan"), scenario, fleet, steps, tables["devices"], tables["bids"])
    _check_objective(auditor.of("summary"), scenario, steps, summary, tables["risk"])
    unmet_kwh = steps["probability"][:, 0] @ fleet.needs.unmet_kwh.sum(axis=1)
    auditor.of("summary").equal(summary["unmet_kwh"], unmet_kwh, "unmet_kwh is off", "kWh")
    _check_totals(auditor.of("bids"), tables["bids"])
    if not markets.speculation:
        _check_reach(auditor.of("bids"), fleet, tables["bids"], np.zeros(fleet.shape[2]))
    if summary.get("out_of_sample"):
        _check_fresh_draws(auditor.of("out_of_sample"), scenario, tables["out_of_sample"], summary["out_of_sample"])
    if "delivery" in tables:
        steps, auditor = _columns(tables["delivery"], (1, -1)), auditor.of("delivery")
        real = PriceModel(scenario).observed(0, len(tables["delivery"]))
        for name in ("day_ahead", "intraday", "up", "down"):
            auditor.equal(steps[f"{name}_price"], getattr(real, name), f"the {name} price is off")
        devices, bids = tables["delivery_devices"], _standing_bids(result)
        _check_operation(auditor, scenario, real_fleet(scenario), steps, devices, bids)
        if not markets.speculation:
            _check_reach(auditor, real_fleet(scenario), bids[bids.market != "day_ahead"], steps["day_ahead_kw"][0])
        auditor.equal(summary["realised_profit"], steps["profit"].sum(), "the realised profit is off")
    return auditor.audit.faults


def _columns(table: pd.DataFrame, shape: tuple[int, ...]) -> Columns:
    names = table.columns.difference(["scenario", "device", "time", "plugged_in"])
    return {name: table[name].to_numpy(np.float64).reshape(shape) for name in names}


def _check_operation(
    auditor: Auditor, scenario: Scenario, fleet: Fleet, steps: Columns, devices: pd.DataFrame, bids: pd.DataFrame
) -> None:
    _check_devices(auditor, fleet, _columns(devices, (*fleet.shape[:2], -1)), steps)
    _check_markets(auditor, scenario, fleet.rating_kw, bids, steps)
    income = sum(values for name, values in steps.items() if name.endswith("_income"))
    auditor.equal(steps["profit"], income - steps["wear_cost"], "a step's profit is off")


def _check_devices(auditor: Auditor, fleet: Fleet, plans: Columns, steps: Columns) -> None:
    packs, needs, dt = fleet.packs, fleet.needs, fleet.dt
    charge_kw, discharge_kw, energy_kwh = plans["charge_kw"], plans["discharge_kw"], plans["energy_kwh"]
    done = np.s_[..., : charge_kw.shape[2]]
    auditor.between(charge_kw, 0.0, needs.plugged[done] * packs.charge_kw, "a device's charging", "kW")
    auditor.between(discharge_kw, 0.0, needs.plugged[done] * packs.discharge_kw, "a device's discharging", "kW")
    auditor.never_both(charge_kw, discharge_kw, "a device charges and discharges")
    auditor.equal(plans["driving_kwh"], needs.driving_kwh[done], "a vehicle's driving is off", "kWh")
    stored_kwh = dt * (packs.charge_efficiency * charge_kw - discharge_kw / packs.discharge_efficiency)
    earlier_kwh = np.roll(energy_kwh, 1, axis=2)
    earlier_kwh[:, :, :1] = packs.initial_kwh
    due_kwh = packs.retention * earlier_kwh + stored_kwh - plans["driving_kwh"]
    auditor.equal(energy_kwh, due_kwh, "a device's energy is off", "kWh")
    auditor.between(energy_kwh, needs.low_kwh[done], packs.high_kwh, "a device's energy", "kWh")
    auditor.equal(steps["fleet_kw"], (charge_kw - discharge_kw).sum(axis=1), "the fleet's power is off", "kW")
    payment = packs.owner_price[done] * stored_kwh
    auditor.equal(steps["owners_income"], payment.sum(axis=1), "the owners' payment is off")
    cycled_kwh = dt * (charge_kw + discharge_kw) - plans["driving_kwh"]
    wear = packs.throughput_cost * cycled_kwh + packs.discharge_wear_cost * dt * discharge_kw
    auditor.equal(steps["wear_cost"], wear.sum(axis=1), "the wear is off")


def _check_markets(auditor: Auditor, scenario: Scenario, rating_kw: float, bids: pd.DataFrame, steps: Columns) -> None:
    markets, dt, spot = scenario.markets, scenario.horizon.dt, steps["day_ahead_price"]
    half_spread = markets.intraday.spread / 2 if markets.intraday else 0.0
    prices = {
        "day_ahead": (spot, spot),
        "intraday": (steps["intraday_price"] + half_spread, steps["intraday_price"] - half_spread),
        "balancing": (steps["down_price"], steps["up_price"]),
    }
    auditor.between(spot, steps["down_price"], steps["up_price"], "the day-ahead price")
    auditor.at_least(bids.volume_kw.to_numpy(), 0.0, "a bid's volume is below zero", "kW")
    for market in MARKETS:
        venue, own = getattr(markets, market), bids[bids.market == market]
        cap_kw = 0.0 if venue is None else venue.max_kw
        if cap_kw is None:
            cap_kw = rating_kw if markets.speculation else np.inf
        curves_kw = own.groupby(["time", "side"]).volume_kw.sum().to_numpy()
        auditor.at_most(curves_kw, cap_kw, f"a {market} curve's volume is above its cap", "kW")
        bought, sold = (
            _cleared_kw(scenario, own, side, price) * (price != spot if market == "balancing" else 1.0)
            for side, price in zip(("buy", "sell"), prices[market], strict=True)
        )
        auditor.equal(steps[f"{market}_kw"], bought - sold, f"the {market} position is off", "kW")
        earned = dt * (sold * prices[market][1] - bought * prices[market][0])
        auditor.equal(steps[f"{market}_income"], earned, f"the {market} income is off")
    imbalance_kw, traded_kw = steps["imbalance_kw"], sum(steps[f"{name}_kw"] for name in MARKETS)
    auditor.equal(imbalance_kw, steps["fleet_kw"] - traded_kw, "the imbalance is off", "kW")
    every = np.array(list(prices.values()))
    worst = np.where(imbalance_kw > 0, every.max(axis=(0, 1)), every.min(axis=(0, 1)))
    settled = -dt * (imbalance_kw * worst + markets.imbalance_penalty * np.abs(imbalance_kw))
    auditor.equal(steps["imbalance_income"], settled, "the imbalance's settlement is off")


def _check_reach(auditor: Auditor, fleet: Fleet, bids: pd.DataFrame, held_kw: Array) -> None:
    """No curve takes the position that is held beyond what the plugged-in devices can do."""
    for side, power_kw, sign in (("buy", fleet.packs.charge_kw, -1), ("sell", fleet.packs.discharge_kw, 1)):
        most_kw = (fleet.needs.plugged * power_kw).sum(axis=1).max(axis=0)[: len(held_kw)] + sign * held_kw
        curves_kw = bids[bids.side == side].groupby(["time", "market"]).volume_kw.sum().groupby("time").max()
        bid_kw = curves_kw.reindex(auditor.horizon.times[: len(held_kw)], fill_value=0.0).to_numpy()
        auditor.at_most(bid_kw, np.maximum(most_kw, 0.0), f"a curve would {side} more than the fleet can", "kW")


def _check_totals(auditor: Auditor, bids: pd.DataFrame) -> None:
    bids = bids.iloc[np.argsort(bids.price.where(bids.side == "sell", -bids.price).to_numpy())]
    due_kw = bids.groupby(["market", "time", "side"]).volume_kw.cumsum()
    auditor.equal(bids.total_kw.to_numpy(), due_kw.to_numpy(), "total_kw is off", "kW")


def _cvar(profit: Array, probability: Array, confidence: float) -> float:
    """By its definition as a maximum, which one of the profits attains."""
    return float((profit - np.maximum(profit[:, None] - profit, 0.0) @ probability / (1 - confidence)).max())


def _check_fresh_draws(auditor: Auditor, scenario: Scenario, draws: pd.DataFrame, figures: dict[str, Any]) -> None:
    profit = draws["profit"].to_numpy()
    auditor.equal(figures["expected_profit"], profit.mean(), "the expected profit is off")
    worst = _cvar(profit, np.full(len(profit), 1 / len(profit)), scenario.risk.confidence)
    auditor.equal(figures["horizon_cvar"], worst, "the CVaR is off")
    error = profit.std() / np.sqrt(max(len(profit) - 1, 1))
    auditor.equal(figures["standard_error"], error, "the standard error is off")


def _cleared_kw(scenario: Scenario, bids: pd.DataFrame, side: str, price: Array) -> Array:
    cleared_kw, own = np.zeros(price.shape), bids[bids.side == side]
    for time, limit, volume_kw in zip(own.time, own.price, own.volume_kw, strict=True):
        if (step := round(scenario.horizon.position(time))) < price.shape[1]:
            cleared_kw[:, step] += volume_kw * (price[:, step] < limit if side == "buy" else price[:, step] >= limit)
    return cleared_kw


def _check_objective(
    auditor: Auditor, scenario: Scenario, steps: Columns, summary: dict[str, Any], table: pd.DataFrame
) -> None:
    probability, risk = steps["probability"][:, 0], aversion(scenario.risk, scenario.horizon)
    auditor.equal(probability.sum(), 1.0, "the sum of the probabilities is off")
    expected = float(probability @ steps["profit"].sum(axis=1))
    auditor.equal(summary["expected_profit"], expected, "the expected profit is off")
    for part in (name for name in steps if name.endswith(("_income", "_cost"))):
        auditor.equal(summary["profit_parts"][part], probability @ steps[part].sum(axis=1), f"{part} is off")
    worst = _cvar(steps["profit"].sum(axis=1), probability, risk.confidence)
    auditor.equal(summary["horizon_cvar"], worst, "horizon_cvar is off")
    profits = risk.by_period(steps["profit"])
    cvar = np.array([_cvar(profit, probability, risk.confidence) for profit in profits.T])
    auditor.equal(summary["cvar"], cvar.sum(), "the CVaR is off")
    for key, due in {"weight": risk.weight, "expected_profit": probability @ profits, "cvar": cvar}.items():
        auditor.equal(table[key].to_numpy(), due, f"the risk table's {key} is off")
    auditor.equal(summary["objective"], expected + risk.weight @ cvar, "the objective is off")
    auditor.at_most(summary["objective"], summary["bound"], "the objective is above its bound")


def _standing_bids(result: Result) -> pd.DataFrame:
    """The first plan's day-ahead bids, and for each step the other bids of the latest plan before it."""
    first, later = result.tables["bids"], result.tables["replan_bids"]
    if later.empty:
        return first[first.market == "day_ahead"]
    origins = pd.DatetimeIndex(result.tables["replans"].planned_at)
    latest = origins[origins.searchsorted(pd.DatetimeIndex(later.time), "right") - 1]
    return pd.concat([first[first.market == "day_ahead"], later[pd.DatetimeIndex(later.planned_at) == latest]])
