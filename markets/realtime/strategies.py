"""The actual day, played under the market and under each baseline."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array, Frozen
from commonwatt.markets.realtime.cars import Cars, actual_cars
from commonwatt.markets.realtime.controller import Controller
from commonwatt.markets.realtime.drivers import Offer
from commonwatt.markets.realtime.outlook import Outlook
from commonwatt.markets.realtime.prices import StepPrices, curve_rows, flexibility
from commonwatt.markets.realtime.rollout import NET, UNLIMITED_KWH, Problem, trace_of
from commonwatt.markets.realtime.scenario import Scenario
from commonwatt.markets.realtime.search import best_prices

# From a step and the cars parked in it, with what they still need: the price, and the kW that each gives up.
Policy = Callable[[int, Cars], tuple[float, Array]]


class Play(Frozen):
    """The price in each step, and a row per step and column per car of what was drawn and given up."""

    price: Array
    charge_kw: Array
    reduction_kw: Array


class ActualDay(Frozen):
    """What happens. The curves have a row per step and a column per car."""

    horizon: Horizon
    load_kw: Array
    pv_kw: Array
    cars: Cars
    response_rate: Array
    max_reduction_kw: Array

    @classmethod
    def of(cls, scenario: Scenario) -> "ActualDay":
        horizon, actual = scenario.horizon, scenario.actual
        if actual is None:
            raise InputError("actual: missing; give the PV and drivers of the day to play, as under expected")
        load = (scenario.expected.load, "expected.load") if actual.load is None else (actual.load, "actual.load")
        cars = actual_cars(scenario, actual)
        curves = {key: np.tile(getattr(cars, key), (horizon.steps, 1)) for key in ("response_rate", "max_reduction_kw")}
        for driver in actual.drivers:
            for change in sorted(driver.changes, key=lambda change: horizon.position(change.time)):
                for key, curve in curves.items():
                    if (value := getattr(change, key)) is not None:
                        curve[max(ceil(horizon.position(change.time)), 0) :, cars.ids == driver.id] = value
        pv_kw = resolve(0.0 if actual.pv is None else actual.pv, horizon, "power", "actual.pv")
        return cls(horizon, resolve(load[0], horizon, "power", load[1]), pv_kw, cars, **curves)

    def play(self, policy: Policy) -> Play:
        steps, dt = self.horizon.steps, self.horizon.dt
        play = Play(np.zeros(steps), np.zeros((steps, len(self.cars))), np.zeros((steps, len(self.cars))))
        left_kwh = self.cars.need_kwh.copy()
        for step in range(steps):
            curve = {"response_rate": self.response_rate[step], "max_reduction_kw": self.max_reduction_kw[step]}
            here = (self.cars.plugged(step) > 1e-7) & (left_kwh > 1e-9)
            parked = replace(self.cars, need_kwh=left_kwh, **curve)[here]
            play.price[step], reduction_kw = policy(step, parked)
            play.reduction_kw[step, here] = reduction_kw
            play.charge_kw[step, here] = np.maximum(flexibility(parked, step, dt)[0] - reduction_kw, 0.0)
            left_kwh = np.maximum(left_kwh - dt * play.charge_kw[step], 0.0)
        return play

    def offers(self, step: int, parked: Cars) -> list[Offer]:
        """Drivers name a deadline only once waiting would miss it, and their departure only as they leave."""
        time_at = self.horizon.time_at
        pressed = parked.need_kwh > parked.charge_kw * self.horizon.dt * (parked.ready - step - 1)
        leaving = parked.departure < step + 1
        return [
            Offer(
                id=parked.ids[car],
                energy_kwh=parked.need_kwh[car],
                charge_kw=parked.charge_kw[car],
                response_rate=parked.response_rate[car],
                max_reduction_kw=parked.max_reduction_kw[car],
                arrival=time_at(parked.arrival[car]),
                departure=time_at(parked.departure[car]) if leaving[car] else None,
                ready_by=time_at(parked.ready[car]) if pressed[car] or leaving[car] else None,
            )
            for car in range(len(parked))
        ]

    def problem(self, rates: StepPrices, schedule_kw: Array) -> Problem:
        """The day as one future, known from the start."""
        problem = rates.problem([self.cars], (self.load_kw - self.pv_kw)[None], schedule_kw, rates.edges)
        curves = curve_rows(self.response_rate, self.max_reduction_kw, self.horizon.dt)[None]
        return problem._replace(curves=np.ascontiguousarray(curves)) if len(self.cars) else problem


def transactive(day: ActualDay, controller: Controller) -> Play:
    """The controller is told what a live building would tell it, and no more."""

    def policy(step: int, parked: Cars) -> tuple[float, Array]:
        clearing = controller.clear(
            day.horizon.time_at(step), load_kw=day.load_kw[step], pv_kw=day.pv_kw[step], offers=day.offers(step, parked)
        )
        return clearing.price, np.array([clearing.reduction_kw[name] for name in parked.ids])

    return day.play(policy)


def at_prices(day: ActualDay, prices: Array) -> Play:
    """At a price of zero throughout, this is charging with no management."""

    def policy(step: int, parked: Cars) -> tuple[float, Array]:
        room_kw = flexibility(parked, step, day.horizon.dt)[1]
        return prices[step], np.minimum(parked.response_rate * prices[step], room_kw)

    return day.play(policy)


def unmanaged_schedule(outlook: Outlook, rates: StepPrices) -> Array:
    """The best schedule for a building that will not manage charging: the median of its futures."""
    problem = rates.problem(outlook.fleets, outlook.base_ahead(), np.zeros(rates.horizon.steps), rates.edges)
    net_kwh: Array = np.median(trace_of(problem, UNLIMITED_KWH, NET), axis=0)
    return net_kwh / rates.horizon.dt


def perfect(day: ActualDay, rates: StepPrices, schedule_kw: Array, known_prices: Array) -> Play:
    """The same market and schedule, cleared with the whole day known."""
    return at_prices(day, best_prices(day.problem(rates, schedule_kw), known_prices, rates.day_steps))


def direct(day: ActualDay, schedule_kw: Array) -> Play:
    """The operator knows every deadline, and follows the schedule by holding back those with most time to spare.

    It pays the lowest price at which all of them would have agreed.
    """
    dt = day.horizon.dt

    def policy(step: int, parked: Cars) -> tuple[float, Array]:
        unmanaged_kw, room_kw = flexibility(parked, step, dt)
        excess_kw = day.load_kw[step] - day.pv_kw[step] + unmanaged_kw.sum() - schedule_kw[step]
        order = np.argsort(parked.need_kwh / (parked.charge_kw * dt) - parked.ready, kind="stable")
        cut_kw = np.zeros(len(parked))
        cut_kw[order] = np.clip(excess_kw - (np.cumsum(room_kw[order]) - room_kw[order]), 0.0, room_kw[order])
        return float((cut_kw[cut_kw > 0] / parked.response_rate[cut_kw > 0]).max(initial=0.0)), cut_kw

    return day.play(policy)
