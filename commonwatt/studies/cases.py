"""A study's cases: one for each combination of its swept values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import MAX_STEPS, Horizon
from commonwatt.io.scenario.loading import load
from commonwatt.io.scenario.overrides import anchored
from commonwatt.studies.axes import LEAVE_OUT
from commonwatt.studies.contents import Contents
from commonwatt.studies.sealed import digest
from commonwatt.studies.selection import selected
from commonwatt.studies.spec import MAX_CASES, Study


@dataclass(frozen=True)
class Case:
    """`labels` are the values that tell it from the other cases, as the table shows them.

    `marks` has a digest of each swept value by its key, with the content of any file that the value names.
    """

    number: int
    labels: Mapping[str, Any]
    scenario: Path | Community
    overrides: Mapping[str, Any]
    look_ahead: timedelta
    sample: int | None
    method: str
    seed: int | None
    forecast: str = "perfect"
    replan_every: timedelta | None = None
    # The minute of the day at which the next day's prices come out.
    prices_published: int = 0
    leave_out: tuple[str, ...] = ()
    marks: Mapping[str, str] = field(default_factory=dict)
    bills: bool = True
    # The number of the case whose members go alone in this one, if it is planned only to measure their savings.
    baseline_for: int | None = None

    @cached_property
    def key(self) -> str:
        """Equal for cases of one study that plan the same, whatever their numbers and labels."""
        own = self.look_ahead, self.sample, self.method, self.seed, self.forecast, self.replan_every
        return digest([list(self.marks.items()), self.leave_out, *own, self.is_baseline])

    @property
    def scenario_key(self) -> str:
        """Equal for cases of one study that plan the same community."""
        return digest([list(self.marks.items()), self.leave_out, self.sample, self.seed])

    def alone(self, number: int) -> "Case":
        """The same buildings with no sharing. Cases that differ only in how they share have the same one."""

        def without_sharing(by_key: Mapping[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in by_key.items() if key.split(".")[0] != "sharing"}

        overrides, marks = without_sharing(self.overrides), without_sharing(self.marks)
        return replace(self, number=number, method="alone", overrides=overrides, marks=marks, baseline_for=self.number)

    @property
    def is_baseline(self) -> bool:
        return self.baseline_for is not None

    @property
    def is_sharing(self) -> bool:
        return self.method in ("admm", "central")

    @property
    def is_played(self) -> bool:
        """Whether it is metered step by step, and not just planned a day at a time."""
        return self.forecast != "perfect" or (self.replan_every or timedelta(days=1)) < timedelta(days=1)

    def __str__(self) -> str:
        if self.is_baseline:
            return f"going alone in case {self.baseline_for}"
        values = [f"{key} = {value}" for key, value in self.labels.items()] + [self.method]
        values += [] if self.seed is None else [f"seed {self.seed}"]
        return f"case {self.number} ({', '.join(values)})"

    def community(self) -> Community:
        scenario = self.scenario
        community = (
            load(scenario, self.overrides) if isinstance(scenario, Path) else scenario.with_changes(self.overrides)
        )
        if self.sample is None and not self.leave_out:
            return community
        buildings = selected(community.buildings, self.leave_out, self.sample, self.seed)
        return community._trusted_copy({"buildings": buildings})


def seeds_of(study: Study) -> Sequence[int | None]:
    return study.seed or [0 if study.generate or study.sample else None]


def study_horizon(study: Study, place: str, own: Horizon) -> Horizon:
    """The study's dates on a scenario's step and zone."""
    try:
        return own.between(study.start or own.start, study.end or own.end)
    except ValidationError as error:
        fault = error.errors()[0]["msg"].removeprefix("Value error, ")
    if "limit" in fault:
        fault = f"they span over {MAX_STEPS:,} steps, the limit; split the study"
    raise InputError(f"{place}, start and end: {fault} (the study runs from start up to, but not including, end)")


def cases_of(study: Study, file: Path, scenarios: Mapping[int | None, Path | Community]) -> list[Case]:
    """`scenarios` has the scenario for each seed. Files that a swept value names lie beside the study's."""
    axes, contents = study.axes, Contents(file.parent)
    own = study.forecast, study.replan_every or [None], study.look_ahead, study.sample or [None], study.method
    choices: list[Sequence[Any]] = [*(range(len(axis.changes)) for axis in axes), *own, seeds_of(study)]
    if (count := prod(map(len, choices))) > MAX_CASES:
        raise InputError(f"{file}, sweep: {count:,} cases is over the limit of {MAX_CASES:,}; sweep fewer values")
    dates = {f"horizon.{key}": moment.isoformat() for key in ("start", "end") if (moment := getattr(study, key))}
    marked = [[{key: contents.digest(own[key], key) for key in own} for own in axis.changes] for axis in axes]
    cases = []
    for number, (*picks, forecast, every, look_ahead, sample, method, seed) in enumerate(product(*choices), start=1):
        labels = {axis.name: axis.labels[pick] for axis, pick in zip(axes, picks, strict=True)}
        labels |= {"forecast": forecast} if study.forecast != ("perfect",) else {}
        labels |= {"replan_every_hours": every / timedelta(hours=1)} if len(study.replan_every or ()) > 1 else {}
        labels |= {"look_ahead_hours": look_ahead / timedelta(hours=1)} if len(study.look_ahead) > 1 else {}
        labels |= {"sample": sample} if sample else {}
        changes = [pair for axis, pick in zip(axes, picks, strict=True) for pair in axis.changes[pick].items()]
        overrides = {key: _beside(file, key, value) for key, value in changes if key != LEAVE_OUT} | dates
        left_out = {*study.leave_out, *(name for key, names in changes if key == LEAVE_OUT for name in names)}
        marks = {key: mark for own, k in zip(marked, picks, strict=True) for key, mark in own[k].items()}
        marks.pop(LEAVE_OUT, None)
        planned = scenarios[seed], overrides, look_ahead, sample, method, seed, forecast, every, study.prices_published
        cases.append(Case(number, labels, *planned, tuple(sorted(left_out)), marks, study.bills))
    return cases


def _beside(file: Path, key: str, value: Any) -> Any:
    last = key.rpartition(".")[2]
    return anchored({last: value}, file.parent)[last]
