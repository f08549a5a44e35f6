"""An output folder's hidden record of what commonwatt put in it. Anything else, or anything edited, is the user's."""

import hashlib
import json
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

from commonwatt.community.errors import InputError

RECORD = ".commonwatt.json"
# A scenario and a result may share a folder; neither replaces the other.
Role = Literal["result", "scenario"]
# How the names start of what a file manager drops into any folder that it shows.
LITTER = (".DS_Store", "._", ".directory", "Thumbs.db", "desktop.ini")
_FOOTER_BYTES = 1 << 16
_COPYING_SECONDS = 60


def read_record(folder: Path) -> dict[str, Any]:
    """The folder's record. One that is absent or damaged claims nothing."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return {key: part for key, part in record.items() if isinstance(part, dict)} if isinstance(record, dict) else {}


def write_record(folder: Path, record: dict[str, Any]) -> None:
    (folder / RECORD).write_text(json.dumps({"format": 1, **record}, indent=1) + "\n", encoding="utf-8")


def entries_of(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith(LITTER))


def is_subfolder(path: Path) -> bool:
    """A Parquet folder is one table, and has no record of its own."""
    return path.is_dir() and not path.is_symlink() and path.suffix != ".parquet"


def files_of(entry: Path) -> list[Path]:
    return entries_of(entry) if entry.is_dir() and not entry.is_symlink() else [entry]


def fingerprint(file: Path, role: Role) -> str:
    with file.open("rb") as stream:
        # Such a table can be huge, and whatever saves it again writes another footer.
        if role == "result" and file.suffix == ".parquet":
            stream.seek(max(file.stat().st_size - _FOOTER_BYTES, 0))
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_ours(file: Path, folder: Path, claimed: dict[str, str | None], role: Role) -> bool:
    if (name := file.relative_to(folder).as_posix()) not in claimed or not file.is_file():
        return False
    if claimed[name] is None:
        # The first release kept no fingerprints of results, but wrote the record last.
        return file.stat().st_mtime <= (folder / RECORD).stat().st_mtime + _COPYING_SECONDS
    return claimed[name] == fingerprint(file, role)


def lacks_fingerprint(entry: Path, role: Role) -> bool:
    """Whether it is claimed by name alone, so that an edit may have gone unseen."""
    folder = entry.parent.parent if entry.parent.suffix == ".parquet" else entry.parent
    claimed = read_record(folder).get(role, {})
    return any(claimed.get(file.relative_to(folder).as_posix(), "") is None for file in files_of(entry))


def refuse_unrecorded(folder: Path, names: Iterable[str], heads: Collection[str]) -> None:
    """Names all that is in the way where the record is lost. `heads` show that a folder once had one."""
    found = sorted(
        {name for name in names if os.path.lexists(folder / name)}, key=lambda name: (name not in heads, name)
    )
    exists = os.path.lexists(folder / RECORD)
    if found and (exists or found[0] in heads) and not read_record(folder):
        raise InputError(
            f"{folder / RECORD} is {'damaged' if exists else 'missing'}, so nothing shows what commonwatt wrote, "
            f"and {found[0]} is in the way; move {', '.join(found)} out of the folder, or choose another output folder"
        )


def refuse_foreign(entry: Path, role: Role) -> None:
    if not os.path.lexists(entry):
        return
    claimed = read_record(entry.parent).get(role, {})
    for file in files_of(entry):
        if not _is_ours(file, entry.parent, claimed, role):
            edited = file.relative_to(entry.parent).as_posix() in claimed
            fault = "has changed since" if edited else f"is not a {role} file as"
            raise InputError(
                f"{file} is in the way, and {fault} commonwatt wrote it; move it, or choose another output folder"
            )


def earlier_output(folder: Path, role: Role) -> Iterator[Path]:
    """Our files in a folder and below. Names come from the disk, so a record cannot point outside it."""
    claimed = read_record(folder).get(role, {})
    entries = {name.split("/")[0] for name in claimed}
    for entry in folder.iterdir():
        if entry.name not in entries:
            continue
        if is_subfolder(entry):
            yield from earlier_output(entry, role)
        else:
            yield from (file for file in files_of(entry) if _is_ours(file, folder, claimed, role))
