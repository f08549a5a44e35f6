"""Joins a rehearsal's separate results into one ordinary result, which no party of a real pilot could do."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.community import Community
from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.result import Result
from commonwatt.community.settlement import Pricing, price_plan, settle_accounts
from commonwatt.community.settlement.bills import with_every_line
from commonwatt.community.settlement.pricing import emissions
from commonwatt.community.settlement.records import net_loads_kw, public_tables
from commonwatt.community.spec import Array
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.summary import iterations_table, summary_of
from commonwatt.pilot.member.billing import own_tariff
from commonwatt.pilot.operator.coordinating import public_parameters
from commonwatt.pilot.operator.results import outline
from commonwatt.pilot.protocol.accounts import tariff_digests
from commonwatt.pilot.rehearsal.networks import add_power_flow

_OWN_TABLES = ("flows", "devices", "drivers", "bills")
_OF_THE_POOL = ("iterations", "shared_kwh", "operator_margin", "settings", "actuals")
_FROM_ALL_BILLS = ("cost_parts", "self_consumption", "self_sufficiency")


def gather(
    community: Community,
    coordinator: Result,
    members: Mapping[str, Result],
    base_kw: Mapping[str, Array] | None = None,
    peak_of_all_kw: float | None = None,
    declared: Mapping[str, Member] | None = None,
) -> Result:
    """`base_kw` has the members' net loads before flexibility; by default those that the community declares.

    `peak_of_all_kw` is the month's peak so far with those who went alone, where the coordinator knows only its pool's.
    `declared` places the members in any network; by default the community does.
    """
    params, pooled = community.parameters(), coordinator.summary
    if "settlement" in coordinator.tables:
        params = replace(params, peak_so_far_kw=float(coordinator.tables["settlement"]["peak_so_far_kw"].iloc[0]))
    tables = {
        name: pd.concat([own.tables[name] for own in members.values()], ignore_index=True) for name in _OWN_TABLES
    }
    if peaks := [own.tables["peaks"] for own in members.values() if "peaks" in own.tables]:
        tables["peaks"] = pd.concat(peaks, ignore_index=True)
    base_kw = base_kw or {member.id: member.base_kw for member in community.buildings.members(params)}
    unshared, rows = _unshared(params, members, tables, np.array([base_kw[member] for member in members]))
    bills = tables["bills"] = with_every_line(tables["bills"]).assign(tariff=rows)
    whole, rounds = _of_everyone(community, params, unshared, bills, pooled["method"])
    public = public_tables(params, unshared)
    shared_kw = coordinator.tables["totals"]["shared_kw"].to_numpy() if "totals" in coordinator.tables else 0.0
    tables = public | {"iterations": rounds, **coordinator.tables, **tables}
    tables |= {"tariffs": public["tariffs"], "totals": public["totals"].assign(shared_kw=shared_kw)}
    sharing = [member for member, own in members.items() if own.summary["sharing"]]
    summary: dict[str, Any] = {"actors": len(members), "shortfalls": [], **pooled}
    summary |= {key: whole[key] for key in _FROM_ALL_BILLS}
    overloads = community_problem(params, unshared.totals.tariffs).overloads(unshared.totals.feeder_kw)
    if len(sharing) < len(members) or pooled.get("actuals"):
        # The coordinator's figures cover its pool only. These cover everyone with a plan, and have no bound.
        summary |= whole | {key: pooled[key] for key in _OF_THE_POOL if key in pooled}
        # What those alone add to the peak and CO2 charges is on nobody's bill.
        if peak_of_all_kw is not None and len(sharing) < len(members):
            params = replace(params, peak_so_far_kw=peak_of_all_kw)
            pooled = pooled | {"pilot": pooled["pilot"] | {"peak_so_far_kw": peak_of_all_kw}}
        summary |= emissions(params, feeder_kw := unshared.totals.feeder_kw)
        charges = {"peak": params.peak_charge(feeder_kw), "co2": params.co2_price * summary.get("co2_kg", 0.0)}
        uncovered = sum(amount - summary["cost_parts"][line] for line, amount in charges.items())
        summary["cost_parts"] = summary["cost_parts"] | charges
        summary |= {"cost": summary["cost"] + uncovered, "operator_margin": summary["operator_margin"] - uncovered}
        summary["shortfalls"] = [asdict(each) | {"time": each.time.isoformat()} for each in overloads]
    if not params.has_limits:
        summary["feeder_overload_kw"] = 0.0
    elif overloads and summary.get("feeder_overload_kw") is not None:
        summary["feeder_overload_kw"] = max(each.amount for each in overloads)
    unmet = [each for own in members.values() for each in own.summary.get("shortfalls", ())]
    notes = [
        note for own in members.values() for note in own.summary["warnings"] if " has its stand-alone " not in note
    ]
    summary |= {
        "shortfalls": [*unmet, *summary["shortfalls"]],
        "warnings": [*dict.fromkeys(notes), *summary["warnings"]],
    }
    if params.grid is not None:
        add_power_flow(
            summary, tables, params, declared or {own.id: own for own in community.buildings.members(params)}
        )
    if summary["shortfalls"]:
        summary["status"] = "feasible"
    summary["pilot"] = pooled["pilot"] | {
        "alone": sorted(members.keys() - set(sharing)),
        "bytes": {member: own.summary["bytes"] for member, own in members.items() if "bytes" in own.summary},
    }
    return Result(summary, tables)


def _unshared(
    params: Parameters, members: Mapping[str, Result], tables: Mapping[str, pd.DataFrame], base_kw: Array
) -> tuple[Pricing, Sequence[int]]:
    """Everyone's loads at retail prices, and each member's row of the tariffs."""
    own = [own_tariff(result.tables) for result in members.values()]
    tariffs, net_kw = TariffGroups.of(own), net_loads_kw(tables["flows"], tables["bills"]["building"], params.horizon)
    digests = tariff_digests(tariffs)
    rows = [digests.index(tariff_digests(tariff)[0]) for tariff in own]
    before = np.maximum(base_kw, 0.0).sum(axis=0), np.maximum(-base_kw, 0.0).sum(axis=0)
    return price_plan(params, Totals(tariffs, *tariffs.add_up(np.array(rows), net_kw), *before), None, False), rows


def _of_everyone(
    community: Community, params: Parameters, unshared: Pricing, bills: pd.DataFrame, method: str
) -> tuple[dict[str, Any], pd.DataFrame]:
    """A summary of the bills as they are, and a log of one round."""
    settlement, certificate = settle_accounts(params, unshared, bills, pd.DataFrame), Certificate(0.0)
    certificate.offer_plan(settlement.cost, float(bills["cost"].abs().sum()))
    certificate.record("alone")
    named = outline(public_parameters(community), list(bills["building"]))
    whole = summary_of(named, method, Settings(), certificate, unshared, settlement)
    whole["settings"]["runtime"] = "pilot"
    return whole, iterations_table(certificate.log)
