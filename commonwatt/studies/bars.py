"""A study's progress on standard error: bars on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeRemainingColumn

from commonwatt.io.terminal import printable
from commonwatt.studies.jobs import Job

_LOG_SECONDS = 10.0
_MOST_BARS = 8


class _Bars:
    """One bar for all days, and one for each of the first few cases under way."""

    def __init__(self, jobs: list[Job], progress: Progress) -> None:
        self._progress = progress
        self._done = sum(len(job.progress.rows) for job in jobs)
        self._total = self._done + sum(len(job.days) - len(job.progress.rows) for job in jobs if job.is_open)
        self._all = progress.add_task("all days", total=self._total, completed=self._done)
        self._bars: dict[Job, TaskID] = {}
        self._logged_at = time.monotonic()
        if self._done:
            print(f"study: resuming after {self._done:,} of {self._total:,} days", file=sys.stderr)

    def __call__(self, job: Job) -> None:
        done = len(job.progress.rows)
        self._done += job.failure is None
        self._total -= len(job.days) - done if job.failure else 0
        self._progress.update(self._all, completed=self._done, total=self._total)
        if job not in self._bars and len(self._bars) < _MOST_BARS:
            self._bars[job] = self._progress.add_task(escape(printable(str(job.case))), total=len(job.days))
        if job in self._bars:
            self._progress.update(self._bars[job], completed=done)
            if not job.is_open:
                self._progress.remove_task(self._bars.pop(job))
        due = time.monotonic() - self._logged_at > _LOG_SECONDS or self._done == self._total
        if self._progress.disable and due:
            print(f"study: {self._done:,} of {self._total:,} days planned", file=sys.stderr, flush=True)
            self._logged_at = time.monotonic()


@contextmanager
def shown(jobs: list[Job], wanted: bool) -> Iterator[Callable[[Job], None]]:
    """Gives what to call when a job has moved on."""
    if not wanted:
        yield lambda job: None
        return
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty()) as progress:
        yield _Bars(jobs, progress)
