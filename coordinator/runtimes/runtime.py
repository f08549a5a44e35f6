"""Where the workers run. An algorithm names an operation and gets back sums; it never knows more."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from commonwatt.community.errors import SolverError
from commonwatt.community.spec import Array

# A worker's answer. Every worker answers an operation with the same keys and shapes, and they add up.
Sums = Mapping[str, Array]
# Builds a worker, where it will run.
WorkerFactory = Callable[[], Any]

T = TypeVar("T")
_MAX_LOSSES = 5


class WorkerLost(SolverError):
    """A worker died and was built anew, so it has forgotten the run so far."""


class Runtime(ABC):
    """The least that ADMM needs: one request to all workers, answered by their sum."""

    @abstractmethod
    def total(self, operation: str, **arguments: Any) -> Sums:
        """Calls the method `operation` on every worker. Arguments are numbers, flags and arrays."""


class OpenRuntime(Runtime):
    """A runtime whose coordinator may also address one worker and see its own answer."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    def cores(self) -> int:
        """How many workers can compute at once."""
        return 1

    @abstractmethod
    def load(self, factories: Sequence[WorkerFactory]) -> None:
        """Builds one worker per factory, reusing the processes of earlier workers."""

    @abstractmethod
    def call(self, requests: Mapping[int, tuple[str, Mapping[str, Any]]]) -> list[Any]:
        """Runs an operation with its arguments on each of some workers, at the same time."""

    def each(self, operation: str, **arguments: Any) -> list[Any]:
        return self.call(dict.fromkeys(range(self.size), (operation, arguments)))

    def one(self, worker: int, operation: str, **arguments: Any) -> Any:
        return self.call({worker: (operation, arguments)})[0]

    def total(self, operation: str, **arguments: Any) -> Sums:
        return add_up(self.each(operation, **arguments))


class LocalRuntime(OpenRuntime):
    """Workers in this process."""

    def __init__(self) -> None:
        self.workers: list[Any] = []

    @property
    def size(self) -> int:
        return len(self.workers)

    def load(self, factories: Sequence[WorkerFactory]) -> None:
        self.workers = [factory() for factory in factories]

    def call(self, requests: Mapping[int, tuple[str, Mapping[str, Any]]]) -> list[Any]:
        return [getattr(self.workers[k], operation)(**arguments) for k, (operation, arguments) in requests.items()]


def add_up(answers: Iterable[Sums]) -> Sums:
    first, *others = answers
    return {key: sum((answer[key] for answer in others), value) for key, value in first.items()}


def despite_losses(work: Callable[[], T], on_loss: Callable[[WorkerLost], None]) -> T:
    """Starts `work` again each time that a worker had to be replaced, a few times at most."""
    for _ in range(_MAX_LOSSES):
        try:
            return work()
        except WorkerLost as loss:
            on_loss(loss)
    return work()
