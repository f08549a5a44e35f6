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
from commonwatt.io.reader.readings import Reading
from commonwatt.io.reader.series import Hints, chosen_entries, parsed, read_entries
from commonwatt.io.reader.sums import added, take_turns

_readings = Cache[Reading](512 * 2**20, lambda reading: reading.size)
# The series that are added up, each by its name. Most often there is one.
Parts = dict[str, list[Entry]]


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
        if len(readings) > 1:
            return added(name, readings)
        doubts = [] if isinstance(self.hints.column, tuple) else self._as_part_only(next(iter(parts.values()))[0])
        return replace(readings[0], warnings=readings[0].warnings + doubts) if doubts else readings[0]

    def one(self) -> Reading:
        column = self.hints.column if isinstance(self.hints.column, str) else None
        return _readings.get(self, lambda: self.read(*self._only(column, self.series())))

    def _read_each(self, parts: Parts) -> list[Reading]:
        return [read_entries(name, entries, self.hints, self.home, self.quantity) for name, entries in parts.items()]

    def _take_turns(self, parts: Parts) -> bool:
        if self.quantity == "price" or any(map(words.PRICE.found_in, parts)):
            return False
        with suppress(InputError):
            return take_turns(self._read_each(parts))
        return False

    def _fitting(self, column: str | None) -> dict[str, Parts]:
        named = self._family_named(column) or chosen_entries(self.catalogues, column)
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
            # Only registers of one tariff are safe to suggest for a sum: other series may count the same energy.
            of_one_tariff = len(set(map(words.without_tariff_period, names))) < len(names)
            as_sum = ", or to a list of those to add up" if of_one_tariff else ""
            asked = f"{column!r} fits" if column else "it holds"
            raise InputError(
                f"{firsts[names[0]].catalogue.table.file}: {asked} {len(names)} series; set `column` (--column) to one "
                f"of {words.listed([repr(name) for name in names])}{as_sum}"
            )
        return names[0], series[names[0]]

    def _as_part_only(self, entry: Entry) -> list[str]:
        """A warning for a register that is read alone, though another has the energy while it stands still."""
        if (family := words.without_tariff_period(entry.name)) == entry.name:
            return []
        parts = {each.name: [each] for each in entry.catalogue.families.get(family, [])}
        if entry.name not in parts or not self._take_turns(parts):
            return []
        others = [each.name for each in self._read_each(parts) if each.name != entry.name and (each.values > 0).any()]
        remedy = f"`column: {list(parts)}` adds them up, and a list of one means this part alone"
        return (
            [f"{entry.place} takes turns with {others[0]!r}, so it is a part of the whole; {remedy}"] if others else []
        )
