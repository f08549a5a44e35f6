"""Validates a scenario, and audits a plan against it."""

from os import PathLike

from commonwatt.community.audit.findings import Audit
from commonwatt.community.audit.plan import audit_plan
from commonwatt.community.community import Community, read_everything
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.gathering import gathered_faults
from commonwatt.community.messages import merged, merged_warnings
from commonwatt.community.result import Result
from commonwatt.io.results import read_result
from commonwatt.io.scenario.loading import load


def check(community: Community | str | PathLike[str], result: Result | str | PathLike[str] | None = None) -> Audit:
    """Reads every file of a scenario, and raises one InputError that lists the faults of all.

    With a result, or its folder, it also audits that plan. The answer has `passed`, `faults` and `notes`.
    """
    with gathered_faults(), merged_warnings():
        community = community if isinstance(community, Community) else load(community)
        notes = merged(read_everything(community))
    plan = result if result is None or isinstance(result, Result) else read_result(result)
    if plan is not None and "market" in plan.summary:
        raise InputError("this is a market's result, audited when it was made; give a community's plan")
    if plan is None:
        return Audit(notes=notes)
    # The audit reads the same files again, and would repeat what was said of them.
    with noted_warnings():
        audit = audit_plan(community, plan)
    return Audit(audit.faults, notes + audit.notes)
