"""Dates and times as text: which kind a cell holds, and what it says."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from math import nan
from typing import Literal

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.io.reader.words import key, month_number
from commonwatt.io.reader.zones import DAY, HOUR, offset_seconds

DateOrder = Literal["day_first", "month_first", "year_first"]

_NAME = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"\d{4}[-./] ?\d\d?[-./] ?\d\d?\.?|\d\d?[-./] ?\d\d?[-./] ?(?:\d{4}|\d\d)\.?|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    rf"|\d\d?\.?[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?(?:\d{{4}}|\d\d)|{_NAME} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    r"|(?:19|20)\d{6}(?=[T ]\d)"
)
_HALF = r"(?: ?(?:[ap]\.? ?m\.?|[abp]\b|uhr|h\b))?"
_CLOCK = rf"\d\d?[ab]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?{_HALF}|\d\d? ?[ap]m"
_LOOSE_CLOCK = rf"{_CLOCK}|\d\d?\.\d\d(?:\.\d\d)?|\d{{6}}|\d{{4}}|\d\d?h?"
_ZONE = r"z|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|\((?:utc|gmt)[-+][\d:]+\)|\(?(?-i:[A-Z]{3,4})\)?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_MOMENT = re.compile(
    rf"{_WEEKDAY}({_DATE})(?:(?:T|_|,? +(?:- |kl\.? |klo |at |um )?)({_LOOSE_CLOCK}) ?({_ZONE})?(?:\[[\w/]+\])?)?", re.I
)
_CLOCK_ALONE = re.compile(rf"(?!\d\d?:\d\d ?-\d\d?:\d\d$)(?:{_CLOCK}) ?(?:{_ZONE})?", re.I)
_HOURS_RANGE = re.compile(r"([01]\d|2[0-3]|\d)(?:\.(\d\d))?h? ?[-\u2013] ?([01]\d|2[0-4]|\d)(?:\.(\d\d))?h?")
_RANGE_MARK = re.compile(
    r"\s+(?:[-\u2013\u2014/~]|to|bis|tot|till?|[aà]|al|do)\s+|\s*[\u2013\u2014~]\s*|/(?=\d{4}-)|-(?=\d\d?[ab]?:\d\d)"
)
_LETTERS = re.compile(r"[^\W\d_]{3,}")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d|$)")
_FIRST_DAY = date(1970, 1, 1).toordinal()


class Stamps(Frozen):
    """Times as written. `wall` counts seconds on the wall clock, and is NaN where a cell is no time."""

    wall: Array
    offset: Array  # NaN where none is written
    second_pass: Mask  # marked as the second pass through a repeated hour, as in 02:00b
    day_end: Mask  # written as 24:00

    def take(self, rows: Indices) -> "Stamps":
        return Stamps(self.wall[rows], self.offset[rows], self.second_pass[rows], self.day_end[rows])

    def moved(self, seconds: float | Array) -> "Stamps":
        return replace(self, wall=self.wall + seconds)


def split_range(cell: str) -> tuple[str, str] | None:
    """The two ends of a "from - to" label."""
    if hours := _HOURS_RANGE.fullmatch(cell):
        return f"{hours[1]}:{hours[2] or '00'}", f"{hours[3]}:{hours[4] or '00'}"
    for mark in _RANGE_MARK.finditer(cell):
        first, last = cell[: mark.start()], cell[mark.end() :]
        if (kind := _point_kind(first)) and (other := _point_kind(last)) and (kind == "date") == (other == "date"):
            return first, last
    return None


@lru_cache(maxsize=1024)
def _point_kind(cell: str) -> str | None:
    if found := _MOMENT.fullmatch(cell):
        name = _LETTERS.search(found[1])
        return None if name and not month_number(name[0]) else "moment" if found[2] else "date"
    return "clock" if _CLOCK_ALONE.fullmatch(cell) else None


def time_kind(cell: str) -> str | None:
    """One of "moment", "date", "clock" and "range", or None."""
    if not 3 <= len(cell) <= 90:
        return None
    return _point_kind(cell) or ("range" if split_range(cell) else None)


def ends_in_a_second_time(cells: Sequence[str]) -> bool:
    """Whether the -05:00 of "2024-01-01 04:00-05:00" is the end of a range, and not an offset."""
    tails = {found[1] for cell in cells if (found := re.search(r" \d\d?:\d\d-(\d\d?:\d\d)$", cell))}
    return len(tails) > 2 or any(not 1 <= int(tail[:-3]) <= 12 for tail in tails)


def is_iso(cell: str) -> bool:
    return _ISO.match(cell) is not None


def parse_stamps(cells: Sequence[str], order: DateOrder | None, context: str) -> tuple[Stamps, list[str]]:
    """The cells as times, with notes on what was inferred. `context` is text that may show the order of dates."""
    parts = [_parts(cell) for cell in cells]
    dates = {part[0] for part in parts} - {""}
    notes: list[str] = []
    if order is None:
        order, notes = _date_order(dates, context, within_days=len(set(cells)) > 2 * len(dates))
    if any(re.match(r"00\d\d[-./]", text) for text in dates):
        notes.append("years written like 0014 are read as 2014")
    midnights = {text: _midnight(text, order) for text in dates} | {"": nan}
    day = np.array([midnights[part[0]] for part in parts], dtype=np.float64)
    clock = np.array([_clock_seconds(part[1]) for part in parts])
    offset = np.array([_offset(part[2]) for part in parts], dtype=np.float64)
    second_pass = np.array(["b" in part[1].lower() for part in parts], dtype=bool)
    return Stamps(np.where(np.isinf(offset), nan, day + clock), offset, second_pass, clock == DAY), notes


def _parts(cell: str) -> tuple[str, str, str]:
    found = _MOMENT.fullmatch(cell)
    return (found[1], found[2] or "0", found[3] or "") if found else ("", "0", "")


@lru_cache(maxsize=256)
def _offset(text: str) -> float:
    seconds = offset_seconds(text) if text else nan
    return np.inf if seconds is None else seconds


@lru_cache(maxsize=4096)
def _clock_seconds(text: str) -> float:
    digits = re.findall(r"\d\d?", text)
    hour, minute, second = (*map(int, digits[:3]), 0, 0)[:3]
    if fraction := re.search(r":\d\d:\d\d[.,](\d)", text):
        second += int(fraction[1]) >= 5
    if half := re.search(r"([ap])\.? ?m?\.?$", text.lower()):
        hour = hour if hour > 12 else hour % 12 + 12 * (half[1] == "p")
    seconds = hour * HOUR + minute * 60 + second
    return seconds if minute < 60 and second <= 60 and seconds <= DAY else nan


def _midnight(text: str, order: DateOrder) -> float:
    digits = re.findall(r"\d+", text)
    if len(digits) == 1:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if name := _LETTERS.search(text):
        year, month, day = int(digits[1]), month_number(name[0]), int(digits[0])
    elif len(digits[0]) == 4 or (order == "year_first" and len(digits[2]) < 4):
        year, month, day = map(int, digits)
    elif order == "month_first":
        month, day, year = map(int, digits)
    else:
        day, month, year = map(int, digits)
    year += 2000 * (year < 100)
    try:
        return (date(year, month, day).toordinal() - _FIRST_DAY) * DAY if 1900 < year < 2200 else nan
    except ValueError:
        return nan


def _proven_orders(dates: list[str]) -> dict[DateOrder, str]:
    orders: tuple[DateOrder, ...] = ("day_first", "month_first")
    return {
        order: text
        for text in dates
        for order, number in zip(orders, re.findall(r"\d+", text), strict=False)
        if int(number) > 12 and not np.isnan(_midnight(text, order))
    }


def _follow_each_other(days: Array) -> bool:
    distances = np.diff(np.unique(days))
    return len(distances) > 0 and bool(np.median(distances) == DAY)


def _date_order(dates: set[str], context: str, within_days: bool) -> tuple[DateOrder, list[str]]:
    texts = sorted(text for text in dates if re.fullmatch(r"\d\d?[-./] ?\d\d?[-./] ?\d+\.?", text))
    if not texts:
        return "day_first", []
    orders: tuple[DateOrder, ...] = ("day_first", "month_first", "year_first")
    days = {order: np.array([_midnight(text, order) for text in texts]) for order in orders}
    unbroken = [order for order in orders if _follow_each_other(days[order])]
    if unbroken == ["year_first"]:
        return "year_first", ["dates are read year first, the only order in which the days follow each other"]
    proven = _proven_orders(texts)
    if len(proven) > 1:
        raise InputError(f"the dates mix day first ({proven['day_first']}) and month first ({proven['month_first']})")
    if proven or np.array_equal(days["day_first"], days["month_first"], equal_nan=True):
        return next(iter(proven), "day_first"), []
    if pattern := re.search(r"\b(?:(dd?|tt|jj|gg)[-./]mm?|mm?[-./]dd?)[-./][yja]{2}", context, re.I):
        return "day_first" if pattern[1] else "month_first", []
    if len(nearby := _proven_orders(re.findall(r"\b\d\d?[-./]\d\d?[-./]\d{4}\b", context))) == 1:
        return next(iter(nearby)), []
    if all("." in text for text in texts) and not (within_days and unbroken == ["month_first"]):
        return "day_first", []
    if within_days and unbroken:
        name = unbroken[0].replace("_", " ")
        return unbroken[0], [f"dates are read {name}, the order in which the days follow each other"]
    example = texts[int((days["day_first"] != days["month_first"]).argmax())]
    raise InputError(
        f"the date {example} may have the day or the month first; "
        f"set {key('dates', 'day_first')} or {key('dates', 'month_first')}"
    )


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
