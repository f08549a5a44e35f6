"""A study's cases: one for each combination of its swept values."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain, product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from commonwatt.community.building import Building
from commonwatt.community.community import BuildingSource, Community
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import MAX_STEPS, Horizon
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.io.scenario.loading import load
from commonwatt.io.scenario.overrides import anchored
from commonwatt.studies.spec import MAX_CASES, Study


@dataclass(frozen=True)
class Case:
    """`labels` are the values that tell it from the other cases, as the table shows them."""

    number: int
    labels: Mapping[str, Any]
    scenario: Path
    overrides: Mapping[str, Any]
    look_ahead: timedelta
    sample: int | None
    method: str
    seed: int | None
    forecast: str = "perfect"
    replan_every: timedelta | None = None
    # The minute of the day at which the next day's prices come out.
    prices_published: int = 0

    @property
    def is_played(self) -> bool:
        """Whether it is metered step by step, and not just planned a day at a time."""
        return self.forecast != "perfect" or (self.replan_every or timedelta(days=1)) < timedelta(days=1)

    def __str__(self) -> str:
        values = [f"{key} = {value}" for key, value in self.labels.items()] + [self.method]
        values += [] if self.seed is None else [f"seed {self.seed}"]
        return f"case {self.number} ({', '.join(values)})"

    def community(self) -> Community:
        community = load(self.scenario, self.overrides)
        if self.sample is None:
            return community
        everyone = community.buildings
        if self.sample > len(everyone):
            raise InputError(f"sample: {self.sample} is more than the {len(everyone)} buildings in {self.scenario}")
        # A larger sample holds the smaller ones of the same seed.
        drawn = sorted(np.random.default_rng(self.seed).permutation(len(everyone))[: self.sample].tolist())
        runs = np.split(drawn, np.flatnonzero(np.diff(drawn) > 1) + 1)
        parts = [everyone.part(int(run[0]), int(run[-1]) + 1) for run in runs]
        return community.model_copy(update={"buildings": _Joined(parts)})


@dataclass(frozen=True)
class _Joined(BuildingSource):
    parts: Sequence[BuildingSource]

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def __iter__(self) -> Iterator[Building]:
        return chain(*self.parts)

    def part(self, start: int, stop: int) -> BuildingSource:
        pieces = []
        for whole in self.parts:
            if max(start, 0) < min(stop, len(whole)):
                pieces.append(whole.part(max(start, 0), min(stop, len(whole))))
            start, stop = start - len(whole), stop - len(whole)
        return _Joined(pieces)

    def members(self, params: Parameters) -> list[Member]:
        return [member for part in self.parts for member in part.members(params)]


def seeds_of(study: Study) -> Sequence[int | None]:
    return study.seed or [0 if study.generate or study.sample else None]


def study_horizon(study: Study, file: Path, own: Horizon) -> Horizon:
    """The study's dates on a scenario's step and zone."""
    try:
        return own.between(study.start or own.start, study.end or own.end)
    except ValidationError as error:
        fault = error.errors()[0]["msg"].removeprefix("Value error, ")
    if "limit" in fault:
        fault = f"they span over {MAX_STEPS:,} steps, the limit; split the study"
    raise InputError(f"{file}, start and end: {fault} (the study runs from start up to, but not including, end)")


def cases_of(study: Study, file: Path, scenarios: Mapping[int | None, Path]) -> list[Case]:
    """`scenarios` has the scenario file for each seed. Files that a swept value names lie beside the study's."""
    own = study.look_ahead, study.sample or [None], study.method, seeds_of(study)
    axes: list[Sequence[Any]] = [*study.sweep.values(), study.forecast, study.replan_every or [None], *own]
    if (count := prod(map(len, axes))) > MAX_CASES:
        raise InputError(f"{file}, sweep: {count:,} cases is over the limit of {MAX_CASES:,}; sweep fewer values")
    dates = {f"horizon.{key}": moment.isoformat() for key in ("start", "end") if (moment := getattr(study, key))}
    plain = {key for key, values in study.sweep.items() if _is_one_kind(values)}
    cases = []
    for number, (*values, forecast, every, look_ahead, sample, method, seed) in enumerate(product(*axes), start=1):
        swept = dict(zip(study.sweep, values, strict=True))
        labels = {key: value if key in plain else _as_text(value) for key, value in swept.items()}
        labels |= {"forecast": forecast} if study.forecast != ("perfect",) else {}
        labels |= {"replan_every_hours": every / timedelta(hours=1)} if len(study.replan_every or ()) > 1 else {}
        labels |= {"look_ahead_hours": look_ahead / timedelta(hours=1)} if len(study.look_ahead) > 1 else {}
        labels |= {"sample": sample} if sample else {}
        overrides = {key: _beside(file, key, value) for key, value in swept.items()} | dates
        playing = forecast, every, study.prices_published
        cases.append(Case(number, labels, scenarios[seed], overrides, look_ahead, sample, method, seed, *playing))
    return cases


def _beside(file: Path, key: str, value: Any) -> Any:
    last = key.rpartition(".")[2]
    return anchored({last: value}, file.parent)[last]


def _is_one_kind(values: Sequence[Any]) -> bool:
    """Whether a table's column can hold them as they are."""
    return any({type(value) for value in values} <= kinds for kinds in ({int, float}, {bool}, {str}))


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
