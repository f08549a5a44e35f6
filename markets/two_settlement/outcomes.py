"""The ways in which the day may turn out, and the way in which it did."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import count, islice
from zlib import crc32
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from commonwatt.community.building import Building
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, resolve
from commonwatt.community.series_sources import Quantity, SeriesSource
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.markets.fleets import cars_of
from commonwatt.markets.logs import during, ended_by, replayed, within_reach
from commonwatt.markets.noise import antithetic_normals, autoregressive
from commonwatt.markets.notes import warn
from commonwatt.markets.two_settlement.scenario import Forecast, History, Realised, RealisedBuilding, Scenario

REALISED = "realised"


class Outcome(Frozen):
    """One course of the day. Load, PV and the visits that nobody announces have a row per building."""

    name: str
    day_ahead_price: Array
    real_time_price: Array
    load_kw: Array
    pv_kw: Array
    visits: Sequence[tuple[EV, ...]] = ()


def outcomes_of(scenario: Scenario) -> tuple[list[Outcome], Outcome | None]:
    """The equally likely scenarios, and the realised day if there is one."""
    if scenario.history is not None:
        possible = _from_history(scenario, scenario.history)
    else:
        assert scenario.forecast is not None
        possible = _from_forecast(scenario, scenario.forecast)
    mean = mean_of(possible)
    if not scenario.real_time_price_seen:
        # Otherwise the bid would hold storage back for price spikes that the dispatch never sees coming.
        possible = [at_expected_price(outcome, mean) for outcome in possible]
    scale = _load_scale(scenario.load_scaling_factor, mean)
    realised = None if scenario.realised is None else _realised(scenario, scenario.realised)

    def complete(outcome: Outcome, stream: int) -> Outcome:
        return replace(outcome, load_kw=scale * outcome.load_kw, visits=_visits(scenario, outcome, stream))

    return [complete(outcome, k + 1) for k, outcome in enumerate(possible)], realised and complete(realised, 0)


def buildings_in(scenario: Scenario, outcome: Outcome) -> list[Building]:
    """As they are on that day."""
    changes = (
        {"load": load_kw, "pv": pv_kw, "evs": (*(() if scenario.log_days else one.evs), *visits)}
        for one, load_kw, pv_kw, visits in zip(
            scenario.buildings, outcome.load_kw, outcome.pv_kw, outcome.visits, strict=True
        )
    )
    return [one._trusted_copy(own) for one, own in zip(scenario.buildings, changes, strict=True)]


def _visits(scenario: Scenario, outcome: Outcome, stream: int) -> list[tuple[EV, ...]]:
    """The outcome's logged visits, and a draw from each building's fleets."""
    horizon, random, visits = scenario.horizon, scenario.random(stream), []
    for row, one in enumerate(scenario.buildings):
        tables = [fleet.stays(horizon, random) for fleet in scenario.fleets.get(one.id, ())]
        drawn = within_reach([car.visit() for stays in tables for car in cars_of(stays, horizon)], horizon)
        visits.append((*outcome.visits[row], *drawn) if scenario.log_days else drawn)
    return visits


def mean_of(outcomes: Sequence[Outcome]) -> Outcome:
    """Visits have no mean, so those of the day with the median energy stand for them."""
    keys = ("day_ahead_price", "real_time_price", "load_kw", "pv_kw")
    ranked = sorted(outcomes, key=lambda outcome: sum(visit.energy_kwh for own in outcome.visits for visit in own))
    means = {key: np.mean([getattr(outcome, key) for outcome in outcomes], axis=0) for key in keys}
    return replace(ranked[len(ranked) // 2], name="mean", **means)


def at_expected_price(outcome: Outcome, mean: Outcome) -> Outcome:
    """The outcome with the real-time price that its day-ahead price and the mean spread suggest."""
    return replace(outcome, real_time_price=outcome.day_ahead_price + mean.real_time_price - mean.day_ahead_price)


def _load_scale(factor: float | None, mean: Outcome) -> float:
    if factor is None:
        return 1.0
    if mean.load_kw.sum() <= 0 or mean.pv_kw.sum() <= 0:
        raise InputError("load_scaling_factor is load over PV, and the buildings lack one of them; leave it out")
    return factor * float(mean.pv_kw.sum() / mean.load_kw.sum())


def _powers(scenario: Scenario, key: str, read: Callable[[Series, str], Array]) -> Array:
    return np.array([read(getattr(one, key), f"building {one.id}, {key}") for one in scenario.buildings])


def _from_forecast(scenario: Scenario, forecast: Forecast) -> list[Outcome]:
    horizon = scenario.horizon
    number = forecast.scenarios if forecast.load_error or forecast.pv_error or forecast.price_error else 1

    def errors(stream: str, deviation: float) -> Array:
        # In pairs, since a sample mean away from the forecast would look like a price difference to bid on.
        shocks = antithetic_normals(scenario.random(crc32(stream.encode())), number, horizon.steps)
        return deviation * autoregressive(shocks, forecast.hourly_correlation**horizon.dt)

    def read(series: Series, place: str) -> Array:
        return resolve(series, horizon, "power", place)

    day_ahead = resolve(scenario.day_ahead_price, horizon, "price", "day_ahead_price")
    real_time = resolve(scenario.real_time_price, horizon, "price", "real_time_price")
    load_kw, pv_kw = _powers(scenario, "load", read), _powers(scenario, "pv", read)
    # Neighbours share the weather, but not their habits.
    load_errors = np.stack([errors(f"load {one.id}", forecast.load_error) for one in scenario.buildings], axis=1)
    pv_errors, price_errors = errors("pv", forecast.pv_error), errors("price", forecast.price_error)
    return [
        Outcome(
            str(k + 1),
            day_ahead,
            real_time + price_errors[k],
            load_kw * (1 + np.clip(load_errors[k], -1, 1)),
            pv_kw * (1 + np.clip(pv_errors[k], -1, 1)),
        )
        for k in range(number)
    ]


def _from_history(scenario: Scenario, history: History) -> list[Outcome]:
    horizon = scenario.horizon
    backs, positions, gate = _past_steps(horizon, history)
    dates = [f"{horizon.times[0].date() - back}" for back in backs]
    first, last = int(positions.min()), int(positions.max()) + 1
    past = horizon.between(horizon.time_at(first), horizon.time_at(last))

    def read(series: Series, place: str, quantity: Quantity = "power") -> Array:
        if not isinstance(series, SeriesSource):
            return np.tile(resolve(series, horizon, quantity, place), (len(dates), 1))
        span = f"{place}, whose history must cover {min(dates)} to {max(dates)} (history.days sets how far back)"
        return resolve(series.as_history(), past, quantity, span)[positions - first]

    day_ahead = read(scenario.day_ahead_price, "day_ahead_price", "price")
    spread = read(scenario.real_time_price, "real_time_price", "price") - day_ahead
    if history.day_ahead_price_known:
        place = "day_ahead_price (set history.day_ahead_price_known to false if it is not out yet)"
        day_ahead = np.tile(resolve(scenario.day_ahead_price, horizon, "price", place), (len(dates), 1))
    load_kw, pv_kw = _powers(scenario, "load", read), _powers(scenario, "pv", read)
    logs = [ended_by(one.evs, horizon, gate) if scenario.log_days else [] for one in scenario.buildings]
    unseen = ", ".join(one.id for one, log in zip(scenario.buildings, logs, strict=True) if one.evs and not log)
    if scenario.log_days and unseen:
        warn(f"no visit of building {unseen} had ended by gate closure, so none is expected; see history.visits_known")
    visits = [[within_reach(replayed(log, horizon, back.days), horizon) for log in logs] for back in backs]
    return [
        Outcome(date, day_ahead[k], day_ahead[k] + spread[k], load_kw[:, k], pv_kw[:, k], visits[k])
        for k, date in enumerate(dates)
    ]


def _past_steps(horizon: Horizon, history: History) -> tuple[list[timedelta], Indices, float]:
    """How far back each past day lies, its steps with the horizon's clock times, and the gate's position."""
    clock = horizon.times.tz_localize(None)
    day = timedelta(days=1)
    gate = clock[0].normalize() - day + timedelta(minutes=history.gate_closure)

    def usable(back: timedelta) -> bool:
        alike = ((clock[0] - back).day_of_week >= 5) == (clock[0].day_of_week >= 5)
        return clock[-1] + horizon.step - back <= gate and (alike or not history.match_weekends)

    backs = list(islice(filter(usable, (k * day for k in count(1))), history.days))
    summer = np.ones(horizon.steps, dtype=bool)
    moments = [(clock - back).tz_localize(horizon.timezone, summer, nonexistent=pd.Timedelta("1h")) for back in backs]
    positions = np.array([(times - horizon.times[0]) // horizon.step for times in moments], dtype=np.int64)
    return backs, positions, horizon.position(gate.to_pydatetime().replace(tzinfo=ZoneInfo(horizon.timezone)))


def _realised(scenario: Scenario, realised: Realised) -> Outcome:
    def read(own: object, fallback: object, key: str, quantity: Quantity, place: str) -> Array:
        series = getattr(fallback, key) if getattr(own, key) is None else getattr(own, key)
        return resolve(series, scenario.horizon, quantity, f"realised {place}{key}")

    given = {building.id: building for building in realised.buildings}
    pairs = [(given.get(one.id, RealisedBuilding(id=one.id)), one) for one in scenario.buildings]
    return Outcome(
        REALISED,
        read(realised, scenario, "day_ahead_price", "price", ""),
        read(realised, scenario, "real_time_price", "price", ""),
        np.array([read(own, one, "load", "power", f"building {one.id}, ") for own, one in pairs]),
        np.array([read(own, one, "pv", "power", f"building {one.id}, ") for own, one in pairs]),
        [during(one.evs, scenario.horizon) for one in scenario.buildings],
    )
