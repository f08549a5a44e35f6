"""The report on a member's own folder."""

from commonwatt.community.result import Result
from commonwatt.io.report import charts
from commonwatt.io.report.members import buildings_section
from commonwatt.io.report.page import Fact, Page, Section, money, number
from commonwatt.pilot.archive import horizon_of


def page(result: Result, faults: list[str] | None) -> Page:
    """`faults` are those that the check of its bill has found; None if it could not be checked."""
    summary, bill, prices, horizon = result.summary, result.bills.iloc[0], result.prices, horizon_of(result.summary)
    currency, kind = summary["currency"], "final bill, from its meter," if summary.get("actuals") else "planned bill"
    alone = f"against {money(bill['cost_alone'], currency)} alone" if summary["sharing"] else "on its stand-alone plan"
    verdict = "It has been worked out again from the signed terms and rates."
    if faults is None or faults:
        verdict = (
            "It does not follow from the signed terms and rates." if faults else "Its signatures were not checked."
        )
    facts = [
        Fact("Bill", money(bill["cost"], currency), "metered" if summary.get("actuals") else "planned"),
        Fact("Saving", money(bill["saving"], currency), "against going alone"),
        Fact("Bought from members", f"{number(bill['community_import_kwh'], ',.1f')} kWh"),
        Fact("Sold to members", f"{number(bill['community_export_kwh'], ',.1f')} kWh"),
    ]
    series = {"A buyer pays": prices["buy_price"], "A seller gets": prices["sell_price"]}
    title = "Prices between members" if summary["sharing"] else "Retail prices"
    chart = charts.time_chart("prices", title, prices["time"], series, f"Price ({currency}/kWh)")
    return Page(
        summary["member"],
        f"The {kind} of {summary['member']} is {money(bill['cost'], currency)}, {alone}. {verdict}",
        facts,
        [buildings_section(result, None), Section("Prices", [chart])],
        f"{summary['name']} · {horizon.time_at(0):%d %b %Y %H:%M} to {horizon.time_at(horizon.steps):%d %b %Y %H:%M}",
        [*(faults or ()), *summary["warnings"]],
    )
