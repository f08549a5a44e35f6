"""The words that a report uses, explained for a reader who has not seen the manual."""

from collections.abc import Mapping
from typing import Any

from commonwatt.io.report.page import money, percent

_COMMON = {
    "Member": "One building with one meter.",
    "PV": "Solar panels.",
    "Shared energy": "Energy that one member sells to another in the same moment, in place of both using the grid.",
    "Sharing fee": "A charge on each shared kWh. The buyer pays it, and it leaves the community, for example to the "
    "owner of the grid.",
    "Going alone": "What a member would pay if it ran its own devices as cheaply as it can, and shared nothing.",
    "Saving": "The cost of going alone, less the member's bill in the community.",
    "Transfer": "A payment from members who gain to those who would otherwise pay more than alone.",
    "Self-consumption": "The share of the energy generated here that is also used in the community.",
    "Self-sufficiency": "The share of the energy used that does not come from the grid.",
    "Feeder": "The connection that joins the whole community to the grid.",
    "Peak": "The highest power that the community draws through the feeder.",
    "ADMM": "The alternating direction method of multipliers. Each building plans its own devices, and a price for "
    "shared energy is adjusted, round after round, until the plans fit together.",
    "Proven gap": "The most by which a plan can cost more than the best possible one, as a share of its cost.",
}
_CO2 = {"CO2": "The emissions of the power drawn through the feeder. Exports earn no credit."}
_RULES = {
    "mid_market": "Members trade halfway between the grid's import and export prices.",
    "surplus_ratio": "The price between members falls as more surplus is on offer, and the operator keeps a margin.",
    "shadow_price": "Members trade at the shadow price.",
    "supply_demand_ratio": "The price between members falls from the import price to the export price as their "
    "supply nears their demand.",
    "shapley": "Each member gets what its meter adds to the community's gain, averaged over every order of joining.",
    "contribution": "Each member gets what it adds to the community's gain with all plans made anew, averaged over "
    "every order of joining.",
}


def rule_sentence(rule: str) -> str:
    return _RULES.get(rule, f"The rule is {rule}.")


def of_plan(has_co2: bool) -> dict[str, str]:
    return {
        **_COMMON,
        **(_CO2 if has_co2 else {}),
        "Load": "The power that a building uses, apart from the devices that are planned.",
        "EV": "An electric vehicle.",
        "Shadow price": "What one more kWh sold inside the community would be worth at that moment.",
        "Operator's margin": "What is left to whoever runs the community, if buyers pay more than sellers get.",
        "MILP": "A mixed-integer linear programme: all buildings planned in one calculation, which needs everyone's "
        "data in one place.",
        "Lower bound": "A cost that no plan can beat.",
    }


def of_study(investment: Mapping[str, Any] | None, currency: str, has_co2: bool) -> dict[str, str]:
    own = {
        "Case": "One combination of the values that the study varies, planned day by day.",
        "Running cost": "What the community pays for energy, fees, peak charges and the use of its devices, less "
        "what it earns.",
    }
    if investment:
        years, prices = investment["years"], []
        for key, thing, lifetime in (
            ("battery_per_kwh", "kWh of battery", years),
            ("pv_per_kw", "kW of PV", investment["pv_years"] or years),
        ):
            prices += [f"{money(investment[key], currency)} per {thing} over {lifetime:g} years"] * bool(
                investment[key]
            )
        own |= {
            "Equipment": "The part of the price of batteries and PV that falls on the study's days. The price is paid "
            f"off in equal yearly amounts at {percent(investment['interest'])} interest: {' and '.join(prices)}.",
            "Payback": "The years until the lower running cost has made up for the higher price, without interest.",
        }
    return own | _COMMON | (_CO2 if has_co2 else {})
