"""Spreads a study over workers: a large community by its buildings, and other cases one to a worker."""

from collections import Counter, deque
from dataclasses import replace
from functools import partial
from pathlib import Path

from commonwatt.community.errors import InputError
from commonwatt.coordinator.loading import LEAST_BATCH
from commonwatt.coordinator.runtimes.runtime import LocalRuntime, OpenRuntime, WorkerLost
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.dispatch import Request, Responder
from commonwatt.studies.baseline import baseline_settings
from commonwatt.studies.calendar import Day
from commonwatt.studies.cases import Case
from commonwatt.studies.days import Carry, DayPlanner, Planned
from commonwatt.studies.jobs import Failure, Job, Recorder
from commonwatt.studies.playing import DayPlayer

# From here on a community is always split, so that no actor holds all of it.
_LARGE_COMMUNITY = 1000
_LOSSES_PER_DAY = 3


class PlanDay(Request[Planned | Failure | None]):
    """Without a `case`, it is the one that the worker was given last. A worker that has none answers None."""

    case: Case | None
    day: Day
    carry: Carry


def _next_day(job: Job, is_loaded: bool = False) -> PlanDay:
    """A community from Python holds its series, so it is not sent again each day."""
    return PlanDay(
        None if is_loaded and not isinstance(job.case.scenario, Path) else job.case, job.next_day, job.progress.carry
    )


def planner_for(case: Case, runtime: OpenRuntime, settings: Settings) -> DayPlanner | DayPlayer:
    own = baseline_settings(settings) if case.is_baseline else settings
    return (DayPlayer if case.is_played else DayPlanner)(case, runtime, own)


class CaseWorker(Responder):
    """Plans the days that it is given, and keeps their case loaded for the next one."""

    def __init__(self, settings: Settings, runtime: OpenRuntime | None = None) -> None:
        self._settings, self._runtime = settings, runtime or LocalRuntime()
        self._planner: DayPlanner | DayPlayer | None = None

    @PlanDay.handler
    def _plan(self, request: PlanDay) -> Planned | Failure | None:
        try:
            if (case := request.case) and (self._planner is None or self._planner.case.number != case.number):
                self._planner = None
                self._planner = planner_for(case, self._runtime, self._settings)
            return None if self._planner is None else self._planner.plan(request.day, request.carry)
        except Exception as error:
            return Failure.of(error)


def run_jobs(jobs: list[Job], runtime: OpenRuntime, settings: Settings, recorder: Recorder) -> None:
    _require_shared(jobs, runtime)
    width = settings.actors or runtime.cores
    split = [job for job in jobs if _is_better_split(job, len(jobs), width, settings)]
    for job in split:
        planner = CaseWorker(settings, runtime=runtime)
        while job.is_open:
            outcome = planner.answer(_next_day(job))
            assert outcome is not None, "the request holds its case"
            recorder.record(job, outcome)
    if whole := [job for job in jobs if job.is_open]:
        runtime.load([partial(CaseWorker, replace(settings, actors=None))] * min(width, len(whole)))
        _one_to_a_worker(deque(whole), runtime, recorder)


def _require_shared(jobs: list[Job], runtime: OpenRuntime) -> None:
    """Otherwise a case would fail or not by the node that it happens to get."""
    scenarios = sorted({job.case.scenario for job in jobs if isinstance(job.case.scenario, Path)})
    if scenarios and (nodes := runtime.nodes_without(scenarios)):
        raise InputError(
            f"{scenarios[0]} cannot be read on {', '.join(nodes)}; put the scenario on a disk that all nodes share, "
            "or the output folder if the study generates its community"
        )


def _is_better_split(job: Job, cases: int, width: int, settings: Settings) -> bool:
    """Whether its buildings keep more workers busy than the cases do. A central solve cannot be split."""
    buildings = job.setting.buildings
    batches = buildings if settings.actors else buildings // LEAST_BATCH
    return job.case.method != "central" and (buildings >= _LARGE_COMMUNITY or min(batches, width) > cases)


def _one_to_a_worker(waiting: deque[Job], runtime: OpenRuntime, recorder: Recorder) -> None:
    running, losses = {worker: waiting.popleft() for worker in range(runtime.size)}, Counter[tuple[Job, Day]]()
    queue: dict[int, Request[Planned | Failure | None]] = {k: _next_day(job) for k, job in running.items()}
    for worker, outcome in runtime.as_answered(queue):
        job = running[worker]
        if isinstance(outcome, Planned | Failure):
            recorder.record(job, outcome)
        elif isinstance(outcome, WorkerLost):
            job.progress.notes.append(f"{outcome}; {job.next_day.date} started again")
            losses[job, job.next_day] += 1
            if losses[job, job.next_day] == _LOSSES_PER_DAY:
                recorder.record(
                    job, Failure("failed", f"its actor died {_LOSSES_PER_DAY} times; check the nodes' memory")
                )
        if job.is_open or waiting:
            running[worker] = job if job.is_open else waiting.popleft()
            queue[worker] = _next_day(running[worker], is_loaded=job.is_open and isinstance(outcome, Planned))
