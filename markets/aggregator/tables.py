"""The result's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from commonwatt.community.spec import Array
from commonwatt.coordinator import summary
from commonwatt.coordinator.certificate import Round
from commonwatt.markets.aggregator.fleet import Fleet
from commonwatt.markets.aggregator.replanning import Delivery
from commonwatt.markets.aggregator.trading import BidProblem, Outcome


def bids_table(times: pd.DatetimeIndex, problem: BidProblem, outcome: Outcome) -> pd.DataFrame:
    """A row per block. `total_kw` is the curve itself: all that clears at the block's price."""
    blocks = [
        (curve.market, step, curve.side, curve.limits[step, block], volumes[step, block])
        for curve, volumes in zip(problem.curves, outcome.volumes_kw, strict=True)
        for step, block in zip(*np.nonzero(volumes), strict=True)
    ]
    types = {"market": "str", "step": "int64", "side": "str", "price": "float64", "volume_kw": "float64"}
    bids = pd.DataFrame(blocks, columns=list(types)).astype(types)
    bids = bids.groupby(["market", "step", "side", "price"], as_index=False)[["volume_kw"]].sum()
    bids["merit"] = bids.price.where(bids.side == "sell", -bids.price)
    bids = bids.sort_values(["market", "step", "side", "merit"], ignore_index=True)
    bids["total_kw"] = bids.groupby(["market", "step", "side"]).volume_kw.cumsum()
    starts = times[bids.step.to_numpy()]
    bids.insert(1, "time", starts)
    bids.insert(2, "hour", starts.hour.astype(np.int64))
    return bids.drop(columns=["step", "merit"])


def scenarios_table(
    times: pd.DatetimeIndex, problem: BidProblem, outcome: Outcome, fleet: Fleet, power_kw: Array
) -> pd.DataFrame:
    """Prices, positions and money, by scenario and step."""
    count, steps = outcome.profit.shape
    paid = fleet.dt * np.einsum("skt,kt->st", fleet.stored_kw(power_kw), fleet.packs.owner_price[:, :steps])
    income = outcome.income | {"owners": paid}
    columns = {
        "probability": np.broadcast_to(problem.probability[:, None], (count, steps)),
        **{f"{name}_price": price for name, price in asdict(problem.prices).items()},
        **{f"{market}_kw": position_kw for market, position_kw in outcome.position_kw.items()},
        "imbalance_kw": outcome.imbalance_kw,
        "fleet_kw": power_kw.sum(axis=1),
        **{f"{name}_income": money for name, money in income.items() if name != "fleet"},
        "wear_cost": paid - income["fleet"],
        "profit": outcome.profit,
    }
    keys = {"scenario": np.arange(count).repeat(steps), "time": times[np.tile(np.arange(steps), count)]}
    return pd.DataFrame(keys | {name: values.ravel() + 0.0 for name, values in columns.items()})


def devices_table(times: pd.DatetimeIndex, ids: Sequence[str], fleet: Fleet, power_kw: Array) -> pd.DataFrame:
    count, devices, steps = power_kw.shape
    energy_kwh = fleet.energy_kwh(np.pad(power_kw, ((0, 0), (0, 0), (0, fleet.shape[2] - steps))))
    columns = {
        "scenario": np.arange(count).repeat(devices * steps),
        "device": pd.Categorical.from_codes(np.tile(np.arange(devices).repeat(steps), count), pd.Index(ids)),
        "time": times[np.tile(np.arange(steps), count * devices)],
        "plugged_in": fleet.needs.plugged[:, :, :steps].ravel() > 0,
        "driving_kwh": fleet.needs.driving_kwh[:, :, :steps].ravel(),
        "charge_kw": np.maximum(power_kw, 0.0).ravel(),
        "discharge_kw": np.maximum(0.0 - power_kw, 0.0).ravel(),
        "energy_kwh": energy_kwh[:, :, :steps].ravel(),
    }
    return pd.DataFrame(columns, copy=False)


def risk_table(times: pd.DatetimeIndex, problem: BidProblem, outcome: Outcome) -> pd.DataFrame:
    aversion = problem.aversion
    columns = {
        "time": times[np.unique(aversion.period, return_index=True)[1]],
        "weight": aversion.weight,
        "expected_profit": problem.probability @ aversion.by_period(outcome.profit),
        "cvar": outcome.cvar,
    }
    return pd.DataFrame(columns)


def iterations_table(log: Sequence[Round]) -> pd.DataFrame:
    """The objective and the bound are blank until the first check."""
    table = summary.iterations_table(log).rename(columns={"cost": "objective", "lower_bound": "bound"})
    table[["objective", "bound"]] *= -1
    return table


def delivery_tables(times: pd.DatetimeIndex, ids: Sequence[str], delivery: Delivery) -> Mapping[str, pd.DataFrame]:
    rows, bids = [], []
    for replan in delivery.replans:
        plan, planned_at = replan.plan, times[replan.first]
        rows.append((planned_at, plan.outcome.expected_profit, plan.outcome.objective, plan.bound, plan.gap))
        bids.append(bids_table(times[replan.first :], replan.problem, plan.outcome))
        bids[-1].insert(0, "planned_at", times[np.full(len(bids[-1]), replan.first)])
    tables = {
        "replans": pd.DataFrame(rows, columns=["planned_at", "expected_profit", "objective", "bound", "gap"]),
        "replan_bids": pd.concat(bids, ignore_index=True),
    }
    if delivery.problem and delivery.outcome:
        steps = scenarios_table(times, delivery.problem, delivery.outcome, delivery.fleet, delivery.power_kw)
        tables["delivery"] = steps.drop(columns=["scenario", "probability"])
        devices = devices_table(times, ids, delivery.fleet, delivery.power_kw)
        tables["delivery_devices"] = devices.drop(columns="scenario")
    return tables
