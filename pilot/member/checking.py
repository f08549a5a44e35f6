"""`check` on a member's folder: the coordinator's signatures, the bill worked out again, and the building's plan."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from commonwatt.community.audit.buildings import DEVICE_COLUMNS
from commonwatt.community.audit.findings import TOLERANCE, Audit, Auditor
from commonwatt.community.audit.money import BILL_COLUMNS, check_bills, check_figure
from commonwatt.community.audit.plan import FLOW_COLUMNS, admitted_shortfalls, audit_building
from commonwatt.community.audit.rows import Rows, has_table
from commonwatt.community.building import Building
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.horizon import Horizon
from commonwatt.community.parameters import Feeder, Parameters
from commonwatt.community.result import Result
from commonwatt.community.settlement.bills import LINES, with_every_line
from commonwatt.community.settlement.peaks import metered_peaks, peak_charges
from commonwatt.io.results import read_result
from commonwatt.pilot.archive import METERED, horizon_of
from commonwatt.pilot.member.billing import EVIDENCE, meter_columns, own_tariff, read_evidence, tariffs_in
from commonwatt.pilot.member.fallback import assumed_parameters
from commonwatt.pilot.member.home import Evidence
from commonwatt.pilot.member.membership import Reader
from commonwatt.pilot.member.site import Site, with_forecasts_of
from commonwatt.pilot.protocol.accounts import own_bill, own_pricing, require_rule
from commonwatt.pilot.protocol.messages import Ending, Invitation
from commonwatt.pilot.protocol.terms import Terms


def check_own_folder(folder: Path, read: Reader | None = None) -> Audit:
    """With the building to `read`, its plan is audited too. A period's final bill is checked with it."""
    result = read_result(folder)
    auditor, member = Auditor(horizon_of(result.summary)), result.summary["member"]
    complete = [
        has_table(result, "flows", ["time", "building"], FLOW_COLUMNS, auditor),
        has_table(result, "devices", ["time", "building", "device"], DEVICE_COLUMNS, auditor),
        has_table(result, "bills", ["building"], (*BILL_COLUMNS, "cost_alone"), auditor),
    ]
    if not all(complete):
        return auditor.audit
    if "tariffs" not in result.tables and not (folder / EVIDENCE).exists():
        auditor.audit.notes.append(
            "an earlier release wrote this folder, with no signed rates; only its sums are checked"
        )
        check_bills(result.bills, {member: np.nan}, auditor.of("bills"))
        check_figure(result.summary, "cost", float(result.bills["cost"].sum()), 0.0, auditor.of("summary"))
        return auditor.audit
    evidence = read_evidence(folder)
    try:
        terms, params, ending = _signed(evidence, result, auditor)
        _check_bill(result, params, ending, auditor)
    except (ValueError, KeyError) as error:
        auditor.of(EVIDENCE).fault(str(error).splitlines()[0])
        return auditor.audit
    auditor.audit.notes.append(
        f"the bill of {member} is under roster {evidence.roster.fingerprint}, by the rule {params.rule}"
    )
    if read is not None and not result.summary.get("actuals"):
        _check_plan(result, terms, params, read, auditor)
    if (folder / METERED).is_dir():
        auditor.of(METERED).fault(*check_own_folder(folder / METERED).faults)
    return auditor.audit


def _signed(evidence: Evidence, result: Result, auditor: Auditor) -> tuple[Terms, Parameters, Ending | None]:
    """The ending is None for a member that went alone."""
    roster, summary = evidence.roster, result.summary
    if evidence.terms is None or roster.fingerprint != summary["roster"]:
        raise ValueError("it holds no terms, or another roster than the summary names")
    terms = roster.opened(evidence.terms, Terms)
    if not summary["sharing"]:
        return terms, assumed_parameters(terms, auditor.horizon, None).parameters(), None
    if evidence.invitation is None or evidence.ending is None:
        raise ValueError("the member shares, but holds no signed invitation and ending")
    invitation, ending = roster.opened(evidence.invitation, Invitation), roster.opened(evidence.ending, Ending)
    params = invitation.params.parameters()
    if breaches := terms.breaches(invitation.params):
        raise ValueError(f"the period's {', '.join(breaches)} are not as in the signed terms")
    signed_for = invitation.terms, invitation.run, ending.metered, summary["member"] in ending.sharing
    if signed_for != (terms.digest(), ending.run, bool(summary.get("actuals")), True):
        raise ValueError("the terms, the invitation and the ending are not all of this bill")
    if not params.horizon.times.equals(auditor.horizon.times):
        raise ValueError("the invitation is for another period")
    return terms, params, ending


def _check_bill(result: Result, params: Parameters, ending: Ending | None, auditor: Auditor) -> None:
    pricing, bills = (
        own_pricing(params, own_tariff(result.tables), ending.rates if ending else None),
        with_every_line(result.bills),
    )
    if ending is not None:
        require_rule(params, tariffs_in(result.tables["tariffs"]), pricing)
    flows = Rows(result, "flows", ["building"], FLOW_COLUMNS, auditor).in_every_step(
        (result.summary["member"],), auditor
    )
    meter_kw, lines = meter_columns(pricing, flows["net_kw"])
    for column, due_kw in meter_kw.items():
        auditor.of("flows").equal(flows[column], due_kw, f"{column} is off the signed share of net_kw", "kW")
    for column in ("buy_price", "sell_price"):
        stated = result.prices[column].to_numpy(np.float64)
        auditor.of("prices").equal(stated, getattr(pricing, column), f"{column} is off the signed one", "per kWh")
    if "peaks" in result.tables:
        peaks = metered_peaks(result.tables["peaks"], bills["building"], flows["net_kw"][None], params.horizon)
        lines["own_peak"] = peak_charges(peaks, bills["building"])
    due = own_bill(bills.assign(**lines, shapley=0.0), ending).iloc[0]
    slack = TOLERANCE + 1e-10 * float(due[list(LINES)].abs().sum())
    for line in (*LINES, "cost"):
        if not abs((stated_amount := bills[line].iloc[0]) - due[line]) <= slack:
            auditor.of("bills").fault(
                f"{line} is {stated_amount:.10g}, but the meter and the rates give {due[line]:.10g}"
            )
    check_figure(result.summary, "cost", float(due["cost"]), slack, auditor.of("summary"))


def _check_plan(result: Result, terms: Terms, params: Parameters, read: Reader, auditor: Auditor) -> None:
    period, member = auditor.horizon, result.summary["member"]
    with noted_warnings():
        building = _as_planned(result, terms, read, period)
        if building.id != member:
            raise InputError(
                f"the building is {building.id!r}, but this is the folder of {member!r}; name its own file"
            )
        auditor = replace(auditor, admitted=admitted_shortfalls(result, auditor))
        own, tariff = auditor.of(f"building {member}"), own_tariff(result.tables)
        flows = Rows(result, "flows", ["building"], FLOW_COLUMNS, Auditor(period)).in_every_step(
            (member,), Auditor(period)
        )
        device_rows = Rows(result, "devices", ["building", "device"], DEVICE_COLUMNS, auditor)
        prices = {"import_price": tariff.import_price[0], "export_price": tariff.export_price[0]}
        feeder = Feeder(import_limit_kw=0.0 if params.has_limits else None)
        costs = audit_building(building, flows, device_rows, prices, feeder, own, params.grid is not None)
    device_rows.check_all_read()
    check_bills(result.bills, {member: float(costs.sum())}, auditor.of("bills"))


def _as_planned(result: Result, terms: Terms, read: Reader, period: Horizon) -> Building:
    """A service's forecast cannot be made again from a file that has grown since, so the plan's own stands."""
    if terms.schedule is None:
        (building,) = read(period)
        return building
    whole, state = terms.schedule.calendar().whole, result.summary["state"]
    building = Site(read, None).building(whole, period, state["start"], state.get("peak_so_far_kw", 0.0))
    return with_forecasts_of(building, result)
