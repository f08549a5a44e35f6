"""Plans as tables, and what each side and each driver pays."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.markets.frames import Block, device_block, stacked
from commonwatt.markets.parking_lot.trading import Plan, Trading

_NOTHING_KWH = 1e-6
_DRIVER_COLUMNS = ["weight", "car", "charged_kwh", "discharged_kwh", "revenue"]
_CAR_COLUMNS = ["car", "arrival", "departure", "capacity_kwh", "initial_soc", "target_soc", "wanted_soc", "drawn"]


def reference_index(reference_kwh: float, traded_kwh: float) -> float | None:
    """The share by which a trade falls short of the reference case's. None if that case trades nothing."""
    return (reference_kwh - traded_kwh) / reference_kwh if reference_kwh > _NOTHING_KWH else None


def case_figures(trading: Trading, plans: Sequence[Plan], reference_weight: float) -> list[dict[str, Any]]:
    cases = [_totals(trading, plan) for plan in plans]
    reference = next(case for case in cases if case["weight"] == reference_weight)
    return [
        case
        | {f"{flow}_index": reference_index(reference[f"{flow}_kwh"], case[f"{flow}_kwh"]) for flow in ("v2g", "v2m")}
        for case in cases
    ]


def plan_tables(trading: Trading, plans: Sequence[Plan]) -> dict[str, pd.DataFrame]:
    horizon = trading.horizon
    return {
        "flows": stacked(horizon, [_flows(trading, plan) for plan in plans]),
        "devices": stacked(horizon, [block for plan in plans for block in _devices(trading, plan)]),
        "drivers": pd.DataFrame([row for plan in plans for row in _drivers(trading, plan)], columns=_DRIVER_COLUMNS),
        "prices": pd.DataFrame({"time": horizon.times, **asdict(trading.prices)}),
        "cars": pd.DataFrame(_cars(trading), columns=_CAR_COLUMNS),
    }


def _totals(trading: Trading, plan: Plan) -> dict[str, Any]:
    dt, price = trading.horizon.dt, trading.prices
    kwh = {name: dt * flow_kw for name, flow_kw in plan.flows_kw.items()}
    microgrid_bought = price.grid_buy @ kwh["g2m"] + price.internal_buy @ kwh["v2m"]
    microgrid_sold = price.grid_sell @ kwh["m2g"] + price.internal_sell @ kwh["m2v"]
    lot_bought = price.grid_buy @ kwh["g2v"] + price.internal_buy @ kwh["m2v"]
    lot_sold = price.incentive @ kwh["v2g"] + price.internal_sell @ kwh["v2m"]
    energies = {f"{name}_kwh": float(amounts.sum()) for name, amounts in kwh.items()}
    return {
        "weight": plan.weight,
        "microgrid_cost": float(microgrid_bought - microgrid_sold) + trading.microgrid.device_cost(plan.microgrid, dt),
        "ev_revenue": float(lot_sold - lot_bought) - trading.lot.device_cost(plan.lot, dt),
        **{key: energies[key] for key in ("v2m_kwh", "v2g_kwh")},
        **energies,
        "operator_margin": float((price.internal_buy - price.internal_sell) @ (kwh["m2v"] + kwh["v2m"])),
    }


def _flows(trading: Trading, plan: Plan) -> Block:
    microgrid = trading.microgrid
    curtailed_kw = sum(taken for store, taken, _ in microgrid.powers(plan.microgrid) if store.account == "curtailment")
    return {
        "weight": plan.weight,
        "time": np.arange(trading.horizon.steps),
        **{f"{name}_kw": flow_kw for name, flow_kw in plan.flows_kw.items()},
        "load_kw": microgrid.load_kw,
        "pv_kw": microgrid.pv_kw - curtailed_kw,
    }


def _devices(trading: Trading, plan: Plan) -> Iterator[Block]:
    for side, member, schedule in (("microgrid", trading.microgrid, plan.microgrid), ("lot", trading.lot, plan.lot)):
        for powers in member.powers(schedule):
            if powers[0].account != "curtailment":
                yield {"weight": plan.weight, "side": side} | device_block(*powers, trading.horizon.dt)


def _drivers(trading: Trading, plan: Plan) -> Iterator[tuple[Any, ...]]:
    """In a step, all cars pay or get the same price: the mean of the lot's two trades."""
    dt, price, flow = trading.horizon.dt, trading.prices, plan.flows_kw
    paid = price.grid_buy * flow["g2v"] + price.internal_buy * flow["m2v"]
    earned = price.incentive * flow["v2g"] + price.internal_sell * flow["v2m"]
    buying_price = paid / np.maximum(flow["g2v"] + flow["m2v"], _NOTHING_KWH)
    selling_price = earned / np.maximum(flow["v2g"] + flow["v2m"], _NOTHING_KWH)
    for store, charge_kw, discharge_kw in trading.lot.powers(plan.lot):
        traded = dt * (selling_price[store.window] @ discharge_kw - buying_price[store.window] @ charge_kw)
        revenue = traded - store.cost(charge_kw, discharge_kw, dt)
        yield plan.weight, store.device, dt * charge_kw.sum(), dt * discharge_kw.sum(), revenue


def _cars(trading: Trading) -> Iterator[tuple[Any, ...]]:
    horizon, wanted_soc = trading.horizon, trading.parked.wanted_soc
    for car in (car for car in trading.parked.cars if car.capacity_kwh):
        times = (horizon.time_at(horizon.position(moment)) for moment in (car.arrival, car.departure))
        socs = car.soc, car.wanted_soc, wanted_soc.get(car.id, car.wanted_soc)
        yield car.id, *times, car.capacity_kwh, *socs, car.id in wanted_soc
