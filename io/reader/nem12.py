"""NEM12, Australia's meter data format: a 200 record names a channel, and each 300 record below it holds a day."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.io.reader.blocks import Row, Sheet
from commonwatt.io.reader.numbers import is_number
from commonwatt.io.reader.table import BrokenRow, Table, interval_table
from commonwatt.io.reader.zones import DAY

_MARKET_TIME = timezone(timedelta(hours=10))
# By the first letter of a channel's suffix. E is what the grid exports, and so what the building imports.
_DIRECTIONS = {"E": "Import", "B": "Export"}
_QUALITY = re.compile(r"[AEFNSV](\d\d)?")
_NULL = "N"
_TITLE_ROWS = 20
_FIELDS_TO_UPDATE_TIME = 3


@dataclass
class _Day:
    line: int
    values: list[str]
    updated: str


@dataclass
class _Channel:
    days: dict[float, list[_Day]] = field(default_factory=dict)
    broken: list[BrokenRow] = field(default_factory=list)


def _first_record(sheet: Sheet) -> int | None:
    """Titles may stand above it, and some portals leave out the 100 record that should come first."""
    rows = [row.cells for row in sheet.rows[:_TITLE_ROWS]]
    for at, (cells, below) in enumerate(pairwise([*rows, [""]])):
        has_header = cells[0] == "100" and "".join(cells[1:2]).upper() in ("NEM12", "NEM13")
        if has_header or (cells[0] == "200" and below[0] == "300" and len(below) > 24):
            return at
    return None


def is_nem12(sheet: Sheet) -> bool:
    return _first_record(sheet) is not None


def nem12_tables(sheet: Sheet) -> list[Table]:
    """A table for each channel of each meter."""
    channels = _channels(sheet)
    if not any(channel.days for channel in channels.values()):
        broken = next((str(row) for channel in channels.values() for row in channel.broken), None)
        raise InputError(broken or f"{sheet.part.file}: no 300 record holds interval data; ask for NEM12, not NEM13")
    several = len({meter for meter, _, _ in channels}) > 1
    tables = []
    for (meter, suffix, unit), channel in channels.items():
        name = " ".join(filter(None, [meter if several else "", suffix, _DIRECTIONS.get(suffix[:1]), f"({unit})"]))
        if channel.days:
            tables.append(_table(sheet, name, channel))
        elif channel.broken:
            raise InputError(str(channel.broken[0]))
    return tables


def _channels(sheet: Sheet) -> dict[tuple[str, str, str], _Channel]:
    channels: dict[tuple[str, str, str], _Channel] = {}
    channel, count, day = None, 0, None
    for row in sheet.rows[_first_record(sheet) :]:
        kind, place = row.cells[0], f"{sheet.part.file}, line {row.line}"
        if kind == "200":
            _, meter, _, _, suffix, _, _, unit, minutes = [*row.cells, *[""] * 9][:9]
            if not re.fullmatch(r"[1-9]\d?", minutes, re.ASCII) or 60 % int(minutes) or not unit:
                raise InputError(f"{place}: a 200 record needs a unit in field 8, and minutes such as 30 in field 9")
            channel = channels.setdefault((meter, suffix.upper(), unit.upper()), _Channel())
            count, day = 1440 // int(minutes), None
        elif kind == "300":
            if channel is None:
                raise InputError(f"{place}: no 200 record above this day names its meter; export the file again")
            day = _add_day(sheet, row, count, channel)
        elif kind == "400" and day and "".join(row.cells[3:4]).startswith(_NULL):
            if not re.fullmatch(r"[1-9]\d{0,3} [1-9]\d{0,3}", " ".join(row.cells[1:3]), re.ASCII):
                raise InputError(f"{place}: a 400 record needs its first and last interval in fields 2 and 3")
            for at in range(int(row.cells[1]) - 1, min(int(row.cells[2]), count)):
                day.values[at] = ""
        elif kind not in ("100", "400", "500", "900", "250", "550") and any(row.cells[1:]):
            raise InputError(f"{place}: {kind[:20]!r} is no NEM12 record; mend the line")
    return channels


def _add_day(sheet: Sheet, row: Row, count: int, channel: _Channel) -> _Day | None:
    values, after = row.cells[2 : 2 + count], [*row.cells[2 + count :], *[""] * 4]
    midnight = None
    if re.fullmatch(r"(19|20)\d{6}", "".join(row.cells[1:2])):
        with suppress(ValueError):
            midnight = datetime.strptime(row.cells[1], "%Y%m%d").replace(tzinfo=UTC).timestamp()
    has_all = len(values) == count and not is_number(after[0]) and not any(map(_QUALITY.fullmatch, values))
    if midnight is None or not has_all:
        fault = f"a 300 record needs a date like 20240312 and then {count} values; mend the line"
        channel.broken.append(BrokenRow(sheet.part, row.line, fault))
        return None
    day = _Day(row.line, [""] * count if after[0].startswith(_NULL) else values, after[_FIELDS_TO_UPDATE_TIME])
    channel.days.setdefault(midnight, []).append(day)
    return day


def _table(sheet: Sheet, name: str, channel: _Channel) -> Table:
    """Of a day that was sent again with corrections, the latest version counts."""
    lines, times, values = [], [], []
    for midnight, versions in channel.days.items():
        latest = max(day.updated for day in versions)
        for day in (day for day in versions if day.updated == latest):
            edges = np.linspace(midnight, midnight + DAY, len(day.values) + 1)
            lines += [day.line] * len(day.values)
            times.append([edges[:-1], edges[1:]])
            values += day.values
    table = interval_table(sheet.part, "NEM12", name, lines, np.hstack(times), values)
    return replace(table, separator=",", broken=[*sheet.broken, *channel.broken], format_zone=_MARKET_TIME)
