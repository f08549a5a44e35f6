"""Logs of charging visits: what a bidder knows of them, and past days moved onto the horizon."""

from collections.abc import Iterable, Mapping
from datetime import UTC, timedelta
from math import ceil
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainValidator, TypeAdapter, ValidationInfo, WithJsonSchema

from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.markets.cars import most_kwh
from commonwatt.markets.notes import warn, warn_once_of_each_kind

COLUMNS = ("arrival", "departure", "energy_kwh")


def _parse_log(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, pd.DataFrame) and (missing := [column for column in COLUMNS if column not in value]):
        raise ValueError(f"the visits have no column {missing[0]}; give {', '.join(COLUMNS)}")
    if value is None or isinstance(value, pd.DataFrame) or hasattr(value, "frame"):
        return value
    if not isinstance(value, Mapping):
        return TypeAdapter(tuple[EV, ...]).validate_python(value)
    if (hook := (info.context or {}).get("visit_table")) is None:
        raise ValueError(
            "files are read only through a scenario file; in code, pass a DataFrame or a list of EV visits"
        )
    return hook(value)


# A table in a file, a DataFrame, or a list of visits.
Log = Annotated[Any, PlainValidator(_parse_log), WithJsonSchema({"type": ["object", "array"]})]


def since(horizon: Horizon, days: int) -> Horizon:
    """The horizon and some days before it, as the period for which to read a table of visits."""
    end, hours = horizon.time_at(horizon.steps).astimezone(UTC), 24 * days + ceil(horizon.steps * horizon.dt)
    return Horizon(start=end - timedelta(hours=hours), end=end, step=timedelta(hours=1), timezone=horizon.timezone)


def visits_in(log: Log, horizon: Horizon, days: int) -> list[EV]:
    """A log's visits. A file is read from `days` before the horizon."""
    if isinstance(log, pd.DataFrame):
        raise InputError("a DataFrame is not taken here; pass a list of EV visits")
    visits, notes = (list(log), []) if isinstance(log, tuple) else log.visits(since(horizon, days))
    warn_once_of_each_kind(notes)
    return visits


def known_table(log: Log, horizon: Horizon, gate: float) -> pd.DataFrame:
    """The visits that had ended by the position `gate`, with their times by the local clock."""
    if isinstance(log, tuple):
        rows = [
            (*(horizon.time_at(horizon.position(at)) for at in (one.arrival, one.departure)), one.energy_kwh)
            for one in log
        ]
        log = pd.DataFrame(rows, columns=COLUMNS)
    table = log if isinstance(log, pd.DataFrame) else log.frame(horizon.timezone)
    visits = pd.DataFrame({"energy_kwh": pd.to_numeric(table.energy_kwh, errors="coerce").to_numpy(float)})
    for column in ("arrival", "departure"):
        times = pd.DatetimeIndex(pd.to_datetime(table[column], errors="coerce"))
        visits[column] = times.tz_convert(horizon.timezone).tz_localize(None) if times.tz else times
    # An hour's grace, since the clock may go back during a short visit.
    sound = (visits.departure > visits.arrival - pd.Timedelta(hours=1)) & visits.energy_kwh.between(0, 1e6)
    if not sound.all():
        raise InputError(
            f"row {sound.argmin() + 1} is not a visit; each needs an arrival, a later departure and energy_kwh"
        )
    closure = horizon.time_at(gate).replace(tzinfo=None)
    if (known := visits[visits.departure <= closure]).empty:
        raise InputError(f"none had ended by gate closure, {closure:%Y-%m-%d %H:%M}; add earlier visits")
    return known


def during(visits: Iterable[EV], horizon: Horizon, start: float = 0.0) -> tuple[EV, ...]:
    """Those that touch a period as long as the horizon, from the position `start`."""
    position, end = horizon.position, start + horizon.steps
    return tuple(visit for visit in visits if position(visit.departure) > start and position(visit.arrival) < end)


def ended_by(visits: Iterable[EV], horizon: Horizon, gate: float) -> list[EV]:
    """A visit's departure and energy are known only once it is over."""
    return [visit for visit in visits if horizon.position(visit.departure) <= gate]


def replayed(visits: Iterable[EV], horizon: Horizon, days: int) -> tuple[EV, ...]:
    """The visits of `days` earlier, arriving on the horizon at the same times of day, for equally long stays."""
    moved, back = [], timedelta(days=days)
    for visit in during(visits, horizon, horizon.position(horizon.time_at(0) - back)):
        first, last = horizon.position(visit.arrival), horizon.position(visit.departure)
        arrival = horizon.position(horizon.time_at(first) + back)
        times = {"arrival": horizon.time_at(arrival), "departure": horizon.time_at(arrival + last - first)}
        moved.append(visit._trusted_copy(times | {"delivered_kwh": None}))
    return during(moved, horizon)


def within_reach(visits: Iterable[EV], horizon: Horizon) -> tuple[EV, ...]:
    """A visit that is only imagined, drawn or replayed, asks for no more than full power gives it."""
    reached = [(visit, min(visit.energy_kwh, most_kwh(visit, horizon))) for visit in visits]
    if any(energy_kwh < visit.energy_kwh - 1e-6 for visit, energy_kwh in reached):
        warn("some drawn or past visits ask for more than their stay allows, and get full power instead")
    return tuple(visit._trusted_copy({"energy_kwh": energy_kwh}) for visit, energy_kwh in reached)
