"""What the parties keep on disk: small files that change in one step, and a dated folder for each period."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result
from commonwatt.io.record import RECORD, read_record
from commonwatt.io.results import read_json
from commonwatt.pilot.periods import folder_name

# Inside a period's folder: the result with the final bill.
METERED = "metered"


def replace_file(path: Path, content: bytes) -> None:
    """After a power cut or on a full disk, the file is the old one or the new one. Only its owner may read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync(path.parent)


def sync_folder(folder: Path) -> None:
    """Makes a result outlast a power cut, before the state that it was made from is deleted."""
    for path in (*folder.iterdir(), folder, folder.parent):
        _sync(path)


def _sync(path: Path) -> None:
    # Windows opens no folder, and some file systems sync none.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def horizon_of(summary: dict[str, Any]) -> Horizon:
    return Horizon.model_validate(summary["horizon"])


def is_a_members(summary: dict[str, Any]) -> bool:
    return "member" in summary


def period_folders(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The results of a pilot that lie directly in a folder, with their summaries."""
    for path in sorted(folder.glob("[!.]*/summary.json")):
        summary = read_json(path)
        if path.parent.name != METERED and (is_a_members(summary) or "pilot" in summary) and "horizon" in summary:
            yield path.parent, summary


def members_periods(folder: object) -> list[Path]:
    """The dated folders in the output folder of a member's service. Any other folder has none."""
    if not isinstance(folder, str | os.PathLike) or not os.path.isdir(output := Path(os.path.expanduser(folder))):
        return []
    if any((output / name).exists() for name in ("summary.json", "community.yaml")):
        return []
    return [path for path, summary in period_folders(output) if is_a_members(summary)]


def refuse_sums(result: Result) -> None:
    """A coordinator's result has no member's plan or bill to audit or to draw."""
    if "pilot" in result.summary and "flows" not in result.tables:
        raise InputError(
            "this is a pilot coordinator's result, which holds sums only. `pilot statement` adds it up; `check` and "
            "`report` take a member's folder, or a rehearsal's"
        )


def free_folder(output: Path, period: Horizon) -> Path:
    """A dated folder that does not exist yet."""
    names = (folder_name(period) + f"-run{number}" * (number > 1) for number in count(1))
    return next(output / name for name in names if not (output / name).exists())


def keep_earlier(output: Path) -> None:
    """Copies the result in `output` to a dated folder inside it, so that the next one destroys no bill."""
    try:
        period = horizon_of(read_json(output / "summary.json"))
    except (InputError, KeyError, ValueError):
        return
    record = read_record(output)
    if any(read_record(kept) == record for kept in output.glob(f"{folder_name(period)}*")):
        return
    kept = free_folder(output, period)
    (draft := output / f".{kept.name}.new").mkdir(exist_ok=True)
    for file in (output / own for own in (*record.get("result", ()), RECORD)):
        if file.parent == output and file.is_file():
            shutil.copy2(file, draft)
    draft.rename(kept)
    sync_folder(kept)
