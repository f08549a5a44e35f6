"""Finished days on disk. A kill at any moment leaves a state to go on from, and what is damaged is made again.

Each case has a numbered slot, which it keeps when a sweep grows and the cases' own numbers change.
"""

import re
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from commonwatt.community.errors import CommonwattWarning
from commonwatt.io.record import entries_of, fingerprint
from commonwatt.studies.accounts import Accounts
from commonwatt.studies.days import Carry, Planned
from commonwatt.studies.sealed import CHECKSUM, read_sealed, write_sealed

FOLDER, CONTENTS = "checkpoints", ".contents.json"
_NOTES_KEPT = 50


@dataclass
class Progress:
    """A case so far: a row per finished day, and what the last one carries. `key` is the case's.

    `accounts` are the members', by stretches of days up to the last one. A stretch lies within one month and one
    billing period. Days that were stored without accounts come before them all.
    """

    key: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)
    carry: Carry = field(default_factory=Carry)
    notes: list[str] = field(default_factory=list)
    accounts: list[Accounts] = field(default_factory=list)

    def add(self, planned: Planned, opens_stretch: bool) -> None:
        self.rows.append(planned.row)
        self.carry, self.notes = planned.carry, list(dict.fromkeys(self.notes + planned.notes))[:_NOTES_KEPT]
        if (today := planned.accounts) is not None:
            self.accounts.append(today if opens_stretch or not self.accounts else self.accounts.pop() + today)

    def stretches(self) -> Iterator[tuple[int, Accounts]]:
        """Each with its first day, counted from 0."""
        first = len(self.rows) - sum(each.days for each in self.accounts)
        for each in self.accounts:
            yield first, each
            first += each.days


@dataclass(frozen=True)
class Checkpoints:
    """`studies` are the digests of the inputs under which days count: today's, and those before a missing file came."""

    folder: Path
    studies: tuple[str, ...] = ()

    def stored_keys(self) -> dict[int, str | None]:
        """The key of the case in each slot, or None where its file is damaged."""
        stored = {slot_of(path): self._ours(path) for path in case_files(self.folder)}
        return {slot: own["key"] if own else None for slot, own in sorted(stored.items())}

    def slots_for(self, keys: Sequence[str]) -> list[int]:
        """A case without a sound file takes the first slot that has none."""
        taken = {slot: key for slot, key in self.stored_keys().items() if key is not None}
        own: dict[str, list[int]] = {}
        for slot, key in taken.items():
            own.setdefault(key, []).append(slot)
        free = (slot for slot in count(1) if slot not in taken)
        return [own[key].pop(0) if own.get(key) else next(free) for key in keys]

    def read(self, slot: int, key: str, days: int) -> Progress:
        """A damaged case starts again from its first day."""
        if not (path := self._path(slot)).exists():
            return Progress(key)
        if (stored := self._ours(path)) and stored["key"] == key and len(stored["rows"]) <= days:
            closed = [self._stretch_path(slot, number) for number in range(stored.get("closed", 0))]
            parts = [self._ours(each) for each in closed]
            sound = [own for own in parts if own and own["key"] == key]
            if len(sound) == len(closed):
                accounts = [Accounts.from_stored(own["accounts"]) for own in (*sound, stored) if own.get("accounts")]
                return Progress(key, stored["rows"], Carry(**stored["carry"]), stored["notes"], accounts)
            path = next(each for each, own in zip(closed, parts, strict=True) if own not in sound)
        return Progress(key, notes=[f"{FOLDER}/{path.name} was damaged, so its days were planned again"])

    def write(self, slot: int, progress: Progress) -> None:
        closed = max(len(progress.accounts) - 1, 0)
        self._write(self._path(slot), progress, {"rows": progress.rows, "notes": progress.notes, "closed": closed})

    def close_stretch(self, slot: int, progress: Progress) -> None:
        """Gives the last accounts a file of their own, so that they need not be written again each day."""
        if progress.accounts:
            self._write(self._stretch_path(slot, len(progress.accounts) - 1), progress, {})

    def discard(self, slot: int) -> None:
        self._path(slot).unlink(missing_ok=True)

    def state_before(self, slot: int, progress: Progress, day: int) -> tuple[int, Carry]:
        """The last day up to `day` whose starting state is stored, and that state."""
        if day >= len(progress.rows):
            return len(progress.rows), progress.carry
        for number, (first, _) in reversed(list(enumerate(progress.stretches()))):
            if number and first <= day and (stored := self._ours(self._stretch_path(slot, number - 1))):
                return first, Carry(**stored["carry"])
        return 0, Carry()

    def made_once(self, name: str, write: Callable[[Path], None]) -> Path:
        """A folder of inputs that `write` fills, unless an earlier run finished it and it is undamaged."""
        if (done := self.folder / name).exists():
            if (read_sealed(done / CONTENTS) or {}).get("files") == contents_of(done):
                return done
            warnings.warn(f"{done} was damaged, so it is generated again", CommonwattWarning, stacklevel=2)
            shutil.rmtree(done)
        shutil.rmtree(unfinished := self.folder / f"{name}.part", ignore_errors=True)
        unfinished.mkdir()
        write(unfinished)
        write_sealed(unfinished / CONTENTS, {"files": contents_of(unfinished)})
        unfinished.rename(done)
        return done

    @property
    def has_days(self) -> bool:
        return bool(case_files(self.folder))

    def _write(self, path: Path, progress: Progress, more: Mapping[str, Any]) -> None:
        accounts = progress.accounts[-1].stored() if progress.accounts else None
        own = {"study": self.studies[0], "key": progress.key, "carry": vars(progress.carry), "accounts": accounts}
        write_sealed(path, {**more, **own})

    def _ours(self, path: Path) -> dict[str, Any] | None:
        stored = read_sealed(path) or {}
        return stored if CHECKSUM in stored and "key" in stored and stored["study"] in self.studies else None

    def _path(self, slot: int) -> Path:
        return self.folder / f"case-{slot:06d}.json"

    def _stretch_path(self, slot: int, number: int) -> Path:
        return self.folder / f"accounts-{slot:06d}-{number + 1:06d}.json"


def case_files(folder: Path) -> list[Path]:
    return [path for path in folder.glob("case-*.json") if re.fullmatch(r"case-\d{6}\.json", path.name)]


def slot_of(case_file: Path) -> int:
    return int(case_file.stem.removeprefix("case-"))


def contents_of(folder: Path) -> dict[str, str]:
    return {file.name: fingerprint(file, "scenario") for file in entries_of(folder) if not file.name.startswith(".")}
