"""Columns that give each row's time zone, such as CET in winter and CEST in summer."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from commonwatt.io.reader import words
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.table import Column, Table
from commonwatt.io.reader.zones import DAY, is_abbreviation, offset_seconds, zone_in


def _gives_zones(column: Column) -> bool:
    if column.typed or not column.sample:
        return False
    if words.ZONE.found_in(column.name):
        return all(offset_seconds(cell) is not None or "/" in cell or _is_place(cell) for cell in column.sample)
    # Under any other header it takes both names of one zone.
    short = all(re.fullmatch(r"[A-Z]{3,4}", cell) and offset_seconds(cell) is not None for cell in column.sample)
    offsets = {offset_seconds(cell) or 0 for cell in column.sample} if short else set()
    return len(offsets) == 2 and max(offsets) - min(offsets) == 3600


def _is_place(cell: str) -> bool:
    return cell.startswith(("(UTC", "(GMT")) and zone_in(cell) is not None


def zone_columns(table: Table) -> list[Column]:
    """None, one, or one for the starts and one for the ends."""
    return list(filter(_gives_zones, table.columns))[:2]


def with_column_offsets(table: Table, fields: list[Stamps], local: tzinfo | None) -> list[Stamps]:
    if not (columns := zone_columns(table)):
        return fields

    def with_offsets(stamps: Stamps, column: Column) -> Stamps:
        known = {cell: offset_seconds(cell, local) for cell in column.groups}
        offsets = np.array([known[cell] for cell in column.text], dtype=np.float64)
        naive, names = np.isnan(stamps.offset), set(filter(is_abbreviation, known))
        abbreviated = stamps.abbreviated | (naive & ~np.isnan(offsets) & [cell in names for cell in column.text])
        return replace(stamps, offset=np.where(naive, offsets, stamps.offset), abbreviated=abbreviated)

    return [with_offsets(stamps, columns[-1 if at else 0]) for at, stamps in enumerate(fields)]


def across_changes(fields: list[Stamps]) -> list[Stamps]:
    """The end of the interval before a clock change may be on the new clock while its row names the old zone."""
    starts = fields[0]
    if np.isnan(starts.offset).any() or not np.ptp(starts.offset):
        return fields
    if len(fields) == 1:
        return [_in_line_with_neighbours(starts)]
    times, firsts = np.unique(starts.wall - starts.offset, return_index=True)
    ends = replace(fields[1], offset=fields[1].offset.copy())
    for at in np.flatnonzero(np.diff(starts.offset[firsts])).tolist():
        following = firsts[at + 1]
        before = (starts.wall - starts.offset == times[at]) & ((ends.wall - starts.wall[following]) % DAY == 0)
        ends.offset[before] = starts.offset[following]
    return [starts, ends]


def _in_line_with_neighbours(stamps: Stamps) -> Stamps:
    """A time beside a change takes the other offset where only that puts it halfway between its neighbours."""
    # Rows of several series may share each time.
    new = (np.diff(stamps.wall, prepend=np.nan) != 0) | (np.diff(stamps.offset, prepend=np.nan) != 0)
    rows, turn = np.flatnonzero(new), np.cumsum(new) - 1
    walls, offsets, mended = stamps.wall[rows], stamps.offset[rows], stamps.offset.copy()
    times = walls - offsets
    for change in np.flatnonzero(np.diff(offsets)).tolist():
        for at, other in ((change, change + 1), (change + 1, change)):
            if not 0 < at < len(rows) - 1:
                continue
            early, late = sorted(times[[at - 1, at + 1]])
            if not early < times[at] < late and 2 * (walls[at] - offsets[other]) == early + late:
                mended[turn == at] = offsets[other]
    return replace(stamps, offset=mended)
