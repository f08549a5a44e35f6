"""Validates a scenario, and audits a plan against it."""

from collections import Counter
from os import PathLike

from commonwatt.community.audit.findings import Audit
from commonwatt.community.audit.plan import audit_plan
from commonwatt.community.community import Community
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.result import Result
from commonwatt.io.results import read_result
from commonwatt.io.scenario.loading import load

_BUILDINGS_AT_ONCE = 10_000


def check(community: Community | str | PathLike[str], result: Result | str | PathLike[str] | None = None) -> Audit:
    """Reads every file of a scenario, and raises InputError on bad input.

    With a result, or its folder, it also audits that plan. The answer has `passed`, `faults` and `notes`.
    """
    community = community if isinstance(community, Community) else load(community)
    plan = result if result is None or isinstance(result, Result) else read_result(result)
    if plan is not None and "market" in plan.summary:
        raise InputError("this is a market's result, audited when it was made; give a community's plan")
    notes = _read_everything(community)
    if plan is None:
        return Audit(notes=notes)
    # The audit reads the same files again, and would repeat what was said of them.
    with noted_warnings():
        audit = audit_plan(community, plan)
    return Audit(audit.faults, notes + audit.notes)


def _read_everything(community: Community) -> list[str]:
    params, source = community.parameters(), community.buildings
    ids, notes = Counter[str](), list[str]()
    for part in source.split(-(-len(source) // _BUILDINGS_AT_ONCE)):
        for member in part.members(params):
            ids[member.id] += 1
            notes.extend(member.notes)
    if ids.total() > len(ids):
        raise InputError(f"duplicate building id {ids.most_common(1)[0][0]!r}; give each building its own id")
    return notes
