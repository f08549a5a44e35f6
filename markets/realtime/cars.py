"""Visits as arrays on the horizon, from listed drivers, drawn fleets or past days."""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from heapq import heappop, heappush
from math import ceil

import numpy as np
from numpy.typing import NDArray

from commonwatt.community.devices.base import Site
from commonwatt.community.errors import InputError, Shortfall
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.markets.fleets import Fleet
from commonwatt.markets.logs import Log, ended_by, replayed, visits_in
from commonwatt.markets.notes import warn_once_of_each_kind
from commonwatt.markets.realtime.drivers import Driver
from commonwatt.markets.realtime.scenario import HISTORY_DAYS, Actual, Day, Scenario, driver_of

SLACK_KWH = 1e-6
# Independent random streams under one seed.
ACTUAL_STREAM, EXPECTED_STREAM, SCHEDULE_STREAM, CLEARING_STREAM = range(4)


class Cars(Frozen):
    """An entry per visit. Times are positions in steps, and `need_kwh` is what the charger has yet to draw."""

    ids: NDArray[np.object_]
    arrival: Array
    departure: Array
    ready: Array
    charge_kw: Array
    need_kwh: Array
    response_rate: Array
    max_reduction_kw: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: Mask | Indices) -> "Cars":
        return Cars(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def of_rows(cls, ids: Sequence[str], rows: Sequence[Sequence[float]]) -> "Cars":
        return cls(np.array(ids, object), *np.array(rows, np.float64).reshape(-1, len(fields(cls)) - 1).T)

    @classmethod
    def joined(cls, parts: Sequence["Cars"]) -> "Cars":
        """All of them, in order of arrival."""
        every = cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
        return every[np.argsort(every.arrival, kind="stable")]

    def plugged(self, step: int) -> Array:
        """The share of one interval that each car is parked."""
        share: Array = self.departure.clip(step, step + 1) - self.arrival.clip(step, step + 1)
        return share

    def most_kwh(self, dt: float) -> Array:
        """What full power would deliver from the horizon's start until the car must be ready."""
        return self.charge_kw * dt * np.maximum(self.ready - np.maximum(self.arrival, 0.0), 0.0)

    def owed_kwh(self, charge_kw: Array, horizon: Horizon) -> Array:
        """What each car will still get after the horizon, given its power in every step."""
        later_kwh = self.charge_kw * horizon.dt * (np.maximum(self.ready, self.departure) - horizon.steps)
        owed_kwh = np.minimum(self.need_kwh - horizon.dt * charge_kw.sum(axis=0), later_kwh)
        return np.where((self.departure > horizon.steps) & (owed_kwh > SLACK_KWH), owed_kwh, 0.0)


def actual_cars(scenario: Scenario, actual: Actual) -> Cars:
    """The visits that happen."""
    listed = listed_cars(scenario, actual, "actual")
    if len(away := _turned_away(ordered := Cars.joined([listed]), scenario.places)):
        raise InputError(
            f"actual: driver {ordered.ids[away[0]]} arrives at "
            f"{scenario.horizon.time_at(ordered.arrival[away[0]]):%Y-%m-%d %H:%M}, when all {scenario.places} "
            "places are taken; raise places, or leave it out"
        )
    rng = scenario.random(ACTUAL_STREAM)
    drawn = [drawn_cars(scenario, fleet, rng) for fleet in actual.fleets]
    if clash := set(listed.ids) & {name for cars in drawn for name in cars.ids}:
        raise InputError(f"actual: driver {min(clash)} has the id of one drawn from a fleet; rename the fleet")
    return admitted(scenario, listed, drawn)


def admitted(scenario: Scenario, listed: Cars, drawn: Sequence[Cars]) -> Cars:
    """The listed cars, and the drawn ones that find a place."""
    cars = Cars.joined([listed, *drawn])
    kept = np.ones(len(cars), bool)
    kept[_turned_away(cars, scenario.places, set(listed.ids))] = False
    return cars[kept]


def _turned_away(cars: Cars, places: int | None, sure: Collection[str] = ()) -> Indices:
    """Those who find the lot full. One who is `sure` of a place parks anyway."""
    if places is None or len(cars) <= places:
        return np.zeros(0, np.int64)
    leaving: list[float] = []
    away = []
    for car in range(len(cars)):
        while leaving and leaving[0] <= cars.arrival[car]:
            heappop(leaving)
        if len(leaving) >= places and cars.ids[car] not in sure:
            away.append(car)
        else:
            heappush(leaving, cars.departure[car])
    return np.array(away, np.int64)


def out_of_reach(cars: Cars, horizon: Horizon) -> list[Shortfall]:
    """At best effort such a car draws full power throughout, since it never has time to spare."""
    most_kwh, found = cars.most_kwh(horizon.dt), []
    for car in np.flatnonzero(cars.need_kwh > most_kwh + SLACK_KWH):
        time, short_kwh = horizon.time_at(cars.ready[car]), float(cars.need_kwh[car] - most_kwh[car])
        reason = f"needs {cars.need_kwh[car]:.4g} kWh but can get {most_kwh[car]:.4g} by then at full power"
        found.append(Shortfall(None, f"driver {cars.ids[car]}", time, short_kwh, "kWh", reason))
    return found


def listed_cars(scenario: Scenario, day: Day, section: str) -> Cars:
    horizon, zeros = scenario.horizon, np.zeros(scenario.horizon.steps)
    site, drivers = Site(horizon, zeros, zeros), day.listed
    ids, rows = [], []
    for driver in drivers:
        try:
            if (store := driver.visit().store(site)) is not None:
                ids.append(driver.id)
                rows.append(_row(scenario, driver, store.initial_kwh))
        except InputError as error:
            raise InputError(f"{section}, driver {driver.id}: {error}") from None
    if outside := len(drivers) - len(ids):
        site.notes.append(f"{outside} of {len(drivers)} listed visit(s) lie wholly outside the horizon")
    site.notes.extend(f"{one.id} could feed back, but cars only charge here" for one in drivers if one.discharge_kw)
    warn_once_of_each_kind(f"{section}: {note}" for note in site.notes)
    return Cars.of_rows(ids, rows)


def _row(scenario: Scenario, driver: Driver, delivered_kwh: float) -> list[float]:
    arrival, departure, ready = map(
        scenario.horizon.position, (driver.arrival, driver.departure, driver.ready_by or driver.departure)
    )
    if ready <= arrival:
        raise InputError("ready_by is not after arrival; check both dates")
    for change in driver.changes:
        if not arrival <= scenario.horizon.position(change.time) <= departure:
            raise InputError(f"the change at {change.time:%Y-%m-%d %H:%M} lies outside the stay; check its date")
    return [
        arrival,
        departure,
        ready,
        driver.charge_kw,
        max(driver.requested_kwh - delivered_kwh, 0.0) / driver.charge_efficiency,
        _default_rate(scenario) if driver.response_rate is None else driver.response_rate,
        driver.charge_kw if driver.max_reduction_kw is None else driver.max_reduction_kw,
    ]


def _default_rate(scenario: Scenario) -> float:
    if scenario.response_rate is None:
        raise InputError("no response rate is given; set response_rate at the top of the scenario (0: no response)")
    return scenario.response_rate


def drawn_cars(scenario: Scenario, fleet: Fleet, rng: np.random.Generator) -> Cars:
    stays = fleet.stays(scenario.horizon, rng)
    ids, arrival, departure, charge_kw = (stays[key] for key in ("id", "arrival", "departure", "charge_kw"))
    try:
        rates = stays["response_rate"] if fleet.response_rates else np.full(len(ids), _default_rate(scenario))
    except InputError as error:
        raise InputError(f"fleet {fleet.id}: {error}") from None
    need_kwh = fleet.capacity_kwh * (fleet.target_soc - stays["initial_soc"])
    return _within(Cars(ids, arrival, departure, departure, charge_kw, need_kwh, rates, charge_kw), scenario.horizon)


def _within(cars: Cars, horizon: Horizon) -> Cars:
    """With the part of each request that falls after the horizon's start, as far as the stay allows."""
    ahead = np.minimum(cars.departure / (cars.departure - cars.arrival), 1.0)
    return replace(cars, need_kwh=np.minimum(cars.need_kwh * ahead, cars.most_kwh(horizon.dt)))


def past_days(scenario: Scenario, history: Log) -> list[Cars]:
    """Recent periods with the horizon's pattern of weekdays and weekend, moved onto it, the latest first.

    Only visits that ended before the horizon count, so the history may be the file that also holds the actual day.
    """
    horizon, start = scenario.horizon, scenario.horizon.time_at(0)
    try:
        visits = ended_by(visits_in(history, horizon, HISTORY_DAYS), horizon, 0.0)
    except InputError as error:
        raise InputError(f"expected.history: {error}") from None
    first_day = horizon.time_at(min((horizon.position(visit.arrival) for visit in visits), default=0)).date()
    spanned = (horizon.time_at(horizon.steps - 0.5).date() - start.date()).days + 1
    weekdays = start.weekday() + np.arange(spanned)
    periods = []
    for back in range(ceil(horizon.steps * horizon.dt / 24), min((start.date() - first_day).days, HISTORY_DAYS) + 1):
        if np.array_equal(weekdays % 7 < 5, (weekdays - back) % 7 < 5):
            rows = [_row(scenario, driver_of(visit), 0.0) for visit in replayed(visits, horizon, back)]
            periods.append(_within(Cars.of_rows([""] * len(rows), rows), horizon))
    if not periods:
        raise InputError(
            f"expected.history: no day like {start:%A %Y-%m-%d} is recorded in the {HISTORY_DAYS} days before it; "
            "add earlier visits, or describe the drivers under expected.fleets"
        )
    return periods
