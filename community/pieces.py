"""A result's tables a piece at a time, so that a large one need never be in memory whole."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

Tables = Mapping[str, "pd.DataFrame"]
Columns = Sequence[str] | None
PIECE_ROWS = 1 << 18


class PiecewiseTables(Tables):
    """Tables that can be read without being kept."""

    @abstractmethod
    def pieces(self, name: str, columns: Columns = None) -> Iterator["pd.DataFrame"]:
        """The rows in order, in at least one piece, which has at least these columns."""


def pieces(tables: Tables, name: str, columns: Columns = None) -> Iterator["pd.DataFrame"]:
    """A table that is in memory is one piece."""
    return tables.pieces(name, columns) if isinstance(tables, PiecewiseTables) else iter([tables[name]])


class ChangedTables(PiecewiseTables):
    """Other tables, of which some are `replaced`, and some `changed` row by row as they are read."""

    def __init__(
        self, base: Tables, replaced: Tables, changed: Mapping[str, Callable[["pd.DataFrame"], "pd.DataFrame"]]
    ) -> None:
        self._base, self._held, self._changed = base, dict(replaced), changed
        self._names = list(dict.fromkeys([*base, *replaced]))

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> "pd.DataFrame":
        if name not in self._held:
            self._held[name] = self._changed[name](self._base[name]) if name in self._changed else self._base[name]
        return self._held[name]

    def pieces(self, name: str, columns: Columns = None) -> Iterator["pd.DataFrame"]:
        if name in self._held:
            return iter([self._held[name]])
        if name in self._changed:
            return map(self._changed[name], pieces(self._base, name))
        return pieces(self._base, name, columns)
