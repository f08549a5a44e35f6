"""Output folders that appear whole or not at all, and replace only what commonwatt wrote there."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from commonwatt.community.errors import InputError
from commonwatt.io.moves import JOURNAL, LOCK, STAGING, Move, finish_moves, locked, move_all, replay_moves
from commonwatt.io.record import (
    RECORD,
    Role,
    earlier_output,
    entries_of,
    files_of,
    fingerprint,
    is_subfolder,
    lacks_fingerprint,
    read_record,
    refuse_foreign,
    refuse_unrecorded,
    write_record,
)

# These say that a folder is complete, so they leave first and arrive last.
_HEADS = ("summary.json", "comparison.json")
_STUDY, _STUDY_UNDER_WAY = "study.json", "checkpoints/inputs.json"
# Earlier output without checksums goes here and not away, since it may have been edited.
_KEPT = "before-upgrade"


@contextmanager
def staged(target: Path, names: Collection[str] = (), *, role: Role = "result", add: bool = False) -> Iterator[Path]:
    """A folder to write into. On success its content takes the place of our earlier output in `target`.

    `names` are the files expected, so that a clash is refused before the work and not after it.
    With `add`, earlier output stays unless a new file has its name.
    """
    target = Path(target).expanduser().resolve()
    nearest = next(folder for folder in (target, *target.parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder; choose another output folder")
    finish_moves(target)
    prefix = f"{STAGING}{hashlib.sha256(os.fsencode(f'{role}{target}')).hexdigest()[:8]}-"
    _require_no_other_run(target, prefix)
    if replaces_result := role == "result" and not add:
        _refuse_other_kind(target, is_study=_STUDY in names)
    expected = (*names, *(_HEADS if replaces_result else ()))
    refuse_unrecorded(target, expected, (*_HEADS, _STUDY))
    for name in expected:
        refuse_foreign(target / name, role)
    with _staging_folder(nearest, prefix) as work:
        yield work / "new"
        if not target.exists() and _appears(work / "new", target, role):
            return
        if replaces_result:
            _refuse_other_kind(target, is_study=_STUDY in names)
        # The list of moves must lie in the target, which may be younger than `work`.
        with _staging_folder(target, prefix) as inner, locked(target):
            (inner / "new").rmdir()
            (work / "new").rename(inner / "new")
            replay_moves(target)
            _replace(inner, target, role, add)


@contextmanager
def _staging_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """It is locked for as long as its run lives."""
    try:
        work = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
    except OSError as error:
        raise InputError(f"cannot write in {parent} ({error.strerror}); choose another output folder") from None
    try:
        with locked(work):
            (work / "new").mkdir()
            yield work
    finally:
        if not (work / JOURNAL).exists():
            shutil.rmtree(work, ignore_errors=True)


def _require_no_other_run(target: Path, prefix: str) -> None:
    """Also clears away what killed runs had staged for `target`."""
    for folder in (target, *target.parents):
        with suppress(OSError, NotImplementedError):
            for new in folder.glob(f"{prefix}*/new"):
                try:
                    FileLock(new.parent / LOCK).acquire(timeout=0).lock.release()
                except Timeout:
                    raise InputError(
                        f"another run is writing to {target}; wait for it, or choose another output folder"
                    ) from None
                if not (new.parent / JOURNAL).exists():
                    shutil.rmtree(new.parent)


def _refuse_other_kind(target: Path, is_study: bool) -> None:
    """A study and a plan are no reruns of each other."""
    held = {name for name in read_record(target).get("result", {}) if (target / name).exists()}
    holds_study = _STUDY in held or (target / _STUDY_UNDER_WAY).exists()
    if holds_study != is_study and (holds_study or held.intersection(_HEADS)):
        raise InputError(f"{target} holds {'a study' if holds_study else 'a plan'}; choose another output folder")


def _arrivals(source: Path, target: Path, role: Role, add: bool) -> Iterator[Move]:
    """Checks the way for each new file, and writes the record that goes with them."""
    if os.path.lexists(target) and not target.is_dir():
        raise InputError(f"{target} is in the way of a folder of that name; move it, or choose another output folder")
    record = read_record(target)
    claimed = record[role] = record.get(role, {}) if add else {}
    for entry in sorted(set(entries_of(source)) - {source / RECORD}):
        if is_subfolder(entry):
            claimed[entry.name] = None
            yield from _arrivals(entry, target / entry.name, role, add)
            continue
        refuse_foreign(target / entry.name, role)
        claimed.update({file.relative_to(source).as_posix(): fingerprint(file, role) for file in files_of(entry)})
        yield entry, target / entry.name
    kept_columns = record.pop("columns", {}) if add or role != "result" else {}
    write_record(source, {**record, "columns": kept_columns | read_record(source).get("columns", {})})
    yield source / RECORD, target / RECORD


def _appears(new: Path, target: Path, role: Role) -> bool:
    """Makes `new` the target in one step, unless another run has just made one."""
    list(_arrivals(new, target, role, add=False))
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        new.rename(target)
    except OSError:
        if not target.is_dir():
            raise
        return False
    return True


def _replace(work: Path, target: Path, role: Role, add: bool) -> None:
    arrivals = list(_arrivals(work / "new", target, role, add))
    replaced = {place for _, place in arrivals if os.path.lexists(place)}
    stale = set() if add else {file for file in earlier_output(target, role) if file.parent not in replaced}
    leaving = sorted(replaced | stale, key=lambda path: (path.name not in _HEADS, path.name == RECORD))
    arrivals.sort(key=lambda move: (move[1].name in _HEADS, move[1].name != RECORD))
    kept = next(path for k in count(1) if not os.path.lexists(path := target / f"{_KEPT}-{k}".removesuffix("-1")))
    departures = [
        (path, kept / path.relative_to(target) if lacks_fingerprint(path, role) else work / "old" / str(k))
        for k, path in enumerate(leaving)
    ]
    move_all([*departures, *arrivals], work)
    for folder in sorted({file.parent for file in stale} - {target}, reverse=True):
        _remove_if_empty(folder)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        if all(entry.name in (RECORD, LOCK) for entry in entries_of(folder)):
            shutil.rmtree(folder)
