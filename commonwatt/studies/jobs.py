"""A case under way, and the ledger that stores each day as it arrives."""

from collections.abc import Callable
from dataclasses import dataclass

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.studies.calendar import Day
from commonwatt.studies.cases import Case
from commonwatt.studies.checkpoints import Checkpoints, Progress
from commonwatt.studies.days import Planned

ERRORS: dict[str, type[Exception]] = {"bad input": InputError, "no plan": NoPlanError, "failed": SolverError}


@dataclass(frozen=True)
class Failure:
    """Why a case stopped. `status` is a key of `ERRORS`."""

    status: str
    message: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        for status, kind in ERRORS.items():
            if isinstance(error, kind):
                return cls(status, str(error))
        return cls("failed", f"{type(error).__name__}: {error}")


@dataclass(eq=False)
class Job:
    case: Case
    buildings: int
    days: list[Day]
    progress: Progress
    failure: Failure | None = None

    @property
    def is_open(self) -> bool:
        return self.failure is None and len(self.progress.rows) < len(self.days)

    @property
    def next_day(self) -> Day:
        return self.days[len(self.progress.rows)]


@dataclass(frozen=True)
class Recorder:
    checkpoints: Checkpoints
    show: Callable[[Job], None]

    def record(self, job: Job, outcome: Planned | Failure) -> None:
        """A failure is not stored, so the next run tries that day again."""
        if isinstance(outcome, Failure):
            job.failure = outcome
        else:
            job.progress.add(outcome)
            self.checkpoints.write(job.case.number, job.progress)
        self.show(job)
