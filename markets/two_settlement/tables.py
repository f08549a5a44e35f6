"""Plans as tables, and the money that they make."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.errors import Shortfall
from commonwatt.community.store import Store
from commonwatt.local_solvers.shortfalls import limit_shortfalls, shortfalls_in
from commonwatt.markets.frames import Block, device_block, stacked
from commonwatt.markets.two_settlement.bidding import Plan
from commonwatt.markets.two_settlement.market import MARKET_STORES, Market
from commonwatt.markets.two_settlement.outcomes import REALISED
from commonwatt.markets.two_settlement.owed import owed_cost

INCOMES = ("day_ahead_income", "real_time_income")
COSTS = ("penalty", "pv_cost", "battery_cost", "ev_cost", "shedding_cost", "generation_cost", "owed_cost")
AMOUNTS = ("bid_kwh", "mismatch_kwh", "curtailed_kwh", "shed_kwh")
_LINES = {"curtailment": "pv_cost", "wear": "battery_cost", "shedding": "shedding_cost"}
JOINT = "all"


def _labelled(strategies: Mapping[str, Sequence[Plan]]) -> list[tuple[dict[str, Any], Plan]]:
    return [
        ({"strategy": name, "scenario": plan.day.outcome.name}, plan)
        for name, plans in strategies.items()
        for plan in plans
    ]


def unmet(market: Market, strategies: Mapping[str, Sequence[Plan]]) -> Iterator[tuple[dict[str, Any], Shortfall]]:
    horizon, limits = market.horizon, (market.params.import_limit_kw, market.params.export_limit_kw)
    for label, plan in _labelled(strategies):
        pairs = list(zip(plan.day.asked, plan.schedules, strict=True))
        found = limit_shortfalls(None, "grid", np.sum([one.net_kw(own) for one, own in pairs], axis=0), limits, horizon)
        yield from (
            (label, short) for short in found + [each for pair in pairs for each in shortfalls_in(*pair, horizon)]
        )


def plan_tables(market: Market, strategies: Mapping[str, Sequence[Plan]]) -> dict[str, pd.DataFrame]:
    labelled = _labelled(strategies)
    makers = {"settlement": _settlement, "flows": _flows, "devices": _devices}
    tables = {
        name: stacked(market.horizon, [label | block for label, plan in labelled for block in make(market, plan)])
        for name, make in makers.items()
    }
    tables["profits"] = pd.DataFrame([label | row for label, plan in labelled for row in _profits(market, plan)])
    tables["bid"] = pd.DataFrame({"time": market.horizon.times, "bid_kw": strategies["optimised"][0].bid_kw[0]})
    if "separate_bids" in strategies:
        tables["members"] = _members(tables["profits"])
    return tables


def figures(profits: pd.DataFrame, strategy: str) -> dict[str, float | None]:
    """A strategy's expected figures, and its profit on the realised day. None where it has no plan."""
    keys = ["profit", *INCOMES, *COSTS, *AMOUNTS]
    by_day = profits[profits["strategy"] == strategy].groupby("scenario")[keys].sum()
    expected = by_day.drop(index=REALISED, errors="ignore").mean()
    values = {key: None if np.isnan(expected[key]) else float(expected[key]) for key in keys}
    realised = float(by_day["profit"][REALISED]) if REALISED in by_day.index else None
    first = {key: values[key] for key in ("penalty", "curtailed_kwh")}
    return {"profit": values["profit"], "realised_profit": realised} | first | values


def _bidders(plan: Plan) -> list[tuple[str, list[int]]]:
    """Each bidder's name, and the members behind its bid."""
    members = plan.day.members
    if len(plan.bid_kw) == 1:
        return [(JOINT, list(range(len(members))))]
    return [(member.id, [k]) for k, member in enumerate(members)]


def _settlement(market: Market, plan: Plan) -> Iterator[Block]:
    outcome = plan.day.outcome
    for (name, behind), bid_kw in zip(_bidders(plan), plan.bid_kw, strict=True):
        yield {
            "bidder": name,
            "time": np.arange(market.horizon.steps),
            "bid_kw": bid_kw,
            "delivered_kw": -np.sum([plan.day.members[k].net_kw(plan.schedules[k]) for k in behind], axis=0),
            "day_ahead_price": outcome.day_ahead_price,
            "real_time_price": outcome.real_time_price,
        }


def _flows(market: Market, plan: Plan) -> Iterator[Block]:
    for member, schedule in zip(plan.day.members, plan.schedules, strict=True):
        *_, (_, curtailed_kw, _), (_, _, voluntary_kw), (_, _, involuntary_kw) = member.powers(schedule)
        yield {
            "building": member.id,
            "time": np.arange(market.horizon.steps),
            "load_kw": member.load_kw,
            "pv_kw": member.pv_kw - curtailed_kw,
            "curtailed_kw": curtailed_kw,
            "voluntary_shed_kw": voluntary_kw,
            "involuntary_shed_kw": involuntary_kw,
            "net_kw": member.net_kw(schedule),
        }


def _devices(market: Market, plan: Plan) -> Iterator[Block]:
    for member, schedule in zip(plan.day.members, plan.schedules, strict=True):
        for powers in list(member.powers(schedule))[: -len(MARKET_STORES)]:
            yield {"building": member.id} | device_block(*powers, market.horizon.dt)


def _profits(market: Market, plan: Plan) -> Iterator[dict[str, Any]]:
    dt = market.horizon.dt
    for (name, behind), block in zip(_bidders(plan), _settlement(market, plan), strict=True):
        mismatch_kw = block["delivered_kw"] - block["bid_kw"]
        row = dict.fromkeys((*INCOMES, *COSTS, *AMOUNTS), 0.0) | {
            "day_ahead_income": dt * block["day_ahead_price"] @ block["bid_kw"],
            "real_time_income": dt * block["real_time_price"] @ mismatch_kw,
            "penalty": dt * market.penalty @ np.abs(mismatch_kw),
            "bid_kwh": dt * block["bid_kw"].sum(),
            "mismatch_kwh": dt * np.abs(mismatch_kw).sum(),
        }
        for k in behind:
            for store, charge_kw, discharge_kw in plan.day.members[k].powers(plan.schedules[k]):
                row[_line(store)] += store.cost(charge_kw, discharge_kw, dt)
                row["curtailed_kwh"] += dt * charge_kw.sum() * (store.account == "curtailment")
                row["shed_kwh"] += dt * discharge_kw.sum() * (store.account == "shedding")
                if visit := plan.day.staying[k].get(store.device):
                    held_kwh = store.energy_kwh(charge_kw, discharge_kw, dt)[-1]
                    row["owed_cost"] += owed_cost(
                        visit, held_kwh, market.charging_price(plan.day.outcome), market.horizon
                    )
        yield {"bidder": name, "profit": sum(row[key] for key in INCOMES) - sum(row[key] for key in COSTS), **row}


def _line(store: Store) -> str:
    return "ev_cost" if store.is_vehicle else _LINES.get(store.account, "generation_cost")


def _members(profits: pd.DataFrame) -> pd.DataFrame:
    """Each building gets what its own bid would make, and the joint bid's gain in proportion to its mismatch."""
    expected = profits[profits["scenario"] != REALISED]
    alone = expected[expected["strategy"] == "separate_bids"].groupby("bidder", sort=False)
    profit, mismatch_kwh = alone["profit"].mean(), alone["mismatch_kwh"].mean()
    gain = expected.loc[expected["strategy"] == "optimised", "profit"].mean() - profit.sum()
    share = mismatch_kwh / mismatch_kwh.sum() if mismatch_kwh.sum() > 1e-9 else 1 / len(profit)
    columns = {"profit": profit + gain * share, "profit_alone": profit, "mismatch_alone_kwh": mismatch_kwh}
    return pd.DataFrame(columns).rename_axis("building").reset_index()
