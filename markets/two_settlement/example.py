"""The building microgrid of Eseye et al. (IEEE Access, 2019), on synthetic curves."""

from pathlib import Path

import numpy as np

from commonwatt.markets.examples import HOURS, bell, clear_sky, copy_scenario, write_series


def write(folder: Path) -> None:
    """The cars in scenario.yaml come around 08:00 and leave around 17:00, and all stay long enough to fill up."""
    generator = np.random.default_rng(2019)
    pv_kw = 300 * clear_sky(13.3, 17)
    load_kw = 40 + 60 * bell(12.5, 3.8)
    load_kw *= 0.6 * pv_kw.sum() / load_kw.sum()
    day_ahead = 0.032 + 0.026 * bell(9.0, 2.2) + 0.008 * bell(14.0, 3.0) + 0.02 * bell(19.0, 2.0)
    real_time = day_ahead + 0.006 * np.sin(HOURS / 24 * 4 * np.pi)
    columns = {
        "day_ahead_price": day_ahead,
        "real_time_price_forecast": real_time,
        "real_time_price": real_time + generator.normal(0.0, 0.005, 24),
        "load_forecast_kw": load_kw,
        "load_kw": load_kw * generator.normal(1.0, 0.05, 24),
        "pv_forecast_kw": pv_kw,
        "pv_kw": pv_kw * generator.normal(1.0, 0.15, 24),
    }
    write_series(folder, "2024-06-18", columns, decimals=4)
    copy_scenario("two_settlement", folder)
