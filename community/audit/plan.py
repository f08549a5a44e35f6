"""Audits a community's plan from its declarations and the result's tables. It shares no code with the solvers."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime

import numpy as np

from commonwatt.community.audit.buildings import (
    DEVICE_COLUMNS,
    audit_devices,
    check_inverter,
    check_limits,
    check_load_and_pv,
    connection_costs,
)
from commonwatt.community.audit.findings import Admitted, Audit, Auditor
from commonwatt.community.audit.money import BILL_COLUMNS, check_bills, check_certificate, check_figure, check_takings
from commonwatt.community.audit.network import NetworkAudit
from commonwatt.community.audit.rows import Columns, Rows, has_table
from commonwatt.community.building import Building
from commonwatt.community.community import Community
from commonwatt.community.parameters import Feeder
from commonwatt.community.result import Result
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array

_METER_COLUMNS = ("grid_import_kw", "grid_export_kw", "community_import_kw", "community_export_kw")
FLOW_COLUMNS = ("load_kw", "pv_kw", "net_kw", *_METER_COLUMNS)
_WITHOUT_PLANNING = ("self_consumption", "uncontrolled")
_WITHOUT_SHARING = ("alone", *_WITHOUT_PLANNING)


def audit_plan(community: Community, result: Result) -> Audit:
    horizon, summary, auditor = community.horizon, result.summary, Auditor(community.horizon)
    complete = [
        has_table(result, "flows", ["time", "building"], FLOW_COLUMNS, auditor),
        has_table(result, "devices", ["time", "building", "device"], DEVICE_COLUMNS, auditor),
        has_table(result, "bills", ["building"], BILL_COLUMNS, auditor),
    ]
    if not all(complete):
        return auditor.audit
    auditor = replace(
        auditor, admitted=admitted_shortfalls(result, auditor), lenient=summary.get("method") in _WITHOUT_PLANNING
    )
    flow_rows = Rows(result, "flows", ["building"], FLOW_COLUMNS, auditor.of("community"))
    device_rows = Rows(result, "devices", ["building", "device"], DEVICE_COLUMNS, auditor.of("community"))
    prices = {key: resolve(price, horizon, "price", key) for key, price in community.tariff if price is not None}
    fee = resolve(community.sharing.fee, horizon, "price", "sharing.fee")
    totals = {column: np.zeros(horizon.steps) for column in ("net_kw", "community_import_kw", "community_export_kw")}
    # The turnover adds up the sizes of all the cost's terms.
    own_costs, turnover = {}, 0.0
    network = None if community.network is None else NetworkAudit(community.network, horizon)
    for building in community.buildings:
        own = auditor.of(f"building {building.id}")
        flows = flow_rows.in_every_step((building.id,), own)
        terms = audit_building(building, flows, device_rows, prices, community.feeder, own, network is not None)
        if network is not None:
            network.add(str(building.bus), flows["net_kw"], flows["load_kw"], building.power_factor)
        own_costs[building.id] = float(terms.sum())
        turnover += float(np.abs(terms).sum())
        for column, total in totals.items():
            total += flows[column]
    flow_rows.check_all_read()
    device_rows.check_all_read()
    _check_exchange(community, result, totals, auditor)
    if network is not None:
        network.check(result, replace(auditor, lenient=summary.get("method") in _WITHOUT_SHARING))
    fees = horizon.dt * float(fee @ totals["community_import_kw"])
    peak_charge = community.feeder.peak_price * max(0.0, totals["net_kw"].max() - community.feeder.peak_so_far_kw)
    charges = peak_charge + _check_emissions(community, result, totals["net_kw"], auditor)
    cost, turnover = sum(own_costs.values()) + fees + charges, turnover + abs(fees) + charges
    check_figure(summary, "cost", cost, turnover, auditor.of("summary"))
    check_certificate(summary, cost, turnover, auditor.of("summary"))
    check_bills(result.bills, own_costs, auditor.of("bills"))
    check_takings(result.bills, summary, cost, auditor)
    return auditor.audit


def audit_building(
    building: Building,
    flows: Columns,
    device_rows: Rows,
    prices: Columns,
    feeder: Feeder,
    auditor: Auditor,
    in_network: bool = False,
) -> Array:
    """Checks a building, and gives the terms of what its grid energy and its devices cost."""
    horizon = auditor.horizon
    load_kw, pv_kw = resolve(building.load, horizon, "power", "load"), resolve(building.pv, horizon, "power", "pv")
    check_load_and_pv(building, flows, load_kw, pv_kw, auditor)
    limits = (
        feeder.import_limit_kw,
        building.connection.import_limit_kw,
        building.charger_limit_kw,
        building.inverter_limit_kw,
    )
    limited = in_network or any(limit is not None for limit in limits)
    devices = audit_devices(building, load_kw, device_rows, (building.id,), auditor, limited)
    net_kw = load_kw - flows["pv_kw"] + sum(each.charge_kw - each.discharge_kw for each in devices)
    auditor.equal(flows["net_kw"], net_kw, "net_kw is off load - pv + devices", "kW")
    _check_meter(flows, auditor)
    check_inverter(building, flows["pv_kw"], devices, auditor)
    check_limits(flows["net_kw"], building.connection, auditor.of("connection"))
    tariff = prices | {key: resolve(own, horizon, "price", key) for key, own in building.tariff if own is not None}
    bought, sold = tariff["import_price"] * flows["grid_import_kw"], tariff["export_price"] * flows["grid_export_kw"]
    connection = connection_costs(building.connection, flows["net_kw"], horizon)
    return np.concatenate([horizon.dt * bought, -horizon.dt * sold, connection, *(each.costs for each in devices)])


def _check_emissions(community: Community, result: Result, feeder_kw: Array, auditor: Auditor) -> float:
    """Gives their price."""
    if (co2 := community.co2) is None:
        return 0.0
    kg = auditor.horizon.dt * float(resolve(co2.kg_per_kwh, auditor.horizon, "co2", "co2") @ feeder_kw.clip(0.0, None))
    check_figure(result.summary, "co2_kg", kg, kg, auditor.of("summary"))
    return co2.price * kg


def _check_meter(flows: Columns, auditor: Auditor) -> None:
    in_kw = flows["grid_import_kw"] + flows["community_import_kw"]
    out_kw = flows["grid_export_kw"] + flows["community_export_kw"]
    least_kw = np.min([flows[column] for column in _METER_COLUMNS], axis=0)
    auditor.at_least(least_kw, 0.0, "a meter flow is below zero", "kW")
    auditor.never_both(in_kw, out_kw, "the meter imports and exports")
    auditor.equal(flows["net_kw"], in_kw - out_kw, "the meter's flows are off net_kw", "kW")


def _check_exchange(community: Community, result: Result, totals: Columns, auditor: Auditor) -> None:
    """What joins the buildings: the energy that they share, and the feeder."""
    shared_kw, method, whole = totals["community_import_kw"], result.summary.get("method"), auditor.of("community")
    whole.equal(shared_kw, totals["community_export_kw"], "shared imports and exports differ", "kW")
    if method in _WITHOUT_SHARING:
        whole.at_most(shared_kw, 0.0, f"shares energy, which the method {method} does not,", "kW")
    shared_kwh = auditor.horizon.dt * float(shared_kw.sum())
    check_figure(result.summary, "shared_kwh", shared_kwh, shared_kwh, auditor.of("summary"))
    check_limits(totals["net_kw"], community.feeder, replace(auditor.of("feeder"), lenient=method in _WITHOUT_SHARING))


def admitted_shortfalls(result: Result, auditor: Auditor) -> dict[tuple[str, ...], list[Admitted]]:
    """The shortfalls that a best-effort plan lists, by their subject."""
    listed: dict[tuple[str, ...], list[Admitted]] = defaultdict(list)
    try:
        for entry in result.summary.get("shortfalls") or ():
            position = auditor.horizon.position(datetime.fromisoformat(str(entry["time"])))
            subject = (
                (entry["device"],) if entry["building"] is None else (f"building {entry['building']}", entry["device"])
            )
            listed[subject].append(Admitted(position, float(entry["amount"])))
    except (KeyError, TypeError, ValueError):
        auditor.of("summary").fault("each of shortfalls must have a building, a device, a time and an amount")
    return listed
