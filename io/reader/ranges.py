"""Rows that give both ends of their interval."""

from datetime import tzinfo

import numpy as np

from commonwatt.community.spec import Array, Mask
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.zones import DAY, HOUR, both_readings


def real_ends(starts: Array, first: Stamps, last: Stamps, zone: tzinfo) -> Array:
    """Epoch seconds, NaN where there is no end. One at a clock change may go by either of its two names."""
    length = last.wall - first.wall
    # 23:45 - 00:00 runs into the next day, and 00:00 - 00:14 means to take in the last minute.
    is_stray = (length + DAY > 4 * np.median(np.nan_to_num(length))) & ((length > 0).mean() > 0.9)
    extra = np.where(((length < -HOUR) & ~is_stray) | ((length == 0) & (first.wall % DAY == 0)), DAY, 0.0)
    extra += np.where(((length + extra) % 300 == 240) & (length + extra > 300), 60, 0)
    if (
        not (first.wall % DAY).any()
        and len(starts) > 1
        and np.isin(last.wall + DAY, first.wall).sum() > np.isin(last.wall + extra, first.wall).sum()
    ):
        extra = np.full(len(starts), float(DAY))
    wall, length = last.wall + extra, length + extra
    options = np.stack([*both_readings(np.nan_to_num(wall), zone), np.where(length <= HOUR, starts + length, np.nan)])
    soonest = np.where(options > starts, options, np.inf).min(axis=0)
    # The end of a wrong start is still a time, which may serve to mend it.
    ends = np.where(np.isnan(last.offset), np.where(np.isinf(soonest), options[0], soonest), wall - last.offset)
    return np.where(np.isnan(wall), np.nan, ends)


def mended(starts: Array, ends: Array, at_midnights: Mask, label: str | None) -> tuple[Array, Array, Mask]:
    """Mends a lone wrong end among regular starts, or the reverse, and says in which rows.

    An interval that is only too short may be true, and is mended only if `label` names the time to trust. A row that
    covers whole days and has its times `at_midnights` is a total and no mistake.
    """
    lengths = ends - starts
    total = at_midnights & (lengths >= DAY - HOUR) & ((lengths + HOUR) % DAY <= 2 * HOUR)
    new_ends = ends if label == "end" else _up_to_next(starts, ends, ~total, label == "start")
    new_starts = starts if label == "start" else -_up_to_next(-new_ends, -starts, ~total, label == "end")
    changed = ~np.isnan(starts) & ((new_starts != starts) | ((new_ends != ends) & ~np.isnan(new_ends)))
    return new_starts, new_ends, changed


def _up_to_next(starts: Array, ends: Array, eligible: Mask, also_short: bool) -> Array:
    rows = np.flatnonzero(eligible & ~np.isnan(starts))
    rows = rows[np.argsort(starts[rows], kind="stable")]
    if len(rows) < 3:
        return ends
    first, lengths = starts[rows], ends[rows] - starts[rows]
    # The first and the last row have one neighbour, which counts twice.
    steps, places = np.diff(first), np.arange(len(rows))
    before, after = np.abs(places - 1), len(rows) - 1 - np.abs(len(rows) - 2 - places)
    step = np.append(steps, steps[-1])
    regular = (step == np.append(steps[0], steps)) & (lengths[before] == step) & (lengths[after] == step)
    wrong = regular & (step > 0) & ((lengths != step) if also_short else (lengths > step) | ~(lengths > 0))
    ends = ends.copy()
    ends[rows[wrong]] = (first + step)[wrong]
    return ends
