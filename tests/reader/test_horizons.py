"""What a horizon takes from a file: not its faults far away, and on request another year."""

import numpy as np
import pandas as pd
import pytest

from commonwatt import CommonwattWarning, Horizon, InputError, read_series
from commonwatt.io.reader.sources import FileSeries, VisitTable
from support.reader import saved

ZONE = "Europe/Paris"


def horizon(start, days=1, step="1h"):
    return Horizon(start=start, end=pd.Timestamp(start) + pd.Timedelta(days=days), step=step, timezone=ZONE)


# What becomes of the row for 12:00 on the first of five days.
FAULTS = {
    "two values": "{row} | 2025-01-13 12:00;99",
    "no such date": "2025-13-45 12:00;1",
    "damaged time": "2025-01-13 1x:00;1",
    "off the step": "2025-01-13 12:07;1",
    "extra field": "{row};7",
    "open quotation mark": '2025-01-13 12:00;"1',
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_refuses_only_a_horizon_near_it(tmp_path, fault):
    rows = [f"{hour:%F %H:%M};{n}" for n, hour in enumerate(pd.date_range("2025-01-13", periods=120, freq="1h"))]
    rows[12] = FAULTS[fault].format(row=rows[12])
    source = FileSeries(file=str(saved(tmp_path, " | ".join(["Start;kWh", *rows]))), cumulative=False, fill="zero")
    with pytest.warns(CommonwattWarning, match="far from the horizon are passed over.*line 14"):
        assert source.on(horizon("2025-01-16"), "power").tolist() == list(range(72, 96))
    with pytest.raises(InputError, match="line 14"):
        source.on(horizon("2025-01-14"), "power")
    with pytest.raises(InputError, match="line 14"):
        read_series(source.file, timezone=ZONE, cumulative=False)


def test_a_sign_of_the_wrong_zone_refuses_the_file_however_far_away(tmp_path):
    rows = [f"{hour};{n + 1}" for n, hour in enumerate(pd.date_range("2025-03-30", periods=120, freq="1h"))]
    with pytest.raises(InputError, match="falls in the hour that Europe/Paris skips"):
        FileSeries(file=str(saved(tmp_path, " | ".join(["Start;kW", *rows])))).on(horizon("2025-04-03"), "power")


@pytest.fixture(scope="module")
def year_2019(tmp_path_factory):
    """Each value spells its own local time, as 100 times the day of the year plus the hour."""
    hours = pd.date_range("2019-01-01", "2020-01-01", freq="1h", tz=ZONE, inclusive="left", name="time")
    file = tmp_path_factory.mktemp("year") / "load.parquet"
    pd.DataFrame({"load_kw": 100.0 * hours.day_of_year + hours.hour}, hours).to_parquet(file)
    return str(file)


@pytest.mark.parametrize("start", ["2025-01-01", "2024-01-01", "2023-07-01", "2015-01-01"])
def test_a_whole_year_keeps_weekdays_seasons_and_local_hours(year_2019, start):
    year = horizon(start, 366 if start.startswith("2024") else 365)
    values = FileSeries(file=year_2019, from_year=2019).on(year, "power").astype(int)
    taken, times = pd.Timestamp("2018-12-31") + pd.to_timedelta(values // 100, unit="D"), year.times
    assert (taken.day_of_week == times.day_of_week).all()
    assert np.abs((taken.day_of_year - times.day_of_year + 182) % 365 - 182).max() <= 7
    # The hour that the file's year skips is taken from the next.
    assert (values % 100 != times.hour).sum() <= 1


def test_the_nearest_day_of_that_weekday_is_taken_on_any_step(year_2019):
    values = FileSeries(file=year_2019, from_year=2019).on(horizon("2025-06-03 06:00", step="30min"), "power")
    assert values[:4].tolist() == [15506, 15506, 15507, 15507]  # Tuesday 4 June


def test_a_file_of_another_year_is_offered_the_key_and_a_wrong_year_is_named(year_2019):
    with pytest.raises(InputError, match="`from_year: 2019`"):
        FileSeries(file=year_2019).on(horizon("2025-06-03"), "power")
    with pytest.raises(InputError, match=r"covers 2019-01-01 .* stands for 2021-06-01"):
        FileSeries(file=year_2019, from_year=2021).on(horizon("2025-06-03"), "power")
    with pytest.raises(InputError, match="no horizon"):
        read_series(year_2019, from_year=2019)


def test_a_gap_in_the_other_year_is_named_in_its_own_time(tmp_path):
    rows = [f"2019-06-04 {hour:02}:00;{'' if hour == 5 else 2}" for hour in range(24)]
    keys = {"file": str(saved(tmp_path, " | ".join(["Start;kW", *rows]))), "from_year": 2019}
    with pytest.raises(InputError, match=r"no value from 2019-06-04 05:00.*line 7"):
        FileSeries(**keys).on(horizon("2025-06-03"), "power")
    with pytest.warns(CommonwattWarning, match="1 gap"):
        assert FileSeries(**keys, fill="previous").on(horizon("2025-06-03"), "power").tolist() == [2] * 24


def test_a_log_moves_by_whole_weeks_and_keeps_its_local_times(tmp_path):
    stays = ["night;2019-03-25 20:00;2019-03-26 07:00", "day;2019-03-26 08:30;2019-03-26 17:00"]
    stays += ["next week;2019-04-02 08:30;2019-04-02 17:00"]
    file = saved(tmp_path, " | ".join(["id;arrival;departure;energy_kwh", *(f"{stay};9" for stay in stays)]))
    keys = {"file": str(file), "charge_kw": 7}
    visits, notes = VisitTable(**keys, from_year=2019).visits(horizon("2024-03-26"))
    assert [(ev.id, f"{ev.arrival:%a %F %H:%M}") for ev in visits] == [
        ("night", "Mon 2024-03-25 20:00"),
        ("day", "Tue 2024-03-26 08:30"),
    ]
    assert notes == []
    assert "`from_year: 2019`" in VisitTable(**keys).visits(horizon("2024-03-26"))[1][0]
    assert "no visit lies in the horizon" in VisitTable(**keys, from_year=2017).visits(horizon("2024-03-26"))[1][0]
