"""The report on a two-settlement market."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from commonwatt.community.result import Result
from commonwatt.io.report.charts import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    bar_chart,
    line_chart,
    time_chart,
)
from commonwatt.io.report.page import Chart, Choice, Fact, Page, Section, Table, counted, money, number, small_share
from commonwatt.markets.report_colours import coloured

_NAMES = {
    "optimised": "Optimised",
    "uncontrolled": "Uncontrolled",
    "mean_forecast": "Mean forecast",
    "separate_bids": "A bid per building",
    "perfect_foresight": "Perfect foresight",
}
_LINES = {
    "profit": "Expected profit",
    "day_ahead_income": "Day-ahead income",
    "real_time_income": "Real-time income",
    "penalty": "Mismatch penalty",
    "pv_cost": "PV upkeep and curtailment",
    "battery_cost": "Battery costs",
    "ev_cost": "EV costs",
    "owed_cost": "Energy still owed to cars",
    "shedding_cost": "Shedding",
    "generation_cost": "Generation",
    "mismatch_kwh": "Mismatch (kWh)",
    "curtailed_kwh": "Curtailed (kWh)",
    "shed_kwh": "Shed (kWh)",
    "realised_profit": "Realised profit",
}
_COLOURS = {
    "Load": GREY,
    "PV used": ORANGE,
    "Net import": BLUE,
    "Devices, net charge": GREEN,
    "Curtailed": RED,
    "Shed": PURPLE,
    "Optimised": BLUE,
    "Optimised, no batteries": SKY,
    "Uncontrolled": BLACK,
    "Uncontrolled, no batteries": GREY,
}
_MOST_MEMBERS = 200


def page(result: Result) -> Page:
    summary = result.summary
    currency, ours, theirs = summary["currency"], *(summary["strategies"][key] for key in ("optimised", "uncontrolled"))
    headline = f"The bid is expected to make {money(ours['profit'], currency)}"
    if theirs["profit"] is not None and round(theirs["profit"] - ours["profit"], 2):
        headline += f", against {money(theirs['profit'], currency)} with uncontrolled charging"
    if None not in (ours["realised_profit"], theirs["realised_profit"]):
        real = (money(figures["realised_profit"], currency) for figures in (ours, theirs))
        headline = "On the day the bid made {}, against {} with uncontrolled charging. ".format(*real) + headline
    facts = [
        Fact("Expected profit", money(ours["profit"], currency), "negative where purchases outweigh sales"),
        Fact("Mismatch penalty", money(ours["penalty"], currency), f"on {number(ours['mismatch_kwh'], ',.1f')} kWh"),
        Fact("Curtailed PV", f"{number(ours['curtailed_kwh'], ',.1f')} kWh", "expected"),
        Fact("Proven gap", small_share(summary["gap"]), summary["status"]),
    ]
    if summary["dispatch"] is not None:
        realised = money(ours["realised_profit"], currency)
        facts.insert(0, Fact("Realised profit", realised, f"{summary['dispatch']} dispatch"))
    subtitle = (
        f"Two-settlement market: {counted(summary['buildings'], 'building')}, "
        f"{counted(summary['scenarios'], 'scenario')} from {summary['scenario_source']}, "
        f"starting {summary['horizon']['start'][:10]}"
    )
    sections = [
        Section("The bid", list(_bid(result))),
        Section("Strategies", list(_strategies(result))),
        Section("Dispatch", [_dispatch(result)]),
        Section("Members", list(_members(result))),
        Section("Sweeps", list(_sweeps(result))),
    ]
    return coloured(Page(summary["name"], f"{headline}.", facts, sections, subtitle), _COLOURS)


def _optimised(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["strategy"] == "optimised"]


def _bid(result: Result) -> Iterator[Chart]:
    rows = _optimised(result.tables["settlement"])
    realised, possible = rows[rows["scenario"] == "realised"], rows[rows["scenario"] != "realised"].groupby("time")
    powers = {
        "Bid": possible["bid_kw"].mean(),
        "Lowest scenario": possible["delivered_kw"].min(),
        "Highest scenario": possible["delivered_kw"].max(),
    }
    prices = {
        "Day-ahead": possible["day_ahead_price"].mean(),
        "Real-time, expected": possible["real_time_price"].mean(),
    }
    if len(realised):
        powers["Delivered on the day"] = realised["delivered_kw"]
        prices["Real-time on the day"] = realised["real_time_price"]
    times, dashed = powers["Bid"].index, ("Lowest scenario", "Highest scenario")
    caption = "Above zero is a sale."
    yield time_chart("bid", "Bid and delivery", times, powers, "Power (kW)", dashed=dashed, caption=caption)
    yield time_chart("prices", "Prices", times, prices, f"Price ({result.summary['currency']}/kWh)")


def _strategies(result: Result) -> Iterator[Chart | Table]:
    every: Mapping[str, Any] = result.summary["strategies"] | result.summary["references"]
    frame = pd.DataFrame({_NAMES[name]: figures for name, figures in every.items()}, dtype=float).reindex(list(_LINES))
    frame = frame[frame.fillna(0.0).abs().max(axis=1).gt(1e-9) | (frame.index == "profit")].rename(index=_LINES)
    profits = {
        line: frame.loc[line].to_numpy() for line in ("Expected profit", "Realised profit") if line in frame.index
    }
    currency = result.summary["currency"]
    yield bar_chart("strategies", "Profit by strategy", frame.columns, profits, f"Profit ({currency})")
    caption = f"Money is in {currency}. All but the realised profit are means over the scenarios."
    yield Table("strategy_lines", "Where the money goes", frame.rename_axis("Line").reset_index(), caption=caption)


def _dispatch(result: Result) -> Choice:
    flows, devices = _optimised(result.flows), result.devices
    days = sorted(flows["scenario"].unique(), key=lambda name: name != "realised")
    options = {}
    for day in days[:20]:
        total = flows[flows["scenario"] == day].groupby("time").sum(numeric_only=True)
        shed_kw = total["voluntary_shed_kw"] + total["involuntary_shed_kw"]
        series = {"Load": total["load_kw"], "PV used": total["pv_kw"], "Net import": total["net_kw"]}
        if len(devices):
            series["Devices, net charge"] = total["net_kw"] - total["load_kw"] + total["pv_kw"] + shed_kw
        series |= {
            name: kw for name, kw in (("Curtailed", total["curtailed_kw"]), ("Shed", shed_kw)) if kw.max() > 1e-6
        }
        label = "The realised day" if day == "realised" else f"Scenario {day}"
        options[label] = [time_chart(f"dispatch_{day}", label, total.index, series, "Power (kW)")]
    return Choice("Day", options)


def _members(result: Result) -> Iterator[Table]:
    if "members" in result.tables:
        frame = result.tables["members"].head(_MOST_MEMBERS)
        frame = frame.set_axis(["Building", "In the joint bid", "With its own bid", "Own mismatch (kWh)"], axis=1)
        caption = "The joint bid's gain is shared in proportion to the mismatch that each would have by itself."
        yield Table("members", f"Expected profit ({result.summary['currency']})", frame, caption=caption)


def _sweeps(result: Result) -> Iterator[Chart]:
    if "sweeps" not in result.tables:
        return
    currency = result.summary["currency"]
    for parameter, rows in result.tables["sweeps"].groupby("parameter", sort=False):
        name = str(parameter).replace("_", " ")
        across = name.capitalize() + (f" ({currency}/kWh)" if name.endswith("penalty") else "")
        label = rows["strategy"].map(_NAMES) + rows["batteries"].map({True: "", False: ", no batteries"})
        for key, title, unit in (("profit", "Profit", currency), ("curtailed_kwh", "Curtailment", "kWh")):
            lines = rows.assign(label=label).pivot(index="value", columns="label", values=key)
            series = {str(column): lines[column].to_numpy(float) for column in lines}
            chart = f"{parameter}_{key}", f"{title} against the {name}"
            yield line_chart(*chart, lines.index, series, across, f"{title} ({unit})", mode="lines+markers")
    bids = result.tables["sweep_bids"].query("parameter == 'load_scaling_factor'")
    if len(bids):
        lines = bids.pivot(index="time", columns="value", values="bid_kw")
        series = {f"Factor {value:g}": lines[value].to_numpy(float) for value in lines}
        yield time_chart("load_scaling_bids", "Bids by load scaling factor", lines.index, series, "Bid (kW)")
