"""`scale` on a series from a file, and as a change to a series of any form."""

import pytest

import commonwatt as cw
from commonwatt.operation.history import measured_on

HEAD = """
horizon: {start: 2025-06-03 10:00, end: 2025-06-03 12:00, step: 1h, timezone: UTC}
tariff: {import_price: 0.2, export_price: 0.05}
"""
SERIES = "time,building,pv_kw,guess_kw\n2025-06-03 10:00,a,2,1\n2025-06-03 11:00,a,4,3\n"


def loaded(folder, buildings, changes=None):
    (folder / "pv.csv").write_text(SERIES)
    (folder / "community.yaml").write_text(f"{HEAD}buildings: {buildings}")
    return cw.load(folder, changes)


def first(community):
    return community.buildings.members(community.parameters())[0]


@pytest.mark.parametrize(
    ("pv", "declared", "changed"),
    [
        ("3", [3, 3], [6, 6]),
        ("[2, 4]", [2, 4], [4, 8]),
        ("{file: pv.csv, column: pv_kw}", [2, 4], [4, 8]),
        ("{file: pv.csv, column: pv_kw, scale: 1.5}", [3, 6], [4, 8]),
        ("{file: pv.csv, column: pv_kw, forecast: {file: pv.csv, column: guess_kw, scale: 5}}", [5, 15], [10, 30]),
    ],
)
def test_pv_of_any_form_is_scaled(tmp_path, pv, declared, changed):
    buildings = f"[{{id: a, pv: {pv}}}, {{id: no-roof}}]"
    assert first(loaded(tmp_path, buildings)).pv_kw.tolist() == declared
    assert first(loaded(tmp_path, buildings, {"buildings.*.pv.scale": 2})).pv_kw.tolist() == changed


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        ("{bands: [{price: 0.1, from: 10:00, to: 11:00}], default: 0.3}", [0.2, 0.6]),
        ("{spot: [0.1, 0.2], factor: 2, margin: 0.05, tax: [0, 0.05], vat: 0.2}", [0.6, 1.2]),
    ],
)
def test_a_price_of_any_form_is_scaled(tmp_path, price, expected):
    buildings = f"[{{id: a, tariff: {{import_price: {price}}}}}]"
    community = loaded(tmp_path, buildings, {"buildings.a.tariff.import_price.scale": 2})
    assert first(community).import_price == pytest.approx(expected)


def test_a_series_table_is_scaled_by_a_column_and_so_is_its_history(tmp_path):
    (tmp_path / "homes.csv").write_text("id,pv.scale\na,3\n")
    (tmp_path / "series.csv").write_text("time,building,pv_kw\n2025-06-03 10:00,a,2\n2025-06-03 11:00,a,4\n")
    community = loaded(tmp_path, "{file: homes.csv, series: series.csv}")
    assert first(community).pv_kw.tolist() == [6, 12]
    assert measured_on(next(iter(community.buildings)).pv, community.horizon, "power").tolist() == [6, 12]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({"buildings.*.pv.scale": 2}, "matches nothing"), ({"buildings.a.load.scale": "big"}, "'big' is not allowed")],
)
def test_a_scale_that_cannot_act_is_refused(tmp_path, changes, expected):
    with pytest.raises(cw.InputError, match=expected):
        loaded(tmp_path, "[{id: a, load: 1}]", changes)
