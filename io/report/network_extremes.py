"""The worst that each bus and branch of a plan's network sees, and the worst of each step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from commonwatt.community.pieces import pieces
from commonwatt.community.result import Result

_OF_A_BUS = ("min_pu", "max_pu", "voltage_kv", "distance_ohm", "distance_km")
_OF_A_BRANCH = ("branch", "from_bus", "limit_kva")


@dataclass(frozen=True)
class Extremes:
    """`buses` has a row for each bus, parents first, that also describes the branch which feeds it.

    Its `lowest` and `highest` are voltages. `beyond_band` is how far they pass the band, or minus their margin.
    `steps` has the highest `loading`, and the `lowest` and `highest` voltage, of each time.
    """

    buses: pd.DataFrame
    steps: pd.DataFrame


def extremes(result: Result) -> Extremes:
    """The tables of a large network are read a piece at a time."""
    buses, branches, voltages, loadings = [], [], [], []
    for piece in pieces(result.tables, "buses", ["time", "bus", "voltage_pu", "congestion_price", *_OF_A_BUS]):
        figures = piece.assign(
            lowest=piece["voltage_pu"], highest=piece["voltage_pu"], price=piece["congestion_price"].abs()
        )
        buses.append(_by_bus([figures]))
        voltages.append(_worst([figures[figures["min_pu"].notna()]], "time", {"lowest": "min", "highest": "max"}))
    for piece in pieces(result.tables, "branches", ["time", "to_bus", "loading", *_OF_A_BRANCH]):
        branches.append(_at_peak([piece]))
        loadings.append(_worst([piece], "time", {"loading": "max"}))
    table = _by_bus(buses).set_index("bus").join(_at_peak(branches).set_index("to_bus"))
    table["beyond_band"] = pd.concat(
        [table["min_pu"] - table["lowest"], table["highest"] - table["max_pu"]], axis=1
    ).max(axis=1)
    steps = _worst(voltages, "time", {"lowest": "min", "highest": "max"}).merge(
        _worst(loadings, "time", {"loading": "max"})
    )
    return Extremes(table, steps.sort_values("time"))


def _worst(frames: Iterable[pd.DataFrame], key: str, how: Mapping[str, str]) -> pd.DataFrame:
    return pd.concat(frames).groupby(key, sort=False, observed=True).agg(dict(how)).reset_index()


def _by_bus(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return _worst(
        frames, "bus", dict.fromkeys(_OF_A_BUS, "first") | {"lowest": "min", "highest": "max", "price": "max"}
    )


def _at_peak(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Each branch's row for the first step in which its loading is highest."""
    rows = pd.concat(frames, ignore_index=True)
    peaks = rows["loading"].fillna(-1.0).groupby(rows["to_bus"], sort=False, observed=True).idxmax()
    return rows.loc[peaks, ["to_bus", "time", "loading", *_OF_A_BRANCH]]
