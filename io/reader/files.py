"""Finds the files that a name or a pattern stands for, and parses each once per process."""

import glob
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from difflib import get_close_matches
from pathlib import Path
from stat import S_ISDIR
from threading import RLock
from typing import Generic, TypeVar

from commonwatt.community.errors import InputError
from commonwatt.io.reader.formats import tables_of
from commonwatt.io.reader.reshaping import reshaped
from commonwatt.io.reader.table import Table, stacked
from commonwatt.io.reader.units import units_above
from commonwatt.io.reader.words import words

T = TypeVar("T")
# Path, size and time of change of each file: a file that is written again is parsed again.
Files = tuple[tuple[str, int, int], ...]


class _Refusal(str):
    """The message of an InputError."""


class Cache(Generic[T]):
    """Keeps what was used last, up to a number of bytes, and always the very last entry.

    A refusal is kept too, so that a faulty file which many buildings name is parsed once.
    """

    def __init__(self, most_bytes: int, size: Callable[[T], int]) -> None:
        self._most_bytes, self._size, self._bytes = most_bytes, size, 0
        self._entries: OrderedDict[Hashable, tuple[T | _Refusal, int]] = OrderedDict()
        self._lock = RLock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._entries:
                try:
                    value = make()
                    self._entries[key] = value, self._size(value)
                except InputError as error:
                    if isinstance(error.__context__, OSError):
                        raise
                    self._entries[key] = _Refusal(error), len(str(error))
                self._bytes += self._entries[key][1]
                while self._bytes > self._most_bytes and len(self._entries) > 1:
                    self._bytes -= self._entries.popitem(last=False)[1][1]
            self._entries.move_to_end(key)
            if isinstance(kept := self._entries[key][0], _Refusal):
                raise InputError(str(kept))
            return kept


def find_files(names: Sequence[str]) -> Files:
    """A name is a file, a pattern such as prices/*.csv, or a folder of Parquet parts."""
    found: list[tuple[str, int, int]] = []
    for name in names:
        try:
            status = os.stat(name)
        except (OSError, ValueError):
            found += find_files(_matches(name))
            continue
        if not S_ISDIR(status.st_mode):
            found.append((name, status.st_size, status.st_mtime_ns))
        elif parts := sorted(map(str, Path(name).glob("*.parquet"))):
            found += find_files(parts)
        else:
            raise InputError(f"{name}: this is a folder; name a file, or a pattern such as {Path(name) / '*.csv'}")
    return tuple(found)


def _matches(name: str) -> list[str]:
    path = Path(name)
    # Brackets in the name of a folder that exists are no pattern.
    folder = next((parent for parent in path.parents if os.path.isdir(parent)), Path())
    rest = path.relative_to(folder)
    if matches := [
        str(folder / each) for each in sorted(glob.glob(str(rest), root_dir=folder)) if (folder / each).is_file()
    ]:
        return matches
    if any(mark in name for mark in "*?"):
        raise InputError(f"{name}: no file matches this pattern")
    near = get_close_matches(rest.parts[0], os.listdir(folder), 1) if rest.parts and os.access(folder, os.R_OK) else []
    raise InputError(f"{name}: no such file" + (f"; did you mean {near[0]!r}?" if near else "; check the path"))


def parse(files: Files) -> list[Table]:
    """The tables in the files. Those with the same header and units are stacked into one."""
    alike: dict[Hashable, list[Table]] = {}
    for file, _, _ in files:
        tables = [piece for table in tables_of(file) for piece in reshaped(table)]
        if not tables:
            raise InputError(
                f"{file}: no row holds a date and a number; it needs a header and rows like 2024-03-12 08:30,1.5"
            )
        if len(files) == len(tables) == 1:
            return tables
        for table in tables:
            header = tuple(words(column.name) for column in table.columns)
            alike.setdefault((header, frozenset(units_above(table.preamble))), []).append(table)
    return [stacked(tables) for tables in alike.values()]
