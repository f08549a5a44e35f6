"""Series that are added up: those in a list, and registers that take turns, such as day and night."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.io.reader.readings import Reading

# The interval in which the tariff switches may have energy in both registers.
_SHARED_AT_MOST = 0.25


def _pieces(readings: Sequence[Reading]) -> tuple[Array, Array]:
    """The edges of all intervals, and between them a row of values for each series."""
    edges = np.unique(np.concatenate([each for reading in readings for each in (reading.starts, reading.ends)]))
    rows = []
    for reading in readings:
        source = np.maximum(reading.starts.searchsorted(edges[:-1], "right") - 1, 0)
        covered = (reading.starts[source] <= edges[:-1]) & (edges[:-1] < reading.ends[source])
        rows.append(np.where(covered, reading.values[source], np.nan))
    return edges, np.array(rows)


def _is_price(reading: Reading) -> bool:
    return reading.unit is not None and reading.unit.kind == "price"


def take_turns(readings: Sequence[Reading]) -> bool:
    """Whether seldom more than one of them has energy."""
    active = (np.abs(_pieces(readings)[1]) > 0).sum(axis=0)
    return not any(each.unit and each.unit.is_level for each in readings) and bool(
        (active > 1).sum() <= _SHARED_AT_MOST * (active > 0).sum()
    )


def fills_pauses(other: Reading, readings: Sequence[Reading]) -> bool:
    """Whether it has its energy while they have none, unlike their total or a part of one of them."""
    *theirs, own = np.abs(_pieces([*readings, other])[1]) > 0
    active = np.any(theirs, axis=0)
    apart = (own & active).sum() <= min(own.sum(), active.sum()) / 2
    return bool(own.any() and apart) and take_turns([*readings, other])


def added(name: str, readings: Sequence[Reading]) -> Reading:
    """The sum. A gap in one series is a gap in it, but for the blanks of a register that waits for its turn."""
    first = readings[0]
    if any(each.unit and each.unit.kind == "temperature" for each in readings):
        raise InputError(f"{first.file}: {name!r} adds up a temperature; name one column")
    if len({each.unit.kind == "co2" for each in readings if each.unit}) > 1:
        raise InputError(f"{first.file}: {name!r} adds emissions to something else; list columns of one kind")
    if len({_is_price(each) for each in readings if each.unit}) > 1:
        raise InputError(f"{first.file}: {name!r} adds a price to a power; list columns of one kind")
    edges, values = _pieces(readings)
    known = ~np.isnan(values)
    complete = known.all(axis=0)
    # Series that seldom meet take turns, unless one of them is simply short.
    switches = np.abs(np.diff(known.astype(np.int64), axis=1)).sum(axis=0)
    shared = known.sum(axis=0) > 1
    if shared.sum() <= min((switches > 0).sum() / 2, _SHARED_AT_MOST * len(shared)) and not known.all(axis=1).any():
        complete = known.any(axis=0)
    sums = np.where(complete, np.nansum(values, axis=0), np.nan)
    if not complete.any():
        raise InputError(f"{first.file}: the parts of {name!r} have values at no common time; choose other columns")
    return replace(
        first,
        name=name,
        starts=edges[:-1],
        ends=edges[1:],
        values=sums,
        facts=first.facts | {"sum of": ", ".join(each.name for each in readings)},
        faults={start: cause for each in reversed(readings) for start, cause in each.faults.items()},
        unreadable=[cell for each in readings for cell in each.unreadable],
        warnings=[warning for each in readings for warning in each.warnings],
        flaws=list(dict.fromkeys(flaw for each in readings for flaw in each.flaws)),
    )
