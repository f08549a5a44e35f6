"""What each member's batteries and PV cost to buy, and that price as equal yearly amounts."""

from dataclasses import dataclass
from math import expm1, log1p

import numpy as np

from commonwatt.community.community import Community
from commonwatt.community.errors import noted_warnings
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import Series, resolve
from commonwatt.community.series_sources import TimedSeries
from commonwatt.io.reader.sources import FileSeries, as_measured
from commonwatt.studies.spec import Investment

_BUILDINGS_AT_ONCE = 1000


@dataclass(frozen=True)
class Assets:
    """An entry per member in each list. `capital` is the price, and `annuity` what it comes to each year."""

    battery_kwh: list[float]
    pv_kw: list[float]
    capital: list[float]
    annuity: list[float]


def annuity_factor(years: float, interest: float) -> float:
    """The share of a price that is paid each year: i / (1 - (1 + i)^-n), or 1 / n without interest."""
    return interest / -expm1(-years * log1p(interest)) if interest else 1 / years


def assets_of(community: Community, prices: Investment) -> Assets:
    source, sizes = community.buildings, []
    # The workers read the same files, and pass on what is said of them.
    with noted_warnings(), as_measured():
        for part in source.split(-(-len(source) // _BUILDINGS_AT_ONCE)):
            for building in part:
                highest_kw = _highest_kw(building.pv, community.horizon, f"building {building.id}, pv")
                sizes.append((sum(each.capacity_kwh for each in building.batteries), highest_kw / prices.pv_peak_share))
    battery_kwh, pv_kw = np.array(sizes, np.float64).T
    batteries, pv = prices.battery_per_kwh * battery_kwh, prices.pv_per_kw * pv_kw
    annuity = batteries * annuity_factor(prices.years, prices.interest)
    annuity += pv * annuity_factor(prices.pv_years or prices.years, prices.interest)
    return Assets(battery_kwh.tolist(), pv_kw.tolist(), (batteries + pv).tolist(), annuity.tolist())


def _highest_kw(pv: Series, horizon: Horizon, place: str) -> float:
    """Of the whole series and not just the study's days, since a roof is no smaller in winter."""
    values = resolve(pv, horizon, "power", place)
    if isinstance(pv, FileSeries):
        values = pv.scale * pv.reading(horizon.timezone, "power").values
    elif isinstance(pv, TimedSeries):
        values = np.asarray(pv.values.to_numpy(np.float64, na_value=np.nan), np.float64)
    return float(np.nanmax(values, initial=0.0))
