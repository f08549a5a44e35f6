"""Visits as arrays on the horizon, from listed drivers, drawn fleets or past days."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from datetime import UTC, datetime, time, timedelta
from heapq import heappop, heappush
from math import ceil
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from commonwatt.community.devices.base import Site
from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, Shortfall
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.markets.realtime.drivers import Driver, Fleet
from commonwatt.markets.realtime.scenario import Actual, Day, History, Scenario, driver_of

HISTORY_DAYS = 56
SLACK_KWH = 1e-6
# Independent random streams under one seed.
ACTUAL_STREAM, EXPECTED_STREAM, STAGES_STREAM, CLEARING_STREAM = range(4)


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


def actual_cars(scenario: Scenario, actual: Actual) -> Cars:
    """The visits that happen. A listed request that no plan can meet is refused."""
    listed = listed_cars(scenario, actual, "actual")
    _require_reachable(listed, scenario.horizon)
    if len(away := _turned_away(ordered := Cars.joined([listed]), scenario.places)):
        raise InputError(
            f"actual: driver {ordered.ids[away[0]]} arrives at "
            f"{scenario.horizon.time_at(ordered.arrival[away[0]]):%Y-%m-%d %H:%M}, when all {scenario.places} "
            "places are taken; raise places, or leave it out"
        )
    rng = np.random.default_rng([scenario.seed, ACTUAL_STREAM])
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


def _require_reachable(cars: Cars, horizon: Horizon) -> None:
    most_kwh = cars.most_kwh(horizon.dt)
    shortfalls = [
        Shortfall(
            None,
            f"driver {cars.ids[car]}",
            horizon.time_at(cars.ready[car]),
            float(cars.need_kwh[car] - most_kwh[car]),
            "kWh",
            f"needs {cars.need_kwh[car]:.4g} kWh but can get {most_kwh[car]:.4g} by then at "
            f"{cars.charge_kw[car]:g} kW; lower the request, or allow more time or power",
        )
        for car in np.flatnonzero(cars.need_kwh > most_kwh + SLACK_KWH)
    ]
    if shortfalls:
        raise NoPlanError(f"{len(shortfalls)} charging request(s) cannot be met:", shortfalls)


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
    for note in site.notes:
        warnings.warn(f"{section}: {note}", CommonwattWarning, stacklevel=2)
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
        (driver.requested_kwh - delivered_kwh) / driver.charge_efficiency,
        _default_rate(scenario) if driver.response_rate is None else driver.response_rate,
        driver.charge_kw if driver.max_reduction_kw is None else driver.max_reduction_kw,
    ]


def _default_rate(scenario: Scenario) -> float:
    if scenario.response_rate is None:
        raise InputError("no response rate is given; set response_rate at the top of the scenario (0: no response)")
    return scenario.response_rate


def drawn_cars(scenario: Scenario, fleet: Fleet, rng: np.random.Generator) -> Cars:
    """A draw for every day that can reach into the horizon. Nobody asks for more than their stay allows."""
    horizon = scenario.horizon
    first, last = (horizon.time_at(position).date() for position in (0, horizon.steps))
    before = ceil((fleet.stay + 3 * fleet.stay_sd + 3 * fleet.arrival_sd) / timedelta(days=1))
    days = (first + timedelta(days=offset) for offset in range(-before, (last - first).days + 2))
    means = [
        horizon.position(datetime.combine(day, time(), ZoneInfo(horizon.timezone)) + timedelta(minutes=fleet.arrival))
        for day in days
        if day.weekday() in fleet.days
    ]
    count = len(means) * fleet.count
    arrival = rng.normal(np.repeat(means, fleet.count), fleet.arrival_sd / horizon.step)
    mean_stay = fleet.stay / horizon.step
    stay = np.maximum(rng.normal(mean_stay, fleet.stay_sd / horizon.step, count), mean_stay / 10)
    soc = np.clip(rng.normal(fleet.arrival_soc, fleet.arrival_soc_sd, count), fleet.min_soc, fleet.target_soc)
    try:
        rates = rng.choice(np.array(fleet.response_rates or [_default_rate(scenario)]), count)
    except InputError as error:
        raise InputError(f"fleet {fleet.id}: {error}") from None
    charge_kw, need_kwh = np.full(count, fleet.charge_kw), fleet.capacity_kwh * (fleet.target_soc - soc)
    cars = _within(
        Cars(np.empty(count, object), arrival, arrival + stay, arrival + stay, charge_kw, need_kwh, rates, charge_kw),
        horizon,
    )
    return replace(cars, ids=np.array([f"{fleet.id}-{number + 1}" for number in range(len(cars))], object))


def _within(cars: Cars, horizon: Horizon) -> Cars:
    """Those that touch the horizon, with the part of their request that falls after its start."""
    cars = cars[(cars.departure > 0) & (cars.arrival < horizon.steps)]
    ahead = np.minimum(cars.departure / (cars.departure - cars.arrival), 1.0)
    return replace(cars, need_kwh=np.minimum(cars.need_kwh * ahead, cars.most_kwh(horizon.dt)))


def past_days(scenario: Scenario, history: History) -> list[Cars]:
    """Recent periods with the horizon's pattern of weekdays and weekend, moved onto it, the latest first.

    Only visits that ended before the horizon count, so the history may be the file that also holds the actual day.
    """
    horizon = scenario.horizon
    start = horizon.time_at(0)
    earliest = start.astimezone(UTC) - timedelta(days=HISTORY_DAYS)
    period = Horizon(start=earliest, end=start, step=timedelta(hours=1), timezone=horizon.timezone)
    try:
        visits, notes = (list(history), []) if isinstance(history, tuple) else history.visits(period)
        visits = [visit for visit in visits if horizon.position(visit.departure) <= 0]
        past = Cars.of_rows([""] * len(visits), [_row(scenario, driver_of(visit), 0.0) for visit in visits])
    except InputError as error:
        raise InputError(f"expected.history: {error}") from None
    for note in notes:
        warnings.warn(f"expected.history: {note}", CommonwattWarning, stacklevel=2)
    first_day = horizon.time_at(past.arrival.min()).date() if len(past) else start.date()
    spanned = (horizon.time_at(horizon.steps - 0.5).date() - start.date()).days + 1
    weekdays = start.weekday() + np.arange(spanned)
    periods = []
    for back in range(ceil(horizon.steps * horizon.dt / 24), min((start.date() - first_day).days, HISTORY_DAYS) + 1):
        if np.array_equal(weekdays % 7 < 5, (weekdays - back) % 7 < 5):
            shift = -horizon.position(start - timedelta(days=back))
            times = {key: getattr(past, key) + shift for key in ("arrival", "departure", "ready")}
            periods.append(_within(replace(past, **times), horizon))
    if not periods:
        raise InputError(
            f"expected.history: no day like {start:%A %Y-%m-%d} is recorded in the {HISTORY_DAYS} days before it; "
            "add earlier visits, or describe the drivers under expected.fleets"
        )
    return periods
