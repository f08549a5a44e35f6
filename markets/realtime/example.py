"""The commercial building of Liu et al. (IEEE Transactions on Smart Grid, 2019), on synthetic curves."""

from pathlib import Path

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.markets.examples import bell, clear_sky, copy_scenario, write_series
from commonwatt.markets.noise import autoregressive

PV_FORECAST_KW = 600 * clear_sky(13.0, 16)


def write(folder: Path) -> None:
    # At this level unmanaged charging has about the paper's import bill.
    import_price = 0.35 + 0.1 * bell(8.5, 2.5) + 0.05 * bell(13.0, 3.0) + 0.12 * bell(18.5, 2.0)
    # As in the paper, the peak comes at another time and the output swings around the forecast.
    pv_kw = 600 * clear_sky(13.5, 16) * (1 + 0.1 * clouds(0))
    columns = {
        "import_price": import_price,
        "export_price": 0.7 * import_price,
        "load_kw": 110 + 330 * bell(13.0, 3.5),
        "pv_forecast_kw": PV_FORECAST_KW,
        "pv_kw": pv_kw * PV_FORECAST_KW.sum() / pv_kw.sum(),
    }
    write_series(folder, "2024-06-18", columns, decimals=4)
    copy_scenario("realtime", folder)


def clouds(seed: int) -> Array:
    """Noise of unit variance that takes about two hours to change."""
    return autoregressive(np.random.default_rng(seed).normal(size=24), 0.6)
