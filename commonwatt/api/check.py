"""Validates a scenario, and audits a plan against it."""

from os import PathLike

from commonwatt.api.market_check import check_market
from commonwatt.api.market_files import load_any
from commonwatt.community.audit.findings import Audit
from commonwatt.community.audit.plan import audit_plan
from commonwatt.community.community import Community, read_everything
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.result import Result
from commonwatt.io.results import read_result
from commonwatt.markets.declaration import MarketScenario


def check(
    community: Community | MarketScenario | str | PathLike[str], result: Result | str | PathLike[str] | None = None
) -> Audit:
    """Reads every file of a community's or a market's scenario, and raises InputError on bad input.

    With a result, or its folder, it also audits that plan. The answer has `passed`, `faults` and `notes`.
    """
    community = load_any(community) if isinstance(community, str | PathLike) else community
    plan = result if result is None or isinstance(result, Result) else read_result(result)
    if isinstance(community, MarketScenario):
        return check_market(community, plan)
    if plan is not None and "market" in plan.summary:
        raise InputError("this is a market's result; check it against that market's scenario")
    notes = read_everything(community)
    if plan is None:
        return Audit(notes=notes)
    # The audit reads the same files again, and would repeat what was said of them.
    with noted_warnings():
        audit = audit_plan(community, plan)
    return Audit(audit.faults, notes + audit.notes)
