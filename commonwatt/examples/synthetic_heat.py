"""Heat pumps, an appliance and an own peak charge for the buildings of a synthetic community."""

from datetime import timedelta
from typing import Any

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.examples.synthetic import HOURS, Block, bump

# A cool spring day, and the hours in which a workplace is kept warm.
OUTDOOR_C = (10 + 4 * np.cos((HOURS - 15) * np.pi / 12)).round(2)
MIN_C = np.where((HOURS > 7) & (HOURS < 19), 20.0, 18.0)
# What every heat pump with a room has in common.
ROOM = {"outdoor_c": OUTDOOR_C, "min_c": MIN_C, "max_c": 22.0}
_HOT_WATER = 0.2 + bump(8.5, 1.0) + bump(13.0, 1.2)


def _size_kw(block: Block, row: int) -> float:
    return float(block.load_kw[row].mean())


def demand_kw(block: Block) -> Array:
    return np.asarray((0.08 * block.load_kw.mean(axis=1, keepdims=True) * _HOT_WATER).round(3))


def heat_pumps(block: Block, row: int) -> list[dict[str, Any]]:
    """One for the rooms and one for hot water, without their series."""
    size_kw = _size_kw(block, row)
    room = {"capacity_kwh_per_k": round(1.5 * size_kw, 1), "loss_kw_per_k": round(0.04 * size_kw, 2), "initial_c": 19.0}
    tank = {"capacity_kwh": round(0.5 * size_kw, 1), "loss_per_hour": 0.01}
    return [
        {"id": "heat", "power_kw": round(0.3 * size_kw, 1), "cop": {"source": "air", "sink": "radiator"}, "room": room},
        {"id": "water", "power_kw": round(0.06 * size_kw, 1), "cop": 2.8, "tank": tank},
    ]


def appliances(block: Block, row: int) -> list[dict[str, Any]]:
    window = {"earliest": block.day + timedelta(hours=13), "latest": block.day + timedelta(hours=19)}
    return [{"id": "dishes", "power_kw": "6 1.5 4", "step": "30min", **window}]


def connection(block: Block, row: int) -> dict[str, float]:
    return {"peak_price": 0.1, "peak_so_far_kw": round(_size_kw(block, row), 1)}
