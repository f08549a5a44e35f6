"""Opens a study's checkpoints for one run, and refuses those of another study."""

import os
import re
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from commonwatt.community.errors import InputError
from commonwatt.io.record import entries_of
from commonwatt.studies.checkpoints import FOLDER, Checkpoints, case_files
from commonwatt.studies.contents import UNREADABLE
from commonwatt.studies.identity import Inputs
from commonwatt.studies.manifest import MANIFEST
from commonwatt.studies.sealed import CHECKSUM, digest, read_sealed, write_sealed
from commonwatt.studies.upgrading import add_checksums, add_keys

_LOCK, _INPUTS = "lock", "inputs.json"
_OUR_NAMES = re.compile(r"lock|((inputs|manifest|case-\d{6}|accounts-\d{6}-\d{6})\.json|seed-\d+)(\.part)?")
_START_ANEW = "choose another output folder, or pass --restart to discard its finished days"
# Given the inputs that an earlier version stored, the keys of its cases in order; None if they cannot be told.
EarlierKeys = Callable[[Mapping[str, str]], Sequence[str] | None]


@contextmanager
def checkpoints_in(
    output: Path, inputs: Inputs, keys: Collection[str], earlier_keys: EarlierKeys, restart: bool
) -> Iterator[Checkpoints]:
    """Those of the study with these `inputs` and the cases of these `keys`. Without a finished day none stay."""
    folder, is_new = output / FOLDER, not output.exists()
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
            if restart or not case_files(folder):
                _clear(folder)
            earlier = _resumed(folder, inputs, keys, earlier_keys) if case_files(folder) else []
            studies = tuple(dict.fromkeys([_study(inputs.common), *earlier]))
            write_sealed(folder / _INPUTS, {"inputs": inputs.every, "common": list(inputs.common), "studies": studies})
            yield Checkpoints(folder, studies)
    finally:
        if not case_files(folder):
            _clear(folder)
            with suppress(OSError):
                (folder / _LOCK).unlink(missing_ok=True)
                (folder / _INPUTS).unlink(missing_ok=True)
                folder.rmdir()
                if is_new:
                    output.rmdir()


@contextmanager
def checkpoints_seen(
    output: Path, inputs: Inputs, keys: Collection[str], earlier_keys: EarlierKeys, scratch: Path
) -> Iterator[Checkpoints]:
    """As `checkpoints_in`, but on a copy in `scratch`, so that nothing changes and a run may be going on."""
    _require_ours(source := output / FOLDER)
    (copy := scratch / FOLDER).mkdir()
    # A case's file goes first, since the accounts that it counts on are older than it.
    for path in (*case_files(source), *source.glob("accounts-*.json"), *source.glob(_INPUTS)):
        shutil.copy(path, copy)
    (copy / _LOCK).touch()
    try:
        with checkpoints_in(scratch, inputs, keys, earlier_keys, restart=False) as checkpoints:
            yield checkpoints
    except InputError as error:
        raise InputError(str(error).replace(str(scratch), str(output))) from None


def _study(inputs: Mapping[str, str]) -> str:
    return digest(sorted(inputs.items()))


def _require_ours(folder: Path) -> None:
    """Where inputs.json is damaged, the names of the other files tell."""
    if not os.path.lexists(folder):
        return
    if folder.is_dir():
        names = {entry.name for entry in entries_of(folder)}
        if case_files(folder) and _LOCK in names:
            return
        if all(map(_OUR_NAMES.fullmatch, names)) and names not in ({_INPUTS}, {MANIFEST}):
            return
        if "inputs" in (read_sealed(folder / _INPUTS) or {}):
            return
    raise InputError(f"{folder} is in the way, and is not a study's; move it, or choose another output folder")


def _resumed(folder: Path, inputs: Inputs, keys: Collection[str], earlier_keys: EarlierKeys) -> list[str]:
    """Refuses another study, and brings earlier versions' files up to date. Returns the earlier digests of this one.

    A study with other cases is the same if nothing else has changed and it keeps at least one.
    """
    stored, today = read_sealed(folder / _INPUTS) or {}, _study(inputs.common)
    if not isinstance(before := stored.get("inputs"), dict) or ("studies" in stored) != (CHECKSUM in stored):
        found = {case.get("study") for case in map(read_sealed, case_files(folder)) if case}
        if found - {today, _study(inputs.every)}:
            raise InputError(f"{folder / _INPUTS} is damaged, and its days may be another study's; {_START_ANEW}")
        add_keys(folder, [_study(inputs.every)], today, earlier_keys(inputs.every) or ())
        return []
    now = inputs.every
    changed = [name for name in {**before, **now} if before.get(name) not in (now.get(name), UNREADABLE)]
    studies = list(stored.get("studies", [_study(before)]))
    if "common" not in stored:
        if (known := earlier_keys(before)) is None:
            raise _differs(folder, changed)
        if CHECKSUM not in stored:
            add_checksums(folder, _study(before))
        add_keys(folder, studies, today, known)
        return []
    if common := [name for name in changed if name in inputs.common or name in stored["common"]]:
        raise _differs(folder, common)
    if changed and set(Checkpoints(folder, tuple(studies)).stored_keys().values()).isdisjoint(keys):
        raise _differs(folder, changed)
    return studies


def _differs(folder: Path, changed: Sequence[str]) -> InputError:
    shown = ", ".join(changed[:5]) + " and more" * (len(changed) > 5)
    return InputError(f"{folder.parent} holds a study that differs from this one in {shown}; {_START_ANEW}")


def _clear(folder: Path) -> None:
    for entry in [entry for start in ("case-", "accounts-", "seed-", MANIFEST) for entry in folder.glob(f"{start}*")]:
        if _OUR_NAMES.fullmatch(entry.name):
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
