"""Energy that visits are still owed when the horizon ends. Unbooked, it would make waiting look free."""

from collections.abc import Iterable
from math import ceil

import numpy as np

from commonwatt.community.devices.visit import EV
from commonwatt.community.horizon import Horizon, after_end, overlap
from commonwatt.community.spec import Array


def staying(visits: Iterable[EV], horizon: Horizon) -> dict[str, EV]:
    """By id, those that are plugged in as the horizon ends."""
    position = horizon.position
    return {one.id: one for one in visits if position(one.arrival) < horizon.steps < position(one.departure)}


def owed_cost(visit: EV, held_kwh: float, price: Array, horizon: Horizon) -> float:
    """What the rest of its request costs in the cheapest steps of the rest of its stay."""
    departure = horizon.position(visit.departure)
    room_kwh = horizon.dt * visit.charge_kw * overlap(horizon.steps, departure, horizon.steps, ceil(departure))
    later = after_end(price, horizon, len(room_kwh))
    order = np.argsort(later)
    bought_kwh = np.minimum(room_kwh[order].cumsum(), max(visit.energy_kwh - held_kwh, 0.0) / visit.charge_efficiency)
    return float(later[order] @ np.diff(bought_kwh, prepend=0.0))
