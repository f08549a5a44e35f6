"""The report on a parking-lot market."""

from collections.abc import Iterator

from commonwatt.community.result import Result
from commonwatt.io.report.charts import COLOURS, bar_chart, line_chart, time_chart
from commonwatt.io.report.page import Chart, Choice, Fact, Page, Section, Table, counted, money, number, small_share
from commonwatt.markets.report_colours import coloured

_FLOWS = {
    "g2m": "Grid to microgrid",
    "m2g": "Microgrid to grid",
    "v2m": "Cars to microgrid",
    "m2v": "Microgrid to cars",
    "g2v": "Grid to cars",
    "v2g": "Cars to grid",
}
_PRICES = {
    "grid_buy": "Buying from the grid",
    "grid_sell": "Selling to the grid",
    "incentive": "Cars selling to the grid",
    "internal_buy": "Buying internally",
    "internal_sell": "Selling internally",
}
_COLUMNS = {
    "weight": "Weight",
    "size": "Cars",
    "microgrid_cost": "Microgrid cost",
    "ev_revenue": "Drivers' revenue",
    **{f"{flow}_kwh": f"{flow.upper()} (kWh)" for flow in _FLOWS},
    "v2g_index": "V2G index",
    "v2m_index": "V2M index",
    "car": "Car",
    "charged_kwh": "Charged (kWh)",
    "discharged_kwh": "Discharged (kWh)",
    "revenue": "Revenue",
}
_FORMATS = {"Weight": "g", "V2G index": ".3f", "V2M index": ".3f"} | {
    f"{flow.upper()} (kWh)": ",.0f" for flow in _FLOWS
}
_MOST_DRIVERS = 200


def page(result: Result) -> Page:
    summary = result.summary
    currency, weight = summary["currency"], summary["reference_weight"]
    case = next(case for case in summary["cases"] if case["weight"] == weight)
    verb = "earn" if case["ev_revenue"] >= 0 else "pay"
    headline = (
        f"With a weight of {weight:g} on the microgrid, it costs {money(case['microgrid_cost'], currency)} to run, "
        f"and the drivers {verb} {money(abs(case['ev_revenue']), currency)}."
    )
    facts = [
        Fact("Microgrid cost", money(case["microgrid_cost"], currency), f"at weight {weight:g}"),
        Fact("Drivers' revenue", money(case["ev_revenue"], currency), counted(summary["cars"], "car")),
        Fact("Traded internally", f"{number(case['m2v_kwh'] + case['v2m_kwh'], ',.0f')} kWh"),
        Fact("Cars to grid", f"{number(case['v2g_kwh'], ',.0f')} kWh"),
        Fact("Proven gap", small_share(summary["gap"]), summary["status"]),
    ]
    prices = result.prices
    series = {label: prices[key] for key, label in _PRICES.items()}
    internal = [label for key, label in _PRICES.items() if key.startswith("internal")]
    price_chart = time_chart(
        "prices", "The five prices", prices["time"], series, f"Price ({currency}/kWh)", dashed=internal
    )
    sections = [
        Section("Weights", list(_weights(result)), "A weight is the microgrid's; the rest of 1 is the drivers'."),
        Section("Prices", [price_chart]),
        Section("Trades", [_trades(result)]),
        Section("Fleet size", list(_fleet_study(result))),
    ]
    subtitle = (
        f"Parking-lot market: {counted(len(summary['cases']), 'weight')}, starting {summary['horizon']['start'][:10]}"
    )
    colours = dict(zip(_FLOWS.values(), COLOURS, strict=False))
    return coloured(Page(summary["name"], headline, facts, sections, subtitle), colours)


def _weights(result: Result) -> Iterator[Chart | Table]:
    cases, currency = result.tables["cases"].sort_values("weight", ascending=False), result.summary["currency"]
    front = line_chart(
        "pareto_front",
        "Pareto front",
        cases["microgrid_cost"],
        {"Drivers' revenue": cases["ev_revenue"]},
        f"Microgrid cost ({currency})",
        f"Drivers' revenue ({currency})",
        mode="lines+markers",
        caption="Each point is a weight. No plan is better for one side without being worse for the other.",
    )
    labels = [f"{weight:g}" for weight in cases["weight"]]
    front.data[0]["text"] = [f"weight {label}" for label in labels]
    yield front
    traded = {label: cases[f"{flow}_kwh"] for flow, label in _FLOWS.items() if "v" in flow}
    yield bar_chart("traded", "The cars' trades", labels, traded, "Energy (kWh)", x_unit="Weight")
    caption = (
        f"Money is in {currency}. An index is the share by which a trade falls short of that at weight "
        f"{result.summary['reference_weight']:g}, so a negative one is a rise."
    )
    frame = cases[[key for key in _COLUMNS if key in cases]].rename(columns=_COLUMNS)
    yield Table("cases", "Cases", frame, _FORMATS, caption)


def _trades(result: Result) -> Choice:
    options: dict[str, list[Chart | Table]] = {}
    weights = [case["weight"] for case in result.summary["cases"]]
    for weight in sorted(weights, key=lambda weight: weight != result.summary["reference_weight"]):
        flows, drivers = (table[table["weight"] == weight] for table in (result.flows, result.tables["drivers"]))
        blocks = options[f"{weight:g}"] = []
        for side, title in (("m", "The microgrid"), ("v", "The lot")):
            series = {
                label: flows[f"{flow}_kw"] * (1 if flow[2] == side else -1)
                for flow, label in _FLOWS.items()
                if side in flow
            }
            name, caption = f"flows_{side}_{weight:g}", "Above zero is a purchase."
            blocks.append(time_chart(name, title, flows["time"], series, "Power (kW)", areas=series, caption=caption))
        frame = drivers.drop(columns="weight").head(_MOST_DRIVERS).rename(columns=_COLUMNS)
        blocks.append(Table(f"drivers_{weight:g}", "Drivers", frame, folded=True))
    return Choice("Weight", options)


def _fleet_study(result: Result) -> Iterator[Chart | Table]:
    if "fleet_study" not in result.tables:
        return
    study, currency = result.tables["fleet_study"], result.summary["currency"]
    by_size = study.groupby("size")
    means = by_size.mean().reset_index()
    for key in ("microgrid_cost", "ev_revenue"):
        title, series = _COLUMNS[key], {"Mean": means[key]}
        if study["draw"].max() > 1:
            series |= {"Lowest draw": by_size[key].min(), "Highest draw": by_size[key].max()}
        unit, dashed = f"{title} ({currency})", list(series)[1:]
        yield line_chart(
            f"fleet_{key}", title, means["size"], series, "Cars", unit, mode="lines+markers", dashed=dashed
        )
    frame = means[[key for key in _COLUMNS if key in means]].rename(columns=_COLUMNS)
    yield Table("fleet_study", f"Means over {counted(int(study['draw'].max()), 'draw')}", frame, _FORMATS)
