"""What a study's cases are, stored beside its checkpoints, so that the finished days can be read by themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from commonwatt.studies.checkpoints import Checkpoints, Progress
from commonwatt.studies.investment import Assets
from commonwatt.studies.jobs import Failure, Job
from commonwatt.studies.sealed import digest, read_sealed, write_sealed

MANIFEST = "manifest.json"


class Outcome(NamedTuple):
    """How far the job in a slot has come."""

    progress: Progress
    failure: Failure | None = None


@dataclass(frozen=True)
class Entry:
    """One job. `names` are its first cells in the tables, and `facts` what else study.json says of it.

    `alone` is the slot in which its members go alone. `calendar` and `assets` are places in the manifest's lists.
    """

    title: str
    is_case: bool
    names: dict[str, Any]
    facts: dict[str, Any]
    key: str
    slot: int
    alone: int | None
    is_played: bool
    has_transfers: bool
    calendar: int
    assets: int | None


@dataclass(frozen=True)
class Manifest:
    """`heading` opens study.json. A calendar has each day's date, and whether it opens a billing period."""

    heading: dict[str, Any]
    entries: list[Entry]
    calendars: list[list[tuple[str, bool]]]
    assets: list[Assets]

    @classmethod
    def of(cls, heading: Mapping[str, Any], jobs: Sequence[Job]) -> Self:
        calendars = {id(job.days): job.days for job in jobs}
        assets = {id(job.setting.assets): job.setting.assets for job in jobs if job.setting.assets is not None}
        place = {key: k for shared in (calendars, assets) for k, key in enumerate(shared)}
        entries = [_entry(job, place[id(job.days)], place.get(id(job.setting.assets))) for job in jobs]
        dates = [[(day.date.isoformat(), day.opens_period) for day in days] for days in calendars.values()]
        return cls(dict(heading), entries, dates, list(assets.values()))

    @property
    def cases(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.is_case]

    @property
    def mark(self) -> str:
        """By this a study.json tells whether it is of the last run."""
        return digest(self._plain())

    def write(self, checkpoints: Checkpoints) -> None:
        write_sealed(checkpoints.folder / MANIFEST, self._plain() | {"studies": checkpoints.studies})

    @classmethod
    def read(cls, folder: Path) -> tuple[Self, Checkpoints] | None:
        """None where it is absent or damaged."""
        if "studies" not in (stored := read_sealed(folder / MANIFEST) or {}):
            return None
        entries, assets = [Entry(**own) for own in stored["entries"]], [Assets(**own) for own in stored["assets"]]
        return cls(stored["heading"], entries, stored["calendars"], assets), Checkpoints(folder, stored["studies"])

    def outcomes_in(self, checkpoints: Checkpoints) -> dict[int, Outcome]:
        return {
            entry.slot: Outcome(checkpoints.read(entry.slot, entry.key, len(self.calendars[entry.calendar])))
            for entry in self.entries
        }

    def _plain(self) -> dict[str, Any]:
        return vars(self) | {"entries": list(map(vars, self.entries)), "assets": list(map(vars, self.assets))}


def _entry(job: Job, calendar: int, assets: int | None) -> Entry:
    case, setting = job.case, job.setting
    return Entry(
        title=str(case),
        is_case=not case.is_baseline,
        names={"case": case.baseline_for or case.number, **case.labels, "method": case.method, "seed": case.seed},
        facts={
            "look_ahead_hours": case.look_ahead.total_seconds() / 3600,
            "forecast": case.forecast,
            "members": setting.buildings,
            "capital": sum(setting.assets.capital) if setting.assets else 0.0,
        },
        key=case.key,
        slot=job.slot,
        alone=job.alone.slot if job.alone else None,
        is_played=case.is_played,
        has_transfers=case.is_sharing and setting.no_one_worse_off,
        calendar=calendar,
        assets=assets,
    )
