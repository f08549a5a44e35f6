"""The PV of the ten trials of Liu et al., for the real-time example."""

import numpy as np
from scipy.optimize import brentq

from commonwatt.community.spec import Array
from commonwatt.markets.realtime.example import PV_FORECAST_KW, clouds

# The root mean squared errors of the PV forecast in the paper's ten trials.
PV_ERRORS_KW = (19.2, 34.6, 23.8, 45.2, 57.3, 77.4, 65.8, 82.5, 103.6, 106.3)


def pv_with_error(rmse_kw: float, seed: int) -> Array:
    """A day of PV that lies `rmse_kw` from the example's forecast."""
    noise = clouds(seed)

    def pv_kw(size: float) -> Array:
        return PV_FORECAST_KW * np.maximum(1 + size * noise, 0.0)

    return pv_kw(brentq(lambda size: np.sqrt(np.mean((pv_kw(size) - PV_FORECAST_KW) ** 2)) - rmse_kw, 0.0, 100.0))
