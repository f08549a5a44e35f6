"""Where the workers run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from commonwatt.coordinator.runtimes.runtime import OpenRuntime


@contextmanager
def open_runtime(kind: str, address: str | None = None) -> Iterator["OpenRuntime"]:
    # Imported here, so that Ray can be started before the solvers' libraries are loaded.
    from commonwatt.coordinator.runtimes.ray_runtime import RayRuntime
    from commonwatt.coordinator.runtimes.ray_start import ray_session
    from commonwatt.coordinator.runtimes.runtime import LocalRuntime

    if kind == "local":
        yield LocalRuntime()
        return
    with ray_session(address), closing(RayRuntime()) as runtime:
        runtime.require_same_version()
        yield runtime
