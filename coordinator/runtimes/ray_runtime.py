"""Workers as Ray actors. A dead actor is replaced, and its loss reported."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.coordinator.runtimes.ray_start import ray_session
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, WorkerFactory, WorkerLost, despite_losses

# Returned rather than raised, so that they reach the user without Ray's traceback.
_NAMED_ERRORS = (InputError, NoPlanError, SolverError)


class _Host:
    worker: Any = None

    def load(self, factory: WorkerFactory) -> Exception | None:
        try:
            self.worker = factory()
        except _NAMED_ERRORS as error:
            return error
        return None

    def call(self, operation: str, arguments: Mapping[str, Any]) -> Any:
        try:
            return getattr(self.worker, operation)(**arguments)
        except _NAMED_ERRORS as error:
            return error


class RayRuntime(OpenRuntime):
    """Needs a running Ray; `ray_runtime` provides both."""

    def __init__(self) -> None:
        import ray

        self._ray = ray
        # A small community has more actors than cores, so an actor reserves none.
        self._host: Any = ray.remote(num_cpus=0)(_Host)
        self.actors: list[Any] = []
        self._node_of: dict[int, str] = {}
        self._factories: Sequence[WorkerFactory] = []

    @property
    def size(self) -> int:
        return len(self._factories)

    @property
    def cores(self) -> int:
        return max(1, int(self._ray.cluster_resources().get("CPU", 1)))

    def load(self, factories: Sequence[WorkerFactory]) -> None:
        self._factories = factories
        self.actors += [self._new_actor(worker) for worker in range(len(self.actors), len(factories))]
        self._build(range(len(factories)))

    def call(self, requests: Mapping[int, tuple[str, Mapping[str, Any]]]) -> list[Any]:
        answers, dead = self._collect({k: self.actors[k].call.remote(*request) for k, request in requests.items()})
        if dead:
            self._build(dead)
            raise WorkerLost(f"{len(dead)} Ray actor(s) died and were replaced")
        return answers

    def close(self) -> None:
        for actor in self.actors:
            self._ray.kill(actor)
        self.actors = []

    def _new_actor(self, worker: int) -> Any:
        """On the node with the fewest actors per core. Ray's own spreading is uneven for actors that reserve none."""
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        cores = {node["NodeID"]: node["Resources"].get("CPU", 1e-9) for node in self._ray.nodes() if node["Alive"]}
        taken = Counter(node for other, node in self._node_of.items() if other != worker)
        self._node_of[worker] = node = min(cores, key=lambda node: (taken[node] + 1) / cores[node])
        return self._host.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote()

    def _build(self, workers: Sequence[int]) -> None:
        pending = list(workers)

        def attempt() -> None:
            pending[:] = self._collect({k: self.actors[k].load.remote(self._factories[k]) for k in pending})[1]
            if pending:
                raise WorkerLost("Ray actors keep dying while they load their buildings; check the nodes' memory")

        despite_losses(attempt, lambda loss: None)

    def _collect(self, calls: Mapping[int, Any]) -> tuple[list[Any], list[int]]:
        """The answers, and the workers whose actor died. Those have a new, empty actor."""
        errors = self._ray.exceptions
        lost = (errors.RayActorError, errors.ActorUnschedulableError, errors.ObjectLostError)
        answers, dead = [], []
        for worker, call in calls.items():
            try:
                answers.append(self._ray.get(call))
            except lost:
                self._ray.kill(self.actors[worker])
                self.actors[worker] = self._new_actor(worker)
                dead.append(worker)
        for answer in answers:
            if isinstance(answer, _NAMED_ERRORS):
                raise answer
        return answers, dead


@contextmanager
def ray_runtime(address: str | None = None) -> Iterator[RayRuntime]:
    with ray_session(address):
        runtime = RayRuntime()
        try:
            yield runtime
        finally:
            runtime.close()
