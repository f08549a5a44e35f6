"""Calls to several workers whose answers are taken as they finish, so that none waits for another."""

from contextlib import suppress
from typing import Any

from commonwatt.coordinator.runtimes.ray_runtime import RayRuntime
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, WorkerLost


class Answers:
    """At most one call per worker is under way. In this process they run in turn."""

    def __init__(self, runtime: OpenRuntime) -> None:
        self._runtime = runtime
        self._calls: dict[int, Any] = {}

    def ask(self, worker: int, operation: str, **arguments: Any) -> None:
        self._calls[worker] = operation, arguments

    def next(self) -> tuple[int, Any]:
        """A worker and its answer, which is a `WorkerLost` if it died and was built anew."""
        worker = next(iter(self._calls))
        return worker, self._runtime.call({worker: self._calls.pop(worker)})[0]


class _RayAnswers(Answers):
    _runtime: RayRuntime

    def ask(self, worker: int, operation: str, **arguments: Any) -> None:
        self._calls[worker] = self._runtime.actors[worker].call.remote(operation, arguments)

    def next(self) -> tuple[int, Any]:
        import ray

        (ready,), _ = ray.wait(list(self._calls.values()))
        worker = next(worker for worker, call in self._calls.items() if call == ready)
        try:
            return worker, ray.get(self._calls.pop(worker))
        except (ray.exceptions.RayActorError, ray.exceptions.ObjectLostError, ray.exceptions.OutOfMemoryError):
            # The runtime replaces a dead actor at its next call.
            with suppress(WorkerLost):
                self._runtime.one(worker, "__repr__")
            return worker, WorkerLost("a Ray actor died and was replaced")


def answers_of(runtime: OpenRuntime) -> Answers:
    return _RayAnswers(runtime) if isinstance(runtime, RayRuntime) else Answers(runtime)
