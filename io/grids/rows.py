"""One element of an imported grid, and the notes on what became of it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isfinite, isnan, nan
from typing import Any

import pandas as pd

from commonwatt.community.errors import CommonwattWarning, InputError

NOTES = "notes.csv"
_NAMED_IN_A_WARNING = 3
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True, eq=False)
class Row:
    """`id` is the element's id in the scenario, and `place` finds it in `origin`, the user's file or folder."""

    id: str
    origin: str
    place: str
    cells: Mapping[str, Any]

    def fault(self, reason: str) -> InputError:
        return InputError(f"{self.origin}: {self.place}: {reason}")

    def text(self, key: str) -> str:
        """Empty where the cell is blank or the column is absent."""
        value = self.cells.get(key)
        is_blank = value is None or value == "NULL" or (isinstance(value, float) and isnan(value))
        return "" if is_blank else str(value).strip()

    def number(self, key: str, default: float | None = None) -> float:
        if not (text := self.text(key)):
            if default is None:
                raise self.fault(f"{key} is missing; give it")
            return default
        try:
            value = float(text)
        except ValueError:
            value = nan
        if not isfinite(value):
            raise self.fault(f"{key} is {text!r}, not a number; write it like 1.5")
        return value

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) <= 0:
            raise self.fault(f"{key} is {value:g}; give a value above 0")
        return value

    def non_negative(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) < 0:
            raise self.fault(f"{key} is {value:g}; give 0 or more")
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        if not (text := self.text(key)):
            if default is None:
                raise self.fault(f"{key} is missing; give it")
            return default
        if text.lower() not in _FLAGS:
            raise self.fault(f"{key} is {text!r}; give true or false, or 1 or 0")
        return _FLAGS[text.lower()]


@dataclass
class Notes:
    """Every element that the scenario does not hold as it was given."""

    _entries: list[tuple[Row, str, str]] = field(default_factory=list)
    _doubts: dict[str, list[Row]] = field(default_factory=dict)

    def record(self, row: Row, note: str, detail: str = "") -> None:
        """For a change that leaves the power flow as it was."""
        self._entries.append((row, note, detail))

    def doubt(self, row: Row, note: str, detail: str = "") -> None:
        """For a change that the user must hear of. Rows with the same note share a warning."""
        self.record(row, note, detail)
        self._doubts.setdefault(note, []).append(row)

    def table(self) -> pd.DataFrame:
        entries = [(row.id, row.place, note, detail) for row, note, detail in self._entries]
        return pd.DataFrame(entries, columns=["element", "place", "note", "detail"])

    def warn(self) -> None:
        for note, rows in self._doubts.items():
            named, rest = "; ".join(row.place for row in rows[:_NAMED_IN_A_WARNING]), len(rows) - _NAMED_IN_A_WARNING
            more = f"; and {rest:,} more in {NOTES}" if rest > 0 else ""
            warnings.warn(f"{note}: {named}{more}", CommonwattWarning, stacklevel=3)
