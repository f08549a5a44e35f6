"""`commonwatt import citylearn`."""

import json

import pandas as pd
import pytest

import commonwatt
from commonwatt import InputError, read_series
from support import SHARED, needs_shared
from support.reader import run


@pytest.fixture
def data_set(tmp_path):
    """Four synthetic days from Friday 29 January, in which one home's meter is dead."""
    times = pd.date_range("2016-01-29", periods=96, freq="h")
    rows = pd.DataFrame({"month": times.month, "hour": times.hour + 1, "day_type": times.day_of_week + 1})
    rows["solar_generation"] = 500.0 * (times.hour == 12)
    rows.assign(non_shiftable_load=1.5, cooling_demand=0).to_csv(tmp_path / "a.csv", index=False)
    rows.assign(non_shiftable_load=0.0, cooling_demand=2).to_csv(tmp_path / "b.csv", index=False)
    pd.DataFrame({"electricity_pricing": [0.2] * 96}).to_csv(tmp_path / "pricing.csv", index=False)
    battery = {"attributes": {"capacity": 6.4, "nominal_power": 5, "efficiency": 0.81}}
    buildings = {
        "A": {
            "energy_simulation": "a.csv",
            "pricing": "pricing.csv",
            "pv": {"attributes": {"nominal_power": 4}},
            "electrical_storage": battery,
        },
        "B": {"energy_simulation": "b.csv", "pricing": "pricing.csv"},
        "C": {"include": False, "energy_simulation": "absent.csv"},
    }
    (tmp_path / "schema.json").write_text(json.dumps({"buildings": buildings}))
    return tmp_path


def test_the_scenario_solves_to_the_cost_worked_out_by_hand(data_set):
    printed = run("import", "citylearn", data_set, "-o", data_set / "out")
    assert [warning.split(":")[0] for warning in printed.warnings] == [
        "B has suspect data",
        "B is imported without its heating, cooling or hot water demand",
    ]
    community = commonwatt.load(data_set / "out" / "community.yaml")
    assert str(community.horizon.times[0]) == "2016-01-29 00:00:00+00:00"
    # Each noon's 2 kWh cover that hour's 1.5, and the battery returns 81% of the rest.
    cost = commonwatt.solve(community, method="central", runtime="local").summary["cost"]
    assert cost == pytest.approx(4 * 0.2 * (23 * 1.5 - 0.5 * 0.81))


def test_the_carbon_series_and_the_temperature_are_kept(data_set):
    schema = json.loads((data_set / "schema.json").read_text())
    schema["buildings"]["A"] |= {"carbon_intensity": "carbon.csv", "weather": "weather.csv"}
    (data_set / "schema.json").write_text(json.dumps(schema))
    pd.DataFrame({"kg_CO2/kWh": [0.1, 0.3] * 48}).to_csv(data_set / "carbon.csv", index=False)
    pd.DataFrame({"outdoor_dry_bulb_temperature": range(-48, 48)}).to_csv(data_set / "weather.csv", index=False)
    run("import", "citylearn", data_set, "-o", data_set / "out")
    params = commonwatt.load(data_set / "out").parameters()
    assert params.co2_kg_per_kwh.tolist() == [0.1, 0.3] * 48 and params.co2_price == 0
    assert read_series(data_set / "out" / "series.csv", "outdoor_c").tolist() == list(range(-48, 48))


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("schema.json", None, "schema.json: no such file"),
        ("schema.json", "{}", "not laid out"),
        ("a.csv", None, "a.csv: no such file"),
        ("pricing.csv", "electricity_pricing\n0.2\n", "has 1 rows but A has 96"),
        ("pricing.csv", "electricity_pricing\n0.2\nfree\n", "pricing.csv, line 3"),
    ],
)
def test_a_damaged_data_set_writes_nothing(data_set, file, text, message):
    (data_set / file).unlink()
    if text:
        (data_set / file).write_text(text)
    with pytest.raises(InputError, match=message):
        run("import", "citylearn", data_set, "-o", data_set / "out")
    assert not (data_set / "out").exists()


@needs_shared
def test_the_2022_challenge(tmp_path):
    source = SHARED / "data" / "citylearn-2022"
    suspects = {warning.split()[0] for warning in run("import", "citylearn", source, "-o", tmp_path).warnings}
    assert {f"Building_{n}" for n in (6, 7, 12, 14, 15)} <= suspects
    assert not {f"Building_{n}" for n in (1, 2, 8, 9, 10, 11, 13, 16, 17)} & suspects
    original, pv_kw = pd.read_csv(source / "Building_4.csv"), read_series(tmp_path / "series.csv", "Building_4_pv_kw")
    assert pv_kw.sum() == pytest.approx(original["solar_generation"].sum() * 5 / 1000)
    assert list(pv_kw.index.hour) == list(original["hour"] % 24)
    assert (len(pv_kw), str(pv_kw.index[0])) == (8760, "2016-08-01 00:00:00+00:00")
