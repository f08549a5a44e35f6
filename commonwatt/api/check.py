"""Validates a scenario, and audits a plan against it."""

from os import PathLike
from os.path import expanduser, isdir
from pathlib import Path
from typing import cast

from commonwatt.api.changes import Scenario, as_planned, notes_on_changes
from commonwatt.api.market_check import check_market
from commonwatt.api.market_files import market_in
from commonwatt.api.member_check import check_member
from commonwatt.api.study_check import DAY_IS_NOT_AUDITED, check_study, is_study
from commonwatt.community.audit.findings import Audit
from commonwatt.community.audit.plan import audit_plan
from commonwatt.community.community import Community, read_everything
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.gathering import gathered_faults
from commonwatt.community.messages import merged, merged_warnings
from commonwatt.community.result import Result
from commonwatt.io.results import read_result
from commonwatt.markets.declaration import MarketScenario
from commonwatt.pilot.archive import members_periods, refuse_sums
from commonwatt.pilot.rehearsal.checking import as_rehearsed
from commonwatt.studies.spec import Study


def check(
    community: Community | MarketScenario | Study | str | PathLike[str],
    result: Result | str | PathLike[str] | None = None,
) -> Audit:
    """Reads every file of a scenario, and raises one InputError that lists the faults of all.

    A market's scenario stops at its first fault. With a result, or its folder, it also audits that plan.
    The answer has `passed`, `faults` and `notes`.

    A pilot member's folder is checked by itself, or against its building's file or a scenario that holds it. So is
    the output folder of a member's service, with all its periods.

    For a study, every case is read, and the last `notes` say how much work it is.

    Args:
        community: A community, a market's scenario or a study, or the path of its file; or a pilot member's folder.
        result: The plan to audit, or its folder. For a study, its output folder.
    """
    if isinstance(community, Study | str | PathLike) and is_study(community):
        if isinstance(result, Result):
            raise InputError("a study is checked by itself or with its output folder, not against a plan")
        return check_study(community, result)
    if periods := members_periods(community if result is None else result):
        return _check_periods(periods, None if result is None else community)
    if (audit := check_member(community, result)) is not None:
        return audit
    if result is None:
        refuse_pilots_folder(community)
    market = market_in(community) if isinstance(community, str | PathLike) else community
    if isinstance(market, MarketScenario):
        return check_market(market, result if result is None or isinstance(result, Result) else read_result(result))
    plan = result if result is None or isinstance(result, Result) else read_result(result)
    if plan is not None and "study" in plan.summary:
        raise InputError(DAY_IS_NOT_AUDITED)
    with gathered_faults(), merged_warnings():
        community = as_planned(cast(Scenario, community), plan)
        notes = notes_on_changes(plan) + merged(read_everything(community))
    if plan is not None and "market" in plan.summary:
        raise InputError("this is a market's result; check it against that market's scenario")
    if plan is None:
        return Audit(notes=notes)
    refuse_sums(plan)
    if "pilot" in plan.summary:
        community, said = as_rehearsed(community, plan.summary)
        notes += said
    # The audit reads the same files again, and would repeat what was said of them.
    with noted_warnings():
        audit = audit_plan(community, plan)
    return Audit(audit.faults, notes + audit.notes)


def _check_periods(periods: list[Path], declared: object) -> Audit:
    faults, notes = list[str](), list[str]()
    for folder in periods:
        audit = check_member(folder, None) if declared is None else check_member(declared, folder)
        assert audit is not None
        faults += [f"{folder.name}: {fault}" for fault in audit.faults]
        notes += audit.notes
    return Audit(faults, list(dict.fromkeys(notes)))


def refuse_pilots_folder(source: object) -> None:
    """It would be taken for a folder that has lost its scenario."""
    if not isinstance(source, str | PathLike) or not isdir(folder := Path(expanduser(source))):
        return
    if (folder / "community.yaml").exists():
        return
    for path in (folder / "summary.json", *sorted(folder.glob("[!.]*/summary.json"))[:1]):
        if path.is_file() and "pilot" in (result := read_result(path.parent)).summary:
            refuse_sums(result)
            raise InputError(f"{source} holds a rehearsal; name its scenario first: check community.yaml {path.parent}")
