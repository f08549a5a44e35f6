"""The futures that the controller averages over, drawn from what is expected and what it has been told."""

from dataclasses import replace
from math import exp, sqrt

import numpy as np

from commonwatt.community.series import resolve
from commonwatt.community.spec import Array
from commonwatt.markets.noise import antithetic_normals, autoregressive
from commonwatt.markets.realtime.cars import (
    EXPECTED_STREAM,
    SCHEDULE_STREAM,
    Cars,
    admitted,
    drawn_cars,
    listed_cars,
    past_days,
)
from commonwatt.markets.realtime.scenario import Scenario

_NEIGHBOURS = 4
# Below this share of its peak a forecast is too small for its relative error to say much.
_FAINT = 0.05


class Outlook:
    """Reads only `scenario.expected`."""

    def __init__(self, scenario: Scenario) -> None:
        self._horizon = horizon = scenario.horizon
        self._random = scenario.random
        self._expected = expected = scenario.expected
        self.load_kw = resolve(expected.load, horizon, "power", "expected.load")
        self.pv_kw = resolve(0.0 if expected.pv is None else expected.pv, horizon, "power", "expected.pv")
        self._persistence = exp(-(horizon.step / expected.error_memory)) if expected.error_memory else 0.0
        rng = scenario.random(EXPECTED_STREAM)
        listed = listed_cars(scenario, expected, "expected")
        listed = replace(listed, need_kwh=np.minimum(listed.need_kwh, listed.most_kwh(horizon.dt)))
        past = [] if expected.history is None else past_days(scenario, expected.history)
        self.fleets = []
        for future in range(scenario.control.scenarios):
            drawn = [drawn_cars(scenario, fleet, rng) for fleet in expected.fleets]
            self.fleets.append(admitted(scenario, listed, [*drawn, past[future % len(past)]] if past else drawn))
        self._every = Cars.joined(self.fleets)

    def base_ahead(self) -> Array:
        """Load less PV over the whole horizon, before any of it has been measured."""
        rng = self._random(SCHEDULE_STREAM)
        load_kw, pv_kw = (
            _with_errors(forecast, self._errors(len(forecast), 0.0, 1.0, rng) * size)
            for forecast, size in ((self.load_kw, self._expected.load_error), (self.pv_kw, self._expected.pv_error))
        )
        return load_kw - pv_kw

    def base_after(self, steps: range, load_kw: float, pv_kw: float, rng: np.random.Generator) -> Array:
        """Load less PV in `steps`, of which the first is measured. Its errors fade over `error_memory`."""
        paths = []
        for forecast, measured, size in (
            (self.load_kw, load_kw, self._expected.load_error),
            (self.pv_kw, pv_kw, self._expected.pv_error),
        ):
            now, faint = forecast[steps.start], _FAINT * np.abs(forecast).max()
            trust = now**2 / (now**2 + faint**2) if now and size else 0.0
            seen = trust * (measured / now - 1) / size if trust else 0.0
            errors = size * self._errors(len(steps), seen, sqrt(1 - trust), rng)
            paths.append(_with_errors(forecast[steps.start : steps.stop], errors))
            paths[-1][:, 0] = measured
        return paths[0] - paths[1]

    def _errors(self, steps: int, first: float, first_sd: float, rng: np.random.Generator) -> Array:
        """Autoregressive paths of unit variance, in mirrored pairs so that few of them have no bias."""
        shocks = antithetic_normals(rng, len(self.fleets), steps)
        shocks[:, 0] = first + first_sd * shocks[:, 0]
        return autoregressive(shocks, self._persistence)

    def fleets_after(self, steps: range, parked: Cars, rng: np.random.Generator) -> list[Cars]:
        """The parked cars, with a guess at each deadline that is still unknown, and cars yet to come."""
        # A driver who has not named a deadline can wait for one more step at least.
        soonest = steps.start + 1 + parked.need_kwh / (parked.charge_kw * self._horizon.dt)
        guesses = np.maximum(self._departures(parked.arrival, soonest, rng), soonest)
        fleets = []
        for guess, expected in zip(guesses, self.fleets, strict=True):
            ready = np.where(np.isinf(parked.ready), guess, parked.ready)
            departure = np.where(np.isinf(parked.departure), np.maximum(ready, steps.start + 1), parked.departure)
            coming = expected[(expected.arrival >= steps.start + 1) & (expected.arrival < steps.stop)]
            fleets.append(Cars.joined([replace(parked, ready=ready, departure=departure), coming]))
        return fleets

    def _departures(self, arrival: Array, soonest: Array, rng: np.random.Generator) -> Array:
        """For each car, the departures of expected visits that came at about its time and stay long enough."""
        every, count = self._every, len(self.fleets)
        if not len(every):
            return np.tile(soonest, (count, 1))
        nearest = np.searchsorted(every.arrival, arrival)
        reach = _NEIGHBOURS * count // 2
        low, high = np.maximum(nearest - reach, 0), np.minimum(nearest + reach, len(every))
        tries = every.departure[rng.integers(low, high, (8, count, len(arrival)))]
        chosen: Array = np.take_along_axis(tries, (tries >= soonest).argmax(axis=0)[None], axis=0)[0]
        return chosen


def _with_errors(forecast: Array, errors: Array) -> Array:
    return forecast * np.maximum(1 + errors, 0.0)
