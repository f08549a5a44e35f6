"""Finished days on disk. Each file is replaced in one step, so a kill at any moment leaves a state to go on from."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from commonwatt.community.errors import InputError
from commonwatt.community.result import FORMAT
from commonwatt.io.results import read_json
from commonwatt.studies.days import Carry, Planned
from commonwatt.studies.identity import UNREADABLE

_FOLDER, _LOCK, _INPUTS = "checkpoints", "lock", "inputs.json"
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
    folder: Path

    def read(self, case: int) -> Progress:
        if not (path := self._path(case)).exists():
            return Progress()
        stored = read_json(path)
        try:
            return Progress(stored["rows"], Carry(**stored["carry"]), stored["notes"])
        except (KeyError, TypeError):
            raise InputError(f"{path}: is damaged; delete it to plan that case again") from None

    def write(self, case: int, progress: Progress) -> None:
        _replace(self._path(case), vars(progress) | {"carry": vars(progress.carry)})

    def made_once(self, name: str, write: Callable[[Path], None]) -> Path:
        """A folder of inputs that `write` fills, unless an earlier run finished it."""
        if not (done := self.folder / name).exists():
            unfinished = self.folder / f"{name}.part"
            unfinished.mkdir(exist_ok=True)
            write(unfinished)
            unfinished.rename(done)
        return done

    @property
    def has_days(self) -> bool:
        return any(self.folder.glob("case-*.json"))

    def _path(self, case: int) -> Path:
        return self.folder / f"case-{case:06d}.json"


@contextmanager
def checkpoints_in(output: Path, inputs: Mapping[str, str], restart: bool) -> Iterator[Checkpoints]:
    """The checkpoints of the study with these `inputs`, for one run at a time. Without a finished day none stay."""
    store, is_new = Checkpoints(output / _FOLDER), not output.exists()
    _require_ours(store.folder)
    store.folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(store.folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another study is running in {output}; wait for it, or choose another output folder"
        ) from None
    try:
        with lock:
            if store.has_days and not restart:
                _require_unchanged(store.folder, inputs)
            else:
                _clear(store.folder)
            _replace(store.folder / _INPUTS, {"inputs": inputs})
            yield store
    finally:
        if not store.has_days:
            _clear(store.folder)
            with suppress(OSError):
                (store.folder / _LOCK).unlink(missing_ok=True)
                (store.folder / _INPUTS).unlink(missing_ok=True)
                store.folder.rmdir()
                if is_new:
                    output.rmdir()


def _require_ours(folder: Path) -> None:
    if not os.path.lexists(folder):
        return
    if (folder / _INPUTS).exists():
        read_json(folder / _INPUTS)
        return
    if not folder.is_dir() or {entry.name for entry in folder.iterdir()} - {_LOCK, f"{_INPUTS}.part"}:
        raise InputError(f"{folder} is in the way, and is not a study's; move it, or choose another output folder")


def _require_unchanged(folder: Path, inputs: Mapping[str, str]) -> None:
    before = read_json(folder / _INPUTS).get("inputs", {})
    if changed := [name for name in {**before, **inputs} if before.get(name) not in (inputs.get(name), UNREADABLE)]:
        shown = ", ".join(changed[:5]) + " and more" * (len(changed) > 5)
        raise InputError(f"{folder.parent} holds a study that differs from this one in {shown}; {_START_ANEW}")


def _clear(folder: Path) -> None:
    for file in folder.glob("case-*.json*"):
        file.unlink()
    for generated in folder.glob("seed-*"):
        shutil.rmtree(generated)


def _replace(path: Path, content: Mapping[str, Any]) -> None:
    unfinished = path.with_name(f"{path.name}.part")
    with unfinished.open("w", encoding="utf-8") as stream:
        stream.write(json.dumps({"format": FORMAT, **content}))
        stream.flush()
        os.fsync(stream.fileno())
    unfinished.replace(path)
