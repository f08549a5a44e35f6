"""The report on one plan: the answer first, then the community's day, its members and the proof."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from commonwatt.community.pieces import pieces
from commonwatt.community.result import Result
from commonwatt.io.report import charts, network, terms
from commonwatt.io.report.charts import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from commonwatt.io.report.heat import heat_section
from commonwatt.io.report.members import bills_section, buildings_section, by_step
from commonwatt.io.report.page import Chart, Fact, Page, Section, Table, counted, money, number, percent, small_share
from commonwatt.io.report.typical import is_long, typical_day

METHODS = {
    "admm": "ADMM",
    "central": "Central MILP",
    "alone": "Each alone",
    "uncontrolled": "Uncontrolled",
    "self_consumption": "Self-consumption",
}


def page(result: Result, buildings: Sequence[str] | None = None) -> Page:
    """`buildings` are those to show one by one; by default all of them, or the extremes of a large community."""
    summary = result.summary
    sections = [
        _shortfalls(result),
        _power(result),
        *network.plan_sections(result),
        _prices(result),
        heat_section(result),
        buildings_section(result, buildings),
        bills_section(result),
        _rounds(result),
    ]
    headline = f"{saving_sentence(result)} {_proof_sentence(result)}".strip()
    notes, words = summary.get("warnings", ()), terms.of_plan(summary.get("co2_kg") is not None)
    return Page(summary["name"], headline, _facts(result), sections, _subtitle(result), notes, terms=words)


def saving_sentence(result: Result) -> str:
    summary, currency = result.summary, result.summary["currency"]
    opening = "On metered actuals the period" if summary.get("actuals") else "The plan"
    if shortfalls := summary.get("shortfalls"):
        opening = f"No plan meets every request. The best effort, with {counted(len(shortfalls), 'shortfall')},"
    alone = _cost_alone(result)
    saving = alone - result.cost
    sentence = f"{opening} costs {money(result.cost, currency)}"
    if not np.isfinite(saving):
        return f"{sentence}."
    if round(saving, 2) == 0:
        return f"{sentence}, the same as if each member planned alone."
    # A share of the stand-alone cost means something only where that is a cost, and not an income.
    amount = money(abs(saving), currency) + (f" ({percent(abs(saving / alone))})" if alone > 0 else "")
    return f"{sentence}, which is {amount} {'less' if saving > 0 else 'more'} than if each member planned alone."


def _cost_alone(result: Result) -> float:
    return float(result.bills["cost_alone"].sum(skipna=False))


def _proof_sentence(result: Result) -> str:
    if result.summary.get("gap") is None or result.summary["method"] not in ("admm", "central"):
        return ""
    stopped = "" if result.status == "optimal" else "The proof stopped short of its target. "
    return f"{stopped}The proven gap to the exact optimum is {small_share(result.gap)}."


def _subtitle(result: Result) -> str:
    summary, times = result.summary, result.prices["time"]
    end = times.iloc[-1] + pd.Timedelta(seconds=result.tables["settlement"]["step_seconds"].iloc[0])
    period = f"{times.iloc[0]:%d %b %Y %H:%M} to {end:%d %b %Y %H:%M} ({times.dt.tz})"
    method = METHODS.get(summary["method"], summary["method"])
    return f"{counted(len(result.bills), 'building')} · {period} · {method}"


def _facts(result: Result) -> list[Fact]:
    summary, currency = result.summary, result.summary["currency"]
    margin, emitted = summary["operator_margin"], summary.get("co2_kg")
    kept = f"of which the operator keeps {number(margin)}" if round(margin, 2) else "against going alone"
    return [
        Fact("Saving", money(_cost_alone(result) - result.cost, currency), kept),
        Fact("Shared energy", f"{number(summary['shared_kwh'], ',.1f')} kWh", "between members"),
        Fact("Self-consumption", percent(summary["self_consumption"]), "of local generation"),
        Fact("Self-sufficiency", percent(summary["self_sufficiency"]), "of use is met locally"),
        Fact("Peak import", f"{number(summary['peak_kw'], ',.1f')} kW", "on the feeder"),
        *([] if emitted is None else [Fact("CO2", f"{number(emitted, ',.1f')} kg", "from the grid's power")]),
    ]


def _shortfalls(result: Result) -> Section:
    frame = pd.DataFrame(result.summary.get("shortfalls") or []).rename(columns=str.capitalize)
    return Section("What could not be met", [Table("shortfalls", "Shortfalls", frame)] if len(frame) else [])


def _power(result: Result) -> Section:
    totals = result.tables["totals"]
    times = totals["time"]
    exchange = {
        "Shared between members": totals["shared_kw"],
        "Feeder": totals["feeder_kw"],
        "Load less solar, without devices": totals["base_deficit_kw"] - totals["base_surplus_kw"],
        "Import limit": totals["import_limit_kw"],
        "Export limit": -totals["export_limit_kw"],
    }
    feeder = charts.time_chart(
        "feeder",
        "The feeder, and power shared",
        times,
        {label: values for label, values in exchange.items() if values.notna().any()},
        "Power (kW)",
        areas=["Shared between members"],
        dashed=list(exchange)[2:],
        colours=dict(zip(exchange, (GREEN, BLUE, GREY, RED, PURPLE), strict=True)),
        caption="The feeder carries the sum of all members' net loads; import is positive.",
    )
    return Section("Power flows", [*_balance(result, times), feeder])


def _balance(result: Result, times: "pd.Series") -> list[Chart]:
    meter, power = ["load_kw", "pv_kw", "grid_import_kw", "grid_export_kw"], ["charge_kw", "discharge_kw"]
    flows = reduce(add, (by_step(piece, meter, times) for piece in pieces(result.tables, "flows", ["time", *meter])))
    stored = other = pd.DataFrame(0.0, flows.index, power)
    for piece in pieces(result.tables, "devices", ["time", "energy_kwh", "kind", *power]):
        storing = piece["energy_kwh"].notna() & (piece["kind"] != "heat_pump")
        stored, other = stored + by_step(piece[storing], power, times), other + by_step(piece[~storing], power, times)
    areas = {
        "Solar": (flows["pv_kw"], ORANGE),
        "Generators, shedding": (other["discharge_kw"], RED),
        "Discharging": (stored["discharge_kw"], GREEN),
        "Grid import": (flows["grid_import_kw"], GREY),
        "Charging": (-stored["charge_kw"], BLUE),
        "Heat pumps, appliances": (-other["charge_kw"], SKY),
        "Grid export": (-flows["grid_export_kw"], PURPLE),
    }
    shown = {label: values for label, (values, _) in areas.items() if values.abs().max() > 1e-9}
    drawn = [(typical_day, "typical_day", "A typical day")] * is_long(times)
    return [
        draw(
            name,
            title,
            times,
            shown | {"Load": flows["load_kw"]},
            "Power (kW)",
            areas=shown,
            colours={label: colour for label, (_, colour) in areas.items()} | {"Load": BLACK},
            caption="Sources stack above zero. What exceeds the load goes to the planned devices, or is exported.",
        )
        for draw, name, title in (
            *drawn,
            (charts.time_chart, "power", "Where the community's power comes from, and where it goes"),
        )
    ]


def _prices(result: Result) -> Section:
    prices, currency, params = result.prices, result.summary["currency"], result.tables["settlement"].iloc[0]
    retail = result.tables["tariffs"].groupby("time")
    series: dict[str, pd.Series] = {}
    colours = {"Members trade at": BLUE, "Members buy at": BLUE, "Members sell at": GREEN, "Shadow price": PURPLE}
    for column, label, shades in (
        ("import_price", "Grid import", (BLACK, GREY)),
        ("export_price", "Grid export", (ORANGE, RED)),
    ):
        high, low = retail[column].max(), retail[column].min()
        named = {label: high} if high.equals(low) else {f"{label}, highest": high, f"{label}, lowest": low}
        series |= named
        colours |= dict(zip(named, shades, strict=False))
    dashed, text = list(series), "Nothing is shared in this plan, so only the retailers' prices apply."
    if params["sharing"]:
        trading = result.tables["totals"]["shared_kw"] > 1e-6 * result.tables["totals"]["shared_kw"].max()
        buy, sell = prices["buy_price"].where(trading), prices["sell_price"].where(trading)
        series |= {"Members trade at": buy} if buy.equals(sell) else {"Members buy at": buy, "Members sell at": sell}
        text = (
            f"{terms.rule_sentence(params['rule'])} Their prices are drawn where they trade; buying includes the fee."
        )
    if prices["shadow_price"].notna().any():
        series["Shadow price"] = prices["shadow_price"]
    unit = f"Price ({currency}/kWh)"
    drawn = [(typical_day, "typical_prices", "Prices on a typical day")] * is_long(prices["time"])
    blocks = [
        draw(name, title, prices["time"], series, unit, dashed=dashed, colours=colours)
        for draw, name, title in (*drawn, (charts.time_chart, "prices", "Retail and internal prices"))
    ]
    return Section("Prices", blocks, text)


def _rounds(result: Result) -> Section:
    rounds = result.tables.get("iterations")
    if rounds is None or len(rounds) < 2:
        return Section("Convergence", [])
    rounds = rounds.iloc[np.unique(np.linspace(0, len(rounds) - 1, charts.MOST_POINTS).round().astype(int))]
    series = {"Best valid plan": rounds["cost"], "Proven lower bound": rounds["lower_bound"]}
    unit = f"Cost ({result.summary['currency']})"
    bounds = charts.line_chart(
        "rounds", "Cost and bound by round", rounds["round"], series, "Round", unit, dashed=["Proven lower bound"]
    )
    gap = {"Proven gap": 100 * rounds["gap"].where(rounds["gap"] > 1e-9)}
    closing = charts.line_chart("gap", "Proven gap by round", rounds["round"], gap, "Round", "Gap (%)", log=True)
    return Section("Convergence", [bounds, closing], "The exact optimum lies between the plan's cost and the bound.")
