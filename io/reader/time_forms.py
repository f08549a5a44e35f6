"""The ways in which a cell writes a date, a time of day or a range, and which of them it holds."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from commonwatt.io.reader.words import month_number
from commonwatt.io.reader.zones import DAY, HOUR, ZONE_NAME

LETTERS = re.compile(r"[^\W\d_]{3,}")
PVGIS_TIME = re.compile(r"((?:19|20)\d{6}):(\d{4})")
_LONGEST_CELL = 140
_NAME = r"[^\W\d_]{3,12}\.?"
_DATE = (
    r"\d{4}[-./] ?\d\d?[-./] ?\d\d?\.?|\d\d?[-./] ?\d\d?[-./] ?(?:\d{4}|\d\d)\.?|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    rf"|\d\d?\.?[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?(?:\d{{4}}|\d\d)|{_NAME} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    r"|(?:19|20)\d{6}(?=[T ]\d)"
)
_HALF = r"(?: ?(?:[ap]\.? ?m\.?|[abp]\b|uhr|h\b))?"
_CLOCK = rf"\d\d?[ab]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?{_HALF}|\d\d? ?[ap]m"
_LOOSE_CLOCK = rf"{_CLOCK}|\d\d?\.\d\d(?:\.\d\d)?|\d{{6}}|\d{{4}}|\d\d?h?"
_OFFSET = r"(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?"
_ZONE = r"z|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|\((?:utc|gmt)[-+][\d:]+\)|\(?(?-i:[A-Z]{3,4})\)?"
_WEEKDAY = r"[^\W\d_][^\s\d,:;_]*(?: feira| [^\W\d_]+(?=,))?"
_AT = r"(?:kl\.? ?|klo |at |um |godz\. ?)"
_MOMENT = re.compile(
    rf"(?:{_WEEKDAY},? )??({_DATE})(?:(?:T|_|,? +(?:- |{_AT})?)({_LOOSE_CLOCK}) ?({_ZONE})?(?:\[[\w/]+\])?)?", re.I
)
# Rarer forms, each with the common one that says the same.
_REWRITES = [
    (re.compile(pattern, re.I), common)
    for pattern, common in (
        (rf"^{PVGIS_TIME.pattern}$", r"\1 \2Z"),
        (r"^[(\[\uff08][^\W\d_]+\.?[)\]\uff09],? ?", ""),
        (r"^(\w{3} \w{3}) +(\d\d?) ([\d:]{8}(?: [A-Z]{3,4})?) (\d{4})$", r"\1 \2 \4 \3"),
        (rf"^({_DATE}),? ?(?:\({_WEEKDAY}\)|(?<= ){_WEEKDAY}(?=,? \d\d?:))", r"\1"),
        # An offset says all, so the zone's name before or after it can go.
        (rf"(:\d\d(?:\.\d+)?{_HALF}) ?({_OFFSET}|z) ?(?:[(\[][^\d]+[)\]]|(?<= )[a-z_/]+)$", r"\1 \2"),
        (rf"(:\d\d(?:\.\d+)?{_HALF}) \(?(?:[a-z_/]{{3,}}[ ,]*?)?\(?({_OFFSET})\)?$", r"\1 \2"),
        (rf" [(\[]?(?-i:{ZONE_NAME.pattern})[)\]]?$", ""),
        (r"(?:(?<=utc)|(?<=gmt)|(?<= )) (?=[-+]\d)", ""),
    )
]
_CLOCK_ALONE = re.compile(rf"(?!\d\d?:\d\d ?-\d\d?:\d\d$)(?:{_CLOCK}) ?(?:{_ZONE})?", re.I)
_HOURS_RANGE = re.compile(
    rf"(?:(?P<date>.{{6,}}?),? +)??{_AT}?(?P<first>[01]\d|2[0-3]|\d)(?:\.(?P<first_minute>\d\d))?h? ?[-\u2013] ?"
    r"(?P<last>[01]\d|2[0-4]|\d)(?:\.(?P<last_minute>\d\d))?(?: ?h| uhr)?",
    re.I,
)
_RANGE_MARK = re.compile(
    r"\s+(?:[-\u2013\u2014/~]|to|bis|tot|till?|[aà]|al|do)\s+|\s*[\u2013\u2014~]\s*|/(?=\d{4}-)|-(?=\d\d?[ab]?:\d\d)"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d|$)")


def _moment(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_CELL:
        return None
    if (found := _MOMENT.fullmatch(cell)) or len(cell) < 12:
        return found
    for pattern, common in _REWRITES:
        cell = pattern.sub(common, cell)
    return _MOMENT.fullmatch(cell)


def moment_parts(cell: str) -> tuple[str, str, str]:
    """The date, the time of day and the offset, as written. The date is empty if the cell is no time."""
    found = _moment(cell)
    return (found[1], found[2] or "0", found[3] or "") if found else ("", "0", "")


def _hours_range(cell: str) -> tuple[str, str] | None:
    """Such as 14-15 or "2024-02-05 Kl. 14-15". At a clock change an hour runs 02-02 or 01-03."""
    if ":" in cell or not (found := _HOURS_RANGE.fullmatch(cell)):
        return None
    first, last = (f"{found[end]}:{found[f'{end}_minute'] or '00'}" for end in ("first", "last"))
    if not found["date"]:
        return first, last
    is_hour = (int(found["last"]) - int(found["first"])) % 24 <= 2 and _point_kind(found["date"]) == "date"
    return (f"{found['date']} {first}", last) if is_hour else None


def split_range(cell: str) -> tuple[str, str] | None:
    """The two ends of a "from - to" label."""
    if len(cell) > _LONGEST_CELL:
        return None
    if hours := _hours_range(cell):
        return hours
    for mark in _RANGE_MARK.finditer(cell):
        first, last = cell[: mark.start()], cell[mark.end() :]
        if (kind := _point_kind(first)) and (other := _point_kind(last)) and (kind == "date") == (other == "date"):
            return first, last
    return None


@lru_cache(maxsize=1024)
def _point_kind(cell: str) -> str | None:
    if found := _moment(cell):
        name = LETTERS.search(found[1])
        return None if name and not month_number(name[0]) else "moment" if found[2] else "date"
    return "clock" if _CLOCK_ALONE.fullmatch(cell) else None


def time_kind(cell: str) -> str | None:
    """One of "moment", "date", "clock" and "range", or None."""
    if not 3 <= len(cell) <= _LONGEST_CELL:
        return None
    # The -15 of "2024-02-05 14-15" would pass for an offset.
    if "-" in cell[-7:] and _hours_range(cell):
        return "range"
    return _point_kind(cell) or ("range" if split_range(cell) else None)


def ends_in_a_second_time(cells: Sequence[str]) -> bool:
    """Whether the -05:00 of "2024-01-01 04:00-05:00" is the end of a range, and not an offset."""
    tails = {found[1] for cell in cells if (found := re.search(r" \d\d?:\d\d-(\d\d?:\d\d)$", cell))}
    return len(tails) > 2 or any(not 1 <= int(tail[:-3]) <= 12 for tail in tails)


def seconds_in(cell: str) -> int:
    """The length that a cell such as 15min, 1 h, PT30M, 60 or 900 gives an interval of up to an hour, or 0."""
    if not (found := re.fullmatch(r"(?:pt)?([0-9]{1,4}) ?(m|min\w*\.?|h|hr|hour|s|sec\w*)?", cell.lower())):
        return 0
    count = int(found[1])
    seconds = count * {"m": 60, "h": HOUR, "s": 1}[(found[2] or ("m" if count <= 60 else "s"))[0]]
    return seconds if seconds >= 300 and HOUR % seconds == 0 else 0


def is_iso(cell: str) -> bool:
    return _ISO.match(cell) is not None


def numeric_time_kind(cell: str) -> str | None:
    """Which count of time a bare number could be."""
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(([01]\d|2[0-4])([0-5]\d){0,2})?", cell):
        return "digits"
    if re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.\d+)?", cell):
        return "epoch"
    return "serial" if re.fullmatch(r"(3[6-9]|4\d|5[0-4])\d{3}([.,]\d+)?", cell) else None


def numeric_time_text(cell: str) -> str:
    """Packed digits, a Unix time or a spreadsheet's day number, written out."""
    kind = numeric_time_kind(cell)
    if kind == "digits":
        return f"{cell[:4]}-{cell[4:6]}-{cell[6:8]} {cell[8:]}".strip()
    if kind == "epoch":
        return f"{np.datetime64(int(cell[:10]), 's')}Z"
    if kind == "serial":
        seconds = round(float(cell.replace(",", ".")) * DAY)
        return str(np.datetime64("1899-12-30T00:00:00") + seconds).removesuffix("T00:00:00")
    return cell
