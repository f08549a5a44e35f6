"""Validates a market's scenario, and audits its stored result."""

from commonwatt.community.audit.findings import Audit
from commonwatt.community.currencies import currency_of
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.result import Result
from commonwatt.markets import KINDS, market_module
from commonwatt.markets.declaration import MarketScenario, is_first_release


def check_market(scenario: MarketScenario, result: Result | None) -> Audit:
    kind = next(kind for kind in KINDS if isinstance(scenario, market_module(kind, "scenario").Scenario))
    module = market_module(kind, "audit")
    with noted_warnings() as notes:
        currency_of(scenario, scenario.horizon)
        module.read_inputs(scenario)
    notes = list(dict.fromkeys(notes))
    if result is None:
        return Audit(notes=notes)
    if (made_by := result.summary.get("market")) != kind:
        maker = f"the {made_by} market" if made_by else "a community"
        raise InputError(f"the scenario is for the {kind} market, but the result is that of {maker}; give its own")
    if result.summary.get("horizon") != scenario.heading(kind)["horizon"]:
        return Audit(["summary: its horizon is not the scenario's"], notes)
    try:
        # The audit reads the same files again, and would repeat what was said of them.
        with noted_warnings():
            faults = module.audit(scenario, result)
    except InputError:
        raise
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        faults = [f"a table, column or figure is missing, or does not fit this scenario ({error!r})"]
    if is_first_release(result):
        notes.append(
            "this is a result of the first release, whose rules were since corrected. A fault may come from that "
            "alone; run the market again for today's figures"
        )
    if listed := result.summary.get("shortfalls"):
        notes.append(f"a best-effort plan: the summary lists {len(listed):,} shortfall(s)")
    return Audit(faults, notes)
