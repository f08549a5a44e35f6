"""Which series `column` stands for: one, a list to add up, or day and night registers together."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from commonwatt.community.errors import InputError
from commonwatt.community.series_sources import Quantity
from commonwatt.io.reader import words
from commonwatt.io.reader.catalogue import Catalogue, Entry, is_named_roughly
from commonwatt.io.reader.files import Cache, Files
from commonwatt.io.reader.measures import stated_unit
from commonwatt.io.reader.other_units import EMISSIONS, TEMPERATURE
from commonwatt.io.reader.readings import Reading
from commonwatt.io.reader.series import Hints, chosen_entries, parsed, read_entries
from commonwatt.io.reader.sums import added, fills_pauses, take_turns

_readings = Cache[Reading](512 * 2**20, lambda reading: reading.size)
# The series that are added up, each by its name. Most often there is one.
Parts = dict[str, list[Entry]]
# In a wider table, only names that differ in a known tariff period are compared.
_MOST_SERIES = 24
# These have no registers that take turns.
_LEVELS = ("price", "temperature", "co2")
_NAMED_LIKE = {"temperature": TEMPERATURE, "co2": EMISSIONS}


@dataclass(frozen=True)
class Chooser:
    """`home` is the zone of times that neither the file nor the hints give one for."""

    files: Files
    hints: Hints
    home: str | None
    quantity: Quantity | None = None

    @property
    def catalogues(self) -> Sequence[Catalogue]:
        return parsed(self.files).catalogues(self.hints, self.home)

    def series(self) -> dict[str, Parts]:
        """Every series that fits the hints, by name."""
        if not isinstance(columns := self.hints.column, tuple):
            return self._fitting(columns)
        parts: Parts = {}
        for column in columns:
            for name, entries in self._only(column, self._fitting(column))[1].items():
                if parts.setdefault(name, entries) is not entries:
                    raise InputError(f"{entries[0].place} is in the list twice; name each column once")
        return {" + ".join(parts): parts}

    def read(self, name: str, parts: Parts) -> Reading:
        readings = self._read_each(parts)
        whole = added(name, readings) if len(readings) > 1 else readings[0]
        doubts = [] if isinstance(self.hints.column, tuple) else self._as_part_only(parts, readings, whole)
        return replace(whole, warnings=whole.warnings + doubts) if doubts else whole

    def one(self) -> Reading:
        column = self.hints.column if isinstance(self.hints.column, str) else None
        return _readings.get(self, lambda: self.read(*self._only(column, self.series())))

    def _read_each(self, parts: Parts) -> list[Reading]:
        return [read_entries(name, entries, self.hints, self.home, self.quantity) for name, entries in parts.items()]

    def _take_turns(self, parts: Parts) -> bool:
        if self.quantity in _LEVELS or any(map(words.PRICE.found_in, parts)):
            return False
        with suppress(InputError):
            return take_turns(self._read_each(parts))
        return False

    def _fitting(self, column: str | None) -> dict[str, Parts]:
        named = self._family_named(column) if column else self._of_quantity()
        named = named or chosen_entries(self.catalogues, column)
        if len(named) == 1:
            return {name: {name: entries} for name, entries in named.items()}
        families: dict[str, Parts] = {}
        for name, entries in named.items():
            family = words.without_tariff_period(name)
            families.setdefault(name if family in named else family, {})[name] = entries
        series: dict[str, Parts] = {}
        for family, parts in families.items():
            joined = len(parts) > 1 and self._take_turns(parts)
            series |= {family or " + ".join(parts): parts} if joined else {name: {name: parts[name]} for name in parts}
        return series

    def _of_quantity(self) -> Parts:
        """The temperatures or emissions that a key asks for. Beside a meter's columns they are not listed."""
        if (vocabulary := _NAMED_LIKE.get(self.quantity or "")) is None:
            return {}
        parts: Parts = {}
        for entry in (entry for each in self.catalogues for entry in each.every_entry):
            unit = stated_unit(entry)[0]
            if unit.kind == self.quantity if unit and unit.kind != "other" else vocabulary.found_in(entry.name):
                parts.setdefault(entry.name, []).append(entry)
        return parts

    def _family_named(self, column: str | None) -> Parts:
        """The registers whose common name this is, which in a clean file would not be looked for otherwise."""
        if not column or any(each.named(column, loosely=False) for each in self.catalogues):
            return {}
        parts: Parts = {}
        for catalogue in self.catalogues:
            for family, entries in catalogue.families.items():
                for entry in entries if is_named_roughly(family, column) else ():
                    parts.setdefault(entry.name, []).append(entry)
        return parts

    def _only(self, column: str | None, series: dict[str, Parts]) -> tuple[str, Parts]:
        firsts = {name: next(iter(parts.values()))[0] for name, parts in series.items()}
        names = list(series)
        if len(names) > 1 and self.quantity in ("power", "price"):
            units = {name: stated_unit(entry)[0] for name, entry in firsts.items()}
            names = [name for name, unit in units.items() if not unit or unit.quantity == self.quantity] or names
        if len(names) > 1:
            as_sum = ", or to a list of those to add up if they are parts of one whole" * _may_be_parts(column, names)
            asked = f"{column!r} fits" if column else "it holds"
            raise InputError(
                f"{firsts[names[0]].catalogue.table.file}: {asked} {len(names)} series; set `column` (--column) to one "
                f"of {words.listed([repr(name) for name in names])}{as_sum}"
            )
        return names[0], series[names[0]]

    def _as_part_only(self, parts: Parts, readings: list[Reading], whole: Reading) -> list[str]:
        """A warning for registers that are read without another, which has the energy while they stand still."""
        never_pauses = (whole.values != 0).all() and not whole.gaps
        if never_pauses or self.quantity in _LEVELS or any(map(words.PRICE.found_in, parts)):
            return []
        found = list(readings)
        for entry in _like_named(parts):
            with suppress(InputError):
                other = self._read_each({entry.name: [entry]})[0]
                if (other.unit and other.unit.quantity) == (whole.unit and whole.unit.quantity):
                    found += [other] * fills_pauses(other, found)
        if len(found) == len(readings):
            return []
        return [
            f"{whole.file}: column {whole.name!r} takes turns with {found[len(readings)].name!r}, so it is a part of "
            f"the whole; `column: {[each.name for each in found]}` adds them up, and a list of fewer means those alone"
        ]


def _like_named(parts: Parts) -> list[Entry]:
    """The other series that may be registers of the same meter, those of the same family first."""
    first = next(iter(parts.values()))[0]
    catalogue = first.catalogue
    others = list(catalogue.families.get(words.without_tariff_period(first.name), []))
    if len(catalogue.entries) <= _MOST_SERIES:
        # In a clean file the names are the user's own, and two loads are two buildings.
        by_direction = not catalogue.timeline.clean
        others += [
            each
            for each in catalogue.entries
            if any(words.are_like_named(each.name, name, by_direction) for name in parts)
        ]
    return list({each.name: each for each in others if each.name not in parts}.values())


def _may_be_parts(column: str | None, names: list[str]) -> bool:
    """Whether to suggest a sum. Series with unlike names may count the same energy, or its opposite."""
    names = [name for name in names if not words.PRICE.found_in(name)]
    exports = sum(map(words.EXPORT.found_in, names))
    imports = sum(words.IMPORT.found_in(name) and not words.EXPORT.found_in(name) for name in names)
    fit_one_name = column is not None and len(names) > 1 and exports in (0, len(names))
    return fit_one_name or max(imports, exports) > 1 or len(set(map(words.without_tariff_period, names))) < len(names)
