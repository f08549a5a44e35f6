"""Prices that name different currencies are refused, in a community and in every market."""

import pandas as pd
import pytest

import commonwatt
from commonwatt import CommonwattWarning, InputError
from commonwatt.community.currencies import currencies_in

HORIZON = "horizon: {start: 2024-06-18 00:00, end: 2024-06-18 02:00, step: 1h, timezone: UTC}\n"
DKK, EUR = ("{file: prices.csv, column: spot_" + code + "_per_mwh}" for code in ("dkk", "eur"))
GIVEN = "{file: prices.csv, column: plain, unit: DKK/MWh}"
COMMUNITY = "tariff: {{import_price: {}, export_price: {}}}\nbuildings: [{{id: a, load: 1, {}}}]"


def scenario(folder, text):
    times = pd.date_range("2024-05-01", "2024-06-19", freq="1h", name="time")
    prices = pd.DataFrame({"spot_dkk_per_mwh": 745.0, "spot_eur_per_mwh": 100.0, "plain": 745.0}, times)
    prices.to_csv(folder / "prices.csv")
    (folder / "scenario.yaml").write_text(HORIZON + text)
    return folder / "scenario.yaml"


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("SpotPriceDKK", "DKK"),
        ("Day-ahead Price [EUR/MWh]", "EUR"),
        ("€/kWh", "EUR"),
        ("øre/kWh", "DKK ISK NOK SEK"),
        ("NOK øre/kWh", "NOK"),
        ("zł", "PLN"),
        ("ct/kWh", ""),
        ("amateur_store_price", ""),
    ],
)
def test_a_code_or_a_sign_names_a_currency(text, codes):
    assert sorted(currencies_in(text)) == codes.split()


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (COMMUNITY.format(EUR, DKK, ""), "tariff.export_price"),
        ("currency: EUR\n" + COMMUNITY.format(GIVEN, 0, ""), "tariff.import_price"),
        ("currency: €\n" + COMMUNITY.format(f"{{spot: {DKK}}}", 0, ""), "tariff.import_price.spot"),
        ("currency: EUR\n" + COMMUNITY.format(DKK[:-1] + ", unit: EUR/MWh}", 0, ""), "tariff.import_price"),
        (COMMUNITY.format(EUR, 0, f"tariff: {{export_price: {DKK}}}"), "building a, tariff.export_price"),
        (COMMUNITY.format(1, 0, f"generators: [{{id: g, max_kw: 1, cost: {DKK}}}]"), "building a, generators.cost"),
    ],
)
def test_a_community_refuses_a_second_currency(tmp_path, text, place):
    for call in (commonwatt.check, lambda file: commonwatt.solve(file, "uncontrolled", runtime="local")):
        with pytest.raises(InputError, match=f"{place}: .* is in DKK, but .* is in (EUR|€)"):
            call(scenario(tmp_path, text))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (
            "two-settlement",
            f"day_ahead_price: {EUR}\nreal_time_price: {DKK}\nmismatch_penalty: 0\nforecast: {{}}\n"
            "grid: {import_limit_kw: 1, export_limit_kw: 1}\nbuildings: [{id: a}]",
        ),
        ("parking-lot", f"currency: EUR\nprices: {{grid_buy: {DKK}, grid_sell: 0}}\nmicrogrid: {{}}\nlot: {{}}"),
        (
            "realtime",
            f"tariff: {{import_price: {EUR}, export_price: 0}}\ncharging_price: {GIVEN}\ndeviation_price: 0\n"
            "expected: {load: 0}\nactual: {}",
        ),
        (
            "aggregator",
            "batteries: [{capacity_kwh: 1, charge_kw: 1}]\n"
            f"markets: {{day_ahead: {{price: {EUR}}}, balancing: {{up: {DKK}, down: {EUR}}}, imbalance_penalty: 0}}",
        ),
    ],
)
def test_a_market_refuses_a_second_currency(tmp_path, kind, text):
    for call in (commonwatt.check, lambda file: commonwatt.market(kind, file)):
        with pytest.raises(InputError, match=r"is in DKK, but .* is in EUR"):
            call(scenario(tmp_path, text))


def test_a_sign_that_fits_two_currencies_admits_only_one_of_them(tmp_path):
    with pytest.raises(InputError, match=r"is in NOK, but tariff\.import_price is in DKK"):
        commonwatt.check(scenario(tmp_path, "currency: kr\n" + COMMUNITY.format(DKK, GIVEN.replace("DKK", "NOK"), "")))


def test_prices_that_agree_pass_and_a_default_label_that_differs_is_pointed_out(tmp_path):
    text = COMMUNITY.format(DKK, 0, f"tariff: {{export_price: {GIVEN}}}")
    for label in ("DKK", "kr", "tokens"):
        assert commonwatt.check(scenario(tmp_path, f"currency: {label}\n{text}")).passed
    with pytest.warns(CommonwattWarning, match="the prices are in DKK, but results are labelled EUR"):
        assert commonwatt.solve(scenario(tmp_path, text), "uncontrolled", runtime="local").cost == pytest.approx(1.49)
