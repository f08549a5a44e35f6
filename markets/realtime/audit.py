"""Checks every strategy's tables against the scenario, without the controller."""

from math import ceil

import numpy as np
import pandas as pd

from commonwatt.community.audit.findings import MARKET_TOLERANCE, Auditor
from commonwatt.community.audit.rows import Columns
from commonwatt.community.horizon import after_end, overlap
from commonwatt.community.result import Result
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array
from commonwatt.markets.declaration import is_first_release
from commonwatt.markets.realtime.cars import Cars, actual_cars
from commonwatt.markets.realtime.outlook import Outlook
from commonwatt.markets.realtime.prices import StepPrices
from commonwatt.markets.realtime.scenario import Actual, Scenario
from commonwatt.markets.realtime.strategies import ActualDay, unmanaged_schedule

STRATEGIES = ("transactive", "unmanaged", "direct", "perfect")
# The first release stored none of these. Its profit leaves out what was owed.
_LATER_KEYS = ("delivered_kwh", "owed_kwh", "owed_value")


def read_inputs(scenario: Scenario) -> None:
    StepPrices.of(scenario)
    Outlook(scenario)
    resolve(0.0 if scenario.schedule is None else scenario.schedule, scenario.horizon, "power", "schedule")
    if scenario.actual is not None:
        ActualDay.of(scenario)


def audit(scenario: Scenario, result: Result) -> list[str]:
    """What is wrong with the result, if anything: balance, charge, curves, requests and money."""
    if (actual := scenario.actual) is None:
        return ["the scenario has no actual day to check the result against"]
    scenario = scenario.with_seed(result.summary["settings"]["seed"])
    cars, auditor = actual_cars(scenario, actual), Auditor(scenario.horizon, MARKET_TOLERANCE)
    schedule_kw = result.tables["schedule"]["schedule_kw"].to_numpy()
    if scenario.schedule is not None:
        given_kw = resolve(scenario.schedule, scenario.horizon, "power", "schedule")
        auditor.of("schedule").equal(schedule_kw, given_kw, "schedule_kw differs from the scenario's", "kW")
    listed_short_kwh = {entry["device"]: entry["amount"] for entry in result.summary.get("shortfalls", ())}
    for name in STRATEGIES:
        intervals, charging, drivers = (
            result.tables[table][result.tables[table]["strategy"] == name]
            for table in ("intervals", "charging", "drivers")
        )
        own, named = auditor.of(name), list(drivers["driver"])
        if len(intervals) != len(schedule_kw) or named != list(cars.ids) or not set(charging["driver"]) <= set(named):
            own.fault("the tables do not hold the scenario's intervals and drivers")
            continue
        price, powers = intervals["price"].to_numpy(), _by_driver(scenario, cars, charging)
        own.between(price, 0.0, 0.0 if name == "unmanaged" else np.inf, "price")
        totals = _check_building(own, scenario, actual, schedule_kw, powers, intervals)
        totals |= _check_drivers(own, name, scenario, actual, cars, price, powers, drivers, listed_short_kwh)
        totals["profit"] += 0.0 if is_first_release(result) else totals["owed_value"]
        figures = {key: totals[key] for key in _LATER_KEYS} | result.summary["strategies"][name]
        for key, total in totals.items():
            own.of("summary").equal(figures[key], total, f"{key} is off")
        bound = result.summary.get("upper_bound", np.inf)
        own.of("summary").at_most(totals["profit"], bound, "the profit is above upper_bound")
    if auditor.audit.passed and not is_first_release(result):
        _check_comparisons(auditor.of("summary"), scenario, result)
    return auditor.audit.faults


def _check_comparisons(auditor: Auditor, scenario: Scenario, result: Result) -> None:
    """The fair baseline is the unmanaged day, settled against the schedule that it would have drawn up."""
    summary, dt, day, outlook = result.summary, scenario.horizon.dt, ActualDay.of(scenario), Outlook(scenario)
    site = {"expected_load_kw": outlook.load_kw, "expected_pv_kw": outlook.pv_kw, "load_kw": day.load_kw}
    for key, due_kw in (site | {"pv_kw": day.pv_kw}).items():
        auditor.equal(result.tables["schedule"][key].to_numpy(), due_kw, f"the schedule's {key} is off", "kW")
    auditor.equal(summary["pv_rmse_kw"], np.sqrt(np.mean((day.pv_kw - outlook.pv_kw) ** 2)), "pv_rmse_kw is off")
    market, unmanaged, _, perfect = (summary["strategies"][name] for name in STRATEGIES)
    net_kw, rates = result.tables["intervals"].query("strategy == 'unmanaged'")["net_kw"], StepPrices.of(scenario)
    off_kwh = dt * np.abs(net_kw.to_numpy() - unmanaged_schedule(outlook, rates))
    penalty = float(rates.deviation_price @ off_kwh)
    fair = {
        "penalty": penalty,
        "deviation_kwh": off_kwh.sum(),
        "profit": unmanaged["profit"] + unmanaged["penalty"] - penalty,
    }
    for key, due in (unmanaged | fair).items():
        auditor.equal(summary["unmanaged_own_schedule"][key], due, f"unmanaged_own_schedule's {key} is off")
    for key, part, whole in (
        ("share_of_bound", market["profit"], summary["upper_bound"]),
        ("share_of_perfect", market["profit"], perfect["profit"]),
        ("penalty_cut", unmanaged["penalty"] - market["penalty"], unmanaged["penalty"]),
        ("penalty_cut_own_schedule", penalty - market["penalty"], penalty),
    ):
        if summary[key] is not None or whole > MARKET_TOLERANCE:
            auditor.equal(summary[key] * whole, part, f"{key} is off")


def _by_driver(scenario: Scenario, cars: Cars, charging: pd.DataFrame) -> Columns:
    """Each column of the charging table as a row per driver, NaN in a step that it does not list."""
    row = pd.Index(cars.ids).get_indexer(pd.Index(charging["driver"]))
    step = scenario.horizon.times.get_indexer(pd.Index(charging["time"]))
    columns = {}
    for key in ("charge_kw", "reduction_kw", "energy_kwh"):
        columns[key] = np.full((len(cars), scenario.horizon.steps), np.nan if key == "energy_kwh" else 0.0)
        columns[key][row, step] = charging[key]
    return columns


def _curves(scenario: Scenario, actual: Actual, cars: Cars) -> tuple[Array, Array]:
    horizon = scenario.horizon
    rate, most_kw = (np.outer(first, np.ones(horizon.steps)) for first in (cars.response_rate, cars.max_reduction_kw))
    changes = [
        (horizon.position(change.time), driver.id, change) for driver in actual.drivers for change in driver.changes
    ]
    for position, name, change in sorted(changes, key=lambda entry: entry[0]):
        for curve, value in ((rate, change.response_rate), (most_kw, change.max_reduction_kw)):
            if value is not None:
                curve[cars.ids == name, max(ceil(position), 0) :] = value
    return rate, most_kw


def _check_drivers(
    auditor: Auditor,
    name: str,
    scenario: Scenario,
    actual: Actual,
    cars: Cars,
    price: Array,
    powers: Columns,
    drivers: pd.DataFrame,
    listed_short_kwh: dict[str, float],
) -> dict[str, float]:
    """Checks each driver, and gives the totals of energy delivered and still owed."""
    horizon, dt, steps = scenario.horizon, scenario.horizon.dt, scenario.horizon.steps
    charging_price = resolve(scenario.charging_price, horizon, "price", "charging_price")
    margin = charging_price - resolve(dict(scenario.tariff)["import_price"], horizon, "price", "import_price")
    (rate, most_kw), totals = _curves(scenario, actual, cars), dict.fromkeys(_LATER_KEYS, 0.0)
    for car, row in enumerate(drivers.to_dict("records")):
        driver, need_kwh = auditor.of(f"driver {cars.ids[car]}"), cars.need_kwh[car]
        charge_kw, reduction_kw, listed_kwh = (column[car] for column in powers.values())
        plugged = overlap(cars.arrival[car], cars.departure[car], 0, steps)
        energy_kwh = dt * np.cumsum(charge_kw)
        left_alone_kw = np.minimum(cars.charge_kw[car] * plugged, (need_kwh - energy_kwh) / dt + charge_kw)
        driver.between(charge_kw, 0.0, left_alone_kw, "charge_kw", "kW")
        driver.equal(reduction_kw, left_alone_kw - charge_kw, "reduction_kw is off", "kW")
        driver.equal(np.where(plugged > 0, listed_kwh, energy_kwh), energy_kwh, "energy_kwh is off", "kWh")

        # What can still be had after each step must cover what is still wanted, until the car is gone.
        later_kwh = cars.charge_kw[car] * dt * np.maximum(cars.ready[car] - np.arange(1, steps + 1), 0.0)
        spare_kwh = later_kwh - (need_kwh - energy_kwh)
        surprised = (cars.departure[car] < cars.ready[car]) & (np.arange(1, steps + 1) > cars.departure[car])
        allowed_kwh = listed_short_kwh.get(f"driver {cars.ids[car]}", 0.0)
        driver.at_least(
            np.where(surprised, 0.0, spare_kwh), -allowed_kwh, "can no longer reach its request, short", "kWh"
        )
        offered_kw = np.minimum(rate[car] * price, most_kw[car])
        driver.at_most(reduction_kw, offered_kw, "reduction_kw is above the curve", "kW")
        if name != "direct":
            could_kw = np.clip(reduction_kw + spare_kwh / dt, 0.0, left_alone_kw)
            driver.at_least(reduction_kw, np.minimum(offered_kw, could_kw), "reduction_kw is below the curve", "kW")

        fee, reimbursement = dt * charging_price @ charge_kw, dt * price @ reduction_kw
        staying = overlap(steps, cars.departure[car], steps, ceil(cars.departure[car]))
        most_later_kwh = max(later_kwh[-1], cars.charge_kw[car] * dt * staying.sum())
        owed_kwh = min(need_kwh - energy_kwh[-1], most_later_kwh) if staying.any() else 0.0
        value = owed_kwh * np.average(after_end(margin, horizon, len(staying)), weights=staying) if owed_kwh else 0.0
        for key, amount in zip(_LATER_KEYS, (energy_kwh[-1], owed_kwh, value), strict=True):
            totals[key] += amount
            driver.equal(row.get(key, amount), amount, f"{key} is off")
        due = {
            "requested_kwh": need_kwh,
            "charged_kwh": energy_kwh[-1],
            "short_kwh": need_kwh - energy_kwh[-1] - owed_kwh,
            "charging_fee": fee,
            "reimbursement": reimbursement,
            "payment": fee - reimbursement,
        }
        for key, amount in due.items():
            driver.equal(row[key], amount, f"{key} is off")
    return totals


def _check_building(
    auditor: Auditor, scenario: Scenario, actual: Actual, schedule_kw: Array, powers: Columns, intervals: pd.DataFrame
) -> dict[str, float]:
    """Checks the balance and the money in each interval, and gives the totals."""
    horizon, dt = scenario.horizon, scenario.horizon.dt
    load_kw = resolve(scenario.expected.load if actual.load is None else actual.load, horizon, "power", "load")
    pv_kw = resolve(0.0 if actual.pv is None else actual.pv, horizon, "power", "pv")
    charging_price, deviation_price, import_price, export_price = (
        resolve(price, horizon, "price", "price")
        for price in (scenario.charging_price, scenario.deviation_price, *dict(scenario.tariff).values())
    )
    charge_kw, reduction_kw = powers["charge_kw"].sum(axis=0), powers["reduction_kw"].sum(axis=0)
    net_kw = load_kw + charge_kw - pv_kw
    flows = {"charge_kw": charge_kw, "reduction_kw": reduction_kw, "net_kw": net_kw}
    flows["deviation_kw"] = net_kw - schedule_kw
    income = {"charging_fees": charging_price * charge_kw, "export_revenue": -export_price * net_kw.clip(max=0.0)}
    spending = {
        "import_cost": import_price * net_kw.clip(min=0.0),
        "reimbursement": intervals["price"].to_numpy() * reduction_kw,
        "penalty": deviation_price * abs(flows["deviation_kw"]),
    }
    rates = income | spending | {"profit": np.sum([*income.values()], axis=0) - np.sum([*spending.values()], axis=0)}
    for key, due in (flows | {key: dt * rate for key, rate in rates.items()}).items():
        auditor.equal(intervals[key].to_numpy(), due, f"{key} is off")
    rates["deviation_kwh"] = abs(flows["deviation_kw"])
    return {key: dt * float(rate.sum()) for key, rate in rates.items()}
