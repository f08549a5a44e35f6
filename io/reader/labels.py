"""Whether a row's time is the start or the end of its interval."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.io.reader import words
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.table import Table
from commonwatt.io.reader.timeline import Timeline
from commonwatt.io.reader.zones import DAY, both_readings, wall_text

_LABELS = f"{words.key('label', 'start')} or {words.key('label', 'end')}"


@dataclass(frozen=True)
class Placing:
    """What decides a row's interval, besides the file."""

    zone: tzinfo
    label: str | None
    price: bool = False
    instants: bool = False  # readings of a register, which have no length
    samples: bool = False  # powers, which may have been logged at uneven times
    by_register: str | None = None  # the label that a register beside the values shows
    void: tuple[int, ...] = ()  # rows around a skipped hour that hold nothing


def _by_day_edges(wall: Array, step: float) -> str | None:
    """Exports cover whole days: 00:00 to 23:45 are starts, and 00:15 to 24:00 are ends."""
    ordered = np.unique(wall)
    opening, closing = (min(np.diff(edge), default=step) for edge in (ordered[:4], ordered[-4:]))
    first, last = ordered[0] % DAY, ordered[-1] % DAY
    if first == opening % DAY and last == 0:
        return "end"
    for_start, for_end = first == 0 or last == DAY - closing, first == opening or last == 0
    return "start" if for_start and not for_end else None


def inferred_label(
    table: Table, timeline: Timeline, stamps: Stamps, times: Array, step: float, placing: Placing, warnings: list[str]
) -> tuple[str, str]:
    """The label and its evidence, where neither a key, the header nor a clock change gives it."""
    if placing.by_register:
        if timeline.clean and placing.by_register == "end":
            warnings.append(f"{table.file}: the times are read as ends, as the register shows; {_LABELS} overrules it")
        return placing.by_register, "the register beside it shows it"
    if stamps.day_end.any():
        return "end", "a day ends at 24:00"
    edges = _by_day_edges(stamps.wall, step) or _by_day_edges(timeline.stamps.wall, step)
    if timeline.clean or placing.price:
        if edges == "end" and not timeline.clean and np.isnan(stamps.offset).all():
            return "end", "the times run from one step after midnight to midnight"
        if edges == "end":
            warnings.append(
                f"{table.file}: the times are read as starts, but run up to midnight as ends do; set {_LABELS}"
            )
        return "start", "the column is named time" if timeline.clean else "as is usual for prices"
    real = np.sort(times[~np.isnan(times)])
    ends = np.concatenate([real[:4], real[-4:]])
    if edges is None and len(real):
        # Whole local days may be written in UTC.
        local = 2 * ends - both_readings(ends, placing.zone)[0]
        edges = _by_day_edges(local, step)
    if edges is None:
        first, last = wall_text(stamps.wall.min()), wall_text(stamps.wall.max())
        raise InputError(
            f"{table.file}: nothing shows whether the times ({first} to {last}) are the start or the end of each "
            f"interval; set {_LABELS}"
        )
    return edges, "inferred from where the first and last day are cut; `label` (--label) overrules it"
