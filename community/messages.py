"""Shortens long lists of warnings and faults."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from commonwatt.community.errors import CommonwattWarning

_SHOWN_APART = 3
# What differs between like messages: quoted names, files, a building's id, and numbers.
_PARTICULARS = re.compile(
    r"'[^']*'|\"[^\"]*\"|(?<!\S)\S*\.\w{1,7}(?=[,:)]|\s|$)|\bbuilding [^,:]+|\d+(?:[-+:.,e]+\d+)*"
)


def merged(messages: Iterable[str]) -> list[str]:
    """Each message once, in order. Of more than a few that differ only in particulars, the first stands for all."""
    distinct = list(dict.fromkeys(messages))
    if len(distinct) <= _SHOWN_APART:
        return distinct
    kinds: dict[str, list[str]] = {}
    for message in distinct:
        kinds.setdefault(_PARTICULARS.sub("", message), []).append(message)
    return [
        line
        for like in kinds.values()
        for line in (like if len(like) <= _SHOWN_APART else [f"{like[0]} (and {len(like) - 1:,} more like this)"])
    ]


@contextmanager
def merged_warnings() -> Iterator[None]:
    """Holds back our own warnings until the block has ended, even in an error, and then shows like ones as one."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CommonwattWarning)
            yield
    finally:
        for message in merged(str(each.message) for each in caught if each.category is CommonwattWarning):
            warnings.warn(message, CommonwattWarning, stacklevel=1)
        for each in (each for each in caught if each.category is not CommonwattWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
