"""Random paths for forecast errors."""

import numpy as np

from commonwatt.community.spec import Array


def autoregressive(shocks: Array, persistence: float) -> Array:
    """AR(1) paths along the last axis, which start at the first shock. Shocks of unit variance give paths of it."""
    paths = shocks.copy()
    for step in range(1, paths.shape[-1]):
        paths[..., step] = persistence * paths[..., step - 1] + np.sqrt(1 - persistence**2) * paths[..., step]
    return paths


def antithetic_normals(random: np.random.Generator, count: int, steps: int) -> Array:
    """Rows of standard normals in opposite pairs, whose mean is exactly zero. An odd one out is flat."""
    half = random.standard_normal((count // 2, steps))
    return np.concatenate([half, -half, np.zeros((count % 2, steps))])
