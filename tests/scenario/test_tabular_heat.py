"""Heat pumps, appliances and own peaks in the tabular form, and the examples that have them."""

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt import InputError

SCENARIO = """
horizon: {start: 2025-01-10 00:00, end: 2025-01-10 02:00, step: 1h, timezone: UTC}
tariff: {import_price: 0.3, export_price: 0}
buildings:
  file: buildings.csv
  series: series.csv
  heat_pumps: pumps.csv
  appliances: runs.csv
  device_defaults:
    heat_pumps: {room: {outdoor_c: {file: weather.csv}, min_c: 20, max_c: 22}, cop: {outdoor_c: {file: weather.csv}}}
"""
FILES = {
    "buildings": "id,connection.peak_price,connection.peak_hours.from\na,2,01:00\nb,,",
    "weather": "time,temp (°F)\n2025-01-10 00:00,32\n2025-01-10 01:00,50",
    "pumps": "building,id,power_kw,cop,cop.source,cop.sink,tank.capacity_kwh,"
    "room.capacity_kwh_per_k,room.loss_kw_per_k\n"
    "a,Heat,3,4,,,,10,0.2\na,water,2,,air,water,8,,\nb,heat,3,4,,,,10,0.2",
    "series": "building,time,heat_demand_kw,heat_pumps.Heat.room.min_c\n"
    "a,2025-01-10 00:00,1,18\na,2025-01-10 01:00,2,19\nb,2025-01-10 00:00,,\nb,2025-01-10 01:00,,",
    "runs": "building,id,power_kw,step,earliest,latest\nb,dishes,2 0.5,30min,2025-01-10 00:00,2025-01-10 02:00",
}


def loaded(folder, scenario=SCENARIO, **files):
    for name, text in (FILES | files).items():
        (folder / f"{name}.csv").write_text(text + "\n", encoding="utf-8")
    (folder / "community.yaml").write_text(scenario)
    return commonwatt.load(folder / "community.yaml")


def members(community):
    return list(community.buildings.members(community.parameters()))


def test_rows_take_their_own_series_and_the_shared_ones(tmp_path):
    a, b = members(loaded(tmp_path))
    (heat, water), (other, dishes) = a.stores, b.stores
    assert heat.heat.temperature_c(heat.comfort_kwh) == pytest.approx([18, 19])
    assert other.heat.temperature_c(other.comfort_kwh) == pytest.approx([20, 20])
    assert heat.heat.temperature_c(-heat.drain_kwh / (1 - heat.retention)) == pytest.approx([0, 10])
    assert water.drain_kwh.tolist() == [1, 2] and heat.cop.tolist() == [4, 4]
    assert water.cop == pytest.approx([0.85 * (6.08 - 0.0941 * lift + 0.000464 * lift**2) for lift in (50, 40)])
    assert dishes.runs.profile_kw.tolist() == [1.25] and dishes.runs.count == 2
    assert (a.peak_price, a.free_import_kw.tolist(), b.free_import_kw) == (2, [np.inf, 0], None)


@pytest.mark.parametrize(
    ("separator", "cell", "due_kw"),
    [
        (",", "2 150", (2, 150)),
        (",", '"2, 0.5, 1"', (2, 0.5, 1)),
        (",", '"[2,0.5]"', (2, 0.5)),
        (",", '"2,1,1"', (2, 1, 1)),
        (",", "2;1", (2, 1)),
        (";", "2 0,2 1,5", (2, 0.2, 1.5)),
        (";", "1,5", (1.5,)),
        (";", "1,5, 2", (1.5, 2)),
    ],
)
def test_a_programme_is_read_as_it_is_written(tmp_path, separator, cell, due_kw):
    rows = [
        ["building", "id", "power_kw", "step", "earliest", "latest"],
        ["b", "x", cell, "30min", "10.01.2025 00:00", "13.01.2025 02:00"],
    ]
    (run,) = list(loaded(tmp_path, runs="\n".join(map(separator.join, rows))).buildings)[1].appliances
    assert (run.power_kw, run.step, run.latest.day) == (due_kw, pd.Timedelta("30min"), 13)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"runs": FILES["runs"].replace("2 0.5", '"2,1"')}, "may be one number or two"),
        ({"series": FILES["series"].replace("00:00,,", "00:00,1,")}, "building b: .* no row with a tank"),
        ({"series": FILES["series"].replace("Heat", "hat")}, "no row 'hat' with a room"),
        ({"series": FILES["series"].replace("min_c", "mini")}, "header"),
        ({"pumps": FILES["pumps"] + "\na,bath,2,3,,,8,,"}, "2 tanks"),
        ({"pumps": FILES["pumps"].replace("b,heat,3,4", "b,heat,3,400")}, "per cent"),
        ({"pumps": FILES["pumps"].replace("b,heat,3", "b,heat,-3")}, "pumps.csv, line 4, power_kw"),
        ({"scenario": SCENARIO.replace("    heat_pumps: {room", "    evs: {room")}, "no table of devices"),
    ],
)
def test_a_fault_is_named(tmp_path, files, words):
    with pytest.raises(InputError, match=words):
        members(loaded(tmp_path, **files))


def test_both_generated_forms_are_one_community(tmp_path):
    forms = [("inline", "csv"), ("tabular", "csv"), ("tabular", "parquet")]
    inline, *others = (
        members(commonwatt.load(commonwatt.generate(tmp_path / form / format, 2, heat=True, form=form, format=format)))
        for form, format in forms
    )
    for tabular in others:
        for one, other in zip(inline, tabular, strict=True):
            assert [each.kind for each in other.stores[-3:]] == ["heat_pump", "heat_pump", "appliance"]
            assert one.free_import_kw == pytest.approx(other.free_import_kw)
            for first, second in zip(one.stores, other.stores, strict=True):
                for key in ("charge_kw", "low_kwh", "high_kwh", "drained_kwh", "stored_per_kwh"):
                    assert getattr(first, key) == pytest.approx(getattr(second, key))


def test_the_neighbourhood_is_labelled_synthetic_and_has_a_valid_plan(tmp_path):
    scenario = commonwatt.generate(tmp_path, example="neighbourhood")
    result = commonwatt.solve(scenario, runtime="local", gap=0.01)
    assert scenario.read_text().startswith("# Synthetic data") and commonwatt.check(scenario, result).faults == []
    assert set(result.devices["kind"]) == {"battery", "ev", "vehicle", "heat_pump", "appliance"}
    assert result.bills["tariff"].nunique() == 5 and result.summary["co2_kg"] > 0
