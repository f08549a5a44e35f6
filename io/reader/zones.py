"""Time zones as files name them, and the step from wall-clock times to real ones."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.io.reader.words import words

DAY = 86400
HOUR = 3600
_EPOCH = datetime(1970, 1, 1)
# What each means outside a zone that has it as its own. Those with no usual meaning, such as IST, are left out.
_OFFSET_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west", "bst"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
    "jst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
_REGIONS = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    **dict.fromkeys(("EST", "EDT"), "America/New_York"),
    **dict.fromkeys(("CST", "CDT"), "America/Chicago"),
    **dict.fromkeys(("MST", "MDT"), "America/Denver"),
    **dict.fromkeys(("PST", "PDT"), "America/Los_Angeles"),
}
# As Windows lists them, after the winter offset.
_SPELLED_OUT = {
    "eastern time": "America/New_York",
    "central time": "America/Chicago",
    "mountain time": "America/Denver",
    "pacific time": "America/Los_Angeles",
    "atlantic time": "America/Halifax",
}
ZONE_NAME = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_]+){1,2}")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


@lru_cache(maxsize=64)
def own_abbreviations(zone: tzinfo | None) -> dict[str, float]:
    """What a zone calls its winter and its summer time, with their offsets."""
    if not isinstance(zone, ZoneInfo):
        return {}
    seasons = [datetime(2024, month, 1, tzinfo=zone) for month in (1, 7)]
    own = {each.tzname() or "": (each.utcoffset() or timedelta()).total_seconds() for each in seasons}
    if zone.key.startswith("Australia/"):
        # At home, AEST is EST.
        own |= {name.removeprefix("A"): seconds for name, seconds in own.items()}
    return {name: seconds for name, seconds in own.items() if is_abbreviation(name)}


def is_abbreviation(text: str) -> bool:
    """Whether it is the name of a local time, such as CET, and so says less than an offset."""
    name = text.strip("() ").upper()
    return len(name) > 2 and name.isalpha() and name not in ("UTC", "GMT")


def offset_seconds(text: str, local: tzinfo | None = None) -> float | None:
    """The offset that +01:00, UTC-5 or CEST stands for. The `local` zone's own abbreviations come first."""
    text = text.strip("() ")
    if text.upper() in own_abbreviations(local):
        return own_abbreviations(local)[text.upper()]
    if beside := re.fullmatch(r"[A-Z]{3,4}[ ,]*\(?((?:UTC|GMT)? ?[-+][\d:]+)|(.*\d)\)? \(?[A-Z]{3,4}", text):
        text = beside[1] or beside[2]
    if (found := _OFFSET.fullmatch(text)) and int(found[2]) <= 14:
        return int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60)
    hours = _OFFSET_HOURS.get(text.lower())
    return None if hours is None else hours * HOUR


def zone_named(name: str) -> tzinfo:
    """The zone that a `timezone` key names: Europe/Lisbon, UTC or a fixed offset."""
    if _OFFSET.fullmatch(name) and (seconds := offset_seconds(name)) is not None:
        return timezone(timedelta(seconds=seconds))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.lower(): zone for zone in available_timezones()}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    near = [zone for zone in known if zone.endswith(f"/{name.lower()}")] or get_close_matches(name.lower(), known, 1)
    example = known[near[0]] if near else "Europe/Lisbon"
    raise InputError(f"unknown time zone {name!r}; use a name like {example}, UTC or an offset like +01:00")


def zone_name_in(text: str) -> tzinfo | None:
    """The zone whose full name, such as Europe/Lisbon, is in the text."""
    for name in ZONE_NAME.findall(text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    return None


@lru_cache(maxsize=256)
def zone_in(text: str) -> tzinfo | None:
    """The zone that a header names, as in "MTU (CET/CEST)", "HourUTC" or "(UTC+01:00) Amsterdam, Berlin"."""
    if named := zone_name_in(text):
        return named
    names = (*words(text), *re.findall(r"\b[A-Z]{3}\b", text))
    regions = {name: ZoneInfo(_REGIONS[name]) for name in names if name in _REGIONS}
    found = re.search(r"(?:utc|gmt) ?[-+]\d[\d:]*(?P<second> ?/ ?(?:utc|gmt)? ?[-+]?\d)?", text, re.IGNORECASE)
    if found and not (regions and (len(regions) > 1 or found["second"])):
        fixed = zone_named(found[0].removesuffix(found["second"] or "").rstrip(":"))
        return _place_at(fixed, text[found.end() :]) or fixed
    return next(iter(regions.values()), UTC if {"utc", "gmt"} & set(names) else None)


def zone_meant(text: str, local: tzinfo | None) -> tzinfo | None:
    """The zone that a header names, where CST is China's time to someone in China."""
    usual = zone_in(text)
    is_own = own_abbreviations(local).keys() & set(re.findall(r"\b[A-Z]{3,4}\b", text))
    by_abbreviation = str(usual) in _REGIONS.values() and not zone_name_in(text) and not re.search(r"[-+]\d", text)
    return local if is_own and by_abbreviation and own_abbreviations(usual) != own_abbreviations(local) else usual


def _place_at(offset: tzinfo, text: str) -> tzinfo | None:
    """The zone of a place in the text, if the offset is its winter time."""
    if not (cities := {word for word in words(text) if len(word) > 3}):
        return None
    names = [zone for name, zone in _SPELLED_OUT.items() if name in text.lower()]
    names += sorted(zone for zone in available_timezones() if "/" in zone and zone.split("/")[-1].lower() in cities)
    return next((zone for zone in map(ZoneInfo, names) if is_winter_time_of(offset, zone)), None)


def winter_offset(zone: tzinfo) -> float:
    return min((zone.utcoffset(datetime(2024, month, 1)) or timedelta()).total_seconds() for month in (1, 7))


def is_winter_time_of(fixed: tzinfo, zone: tzinfo) -> bool:
    return {fixed.utcoffset(datetime(2024, month, 1)) for month in (1, 7)} == {timedelta(seconds=winter_offset(zone))}


def wall_text(wall: float) -> str:
    return f"{_EPOCH + timedelta(seconds=wall):%Y-%m-%d %H:%M}"


def _offset_at(wall: float, zone: tzinfo, fold: int) -> float:
    offset = zone.utcoffset((_EPOCH + timedelta(seconds=wall)).replace(fold=fold))
    return offset.total_seconds() if offset else 0.0


def both_readings(wall: Array, zone: tzinfo) -> tuple[Array, Array]:
    """Wall-clock seconds as epoch seconds, by the offset before a clock change and by the one after it.

    The two agree on an ordinary time. The first is the smaller in a repeated hour, the larger in a skipped one.
    """
    days, day_of = np.unique(wall // DAY, return_inverse=True)
    morning = np.array([_offset_at(day * DAY - 2 * HOUR, zone, 0) for day in days])[day_of]
    evening = np.array([_offset_at(day * DAY + DAY + 2 * HOUR, zone, 1) for day in days])[day_of]
    first, second = wall - morning, wall - morning
    changing = np.flatnonzero(morning != evening)
    times, time_of = np.unique(wall[changing], return_inverse=True)
    for fold, epochs in enumerate((first, second)):
        epochs[changing] = np.array([time - _offset_at(time, zone, fold) for time in times])[time_of]
    return first, second
