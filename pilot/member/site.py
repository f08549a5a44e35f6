"""A member's building from period to period: its file as it stands, its forecasts, and the state that it carries."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from commonwatt.community.building import Building
from commonwatt.community.community import ListedBuildings
from commonwatt.community.errors import CommonwattWarning, InputError, noted_warnings
from commonwatt.community.horizon import Horizon, steps_per_day
from commonwatt.community.parameters import Parameters
from commonwatt.community.result import Result
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array
from commonwatt.community.states import with_own_peak
from commonwatt.io.reader.sources import FileSeries
from commonwatt.pilot.carrying import FORECAST_KEYS, Held, building_for, with_measured, without_past_runs
from commonwatt.pilot.member.membership import Reader
from commonwatt.pilot.member.worker import MemberWorker


class Site:
    """`state` is a file of measured states, which go before the planned ones."""

    def __init__(self, read: Reader, state: Path | None) -> None:
        self._read, self._state = read, state

    def building(self, whole: Horizon, period: Horizon, held: Held | None = None, peak_kw: float = 0.0) -> Building:
        (declared,) = self._read(
            period.between(period.time_at(0), period.time_at(period.steps + steps_per_day(period)))
        )
        return building_for(declared, whole, period, held or {}, peak_kw)

    def worker(
        self, whole: Horizon, params: Parameters, earlier: Iterator[Result], peak_kw: float = 0.0
    ) -> MemberWorker:
        """It starts from where the `earlier` plans end. They come latest first. `peak_kw` is the month's own peak."""
        latest = list(islice(earlier, 1))
        period, held = params.horizon, latest[0].summary.get("state", {}).get("end", {}) if latest else {}
        with noted_warnings() as notes:
            building = self.building(whole, period, held)
        if self._state is not None:
            try:
                with noted_warnings():
                    # As declared, since the first plan began from the declared state.
                    declared = self.building(whole, period)
                with noted_warnings() as left_aside:
                    held = with_measured(held, self._state, declared, period, chain(latest, earlier))
                notes += left_aside
                with noted_warnings():
                    building = self.building(whole, period, held)
            except InputError as error:
                notes.append(f"the planned state is carried, since the measured one cannot be used: {error}")
        forecasts = {}
        with noted_warnings() as said:
            for key in FORECAST_KEYS:
                if (
                    isinstance(series := getattr(building, key), FileSeries)
                    and (values := _forecast(series, period, key)) is not None
                ):
                    forecasts[key] = values
        building = building._trusted_copy(forecasts)
        declared_kw = building.connection.peak_so_far_kw
        building, held = with_own_peak(building, max(declared_kw, peak_kw)), without_past_runs(held, building, period)
        worker = MemberWorker.reading(ListedBuildings([building]), params, notes + said, held)
        worker.forecasts = forecasts
        if building.connection.peak_price:
            worker.peaks_kw = {"declared_peak_kw": declared_kw, "peak_so_far_kw": max(declared_kw, peak_kw)}
        return worker


def _forecast(series: FileSeries, period: Horizon, key: str) -> Array | None:
    """None for a file that asks for no forecast, and holds the period."""
    try:
        values = resolve(series, period, "power", key)
    except InputError:
        if series.forecast is None:
            with suppress(InputError):
                values = resolve(series._trusted_copy({"forecast": "typical"}), period, "power", key)
                warnings.warn(
                    f"{key}: its file does not hold the period, so it takes `forecast: typical`",
                    CommonwattWarning,
                    stacklevel=2,
                )
                return values
        raise
    return values if series.forecast else None


def with_forecasts_of(building: Building, plan: Result) -> Building:
    """With the load and PV that the plan was made on."""
    if "forecasts" not in plan.tables:
        return building
    table = plan.tables["forecasts"]
    return building._trusted_copy({key: table[f"{key}_kw"].to_numpy() for key in FORECAST_KEYS if f"{key}_kw" in table})
