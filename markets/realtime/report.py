"""The report of the real-time charging market."""

import pandas as pd

from commonwatt.community.result import Result
from commonwatt.io.report.charts import BLACK, BLUE, GREEN, ORANGE, bar_chart, histogram, time_chart
from commonwatt.io.report.page import Chart, Fact, Page, Section, Table, money, number
from commonwatt.markets.report_colours import coloured

_NAMES = {
    "transactive": "Market",
    "unmanaged": "No management, on the market's schedule",
    "direct": "Direct control",
    "perfect": "Perfect information",
}
_FAIR = "No management, on its own schedule"
_COLOURS = dict(zip(_NAMES.values(), (BLUE, ORANGE, GREEN, BLACK), strict=True))
_BALANCE = {
    "delivered_kwh": "Delivered (kWh)",
    "owed_kwh": "Still owed (kWh)",
    "charging_fees": "Charging fees",
    "export_revenue": "Export revenue",
    "import_cost": "Import cost",
    "reimbursement": "Reimbursement",
    "penalty": "Penalty",
    "owed_value": "Value of what is owed",
    "profit": "Profit",
}
_DRIVERS_SHOWN = 500


def page(result: Result) -> Page:
    summary, currency = result.summary, result.summary["currency"]
    market, fair = summary["strategies"]["transactive"], summary["unmanaged_own_schedule"]
    facts = [
        Fact("Profit", money(market["profit"], currency), f"{money(fair['profit'], currency)} with no management"),
        Fact("Penalty", money(market["penalty"], currency), f"{money(fair['penalty'], currency)} with no management"),
        Fact("Paid to drivers", money(market["reimbursement"], currency), "for charging later"),
        Fact("PV forecast error", f"{number(summary['pv_rmse_kw'], ',.1f')} kW", "root mean square"),
    ]
    if "upper_bound" in summary:
        delivered, owed = (f"{number(market[key], ',.0f')} kWh" for key in ("delivered_kwh", "owed_kwh"))
        found = (
            f"the best found with perfect information is {money(summary['strategies']['perfect']['profit'], currency)}"
        )
        facts[1:1] = [
            Fact("Delivered", delivered, f"{owed} still owed at the end"),
            Fact("No strategy beats", money(summary["upper_bound"], currency), found),
        ]
    headline = (
        f"The market makes a profit of {money(market['profit'], currency)}, against "
        f"{money(fair['profit'], currency)} with no management and a schedule made for that."
    )
    subtitle = f"Real-time charging of {summary['drivers']:,} drivers, cleared by the {summary['method']} method"
    sections = [_balance(result), _day(result), _drivers(result)]
    return coloured(Page(summary["name"], headline, facts, sections, subtitle), _COLOURS)


def _balance(result: Result) -> Section:
    summary, currency = result.summary, result.summary["currency"]
    rows = {_NAMES[name]: figures for name, figures in summary["strategies"].items()}
    totals = pd.DataFrame({"Market": rows["Market"], _FAIR: summary["unmanaged_own_schedule"]} | rows).T
    totals = totals[[key for key in _BALANCE if key in totals]].rename(columns=_BALANCE)
    spent = {key: totals[key] for key in ("Penalty", "Reimbursement")}
    return Section(
        "Strategies",
        [
            Table("balance", f"The building's balance ({currency})", totals.reset_index(names="Strategy")),
            bar_chart(
                "control_cost", "The cost of keeping to the schedule", totals.index, spent, currency, stacked=True
            ),
        ],
        "The second row is the fair baseline. All others are settled against the market's schedule, which counts on "
        "managed charging. Energy still owed at the end is valued at the charging price less the import price.",
    )


def _day(result: Result) -> Section:
    schedule, intervals = result.tables["schedule"], result.tables["intervals"]
    times, market = schedule["time"], intervals[intervals["strategy"] == "transactive"]

    def compared(column: str, title: str) -> Chart:
        series = {label: intervals.loc[intervals["strategy"] == name, column] for name, label in _NAMES.items()}
        return time_chart(column, title, times, series, "Power (kW)", dashed=[_NAMES["perfect"]])

    exchange = {"Actual": market["net_kw"], "Scheduled": schedule["schedule_kw"]}
    site = {
        "PV": schedule["pv_kw"],
        "Expected PV": schedule["expected_pv_kw"],
        "Load": schedule["load_kw"],
        "Expected load": schedule["expected_load_kw"],
    }
    price_unit = f"Price ({result.summary['currency']}/kWh)"
    return Section(
        "Interval by interval",
        [
            time_chart("exchange", "Net import under the market", times, exchange, "Power (kW)", dashed=["Scheduled"]),
            compared("deviation_kw", "Deviation from the schedule"),
            compared("charge_kw", "Charging"),
            time_chart("price", "Clearing price", times, {"Price": market["price"]}, price_unit),
            time_chart("site", "PV and load", times, site, "Power (kW)", dashed=["Expected PV", "Expected load"]),
        ],
    )


def _drivers(result: Result) -> Section:
    drivers, currency = result.tables["drivers"], result.summary["currency"]
    drivers = drivers[drivers["strategy"] == "transactive"]
    if drivers.empty:
        return Section("Drivers", [])
    columns = {
        "driver": "Driver",
        "response_rate": "Response rate",
        "charged_kwh": "Charged (kWh)",
        "short_kwh": "Short (kWh)",
        "charging_fee": "Fee",
        "reimbursement": "Reimbursement",
        "payment": "Payment",
    }
    shown = drivers[list(columns)].head(_DRIVERS_SHOWN).rename(columns=columns)
    caption = f"The first {len(shown)} to arrive; the drivers table has all." if len(shown) < len(drivers) else ""
    earned = {"Reimbursement": drivers["reimbursement"]}
    return Section(
        "Drivers",
        [
            histogram("reimbursement", "What drivers earn by responding", earned, currency, "Drivers"),
            Table("drivers", f"Payments under the market ({currency})", shown, caption=caption, folded=True),
        ],
    )
