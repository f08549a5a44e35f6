"""Workers as Ray actors. A dead actor is replaced, and its loss reported."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from operator import itemgetter
from pathlib import Path
from typing import Any

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.coordinator.runtimes.capacity import machine_bytes
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, WorkerFactory, WorkerLost, despite_losses
from commonwatt.local_solvers.dispatch import A, Request
from commonwatt.local_solvers.requests import Done, SumRequest

# Returned rather than raised, so that they reach the user without Ray's traceback.
_NAMED_ERRORS = (InputError, NoPlanError, SolverError, MemoryError, OSError)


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
        self._own_node = ray.get_runtime_context().get_node_id()
        errors = ray.exceptions
        self._losses = (
            *(errors.RayActorError, errors.ActorUnschedulableError, errors.TaskUnschedulableError),
            *(errors.OutOfMemoryError, errors.WorkerCrashedError, errors.NodeDiedError, errors.ObjectLostError),
        )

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

    def memory_bytes(self) -> float:
        others = self._on_other_nodes(lambda: machine_bytes(os.cpu_count() or 1))
        return machine_bytes(self.cores) + sum(size for _, size in others)

    def nodes_without(self, paths: Sequence[Path], writing: bool = False) -> list[str]:
        usable = self._on_other_nodes(lambda: all(os.access(path, os.W_OK if writing else os.R_OK) for path in paths))
        return [address for address, is_usable in usable if not is_usable]

    def require_same_version(self) -> None:
        def version() -> str:
            try:
                return f"commonwatt {import_module('commonwatt').__version__}"
            except (ImportError, AttributeError):
                return "no commonwatt"

        for address, theirs in self._on_other_nodes(version):
            if theirs != version():
                raise InputError(f"node {address} has {theirs}; install {version()} on every node")

    def close(self) -> None:
        while self._actors:
            self._ray.kill(self._actors.pop())

    def _send(self, worker: int, request: Request[Any]) -> Any:
        return self._actors[worker].answer.remote(*self._unsent.pop(worker, ()), request)

    def _answers(self, calls: Mapping[int, Any]) -> list[Any]:
        answers, dead = self._collect(calls)
        if dead:
            self._build(list(dead))
            raise self._loss(dead)
        return self._unless_errors(answers)

    def _nodes(self) -> dict[str, Any]:
        return {node["NodeID"]: node for node in self._ray.nodes() if node["Alive"]}

    def _on_other_nodes(self, function: Callable[[], A]) -> list[tuple[str, A]]:
        """Each node's address and answer. A node that dies meanwhile is left out."""
        others = {node: facts["NodeManagerAddress"] for node, facts in self._nodes().items() if node != self._own_node}
        task, answers = self._ray.remote(num_cpus=0, max_retries=0)(function), []
        for node, call in [(node, task.options(scheduling_strategy=_on(node)).remote()) for node in others]:
            with suppress(*self._losses):
                answers.append((others[node], self._ray.get(call)))
        return sorted(answers, key=itemgetter(0))

    def _new_actor(self, worker: int) -> Any:
        """On the node with the fewest actors per core. Ray's own spreading is uneven for actors that reserve none."""
        cores = {node: facts["Resources"].get("CPU", 1e-9) for node, facts in self._nodes().items()}
        taken = Counter(node for other, node in self._node_of.items() if other != worker)
        self._node_of[worker] = node = min(cores, key=lambda node: (taken[node] + 1) / cores[node])
        return self._host.options(scheduling_strategy=_on(node)).remote()

    def _build(self, workers: Sequence[int]) -> None:
        pending, answers = list(workers), {}
        for worker in pending:
            self._unsent.pop(worker, None)

        def attempt() -> None:
            loaded, dead = self._collect({k: self._actors[k].load.remote(self._factories[k]) for k in pending})
            answers.update(loaded)
            pending[:] = dead
            if dead:
                raise self._loss(dead)

        despite_losses(attempt)
        self._unless_errors(answers)

    def _collect(self, calls: Mapping[int, Any]) -> tuple[dict[int, Any], dict[int, Exception]]:
        """The answers, and why each other worker's actor died. Those have a new, empty actor."""
        answers, dead = {}, dict[int, Exception]()
        for worker, call in calls.items():
            try:
                answers[worker] = self._ray.get(call)
            except self._losses as cause:
                self._ray.kill(self._actors[worker])
                self._actors[worker], dead[worker] = self._new_actor(worker), cause
        return answers, dead

    def _loss(self, dead: Mapping[int, Exception]) -> WorkerLost:
        evicted = any(isinstance(cause, self._ray.exceptions.OutOfMemoryError) for cause in dead.values())
        return WorkerLost(f"{len(dead)} Ray actor(s) died and were replaced{' (a node ran out of memory)' * evicted}")

    def _unless_errors(self, answers: Mapping[int, Any]) -> list[Any]:
        for worker, answer in answers.items():
            if isinstance(answer, InputError) and self._node_of[worker] != self._own_node:
                address = self._nodes().get(self._node_of[worker], {}).get("NodeManagerAddress")
                raise InputError(
                    f"{answer} (read on node {address}; every node needs the same files at the same paths)"
                )
            if isinstance(answer, _NAMED_ERRORS):
                raise answer
        return list(answers.values())


def _on(node: str) -> Any:
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return NodeAffinitySchedulingStrategy(node, soft=False)
