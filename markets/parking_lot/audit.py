"""Checks a parking-lot result against its scenario, without the solver or its model of the devices."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.audit.buildings import DEVICE_COLUMNS, audit_devices, check_limits, check_load_and_pv
from commonwatt.community.audit.findings import MARKET_TOLERANCE, Auditor
from commonwatt.community.audit.rows import Columns, Rows
from commonwatt.community.building import Building
from commonwatt.community.result import Result
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array
from commonwatt.markets.parking_lot.fleet import parked_lot
from commonwatt.markets.parking_lot.prices import StepPrices, prices_of
from commonwatt.markets.parking_lot.scenario import Scenario
from commonwatt.markets.parking_lot.tables import reference_index
from commonwatt.markets.parking_lot.trading import Trading
from commonwatt.markets.shortfall_audit import admitting

_FLOW_COLUMNS = ("load_kw", "pv_kw", "g2m_kw", "g2v_kw", "m2g_kw", "v2g_kw", "m2v_kw", "v2m_kw")


def read_inputs(scenario: Scenario) -> None:
    Trading(scenario, best_effort=True)


def audit(scenario: Scenario, result: Result) -> list[str]:
    """The faults in every case: balance, one direction, limits, state of charge, every target, and money."""
    scenario = scenario.with_seed(result.summary["settings"]["seed"])
    auditor, prices, cases = Auditor(scenario.horizon, MARKET_TOLERANCE), prices_of(scenario), result.summary["cases"]
    flows = Rows(result, "flows", ["weight"], _FLOW_COLUMNS, auditor.of("result"))
    devices = Rows(result, "devices", ["weight", "side", "device"], DEVICE_COLUMNS, auditor.of("result"))
    lot = parked_lot(scenario)
    if [case["weight"] for case in cases] != list(scenario.weights):
        return ["the summary's cases are not the scenario's weights"]
    drivers = result.tables["drivers"]
    for weight, case in zip(scenario.weights, cases, strict=True):
        own = admitting(auditor.of(f"weight {weight:g}"), result, weight=weight)
        flow = flows.in_every_step((str(weight),), own)
        running_cost = _microgrid(
            own.of(f"building {scenario.microgrid.id}"), scenario.microgrid, flow, devices, weight
        )
        wear = _lot(own.of("building lot"), lot, flow, devices, weight)
        check_limits(
            _bought(flow, "v") - _sold(flow, "v"), scenario.lot.connection, own.of("building lot", "connection")
        )
        _money(own, case, flow, prices, running_cost, wear)
        paid_out = drivers.loc[drivers["weight"] == weight, "revenue"].sum()
        own.equal(paid_out, case["ev_revenue"], "the sum of the drivers' revenues is off")
    _check_copies(auditor.of("result"), scenario, result, prices)
    return auditor.audit.faults


def _check_copies(auditor: Auditor, scenario: Scenario, result: Result, prices: StepPrices) -> None:
    """The tables and indices that repeat what is audited elsewhere."""
    tables, cases = result.tables, pd.DataFrame(result.summary["cases"], dtype=float)
    for flow in ("v2g", "v2m"):
        reference_kwh = cases.loc[cases["weight"] == scenario.reference, f"{flow}_kwh"].iloc[0]
        due = np.array([reference_index(reference_kwh, kwh) or 0.0 for kwh in cases[f"{flow}_kwh"]])
        auditor.equal(cases[f"{flow}_index"].fillna(0.0).to_numpy(), due, f"{flow}_index is off")
    cars = tables["devices"].reindex(columns=["weight", "side", "device", *DEVICE_COLUMNS]).query("side == 'lot'")
    cars = cars.groupby(["weight", "device"])[["charge_kw", "discharge_kw"]].sum()
    kwh = scenario.horizon.dt * cars.set_axis(["charged_kwh", "discharged_kwh"], axis=1)
    drivers = tables["drivers"].set_index(["weight", "car"]).reindex(kwh.index)
    for name, table, source in (
        ("cases", tables["cases"].astype(float).fillna(0.0), cases.fillna(0.0)),
        ("prices", tables["prices"], pd.DataFrame(asdict(prices))),
        ("drivers", drivers, kwh),
    ):
        if len(table) != len(source):
            auditor.fault(f"the {name} table has {len(table)} rows, not {len(source)}")
            continue
        for key in source:
            auditor.equal(table[key].to_numpy(float), source[key].to_numpy(float), f"the {name} table's {key} is off")
    if "cars" not in tables:
        auditor.fault("the cars table is missing")


def _bought(flow: Columns, side: str) -> Array:
    return np.asarray(sum(flow[f"{other}2{side}_kw"] for other in "gmv" if other != side))


def _sold(flow: Columns, side: str) -> Array:
    return np.asarray(sum(flow[f"{side}2{other}_kw"] for other in "gmv" if other != side))


def _microgrid(auditor: Auditor, building: Building, flow: Columns, rows: Rows, weight: float) -> float:
    """Checks the microgrid, and gives what its devices cost."""
    load_kw, pv_kw = (resolve(series, auditor.horizon, "power", "microgrid") for series in (building.load, building.pv))
    check_load_and_pv(building, flow, load_kw, pv_kw, auditor)
    devices = audit_devices(building, load_kw, rows, (str(weight), "microgrid"), auditor)
    net_kw = load_kw - flow["pv_kw"] + sum(each.charge_kw - each.discharge_kw for each in devices)
    auditor.equal(_bought(flow, "m") - _sold(flow, "m"), net_kw, "the net purchase is off", "kW")
    auditor.never_both(_bought(flow, "m"), _sold(flow, "m"), "buys and sells")
    check_limits(net_kw, building.connection, auditor.of("connection"))
    return sum(sum(each.costs) for each in devices)


def _lot(auditor: Auditor, lot: Building, flow: Columns, rows: Rows, weight: float) -> float:
    """Checks the lot, and gives its cars' wear."""
    cars = audit_devices(lot, np.zeros(auditor.horizon.steps), rows, (str(weight), "lot"), auditor)
    auditor.equal(_bought(flow, "v"), sum(car.charge_kw for car in cars), "the purchase is off", "kW")
    auditor.equal(_sold(flow, "v"), sum(car.discharge_kw for car in cars), "the sale is off", "kW")
    return sum(sum(car.costs) for car in cars)


def _money(
    auditor: Auditor, case: Mapping[str, Any], flow: Columns, prices: StepPrices, running_cost: float, wear: float
) -> None:
    """Books each flow to its buyer and its seller. The operator keeps what lies between their prices."""
    flow_prices = {
        "g2m": (prices.grid_buy, prices.grid_buy),
        "g2v": (prices.grid_buy, prices.grid_buy),
        "m2g": (prices.grid_sell, prices.grid_sell),
        "v2g": (prices.incentive, prices.incentive),
        "m2v": (prices.internal_buy, prices.internal_sell),
        "v2m": (prices.internal_buy, prices.internal_sell),
    }
    gains = {"m": -running_cost, "v": -wear, "g": 0.0, "operator": 0.0}
    for name, (paid, received) in flow_prices.items():
        kwh = auditor.horizon.dt * flow[f"{name}_kw"]
        auditor.at_least(flow[f"{name}_kw"], 0.0, f"{name}_kw is below zero", "kW")
        auditor.equal(case[f"{name}_kwh"], kwh.sum(), f"{name}_kwh is off", "kWh")
        gains[name[0]] += float(received @ kwh)
        gains[name[2]] -= float(paid @ kwh)
        gains["operator"] += float((paid - received) @ kwh)
    auditor.equal(case["microgrid_cost"], -gains["m"], "microgrid_cost is off")
    auditor.equal(case["ev_revenue"], gains["v"], "ev_revenue is off")
    auditor.equal(case["operator_margin"], gains["operator"], "operator_margin is off")
