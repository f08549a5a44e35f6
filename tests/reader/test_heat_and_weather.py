"""Temperatures, heat demand, COPs and emissions."""

import pytest

from commonwatt import Horizon, InputError, read_series
from commonwatt.community.temperatures import outdoor_c
from commonwatt.io.reader.sources import FileSeries
from commonwatt.io.reader.units import unit_in
from support.reader import read, saved

HOUR = Horizon(start="2024-01-10 00:00", end="2024-01-10 01:00", step="1h", timezone="UTC")


def halves(folder, header, first, second, time="time"):
    rows = f"{time},{header} | 2024-01-10 00:00,{first} | 2024-01-10 00:30,{second}"
    return str(saved(folder, rows))


def hour(file, quantity, **keys):
    return FileSeries(file=file, label="start", **keys).on(HOUR, quantity).item()


@pytest.mark.parametrize("time", ["time", "Datum"])
@pytest.mark.parametrize(
    ("header", "quantity", "values", "due"),
    [
        ("air_temperature [degC]", "temperature", (-4, 2), -1),
        ("Außentemperatur (°C)", "temperature", (-4, 2), -1),
        ("Temp (ºC)", "temperature", (-4, 2), -1),
        ("outdoor_c", "temperature", (-4, 2), -1),
        ("temperature", "temperature", (-4, 2), -1),
        ("t2m (K)", "temperature", (273.15, 283.15), 5),
        ("outside in kelvin", "temperature", (273.15, 283.15), 5),
        ("Temp (F)", "temperature", (32, 50), 5),
        ("temp_f", "temperature", (32, 50), 5),
        ("TempF", "temperature", (32, 50), 5),
        ("Dry bulb °F", "temperature", (-40, -40), -40),
        ("heat (kWh_th)", "power", (1, 2), 3),
        ("heat [kWhth]", "power", (1, 2), 3),
        ("heat (kWth)", "power", (1, 2), 1.5),
        ("Wärme (MWh th)", "power", (1, 2), 3000),
        ("heat (MJ)", "power", (3.6, 7.2), 3),
        ("heat (MJ/h)", "power", (3.6, 7.2), 1.5),
        ("Warmte GJ", "power", (0.0036, 0.0072), 3),
        ("heat (kBtu)", "power", (3.412142, 3.412142), 2),
        ("COP", "plain", (3, 4), 3.5),
        ("CO2 (g/kWh)", "co2", (200, 400), 0.3),
        ("Carbon Intensity gCO₂eq/kWh (direct)", "co2", (200, 400), 0.3),
        ("kg_CO2/kWh", "co2", (0.2, 0.4), 0.3),
        ("co2_g_per_kwh", "co2", (200, 400), 0.3),
        ("emissions (kg/MWh)", "co2", (200, 400), 0.3),
        ("t CO2/MWh", "co2", (0.2, 0.4), 0.3),
        ("MOER (lbs/MWh)", "co2", (1000, 1000), 0.45359237),
        ("co2", "co2", (0.2, 0.4), 0.3),
    ],
)
def test_a_step_takes_the_mean_in_the_models_unit(tmp_path, header, quantity, values, due, time):
    assert hour(halves(tmp_path, header, *values, time), quantity) == pytest.approx(due)


@pytest.mark.parametrize(("unit", "value"), [("K", 278.15), ("kelvin", 278.15), ("F", 41), ("°F", 41), ("C", 5)])
def test_the_key_unit_names_a_scale(tmp_path, unit, value):
    assert hour(halves(tmp_path, "value", value, value), "temperature", unit=unit) == pytest.approx(5)


def test_cells_may_carry_their_scale(tmp_path):
    assert hour(halves(tmp_path, "outside", "32 °F", "50 °F"), "temperature") == pytest.approx(5)


@pytest.mark.parametrize(
    ("header", "quantity", "words"),
    [
        ("COP (%)", "plain", "350% is 3.5"),
        ("co2", "co2", "too much for kg per kWh"),
        ("load (kW)", "temperature", "a temperature is needed"),
        ("humidity (%)", "temperature", "a temperature is needed"),
        ("outside (°C)", "power", "a power or an energy is needed"),
        ("CO2 (g/kWh)", "price", "a price is needed"),
        ("price (EUR/MWh)", "co2", "a mass of CO2"),
        ("gas (m3)", "power", "is in m3"),
    ],
)
def test_a_column_of_another_kind_is_refused(tmp_path, header, quantity, words):
    with pytest.raises(InputError, match=words):
        hour(halves(tmp_path, header, 280, 300), quantity)


def test_kelvin_that_no_header_names_is_refused(tmp_path):
    with pytest.raises(InputError, match="looks like kelvin"):
        outdoor_c(FileSeries(file=halves(tmp_path, "temperature", 280, 281)), HOUR, "outdoor_c")


@pytest.mark.parametrize("header", ["block c", "house_f", "room k", "Room_C", "mj_load", "a t kwh", "house_f_kw"])
def test_a_name_is_no_unit(header):
    assert unit_in(header) is None or unit_in(header).name in ("kW", "kWh")


@pytest.mark.parametrize("time", ["time", "Datum"])
def test_each_key_finds_its_column_in_a_mixed_file(tmp_path, time):
    file = halves(tmp_path, "use (kWh),temp (°C),humidity (%),CO2 (g/kWh)", "1,4,80,200", "2,6,81,400", time)
    assert [hour(file, quantity) for quantity in ("power", "temperature", "co2")] == pytest.approx([3, 5, 0.3])
    assert read_series(file, label="start", timezone="UTC").tolist() == [2, 4]


def test_temperatures_are_never_added_up(tmp_path):
    file = halves(tmp_path, "temp day (°C),temp night (°C)", "0,5", "6,0")
    with pytest.raises(InputError, match="holds 2 series"):
        hour(file, "temperature")
    with pytest.raises(InputError, match="adds up a temperature"):
        hour(file, "temperature", column=["temp day (°C)", "temp night (°C)"])


def test_read_shows_a_temperature_without_a_total(tmp_path):
    file = halves(tmp_path, "temp (°F),humidity (%)", "32,80", "50,81", "Datum")
    assert "mean 5 °C, from 0 to 10" in read(file, "--label", "start").text
    assert read(file, "--csv", "--label", "start", "--timezone", "UTC").values == pytest.approx([0, 10])
