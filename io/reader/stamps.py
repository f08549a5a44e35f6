"""What dates and times say, and whether their day or their month comes first."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, tzinfo
from functools import lru_cache
from math import nan
from typing import Literal

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Frozen, Indices, Mask
from commonwatt.io.reader.time_forms import LETTERS, moment_parts
from commonwatt.io.reader.words import key, month_number
from commonwatt.io.reader.zones import DAY, HOUR, both_readings, is_abbreviation, offset_seconds, winter_offset

DateOrder = Literal["day_first", "month_first", "year_first"]

_FIRST_DAY = date(1970, 1, 1).toordinal()


class Stamps(Frozen):
    """Times as written. `wall` counts seconds on the wall clock, and is NaN where a cell is no time."""

    wall: Array
    offset: Array  # NaN where none is written
    second_pass: Mask  # marked as the second pass through a repeated hour, as in 02:00b
    day_end: Mask  # written as 24:00
    abbreviated: Mask  # the offset is that of a name such as CET

    def take(self, rows: Indices) -> "Stamps":
        marks = (self.second_pass[rows], self.day_end[rows], self.abbreviated[rows])
        return Stamps(self.wall[rows], self.offset[rows], *marks)

    def without_offsets(self) -> "Stamps":
        return replace(self, offset=np.full(len(self.wall), nan), abbreviated=np.zeros(len(self.wall), dtype=bool))

    def winter_name_in_summer(self, zone: tzinfo | None) -> Mask:
        """Where all times bear the name of the zone's winter time, those that lie in its summer."""
        known = ~np.isnan(self.wall)
        if (
            zone is None
            or not known.any()
            or not (self.abbreviated & (self.offset == winter_offset(zone)))[known].all()
        ):
            return np.zeros(len(known), dtype=bool)
        wall = np.nan_to_num(self.wall)
        return np.asarray(known & (np.maximum(*both_readings(wall, zone)) < wall - self.offset))

    def moved(self, seconds: float | Array) -> "Stamps":
        return replace(self, wall=self.wall + seconds)


def parse_stamps(
    cells: Sequence[str], order: DateOrder | None, context: str, local: tzinfo | None = None
) -> tuple[Stamps, list[str]]:
    """The cells as times, with notes on what was inferred. `context` is text that may show the order of dates.

    `local` is the zone whose abbreviations come first.
    """
    parts = [moment_parts(cell) for cell in cells]
    dates = {part[0] for part in parts} - {""}
    notes: list[str] = []
    if order is None:
        order, notes = _date_order(dates, context, within_days=len(set(cells)) > 2 * len(dates))
    if any(re.match(r"00\d\d[-./]", text) for text in dates):
        notes.append("years written like 0014 are read as 2014")
    midnights = {text: _midnight(text, order) for text in dates} | {"": nan}
    day = np.array([midnights[part[0]] for part in parts], dtype=np.float64)
    clock = np.array([_clock_seconds(part[1]) for part in parts])
    offset = np.array([_offset(part[2], local) for part in parts], dtype=np.float64)
    second_pass = np.array(["b" in part[1].lower() for part in parts], dtype=bool)
    names = set(filter(is_abbreviation, {part[2] for part in parts}))
    abbreviated = np.array([part[2] in names for part in parts], dtype=bool)
    return Stamps(np.where(np.isinf(offset), nan, day + clock), offset, second_pass, clock == DAY, abbreviated), notes


@lru_cache(maxsize=256)
def _offset(text: str, local: tzinfo | None) -> float:
    seconds = offset_seconds(text, local) if text else nan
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
    if name := LETTERS.search(text):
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
