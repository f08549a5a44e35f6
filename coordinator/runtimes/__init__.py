"""Where the workers run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from commonwatt.coordinator.runtimes.ray_runtime import RayRuntime
from commonwatt.coordinator.runtimes.ray_start import ray_session
from commonwatt.coordinator.runtimes.runtime import LocalRuntime, OpenRuntime


@contextmanager
def open_runtime(kind: str, address: str | None = None) -> Iterator[OpenRuntime]:
    if kind == "local":
        yield LocalRuntime()
        return
    with ray_session(address), closing(RayRuntime()) as runtime:
        runtime.require_same_version()
        yield runtime
