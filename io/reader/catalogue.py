"""The series that a table holds, whether in columns or in mixed rows, and how a name picks among them."""

import re
from datetime import tzinfo
from functools import cached_property
from itertools import groupby

import numpy as np

from commonwatt.community.spec import Frozen, Indices, Mask
from commonwatt.io.reader import words
from commonwatt.io.reader.clock_changes import Clock
from commonwatt.io.reader.intervals import Intervals, place_rows
from commonwatt.io.reader.labels import Placing
from commonwatt.io.reader.table import Column, Table, same_name
from commonwatt.io.reader.time_forms import seconds_in
from commonwatt.io.reader.timeline import Timeline
from commonwatt.io.reader.units import is_bare_unit, unit_in
from commonwatt.io.reader.zones import both_readings

# Beside a meter's columns these are read only when they are asked for.
_WEATHER = ("temperature", "co2")
_CALENDAR = (words.YEAR, words.MONTH, words.DAY, words.HOUR, words.MINUTE, words.TIME, words.START, words.END)
_RESULT_KEYS = ("building", "device")


class Entry(Frozen):
    """One series: a column, in all rows or in the rows of one `group`."""

    name: str
    catalogue: "Catalogue"
    column: Column
    group: str
    rows: Indices

    @property
    def place(self) -> str:
        return f"{self.catalogue.table.file}: column {self.name!r}"


class Catalogue:
    """`zone` is the one that times without an offset are in."""

    def __init__(self, table: Table, timeline: Timeline, zone: tzinfo) -> None:
        self.table, self.timeline, self.zone = table, timeline, zone
        self._all_rows = np.arange(len(table.lines))
        self._by_name = {column.name: column for column in table.columns}
        self._placed: dict[tuple[str, Placing], Intervals] = {}

    def intervals(self, entry: Entry, placing: Placing) -> Intervals:
        """Worked out once for all the columns that share rows."""
        if (entry.group, placing) not in self._placed:
            self._placed[entry.group, placing] = place_rows(self.table, self.timeline, entry.rows, placing)
        return self._placed[entry.group, placing]

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.table, self.timeline, self.zone)

    @cached_property
    def durations(self) -> list[Column]:
        """The columns that give each row's length, as 15min, PT1H or a number under such a header."""
        named = [each for each in self._numbers if words.DURATION.found_in(each.name)]
        fitting = {*named, *self.texts}
        return [
            each for each in self.table.columns if each in fitting and each.sample and all(map(seconds_in, each.sample))
        ]

    @cached_property
    def _near_change(self) -> tuple[Mask, Mask]:
        """The rows without an offset that touch a repeated hour, and a skipped one."""
        stamps = self.timeline.stamps
        naive = np.isnan(stamps.offset)
        pairs = [both_readings(stamps.wall - back, self.zone) for back in (0, 1)]
        shift = np.array([second - first for first, second in pairs])
        return naive & (shift > 0).any(axis=0), naive & (shift < 0).any(axis=0)

    @cached_property
    def around_skipped_hour(self) -> list[int]:
        return [int(row) for row in np.flatnonzero(self._near_change[1])]

    @cached_property
    def moments(self) -> Indices:
        """The rank of each row's time as written."""
        stamps, periods = self.timeline.stamps, self.timeline.periods
        moments = stamps.wall - np.nan_to_num(stamps.offset) + (0 if periods is None else periods)
        return np.asarray(np.unique(moments, return_inverse=True)[1])

    @cached_property
    def _allowed(self) -> Indices:
        """How often each row's time may come in one series."""
        periods, wall = self.timeline.periods, self.timeline.stamps.wall
        if periods is None:
            return 1 + self._near_change[0]
        (morning, _), (night, _) = both_readings(wall, self.zone), both_readings(wall + 86400, self.zone)
        return np.asarray(1 + ((night - morning > 86400) & (periods > 1) & (periods <= periods.max() / 5)))

    def _repeats(self, keys: list[Column]) -> int:
        codes = self.moments
        for column in keys:
            codes = np.unique(codes * len(column.groups) + _codes(column), return_inverse=True)[1]
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        return int(np.maximum(counts - self._allowed[firsts], 0).sum())

    @cached_property
    def texts(self) -> list[Column]:
        return [each for each in self.table.columns if each.kind == "text" and each not in self.timeline.columns]

    @cached_property
    def _block(self) -> Column:
        """Which block or sheet of its file each row is in."""
        names = []
        for _, parts in groupby(self.table.parts, lambda part: part.file):
            titles = [part.title for part in parts]
            told_apart = len(set(titles)) == len(titles)
            names += [title if title and told_apart else f"block {at}" for at, title in enumerate(titles, 1)]
        return Column("block", [names[at] for at in self.table.part_of.tolist()])

    @cached_property
    def keys(self) -> list[Column]:
        """The columns that tell the rows of one series from those of another."""
        parts = self.table.parts
        blocks = [self._block] if len(parts) > len({part.file for part in parts}) else []
        named = [self._by_name[name] for name in _RESULT_KEYS if name in self._by_name]
        keys = [each for each in named if len(each.groups) == 1 or self._repeats([]) or each.kind == "text"]
        keys += [each for each in self.texts + blocks if each not in keys and _never_one_series(each)]
        if repeats := self._repeats(keys):
            others = [each for each in self._numbers if self._may_name(each)]
            options = [each for each in self.texts + others if not words.NOT_A_SERIES.found_in(each.name)]
            options = [each for each in options if 1 < len(each.groups) <= max(len(self._all_rows) / 2, 2)]
            options += blocks if self._repeats(self._numbers) < repeats else []
            while repeats and options:
                best = min(options, key=lambda each: (self._repeats([*keys, each]), len(each.groups)))
                if (left := self._repeats([*keys, best])) == repeats:
                    break
                keys, repeats = [*keys, best], left
        # A unit or a direction that goes with another key adds nothing to the names.
        for each in [key for key in reversed(keys) if key not in named]:
            rest = [key for key in keys if key is not each]
            if rest and len(_grouped(rest)) == len(_grouped(keys)):
                keys = rest
        return keys

    def _may_name(self, column: Column) -> bool:
        counts = words.KIND.found_in(column.name) and not unit_in(column.name) and _is_whole(column)
        return len(self._numbers) > 1 and (counts or self._is_name(column))

    def is_stored_energy(self, column: Column) -> bool:
        """In a result's table of devices, `energy_kwh` is what a store holds and not what flows."""
        return column.name == "energy_kwh" and all(name in self._by_name for name in _RESULT_KEYS)

    def _is_name(self, column: Column) -> bool:
        """Whether a column of numbers identifies something, like a meter's number or a row's."""
        if unit_in(column.name) or not all(re.fullmatch(r"\d+|\d[.,]\d+E\+\d\d", cell) for cell in column.sample):
            return False
        tokens = words.words(column.name)
        if self.timeline.clean and len(tokens) > 1 and tokens[-1] != "id":
            return False
        counts_rows = column.name == "column 1" and len(column.groups) == len(self._all_rows)
        return counts_rows or words.NAME.found_in(column.name) or all(len(cell) > 8 for cell in column.sample)

    @cached_property
    def _numbers(self) -> list[Column]:
        return [each for each in self.table.columns if each.kind == "number" and each not in self.timeline.columns]

    @cached_property
    def values(self) -> list[Column]:
        """The columns that a user may be after. Any other can still be asked for by its name."""

        def is_aside(column: Column) -> bool:
            if self.is_stored_energy(column):
                return True
            if unit := unit_in(column.name):
                return unit.kind in ("other", *_WEATHER) or (
                    unit.kind == "money" and not words.PRICE.found_in(column.name)
                )
            tokens = words.words(column.name)
            calendar = all(any(each.has(token) for each in _CALENDAR) for token in tokens)
            aside = words.PERIOD.found_in(column.name) or words.NOT_A_SERIES.found_in(column.name)
            return calendar or (
                aside and not words.PRICE.found_in(column.name) and not words.IMPORT.found_in(column.name)
            )

        columns = [each for each in self._numbers if each not in self.keys and not self._is_name(each)]
        weather = [each for each in columns if (unit := unit_in(each.name)) and unit.kind in _WEATHER]
        wanted = [each for each in columns if not is_aside(each)]
        columns = wanted or weather or columns
        if not self.timeline.clean:
            columns = [each for each in columns if not _is_constant_number(each)] or columns
        if self.timeline.clean or not any(unit_in(each.name) for each in columns):
            return columns
        # Beside a column with a unit, one of a few whole numbers is a flag or a duration.
        return [each for each in columns if unit_in(each.name) or len(each.sample) > 2 or not _is_whole(each)]

    @cached_property
    def _groups(self) -> dict[str, Indices]:
        return _grouped(self.keys) if self.keys else {"": self._all_rows}

    @cached_property
    def _joined_groups(self) -> dict[str, Indices]:
        """Registers that take turns, such as day and night, are one series."""
        if any(key.name in _RESULT_KEYS for key in self.keys):
            return self._groups
        families: dict[str, list[str]] = {}
        for name in self._groups:
            families.setdefault(words.without_tariff_period(name), []).append(name)
        joined = {}
        for family, names in families.items():
            moments = [np.unique(self.moments[self._groups[name]]) for name in names]
            if len(names) > 1 and sum(map(len, moments)) == len(np.unique(np.concatenate(moments))):
                joined[family] = np.sort(np.concatenate([self._groups[name] for name in names]))
            else:
                joined |= {name: self._groups[name] for name in names}
        return joined

    def _entries(self, columns: list[Column], groups: dict[str, Indices]) -> list[Entry]:
        alone = len(columns) == 1
        return [
            Entry(group if group and alone else f"{group} {column.name}".strip(), self, column, group, rows)
            for group, rows in groups.items()
            for column in columns
        ]

    @cached_property
    def entries(self) -> list[Entry]:
        return self._entries(self.values, self._joined_groups)

    @cached_property
    def every_entry(self) -> list[Entry]:
        """With those that are set aside."""
        return self._entries([each for each in self._numbers if each not in self.keys], self._joined_groups)

    @cached_property
    def _entry_named(self) -> dict[str, Entry]:
        return {entry.name: entry for entry in self.entries}

    @cached_property
    def families(self) -> dict[str, list[Entry]]:
        """Series whose names differ only in a tariff's periods, such as day and night, by what is left of the name."""
        families: dict[str, list[Entry]] = {}
        for entry in self.entries:
            if (name := words.without_tariff_period(entry.name)) != entry.name:
                families.setdefault(name, []).append(entry)
        return {name: entries for name, entries in families.items() if len(entries) > 1}

    def named(self, name: str, loosely: bool) -> list[Entry]:
        """The series of that name; `loosely`, those whose name has all of its words."""
        if not loosely and name in self._by_name and self._by_name[name] not in self.timeline.columns:
            return self._entries([self._by_name[name]], self._joined_groups)
        if not loosely and name in self._entry_named:
            return [self._entry_named[name]]
        others = [each for each in self.table.columns if each not in self.timeline.columns and each not in self.keys]
        for entries in (
            self.entries,
            self._entries(self.values, self._groups),
            self._entries(others, self._joined_groups),
        ):
            for test in (
                (self._has_words,) if loosely else (_is_named, lambda entry, name: is_named_roughly(entry.name, name))
            ):
                if found := [entry for entry in entries if test(entry, name)]:
                    return found
        return []

    def _has_words(self, entry: Entry, name: str) -> bool:
        asked = set(words.words(name))
        if self.timeline.clean:
            # Its names are the user's own, so "load" is a mistake and not short for "lab_load_kw".
            return bool(entry.group) and any(asked == set(words.words(own)) for own in (entry.group, entry.name))
        constant = [each.sample[0] for each in self.texts if len(each.sample) == 1] if len(self.entries) == 1 else []
        known = words.words(f"{entry.group} {entry.column.name}") + words.words(" ".join(constant))
        return bool(asked) and asked.issubset(known)


def _is_whole(column: Column) -> bool:
    return all(map(str.isdigit, column.sample))


def _is_constant_number(column: Column) -> bool:
    """One long whole number in every row is that of a site or a contract, whatever its header."""
    if unit_in(column.name) or any(each.found_in(column.name) for each in (words.IMPORT, words.EXPORT, words.PRICE)):
        return False
    return len(column.sample) == 1 and re.fullmatch(r"\d{7,}|\d{4,}(?<!00)", column.sample[0]) is not None


def _is_named(entry: Entry, name: str) -> bool:
    return same_name(entry.name, name) or same_name(entry.column.name, name)


def is_named_roughly(own: str, name: str) -> bool:
    """Equal but for the unit, or for the accented letters that a code page may have garbled."""
    bare = re.sub(r"\s*[(\[][^(\[]*[)\]]$|[_ ](?i:[km]?wh?)$", "", own)
    outlines = [re.sub(r"[^\x00-\x7f]", "?", text.lower()) for text in (name, own, bare)]
    return (
        same_name(own, name)
        or same_name(bare, name)
        or (outlines[0] in outlines[1:] and outlines[0].count("?") < len(name) / 2)
    )


def _codes(column: Column) -> Indices:
    codes = np.zeros(len(column.text), np.int64)
    for code, rows in enumerate(column.groups.values()):
        codes[rows] = code
    return codes


def _grouped(keys: list[Column]) -> dict[str, Indices]:
    return Column("", [" ".join(cells) for cells in zip(*(key.text for key in keys), strict=True)]).groups


def _never_one_series(column: Column) -> bool:
    """Import beside export, or two units: such rows are kept apart even if their times never meet."""
    cells = column.sample
    if not 1 < len(cells) <= 12:
        return False
    exports = [words.EXPORT.found_in(cell) or bool(re.search(r"\b2\.(8|29)\.", cell)) or cell == "A-" for cell in cells]
    imports = [words.IMPORT.found_in(cell) or bool(re.search(r"\b1\.(8|29)\.", cell)) or cell == "A+" for cell in cells]
    units = {unit_in(cell) for cell in cells if is_bare_unit(cell) or "(" in cell} - {None}
    return len(units) > 1 or (
        any(exports) and any(one and not other for one, other in zip(imports, exports, strict=True))
    )
