"""Plays a scenario's actual day under the market and the three baselines, and settles each."""

from time import perf_counter

import numpy as np
import pandas as pd

from commonwatt.community.result import Result
from commonwatt.community.spec import Array
from commonwatt.markets.notes import warn
from commonwatt.markets.realtime import strategies
from commonwatt.markets.realtime.bound import upper_bound
from commonwatt.markets.realtime.cars import SLACK_KWH, out_of_reach
from commonwatt.markets.realtime.controller import Controller, Method
from commonwatt.markets.realtime.outlook import Outlook
from commonwatt.markets.realtime.prices import StepPrices
from commonwatt.markets.realtime.scenario import Scenario
from commonwatt.markets.realtime.strategies import ActualDay, Play
from commonwatt.markets.requests import admitted, refusal


def run(
    scenario: Scenario, *, method: Method = "fast", max_iterations: int | None = None, best_effort: bool = False
) -> Result:
    """`max_iterations` limits the genetic method's generations."""
    rates, day, outlook = StepPrices.of(scenario), ActualDay.of(scenario), Outlook(scenario)
    if (unmet := out_of_reach(day.cars, scenario.horizon)) and not best_effort:
        raise refusal(unmet)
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
    site = {
        "expected_load_kw": outlook.load_kw,
        "expected_pv_kw": outlook.pv_kw,
        "load_kw": day.load_kw,
        "pv_kw": day.pv_kw,
    }
    tables = {
        "schedule": pd.DataFrame({"time": scenario.horizon.times, "schedule_kw": schedule_kw, **site}),
        "intervals": _stacked({name: _intervals(day, rates, schedule_kw, play) for name, play in plays.items()}),
        "charging": _stacked({name: _charging(day, play) for name, play in plays.items()}),
        "drivers": _stacked({name: _drivers(day, rates, play) for name, play in plays.items()}),
    }
    _warn_of_surprises(day, outlook, tables["drivers"])
    totals = {name: _totals(day, rates, schedule_kw, play) for name, play in plays.items()}
    own = _totals(day, rates, strategies.unmanaged_schedule(outlook, rates), plays["unmanaged"])
    profit, penalty = totals["transactive"]["profit"], totals["transactive"]["penalty"]
    best, bound = totals["perfect"]["profit"], upper_bound(day, rates, schedule_kw)
    summary = scenario.heading("realtime") | {
        "method": method,
        "status": "feasible",
        "drivers": len(day.cars),
        "strategies": totals,
        "unmanaged_own_schedule": own,
        "upper_bound": bound,
        "share_of_bound": profit / bound if bound > 0 else None,
        "share_of_perfect": profit / best if best > 0 else None,
        "penalty_cut_own_schedule": _cut(penalty, own["penalty"]),
        "penalty_cut": _cut(penalty, totals["unmanaged"]["penalty"]),
        "pv_rmse_kw": float(np.sqrt(np.mean((day.pv_kw - outlook.pv_kw) ** 2))),
        "shortfalls": admitted([({}, short) for short in unmet]),
        "settings": {"method": method, "seed": scenario.seed, "max_iterations": max_iterations},
        "seconds": {"schedule": scheduled - started, "clearing": cleared - scheduled},
    }
    return Result(summary, tables)


def _cut(penalty: float, before: float) -> float | None:
    return 1 - penalty / before if before > 1e-9 else None


def _totals(day: ActualDay, rates: StepPrices, schedule_kw: Array, play: Play) -> dict[str, float]:
    """The profit is that of the intervals, and what the energy still owed at their end will earn."""
    intervals, drivers = _intervals(day, rates, schedule_kw, play), _drivers(day, rates, play)
    owed_kwh, owed_value = (float(drivers[key].sum()) for key in ("owed_kwh", "owed_value"))
    return {
        "profit": float(intervals["profit"].sum()) + owed_value,
        "penalty": float(intervals["penalty"].sum()),
        "delivered_kwh": float(drivers["charged_kwh"].sum()),
        "owed_kwh": owed_kwh,
        "owed_value": owed_value,
        "deviation_kwh": day.horizon.dt * float(intervals["deviation_kw"].abs().sum()),
    } | {
        key: float(intervals[key].sum()) for key in ("reimbursement", "charging_fees", "import_cost", "export_revenue")
    }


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
    owed_kwh = cars.owed_kwh(play.charge_kw, horizon)
    short_kwh = cars.need_kwh - charged_kwh - owed_kwh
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
            "owed_kwh": owed_kwh,
            "owed_value": owed_kwh * rates.worth(cars, horizon.steps),
            "short_kwh": np.where(short_kwh > 10 * SLACK_KWH, short_kwh, 0.0),
            "charging_fee": fee,
            "reimbursement": reimbursement,
            "payment": fee - reimbursement,
        }
    )


def _warn_of_surprises(day: ActualDay, outlook: Outlook, drivers: pd.DataFrame) -> None:
    if not len(day.cars):
        warn("no driver is parked during the horizon; check the dates of actual.drivers, visits or fleets")
    elif not any(map(len, outlook.fleets)):
        warn("no driver is expected, so the schedule leaves charging out; add expected.fleets or history")
    short = drivers[drivers["strategy"] == "transactive"][day.cars.departure < day.cars.ready].query("short_kwh > 0")
    if len(short):
        warn(
            f"{len(short)} driver(s), first {short['driver'].iloc[0]}, left before their ready_by time, "
            f"{short['short_kwh'].sum():.4g} kWh short in all"
        )
