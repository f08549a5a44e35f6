import os

import pytest
from hypothesis import HealthCheck, settings

# Ray reads these when it is imported; see coordinator/ray_start.py.
os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_ENABLE_UV_RUN_RUNTIME_ENV="0")
# Typer sets this and then removes it, which fails if two threads run commands at once.
os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def ray_running():
    """One embedded Ray for a module's tests, started the product's own safe way."""
    from commonwatt.coordinator.runtimes.ray_start import ray_session

    with ray_session():
        yield
