"""A market's warnings."""

import warnings
from collections.abc import Iterable

from commonwatt.community.errors import CommonwattWarning

# Notes of one kind name their car first and end in the same words.
_TELLING_WORDS = 5


def warn(message: str) -> None:
    warnings.warn(message, CommonwattWarning, stacklevel=3)


def warn_once_of_each_kind(notes: Iterable[str]) -> None:
    kinds: dict[tuple[str, ...], list[str]] = {}
    for note in dict.fromkeys(notes):
        kinds.setdefault(tuple(note.split()[-_TELLING_WORDS:]), []).append(note)
    for first, *more in kinds.values():
        warn(f"{first}; and {len(more):,} more like it" if more else first)
