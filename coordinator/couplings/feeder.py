"""The community's connection: its limits, its peak and CO2 charges and, on one tariff, all trade with the grid."""

from math import inf

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array, Indices
from commonwatt.coordinator.couplings.meter import CoupledLimit, MeterCoupling, Start, traded_kw
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.shortfalls import limit_shortfalls
from commonwatt.local_solvers.tuning import price_scale

_BISECTIONS = 50
_MAX_MARGIN = 0.005


class FeederLimit(CoupledLimit):
    name = "feeder"

    def __init__(self, params: Parameters) -> None:
        super().__init__(params)
        self.is_set = params.has_limits

    def excess_kw(self, total_kw: Array) -> Array:
        return np.abs(self.params.overload_kw(total_kw))

    def overloads(self, total_kw: Array) -> list[Shortfall]:
        limits = self.params.import_limit_kw, self.params.export_limit_kw
        return limit_shortfalls(None, self.name, total_kw, limits, self.params.horizon)

    def charge(self, total_kw: Array) -> float:
        return self.params.feeder_charges(total_kw)

    def add_rows(self, builder: ProgramBuilder, others_kw: Array, overload_price: float) -> list[Indices]:
        params, steps, rows = self.params, len(others_kw), []
        if self.is_set:
            low, high = -params.export_limit_kw - others_kw, params.import_limit_kw - others_kw
            rows.append(builder.rows(steps, [], low, high))
            for sign in (-1.0, 1.0) if overload_price < inf else ():
                builder.add(rows[-1], sign, builder.columns(steps, cost=params.horizon.dt * overload_price))
        if params.peak_price:
            lengths = [period.stop - period.start for period in params.periods]
            rise = builder.columns(len(lengths), cost=params.peak_price).repeat(lengths)
            rows.append(builder.rows(steps, [(-1.0, rise)], high=params.free_import_kw - others_kw))
        if params.co2_price:
            imported = builder.columns(steps, cost=params.horizon.dt * params.co2_cost_per_kwh)
            outside_kw = 0.0 if params.outside_kw is None else params.outside_kw
            rows.append(builder.rows(steps, [(-1.0, imported)], high=-others_kw - outside_kw))
        return rows

    def coupling(self, start: Start) -> MeterCoupling | None:
        has_charges = self.params.peak_price or self.params.co2_price
        return FeederCoupling(start) if self.is_set or has_charges or not start.problem.trading else None


class FeederCoupling(MeterCoupling):
    """Takes the summed net load at `buy` per kWh in and `sell` per kWh out. Both are zero where meters trade."""

    def __init__(self, start: Start) -> None:
        problem, params, zero = start.problem, start.problem.params, np.zeros_like(start.price)
        super().__init__(zero if problem.trading else start.price, start.penalty, start.reach.size_kw, problem.trading)
        self._sell, self._buy = (zero, zero) if problem.trading else problem.price_range
        # Emissions cost `_co2` per kWh above the total at which the feeder starts to import.
        self._co2, self._clean_kw = params.co2_cost_per_kwh, zero if params.outside_kw is None else -params.outside_kw
        self._reach = low, high = start.reach.low_kw, start.reach.high_kw
        self._limits = least, most = -params.export_limit_kw, params.import_limit_kw
        self._dt, self._overload_price, self._least_rent = (
            params.horizon.dt,
            problem.overload_price,
            1e-3 * price_scale(problem),
        )
        self._peak_rate, self._free_kw, self._margin_kw = params.peak_price / self._dt, params.free_import_kw, 0.0
        self._periods = params.periods if params.peak_price else []
        self.out_of_reach = self._overload_price == inf and bool(np.any((low > most + 1e-7) | (high < least - 1e-7)))

    def target(self, wish: Array, stiffness: Array) -> Array:
        total, (least, most) = traded_kw(wish, stiffness, self._buy, self._sell), self._limits
        if self._co2.any():
            taxed = traded_kw(wish - self._co2 / stiffness, stiffness, self._buy, self._sell)
            total = np.minimum(total, np.maximum(taxed, self._clean_kw))
        margin = np.minimum(self._margin_kw, (most - least) / 2)
        low = np.maximum(least, np.minimum(least + margin, self._reach[1]))
        high = np.minimum(most, np.maximum(most - margin, self._reach[0]))
        leeway = self._overload_price / stiffness
        limited: Array = np.clip(total, np.minimum(low, total + leeway), np.maximum(high, total - leeway))
        for period in self._periods:
            free_kw = self._free_kw[period]
            rise = self._rise_kw(stiffness[period], *(each[period] - free_kw for each in (total, limited, high)))
            limited[period] = np.minimum(limited[period], free_kw + rise)
        return limited

    def _rise_kw(self, stiffness: Array, total: Array, limited: Array, high: Array) -> float:
        """A period's peak lies where shaving one more kW off every step above it costs just the peak price.

        All powers count from the import that is free of the charge.
        """
        below, above = 0.0, float(limited.max(initial=0.0))
        for _ in range(_BISECTIONS if above else 0):
            peak = (below + above) / 2
            pressure = stiffness * (total - peak) - np.where(high < peak, self._overload_price, 0.0)
            below, above = (peak, above) if pressure[limited > peak].sum() > self._peak_rate else (below, peak)
        return above

    def dual_bound(self, price: Array) -> float:
        (low, high), (least, most) = self._reach, self._limits
        if self._overload_price == inf:
            low, high = np.maximum(low, least), np.minimum(high, most)
        # Any split of the peak rate among a period's steps gives a bound; the best goes to the highest steps first.
        split = np.zeros_like(price)
        for period in self._periods:
            order = period.start + np.argsort((self._free_kw - high)[period])
            wanted = (np.maximum(price - self._buy - self._co2, 0.0) * (high > self._free_kw))[order]
            split[order] = np.clip(self._peak_rate - (np.cumsum(wanted) - wanted), 0.0, wanted)
        corners = np.clip(np.broadcast_arrays(low, least, 0.0, self._clean_kw, most, high), low, high)
        costs = (np.where(corners > 0, self._buy, self._sell) + split - price) * corners
        costs += self._co2 * np.maximum(corners - self._clean_kw, 0.0)
        if self._overload_price < inf:
            costs += self._overload_price * np.abs(corners - np.clip(corners, least, most))
        return float(costs.min(axis=0).sum() - self._free_kw @ split)

    def keep_clear(self, spare_cost: float) -> None:
        rent = np.abs(self.price - np.clip(self.price, self._sell, self._buy + self._co2)).sum()
        self._margin_kw = min(spare_cost / (self._dt * max(rent, self._least_rent)), _MAX_MARGIN * self.size)
