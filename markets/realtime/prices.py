"""The building's prices on the horizon, and the arrays that the searches work on."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from commonwatt.community.horizon import Horizon, after_end
from commonwatt.community.series import resolve, resolve_non_negative
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.markets.realtime.cars import Cars
from commonwatt.markets.realtime.rollout import CHARGING, EXPORT, IMPORT, PENALTY, SCHEDULE, WORTH, Problem
from commonwatt.markets.realtime.scenario import Scenario


class StepPrices(Frozen):
    """Currency per kWh in each step."""

    horizon: Horizon
    charging_price: Array
    import_price: Array
    export_price: Array
    deviation_price: Array

    @classmethod
    def of(cls, scenario: Scenario) -> "StepPrices":
        horizon = scenario.horizon
        grid = {key: resolve(price, horizon, "price", f"tariff.{key}") for key, price in scenario.tariff}
        return cls(
            horizon,
            resolve(scenario.charging_price, horizon, "price", "charging_price"),
            grid["import_price"],
            grid["export_price"],
            resolve_non_negative(scenario.deviation_price, horizon, "price", "deviation_price"),
        )

    @property
    def day_steps(self) -> int:
        return min(ceil(24 / self.horizon.dt), self.horizon.steps)

    @property
    def edges(self) -> Indices:
        """Of every interval in the horizon."""
        return np.arange(self.horizon.steps + 1)

    def worth(self, cars: Cars, stop: int) -> Array:
        """What a kWh still owed at step `stop` will earn: the charging price less the import price, as a mean over
        the rest of the car's stay. After the horizon, prices are taken to repeat its last day.
        """
        margin, ends = self.charging_price - self.import_price, np.maximum(cars.departure, stop)
        margin = np.append(margin, after_end(margin, self.horizon, ceil(ends.max(initial=0.0))))
        earned = np.interp(ends, np.arange(len(margin) + 1), np.append(0.0, margin.cumsum())) - margin[:stop].sum()
        return np.asarray(np.where(ends > stop + 1e-6, earned, 0.0) / np.maximum(ends - stop, 1e-6))

    def problem(self, fleets: Sequence[Cars], base_kw: Array, schedule_kw: Array, edges: Indices) -> Problem:
        """A future for each of `fleets`. The intervals between two `edges` are one step; `base_kw` spans them all."""
        dt, size = self.horizon.dt, max(1, *map(len, fleets))
        cars, curves = np.zeros((len(fleets), WORTH + 1, size)), np.zeros((len(fleets), 1, 2, size))
        spans = np.zeros((len(fleets), len(edges) - 1, 2), np.int64)
        for future, own in enumerate(fleets):
            cars[future, :WORTH, : len(own)] = own.arrival, own.departure, own.ready, own.charge_kw * dt, own.need_kwh
            cars[future, WORTH, : len(own)] = self.worth(own, edges[-1])
            curves[future, 0, :, : len(own)] = curve_rows(own.response_rate, own.max_reduction_kw, dt)
            spans[future, :, 0] = np.searchsorted(np.maximum.accumulate(own.departure), edges[:-1], "right")
            spans[future, :, 1] = np.searchsorted(own.arrival, edges[1:])
        base_kwh = np.ascontiguousarray(dt * np.add.reduceat(base_kw, edges[:-1] - edges[0], axis=1))
        rows = self._rows(schedule_kw, edges, cars[:, WORTH].ravel())
        return Problem(cars, curves, spans, base_kwh, rows, edges.astype(np.float64))

    def _rows(self, schedule_kw: Array, edges: Indices, worth: Array) -> Array:
        prices = [self.charging_price, self.import_price, self.export_price, self.deviation_price]
        rows = np.add.reduceat(np.array([*prices, schedule_kw])[:, : edges[-1]], edges[:-1], axis=1)
        rows[:SCHEDULE] /= np.diff(edges)
        rows[SCHEDULE] *= self.horizon.dt
        # No kWh given up is worth more than the widest margin between two steps, and two penalties.
        margins = np.append(rows[CHARGING] - rows[[IMPORT, EXPORT]], worth)
        return np.array([*rows, np.full(rows.shape[1], np.ptp(margins) + 2 * rows[PENALTY].max())])


def curve_rows(response_rate: Array, max_reduction_kw: Array, dt: float) -> Array:
    """Curves as a Problem holds them: in kWh per interval, and with no room for a car that does not respond."""
    rows: Array = np.stack([response_rate, max_reduction_kw * (response_rate > 0)], axis=-2)
    return dt * rows


def flexibility(cars: Cars, step: int, dt: float) -> tuple[Array, Array]:
    """The kW that each car would draw if left alone, and the most of that it can give up and still be ready."""
    unmanaged_kw = np.minimum(cars.charge_kw * cars.plugged(step), cars.need_kwh / dt)
    due_kw = np.maximum(cars.need_kwh / dt - cars.charge_kw * np.maximum(cars.ready - step - 1, 0.0), 0.0)
    return unmanaged_kw, np.clip(unmanaged_kw - due_kw, 0.0, cars.max_reduction_kw * (cars.response_rate > 0))
