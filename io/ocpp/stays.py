"""Each stay of a car at a charger, with the power that a plan gives it while it is plugged in."""

from collections.abc import Iterator
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result
from commonwatt.community.spec import Array

# A building and a device.
Car = tuple[str, str]
_NOISE_KW = 1e-6


class Plugged(NamedTuple):
    """When a car is plugged in, in seconds since 1970, and its charger's least power."""

    spans: list[tuple[float, float]]
    min_charge_kw: float


class Stay(NamedTuple):
    """`edges` are whole seconds since 1970, one more than the signed powers between them."""

    car: Car
    edges: list[int]
    power_kw: Array
    min_charge_kw: float


def plugged_by_scenario(community: Community) -> dict[Car, Plugged]:
    epoch, found = community.horizon.epoch, {}
    for building in community.buildings:
        for visit in building.evs:
            found[building.id, visit.id] = Plugged(
                [(epoch(visit.arrival), epoch(visit.departure))], visit.min_charge_kw
            )
        for vehicle in building.vehicles:
            edges = [-inf, *sorted(epoch(end) for trip in vehicle.trips for end in (trip.departure, trip.arrival)), inf]
            found[building.id, vehicle.id] = Plugged(list(pairwise(edges))[::2], vehicle.min_charge_kw)
    return found


def plugged_by_result(result: Result) -> dict[Car, Plugged]:
    """Of the visits, where the drivers' statements have their times."""
    drivers, columns = result.tables.get("drivers"), ["building", "device", "arrival", "departure", "min_charge_kw"]
    if drivers is None or not set(columns) <= set(drivers):
        return {}
    return {
        (building, device): Plugged([(arrival.timestamp(), departure.timestamp())], least_kw)
        for building, device, arrival, departure, least_kw in drivers[columns].itertuples(index=False)
    }


def cars_of(result: Result) -> Iterator[tuple[Car, pd.DataFrame]]:
    devices = result.tables.get("devices")
    if "method" not in result.summary or devices is None or "kind" not in devices:
        raise InputError("this result holds no community's plan; name a folder that `commonwatt solve` wrote")
    for (building, device), rows in devices[devices["kind"].isin(["ev", "vehicle"])].groupby(["building", "device"]):
        yield (str(building), str(device)), rows.sort_values("time")


def stays_of(car: Car, rows: pd.DataFrame, horizon: Horizon, plugged: Plugged | None) -> Iterator[Stay]:
    """A plan's power is a mean over its step, so it is higher in a step for which the car is there only in part.

    Without `plugged`, the car is taken to be there for the whole of each step that has a row.
    """
    starts = pd.DatetimeIndex(rows["time"]).as_unit("s").tz_convert(None).to_numpy().astype(np.float64)
    ends, mean_kw = starts + horizon.step_seconds, (rows["charge_kw"] - rows["discharge_kw"]).to_numpy(np.float64)
    if plugged is None:
        breaks = np.flatnonzero(starts[1:] > ends[:-1])
        plugged = Plugged(list(zip(starts[[0, *breaks + 1]], ends[[*breaks, -1]], strict=True)), 0.0)
    parts = [(np.clip(starts, *span).round(), np.clip(ends, *span).round()) for span in plugged.spans]
    seconds = np.sum([until - since for since, until in parts], axis=0)
    if (np.abs(mean_kw[seconds == 0]) * horizon.step_seconds > np.abs(mean_kw).max() + _NOISE_KW).any():
        raise InputError(
            f"building {car[0]}, {car[1]}: the plan charges it while it is away; name the plan's own scenario"
        )
    for since, until in parts:
        if (there := until > since).any():
            edges = np.append(since[there], until[there][-1]).astype(np.int64).tolist()
            yield Stay(car, edges, mean_kw[there] * horizon.step_seconds / seconds[there], plugged.min_charge_kw)
