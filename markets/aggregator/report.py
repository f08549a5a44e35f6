"""The report on an aggregator's bids."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.result import Result
from commonwatt.io.report.charts import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    bar_chart,
    histogram,
    line_chart,
    time_chart,
)
from commonwatt.io.report.page import Chart, Choice, Fact, Page, Section, Table, counted, money, small_share
from commonwatt.markets.report_colours import coloured

_MARKETS = {"day_ahead": "Day-ahead", "intraday": "Intraday", "balancing": "Balancing"}
_POWERS = {f"{key}_kw": name for key, name in _MARKETS.items()} | {"imbalance_kw": "Imbalance", "fleet_kw": "Fleet"}
_PRICES = {"day_ahead_price": "Day-ahead", "intraday_price": "Intraday", "up_price": "Up", "down_price": "Down"}
_INCOMES = _MARKETS | {"imbalance": "Imbalance", "owners": "Owners"}
_COLOURS = {"Imbalance": RED, "Fleet": BLACK, "Up": GREEN, "Down": PURPLE} | {
    name + side: colour
    for name, colour in zip(_MARKETS.values(), (BLUE, ORANGE, GREEN), strict=True)
    for side in ("", ", buy", ", sell")
}
_MOST_SCENARIOS, _MOST_CURVES = 50, 200


def page(result: Result) -> Page:
    summary, tables = result.summary, result.tables
    currency, risk = summary["currency"], summary["risk"]
    tail = f"the worst {100 * (1 - risk['confidence']):.3g}%"
    fresh, planned = summary.get("out_of_sample"), "the scenarios that shaped the bids"
    judged, where = (fresh, f"{fresh['draws']:,} fresh draws") if fresh else (summary, planned)
    expected, worst = money(judged["expected_profit"], currency), money(judged["horizon_cvar"], currency)
    headline = f"On {where}, the bids are expected to make {expected}, and {worst} on average in {tail} of them."

    def fact(label: str, key: str) -> Fact:
        beside = f"; {money(summary[key], currency)} on {planned}" if fresh else ""
        return Fact(label, money(judged[key], currency), f"on {where}{beside}")

    facts = [
        fact("Expected profit", "expected_profit"),
        fact(f"CVaR of the whole profit, {tail}", "horizon_cvar"),
        fact(f"Sum of each {risk['period']}'s own CVaR, {tail}", "cvar"),
        Fact("Objective", money(summary["objective"], currency), f"no plan beats {money(summary['bound'], currency)}"),
        Fact("Proven gap", small_share(summary["gap"]), f"{summary['status']}, by {summary['method']}"),
    ]
    if summary["realised_profit"] is not None:
        played = counted(len(tables["delivery"]), "step")
        facts.insert(
            1, Fact("Realised profit", money(summary["realised_profit"], currency), f"{played} at real prices")
        )
    sections = [
        Section("Bids", [*_curves(result), _bids(tables["bids"], tables["scenarios"], currency)]),
        Section("Profit and risk", list(_profit(result))),
        Section("Scenarios", [_scenarios(tables["scenarios"], currency)]),
        Section("The day, re-planned", list(_delivery(tables, currency))),
        Section("Convergence", list(_convergence(tables, currency))),
    ]
    batteries = f", {summary['batteries']:,} stationary" if summary["batteries"] else ""
    subtitle = (
        f"Aggregator: {counted(summary['vehicles'], 'vehicle')}{batteries}, "
        f"{counted(summary['scenarios'], 'scenario')}, starting {summary['horizon']['start'][:10]}"
    )
    return coloured(Page(summary["name"], headline, facts, sections, subtitle), _COLOURS)


def _curves(result: Result) -> Iterator[Choice]:
    """A chart for each step that has bids, over the range of its scenarios' prices."""
    bids, scenarios, options = result.tables["bids"], result.tables["scenarios"], {}
    for count, time in enumerate(bids.time.drop_duplicates().sort_values()[:_MOST_CURVES]):
        blocks, seen = bids[bids.time == time], scenarios.loc[scenarios.time == time, list(_PRICES)].to_numpy()
        margin = 0.1 * np.ptp(seen) or 0.01
        low, high = seen.min() - margin, seen.max() + margin
        prices, series = np.unique([low, high, *blocks.price.clip(low, high)]), {}
        for (market, side), curve in blocks.groupby(["market", "side"]):
            below = prices[:, None] < curve.price.to_numpy()
            cleared = below * 1.0 if side == "buy" else below - 1.0
            series[f"{_MARKETS[str(market)]}, {side}"] = cleared @ curve.volume_kw.to_numpy()
        label, across = f"{time:%d %b %H:%M %Z}", f"Price ({result.summary['currency']}/kWh)"
        sales, caption = [name for name in series if name.endswith("sell")], "Above zero is a purchase."
        chart = line_chart(
            f"curves_{count}",
            f"Bid curves for {label}",
            prices,
            series,
            across,
            "Power (kW)",
            dashed=sales,
            caption=caption,
        )
        chart.layout["showlegend"] = True
        for trace in chart.data:
            trace["line"]["shape"] = "hv"
        options[label] = [chart]
    if options:
        yield Choice("Step", options)


def _bids(bids: pd.DataFrame, scenarios: pd.DataFrame, currency: str) -> Choice:
    options: dict[str, list[Chart | Table]] = {}
    for market, name in _MARKETS.items():
        own = bids[bids.market == market]
        if own.empty and market != "day_ahead":
            continue
        cleared = (scenarios[f"{market}_kw"] * scenarios.probability).groupby(scenarios.time).sum()
        bought, sold = (
            own[own.side == side].groupby("time").volume_kw.sum().reindex(cleared.index, fill_value=0.0)
            for side in ("buy", "sell")
        )
        series = {"Bid to buy": bought, "Offered to sell": -sold, "Expected to clear": cleared}
        chart = time_chart(
            f"bids_{market}", f"{name} volumes", cleared.index, series, "Power (kW)", areas=[*series][:2]
        )
        price = f"Limit ({currency}/kWh)"
        columns = {"time": "Time", "side": "Side", "price": price, "volume_kw": "Block (kW)", "total_kw": "Curve (kW)"}
        frame = own.assign(time=own.time.map("{:%d %b %H:%M %Z}".format))[list(columns)].rename(columns=columns)
        caption = "A block buys below its limit, or sells at its limit and above."
        options[name] = [
            chart,
            Table(f"curves_{market}", f"{name} curves", frame, {price: ".4f"}, caption, folded=True),
        ]
    return Choice("Market", options)


def _profit(result: Result) -> Iterator[Chart | Table]:
    summary, risk = result.summary, result.tables["risk"]
    parts, unit = summary["profit_parts"], f"Profit ({summary['currency']})"
    incomes = {name: parts[f"{key}_income"] for key, name in _INCOMES.items()} | {"Wear": -parts["wear_cost"]}
    yield bar_chart("profit_parts", "Where the planned profit comes from", incomes, {unit: [*incomes.values()]}, unit)
    period = summary["risk"]["period"]
    if "out_of_sample" in result.tables:
        draws = {"Fresh draws": result.tables["out_of_sample"].profit}
        yield histogram("out_of_sample", "Profit on draws that did not shape the bids", draws, unit, "Draws")
    series = {"Expected": risk.expected_profit, f"CVaR of that {period} alone": risk.cvar}
    title, summed = f"Profit by {period}, on the scenarios that shaped the bids", f"Sum of each {period}'s own CVaR"
    if period == "hour":
        yield time_chart("risk", title, risk.time, series, unit)
    else:
        yield bar_chart("risk", title, risk.time.dt.strftime("%d %b"), series, unit)
    if "frontier" in result.tables:
        points = result.tables["frontier"]
        series, across = {"Expected profit": points.expected_profit}, f"{summed} ({summary['currency']})"
        yield line_chart(
            "frontier", "The profit-risk frontier", points.cvar, series, across, unit, mode="lines+markers"
        )
        names = {"weight": "Risk weight", "expected_profit": "Expected profit", "cvar": summed, "gap": "Gap"}
        yield Table("frontier_points", "Its points", points[list(names)].rename(columns=names), {"Gap": ".3%"})


def _scenarios(scenarios: pd.DataFrame, currency: str) -> Choice:
    totals = scenarios.groupby("scenario").agg(probability=("probability", "first"), profit=("profit", "sum"))
    options = {}
    for number, total in totals.nlargest(_MOST_SCENARIOS, "probability").sort_values("profit").iterrows():
        label = f"{number}: {money(total.profit, currency)}, probability {total.probability:.1%}"
        options[label] = list(_operation(scenarios[scenarios.scenario == number], f"scenario_{number}", currency))
    return Choice("Scenario, worst first", options)


def _operation(steps: pd.DataFrame, name: str, currency: str) -> Iterator[Chart]:
    others = {label: steps[key] for key, label in _PRICES.items() if not steps[key].equals(steps.day_ahead_price)}
    shown = {"Day-ahead": steps.day_ahead_price} | others
    yield time_chart(f"{name}_prices", "Prices", steps.time, shown, f"Price ({currency}/kWh)", dashed=("Up", "Down"))
    powers = {label: steps[column] for column, label in _POWERS.items()}
    caption = "Buying and charging are positive."
    yield time_chart(f"{name}_power", "Positions", steps.time, powers, "Power (kW)", dashed=["Fleet"], caption=caption)


def _delivery(tables: Mapping[str, pd.DataFrame], currency: str) -> Iterator[Chart | Table]:
    if "delivery" in tables:
        yield from _operation(tables["delivery"], "delivery", currency)
    if "replans" in tables:
        replans = tables["replans"]
        frame: dict[str, Any] = {
            "Planned at": replans.planned_at.dt.strftime("%d %b %H:%M %Z"),
            f"Expected from then on ({currency})": replans.expected_profit,
            "Gap": replans.gap,
        }
        yield Table("replans", "Re-plans", pd.DataFrame(frame), {"Gap": ".3%"})


def _convergence(tables: Mapping[str, pd.DataFrame], currency: str) -> Iterator[Chart]:
    if "iterations" in tables:
        log = tables["iterations"].dropna(subset="objective")
        series = {"Best valid plan": log.objective, "Bound": log.bound}
        yield line_chart("convergence", "Closing the gap", log["round"], series, "Round", f"Objective ({currency})")
