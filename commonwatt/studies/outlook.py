"""What a plan may know at a moment of a study: the past, the cars that have come, and the prices that are out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, cast

import numpy as np

from commonwatt.community.building import Building
from commonwatt.community.forecasts import Clock, Forecast, clock_of, forecast_by_clock, past_of
from commonwatt.community.horizon import Horizon, steps_per_day
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters, Tariff
from commonwatt.community.series import Series, SpotPrice, resolve, resolve_limit
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.community.time_of_use import TimeOfUse
from commonwatt.io.reader.sources import FileSeries
from commonwatt.operation.history import measured_on
from commonwatt.studies.calendar import Day
from commonwatt.studies.windows import Held, member_for

_PRICES = ("import_price", "export_price")


def is_fixed(series: Series | None) -> bool:
    """Whether all its values are known from the start, as a contract's are."""
    if isinstance(series, SpotPrice):
        return all(is_fixed(part) for _, part in series)
    return series is None or isinstance(series, int | float | TimeOfUse)


class DayAhead:
    """Prices that come out for the whole next day at a minute of each day."""

    def __init__(self, horizon: Horizon, minute: int) -> None:
        self._horizon, self._minute, self._clock = horizon, minute, clock_of(horizon)

    def seen(self, prices: Array, window: Day) -> Array:
        """A window of the study's prices. Those that are not out yet repeat the last day that is."""
        horizon, clock, now = self._horizon, self._clock, self._horizon.time_at(window.first)
        today = (now.date() - date(1970, 1, 1)).days
        last_day = today + (now.hour * 60 + now.minute >= self._minute)
        known = max(int(clock.day.searchsorted(last_day, "right")), window.first + 1)
        if known >= window.last:
            return prices[window.window]
        since = max(known - 2 * steps_per_day(horizon), 0)
        past, ahead = clock.part(since, known), clock.part(known, window.last)
        guess = forecast_by_clock(prices[since:known], past, ahead, horizon.dt, "yesterday")
        return np.concatenate([prices[window.first : known], guess])


@dataclass(frozen=True)
class _Declared:
    """What a building's arrays no longer tell."""

    # By key, the row of a series that is forecast, or the user's own forecast.
    rows: dict[str, int]
    own: dict[str, Array]
    day_ahead: list[str]
    # By device, the position at which a visit arrives, and a sheddable load's share and cap.
    arrivals: dict[str, float]
    sheddable: dict[str, tuple[float, Array]]
    # The PV that cannot be curtailed, where only an inverter clips it.
    must_run_kw: float


class Outlook:
    """For some members, as they really were over the whole study. `tariff` is the community's."""

    def __init__(
        self,
        buildings: Iterable[Building],
        members: Sequence[Member],
        horizon: Horizon,
        tariff: Tariff,
        forecast: str,
        prices_published: int,
    ) -> None:
        self._horizon, self._past, self._forecast = horizon, past_of(horizon), forecast
        self._day_ahead = DayAhead(horizon, prices_published)
        self._clock = Clock(*map(np.concatenate, zip(clock_of(self._past), clock_of(horizon), strict=True)))
        # For each series that is forecast: its values before the study, and in it.
        self._series: list[tuple[Array, Array]] = []
        self._blind: list[str] = []
        pairs = zip(buildings, members, strict=True) if forecast != "perfect" else ()
        self._declared = [self._read(building, member, tariff) for building, member in pairs]

    @property
    def notes(self) -> list[str]:
        return [
            f"{len(self._blind)} series, first {first}, have no values before the study's start, so its first plan "
            "takes them as 0 and its first day's forecasts are poor; start a week or more into the files"
            for first in self._blind[:1]
        ]

    def _read(self, building: Building, member: Member, tariff: Tariff) -> _Declared:
        horizon, rows, own = self._horizon, {}, {}
        for key, name in (("load_kw", "load"), ("pv_kw", "pv")):
            series, place = getattr(building, name), f"building {building.id}, {name}"
            if isinstance(series, FileSeries) and isinstance(series.forecast, FileSeries):
                own[key] = series.scale * resolve(series.forecast, horizon, "power", f"{place}.forecast")
            elif not is_fixed(series):
                rows[key], before = len(self._series), measured_on(series, self._past, "power")
                self._series.append((before, getattr(member, key)))
                self._blind += [place] if np.isnan(before).all() else []
        prices = {key: getattr(tariff, key) if own is None else own for key, own in building.tariff}
        return _Declared(
            rows,
            own,
            [key for key in _PRICES if not is_fixed(prices[key])],
            {visit.id: horizon.position(visit.arrival) for visit in building.evs},
            {each.id: (each.share, resolve_limit(each.max_kw, horizon, "max_kw")) for each in building.sheddable_loads},
            0.0 if building.pv_curtailable else building.inverter_limit_kw or 0.0,
        )

    def members(
        self, wholes: Sequence[Member], window: Day, held: Sequence[Held], params: Parameters, aims: bool
    ) -> list[Member]:
        """The members on a window, as they look at its start."""
        if self._forecast == "perfect":
            return [member_for(whole, window, own, params, aims) for whole, own in zip(wholes, held, strict=True)]
        forecasts, prices, seen = self._forecasts(window), dict[int, Array](), []
        for whole, own, declared in zip(wholes, held, self._declared, strict=True):
            arrays: dict[str, Any] = {key: forecasts[row] for key, row in declared.rows.items()}
            arrays |= {key: values[window.window] for key, values in declared.own.items()}
            for key in declared.day_ahead:
                # Most members share the community's array.
                if id(values := getattr(whole, key)) not in prices:
                    prices[id(values)] = self._day_ahead.seen(values, window)
                arrays[key] = prices[id(values)]
            stores, later = (
                tuple(store for store in each if declared.arrivals.get(store.device, 0) <= window.first)
                for each in (whole.stores, whole.later)
            )
            member = replace(
                member_for(replace(whole, stores=stores, later=later), window, own, params, aims), **arrays
            )
            seen.append(replace(member, stores=tuple(_resized(s, member, declared, window) for s in member.stores)))
        return seen

    def _forecasts(self, window: Day) -> Array:
        now, known = window.first, self._past.steps
        history = np.empty((len(self._series), known))
        for row, (before, during) in zip(history, self._series, strict=True):
            np.concatenate([before[now:], during[max(now - known, 0) : now]], out=row)
        past, ahead = self._clock.part(now, known + now), self._clock.part(known + now, known + window.last)
        return np.nan_to_num(forecast_by_clock(history, past, ahead, self._horizon.dt, cast(Forecast, self._forecast)))


def _resized(store: Store, seen: Member, declared: _Declared, window: Day) -> Store:
    """What can be curtailed or shed follows from the forecast, or it would give the real values away."""
    if store.account == "curtailment":
        return replace(store, charge_kw=np.maximum(seen.pv_kw - declared.must_run_kw, 0.0))
    if store.device in declared.sheddable:
        share, cap_kw = declared.sheddable[store.device]
        return replace(store, discharge_kw=np.minimum(share * np.maximum(seen.load_kw, 0.0), cap_kw[window.window]))
    return store
