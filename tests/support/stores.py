"""Random stores for the kernel."""

import numpy as np

from commonwatt.community.store import Store
from commonwatt.local_solvers.kernel.response import PRICE, SITE_ROWS, SOFTNESS
from commonwatt.local_solvers.kernel.storage import padded

DT = 0.5


def random_store(seed, most_steps=40):
    """A store and a site with a price and a softness per step."""
    rng = np.random.default_rng(seed)
    steps, capacity = int(rng.integers(1, most_steps)), rng.uniform(2, 30)
    present = rng.choice([0.0, 0.4, 1.0, 1.0, 1.0], steps)
    low, high, initial = np.zeros(steps), np.full(steps, capacity), rng.uniform(0, 1) * capacity
    retention = rng.choice([1.0, 0.97])
    low[-1] = initial * retention**steps
    high[-1] = rng.choice([low[-1], capacity])
    store = Store(
        "store",
        "wear",
        0,
        present * rng.uniform(1, 9),
        present * rng.choice([0, 3, 12]),
        rng.uniform(-0.2, 0.05, steps),
        rng.uniform(0, 0.2, steps),
        low,
        high,
        initial,
        *rng.uniform(0.8, 1, 2),
        retention,
    )
    site = padded(SITE_ROWS, steps)
    site[PRICE, :steps], site[SOFTNESS, :steps] = rng.normal(0.1, 0.15, steps), 10 ** rng.uniform(1, 3, steps)
    return store, site
