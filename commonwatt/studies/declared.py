"""A study as it is declared, in a file or in Python, and the jobs that it comes to."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError
from commonwatt.community.faults import unknown_key
from commonwatt.community.horizon import Horizon
from commonwatt.coordinator.memory import require_memory
from commonwatt.examples.forms import SCENARIO
from commonwatt.io.reader.sources import as_measured
from commonwatt.io.scenario.loading import load, load_spec
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.studies.axes import LEAVE_OUT
from commonwatt.studies.calendar import Day, days_of
from commonwatt.studies.cases import Case, cases_of, seeds_of, study_horizon
from commonwatt.studies.checkpoints import FOLDER, Checkpoints
from commonwatt.studies.generating import own_horizon, write_generated
from commonwatt.studies.identity import Inputs, identity
from commonwatt.studies.investment import assets_of
from commonwatt.studies.jobs import Failure, Job, Setting
from commonwatt.studies.resuming import checkpoints_in, checkpoints_seen
from commonwatt.studies.spec import SWEPT_KEYS, Study
from commonwatt.studies.table import OWN_COLUMNS
from commonwatt.studies.upgrading import earlier_study

STUDY_FILE = "study.yaml"
_SWEEPABLE = (*Community.model_fields, LEAVE_OUT, *SWEPT_KEYS)


class Declared:
    """`place` names the study in errors. `base` is its scenario before any sweep, unless that is generated."""

    def __init__(self, source: Study | str | PathLike[str]) -> None:
        if isinstance(source, Study):
            # Its files are named from the working folder.
            self._file, self.keys, self.place = Path.cwd() / STUDY_FILE, source, "the study"
        else:
            self._file = YamlOrigin.at(source, STUDY_FILE).path
            self.keys, self.place = load_spec(self._file, Study, completed=_no_scenario), str(self._file)
        self._scenario: Path | None = None
        self.base: Community | None = None
        if isinstance(scenario := self.keys.scenario, str):
            self._scenario = YamlOrigin.at(YamlOrigin(self._file).beside(scenario), SCENARIO).path
            self.base = load(self._scenario)
        else:
            self.base = scenario
        self.name = self.keys.name or (self.base.name if self.base else "Synthetic community")
        self.currency = self.base.currency if self.base else "EUR"
        self.horizon = study_horizon(self.keys, self.place, self.base.horizon if self.base else own_horizon())
        for axis in self.keys.axes:
            if axis.name in OWN_COLUMNS:
                raise InputError(f"{self.place}, sweep: {axis.name} is a column of the tables; choose another label")
            # Every case would fail for such a key, with a message that knows nothing of the study's own.
            for key in (key for key in axis.keys if all(key in own for own in axis.changes)):
                if (first := key.partition(".")[0]) not in _SWEEPABLE:
                    raise InputError(f"{self.place}, sweep, {key}: {unknown_key(first, _SWEEPABLE)}")

    @contextmanager
    def opened(self, output: Path, restart: bool, room: float) -> Iterator[tuple[list[Job], Checkpoints]]:
        """The jobs as far as they have come in `output`, for one run. `room` is the memory in bytes."""
        cases = self._cases(self.keys, output)
        keys = {case.key for case in cases}
        with checkpoints_in(output, self._inputs(self.keys), keys, self._earlier_keys, restart) as checkpoints:
            yield self._jobs(cases, checkpoints, room), checkpoints

    @contextmanager
    def seen(self, output: Path | None, room: float) -> Iterator[tuple[list[Job], Checkpoints]]:
        """As `opened`, but it changes nothing in `output`."""
        with TemporaryDirectory(prefix="commonwatt-study-") as name:
            cases, inputs = self._cases(self.keys, scratch := Path(name).resolve()), self._inputs(self.keys)
            source, keys = output or scratch / "none", {case.key for case in cases}
            with checkpoints_seen(source, inputs, keys, self._earlier_keys, scratch) as checkpoints:
                yield self._jobs(cases, checkpoints, room), checkpoints

    def _inputs(self, keys: Study) -> Inputs:
        return identity(keys, self._file, self._scenario, self.base)

    def _cases(self, keys: Study, output: Path) -> list[Case]:
        own = self._scenario or self.base
        scenarios = {seed: own or output / FOLDER / f"seed-{seed}" / SCENARIO for seed in seeds_of(keys)}
        return cases_of(keys, self._file, scenarios)

    def _earlier_keys(self, before: Mapping[str, str]) -> Sequence[str] | None:
        earlier = earlier_study(self.keys, before, self._inputs)
        return None if earlier is None else [case.key for case in self._cases(earlier, Path())]

    def _jobs(self, cases: list[Case], checkpoints: Checkpoints, room: float) -> list[Job]:
        """The cases in order, then those of going alone that no case is already. Mistakes show before Ray starts."""
        for seed in seeds_of(self.keys) if (generate := self.keys.generate) else ():
            assert generate is not None and seed is not None, "a generated community has a seed"
            write = partial(write_generated, keys=generate, seed=seed, horizon=self.horizon)
            checkpoints.made_once(f"seed-{seed}", write)
        alone, baseline_of = _baselines(cases)
        every, settings = [*cases, *alone], _Settings(self.keys, self.horizon, room)
        jobs: list[Job] = []
        for case, slot in zip(every, checkpoints.slots_for([case.key for case in every]), strict=True):
            setting, days, failure = settings.of(case)
            progress = checkpoints.read(slot, case.key, len(days))
            jobs.append(Job(case, setting, days, slot, progress, failure if len(progress.rows) < len(days) else None))
        for job in jobs[: len(cases)]:
            # A case that an earlier version finished has no accounts to compare.
            if job.case.bills and (job.is_open or job.progress.accounts):
                job.alone = jobs[baseline_of[job.case.number] - 1]
                job.alone.serves += [job] * job.alone.case.is_baseline
        return [job for job in jobs if not job.case.is_baseline or job.serves]


def _no_scenario(keys: dict[str, Any], origin: YamlOrigin) -> dict[str, Any]:
    if "buildings" in keys and "horizon" in keys:
        raise InputError(
            f"{origin.path} is a scenario, not a study file; write a study file beside it, which needs only the line "
            f"`scenario: {origin.path.name}`"
        )
    return keys


def _baselines(cases: list[Case]) -> tuple[list[Case], dict[int, int]]:
    """The further cases that going alone takes, and for each case's number that of its own."""
    found = {case.alone(0).key: case.number for case in reversed(cases) if case.method == "alone"}
    added, numbers = list[Case](), dict[int, int]()
    for case in cases:
        if (own := case.alone(len(cases) + len(added) + 1)).key not in found:
            found[own.key] = own.number
            added.append(own)
        numbers[case.number] = case.number if case.method == "alone" else found[own.key]
    return added, numbers


class _Settings:
    """Loads each distinct scenario once."""

    def __init__(self, keys: Study, horizon: Horizon, room: float) -> None:
        self._keys, self._horizon, self._room = keys, horizon, room
        self._checked: dict[str, tuple[Setting, Horizon, Failure | None]] = {}
        self._calendars: dict[object, list[Day]] = {}

    def of(self, case: Case) -> tuple[Setting, list[Day], Failure | None]:
        if (scenario := case.scenario_key) not in self._checked:
            self._checked[scenario] = self._check(case)
        setting, horizon, failure = self._checked[scenario]
        if (calendar := (horizon.step, horizon.timezone, case.look_ahead)) not in self._calendars:
            self._calendars[calendar] = days_of(horizon, case.look_ahead, self._keys.billing_period)
        return setting, self._calendars[calendar], failure

    def _check(self, case: Case) -> tuple[Setting, Horizon, Failure | None]:
        horizon = self._horizon
        try:
            community = case.community()
            horizon, setting = community.horizon, Setting(len(community.buildings), community.sharing.no_one_worse_off)
            with as_measured():
                require_memory(community, "study", self._room)
            if self._keys.investment is not None and not case.is_baseline:
                setting = replace(setting, assets=assets_of(community, self._keys.investment))
        except InputError as error:
            return Setting(), horizon, Failure.of(error)
        return setting, horizon, None
