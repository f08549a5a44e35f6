"""Brings the checkpoints of earlier versions up to date. A file that is left as it was then counts as damaged."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import combinations, islice
from math import isclose
from pathlib import Path
from typing import Any

from commonwatt.community.settlement.bills import COST_LINES
from commonwatt.studies.checkpoints import CONTENTS, case_files, contents_of, slot_of
from commonwatt.studies.contents import UNREADABLE
from commonwatt.studies.days import Carry
from commonwatt.studies.identity import Inputs, input_name
from commonwatt.studies.sealed import CHECKSUM, digest, read_sealed, write_sealed
from commonwatt.studies.spec import SWEPT_KEYS, Study

_MOST_TRIES = 20_000


def add_checksums(folder: Path, study: str) -> None:
    for path in case_files(folder):
        if (stored := read_sealed(path)) and CHECKSUM not in stored and _adds_up(stored):
            write_sealed(path, stored | {"study": study})
    for generated in folder.glob("seed-*[0-9]"):
        write_sealed(generated / CONTENTS, {"files": contents_of(generated)})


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


def add_keys(folder: Path, studies: Collection[str], today: str, keys: Sequence[str]) -> None:
    """A file without a key is named for its case's number. `keys` are those of the cases then."""
    for path in case_files(folder):
        stored = read_sealed(path) or {}
        is_sound = stored.pop(CHECKSUM, None) and stored["study"] in studies and 0 < slot_of(path) <= len(keys)
        if is_sound and "key" not in stored:
            write_sealed(path, stored | {"study": today, "key": keys[slot_of(path) - 1]})


def earlier_study(study: Study, before: Mapping[str, str], inputs_of: Callable[[Study], Inputs]) -> Study | None:
    """The study that stored the inputs `before`, if it is this one, perhaps with fewer swept values.

    Those versions kept only a digest of each list, so shorter lists are tried until one has that digest.
    """
    for key in (*SWEPT_KEYS, "sweep"):
        now, then = getattr(study, key), before.get(input_name(key))
        if then is None:
            study = study._trusted_copy({key: Study.model_fields[key].default})
        elif now is not None:
            lists = now if key == "sweep" else {key: now}
            tried = (each if key == "sweep" else each[key] for each in islice(_shorter(lists), _MOST_TRIES))
            study = study._trusted_copy({key: next((own for own in tried if digest(own) == then), now)})
    found = inputs_of(study).every
    return study if all(before.get(name) in (found.get(name), UNREADABLE) for name in {**before, **found}) else None


def _shorter(lists: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, tuple[Any, ...]]]:
    """The lists as they are, then without any one value, then without any two, and so on."""
    places = [(name, k) for name, own in lists.items() for k in range(len(own))]
    for count in range(len(places) - len(lists) + 1):
        for gone in combinations(places, count):
            yield {
                name: tuple(each for k, each in enumerate(own) if (name, k) not in gone) for name, own in lists.items()
            }
