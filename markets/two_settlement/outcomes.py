"""The ways in which the day may turn out, and the way in which it did."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from datetime import timedelta
from itertools import count, islice
from zlib import crc32

import numpy as np
import pandas as pd

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, resolve
from commonwatt.community.series_sources import Quantity, SeriesSource
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.markets.noise import antithetic_normals, autoregressive
from commonwatt.markets.two_settlement.scenario import Forecast, History, Realised, RealisedBuilding, Scenario

REALISED = "realised"


class Outcome(Frozen):
    """One course of the day. Load and PV have a row per building."""

    name: str
    day_ahead_price: Array
    real_time_price: Array
    load_kw: Array
    pv_kw: Array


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
    return (
        [replace(outcome, load_kw=scale * outcome.load_kw) for outcome in possible],
        None if realised is None else replace(realised, load_kw=scale * realised.load_kw),
    )


def mean_of(outcomes: Sequence[Outcome]) -> Outcome:
    keys = [field.name for field in fields(Outcome)][1:]
    return Outcome("mean", *(np.mean([getattr(outcome, key) for outcome in outcomes], axis=0) for key in keys))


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
        generator = np.random.default_rng([scenario.seed, crc32(stream.encode())])
        # In pairs, since a sample mean away from the forecast would look like a price difference to bid on.
        shocks = antithetic_normals(generator, number, horizon.steps)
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
    dates, positions = _past_steps(horizon, history)
    first, last = int(positions.min()), int(positions.max()) + 1
    past = horizon.between(horizon.time_at(first), horizon.time_at(last))

    def read(series: Series, place: str, quantity: Quantity = "power") -> Array:
        if not isinstance(series, SeriesSource):
            return np.tile(resolve(series, horizon, quantity, place), (len(dates), 1))
        span = f"{place}, whose history must cover {min(dates)} to {max(dates)} (history.days sets how far back)"
        return resolve(series, past, quantity, span)[positions - first]

    day_ahead = read(scenario.day_ahead_price, "day_ahead_price", "price")
    spread = read(scenario.real_time_price, "real_time_price", "price") - day_ahead
    if history.day_ahead_price_known:
        place = "day_ahead_price (set history.day_ahead_price_known to false if it is not out yet)"
        day_ahead[:] = resolve(scenario.day_ahead_price, horizon, "price", place)
    load_kw, pv_kw = _powers(scenario, "load", read), _powers(scenario, "pv", read)
    return [
        Outcome(date, day_ahead[k], day_ahead[k] + spread[k], load_kw[:, k], pv_kw[:, k])
        for k, date in enumerate(dates)
    ]


def _past_steps(horizon: Horizon, history: History) -> tuple[list[str], Indices]:
    """The past days, and in each the step that shows the same clock time as each step of the horizon."""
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
    return [f"{clock[0] - back:%Y-%m-%d}" for back in backs], positions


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
    )
