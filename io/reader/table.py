"""A table as the reader holds it: named columns of text or numbers, and where each row came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.io.reader import numbers
from commonwatt.io.reader.time_forms import ends_in_a_second_time, time_kind
from commonwatt.io.reader.words import key, listed, words

Cells = Sequence[str] | Array
_SAMPLE = 24
_TEXT_BYTES = 80


class Column:
    """A header and its cells. A typed file may give a function for the cells, and say that they are numbers."""

    def __init__(self, name: str, cells: Cells | Callable[[], Cells], typed: bool = False) -> None:
        self.name, self.typed, self._cells = name, typed, cells
        if typed:
            self.kind = "number"

    @cached_property
    def cells(self) -> Cells:
        return self._cells() if callable(self._cells) else self._cells

    @cached_property
    def text(self) -> Sequence[str]:
        cells = self.cells
        return [numbers.spelled(number) for number in cells.tolist()] if isinstance(cells, np.ndarray) else cells

    @cached_property
    def sample(self) -> list[str]:
        """A few different cells that are not blank, from all along the column."""
        distinct = list(dict.fromkeys(self.text))
        spread = distinct[:4] + distinct[4 :: len(distinct) // _SAMPLE + 1]
        return [cell for cell in spread if not numbers.is_blank(cell)]

    @cached_property
    def kind(self) -> str:
        """What most cells hold: "number", "moment", "date", "clock", "range", "text" or "empty"."""
        kinds = ["number" if numbers.is_number(cell) else time_kind(cell) or "text" for cell in self.sample]
        if "moment" in kinds:
            if ends_in_a_second_time(self.sample):
                return "range"
            # Spreadsheets write midnight as a bare date.
            kinds = ["moment" if kind == "date" else kind for kind in kinds]
        return max(sorted(set(kinds)), key=kinds.count, default="empty")

    @cached_property
    def groups(self) -> dict[str, Indices]:
        """The rows that hold each distinct cell."""
        rows: dict[str, list[int]] = {}
        for row, cell in enumerate(self.text):
            rows.setdefault(cell, []).append(row)
        return {cell: np.array(found) for cell, found in rows.items()}

    def take(self, rows: Indices) -> "Column":
        def taken() -> Cells:
            cells = self.cells
            return cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows.tolist()]

        return Column(self.name, taken, self.typed)


@dataclass(frozen=True)
class Part:
    """One stretch of rows: a file, a sheet or a block under its own heading."""

    file: str
    title: str = ""
    row_word: str = "line"


@dataclass(frozen=True)
class BrokenRow:
    """A row that cannot be used. It refuses only what needs the times around it."""

    part: Part
    line: int
    fault: str

    @property
    def reason(self) -> str:
        return f"{self.part.row_word} {self.line}: {self.fault}"

    def __str__(self) -> str:
        return f"{self.part.file}, {self.reason}"


def require_few(broken: list[BrokenRow], rows: int) -> None:
    """Many broken rows mean that the file as a whole is not what it was taken for."""
    if len(broken) > rows / 10:
        raise InputError(str(broken[0]))


class Table(Frozen):
    columns: list[Column]
    lines: Indices
    part_of: Indices
    parts: list[Part]
    form: str  # the file's format, for people to read
    separator: str = ""
    preamble: list[str] = field(default_factory=list)  # the cells above the header
    warnings: list[str] = field(default_factory=list)
    broken: list[BrokenRow] = field(default_factory=list)
    format_zone: tzinfo | None = None  # the one that the file's format prescribes

    @property
    def file(self) -> str:
        others = len({part.file for part in self.parts}) - 1
        return self.parts[0].file + (f" and {others} more" if others else "")

    @property
    def size(self) -> int:
        """Roughly the bytes that it takes."""
        return len(self.lines) * sum(8 if column.typed else _TEXT_BYTES for column in self.columns)

    def line(self, row: int) -> str:
        return f"{self.parts[self.part_of[row]].row_word} {self.lines[row]}"

    def place(self, row: int) -> str:
        return f"{self.parts[self.part_of[row]].file}, {self.line(row)}"

    def take(self, rows: Indices) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], part_of=self.part_of[rows])

    def find(self, name: str) -> Column | None:
        exact = [column for column in self.columns if column.name == name]
        return next(iter(exact or [column for column in self.columns if same_name(column.name, name)]), None)

    def column(self, name: str) -> Column:
        if (found := self.find(name)) is None:
            raise InputError(f"{self.file}: {not_found('column', name, [column.name for column in self.columns])}")
        return found

    def where(self, wanted: Sequence[tuple[str, str]]) -> "Table":
        """Only the rows that hold these values in these columns."""
        table = self
        for name, value in wanted:
            groups = table.column(name).groups
            alike = [value] if value in groups else [cell for cell in groups if same_name(cell, value)]
            if not alike:
                raise InputError(f"{self.file}: column {name!r} has {not_found('value', value, list(groups))}")
            table = table.take(np.sort(np.concatenate([groups[cell] for cell in alike])))
        return table

    @cached_property
    def _decimal_marks(self) -> set[str]:
        samples = (column.sample for column in self.columns if column.kind == "number" and not column.typed)
        return numbers.proven_marks(cell for sample in samples for cell in sample)

    def numbers(self, column: Column, decimal: str | None, small_unit: bool = False) -> tuple[Array, list[str]]:
        """The column's values, NaN where a cell is no number, and warnings.

        `small_unit` says that thousands are to be expected, as with W and Wh.
        """
        if isinstance(column.cells, np.ndarray):
            finite = np.abs(column.cells) < numbers.TOO_LARGE
            return column.cells if finite.all() else np.where(finite, column.cells, np.nan), []
        distinct = dict.fromkeys(column.cells)
        mark, warnings = (decimal, []) if decimal else self._decimal_mark(column, list(distinct), small_unit)
        values = {cell: numbers.to_number(cell, mark) for cell in distinct}
        values |= {cell: np.nan for cell, value in values.items() if abs(value) >= numbers.TOO_LARGE}
        return np.array([values[cell] for cell in column.cells]), warnings

    def _decimal_mark(self, column: Column, cells: list[str], small_unit: bool) -> tuple[str, list[str]]:
        open_cells = list(filter(numbers.reads_either_way, cells))
        if not open_cells:
            return ".", []
        if len(proven := numbers.proven_marks(cells) or self._decimal_marks) == 1:
            return next(iter(proven)), []
        marks = {"," if "," in cell else "." for cell in open_cells}
        if marks == {"."} and self.separator == "," and not proven:
            return ".", []
        mark, place = min(marks), self.place(list(column.text).index(open_cells[0]))
        question = f"{place}: the {mark!r} in {open_cells[0]} may be a decimal mark or group thousands"
        remedy = f"set {key('decimal', 'point')} or {key('decimal', 'comma')}"
        hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
        if proven or len(marks) > 1 or small_unit or hundreds or self.separator == ",":
            raise InputError(f"{question}; {remedy}")
        usual = mark == ("," if self.separator == ";" else ".")
        return mark, [] if usual else [f"{question}, and is read as a decimal mark; {remedy} to be sure"]


def interval_table(
    part: Part, form: str, name: str, lines: Sequence[int], times: Array, values: Cells, offset: str = ""
) -> Table:
    """One series of a format that is no table. `times` holds starts and ends, as seconds on the file's clock."""
    starts, ends = ([f"{time}{offset}" for time in each] for each in times.astype(np.int64).astype("datetime64[s]"))
    columns = [Column("start", starts), Column("end", ends), Column(name, values, isinstance(values, np.ndarray))]
    return Table(columns, np.array(lines), np.zeros(len(lines), np.int64), [part], form)


def same_name(one: str, other: str) -> bool:
    """Equal but for letter case, accents, spacing and punctuation."""
    return one.strip().casefold() == other.strip().casefold() or words(one) == words(other) != ()


def not_found(what: str, name: str, known: list[str]) -> str:
    lowered = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), lowered, 1, 0.5)
    hint = f"did you mean {lowered[near[0]]!r}? It has" if near else "it has"
    return f"no {what} {name!r}; {hint} {listed([repr(each) for each in known])}"


def stacked(tables: list[Table]) -> Table:
    """Tables with the same header, one below the other."""
    if len(tables) == 1:
        return tables[0]

    def joined(same: Sequence[Column]) -> Column:
        if all(column.typed for column in same):
            return Column(same[0].name, lambda: np.concatenate([column.cells for column in same]), typed=True)
        return Column(same[0].name, [cell for column in same for cell in column.text])

    firsts = np.cumsum([0, *(len(table.parts) for table in tables)])
    return replace(
        tables[0],
        columns=[joined(same) for same in zip(*(table.columns for table in tables), strict=True)],
        lines=np.concatenate([table.lines for table in tables]),
        part_of=np.concatenate([table.part_of + first for table, first in zip(tables, firsts, strict=False)]),
        parts=[part for table in tables for part in table.parts],
        preamble=list(dict.fromkeys(cell for table in tables for cell in table.preamble)),
        warnings=[warning for table in tables for warning in table.warnings],
        broken=list(dict.fromkeys(row for table in tables for row in table.broken)),
    )
