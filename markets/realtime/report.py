"""The report of the real-time charging market."""

import pandas as pd

from commonwatt.community.result import Result
from commonwatt.io.report.charts import bar_chart, histogram, time_chart
from commonwatt.io.report.page import Chart, Fact, Page, Section, Table, money, number, percent

_NAMES = {
    "transactive": "Market",
    "unmanaged": "No management",
    "direct": "Direct control",
    "perfect": "Perfect information",
}
_BALANCE = {
    "charging_fees": "Charging fees",
    "export_revenue": "Export revenue",
    "import_cost": "Import cost",
    "reimbursement": "Reimbursement",
    "penalty": "Penalty",
    "profit": "Profit",
}
_DRIVERS_SHOWN = 500


def page(result: Result) -> Page:
    summary, currency = result.summary, result.summary["currency"]
    market, unmanaged = (summary["strategies"][name] for name in ("transactive", "unmanaged"))
    return Page(
        title=summary["name"],
        subtitle=f"Real-time charging of {summary['drivers']:,} drivers, cleared by the {summary['method']} method",
        headline=(
            f"The market makes a profit of {money(market['profit'], currency)}, against "
            f"{money(unmanaged['profit'], currency)} with no management under the same schedule."
        ),
        facts=[
            Fact("Profit", money(market["profit"], currency)),
            Fact("Share of perfect information", percent(summary["share_of_perfect"])),
            Fact("Penalty", money(market["penalty"], currency), f"{money(unmanaged['penalty'], currency)} unmanaged"),
            Fact("Paid to drivers", money(market["reimbursement"], currency), "for charging later"),
            Fact("PV forecast error", f"{number(summary['pv_rmse_kw'], ',.1f')} kW", "root mean square"),
        ],
        sections=[_balance(result), _day(result), _drivers(result)],
    )


def _balance(result: Result) -> Section:
    summary, currency = result.summary, result.summary["currency"]
    totals = pd.DataFrame(summary["strategies"]).T.rename(index=_NAMES, columns=_BALANCE)[list(_BALANCE.values())]
    spent = {key: totals[key] for key in ("Penalty", "Reimbursement")}
    own = summary["unmanaged_own_schedule"]
    return Section(
        "Strategies",
        [
            Table("balance", f"The building's balance ({currency})", totals.reset_index(names="Strategy")),
            bar_chart(
                "control_cost", "The cost of keeping to the schedule", totals.index, spent, currency, stacked=True
            ),
        ],
        "All four are settled against the market's schedule. A building that does not manage charging could announce "
        f"a schedule to suit: its profit would be {money(own['profit'], currency)}, "
        f"after a penalty of {money(own['penalty'], currency)}.",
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
