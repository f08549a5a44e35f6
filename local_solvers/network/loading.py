"""Has the network's compiled code and its power flow library ready before a clock starts."""

from functools import cache

import numpy as np

from commonwatt.local_solvers.network.projection import project
from commonwatt.local_solvers.network.screening import surely_holds
from commonwatt.local_solvers.network.sweeps import prices_of, summed_excess, values_of


@cache
def load_network_code() -> None:
    """Runs each function on a network that has only its source."""
    import power_grid_model  # noqa: F401

    parent, slope, loads, per_kw = np.array([-1]), np.zeros(1), np.zeros((1, 1)), np.ones((2, 1))
    values = values_of(parent, slope, loads)
    prices_of(parent, slope, values)
    summed_excess(parent, slope, loads, values, values, per_kw)
    project((parent, slope, per_kw), loads, loads, (values, values, values, per_kw), np.inf, values, 1.0)
    surely_holds(parent, np.zeros((3, 1)), np.ones(1), (loads, loads), np.zeros((3, 1)))
