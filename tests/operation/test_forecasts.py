"""`forecast:` on a series: made only of what the file holds before the horizon."""

import warnings

import numpy as np
import pandas as pd
import pytest

from commonwatt import CommonwattWarning, Horizon, InputError, read_series
from commonwatt.community.forecasts import forecast_from
from commonwatt.io.reader.sources import FileSeries

ZONE = "Europe/Paris"
BOTH = pytest.mark.parametrize("method", ["yesterday", "typical"])


def horizon(start, hours=24, step="1h"):
    first = pd.Timestamp(start, tz=ZONE)
    return Horizon(start=first, end=first + pd.Timedelta(hours=hours), step=step, timezone=ZONE)


def meter(start, end, value, freq="1h"):
    times = pd.date_range(start, end, freq=freq, tz=ZONE, inclusive="left", name="time")
    return pd.Series(np.asarray(value(times), float), times, name="load_kw")


def forecast(tmp_path, series, own, method, **keys):
    file = tmp_path / f"meter-{len(list(tmp_path.iterdir()))}.csv"
    series.to_csv(file)
    return FileSeries(file=str(file), forecast=method, label="start", **keys).on(own, "power")


def test_yesterday_repeats_the_last_24_hours(tmp_path):
    series = meter("2025-01-10", "2025-01-20", lambda t: 100 * t.day + t.hour)
    expected = [1400 + hour for hour in range(6, 24)] + [1500 + hour for hour in range(6)]
    assert forecast(tmp_path, series, horizon("2025-01-15 06:00", 48), "yesterday").tolist() == expected * 2


@BOTH
@pytest.mark.parametrize("keys", [{}, {"fill": "linear"}, {"fill": "zero"}])
def test_nothing_after_the_start_counts(tmp_path, method, keys):
    series = meter("2025-01-01", "2025-01-20", lambda t: np.random.default_rng(1).random(len(t)))
    series["2025-01-15 03:00":"2025-01-15 04:00"] = np.nan
    # The hour in which the horizon starts is not over yet.
    changed, own = series.copy(), horizon("2025-01-15 05:30", step="30min")
    changed["2025-01-15 05:00":] = 50.0
    with warnings.catch_warnings(action="ignore", category=CommonwattWarning):
        found = [
            forecast(tmp_path, each, own, method, **keys) for each in (series, changed, series[:"2025-01-15 04:00"])
        ]
    assert found[0].tolist() == found[1].tolist() == found[2].tolist()


@BOTH
@pytest.mark.parametrize("start", ["2025-03-30", "2025-03-31", "2025-10-26", "2025-10-27", "2025-10-26 05:00"])
def test_a_routine_keeps_its_local_time_when_the_clock_changes(tmp_path, method, start):
    series, own = meter("2025-03-01", "2025-11-01", lambda t: t.hour), horizon(start, 30)
    assert forecast(tmp_path, series, own, method) == pytest.approx(own.times.hour.tolist())


@BOTH
def test_a_gap_takes_the_days_before_it(tmp_path, method):
    series = meter("2025-01-01", "2025-01-15", lambda t: t.hour)
    series["2025-01-13 20:00":"2025-01-14 09:00"] = np.nan
    series = series.drop(series["2025-01-14 15:00":"2025-01-14 23:00"].index)
    assert forecast(tmp_path, series, horizon("2025-01-15"), method) == pytest.approx(range(24))


def test_typical_knows_an_office_s_weekend(tmp_path):
    series = meter("2025-01-01", "2025-02-01", lambda t: np.where(t.day_of_week < 5, 10, 2))
    assert forecast(tmp_path, series, horizon("2025-01-31", 48), "typical") == pytest.approx([10] * 24 + [2] * 24)


def test_typical_leans_to_recent_weeks():
    history, own = np.repeat([1.0, 3.0], 24 * 14), horizon("2025-01-29", 48)
    assert 2.4 < forecast_from(history, own, "typical")[-1] < 3


def test_the_latest_error_fades_and_leaves_the_night_dark():
    sun = np.maximum(np.sin((np.arange(24 * 21) % 24 - 6) / 12 * np.pi), 0).round(9)
    history, usual = sun[:-12].copy(), sun[12:36]
    history[-3:] *= 0.3
    found = forecast_from(history, horizon("2025-01-29 12:00"), "typical")
    assert found[0] < 0.7 * usual[0] and found[0] / usual[0] < found[4] / usual[4] < 1
    assert (found[usual == 0] == 0).all()


@BOTH
def test_several_series_are_forecast_as_each_alone(method):
    history, own = np.random.default_rng(2).random((3, 500)), horizon("2025-01-29", step="15min")
    history[1, 100:], history[2] = np.nan, np.nan
    together = forecast_from(history, own, method)
    np.testing.assert_allclose(together, [forecast_from(row, own, method) for row in history])
    assert np.isfinite(together[:2]).all() and np.isnan(together[2]).all()


@BOTH
def test_another_year_keeps_weekdays_and_local_times(tmp_path, method):
    series = meter("2019-01-01", "2020-01-01", lambda t: t.hour + 100 * (t.day_of_week > 4))
    # The clock changed on 31 March in 2019, and on 26 March in 2023.
    found = forecast(tmp_path, series, horizon("2023-03-29"), method, from_year=2019)
    assert found == pytest.approx(range(24))


@BOTH
def test_too_little_history_is_named(tmp_path, method):
    series = meter("2025-01-10", "2025-01-12", lambda t: t.hour)
    with pytest.raises(InputError, match=f"`forecast: {method}` needs values from the 42 days before 2025-01-10"):
        forecast(tmp_path, series, horizon("2025-01-10"), method)
    with pytest.warns(CommonwattWarning, match="no value in the 8 days before"):
        forecast(tmp_path, series, horizon("2025-01-20"), method)
    with pytest.warns(CommonwattWarning, match="lacks 21 time"):
        assert np.isfinite(forecast(tmp_path, series, horizon("2025-01-10 03:00"), method)).all()
    with pytest.raises(InputError, match="no horizon to forecast"):
        read_series(tmp_path / "meter-0.csv", forecast=method)
