"""The clock changes that a file's own times show, and the zone that agrees with them."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.io.reader.stamps import Stamps
from commonwatt.io.reader.table import Table
from commonwatt.io.reader.timeline import Timeline
from commonwatt.io.reader.words import key
from commonwatt.io.reader.zones import DAY, HOUR, both_readings, is_winter_time_of, wall_text, winter_offset, zone_named

NEEDS_ZONE = (
    f"the times have no offset and the file names no time zone; set it, as in {key('timezone', 'Europe/Lisbon')}"
)
# One zone for each rule. All of them change on a Sunday.
_RULES = {
    "Europe/Brussels": "Europe",
    "Europe/Lisbon": "Europe",
    "Europe/Athens": "Europe",
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
    "Pacific/Auckland": "New Zealand",
}
_SUNDAY = 3  # days since 1970, modulo 7
_RARE = 0.005


class Change(NamedTuple):
    """The hour from `wall` on is skipped, or else repeated."""

    wall: float
    skips: bool
    zone: tzinfo


class Sign(NamedTuple):
    """A change that the rows show. One missing hour is not `certain`, since an outage looks the same."""

    change: Change
    certain: bool


@lru_cache(maxsize=8192)
def _change_on(day: float, zone: tzinfo) -> Change | None:
    hours = day * DAY + HOUR * np.arange(24.0)
    first, second = both_readings(hours, zone)
    at = int((first != second).argmax())
    return Change(hours[at], bool(first[at] > second[at]), zone) if abs(first[at] - second[at]) == HOUR else None


def _changes(wall: Array, zone: tzinfo) -> list[Change]:
    days = np.unique(wall // DAY)
    lengths = both_readings((days + 1) * DAY - 1, zone)[1] - both_readings(days * DAY - 1, zone)[1]
    return list(filter(None, (_change_on(day, zone) for day in days[lengths != DAY].tolist())))


def _keeps_one_offset(zone: tzinfo) -> bool:
    return is_winter_time_of(zone, zone)


def _sign(change: Change, starts: Array, ends: Array | None) -> Sign | None:
    near = np.abs(starts - change.wall) <= 3 * HOUR
    times, counts = np.unique(starts[near], return_counts=True)
    step = np.diff(times).min(initial=DAY)
    if change.skips and ends is not None:
        spanning = (starts[near] < change.wall) & (ends[near] % DAY == (change.wall + HOUR) % DAY)
        if spanning.any() and step <= HOUR and change.wall - step in starts[near][spanning]:
            return Sign(change, True)
    if HOUR % step or step < 60:
        return None
    count = dict(zip(times.tolist(), counts.tolist(), strict=True))
    # An end label may name the change by the old clock, by the new one, or in spring by both.
    for first, last in ((0, HOUR), (step, HOUR + step), *([(step, HOUR)] if change.skips and step < HOUR else [])):
        before, *hour, after = (count.get(change.wall + at, 0) for at in np.arange(first - step, last + step, step))
        if before and before == after and set(hour) == {0 if change.skips else 2 * before}:
            return Sign(change, not change.skips or (last - first < HOUR and len(hour) > 1))
    return None


def _sign_in_periods(change: Change, midnights: Array) -> Sign | None:
    """The day has an hour's periods fewer, or more, than a whole day of some usual step."""
    day = change.wall // DAY * DAY
    hours = 23 if change.skips else 25
    per_hour = (midnights == day).sum() / hours
    usual = [(midnights == day + beside).sum() / 24 for beside in (-DAY, DAY)]
    fits = per_hour in usual if any(usual) else per_hour in (1, 2, 4, 12)
    return Sign(change, not change.skips) if per_hour and fits else None


def _signs(changes: Iterable[Change], timeline: Timeline, rows: Indices) -> list[Sign]:
    if timeline.periods is not None:
        return list(filter(None, (_sign_in_periods(change, timeline.stamps.wall[rows]) for change in changes)))
    ends = timeline.ends.wall[rows] if timeline.ends else None
    starts = timeline.stamps.wall[rows]
    return list(filter(None, (_sign(change, starts, ends) for change in changes)))


def _stated_offset(timeline: Timeline) -> tzinfo | None:
    """The one offset that the file gives for all of its times."""
    offsets = timeline.stamps.offset
    if np.isnan(offsets).all():
        return timeline.zone if timeline.zone and _keeps_one_offset(timeline.zone) else None
    return timezone(timedelta(seconds=offsets[0])) if (offsets == offsets[0]).all() else None


def zoned(table: Table, timeline: Timeline, given: str | None, home: str | None) -> tuple[Timeline, tzinfo]:
    """The zone of times without an offset. The file's word comes first, unless its own clock changes belie it."""
    wanted = zone_named(given) if given else None
    if (stated := _stated_offset(timeline)) and timeline.periods is None:
        local = wanted or (zone_named(home) if home else None)
        in_summer = timeline.stamps.winter_name_in_summer(local)
        zone = (local if in_summer.any() else wanted) or timeline.zone or stated
        signs = _signs(_changes(timeline.stamps.wall, zone), timeline, np.arange(len(table.lines)))
        is_winter_name = bool(winter_offset(stated)) and is_winter_time_of(stated, zone)
        if any(sign.certain or is_winter_name for sign in signs):
            note = f"the file says {stated} throughout, but its clock changes as in {zone}, which is used"
            return _without_offsets(timeline, zone, note), zone
        if in_summer.any():
            note = winter_name_note(zone, as_local=bool(in_summer.all()))
            if in_summer.all():
                return _without_offsets(timeline, zone, note), zone
            timeline = replace(timeline, zone_doubt=note)
    if wanted and (doubt := _foreign_name_note(timeline.stamps, wanted)):
        timeline = replace(timeline, zone_doubt=doubt)
    # CET may or may not mean summer time too, so it yields to its winter offset.
    if timeline.zone and not (wanted and is_winter_time_of(wanted, timeline.zone)):
        return timeline, timeline.zone
    if table.format_zone and not (wanted and _is_fixed_near(wanted, table.format_zone)):
        return replace(timeline, zone=table.format_zone), table.format_zone
    if timeline.is_naive and not (given or home):
        raise InputError(f"{table.file}: {NEEDS_ZONE}")
    return timeline, zone_named(given or home or "UTC")


def _offset_text(seconds: float) -> str:
    return f"{'-' if seconds < 0 else '+'}{abs(seconds) // HOUR:02.0f}:{abs(seconds) % HOUR / 60:02.0f}"


def winter_name_note(zone: tzinfo, as_local: bool) -> str:
    offset = _offset_text(winter_offset(zone))
    fault = f"summer dates bear the name of the winter time of {zone}"
    if as_local:
        return f"{fault}, and are read by its summer clock; if they keep {offset} all year, set that as `timezone`"
    return f"{fault}, and are read at {offset}, since no clock change shows; that offset as `timezone` confirms it"


def _foreign_name_note(stamps: Stamps, wanted: tzinfo) -> str | None:
    """For an abbreviation that overrules the `timezone` given."""
    offsets = set(stamps.offset[stamps.abbreviated & ~np.isnan(stamps.wall)].tolist())
    if not offsets or offsets & {winter_offset(wanted), winter_offset(wanted) + HOUR * (not _keeps_one_offset(wanted))}:
        return None
    return f"the zone's abbreviation beside the times is none of {wanted}, and is read as {_offset_text(min(offsets))}"


def _is_fixed_near(zone: tzinfo, usual: tzinfo) -> bool:
    """Whether it is a neighbour without summer time, as Perth is to the east of Australia."""
    return _keeps_one_offset(zone) and abs(winter_offset(zone) - winter_offset(usual)) <= 2 * HOUR


def _without_offsets(timeline: Timeline, zone: tzinfo, why: str) -> Timeline:
    ends = timeline.ends and timeline.ends.without_offsets()
    return replace(timeline, stamps=timeline.stamps.without_offsets(), ends=ends, zone=zone, zone_doubt=why)


class Clock:
    """A table's times, held against the zone that they are read in."""

    def __init__(self, table: Table, timeline: Timeline, zone: tzinfo) -> None:
        self._file, self._timeline = table.file, timeline
        stated, wall = _stated_offset(timeline), timeline.stamps.wall
        self._is_stated, self._zone = stated is not None, stated or zone
        readable = stated or np.isnan(timeline.stamps.offset).all()
        self._own = _changes(wall, self._zone) if readable else []
        sundays = np.unique(wall // DAY).tolist() if readable else []
        changes = (_change_on(day, ZoneInfo(name)) for day in sundays if day % 7 == _SUNDAY for name in _RULES)
        self._others = [each for each in changes if each and each[:2] not in [own[:2] for own in self._own]]

    def _found(self, changes: list[Change], rows: Indices, numbers: Array, share: float = _RARE) -> list[Sign]:
        """What the rows with a value show, or else those whose value is no stand-in for a skipped hour."""
        known = rows[~np.isnan(numbers[rows])]
        signs = _signs(changes, self._timeline, known)
        if signs or self._is_stated or not changes or self._timeline.periods is not None:
            return signs
        real = known[~_stand_ins(numbers[known], share)]
        skips = [change for change in changes if change.skips and len(real) < len(known)]
        return [Sign(sign.change, False) for sign in _signs(skips, self._timeline, real)]

    def may_change_at(self, row: int) -> bool:
        """Whether the row has no offset and lies at night, when clocks change."""
        stamps = self._timeline.stamps
        return bool(np.isnan(stamps.offset[row]) and not 4 * HOUR < stamps.wall[row] % DAY < 23 * HOUR)

    def is_local(self, rows: Indices, numbers: Array, is_price: bool) -> bool:
        """Whether the rows show any of the zone's changes, so that no fixed offset can be right."""
        # Markets that give every day 24 hours copy a price, and prices repeat by themselves more often.
        return bool(self._found(self._own, rows, numbers, 10 * _RARE if is_price else _RARE))

    def check(self, rows: Indices, numbers: Array) -> list[str]:
        """Refuses a zone that the rows contradict, and warns of one that they put in doubt."""
        if not self._others or not (signs := self._found(self._others, rows, numbers)):
            return []
        explained = {sign.change.wall // DAY for sign in self._found(self._own, rows, numbers)}
        signs = [sign for sign in signs if sign.change.wall // DAY not in explained]
        remedy = "set `timezone` (--timezone) to the zone of the place where it was recorded, by name"
        # A zone that the file states can be overruled only by what the times show without their values.
        if certain := [sign for sign in signs if sign.certain and not (self._is_stated and sign.change.skips)]:
            raise InputError(f"{self._fault(certain[0].change)}; {remedy}")
        likely = [sign.change for sign in signs if self._may_be_mistaken_for(sign.change.zone)]
        return [f"{self._fault(likely[0])}; unless that is an outage, {remedy}"] if likely else []

    def _may_be_mistaken_for(self, zone: tzinfo) -> bool:
        own = winter_offset(self._zone)
        return _keeps_one_offset(self._zone) and (own == 0 or abs(own - winter_offset(zone)) <= 3 * HOUR)

    def _fault(self, change: Change) -> str:
        day = wall_text(change.wall)[:10]
        return (
            f"{self._file}: the times {'skip' if change.skips else 'repeat'} an hour on {day}, just when clocks change "
            f"in {_RULES[str(change.zone)]}, but are read in {self._zone}, whose clock does not change then"
        )


def _stand_ins(values: Array, share: float) -> Mask:
    """Zeros and copies of the value before, which exports put in a skipped hour. Where common, they show nothing."""
    suspect = (values == 0) | np.append(False, values[1:] == values[:-1])[: len(values)]
    return np.asarray(suspect & (suspect.sum() <= max(share * len(values), min(4, len(values) / 20))))
