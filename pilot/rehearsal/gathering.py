"""Joins a rehearsal's separate results into one ordinary result, which no party of a real pilot could do."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from commonwatt.community.community import Community
from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.result import Result
from commonwatt.community.settlement import price_plan, settle_accounts
from commonwatt.community.settlement.records import net_loads_kw
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.summary import iterations_table, summary_of
from commonwatt.pilot.operator.coordinating import outline, public_parameters

_OWN_TABLES = ("flows", "devices", "drivers", "bills")
_OF_THE_POOL = ("iterations", "shared_kwh", "operator_margin", "settings")


def gather(community: Community, coordinator: Result, members: Mapping[str, Result]) -> Result:
    tables = dict(coordinator.tables)
    for name in _OWN_TABLES:
        tables[name] = pd.concat([each.tables[name] for each in members.values()], ignore_index=True)
    summary = dict(coordinator.summary)
    if summary["pilot"]["alone"]:
        summary, tables = _with_those_alone(community, summary, tables)
    notes = [note for each in members.values() for note in each.summary["warnings"] if note.startswith("building ")]
    summary["warnings"] = [*notes, *summary["warnings"]]
    summary["pilot"] |= {"bytes": {member: each.summary["bytes"] for member, each in members.items()}}
    return Result(summary, tables)


def _with_those_alone(
    community: Community, pooled: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The coordinator's figures cover its pool only. These cover everyone with a plan, and have no bound."""
    params, bills = community.parameters(), tables["bills"]
    ids = list(bills["building"])
    members = [member for member in community.buildings.members(params) if member.id in ids]
    tariffs, net_kw = TariffGroups.of(members), net_loads_kw(tables["flows"], bills["building"], params.horizon)
    unshared = price_plan(params, Totals.of(tariffs, members, net_kw), None, False)
    settlement, certificate = settle_accounts(params, unshared, bills, pd.DataFrame), Certificate(0.0)
    certificate.offer_plan(settlement.cost, float(bills["cost"].abs().sum()))
    certificate.record("alone")
    whole = summary_of(
        outline(public_parameters(community), ids), pooled["method"], Settings(), certificate, unshared, settlement
    )
    whole["settings"]["runtime"] = "pilot"
    of_the_pool = {key: pooled[key] for key in _OF_THE_POOL if key in pooled}
    summary = {"actors": len(ids), "shortfalls": []} | pooled | whole | of_the_pool
    shared_kw = tables["totals"]["shared_kw"].to_numpy() if "totals" in tables else 0.0
    return summary, {
        **settlement.tables,
        "iterations": iterations_table(certificate.log),
        **tables,
        "bills": bills.assign(tariff=tariffs.rows(members)),
        "tariffs": settlement.tables["tariffs"],
        "totals": settlement.tables["totals"].assign(shared_kw=shared_kw),
    }
