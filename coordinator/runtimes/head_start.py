"""Starts embedded Ray before a new process has imported its libraries, so that neither waits for the other."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

from commonwatt.coordinator.runtimes.capacity import process_bytes
from commonwatt.coordinator.runtimes.ray_start import ray_session

# How long the head start took, which a run inside it counts as part of its own start.
head_start_seconds: ContextVar[float] = ContextVar("head_start_seconds", default=0.0)


@contextmanager
def head_start(imports: Callable[[], object]) -> Iterator[None]:
    """Embedded Ray for the length of the block. `imports` is called while its processes come up."""
    if process_bytes() < inf:
        # Ray may not fit either, and a run that is too large must be told so first.
        yield
        return
    started = time.perf_counter()
    with ray_session(meanwhile=imports):
        token = head_start_seconds.set(time.perf_counter() - started)
        try:
            yield
        finally:
            head_start_seconds.reset(token)
