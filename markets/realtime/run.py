"""Plays a scenario's actual day under the market and the three baselines, and settles each."""

import warnings
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.errors import CommonwattWarning
from commonwatt.community.result import Result, heading
from commonwatt.community.spec import Array
from commonwatt.markets.realtime import strategies
from commonwatt.markets.realtime.cars import SLACK_KWH
from commonwatt.markets.realtime.controller import Controller, Method
from commonwatt.markets.realtime.outlook import Outlook
from commonwatt.markets.realtime.prices import StepPrices
from commonwatt.markets.realtime.scenario import Scenario
from commonwatt.markets.realtime.strategies import ActualDay, Play

_MONEY = ("profit", "penalty", "reimbursement", "charging_fees", "import_cost", "export_revenue")


def run(
    scenario: Scenario, *, method: Method = "fast", max_iterations: int | None = None, seed: int | None = None
) -> Result:
    """`max_iterations` limits the genetic method's generations; `seed` replaces the scenario's."""
    scenario = scenario if seed is None else scenario.model_copy(update={"seed": seed})
    rates, day, outlook = StepPrices.of(scenario), ActualDay.of(scenario), Outlook(scenario)
    started = perf_counter()
    controller = Controller(scenario, method=method, generations=max_iterations)
    schedule_kw, scheduled = np.asarray(controller.schedule, np.float64), perf_counter()
    market, cleared = strategies.transactive(day, controller), perf_counter()
    plays = {
        "transactive": market,
        "unmanaged": strategies.at_prices(day, np.zeros(scenario.horizon.steps)),
        "direct": strategies.direct(day, schedule_kw),
        "perfect": strategies.perfect(day, rates, schedule_kw, market.price),
    }
    tables = {
        "schedule": pd.DataFrame(
            {
                "time": scenario.horizon.times,
                "schedule_kw": schedule_kw,
                "expected_load_kw": outlook.load_kw,
                "expected_pv_kw": outlook.pv_kw,
                "load_kw": day.load_kw,
                "pv_kw": day.pv_kw,
            }
        ),
        "intervals": _stacked({name: _intervals(day, rates, schedule_kw, play) for name, play in plays.items()}),
        "charging": _stacked({name: _charging(day, play) for name, play in plays.items()}),
        "drivers": _stacked({name: _drivers(day, rates, play) for name, play in plays.items()}),
    }
    _warn_of_surprises(day, outlook, tables["drivers"])
    summary = _summary(scenario, day, outlook, tables["intervals"])
    own_kw = strategies.unmanaged_schedule(outlook, rates)
    own = _intervals(day, rates, own_kw, plays["unmanaged"])
    summary["unmanaged_own_schedule"] = {key: float(own[key].sum()) for key in ("profit", "penalty")}
    summary["settings"] = {"method": method, "seed": scenario.seed, "max_iterations": max_iterations}
    summary["seconds"] = {"schedule": scheduled - started, "clearing": cleared - scheduled}
    first = heading(scenario.name, scenario.currency, scenario.horizon, market="realtime")
    return Result(first | {"method": method, "status": "feasible"} | summary, tables)


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["strategy"]).reset_index(level=0).reset_index(drop=True)


def _intervals(day: ActualDay, rates: StepPrices, schedule_kw: Array, play: Play) -> pd.DataFrame:
    dt, charge_kw, reduction_kw = day.horizon.dt, play.charge_kw.sum(axis=1), play.reduction_kw.sum(axis=1)
    net_kw = day.load_kw - day.pv_kw + charge_kw
    money = {
        "charging_fees": dt * rates.charging_price * charge_kw,
        "export_revenue": dt * rates.export_price * np.maximum(-net_kw, 0.0),
        "import_cost": dt * rates.import_price * np.maximum(net_kw, 0.0),
        "reimbursement": dt * play.price * reduction_kw,
        "penalty": dt * rates.deviation_price * np.abs(net_kw - schedule_kw),
    }
    spent = money["import_cost"] + money["reimbursement"] + money["penalty"]
    powers = {"charge_kw": charge_kw, "reduction_kw": reduction_kw, "net_kw": net_kw}
    return pd.DataFrame(
        {"time": day.horizon.times, "price": play.price, **powers, "deviation_kw": net_kw - schedule_kw, **money}
    ).assign(profit=money["charging_fees"] + money["export_revenue"] - spent)


def _charging(day: ActualDay, play: Play) -> pd.DataFrame:
    step, car = np.nonzero([day.cars.plugged(step) > 0 for step in range(day.horizon.steps)])
    return pd.DataFrame(
        {
            "time": day.horizon.times[step],
            "driver": pd.array(day.cars.ids[car], "str"),
            "charge_kw": play.charge_kw[step, car],
            "reduction_kw": play.reduction_kw[step, car],
            "energy_kwh": day.horizon.dt * play.charge_kw.cumsum(axis=0)[step, car],
        }
    )


def _drivers(day: ActualDay, rates: StepPrices, play: Play) -> pd.DataFrame:
    cars, horizon, dt = day.cars, day.horizon, day.horizon.dt
    fee, reimbursement = dt * rates.charging_price @ play.charge_kw, dt * play.price @ play.reduction_kw
    charged_kwh = dt * play.charge_kw.sum(axis=0)
    left_kwh = cars.need_kwh - charged_kwh
    arrival, departure = (
        horizon.times[0] + pd.to_timedelta(np.round(position * horizon.step_seconds), unit="s")
        for position in (cars.arrival, cars.departure)
    )
    return pd.DataFrame(
        {
            "driver": pd.array(cars.ids, "str"),
            "arrival": arrival,
            "departure": departure,
            "response_rate": cars.response_rate,
            "requested_kwh": cars.need_kwh,
            "charged_kwh": charged_kwh,
            "short_kwh": np.where((cars.departure <= horizon.steps) & (left_kwh > 10 * SLACK_KWH), left_kwh, 0.0),
            "charging_fee": fee,
            "reimbursement": reimbursement,
            "payment": fee - reimbursement,
        }
    )


def _warn_of_surprises(day: ActualDay, outlook: Outlook, drivers: pd.DataFrame) -> None:
    notes = []
    if not len(day.cars):
        notes.append("no driver is parked during the horizon; check the dates of actual.drivers, visits or fleets")
    elif not any(map(len, outlook.fleets)):
        notes.append("no driver is expected, so the schedule leaves charging out; add expected.fleets or history")
    if len(short := drivers[(drivers["strategy"] == "transactive") & (drivers["short_kwh"] > 0)]):
        notes.append(
            f"{len(short)} driver(s), first {short['driver'].iloc[0]}, left before their ready_by time, "
            f"{short['short_kwh'].sum():.4g} kWh short in all"
        )
    for note in notes:
        warnings.warn(note, CommonwattWarning, stacklevel=3)


def _summary(scenario: Scenario, day: ActualDay, outlook: Outlook, intervals: pd.DataFrame) -> dict[str, Any]:
    horizon = scenario.horizon
    totals = {
        str(name): {key: float(rows[key].sum()) for key in _MONEY}
        | {"deviation_kwh": horizon.dt * float(rows["deviation_kw"].abs().sum())}
        for name, rows in intervals.groupby("strategy", sort=False)
    }
    market, best, before = totals["transactive"], totals["perfect"]["profit"], totals["unmanaged"]["penalty"]
    return {
        "drivers": len(day.cars),
        "strategies": totals,
        "share_of_perfect": market["profit"] / best if best > 0 else None,
        "penalty_cut": 1 - market["penalty"] / before if before > 1e-9 else None,
        "pv_rmse_kw": float(np.sqrt(np.mean((day.pv_kw - outlook.pv_kw) ** 2))),
    }
