"""Some of a community's buildings: all but those left out, or a sample. They stay unread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from commonwatt.community.building import Building
from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import InputError
from commonwatt.community.faults import unknown_name
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters


def selected(
    everyone: BuildingSource, leave_out: Sequence[str], sample: int | None, seed: int | None
) -> BuildingSource:
    """The sample is drawn from those who are not left out. A larger one holds the smaller ones of the same seed."""
    kept = np.array(_positions_without(everyone, leave_out) if leave_out else range(len(everyone)))
    if sample is not None:
        if sample > len(kept):
            raise InputError(f"sample: {sample} is more than the {len(kept)} buildings that take part")
        kept = np.sort(kept[np.random.default_rng(seed).permutation(len(kept))[:sample]])
    runs = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
    return _Joined([everyone.part(int(run[0]), int(run[-1]) + 1) for run in runs])


def _positions_without(everyone: BuildingSource, leave_out: Sequence[str]) -> list[int]:
    ids = everyone.keys()
    for name in sorted(set(leave_out).difference(ids)):
        raise InputError(f"leave_out: {unknown_name('building', name, ids)}")
    gone = set(leave_out)
    if not (kept := [position for position, name in enumerate(ids) if name not in gone]):
        raise InputError("leave_out: no building would be left; leave out fewer")
    return kept


@dataclass(frozen=True, repr=False)
class _Joined(BuildingSource):
    parts: Sequence[BuildingSource]

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def __iter__(self) -> Iterator[Building]:
        return chain(*self.parts)

    def part(self, start: int, stop: int) -> BuildingSource:
        pieces = []
        for whole in self.parts:
            if max(start, 0) < min(stop, len(whole)):
                pieces.append(whole.part(max(start, 0), min(stop, len(whole))))
            start, stop = start - len(whole), stop - len(whole)
        return _Joined(pieces)

    def members(self, params: Parameters) -> list[Member]:
        return [member for part in self.parts for member in part.members(params)]
