"""The building's side of the market: a pre-schedule, then one clearing for each interval."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from math import ceil, floor, inf, isfinite
from numbers import Real
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from commonwatt.community.currencies import currency_of
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Moment
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array, require_unique
from commonwatt.markets.realtime.cars import CLEARING_STREAM, Cars
from commonwatt.markets.realtime.drivers import Offer
from commonwatt.markets.realtime.genetic import GENERATIONS, clear_genetic
from commonwatt.markets.realtime.outlook import Outlook
from commonwatt.markets.realtime.prices import StepPrices, flexibility
from commonwatt.markets.realtime.rollout import TINY_KWH, Problem
from commonwatt.markets.realtime.scenario import Scenario
from commonwatt.markets.realtime.search import best_schedule, clear_fast

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["fast", "genetic"]
_MOMENT = TypeAdapter(Moment)


@dataclass(frozen=True)
class Clearing:
    """One interval's outcome. Powers are means over the interval, and the maps are by driver.

    A driver's `payments` entry is the charging price of the energy, less `price` for each kWh given up.
    """

    time: datetime
    price: float
    charge_kw: dict[str, float]
    reduction_kw: dict[str, float]
    payments: dict[str, float]
    net_kw: float
    deviation_kw: float


class Controller:
    """Clears a scenario's market, interval by interval. It never reads `scenario.actual`.

    It keeps nothing from one clearing to the next: the same call gives the same answer, after a restart too.
    `generations` limits the genetic method.
    """

    def __init__(self, scenario: Scenario, *, method: Method = "fast", generations: int | None = None) -> None:
        if method not in ("fast", "genetic"):
            raise InputError(f"unknown method {method!r}; choose fast or genetic")
        if generations is not None and (method != "genetic" or generations < 1):
            raise InputError("a limit on generations (--max-iterations) needs the genetic method, and 1 or more")
        currency_of(scenario, scenario.horizon)
        self._method, self._generations = method, generations or GENERATIONS
        self._horizon, self._control, self._seed = scenario.horizon, scenario.control, scenario.seed
        self._rates, self._outlook = StepPrices.of(scenario), Outlook(scenario)
        if scenario.schedule is None:
            self._schedule_kw = self._best_schedule()
        else:
            self._schedule_kw = resolve(scenario.schedule, self._horizon, "power", "schedule")

    @property
    def schedule(self) -> "pd.Series[float]":
        """The net exchange to announce for each interval, in kW; import is positive."""
        import pandas as pd

        return pd.Series(self._schedule_kw, self._horizon.times, name="schedule_kw", copy=True)

    def clear(self, time: datetime | str, *, load_kw: float, pv_kw: float, offers: Iterable[Offer]) -> Clearing:
        """Clears the interval that holds `time`, given its load, its PV and an offer from every parked car."""
        step, dt = self._step(time), self._horizon.dt
        for key, value in (("load_kw", load_kw), ("pv_kw", pv_kw)):
            if not isinstance(value, Real) or not isfinite(value):
                raise InputError(f"{key} is {value!r}; give the interval's mean power as a number")
        parked = self._parked(list(offers), step)
        unmanaged_kw, room_kw = flexibility(parked, step, dt)
        price = 0.0
        if room_kw.sum() * dt > TINY_KWH:
            price = self._price(self._clearing_problem(step, load_kw, pv_kw, parked), step)
            # Any more than the price at which the last car has given up all that it can would buy nothing.
            price = min(price, float((room_kw[room_kw > 0] / parked.response_rate[room_kw > 0]).max()))
        reduction_kw = np.minimum(parked.response_rate * price, room_kw)
        charge_kw = unmanaged_kw - reduction_kw
        payments = dt * (self._rates.charging_price[step] * charge_kw - price * reduction_kw)
        net_kw = float(load_kw - pv_kw + charge_kw.sum())

        def by_driver(values: Array) -> dict[str, float]:
            return dict(zip(parked.ids, values.tolist(), strict=True))

        return Clearing(
            self._horizon.time_at(step),
            price,
            by_driver(charge_kw),
            by_driver(reduction_kw),
            by_driver(payments),
            net_kw,
            net_kw - float(self._schedule_kw[step]),
        )

    def _price(self, problem: Problem, step: int) -> float:
        if self._method == "fast":
            return clear_fast(problem)[0]
        return clear_genetic(problem, self._seed + step, self._generations)[0]

    def _best_schedule(self) -> Array:
        """Charging is planned by the quarter of an hour at the finest; load and PV keep their shape within it."""
        steps, dt, base_kw = self._horizon.steps, self._horizon.dt, self._outlook.base_ahead()
        merged = max(round(0.25 / dt), 1)
        edges = np.append(np.arange(0, steps, merged), steps)
        problem = self._rates.problem(self._outlook.fleets, base_kw, np.zeros(steps), edges)
        charging_kwh = best_schedule(problem, ceil(self._rates.day_steps / merged)) - problem.base.mean(axis=0)
        schedule_kw: Array = base_kw.mean(axis=0) + np.repeat(charging_kwh / (dt * np.diff(edges)), np.diff(edges))
        return schedule_kw

    def _clearing_problem(self, step: int, load_kw: float, pv_kw: float, parked: Cars) -> Problem:
        steps = range(step, min(step + 1 + ceil(self._control.lookahead / self._horizon.step), self._horizon.steps))
        rng = np.random.default_rng([self._seed, CLEARING_STREAM, step])
        base_kw = self._outlook.base_after(steps, load_kw, pv_kw, rng)
        # In order of id, so that the order of the offers does not matter.
        charging = parked[np.array([car for car in np.argsort(parked.ids) if parked.need_kwh[car] > 0], np.int64)]
        fleets = self._outlook.fleets_after(steps, charging, rng)
        # Only the first price is used, so later intervals are merged: 1, 1, 2, 4 and so on, up to an hour.
        edges, longest = [step], max(round(1 / self._horizon.dt), 1)
        while edges[-1] < steps.stop:
            edges.append(min(edges[-1] + min(max(edges[-1] - step, 1), longest), steps.stop))
        return self._rates.problem(fleets, base_kw, self._schedule_kw, np.array(edges))

    def _step(self, time: datetime | str) -> int:
        try:
            moment = _MOMENT.validate_python(time)
        except ValidationError:
            raise InputError(f"time {time!r} is not a date and time; write it like 2024-03-12 08:30") from None
        if not 0 <= (step := floor(self._horizon.position(moment) + 1e-9)) < self._horizon.steps:
            start, end = (f"{self._horizon.time_at(edge):%Y-%m-%d %H:%M}" for edge in (0, self._horizon.steps))
            raise InputError(f"{time} is outside the horizon, {start} to {end}; make a controller for that period")
        return step

    def _parked(self, offers: list[Offer], step: int) -> Cars:
        """The offers as cars. A time that the driver keeps to themselves is infinite."""
        try:
            require_unique((offer.id for offer in offers), "offer")
        except ValueError as error:
            raise InputError(str(error)) from None
        position, rows = self._horizon.position, []
        for offer in offers:
            arrival = position(offer.arrival) if offer.arrival else step
            departure = position(offer.departure) if offer.departure else inf
            ready = position(offer.ready_by) if offer.ready_by else departure
            if arrival >= step + 1 or departure <= max(step, arrival):
                when = f"{self._horizon.time_at(step):%Y-%m-%d %H:%M}"
                raise InputError(f"offer {offer.id}: the car is not parked in the interval from {when}; leave it out")
            most_kw = offer.charge_kw if offer.max_reduction_kw is None else offer.max_reduction_kw
            rows.append([arrival, departure, ready, offer.charge_kw, offer.energy_kwh, offer.response_rate, most_kw])
        return Cars.of_rows([offer.id for offer in offers], rows)
