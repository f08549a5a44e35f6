"""Workers as Ray actors. A dead actor is replaced, and its loss reported."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, WorkerFactory, WorkerLost, despite_losses
from commonwatt.local_solvers.dispatch import A, Request
from commonwatt.local_solvers.requests import Done, SumRequest

# Returned rather than raised, so that they reach the user without Ray's traceback.
_NAMED_ERRORS = (InputError, NoPlanError, SolverError)


class _Host:
    def load(self, factory: WorkerFactory) -> Exception | None:
        try:
            self._worker = factory()
        except _NAMED_ERRORS as error:
            return error
        return None

    def answer(self, *requests: Request[Any]) -> Any:
        """The answer to the last."""
        try:
            return [self._worker.answer(request) for request in requests][-1]
        except _NAMED_ERRORS as error:
            return error


class RayRuntime(OpenRuntime):
    """Needs a running Ray; `open_runtime` provides both."""

    def __init__(self) -> None:
        import ray

        self._ray, self.cores = ray, max(1, int(ray.cluster_resources().get("CPU", 1)))
        # A small community has more actors than cores, so an actor reserves none.
        self._host: Any = ray.remote(num_cpus=0)(_Host)
        self._actors: list[Any] = []
        self._node_of: dict[int, str] = {}
        self._unsent: defaultdict[int, list[Request[Done]]] = defaultdict(list)

    def load(self, factories: Sequence[WorkerFactory]) -> None:
        self._factories, self.size = factories, len(factories)
        self._actors += [self._new_actor(worker) for worker in range(len(self._actors), self.size)]
        self._build(range(self.size))

    def tell(self, request: SumRequest[Done]) -> None:
        for worker in range(self.size):
            self._unsent[worker].append(request)

    def call(self, requests: Mapping[int, Request[A]]) -> list[A]:
        return self._answers({worker: self._send(worker, request) for worker, request in requests.items()})

    def as_answered(self, queue: dict[int, Request[A]]) -> Iterator[tuple[int, A | WorkerLost]]:
        running: dict[Any, int] = {}
        while queue or running:
            running |= {self._send(worker, queue.pop(worker)): worker for worker in list(queue)}
            (ready,), _ = self._ray.wait(list(running))
            worker = running.pop(ready)
            try:
                (answer,) = self._answers({worker: ready})
            except WorkerLost as loss:
                answer = loss
            yield worker, answer

    def close(self) -> None:
        while self._actors:
            self._ray.kill(self._actors.pop())

    def _send(self, worker: int, request: Request[Any]) -> Any:
        return self._actors[worker].answer.remote(*self._unsent.pop(worker, ()), request)

    def _answers(self, calls: Mapping[int, Any]) -> list[Any]:
        answers, dead = self._collect(calls)
        if dead:
            self._build(dead)
            raise WorkerLost(f"{len(dead)} Ray actor(s) died and were replaced")
        return answers

    def _new_actor(self, worker: int) -> Any:
        """On the node with the fewest actors per core. Ray's own spreading is uneven for actors that reserve none."""
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        cores = {node["NodeID"]: node["Resources"].get("CPU", 1e-9) for node in self._ray.nodes() if node["Alive"]}
        taken = Counter(node for other, node in self._node_of.items() if other != worker)
        self._node_of[worker] = node = min(cores, key=lambda node: (taken[node] + 1) / cores[node])
        return self._host.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote()

    def _build(self, workers: Sequence[int]) -> None:
        pending = list(workers)
        for worker in pending:
            self._unsent.pop(worker, None)

        def attempt() -> None:
            pending[:] = self._collect({k: self._actors[k].load.remote(self._factories[k]) for k in pending})[1]
            if pending:
                raise WorkerLost("Ray actors keep dying while they load their buildings; check the nodes' memory")

        despite_losses(attempt)

    def _collect(self, calls: Mapping[int, Any]) -> tuple[list[Any], list[int]]:
        """The answers, and the workers whose actor died. Those have a new, empty actor."""
        errors = self._ray.exceptions
        lost = (errors.RayActorError, errors.ActorUnschedulableError, errors.ObjectLostError, errors.OutOfMemoryError)
        answers, dead = [], []
        for worker, call in calls.items():
            try:
                answers.append(self._ray.get(call))
            except lost:
                self._ray.kill(self._actors[worker])
                self._actors[worker] = self._new_actor(worker)
                dead.append(worker)
        for answer in answers:
            if isinstance(answer, _NAMED_ERRORS):
                raise answer
        return answers, dead
