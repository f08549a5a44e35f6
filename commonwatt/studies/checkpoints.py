"""Finished days on disk. A kill at any moment leaves a state to go on from, and what is damaged is made again."""

import os
import re
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import isclose
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.settlement.bills import COST_LINES
from commonwatt.io.record import entries_of, fingerprint
from commonwatt.studies.days import Carry, Planned
from commonwatt.studies.identity import UNREADABLE
from commonwatt.studies.sealed import CHECKSUM, digest, read_sealed, write_sealed

_FOLDER, _LOCK, _INPUTS, _CONTENTS = "checkpoints", "lock", "inputs.json", ".contents.json"
_OUR_NAMES = re.compile(r"lock|(inputs\.json|case-\d{6}\.json|seed-\d+)(\.part)?")
_NOTES_KEPT = 50
_START_ANEW = "choose another output folder, or pass --restart to discard its finished days"


@dataclass
class Progress:
    """A case so far: a row per finished day, and what the last one carries."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    carry: Carry = field(default_factory=Carry)
    notes: list[str] = field(default_factory=list)

    def add(self, planned: Planned) -> None:
        self.rows.append(planned.row)
        self.carry, self.notes = planned.carry, list(dict.fromkeys(self.notes + planned.notes))[:_NOTES_KEPT]


@dataclass(frozen=True)
class Checkpoints:
    """`studies` are the digests of the inputs under which days count: today's, and those before a missing file came."""

    folder: Path
    studies: tuple[str, ...] = ()

    def read(self, case: int, days: int) -> Progress:
        """Only the last day's stores are kept, so a damaged case starts from its first day."""
        if not (path := self._path(case)).exists():
            return Progress()
        stored = read_sealed(path) or {}
        if CHECKSUM in stored and stored["study"] in self.studies and len(stored["rows"]) <= days:
            return Progress(stored["rows"], Carry(**stored["carry"]), stored["notes"])
        return Progress(notes=[f"{_FOLDER}/{path.name} was damaged, so its days were planned again"])

    def write(self, case: int, progress: Progress) -> None:
        write_sealed(self._path(case), vars(progress) | {"carry": vars(progress.carry), "study": self.studies[0]})

    def made_once(self, name: str, write: Callable[[Path], None]) -> Path:
        """A folder of inputs that `write` fills, unless an earlier run finished it and it is undamaged."""
        if (done := self.folder / name).exists():
            if (read_sealed(done / _CONTENTS) or {}).get("files") == _contents(done):
                return done
            warnings.warn(f"{done} was damaged, so it is generated again", CommonwattWarning, stacklevel=2)
            shutil.rmtree(done)
        shutil.rmtree(unfinished := self.folder / f"{name}.part", ignore_errors=True)
        unfinished.mkdir()
        write(unfinished)
        write_sealed(unfinished / _CONTENTS, {"files": _contents(unfinished)})
        unfinished.rename(done)
        return done

    @property
    def has_days(self) -> bool:
        return bool(_cases(self.folder))

    def _path(self, case: int) -> Path:
        return self.folder / f"case-{case:06d}.json"


@contextmanager
def checkpoints_in(output: Path, inputs: Mapping[str, str], restart: bool) -> Iterator[Checkpoints]:
    """The checkpoints of the study with these `inputs`, for one run at a time. Without a finished day none stay."""
    folder, is_new = output / _FOLDER, not output.exists()
    _require_ours(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another study is running in {output}; wait for it, or choose another output folder"
        ) from None
    try:
        with lock:
            if restart or not _cases(folder):
                _clear(folder)
            studies = tuple(dict.fromkeys([_study(inputs), *(_resumed(folder, inputs) if _cases(folder) else ())]))
            write_sealed(folder / _INPUTS, {"inputs": inputs, "studies": studies})
            yield Checkpoints(folder, studies)
    finally:
        if not _cases(folder):
            _clear(folder)
            with suppress(OSError):
                (folder / _LOCK).unlink(missing_ok=True)
                (folder / _INPUTS).unlink(missing_ok=True)
                folder.rmdir()
                if is_new:
                    output.rmdir()


def _study(inputs: Mapping[str, str]) -> str:
    return digest(sorted(inputs.items()))


def _cases(folder: Path) -> list[Path]:
    return [path for path in folder.glob("case-*.json") if _OUR_NAMES.fullmatch(path.name)]


def _contents(folder: Path) -> dict[str, str]:
    return {file.name: fingerprint(file, "scenario") for file in entries_of(folder) if not file.name.startswith(".")}


def _require_ours(folder: Path) -> None:
    """Where inputs.json is damaged, the names of the other files tell."""
    if not os.path.lexists(folder):
        return
    if folder.is_dir():
        names = {entry.name for entry in entries_of(folder)}
        if _cases(folder) and _LOCK in names:
            return
        if all(map(_OUR_NAMES.fullmatch, names)) and names != {_INPUTS}:
            return
        if "inputs" in (read_sealed(folder / _INPUTS) or {}):
            return
    raise InputError(f"{folder} is in the way, and is not a study's; move it, or choose another output folder")


def _resumed(folder: Path, inputs: Mapping[str, str]) -> list[str]:
    """Refuses another study. Returns the earlier digests of this one."""
    stored = read_sealed(folder / _INPUTS) or {}
    if not isinstance(before := stored.get("inputs"), dict) or ("studies" in stored) != (CHECKSUM in stored):
        if {case.get("study") for case in map(read_sealed, _cases(folder)) if case} - {_study(inputs)}:
            raise InputError(f"{folder / _INPUTS} is damaged, and its days may be another study's; {_START_ANEW}")
        return []
    if changed := [name for name in {**before, **inputs} if before.get(name) not in (inputs.get(name), UNREADABLE)]:
        shown = ", ".join(changed[:5]) + " and more" * (len(changed) > 5)
        raise InputError(f"{folder.parent} holds a study that differs from this one in {shown}; {_START_ANEW}")
    if CHECKSUM not in stored:
        _add_checksums(folder, _study(before))
    return list(stored.get("studies", [_study(before)]))


def _add_checksums(folder: Path, study: str) -> None:
    """Brings checkpoints of the first release up to date. One that gets no checksum then counts as damaged."""
    for path in _cases(folder):
        if (stored := read_sealed(path)) and CHECKSUM not in stored and _adds_up(stored):
            write_sealed(path, stored | {"study": study})
    for generated in folder.glob("seed-*[0-9]"):
        write_sealed(generated / _CONTENTS, {"files": _contents(generated)})


def _adds_up(stored: Mapping[str, Any]) -> bool:
    """What can be checked without a checksum: each day's cost, that no day is repeated, and the peak handed on."""
    try:
        rows = stored["rows"]
        return (
            all(isclose(row["cost"], sum(row.get(line, 0.0) for line in COST_LINES), abs_tol=1e-9) for row in rows)
            and len({digest(row) for row in rows}) == len(rows)
            and Carry(**stored["carry"]).peak_kw == rows[-1]["period_peak_kw"]
            and isinstance(stored["notes"], list)
        )
    except (LookupError, TypeError):
        return False


def _clear(folder: Path) -> None:
    for entry in [*folder.glob("case-*"), *folder.glob("seed-*")]:
        if _OUR_NAMES.fullmatch(entry.name):
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
