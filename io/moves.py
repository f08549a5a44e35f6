"""Moves of files that all happen or none. They are listed on disk first, so that a kill only puts them off."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from commonwatt.community.errors import InputError

Move = tuple[Path, Path]
STAGING, JOURNAL, LOCK = ".commonwatt-staging-", "moves.json", ".commonwatt.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with ExitStack() as held:
        # Some network disks have no locks.
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(folder / LOCK))
        yield


def move_all(moves: list[Move], work: Path) -> None:
    """Makes every move, or on any failure or interrupt undoes those made. All lie in the locked parent of `work`."""
    listed = [[path.relative_to(work.parent).as_posix() for path in move] for move in moves]
    (unfinished := work / f"{JOURNAL}.part").write_text(json.dumps({"format": 1, "moves": listed}), encoding="utf-8")
    unfinished.replace(work / JOURNAL)
    begun: list[Move] = []
    try:
        for move in moves:
            begun.append(move)
            _move(*move)
    except BaseException:
        for source, place in reversed(begun):
            if not os.path.lexists(source):
                place.rename(source)
        (work / JOURNAL).unlink()
        raise
    (work / JOURNAL).unlink()


def _move(source: Path, place: Path) -> None:
    place.parent.mkdir(parents=True, exist_ok=True)
    source.rename(place)


def finish_moves(folder: Path) -> None:
    """Waits for the moves under way in a folder, or makes those that a killed process left."""
    if _journals(folder):
        with locked(folder):
            replay_moves(folder)


def replay_moves(folder: Path) -> None:
    """The caller holds the folder's lock."""
    for journal in _journals(folder):
        work = journal.parent
        try:
            for source, place in _listed(journal):
                # The staging folder's end of a move tells whether it was made.
                if os.path.lexists(source) and not (work in place.parents and os.path.lexists(place)):
                    if os.path.lexists(place):
                        raise FileExistsError(f"{place} is in the way")
                    _move(source, place)
            journal.unlink()
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{folder}: a run was killed while it moved its files in, and that cannot be finished ({error}); "
                f"the rest of its files and the earlier ones are in {work}"
            ) from None
        shutil.rmtree(work, ignore_errors=True)


def _journals(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(folder.glob(f"{STAGING}*/{JOURNAL}"))
    return []


def _listed(journal: Path) -> list[Move]:
    """A folder may come from someone else, so no move may leave it."""
    folder = journal.parents[1]
    moves = [(folder / source, folder / place) for source, place in json.loads(journal.read_bytes())["moves"]]
    for path in (path for move in moves for path in move):
        if ".." in path.parts or not path.parent.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"{path} lies outside it")
    return moves
