"""Tables are checked a column at a time. Each building must still get what its own rows say."""

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt.community.series_sources import TimedSeries

SCENARIO = """
horizon: {start: 2025-03-10 00:00, end: 2025-03-10 03:00, step: 1h, timezone: UTC}
tariff: {import_price: 0.2, export_price: 0.05}
buildings: {file: buildings.parquet, series: series.parquet, evs: evs.parquet, defaults: {load: 9, pv: 0}}
"""
# Each building's hours, and its load in them.
LOADS = {
    "none": ([], []),
    "exact": ([0, 1, 2], [1, 2, 3]),
    "backwards": ([2, 1, 0], [1, 2, 3]),
    "finer": ([0, 0.5, 1, 1.5, 2, 2.5], [1, 2, 3, 4, 5, 6]),
    "longer": ([0, 1, 2, 3], [4, 5, 6, np.nan]),
    "blank": ([0, 1, 2], [np.nan] * 3),
    "earlier": ([-1, 0, 1, 2], [7, 6, 5, 4]),
    "last": ([], []),
}
START = pd.Timestamp("2025-03-10", tz="UTC")


def members(folder, loads=LOADS, **visits):
    rows = [
        (name, START + pd.to_timedelta(hour, "h"), kw)
        for name, own in loads.items()
        for hour, kw in zip(*own, strict=True)
    ]
    pd.DataFrame(rows, columns=["building", "time", "load_kw"]).to_parquet(folder / "series.parquet")
    pd.DataFrame({"id": list(loads)}).to_parquet(folder / "buildings.parquet")
    stay = {"arrival": "2025-03-10 00:30", "departure": "2025-03-10 02:00", "energy_kwh": 1.0, "charge_kw": 4.0}
    cars = {"building": ["last", "exact", "exact"], "id": ["c", "a", "b"], **stay, **visits}
    pd.DataFrame(cars).to_parquet(folder / "evs.parquet")
    (folder / "community.yaml").write_text(SCENARIO)
    scenario = commonwatt.load(folder)
    return scenario.horizon, {member.id: member for member in scenario.buildings.members(scenario.parameters())}


def test_each_series_is_what_it_would_be_on_its_own(tmp_path):
    horizon, found = members(tmp_path)
    for name, (hours, load_kw) in LOADS.items():
        own = TimedSeries(pd.Series(load_kw, START + pd.to_timedelta(hours, "h"), float))
        expected = own.on(horizon, "power") if np.isfinite(load_kw).any() else [9] * 3
        assert list(found[name].load_kw) == list(expected), name


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        (([0, 1, 2], [1, np.nan, 3]), "has no value for 2025-03-10 01:00"),
        (([0, 1, 2], [1, 2, np.inf]), "has no value for 2025-03-10 02:00"),
        (([0, 1, 1], [1, 2, 3]), "has two values for 2025-03-10 01:00"),
        (([1, 2, 3], [1, 2, 3]), "has no value for 2025-03-10 00:00"),
        (([0, 1], [1, 2]), "has no value for 2025-03-10 02:00"),
    ],
)
def test_a_faulty_series_among_sound_ones_is_named(tmp_path, rows, fault):
    with pytest.raises(commonwatt.InputError, match=rf"building finer, load: .*column load_kw: {fault}.*row 4"):
        members(tmp_path, LOADS | {"finer": rows})


def test_a_row_without_a_time_far_from_the_horizon_shifts_no_other_buildings_rows(tmp_path):
    with pytest.warns(commonwatt.CommonwattWarning, match="far from the horizon"):
        _, found = members(tmp_path, {"old": ([-99, np.nan, -97, 0, 1, 2], [0, 0, 0, 4, 5, 6])} | LOADS)
    assert [list(found[name].load_kw) for name in ("old", "exact")] == [[4, 5, 6], [1, 2, 3]]


def test_a_blank_cell_leaves_only_its_own_device_at_the_default(tmp_path):
    _, found = members(tmp_path, discharge_kw=[np.nan, 2.0, None], max_discharge_kwh=None)
    limits = {store.device: list(store.discharge_kw) for member in found.values() for store in member.stores}
    assert limits == {"a": [1, 2], "b": [0, 0], "c": [0, 0]}


def test_a_faulty_device_is_named_by_its_row(tmp_path):
    with pytest.raises(commonwatt.InputError, match=r"evs.parquet, row 3, charge_kw: -1.0 is not allowed"):
        members(tmp_path, charge_kw=[4.0, 4.0, -1.0])
