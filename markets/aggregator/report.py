"""The report on an aggregator's bids."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from commonwatt.community.result import Result
from commonwatt.io.report.charts import bar_chart, line_chart, time_chart
from commonwatt.io.report.page import Chart, Choice, Fact, Page, Section, Table, counted, money, small_share

_MARKETS = {"day_ahead": "Day-ahead", "intraday": "Intraday", "balancing": "Balancing"}
_POWERS = {f"{key}_kw": name for key, name in _MARKETS.items()} | {"imbalance_kw": "Imbalance", "fleet_kw": "Fleet"}
_PRICES = {"day_ahead_price": "Day-ahead", "intraday_price": "Intraday", "up_price": "Up", "down_price": "Down"}
_INCOMES = _MARKETS | {"imbalance": "Imbalance", "owners": "Owners"}
_MOST_SCENARIOS = 50


def page(result: Result) -> Page:
    summary, tables = result.summary, result.tables
    currency, risk = summary["currency"], summary["risk"]
    tail = f"the worst {100 * (1 - risk['confidence']):.3g}%"
    expected, worst = money(summary["expected_profit"], currency), money(summary["horizon_cvar"], currency)
    headline = f"The bids are expected to make {expected}, and {worst} in {tail} of scenarios."
    facts = [
        Fact("Expected profit", expected, "on the scenarios that it was planned for"),
        Fact("CVaR", money(summary["cvar"], currency), f"{tail} of each {risk['period']}, added up"),
        Fact("Objective", money(summary["objective"], currency), f"no plan beats {money(summary['bound'], currency)}"),
        Fact("Proven gap", small_share(summary["gap"]), f"{summary['status']}, by {summary['method']}"),
    ]
    if summary["realised_profit"] is not None:
        played = counted(len(tables["delivery"]), "step")
        facts.insert(
            1, Fact("Realised profit", money(summary["realised_profit"], currency), f"{played} at real prices")
        )
    sections = [
        Section("Bids", [_bids(tables["bids"], tables["scenarios"], currency)]),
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
    return Page(summary["name"], headline, facts, sections, subtitle)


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
    yield bar_chart("profit_parts", "Where the expected profit comes from", incomes, {unit: [*incomes.values()]}, unit)
    series, title = {"Expected": risk.expected_profit, "CVaR": risk.cvar}, f"Profit by {summary['risk']['period']}"
    if summary["risk"]["period"] == "hour":
        yield time_chart("risk", title, risk.time, series, unit)
    else:
        yield bar_chart("risk", title, risk.time.dt.strftime("%d %b"), series, unit)
    if "frontier" in result.tables:
        points = result.tables["frontier"]
        series, across = {"Expected profit": points.expected_profit}, f"CVaR ({summary['currency']})"
        yield line_chart(
            "frontier", "The profit-risk frontier", points.cvar, series, across, unit, mode="lines+markers"
        )
        names = {"weight": "Risk weight", "expected_profit": "Expected profit", "cvar": "CVaR", "gap": "Gap"}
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
