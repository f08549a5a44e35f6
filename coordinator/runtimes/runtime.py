"""An algorithm sends a request and gets its answer. It never knows where the workers run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from pathlib import Path

from commonwatt.community.errors import SolverError
from commonwatt.coordinator.runtimes.capacity import machine_bytes
from commonwatt.local_solvers.dispatch import A, Request, Responder, S
from commonwatt.local_solvers.requests import Done, SumRequest

# Builds a worker, where it will run.
WorkerFactory = Callable[[], Responder]
_MAX_LOSSES = 5


class WorkerLost(SolverError):
    """A worker died and was built anew, so it has forgotten the run so far."""


class Runtime(ABC):
    """The least that ADMM needs: one request to all workers, answered by their sum."""

    @abstractmethod
    def total(self, request: SumRequest[S]) -> S: ...

    def tell(self, request: SumRequest[Done]) -> None:
        """The workers act on it before the next request, but perhaps no sooner."""
        self.total(request)


class OpenRuntime(Runtime):
    """A runtime whose coordinator may also address one worker and see its own answer."""

    # How many workers there are, and how many can compute at once.
    size = 0
    cores = 1
    # The workers in the order in which they take turns and are added up, if not that of their numbers.
    turn_order: Sequence[int] = ()

    @abstractmethod
    def load(self, factories: Sequence[WorkerFactory]) -> None:
        """Builds one worker per factory, reusing the processes of earlier workers."""

    @abstractmethod
    def call(self, requests: Mapping[int, Request[A]]) -> list[A]:
        """Puts its own request to each of some workers, at the same time."""

    def memory_bytes(self) -> float:
        """What all workers together can have."""
        return machine_bytes()

    def nodes_without(self, paths: Sequence[Path], writing: bool = False) -> list[str]:
        """The addresses of the other machines on which one of the paths cannot be read, or written."""
        return []

    def each(self, request: Request[A]) -> list[A]:
        return self.call(dict.fromkeys(range(self.size), request))

    def one(self, worker: int, request: Request[A]) -> A:
        return self.call({worker: request})[0]

    def total(self, request: Request[S]) -> S:
        answers = self.each(request)
        return add_up([answers[worker] for worker in self.turn_order] if len(self.turn_order) == self.size else answers)

    def as_answered(self, queue: dict[int, Request[A]]) -> Iterator[tuple[int, A | WorkerLost]]:
        """Each worker with its answer, as soon as it has one. The caller may then queue its next request."""
        while queue:
            worker = next(iter(queue))
            yield worker, self.one(worker, queue.pop(worker))


class LocalRuntime(OpenRuntime):
    """Workers in this process."""

    def load(self, factories: Sequence[WorkerFactory]) -> None:
        self.workers, self.size = [factory() for factory in factories], len(factories)

    def call(self, requests: Mapping[int, Request[A]]) -> list[A]:
        return [self.workers[worker].answer(request) for worker, request in requests.items()]


def add_up(answers: Sequence[S]) -> S:
    return reduce(add, answers)


def despite_losses(work: Callable[[], A], on_loss: Callable[[WorkerLost], None] = lambda loss: None) -> A:
    """Starts `work` again each time that a worker had to be replaced, a few times at most."""
    for _ in range(_MAX_LOSSES):
        try:
            return work()
        except WorkerLost as loss:
            on_loss(loss)
    try:
        return work()
    except WorkerLost as loss:
        raise SolverError(
            f"gave up after {_MAX_LOSSES + 1} losses, of which the last: {loss}; "
            "check the nodes' memory and links, or use fewer --actors"
        ) from None
