"""A case under way, and the recorder that stores each day as it arrives."""

from collections.abc import Callable
from dataclasses import dataclass, field

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.studies.calendar import Day
from commonwatt.studies.cases import Case
from commonwatt.studies.checkpoints import Checkpoints, Progress
from commonwatt.studies.days import Planned
from commonwatt.studies.investment import Assets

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


@dataclass(frozen=True, eq=False)
class Setting:
    """What is known of a case's scenario before any day is planned."""

    buildings: int = 0
    no_one_worse_off: bool = False
    assets: Assets | None = None


@dataclass(eq=False)
class Job:
    """`slot` is its place in the checkpoints. `alone` plans the same members with no sharing, and may be itself.

    A baseline is planned only as far as the jobs that it `serves` can come.
    """

    case: Case
    setting: Setting
    days: list[Day]
    slot: int
    progress: Progress
    failure: Failure | None = None
    alone: "Job | None" = None
    serves: list["Job"] = field(default_factory=list)

    @property
    def is_open(self) -> bool:
        done = len(self.progress.rows)
        is_needed = not self.serves or any(job.failure is None or len(job.progress.rows) > done for job in self.serves)
        return self.failure is None and done < len(self.days) and is_needed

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
            if opens_stretch := job.next_day.opens_period or job.next_day.date.day == 1:
                self.checkpoints.close_stretch(job.slot, job.progress)
            job.progress.add(outcome, opens_stretch)
            self.checkpoints.write(job.slot, job.progress)
        self.show(job)
